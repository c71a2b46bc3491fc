"""Directed graphs with planted classes, and processes on them. An arc u -> v: u listens to v."""

import networkx as nx
import numpy as np
from scipy.linalg import expm

CYCLE = [[0, 2, 0], [0, 0, 2], [2, 0, 0]]
LAYERS = [[0, 0, 0], [3, 0, 0], [0, 2, 0]]
INWARD = [[0, 1, 1], [1, 0, 1], [1, 1, 0]]


def directed_graph(external, size=15, internal=2, seed=0):
    """Each node of class i listens to `external[i][j]` nodes of class j."""
    rng, G = np.random.default_rng(seed), nx.DiGraph()
    G.add_nodes_from((u, {"block": u // size}) for u in range(size * len(external)))
    for u, own in G.nodes(data="block"):
        for k, count in enumerate(external[own]):
            others = [v for v in range(k * size, (k + 1) * size) if v != u]
            count = min(rng.poisson(internal), size - 1) if k == own else count
            G.add_edges_from((u, v) for v in rng.choice(others, count, replace=False).tolist())
    return G


def laplacian(G):
    """With the mean degree as its unit."""
    A = nx.to_numpy_array(G, weight=None)
    return (np.diag(A.sum(axis=1)) - A) / A.sum(axis=1).mean()


def step_matrix(G, time=0.4):
    return expm(-time * laplacian(G))


def run_from(F, kicks):
    states = kicks.copy()
    for t in range(1, len(states)):
        states[t] += F @ states[t - 1]
    return states


def consensus(G, rows, seed=0):
    return run_from(step_matrix(G), np.random.default_rng(seed).normal(size=(rows, len(G))))


def restarts(G, runs=60, seed=0, noise=0.003):
    """Short runs of unequal length from random states, with no kicks."""
    rng, F, tables = np.random.default_rng(seed), step_matrix(G, 0.25), []
    for rows in rng.integers(8, 20, runs):
        kicks = np.eye(rows, 1) * rng.normal(size=len(G))
        tables.append(run_from(F, kicks) + noise * rng.normal(size=kicks.shape))
    return tables
