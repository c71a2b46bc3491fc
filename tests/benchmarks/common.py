"""Cases, timing and tables for the benchmarks."""

import gc
import time
import tracemalloc
from typing import NamedTuple

import networkx as nx
import numpy as np
from sklearn.cluster import KMeans

import nx_eep


class Case(NamedTuple):
    name: str
    graph: object  # seed -> graph with a "block" on each node
    graph_filter: str
    noise: float
    samples: int

    def observe(self, seed):
        """A table with shuffled columns, and their classes."""
        rng = np.random.default_rng(seed)
        G = self.graph(int(rng.integers(2**31)))
        signals = nx_eep.low_pass_signals(
            G, self.samples, graph_filter=self.graph_filter, noise=self.noise, seed=rng
        )
        order = rng.permutation(list(G)).tolist()
        table = np.column_stack([signals[node] for node in order])
        return table, np.array([G.nodes[node]["block"] for node in order])


def planted(sizes, external, internal):
    return lambda seed: nx_eep.planted_eep_graph(
        sizes, external, internal_degree=internal, seed=seed
    )


def block_model(probabilities):
    return lambda seed: nx.stochastic_block_model([100] * 3, probabilities, seed=seed)


THREE = planted([126] * 3, 2, 20)
UNEVEN = planted([54, 108, 216], [[0, 4, 4], [2, 0, 2], [1, 1, 0]], 20)
SPARSE = planted([126] * 3, 1, 6)
CORE = planted([42, 336], [[0, 16], [2, 0]], [20, 3])
TWELVE = planted([32] * 12, 1, 20)

# Variations on the paper's graph.
STANDARD = [
    Case("three equal", THREE, "strong", 0.1, 100),
    Case("three equal", THREE, "strong", 0.1, 300),
    Case("three equal", THREE, "weak", 0.1, 5000),
    Case("uneven", UNEVEN, "strong", 0.01, 100),
    Case("uneven", UNEVEN, "weak", 0.1, 5000),
    Case("sparse", SPARSE, "strong", 0.01, 300),
    Case("sparse", SPARSE, "strong", 0.001, 2000),
    Case("sparse", SPARSE, "weak", 0.1, 30000),
    Case("core-periphery", CORE, "strong", 0.01, 2000),
    Case("core-periphery", CORE, "weak", 0.1, 20000),
    Case("tripartite", planted([126] * 3, 20, 1), "weak", 0.1, 40000),
    Case("twelve", TWELVE, "strong", 0.02, 200),
    Case("twelve", TWELVE, "weak", 0.1, 5000),
    Case("Figure 1", lambda seed: nx_eep.teng_li_graph(), "weak", 0.1, 20000),
]

_LINE = np.eye(5, k=1, dtype=int)
MIXED = planted(
    [60] * 4, [[0, 14, 1, 1], [14, 0, 1, 1], [1, 1, 0, 1], [1, 1, 1, 0]], [2, 2, 12, 12]
)
INSIDE = planted([40] * 3, 3, 6)
HUBS = planted([10, 100, 200], [[0, 10, 20], [1, 0, 2], [1, 1, 0]], [5, 15, 15])

OTHER = [
    Case("chain of five", planted([40] * 5, 3 * (_LINE + _LINE.T), 8), "strong", 0.05, 150),
    Case("six of 150", planted([150] * 6, 1, 10), "strong", 0.02, 400),
    Case("nearly bipartite", planted([50, 100], [[0, 10], [5, 0]], 2), "weak", 0.05, 4000),
    Case("inward and outward", MIXED, "weak", 0.1, 10000),
    Case("inward and outward", MIXED, "strong", 0.01, 1000),
    Case("inside the bulk", INSIDE, "strong", 0.001, 1000),
    Case("inside the bulk", INSIDE, "weak", 0.05, 20000),
    Case("ten hubs", HUBS, "strong", 0.01, 600),
    Case("block model, inward", block_model(0.07 * np.eye(3) + 0.005), "strong", 0.01, 1000),
    Case("block model, outward", block_model(0.2 - 0.19 * np.eye(3)), "weak", 0.1, 30000),
]


def algorithm_two(table, r):
    """The paper's method, independently of the package."""
    vectors = np.linalg.eigh(table.T @ table)[1][:, -r:]
    return KMeans(r, n_init=10, random_state=0).fit_predict(vectors)


def accuracy(truth, found):
    found = found if isinstance(found, dict) else dict(enumerate(found))
    return nx_eep.matched_accuracy(dict(enumerate(truth)), found)


def clear_table(n, m, dtype=np.float64, seed=0, rows_seed=0):
    """Five class signals, plus white noise that is as strong at every node."""
    labels = np.random.default_rng(seed).permutation(n) % 5
    rng = np.random.default_rng([seed, rows_seed, 1])
    table = rng.standard_normal((m, n), dtype=dtype)
    for row, means in zip(table, rng.standard_normal((m, 5), dtype=dtype), strict=True):
        row += means[labels]
    return table, labels


def timed(job, repeats=3):
    """The shortest time of `repeats` runs, and the result."""
    times = []
    for _ in range(repeats):
        result = None
        gc.collect()
        time.sleep(0.15)  # the previous job's BLAS threads keep spinning for a moment
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_memory(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def header(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print(
        "|",
        " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )
