"""Transverse blocks and exponents, and the levels of a known graph."""

from functools import partial

import networkx as nx
import numpy as np
from common import header, row, timed
from edges import READERS, simplified
from simulated import nested_block_model
from sklearn.metrics import adjusted_rand_score

import nx_eep

DENSE_NODES = 5000  # beyond, the peer takes many minutes


def rossler(state):
    x, y, z = state
    return [-y - z, x + 0.2 * y, 0.2 + z * (x - 9)]


def run(options):
    header("Transverse blocks", "graph", "nodes", "blocks", "seconds", "times faster than eigh")
    for path in sorted(options.graphs.iterdir()) if options.graphs else []:
        if path.stem in ("power", "ca-AstroPh"):
            G = simplified(READERS[path.suffix](path))
            classes = nx_eep.coarsest_equitable_partition(G)
            seconds, blocks = timed(partial(nx_eep.transverse_blocks, G, classes))
            ratio = ""
            if len(G) <= DENSE_NODES:
                laplacian = nx.laplacian_matrix(G).toarray().astype(float)
                ratio = round(timed(partial(np.linalg.eigh, laplacian), 1)[0] / seconds)
            row(path.stem, f"{len(G):,}", f"{len(blocks):,}", seconds, ratio)

    ring = nx.cycle_graph(1000)
    laplacian = nx.laplacian_matrix(ring).toarray().astype(float)
    seconds, _ = timed(partial(nx_eep.transverse_blocks, ring, [set(ring)]))
    header("A ring of 1,000 nodes", "seconds", "times eigh's")
    row(seconds, seconds / timed(partial(np.linalg.eigh, laplacian))[0])

    header(
        "Rossler oscillators on a 3 x 3 grid", "classes start", "one strength, s", "100 over one"
    )
    grid = nx.grid_2d_graph(3, 3)
    study = partial(nx_eep.transverse_exponents, grid, nx_eep.coarsest_equitable_partition(grid))
    for name, start in (
        ("alike", [1, 1, 0]),
        ("apart", {0: [1, 1, 0], 1: [3, -1, 0], 2: [-2, 2, 0]}),
    ):
        at = partial(study, rossler, lambda state: [state[0], 0, 0], start, seed=0)
        one, many = (timed(partial(at, strength=s), 1)[0] for s in (0.5, np.linspace(0.02, 2, 100)))
        row(name, one, many / one)

    cliques = nx.ring_of_cliques(120, 5)
    seconds, _ = timed(partial(nx_eep.eep_hierarchy, cliques, seed=0))
    header("Levels of a ring of 120 cliques", "seconds", "times Louvain's")
    row(seconds, seconds / timed(partial(nx.community.louvain_communities, cliques, seed=0))[0])
    if options.graphs:
        G = nx.read_gml(options.graphs / "football.gml")
        header("Football", "partition", "classes", "adjusted Rand index with the conferences")
        found = [("Louvain", nx.community.louvain_communities(G, seed=0))]
        found += [
            ("a level", nx_eep.partition_cells(level)) for level in nx_eep.eep_hierarchy(G, seed=0)
        ]
        for name, cells in found:
            pairs = [(G.nodes[v]["value"], k) for k, cell in enumerate(cells) for v in cell]
            row(name, len(cells), adjusted_rand_score(*zip(*pairs, strict=True)))

    columns = "3 classes", "9 classes", "27 classes", "other levels", "seconds", "times Louvain's"
    header("Levels of Schaub, Li and Peel's benchmark", *columns)
    scores = []
    for trial in range(options.trials):
        G, truth = nested_block_model([options.seed, trial])
        seconds, levels = timed(partial(nx_eep.eep_hierarchy, G, seed=0))
        peer, _ = timed(partial(nx.community.louvain_communities, G, seed=0), 1)
        best = [max(nx_eep.matched_accuracy(each, level) for level in levels) for each in truth]
        scores.append([*best, len(levels) - 3, seconds, seconds / peer])
    row(*np.mean(scores, axis=0))
