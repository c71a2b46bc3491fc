"""Trajectories from other projects' simulators, and the cost of the model of dynamics."""

import control
import networkx as nx
import numpy as np
from common import accuracy, header, planted, row, timed
from directed import CYCLE, INWARD, LAYERS, consensus, directed_graph, laplacian, step_matrix
from statsmodels.tsa.vector_ar.util import varsim

import nx_eep

GRAPHS = [
    planted([25] * 3, 1, 4),
    planted([20] * 3, 4, 1),
    lambda seed: directed_graph(INWARD, 20, 5, seed),
    lambda seed: directed_graph(CYCLE, 20, 2, seed),
    lambda seed: directed_graph(LAYERS, 20, 2, seed),
]


def autoregression(G, rng, rows=6000):
    """statsmodels' VAR(1), with correlated kicks."""
    mixing = np.eye(len(G)) + 0.05 * rng.normal(size=(len(G), len(G)))
    return varsim(0.95 * step_matrix(G)[None], None, mixing @ mixing.T, rows, rng=rng)


def forced(G, rng, rows=8000):
    """python-control, in continuous time, with a random input at every node."""
    system = control.ss(-laplacian(G), np.eye(len(G)), np.eye(len(G)), 0)
    inputs = rng.normal(size=(len(G), rows))
    return control.forced_response(system, 0.5 * np.arange(rows), inputs).outputs.T


def released(G, rng, runs=80):
    """python-control, from random initial states."""
    system = control.ss(-laplacian(G), np.eye(len(G)), np.eye(len(G)), 0)
    times = 0.3 * np.arange(15)
    states = rng.normal(size=(runs, len(G)))
    tables = [control.initial_response(system, times, state).outputs.T for state in states]
    return [table + 0.01 * rng.normal(size=table.shape) for table in tables]


def run(options):
    columns = "simulator", "dynamics=False", "default", "default, count open"
    header("Share of nodes in the right class, on five kinds of graph", *columns)
    simulators = {
        "statsmodels VAR": autoregression,
        "python-control, driven": forced,
        "python-control, restarted": released,
        "consensus, 10 rows a node": lambda G, rng: consensus(G, 10 * len(G), rng),
        "consensus, 30 rows a node": lambda G, rng: consensus(G, 30 * len(G), rng),
    }
    for name, simulate in simulators.items():
        scores = []
        for index, build in enumerate(GRAPHS):
            rng = np.random.default_rng([options.seed, index])
            G = build(int(rng.integers(2**31)))
            signals, truth = simulate(G, rng), list(nx.get_node_attributes(G, "block").values())
            ways = (3, False), (3, "auto"), (None, "auto")
            found = [nx_eep.blind_eep_extraction(signals, r, dynamics=d, seed=0) for r, d in ways]
            scores.append([accuracy(truth, each) for each in found])
        row(name, *np.mean(scores, axis=0))

    G = directed_graph(CYCLE, 334, 3)
    table, truth = consensus(G, 50_000), np.arange(len(G)) // 334
    header("A directed cycle of 1,002 nodes, with 50,000 rows", "count", "accuracy", "seconds")
    for r in 3, None:
        seconds, found = timed(lambda r=r: nx_eep.blind_eep_extraction(table, r, seed=0), 1)
        row("given" if r else "open", accuracy(truth, found), f"{seconds:.0f}")
