import warnings

import networkx as nx
import numpy as np
import pytest
from reference import as_table, ask, block_model, blocks, class_table, clear_case, with_gaps

import nx_eep
from nx_eep.blind.eep.exact import search_covariance

HARD = {
    "sparse": ([80] * 3, 1, 6, "strong", 0.01, 400),
    "core and periphery": ([20, 160], [[0, 16], [2, 0]], [12, 3], "weak", 0.1, 15_000),
    "outward": ([50] * 3, 14, 1, "weak", 0.1, 20_000),
    "inside the bulk": ([40] * 3, 3, 6, "strong", 0.001, 1000),
}


def observe(sizes, external, internal, graph_filter, noise, m, seed=0):
    G = nx_eep.planted_eep_graph(sizes, external, internal_degree=internal, seed=seed)
    signals = nx_eep.low_pass_signals(G, m, graph_filter=graph_filter, noise=noise, seed=seed)
    return as_table(signals), blocks(G)


@pytest.mark.parametrize("name", HARD)
def test_succeeds_where_the_paper_fails(name):
    table, truth = observe(*HARD[name])
    r = len(HARD[name][0])
    model = nx_eep.BlindEEP(r, random_state=0).fit(table)
    assert nx_eep.matched_accuracy(truth, model.partition_) >= 0.97
    assert model.verdict_ == "eep"
    with warnings.catch_warnings(action="ignore", category=nx_eep.EEPWarning):
        paper = nx_eep.blind_eep_extraction(table, r, method="kmeans", center=False, seed=0)
    assert nx_eep.matched_accuracy(truth, paper) < 0.9


@pytest.mark.parametrize("name", HARD)
def test_finds_the_number_of_classes(name):
    model = nx_eep.BlindEEP(random_state=0).fit(observe(*HARD[name])[0])
    assert model.n_clusters_ == len(HARD[name][0]) == max(model.evidence_, key=model.evidence_.get)


@pytest.mark.parametrize("method", ["auto", "kmeans"])
def test_nested_levels_give_the_finest(method):
    G = nx_eep.hierarchical_eep_graph(180, [2, 3], [1, 2], internal_degree=22, seed=0)
    signals = nx_eep.low_pass_signals(G, 400, noise=0.002, seed=0)
    assert nx_eep.blind_eep_extraction(signals, method=method, seed=0) == blocks(G)


@pytest.mark.parametrize(
    ("shape", "uneven"),
    [
        ((15, 40), False),
        ((15, 100), True),
        ((60, 120), True),
        ((400, 30), False),
        ((30, 300), True),
    ],
)
def test_noise_is_one_class_and_gets_a_warning(shape, uneven):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal(shape) * (rng.uniform(1, 3, shape[1]) if uneven else 1)
    with pytest.warns(nx_eep.EEPWarning, match="no class structure"):
        assert set(nx_eep.blind_eep_extraction(noise, seed=0).values()) == {0}
    with pytest.warns(nx_eep.EEPWarning, match="3 classes may be chance"):
        assert set(nx_eep.blind_eep_extraction(noise, 3, seed=0).values()) == {0, 1, 2}


def test_a_graph_without_classes_gets_a_warning():
    signals = nx_eep.low_pass_signals(
        nx.gnp_random_graph(200, 0.08, seed=0), 300, noise=0.02, seed=0
    )
    with pytest.warns(nx_eep.EEPWarning, match="no class structure"):
        nx_eep.blind_eep_extraction(signals, 3, seed=0)


def test_confidence_is_calibrated():
    excess = []
    for seed in range(6):
        table, truth = observe([80] * 3, 2, 20, "weak", 0.1, 3000, seed)
        model = nx_eep.BlindEEP(3, random_state=0).fit(table)
        accuracy = nx_eep.matched_accuracy(truth, model.partition_)
        assert accuracy < 0.99
        excess.append(np.mean(list(model.confidence_.values())) - accuracy)
    assert abs(np.mean(excess)) < 0.03


