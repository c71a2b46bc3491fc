"""NetworkX's own generators under `low_pass_signals`: right classes, and a verdict that is true."""

from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from reference import as_table, blocks, class_table, recording_of
from sklearn.metrics import adjusted_rand_score

import nx_eep
from nx_eep._runner import Runner
from nx_eep.blind import exactness
from nx_eep.blind.eep.background import SpectralBackground
from nx_eep.blind.eep.search import first_search
from nx_eep.blind.groups import clustering as groups


def fit(G, rows, count=None, seed=0, **options):
    signals = nx_eep.low_pass_signals(G, rows, seed=seed, **options)
    return nx_eep.BlindEEP(count, random_state=seed).fit(signals)


def chain(sizes, density):
    """Each node has one neighbour in the class before its own, and random ones inside."""
    G = nx.random_partition_graph(sizes, density, 0, seed=0)
    classes = [sorted(cell) for cell in G.graph["partition"]]
    for few, many in pairwise(classes):
        G.add_edges_from(zip(np.resize(few, len(many)).tolist(), many, strict=True))
    return G


def test_an_eep_with_misplaced_nodes_is_approximate_and_says_how_many():
    G = nx_eep.planted_eep_graph([126] * 3, 2, internal_degree=20, seed=0)
    model = fit(G, 300, 3, noise=0.1)
    wrong = 378 * (1 - nx_eep.matched_accuracy(blocks(G), model.partition_))
    said = int(model.summary().split("but about ")[1].split()[0])
    assert model.verdict_ == "approximate"
    assert said == pytest.approx(wrong, rel=0.4)


def test_the_verdict_rests_on_the_public_test_of_fit(monkeypatch):
    G = nx_eep.teng_li_graph()
    assert fit(G, 500, 3, noise=0.01).verdict_ == "eep"
    monkeypatch.setattr(exactness, "pvalue_of_found_classes", lambda *_: 1e-4)
    refused = fit(G, 500, 3, noise=0.01)
    assert refused.verdict_ == "approximate"
    assert max(refused.confidence_.values()) < 0.95


@pytest.mark.parametrize("count", [2, 3, 4, None])
def test_what_a_barbell_calls_an_eep_is_one(count):
    G = nx.barbell_graph(10, 0)
    model = fit(G, 1000, count)
    assert (model.verdict_ == "eep") == nx_eep.is_external_equitable_partition(G, model.partition_)


@pytest.mark.parametrize(
    ("sizes", "density"), [([10] * 14, 0.6), ([4, 16, 80], 0.2), ([10, 100], 0.1)]
)
def test_the_search_finds_what_wards_linkage_finds(sizes, density):
    G = chain(sizes, density)
    model = fit(G, 2000)
    assert (model.partition_, model.verdict_) == (blocks(G), "eep")


@pytest.mark.parametrize("seed", range(3))
def test_every_recording_of_a_tree_gives_its_depths(seed):
    model = fit(nx.balanced_tree(3, 2), 1000, seed=seed)
    assert model.labels_.tolist() == [0] + [1] * 3 + [2] * 9


@pytest.mark.parametrize("count", [6, None])
def test_a_ring_of_cliques_gives_the_cliques(count):
    assert fit(nx.ring_of_cliques(6, 6), 1000, count).labels_.tolist() == sorted([*range(6)] * 6)


def test_an_arbitrary_pick_is_called_one():
    G = nx.cycle_graph(9)  # each of its nine mirrors gives an EEP of five classes
    model = fit(G, 5000, 5, graph_filter=nx_eep.heat_filter(0.5), noise=0.01)
    assert nx_eep.is_external_equitable_partition(G, model.partition_)
    assert "arbitrary pick" in model.summary()
    assert "arbitrary" not in fit(nx_eep.teng_li_graph(), 500, 3, noise=0.01).summary()


def test_the_hierarchy_of_a_barbell_has_its_cliques_and_then_their_gates():
    signals = nx_eep.low_pass_signals(nx.barbell_graph(10, 0), 1000, seed=0)
    levels = nx_eep.blind_eep_hierarchy(signals, seed=0)
    assert [np.bincount(list(each.values())).tolist() for each in levels] == [
        [10, 10],
        [9, 1, 1, 9],
    ]


@pytest.mark.parametrize("rows", [300, 30_000])
def test_a_windmill_without_noise_comes_back_from_any_number_of_rows(rows):
    model = fit(nx.windmill_graph(5, 6), rows)
    assert (model.labels_.tolist(), model.verdict_) == ([(v + 4) // 5 for v in range(26)], "eep")


def test_long_diffusion_leaves_the_classes():
    G = nx_eep.planted_eep_graph([40] * 3, 1, internal_degree=15, seed=0)
    model = fit(G, 500, graph_filter=nx_eep.heat_filter(5))
    assert model.partition_ == blocks(G)
    assert "common mode" in model.preprocessing_


def test_another_count_is_tried_if_the_halves_disagree_on_the_best(monkeypatch):
    table, _ = class_table(27, 400, 3, noise=1)
    replicate = groups._replicate

    def never_three(halves, labels):
        index, memberships = replicate(halves, labels)
        return 0.0 if labels.max() == 2 else index, memberships

    monkeypatch.setattr(groups, "_replicate", never_three)
    model = nx_eep.BlindEEP(method="groups", random_state=0).fit(table)
    assert model.verdict_ == "approximate"
    assert model.n_clusters_ != 3 == max(model.evidence_, key=model.evidence_.get)


def test_halves_that_agree_poorly_are_not_said_to_pass():
    table, truth = class_table(60, 400, 3)
    steady = nx_eep.BlindEEP(3, method="groups", random_state=0).fit(table)
    assert "may have changed" not in steady.summary()
    table[200:, :15] = np.roll(table[200:, :15], 1, axis=1)  # a quarter of the nodes change class
    changed = nx_eep.BlindEEP(3, method="groups", random_state=0).fit(table)
    assert adjusted_rand_score(list(truth.values())[15:], changed.labels_[15:]) == 1
    assert "may have changed" in changed.summary()
    assert "weak: the two halves" in changed.summary(details=True)


def test_wards_start_reaches_a_long_chain_without_any_further_search():
    G = chain([10] * 14, 0.6)
    table = as_table(nx_eep.low_pass_signals(G, 3000, seed=0))
    background = SpectralBackground(recording_of(table).full_covariance)
    found = first_search(background, np.random.default_rng(0), Runner(), 14)
    assert adjusted_rand_score(list(blocks(G).values()), found.labels) == 1


def test_refinement_that_stops_short_of_a_trees_depths_goes_on():
    G = nx.balanced_tree(2, 4)
    h = nx_eep.heat_filter(10 / 3)
    models = [fit(G, 200, 5, seed, graph_filter=h, noise=0.001) for seed in range(8)]
    assert sum(model.partition_ == nx.shortest_path_length(G, 0) for model in models) >= 7
