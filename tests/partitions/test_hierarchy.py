"""The levels of a known graph."""

import networkx as nx
import numpy as np
import pytest
from directed import CYCLE, directed_graph
from reference import blocks
from simulated import nested_block_model

import nx_eep
from nx_eep.partitions import hierarchy


def levels_of(G, **options):
    return nx_eep.eep_hierarchy(G, seed=0, **options)


def counts_of(levels):
    return [len(set(level.values())) for level in levels]


def test_the_three_levels_of_schaub_li_and_peels_benchmark():
    G, truth = nested_block_model(0)
    levels = levels_of(G)
    assert counts_of(levels) == [3, 9, 27]
    assert min(map(nx_eep.matched_accuracy, truth, levels)) > 0.99


@pytest.mark.parametrize(
    ("branching", "external"), [([4], [1]), ([2, 3], [1, 4]), ([2, 2, 2], [1, 2, 4])]
)
def test_exact_levels_come_back_exactly(branching, external):
    G = nx_eep.hierarchical_eep_graph(240, branching, external, internal_degree=25, seed=0)
    assert levels_of(G) == [nx.get_node_attributes(G, f"level_{i}") for i in range(len(branching))]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("n", "degree"), [(60, 4), (300, 8), (200, 60), (900, 5)])
def test_a_random_graph_has_no_levels(n, degree, seed):
    assert levels_of(nx.gnm_random_graph(n, n * degree // 2, seed=seed)) == []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("inside", "across"), [(0.3, 0.03), (0.01, 0.35)])
def test_a_flat_block_model_has_one_level(inside, across, seed):
    sizes = [50, 60, 70, 80, 90]
    G = nx.stochastic_block_model(sizes, across + (inside - across) * np.eye(5), seed=seed)
    (level,) = levels_of(G)
    assert nx_eep.matched_accuracy(blocks(G), level) > 0.98


def test_classes_that_are_close_but_link_unequally_are_no_level():
    line = np.arange(6)
    chances = 0.5 * np.eye(6) + 0.2 * 0.5 ** np.abs(line - line[:, None] + 0.0)
    chances[:2, 2:] = chances[2:, :2] = 0.01
    chances[0, 2:] = chances[2:, 0] = 0.03
    G = nx.stochastic_block_model([100] * 6, chances, seed=0)
    assert counts_of(levels_of(G)) == [6]


def test_a_symmetric_graph_has_its_equitable_partition():
    tree = nx.balanced_tree(3, 3)
    levels = levels_of(tree)
    assert levels[-1] == nx_eep.coarsest_equitable_partition(tree)
    assert all(nx_eep.is_external_equitable_partition(tree, level) for level in levels)
    assert counts_of(levels_of(nx.barbell_graph(10, 0))) == [2]


def test_directions_and_weights_count():
    G = directed_graph(3 * np.array(CYCLE), size=40)
    assert levels_of(G) == levels_of(G.reverse(), direction="in") == [blocks(G)]
    complete = nx.complete_graph(90)
    for u, v, data in complete.edges(data=True):
        data["weight"] = 5e-7 if u % 3 == v % 3 else 1e-7
    assert levels_of(complete) == [{v: v % 3 for v in complete}]
    assert levels_of(complete, weight=None) == []


def test_small_and_faulty_graphs():
    for G in nx.empty_graph(5), nx.path_graph(2), nx.Graph([(0, 0)]), nx.cycle_graph(12):
        assert levels_of(G) == []
    with pytest.raises(nx.NetworkXError, match="negative weights"):
        levels_of(nx.Graph([(0, 1, {"weight": -1})]))


def test_the_loss_of_a_merge_is_that_of_the_whole_likelihood():
    def likelihood(totals, sizes):
        return np.sum(totals * np.log(totals / np.outer(sizes, sizes)))

    totals = np.random.default_rng(0).integers(1, 50, (4, 4)).astype(float)
    sizes = np.array([5.0, 9, 7, 3])
    joining = np.eye(3)[[0, 1, 2, 1]]
    expected = likelihood(totals, sizes) - likelihood(joining.T @ totals @ joining, sizes @ joining)
    assert hierarchy._merging_loss(totals, sizes, [1, 3]) == pytest.approx(expected)


def test_a_split_that_explains_less_than_it_costs_is_undone():
    G = nx.stochastic_block_model([80, 80], [[0.3, 0.02], [0.02, 0.3]], seed=0)
    links = nx.to_scipy_sparse_array(G, dtype=float)
    merged = hierarchy._without_chance_splits(links, np.arange(160) // 40)
    assert merged.tolist() == [0] * 80 + [1] * 80
