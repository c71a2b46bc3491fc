from itertools import islice

import networkx as nx
import numpy as np
import pytest
from reference import GRAPH_CLASSES, all_partitions, is_stable, random_graph

import nx_eep
from nx_eep import all_external_equitable_partitions as all_eeps


def listed(partitions):
    return sorted(tuple(partition.values()) for partition in partitions)


def brute_force(G):
    return listed(p for p in all_partitions(list(G)) if is_stable(G, p))


def test_every_graph_of_up_to_six_nodes():
    for G in nx.graph_atlas_g()[1:209]:
        assert listed(all_eeps(G)) == brute_force(G)


@pytest.mark.parametrize("kind", GRAPH_CLASSES)
@pytest.mark.parametrize("weights", [[1], [1, 2, -1], [0.25, 0.5], [2**60, 2**60 + 1, 1]])
def test_random_graphs(kind, weights):
    rng = np.random.default_rng(0)
    for edges in 2, 4, 7:
        G = random_graph(kind, 6, edges, weights, rng)
        expected = brute_force(G)
        assert listed(all_eeps(G)) == expected
        assert listed(all_eeps(G, num_classes=3)) == [p for p in expected if max(p) == 2]


@pytest.mark.parametrize(
    ("G", "count"),
    [
        (nx.path_graph(6), 5),
        (nx.cycle_graph(6), 13),
        (nx.star_graph(5), 53),
        (nx.wheel_graph(7), 14),
        (nx.grid_2d_graph(3, 3), 14),
        (nx.complete_graph(5), 52),
        (nx.complete_bipartite_graph(3, 3), 41),
        (nx.hypercube_graph(3), 48),
        (nx.petersen_graph(), 93),
        (nx_eep.teng_li_graph(), 31),
    ],
)
def test_known_counts(G, count):
    assert len(listed(all_eeps(G))) == count


@pytest.mark.parametrize("G", [nx.Graph(nx.karate_club_graph().edges), nx.grid_2d_graph(5, 5)])
def test_far_past_brute_force(G):
    found = list(all_eeps(G))
    known = set(listed(found))
    assert len(known) == len(found)
    assert all(is_stable(G, partition) for partition in found)
    # Refinement reaches EEPs by another road, and must not find one that is missing.
    for partition in found[:: len(found) // 10]:
        for node in G:
            finer = nx_eep.coarsest_external_equitable_partition(G, partition, leaders=[node])
            assert tuple(finer.values()) in known


def test_is_lazy():
    assert len(list(islice(all_eeps(nx.complete_graph(40)), 50))) == 50


def test_refuses_at_once_past_the_limit_unless_lifted():
    G = nx.path_graph(67)
    with pytest.raises(ValueError, match="max_nodes=None"):
        all_eeps(G)
    # A path of prime length can only be folded in half.
    assert sorted(max(p.values()) + 1 for p in all_eeps(G, max_nodes=None)) == [1, 34, 67]
