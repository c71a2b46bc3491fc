"""The levels of a known graph."""

import networkx as nx
import numpy as np
import pytest
from directed import CYCLE, directed_graph
from reference import blocks
from scipy.integrate import quad
from simulated import nested_block_model

import nx_eep
from nx_eep.partitions.block_model import Fit, Links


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


def test_small_graphs_have_no_levels():
    for G in nx.empty_graph(5), nx.path_graph(2), nx.Graph([(0, 0)]), nx.cycle_graph(12):
        assert levels_of(G) == []


WEIGHTS = {
    "skewed": lambda rng, same: rng.lognormal(0, 2, same.shape),
    "one heavy": lambda rng, same: np.where(rng.random(same.shape) < 2e-4, 1e6, 1),
    "signed": lambda rng, same: rng.normal(same - 0.5),
}


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("name", WEIGHTS)
@pytest.mark.parametrize(("inside", "across"), [(0.35, 0.04), (0.95, 0.5)])
def test_blocks_come_back_under_any_weights(kind, name, inside, across):
    rng = np.random.default_rng(0)
    truth = rng.integers(4, size=200)
    same = truth == truth[:, None]
    A = (rng.random(same.shape) < np.where(same, inside, across)) * WEIGHTS[name](rng, same)
    G = nx.from_numpy_array(A if kind is nx.DiGraph else np.triu(A), create_using=kind)
    (level,) = levels_of(G)
    assert nx_eep.matched_accuracy(dict(enumerate(truth)), level) > 0.98


@pytest.mark.parametrize("density", [0.05, 1])
def test_random_weights_invent_no_level(density):
    rng = np.random.default_rng(0)
    A = (rng.random((200, 200)) < density) * rng.lognormal(0, 1.5, (200, 200))
    assert levels_of(nx.from_numpy_array(np.triu(A, 1))) == []


def test_a_core_and_its_periphery_are_a_level():
    G = nx.stochastic_block_model([40, 160], [[0.6, 0.15], [0.15, 0.03]], seed=0)
    assert nx_eep.matched_accuracy(blocks(G), levels_of(G)[-1]) > 0.98


@pytest.mark.parametrize("count", [10, 200])
def test_each_of_many_cliques_is_a_class(count):
    assert levels_of(nx.ring_of_cliques(count, 5)) == [{v: v // 5 for v in range(5 * count)}]


def test_the_pieces_of_one_of_many_blocks_are_joined():
    G = nx.planted_partition_graph(140, 12, 0.7, 0.0005, seed=0)
    labels = np.array([blocks(G)[v] for v in G])
    pieces = np.where(np.arange(len(G)) < 4, 140, labels)
    merged = Fit(Links.of(nx.to_scipy_sparse_array(G, dtype=float)), pieces).merged_pieces()
    assert np.array_equal(merged, labels)


@pytest.mark.parametrize("seed", range(3))
def test_a_lattice_gets_its_exact_classes_and_no_tiles(seed):
    grid = nx.grid_2d_graph(8, 8 + seed)
    assert nx_eep.eep_hierarchy(grid, seed=seed) == [nx_eep.coarsest_equitable_partition(grid)]
    assert nx_eep.eep_hierarchy(nx.circulant_graph(200, range(1, 6)), seed=seed) == []


def test_isolated_nodes_keep_to_themselves():
    G = nx_eep.hierarchical_eep_graph(180, [2, 3], [1, 2], internal_degree=22, seed=0)
    alone = range(180, 400)
    expected = [level | dict.fromkeys(alone, max(level.values()) + 1) for level in levels_of(G)]
    G.add_nodes_from(alone)
    assert levels_of(G) == expected


def test_a_list_of_levels_is_no_partition():
    tree = nx.balanced_tree(2, 3)
    with pytest.raises(nx.NetworkXError, match="pick one level"):
        nx_eep.quotient_graph(tree, levels_of(tree)[-1:])


def test_the_evidence_is_the_integral_over_each_rate():
    def integral(edges, pairs):
        powers = edges - 0.5, pairs - edges - 0.5
        return np.log(quad(lambda _: 1 / np.pi, 0, 1, weight="alg", wvar=powers)[0])

    links = Links.of(nx.to_scipy_sparse_array(nx.lollipop_graph(4, 3), dtype=float))
    two_rates, all_rates = Fit(links, np.array([0, 0, 0, 0, 1, 1, 1])).blocks.evidences
    assert two_rates == pytest.approx(integral(8, 9) + integral(1, 12))
    assert all_rates == pytest.approx(integral(6, 6) + integral(2, 3) + integral(1, 12))
