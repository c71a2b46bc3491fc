from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from reference import GRAPH_CLASSES, numbered, random_graph, refine

import nx_eep
from nx_eep._search import splitting


@pytest.mark.parametrize("kind", GRAPH_CLASSES)
@pytest.mark.parametrize("weights", [[1], [1, 2, -1], [0.5, -0.5, 1.0], [2**70, 1, Fraction(1, 3)]])
@pytest.mark.parametrize("hashing", [True, False])
def test_agrees_with_naive_refinement(kind, weights, hashing, monkeypatch):
    if not hashing:  # as if every hash collided
        monkeypatch.setattr(splitting, "split_by_hash", lambda _, labels, external: (labels, True))
    rng = np.random.default_rng(0)
    for trial in range(15):
        half = random_graph(kind, 8, trial % 15, weights, rng)
        G = nx.disjoint_union(half, half)  # symmetric, so that large classes survive
        G.add_edge(int(rng.integers(16)), int(rng.integers(16)))
        start = dict(enumerate((rng.random(16) < 0.2).tolist()))
        assert nx_eep.coarsest_external_equitable_partition(G, start) == refine(G, start)
        assert nx_eep.coarsest_equitable_partition(G, start) == refine(G, start, external=False)


def test_karate_club():
    G = nx.karate_club_graph()
    assert max(nx_eep.coarsest_equitable_partition(G, weight=None).values()) + 1 == 27
    assert max(nx_eep.coarsest_equitable_partition(G).values()) + 1 == 34


def test_a_long_path_folds_in_half():
    found = nx_eep.coarsest_equitable_partition(nx.path_graph(20_000))
    assert found == {v: min(v, 19_999 - v) for v in range(20_000)}


def test_leaders_stand_alone():
    G = nx.grid_2d_graph(5, 5)
    start = {node: node if node in [(0, 0), (4, 4)] else "rest" for node in G}
    found = nx_eep.coarsest_external_equitable_partition(G, leaders=[(0, 0), (4, 4)])
    assert found == refine(G, numbered(start))
    assert max(found.values()) + 1 == 15


def test_float_counts_are_compared_within_tolerance():
    G = nx.MultiGraph([(0, 1, {"weight": 0.1}), (0, 1, {"weight": 0.2}), (0, 2, {"weight": 0.3})])
    assert nx_eep.coarsest_equitable_partition(G) == {0: 0, 1: 1, 2: 1}


def test_a_small_float_count_is_seen_beside_a_huge_one():
    G = nx.DiGraph()
    G.add_weighted_edges_from(
        [("a", "x", 1e16), ("b", "x", 1e16), ("a", "y", 1.0), ("b", "z", 2.0)]
    )
    G.add_edge("x", "w")
    found = nx_eep.coarsest_equitable_partition(G)
    assert found["a"] != found["b"]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, TypeError, "initial or leaders"),
        ({"leaders": [9]}, nx.NetworkXError, "leaders 9"),
        ({"leaders": 0}, TypeError, r"such as \[0\]"),
    ],
)
def test_faulty_leaders(options, error, message):
    with pytest.raises(error, match=message):
        nx_eep.coarsest_external_equitable_partition(nx.path_graph(3), **options)
