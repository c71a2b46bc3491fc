from itertools import product

import networkx as nx
import numpy as np
import pytest
from reference import random_graph
from scipy.optimize import linprog

import nx_eep
from nx_eep.partitions.biregular import nearest_biregular


def fewest_flips(block, rows=True, columns=True):
    """Over every 0/1 matrix of its shape."""
    every = np.array(list(product((0, 1), repeat=block.size))).reshape(-1, *block.shape)
    even = np.ones(len(every), dtype=bool)
    for wanted, axis in (rows, 2), (columns, 1):
        even &= (np.ptp(every.sum(axis=axis), axis=1) == 0) | (not wanted)
    return np.abs(every[even] - block).sum(axis=(1, 2)).min()


@pytest.mark.parametrize(
    ("kind", "direction"), [(nx.Graph, "in"), *((nx.DiGraph, d) for d in ("out", "in", "both"))]
)
def test_it_is_minimal_by_brute_force(kind, direction):
    rng, labels = np.random.default_rng(0), np.repeat(range(4), [3, 3, 2, 4])
    partition = dict(enumerate(labels.tolist()))
    for edges in 15, 40, 70, 120:
        G = random_graph(kind, 12, edges, [1, 7], rng)
        repaired = nx_eep.nearest_eep_graph(G, partition, direction=direction, weight=None)
        assert nx_eep.is_external_equitable_partition(
            repaired, partition, weight=None, direction=direction
        )
        A, B = (nx.to_numpy_array(graph, weight=None) for graph in (G, repaired))
        sides = (direction != "in" or kind is nx.Graph), (direction != "out")
        for i, j in product(range(4), repeat=2):
            block = np.ix_(labels == i, labels == j)
            assert np.sum(A[block] != B[block]) == (0 if i == j else fewest_flips(A[block], *sides))


@pytest.mark.parametrize("shape", [(12, 12), (8, 20)])
def test_larger_blocks_against_linear_programming(shape):
    rng, (a, b) = np.random.default_rng(0), shape
    sums = np.r_[np.kron(np.eye(a), np.ones(b)), np.kron(np.ones(a), np.eye(b))]
    for _ in range(8):
        block = rng.random(shape) < np.outer(rng.random(a), rng.random(b)) * 2
        least = min(
            linprog(
                1 - 2 * block.ravel(), A_eq=sums, b_eq=[k] * a + [k * a // b] * b, bounds=(0, 1)
            ).fun
            for k in range(b + 1)
            if k * a % b == 0
        )
        assert np.sum(nearest_biregular(block) != block) == round(least + block.sum())


def test_it_restores_a_planted_graph_and_keeps_every_attribute():
    G = nx_eep.planted_eep_graph([20, 20, 40], [[0, 2, 2], [2, 0, 4], [1, 2, 0]], seed=0)
    G.graph["name"] = "planted"
    nx.set_edge_attributes(G, 2.5, "weight")
    lost = [(u, max(v for v in G[u] if v < end)) for u, end in ((0, 40), (1, 80), (20, 80))]
    damaged = nx.restricted_view(G, [], lost)
    repaired = nx_eep.nearest_eep_graph(damaged, "block", weight=None)
    assert damaged.number_of_edges() == G.number_of_edges() - 3
    for edge in lost:
        G.edges[edge].clear()
    assert nx.utils.graphs_equal(repaired, G)


def test_a_multigraph_is_refused():
    with pytest.raises(nx.NetworkXNotImplemented, match="multigraph"):
        nx_eep.nearest_eep_graph(nx.path_graph(3, nx.MultiGraph), [{0}, {1, 2}])


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_among_equal_repairs_it_adds(kind):
    G = nx.empty_graph(4, kind)
    G.add_edge(0, 2)  # removing it would do as well
    assert list(nx_eep.nearest_eep_graph(G, [{0, 1}, {2, 3}]).edges) == [(0, 2), (1, 3)]


def test_weights_are_kept_whole_or_a_warning_says_that_they_are_not():
    G, classes = nx.Graph(), [{0, 1}, {2, 3, 4, 5}]
    G.add_edges_from([(0, 3), (0, 4), (1, 3), (1, 4)], weight=0.5)
    G.add_edges_from([(0, 2), (1, 5)])
    assert nx.utils.graphs_equal(nx_eep.nearest_eep_graph(G, classes), G)
    counted = nx_eep.nearest_eep_graph(G, classes, weight=None)
    assert nx_eep.is_external_equitable_partition(counted, classes, weight=None)
    G.edges[0, 3]["weight"] = 0.7
    with pytest.warns(nx_eep.EEPWarning, match="only with weight=None"):
        nx_eep.nearest_eep_graph(G, classes)
