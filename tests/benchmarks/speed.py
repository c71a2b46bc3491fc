"""End-to-end times, as ratios to a peer in the same run."""

from functools import partial

import networkx as nx
import numpy as np
from common import (
    STANDARD,
    Case,
    accuracy,
    algorithm_two,
    clear_table,
    header,
    peak_memory,
    planted,
    row,
    timed,
)
from scipy.sparse.linalg import expm_multiply
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA

import nx_eep

HARD_SHAPES = [(378, 300), (1500, 1200), (3780, 3000), (6000, 4000), (10_000, 8000)]
SHAPES = [(5000, 500), (100_000, 200), (10_000, 5000), (1000, 50_000)]


def run(options):
    clear_data()
    hard_data(options.seed)
    hard_data_at_size()
    solvers()
    G = nx_eep.planted_eep_graph([10_000] * 5, 1, internal_degree=6, seed=0)
    header("Other jobs", "job", "peer", "times faster")
    sampling(G)
    quotients(G)


def extract(table, r, **options):
    return nx_eep.blind_eep_extraction(table, r, seed=0, **options)


def pca_and_kmeans(table, r=5):
    vectors = PCA(r, random_state=0).fit(table).components_.T
    return KMeans(r, n_init=10, random_state=0).fit_predict(vectors)


def clear_data():
    title = "Five clear classes: times faster than PCA + KMeans, and time in products Y Q"
    header(title, "n x m", "kmeans", "default", "kmeans, products", "default, products")
    for n, m in SHAPES:
        table, truth = clear_table(n, m)
        jobs = [partial(pca_and_kmeans, table)]
        jobs += [partial(extract, table, 5, method=method) for method in ("kmeans", "auto")]
        (peer, *ours), results = zip(*(timed(job, 5) for job in jobs), strict=True)
        assert all(accuracy(truth, found) == 1 for found in results)
        product = timed(partial(np.matmul, table, np.ones((n, 5))), 5)[0]
        row(
            f"{n:,} x {m:,}",
            *(f"{x:.1f}" for x in [*peer / np.array(ours), *np.array(ours) / product]),
        )


def hard_data(seed):
    header("Hard data: times slower than dense eigh + KMeans", "graph", "filter", "m", "default")
    for index, case in enumerate(STANDARD):
        totals = np.zeros(2)
        for trial in range(2):
            table, truth = case.observe([seed, index, trial])
            totals += [
                timed(partial(f, table, truth.max() + 1), 2)[0] for f in (extract, algorithm_two)
            ]
        row(case.name, case.graph_filter, case.samples, f"{totals[0] / totals[1]:.1f}")


def hard_data_at_size():
    columns = "accuracy", "seconds", "times slower", "choosing r", "memory"
    header("A sparse graph, beside PCA + KMeans", "n x m", *columns)
    for n, m in HARD_SHAPES:
        table, truth = Case("", planted([n // 3] * 3, 1, 6), "strong", 0.01, m).observe(0)
        repeats = 4 if n < 5000 else 1
        peer = timed(partial(pca_and_kmeans, table, 3), max(repeats, 2))[0]
        seconds, found = timed(partial(extract, table, 3), repeats)
        further = ["", ""]
        if n < 10_000:
            free = timed(partial(extract, table, None), 2 if n < 2000 else 1)[0]
            matrices = peak_memory(partial(extract, table, 3)) / (4 * n * n)
            further = [f"{free / seconds:.1f}", f"{matrices:.1f}"]
        scores = f"{accuracy(truth, found):.3f}", f"{seconds:.2f}", f"{seconds / peer:.1f}"
        row(f"{n:,} x {m:,}", *scores, *further)


def solvers():
    header("378 x 300: times slower than method='kmeans'", "noise", "ep4orth", "psnmf")
    for noise in 0.01, 0.1:
        table = STANDARD[1]._replace(noise=noise).observe(0)[0]
        base, *others = (
            timed(partial(extract, table, 3, method=method), 7)[0]
            for method in ("kmeans", "ep4orth", "psnmf")
        )
        row(str(noise), *(f"{time / base:.1f}" for time in others))


def sampling(G):
    import pygsp

    sigma = 10 / max(degree for _, degree in G.degree)

    def excitation(count=200):
        return np.random.default_rng(0).standard_normal((len(G), count))

    def with_pygsp(order, count=200):
        graph = pygsp.graphs.Graph(nx.to_scipy_sparse_array(G, dtype=float))
        graph.estimate_lmax()
        heat = pygsp.filters.Heat(graph, scale=sigma * graph.lmax)
        return heat.filter(excitation(count), order=order)

    def with_scipy(count=200):
        return expm_multiply(-sigma * nx.laplacian_matrix(G), excitation(count))

    # The peer gets the lowest order that reaches our error.
    exact, allowed = with_scipy(2), 1e-10 * np.linalg.norm(excitation(2))
    ours = np.array(list(nx_eep.filter_signals(G, excitation(2).T, "strong").values()))
    assert np.linalg.norm(ours - exact) <= allowed
    order = next(k for k in range(12, 60) if np.linalg.norm(with_pygsp(k, 2) - exact) <= allowed)
    base = timed(lambda: nx_eep.low_pass_signals(G, 200, seed=0))[0]
    job = "`low_pass_signals`, 50,000 nodes of degree 10, 200 samples"
    row(
        job, f"PyGSP `Heat`, order {order}", f"{timed(partial(with_pygsp, order), 2)[0] / base:.1f}"
    )
    row("the same", "`expm_multiply`", f"{timed(with_scipy, 1)[0] / base:.1f}")


def quotients(G):
    peer = timed(lambda: nx.laplacian_matrix(G), 5)[0]
    for function in nx_eep.is_external_equitable_partition, nx_eep.quotient_laplacian:
        ours = timed(partial(function, G, "block"), 5)[0]
        row(f"`{function.__name__}`, that graph", "`nx.laplacian_matrix`", f"{peer / ours:.1f}")
    path, halves = nx.path_graph(2000), [{v, 1999 - v} for v in range(1000)]
    peer, ours = (
        timed(partial(f, path, halves))[0] for f in (nx.quotient_graph, nx_eep.quotient_graph)
    )
    row("`quotient_graph`, a folded 2,000-node path", "`nx.quotient_graph`", f"{peer / ours:.0f}")
