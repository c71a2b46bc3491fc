"""The rows that refinement needs on named graphs, its level, and its cost."""

from functools import partial

import networkx as nx
import numpy as np
from common import header, peak_memory, row, timed

import nx_eep

GRAPHS = {
    "karate club": nx.karate_club_graph(),
    "Les Miserables": nx.les_miserables_graph(),
    "Davis's women": nx.davis_southern_women_graph(),
    "Krackhardt's kite": nx.krackhardt_kite_graph(),
    "path": nx.path_graph(12),
    "wheel": nx.wheel_graph(12),
    "grid": nx.grid_2d_graph(6, 6),
    "barbell": nx.barbell_graph(6, 3),
    "windmill": nx.windmill_graph(4, 4),
    "balanced tree": nx.balanced_tree(3, 3),
    "scale-free tree": nx.barabasi_albert_graph(60, 1, seed=1),
}
ROWS = [50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000]
TRIALS = 10


def observe(G, rows, seed):
    """Hubs set the filter's unit, so the leaves of a large graph need a stronger one."""
    h = nx_eep.heat_filter((2 if len(G) < 50 else 10) / max(degree for _, degree in G.degree))
    return nx_eep.low_pass_signals(G, rows, graph_filter=h, noise=0.01, weight=None, seed=seed)


def run(options):
    graphs = dict(GRAPHS)
    if options.graphs:
        graphs["US airports"] = nx.Graph(nx.read_pajek(options.graphs / "USAir97.net"))
    header("Rows for the exact classes in 9 of 10 trials", "graph", "nodes", "classes", "rows")
    fits = wrong = 0
    for name, G in graphs.items():
        truth = nx_eep.coarsest_equitable_partition(G, weight=None)
        count, needed = max(truth.values()) + 1, "more"
        for rows in ROWS:
            seeds = np.random.default_rng([options.seed, rows]).spawn(TRIALS)
            found = [nx_eep.blind_eep_refinement(observe(G, rows, seed)) for seed in seeds]
            fits += TRIALS
            wrong += sum(len({(truth[v], each[v]) for v in G}) > count for each in found)
            if found.count(truth) >= TRIALS - 1:
                needed = f"{rows:,}"
                break
        row(name, len(G), count, needed)
    print(f"\n{wrong} of {fits} fits parted symmetric nodes")

    columns = "graph", "classes found", "seconds", "times the covariance's", "n x n matrices"
    header("2,000 nodes and 20,000 rows", *columns)
    tree, grid = nx.barabasi_albert_graph(2000, 1, seed=1), nx.grid_2d_graph(40, 50)
    for name, G in ("scale-free tree", tree), ("grid", grid):
        table = np.column_stack(list(observe(G, 20_000, options.seed).values()))
        peer = timed(partial(np.cov, table, rowvar=False))[0]
        seconds, found = timed(job := partial(nx_eep.blind_eep_refinement, table))
        count = max(nx_eep.coarsest_equitable_partition(G).values()) + 1
        matrices = f"{peak_memory(job) / 8 / len(G) ** 2:.1f}"
        row(
            name,
            f"{max(found.values()) + 1} of {count}",
            seconds,
            f"{seconds / peer:.1f}",
            matrices,
        )
