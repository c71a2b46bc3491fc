"""Wherever random data plainly holds classes, the default returns them."""

import networkx as nx
import numpy as np
import pytest
from drawn import factor_table, planted_graph, recorded_columns
from fuzzed import fit_anything
from reference import recording_of
from sklearn.metrics import adjusted_rand_score

import nx_eep
from nx_eep._runner import Runner
from nx_eep.blind.eep.background import FactoredBackground
from nx_eep.blind.eep.exact import _single_precision
from nx_eep.blind.eep.posterior import Posterior


def fit(table, count=None, seed=0):
    return nx_eep.BlindEEP(count, random_state=seed).fit(table)


@pytest.mark.parametrize("seed", range(8))
def test_plain_groups_come_back_whether_or_not_their_number_is_given(seed):
    table, truth = factor_table(np.random.default_rng(seed))
    for model in fit(table, truth.max() + 1), fit(table):
        assert adjusted_rand_score(truth, model.labels_) == 1
        assert model.n_clusters_ == max(model.evidence_, key=model.evidence_.get)


@pytest.mark.parametrize("seed", [*range(12), 50, 82, 126, 241, 433, 518, 661])
def test_a_small_planted_graph_gives_an_eep_and_says_so(seed):
    rng = np.random.default_rng(seed)
    G = planted_graph(rng)
    h = nx_eep.heat_filter(rng.uniform(1, 3) / max(degree for _, degree in G.degree))
    signals = nx_eep.low_pass_signals(G, 20_000, graph_filter=h, noise=0.01, seed=rng)
    model = fit(signals, len(set(nx.get_node_attributes(G, "block").values())))
    assert nx_eep.is_external_equitable_partition(G, model.partition_)
    assert model.verdict_ in ("eep", "clear")


@pytest.mark.parametrize("rows", [500, 5000])
def test_figure_one_comes_back_from_the_default_signals(rows):
    G = nx_eep.teng_li_graph()
    for seed in range(4):
        model = fit(nx_eep.low_pass_signals(G, rows, noise=0.01, seed=seed), 3)
        assert (model.partition_, model.verdict_) == (nx.get_node_attributes(G, "block"), "eep")


def gradient_table(rng):
    """Nodes on a line, each correlated with those near it: no count is plainly right."""
    places = rng.random(40)
    root = np.linalg.cholesky(np.exp(-8 * abs(places - places[:, None])) + 0.5 * np.eye(40))
    return rng.normal(size=(400, 40)) @ root.T


@pytest.mark.parametrize("seed", range(2))
def test_groups_depend_on_neither_seed_nor_order_and_are_a_level_of_the_hierarchy(seed):
    rng = np.random.default_rng(seed)
    table, order = gradient_table(rng), rng.permutation(40)
    model = fit(table)
    assert model.verdict_ == "approximate"
    assert adjusted_rand_score(model.labels_[order], fit(table[:, order], seed=1).labels_) == 1
    assert model.partition_ in nx_eep.blind_eep_hierarchy(table, seed=0)


@pytest.mark.filterwarnings("ignore::nx_eep.EEPWarning")
@pytest.mark.parametrize("seed", range(8))
def test_on_independent_rows_preprocessing_is_never_clearly_worse_than_none(seed):
    rng = np.random.default_rng(seed)
    table, truth = factor_table(rng)
    table = recorded_columns(table, rng)
    with_it, without = (
        nx_eep.BlindEEP(truth.max() + 1, preprocess=choice, random_state=0).fit(table).labels_
        for choice in (True, False)
    )
    assert adjusted_rand_score(truth, with_it) > adjusted_rand_score(truth, without) - 0.1


@pytest.mark.parametrize("seed", range(40))
def test_no_graph_filter_noise_or_pattern_of_gaps_raises_a_foreign_error(seed):
    fit_anything(seed)


def test_hubs_do_not_exhaust_single_precision():
    G = nx.barabasi_albert_graph(230, 2, seed=0)
    G.add_edges_from((hub, v) for hub in range(8) for v in range(10 + hub, 230, 2))
    table = nx_eep.low_pass_signals(G, 3000, noise=0.01, seed=0)
    covariance = _single_precision(recording_of(table))
    background = FactoredBackground(covariance, 2, np.random.default_rng(0), Runner())
    assert Posterior(background, 2).terms[1][1].matrix.diagonal.min() > 0


def test_a_negative_eigenvalue_from_gaps_is_no_factor():
    fit_anything(10349)
