"""The call that people make first, beside its peer; and its cost across each switch by size."""

import io
import signal
import time
from contextlib import redirect_stderr
from functools import partial

import networkx as nx
import numpy as np
from common import Case, accuracy, clear_table, header, peak_memory, planted, row, timed
from directed import CYCLE, directed_graph, run_from
from scipy import sparse
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.metrics import silhouette_score
from speed import extract, pca_and_kmeans

SWITCHES = [600, 1500, 3000]


def clear_graph(n, m):
    return Case("", planted([n // 3] * 3, 2, 20), "strong", 0.01, m).observe(0)


def sparse_graph(n, m):
    return Case("", planted([n // 3] * 3, 1, 6), "strong", 0.01, m).observe(0)


def groups(n, m, gains=(0.5, 1.5), market=0.0):
    """Six factors, which each node follows with a gain of its own, and white noise."""
    rng = np.random.default_rng(0)
    truth = rng.permutation(n) % 6
    table = rng.normal(size=(m, 6))[:, truth] * rng.uniform(*gains, n) + rng.normal(size=(m, n))
    return table + market * rng.normal(size=(m, 1)) * rng.uniform(0.5, 1.2, n), truth


def white_noise(n, m):
    return np.random.default_rng(0).normal(size=(m, n)), np.zeros(n, dtype=int)


TABLES = {
    "clear classes": clear_table,
    "a graph with clear classes": clear_graph,
    "groups with unequal gains": groups,
    "those under a common factor": partial(groups, market=1.0),
    "faint groups": partial(groups, gains=(0.02, 0.4)),
    "white noise": white_noise,
    "a sparse graph": sparse_graph,
}
ROWS = [
    ("clear classes", 300, 3000, None),
    ("a graph with clear classes", 300, 3000, None),
    ("groups with unequal gains", 600, 1000, None),
    ("groups with unequal gains", 2000, 2000, None),
    ("groups with unequal gains", 3000, 3000, None),
    ("those under a common factor", 2000, 2000, None),
    ("faint groups", 2000, 2000, None),
    ("white noise", 2000, 2000, None),
    ("groups with unequal gains", 600, 1000, 6),
]


def ward(table):
    """Ward's linkage on the correlations, cut at the best silhouette of up to 25 classes."""
    distances = np.maximum(1 - np.corrcoef(table.T), 0)
    np.fill_diagonal(distances, 0)
    tree = linkage(squareform(np.sqrt(distances), checks=False), "ward")
    cuts = [fcluster(tree, count, "maxclust") for count in range(2, 26)]
    return max(cuts, key=lambda cut: silhouette_score(distances, cut, metric="precomputed"))


def run(options):
    beside_peers()
    across_switches()
    large_trajectory()


def beside_peers():
    title = "Beside Ward's linkage if the count is open, and otherwise PCA + KMeans"
    header(title, "table", "n x m", "count", "accuracy", "seconds", "times the peer's")
    for name, n, m, count in ROWS:
        table, truth = TABLES[name](n, m)
        repeats = 7 if n < 2000 else 3
        peer = partial(ward, table) if count is None else partial(pca_and_kmeans, table, count)
        peers = timed(peer, repeats)[0]
        seconds, found = timed(partial(extract, table, count), repeats)
        given = "given" if count else "open"
        row(
            name, f"{n:,} x {m:,}", given, accuracy(truth, found), seconds, f"{seconds / peers:.1f}"
        )


def across_switches():
    title = "Count open: time and memory with three nodes more than a switch, over those at it"
    header(title, "table", *(f"{n:,} nodes" for n in SWITCHES))
    for name in "clear classes", "groups with unequal gains", "white noise", "a sparse graph":
        cells = []
        for n in SWITCHES:
            below, above = (cost(TABLES[name](size, n + 200)[0]) for size in (n, n + 3))
            cells.append("{:.1f} and {:.1f}".format(*above / below))
        row(name, *cells)


def cost(table):
    job = partial(extract, table, None)
    return np.array([timed(job, 2)[0], peak_memory(job)])


class Clock(io.StringIO):
    """Notes when something is written, or when Python gets to answer a signal."""

    def __init__(self):
        super().__init__()
        self.times = [time.perf_counter()]

    def write(self, *_):
        self.times.append(time.perf_counter())

    def longest_wait(self):
        return np.diff([*self.times, time.perf_counter()]).max()


def large_trajectory():
    G = directed_graph(CYCLE, 1000, 3)
    laplacian = nx.laplacian_matrix(G)
    step = sparse.eye_array(3000) - 0.4 * laplacian / laplacian.diagonal().mean()
    table = run_from(step, np.random.default_rng(0).normal(size=(16_000, 3000)))
    peer = timed(lambda: np.linalg.lstsq(table[:-1], table[1:]), 1)[0]

    output = Clock()
    answers = Clock()
    signal.signal(signal.SIGALRM, answers.write)
    signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
    with redirect_stderr(output):
        seconds, found = timed(partial(extract, table, 3, dynamics=True, progress=True), 1)
    waits = [f"{clock.longest_wait():.1f}" for clock in (output, answers)]
    signal.setitimer(signal.ITIMER_REAL, 0)

    columns = "accuracy", "seconds", "times lstsq's", "longest silence", "longest wait for Ctrl-C"
    header("A directed cycle of three classes at 3,000 x 16,000, with dynamics=True", *columns)
    row(accuracy(np.arange(3000) // 1000, found), f"{seconds:.0f}", f"{seconds / peer:.1f}", *waits)