@pytest.mark.parametrize(
    "case", [HARD["sparse"], ([20, 160], [[0, 16], [2, 0]], [12, 3], "strong", 0.01, 1500)]
)
def test_gaps_cost_no_more_than_half_the_rows(case):
    table, truth = observe(*case)
    gappy, halved = (
        nx_eep.matched_accuracy(truth, nx_eep.blind_eep_extraction(rows, len(case[0]), seed=0))
        for rows in (with_gaps(table, 0.3), table[: len(table) // 2])
    )
    assert gappy >= halved - 0.03 > 0.9


def test_groups_that_are_no_exact_eep_are_still_found():
    G = block_model([70] * 3, 0.15 * np.eye(3) + 0.008)
    table = as_table(nx_eep.low_pass_signals(G, 800, noise=0.01, seed=0))
    gains = np.random.default_rng(0).lognormal(0, 0.5, len(G))
    model = nx_eep.BlindEEP(3, random_state=0).fit(table * gains)
    assert model.verdict_ in ("approximate", "clear")
    assert nx_eep.matched_accuracy(blocks(G), model.partition_) >= 0.97


def test_outward_groups_that_are_no_exact_eep_are_still_found():
    G = nx.stochastic_block_model([60] * 3, 0.3 - 0.29 * np.eye(3), seed=0)
    signals = nx_eep.low_pass_signals(G, 40_000, graph_filter="weak", noise=0.1, seed=0)
    model = nx_eep.BlindEEP(3, random_state=0).fit(signals)
    assert model.verdict_ == "approximate"
    assert nx_eep.matched_accuracy(blocks(G), model.partition_) >= 0.95


@pytest.mark.usefixtures("no_search")
def test_clear_data_stops_early_in_any_node_order():
    table, truth = class_table(1000, 100, 5)
    order = np.random.default_rng(0).permutation(1000)
    found = nx_eep.blind_eep_extraction(table[:, order], 5, nodelist=order, seed=0)
    assert nx_eep.matched_accuracy(truth, found) == 1
    assert nx_eep.blind_eep_extraction(table, seed=0) == truth


def test_noise_free_copies_are_the_classes():
    table, truth = class_table(7, 20, 3, noise=0)
    assert nx_eep.blind_eep_extraction(table, 3, seed=0) == truth
    assert nx_eep.blind_eep_extraction(table, seed=0) == truth


def test_a_seed_repeats_whatever_the_threads():
    table = observe([80] * 3, 2, 20, "weak", 0.1, 3000)[0]
    first, second = (nx_eep.BlindEEP(3, random_state=1, n_jobs=n).fit(table) for n in (1, 4))
    assert first.partition_ == second.partition_
    assert first.confidence_ == second.confidence_


def test_the_edges_of_a_graph_are_never_read():
    G, table = clear_case()
    decoy = nx.path_graph(60)
    nx.set_edge_attributes(decoy, "not a number", "weight")
    nx.set_node_attributes(decoy, dict(enumerate(table.T)), "reading")
    assert nx_eep.blind_eep_extraction(decoy, 3, signal="reading", seed=0) == blocks(G)


def test_a_skewed_tail_of_variances_earns_no_class():
    G = nx_eep.teng_li_graph()
    tables = (
        nx_eep.low_pass_signals(G, 20_000, graph_filter="weak", noise=0.1, seed=s) for s in range(6)
    )
    assert {ask(search_covariance, table).count for table in tables} == {3}


def test_two_opposed_camps_are_not_taken_for_reversed_nodes():
    rng, camps = np.random.default_rng(0), np.arange(120) // 60
    loadings = np.c_[2 * camps - 1 + rng.normal(0, 0.5, 120), rng.normal(0, 0.9, 120)]
    table = rng.normal(size=(300, 2)) @ loadings.T + rng.normal(0, 0.5, (300, 120))
    found = nx_eep.blind_eep_extraction(table, 2, seed=0)
    assert nx_eep.matched_accuracy(dict(enumerate(camps)), found) > 0.85


@pytest.mark.parametrize(
    "case", [([10, 10], 4, 3, "weak", 0.05, 20_000, 2), ([15, 15], 3, 4, "strong", 0.001, 1000, 0)]
)
def test_an_eep_that_fits_beats_the_groups_of_a_divided_vote(case):
    table, truth = observe(*case)
    model = nx_eep.BlindEEP(random_state=0).fit(table)
    assert (model.verdict_, model.partition_) == ("eep", truth)


def test_plain_groups_beat_a_weak_eep_of_signs():
    rng, scales = np.random.default_rng(0), np.arange(25) % 5
    traits = rng.normal(size=(2000, 5)) + 0.4 * rng.normal(size=(2000, 1))
    loadings = rng.uniform(0.5, 1.1, 25) * np.where(rng.random(25) < 0.3, -1, 1)
    answers = traits[:, scales] * loadings + rng.normal(size=(2000, 25))
    answers += 0.3 * rng.normal(size=(2000, 1))  # some people agree with everything
    model = nx_eep.BlindEEP(random_state=0).fit(answers.round().clip(-3, 3))
    assert model.labels_.tolist() == scales.tolist()


def test_a_near_miss_of_the_model_is_a_better_guess_than_a_vote_on_nothing():
    G = nx.stochastic_block_model([30, 70], [[0.6, 0.15], [0.15, 0.03]], seed=1)
    signals = nx_eep.low_pass_signals(G, 8000, graph_filter="weak", noise=0.01, seed=0)
    with pytest.warns(nx_eep.EEPWarning, match="may be chance"):
        assert nx_eep.blind_eep_extraction(signals, 2, seed=0) == blocks(G)
