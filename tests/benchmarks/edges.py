"""The searches on known graphs."""

import warnings
from functools import partial

import networkx as nx
import numpy as np
import scipy.io
from common import header, row, timed
from reference import quasi_stable_colouring
from sklearn.cluster import SpectralClustering

import nx_eep

TOLERANCES = 1, 2, 4, 8, 16
READERS = {
    ".gml": partial(nx.read_gml, label="id"),
    ".graphml": nx.read_graphml,
    ".mtx": lambda path: nx.from_scipy_sparse_array(scipy.io.mmread(path)),
    ".net": nx.read_pajek,
    ".txt": nx.read_edgelist,
}


def run(options):
    graphs = {"karate club": nx.karate_club_graph(), "Les Misérables": nx.les_miserables_graph()}
    for path in sorted(options.graphs.iterdir()) if options.graphs else []:
        if path.suffix in READERS:
            graphs[path.stem] = READERS[path.suffix](path)
    graphs = {name: simplified(G) for name, G in graphs.items()}
    real_graphs(graphs)
    tolerances(graphs)
    large_graphs()
    enumeration()
    growth()


def simplified(G):
    simple = nx.empty_graph(G)
    simple.add_edges_from((u, v) for u, v in G.edges() if u != v)
    return simple


def real_graphs(graphs):
    title = "Simple unweighted graphs: refinement beside three WL rounds; eep_error at Louvain's r"
    header(title, "graph", "nodes", "cells", "times faster", "r", "ours", "Louvain", "spectral")
    warnings.filterwarnings("ignore", "The hashes produced")
    for name, G in graphs.items():
        ours, cells = timed(partial(nx_eep.coarsest_equitable_partition, G))
        peer = timed(partial(nx.weisfeiler_lehman_subgraph_hashes, G))[0]
        louvain = nx.community.louvain_communities(G, seed=0)
        r = len(louvain)
        found = nx_eep.approximate_external_equitable_partition(G, r, seed=0)
        errors = [nx_eep.eep_error(G, p) for p in (found, louvain, spectral_classes(G, r))]
        row(name, f"{len(G):,}", f"{max(cells.values()) + 1:,}", f"{peer / ours:.1f}", r, *errors)


def tolerances(graphs):
    header("Classes at each tolerance: ours / plain splitting", "graph", *map(str, TOLERANCES))
    for name, G in graphs.items():
        A, cells = nx.to_scipy_sparse_array(G, dtype=np.float32), []
        for tolerance in TOLERANCES:
            if len(G) > 10_000 and tolerance < 8:  # the plain splitting takes cubic time
                cells.append("")
                continue
            ours = max(nx_eep.coarsest_equitable_partition(G, tolerance=tolerance).values()) + 1
            cuts = np.mean, lambda counts: (counts.min() + counts.max()) / 2
            plain = min(quasi_stable_colouring(A, tolerance, cut).max() + 1 for cut in cuts)
            cells.append(f"{ours} / {plain}")
        row(name, *cells)


def large_graphs():
    header("Beside nx.to_scipy_sparse_array of the same graph", "job", "seconds", "times faster")
    random, planted = (
        nx.gnm_random_graph(200_000, 500_000, seed=0),
        nx_eep.planted_eep_graph([1000] * 2, 6, seed=0),
    )
    planted.remove_edges_from(list(planted.edges)[::100])
    jobs = {
        "refining `gnm_random_graph(200_000, 500_000)`": (
            nx_eep.coarsest_equitable_partition,
            random,
        ),
        "repairing two classes of 1,000": (
            partial(nx_eep.nearest_eep_graph, partition="block"),
            planted,
        ),
    }
    for name, (job, G) in jobs.items():
        ours, peer = (timed(partial(f, G))[0] for f in (job, nx.to_scipy_sparse_array))
        row(name, ours, f"{peer / ours:.1f}")


def spectral_classes(G, r):
    A = nx.to_scipy_sparse_array(G, dtype=float)
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)
    solver = "lobpcg" if len(G) > 10_000 else "arpack"
    model = SpectralClustering(r, affinity="precomputed", eigen_solver=solver, random_state=0)
    return dict(zip(G, model.fit_predict(A), strict=True))


def enumeration():
    header("Listing every EEP", "graph", "EEPs", "seconds")
    graphs = {"karate club": nx.karate_club_graph(), "6 x 6 grid": nx.grid_2d_graph(6, 6)}
    for name, G in graphs.items():
        job = partial(nx_eep.all_external_equitable_partitions, G, weight=None)
        seconds, found = timed(lambda job=job: list(job()), 1)
        row(name, len(found), f"{seconds:.1f}")


def growth():
    header("Refinement: time at 1,000,000 nodes over 100,000", "graph", "equitable", "one leader")
    families = {"path": nx.path_graph, "grid": lambda n: nx.grid_2d_graph(*[round(n**0.5)] * 2)}
    for name, family in families.items():
        times = []
        for n in 100_000, 1_000_000:
            G = family(n)
            jobs = [
                partial(nx_eep.coarsest_equitable_partition, G),
                partial(nx_eep.coarsest_external_equitable_partition, G, leaders=[next(iter(G))]),
            ]
            times.append([timed(job, 2)[0] for job in jobs])
        row(name, *(f"{ratio:.1f}" for ratio in np.divide(times[1], times[0])))
