"""Recordings that determine a graph's edges. Each takes an adjacency matrix and a generator."""

import networkx as nx
import numpy as np
from directed import run_from
from scipy.linalg import expm

MAPS = {
    "logistic": lambda x: 3.9 * x * (1 - x),
    "tent": lambda x: 1.9 * np.minimum(x, 1 - x),
    "sine": lambda x: 0.97 * np.sin(np.pi * x),
}


def pecora_graph():
    """The 11 nodes of Pecora et al., Nature Communications 5, 4079 (2014)."""
    G = nx.complete_graph(range(1, 12))
    G.remove_edges_from([(1, 5), (2, 7), (3, 9), (5, 11), (8, 10), (10, 11)])
    return G


def laplacian_of(A):
    return np.diag(A.sum(axis=1)) - A


def flow(A, rng, rows=20_000, step=0.4):
    F = 0.98 * expm(-step * laplacian_of(A) / A.sum(axis=1).mean())
    return run_from(F, rng.normal(size=(rows, len(A))))


def maps(A, rng, law="logistic", rows=800, averaging=False):
    degrees = A.sum(axis=1, keepdims=True)
    mixing = np.eye(len(A)) - 0.1 * laplacian_of(A) / (degrees if averaging else degrees.max())
    states = [rng.random(len(A))]
    for _ in range(rows + 99):
        states.append(mixing @ MAPS[law](states[-1]))
    return np.array(states[100:]) + 0.001 * rng.normal(size=(rows, len(A)))


def wells(A, rng, rows=20_000):
    """Each node has two resting states."""
    L = 6 * laplacian_of(A) / A.sum(axis=1).max()
    states = 0.3 * rng.normal(size=(rows, len(A)))
    for t in range(1, rows):
        x = states[t - 1]
        states[t] += x + 0.1 * (x - x**3 - L @ x)
    return states


def springs(A, rng, rows=10_000):
    """Damped masses, of which only the positions are recorded."""
    n = len(A)
    stiffness = laplacian_of(A) / A.sum(axis=1).mean() + 0.2 * np.eye(n)
    F = expm(0.3 * np.block([[0 * A, np.eye(n)], [-stiffness, -0.5 * np.eye(n)]]))
    return run_from(F, np.c_[np.zeros((rows, n)), rng.normal(size=(rows, n))])[:, :n]


def filtered(A, rng, response=lambda x: np.exp(-2 * x), rows=4000, noise=0.01):
    """Independent rows. The `response` takes the eigenvalues over the largest degree."""
    values, vectors = np.linalg.eigh(laplacian_of(A) / A.sum(axis=1).max())
    matrix = (vectors * response(np.maximum(values, 0))) @ vectors.T
    return rng.normal(size=(rows, len(A))) @ matrix + noise * rng.normal(size=(rows, len(A)))


def nested_block_model(seed, size=81, counts=(18.2, 2.4, 1.5, 1.0)):
    """Schaub, Li and Peel's 3 x 3 x 3 groups, and their three levels.

    A node expects `counts` neighbours in its own group, each sibling, each cousin and each other.
    """
    group = np.arange(27 * size) // size
    apart = sum(group // step != (group // step)[:, None] for step in (1, 3, 9))
    chances = np.take(counts, apart) / size
    A = np.triu(np.random.default_rng(seed).random(chances.shape) < chances, 1)
    G = nx.empty_graph(len(group))
    G.add_edges_from(np.argwhere(A).tolist())
    return G, [dict(enumerate((group // step).tolist())) for step in (9, 3, 1)]
