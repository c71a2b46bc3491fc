"""Transverse blocks beside a dense eigendecomposition, and the levels of a known graph."""

from functools import partial

import networkx as nx
import numpy as np
from common import header, row, timed
from edges import READERS, simplified
from simulated import nested_block_model

import nx_eep

DENSE_NODES = 5000  # beyond, the peer takes many minutes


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
