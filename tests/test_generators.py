import networkx as nx
import numpy as np
import pytest
from reference import blocks, is_stable, neighbour_counts

import nx_eep


@pytest.mark.parametrize(
    ("sizes", "external"),
    [
        ([12, 12, 12], 2),
        ([6, 6], 3),
        ([7, 7], 6),
        ([5, 5], 5),
        ([6, 12, 24], [[0, 4, 20], [2, 0, 0], [5, 0, 0]]),
    ],
)
def test_planted_degrees_are_exact_outside_and_uneven_inside(sizes, external):
    expected = np.broadcast_to(external, (len(sizes),) * 2)
    for seed in range(20):
        G = nx_eep.planted_eep_graph(sizes, external, internal_degree=2, seed=seed)
        partition = blocks(G)
        counts = neighbour_counts(G, partition)
        assert nx.number_of_selfloops(G) == 0
        for i, cell in enumerate(nx_eep.partition_cells(partition)):
            assert len(cell) == sizes[i]
            inside = [counts[node][i] for node in cell]
            assert np.mean(inside) == 2
            assert len(set(inside)) > 1
            for j in set(range(len(sizes))) - {i}:
                assert {counts[node][j] for node in cell} == {expected[i, j]}


@pytest.mark.parametrize(
    ("sizes", "external", "internal", "message"),
    [
        ([4, 4, 6], 1, 1, "classes 0 and 2 cannot balance"),
        ([4, 4], 5, 1, "classes 0 and 1 cannot balance"),
        ([9, 4], 0, 5, "class 1 has 4 nodes"),
    ],
)
def test_impossible_requests_name_the_classes(sizes, external, internal, message):
    with pytest.raises(nx.NetworkXError, match=message):
        nx_eep.planted_eep_graph(sizes, external, internal_degree=internal)


def test_an_enormous_request_is_refused():
    with pytest.raises(ValueError, match="memory"):
        nx_eep.planted_eep_graph([10**12] * 2, 1)


def test_every_level_of_a_hierarchy_is_an_eep():
    G = nx_eep.hierarchical_eep_graph(120, [2, 3, 2], [1, 2, 4], seed=0)
    levels = [nx.get_node_attributes(G, f"level_{i}") for i in range(3)]
    assert [len(set(level.values())) for level in levels] == [2, 6, 12]
    assert all(is_stable(G, level) and not is_stable(G, level, False) for level in levels)
    assert levels[2] == blocks(G)
    assert dict(nx_eep.quotient_graph(G, "block").out_degree(weight="weight"))[0] == 6 + 4 * 2 + 4


def test_the_default_hierarchy_has_the_papers_shape():
    cells = nx_eep.partition_cells(blocks(nx_eep.hierarchical_eep_graph(seed=0)))
    assert list(map(len, cells)) == [126] * 3
