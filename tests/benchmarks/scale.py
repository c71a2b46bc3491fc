"""Memory, growth with size, and a million nodes."""

from functools import partial

import networkx as nx
import numpy as np
from common import clear_table, header, peak_memory, row, timed

import nx_eep


def run(options):
    header("Extra memory at 20,000 x 2,000, as a share of the input", "type", "kmeans", "default")
    for dtype in np.float64, np.float32:
        table = clear_table(20_000, 2000, dtype)[0]
        row(
            dtype.__name__,
            *(cost(table, method)[1] / table.nbytes for method in ("kmeans", "auto")),
        )

    search_memory()
    growth()
    million()


def search_memory():
    header("Extra memory of the whole search, in n x n float64 matrices", "table", "matrices")
    rng, n = np.random.default_rng(0), 800
    places = rng.random(n)
    root = np.linalg.cholesky(np.exp(-8 * abs(places - places[:, None])) + 0.5 * np.eye(n))
    gradient = rng.normal(size=(n, n)) @ root.T  # no EEP, so every model of the covariance runs
    gappy = np.where(rng.random(gradient.shape) < 0.1, np.nan, gradient)
    tables = {
        "a gradient, 800 x 800": gradient,
        "the same with gaps": gappy,
        "the same as flags with gaps": np.heaviside(gappy - rng.uniform(-1, 1, n), 0),
    }
    for name, table in tables.items():
        peak = peak_memory(partial(nx_eep.blind_eep_extraction, table, seed=0))
        row(name, f"{peak / 8 / n**2:.0f}")


def growth():
    header("Growth of the default method from 10,000 x 1,000", "ten times the", "time", "memory")
    tables = [
        clear_table(*shape)[0] for shape in [(10_000, 1000), (100_000, 1000), (10_000, 10_000)]
    ]
    # In turns, so that a slow spell of the machine does not fall on one size.
    base, *larger = np.min([[cost(table, "auto") for table in tables] for _ in range(3)], axis=0)
    for name, measured in zip(("nodes", "samples"), larger, strict=True):
        row(name, *(f"{x:.1f}" for x in measured / base))


def cost(table, method):
    job = partial(nx_eep.blind_eep_extraction, table, 5, method=method, seed=0)
    return np.array([timed(job, 5)[0], peak_memory(job)])


def million():
    header("A million nodes, 100 samples", "graph, s", "signals, s", "classes, s", "accuracy")
    build, G = timed(
        lambda: nx_eep.planted_eep_graph([500_000] * 2, 1, internal_degree=24, seed=0), 1
    )
    h = nx_eep.heat_filter(1)
    sample, signals = timed(
        lambda: nx_eep.low_pass_signals(G, 100, graph_filter=h, noise=1e-4, seed=0), 1
    )
    extract, found = timed(lambda: nx_eep.blind_eep_extraction(signals, 2, seed=0), 1)
    accuracy = nx_eep.matched_accuracy(nx.get_node_attributes(G, "block"), found)
    row(*(f"{seconds:.0f}" for seconds in (build, sample, extract)), f"{accuracy:.4f}")
