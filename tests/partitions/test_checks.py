import networkx as nx
import numpy as np
import pytest
from reference import GRAPH_CLASSES, blocks, is_stable, neighbour_counts, random_graph, refine

import nx_eep


def test_figure_one_is_external_equitable_but_not_equitable():
    G = nx_eep.teng_li_graph()
    assert nx_eep.is_external_equitable_partition(G, "block") is True
    assert nx_eep.is_equitable_partition(G, "block") is False
    assert nx_eep.eep_error(G, "block") == 0.0


@pytest.mark.parametrize("kind", GRAPH_CLASSES)
@pytest.mark.parametrize("weights", [[1], [1, 2, -1], [0.5, 0.25, 0.0]])
def test_checks_agree_with_the_definition(kind, weights):
    rng, verdicts = np.random.default_rng(0), set()
    for trial in range(80):
        G = random_graph(kind, 6, trial % 12, weights, rng)
        partition = dict(enumerate(rng.integers(3, size=6).tolist()))
        partition = refine(G, partition) if trial % 2 else partition
        expected = is_stable(G, partition)
        verdicts.add(expected)
        assert nx_eep.is_external_equitable_partition(G, partition) == expected
        assert nx_eep.is_equitable_partition(G, partition) == is_stable(G, partition, False)
        assert (nx_eep.eep_error(G, partition) == 0) == expected
        violations, counts = nx_eep.eep_violations(G, partition), neighbour_counts(G, partition)
        assert (violations == []) == expected
        for node, own, target, found, usual in violations:
            peers = [counts[v][target] for v in G if partition[v] == own]
            assert counts[node][target] == found != usual
            assert peers.count(usual) == max(map(peers.count, peers))
    assert verdicts == {True, False}


@pytest.mark.parametrize("kind", GRAPH_CLASSES)
def test_error_follows_its_formula(kind):
    G = random_graph(kind, 12, 60, [1, 2.5, -0.5], np.random.default_rng(1))
    labels = np.arange(12) % 3
    external = nx.to_numpy_array(G) * (labels != labels[:, None])
    counts = external @ np.eye(3)[labels]
    scatter = sum(4 * counts[labels == k].var(axis=0).sum() for k in range(3))
    expected = np.sqrt(scatter / np.sum(external**2))
    assert nx_eep.eep_error(G, dict(enumerate(labels))) == pytest.approx(expected)


def test_error_is_near_one_for_random_edges():
    G = nx.gnp_random_graph(300, 0.03, seed=0)
    assert nx_eep.eep_error(G, {v: v % 3 for v in G}) == pytest.approx(1, abs=0.1)


def test_violations_use_the_callers_labels():
    G = nx_eep.teng_li_graph()
    G.add_edge(1, 11)
    partition = {node: "abc"[block] for node, block in blocks(G).items()}
    assert nx_eep.eep_violations(G, partition) == [(1, "a", "c", 1, 0), (11, "c", "a", 1, 0)]
