import numpy as np
import pytest
import recorded
from reference import as_table, blocks, clear_case, with_gaps
from scipy import stats
from scipy.linalg import subspace_angles

import nx_eep
from nx_eep.blind.inference import resampling
from nx_eep.blind.inference.partition_tests import wilks_loss, wilks_test

REGIMES = {
    "more rows": (150, 0),
    "just more rows": (66, 0),
    "fewer rows": (40, 0),
    "gaps": (80, 0.2),
}


@pytest.mark.parametrize("regime", REGIMES)
def test_true_partitions_are_rejected_at_the_nominal_rate(regime, monkeypatch):
    monkeypatch.setattr(resampling, "_RESAMPLES", 199)
    (m, gaps), G = REGIMES[regime], clear_case()[0]
    table = with_gaps(as_table(nx_eep.low_pass_signals(G, 200 * m, noise=0.02, seed=0)), gaps)
    truth = blocks(G)
    pvalues = [
        nx_eep.eep_goodness_of_fit(rows, truth, seed=i).pvalue
        for i, rows in enumerate(np.split(table, 200))
    ]
    assert 0.02 <= np.mean(np.less_equal(pvalues, 0.05)) <= 0.08


@pytest.mark.parametrize("regime", REGIMES)
def test_one_wrong_node_is_rejected(regime):
    (m, gaps), (G, table) = REGIMES[regime], clear_case()
    result = nx_eep.eep_goodness_of_fit(with_gaps(table[:m], gaps), blocks(G) | {0: 1}, seed=0)
    assert result.pvalue < 0.01
    assert result.statistic > 2


def test_with_two_classes_it_is_the_regression_f_test():
    table = np.random.default_rng(0).standard_normal((40, 4))
    contrast = table @ [1, 1, -1, -1]
    design = np.column_stack([np.ones(40), table @ [1, -1, 0, 0], table @ [0, 0, 1, -1]])
    left = np.linalg.lstsq(design, contrast, rcond=None)[1][0]
    f = (40 * contrast.var() - left) / 2 / (left / 37)
    result = nx_eep.eep_goodness_of_fit(table, [{0, 1}, {2, 3}])
    assert result.statistic == pytest.approx(f)
    by_node = min(stats.pearsonr(contrast, deviation).pvalue for deviation in design.T[1:])
    assert result.pvalue == pytest.approx(1 - (1 - min(stats.f.sf(f, 2, 37), 2 * by_node)) ** 2)


def test_trivial_partitions_and_exact_copies_fit():
    table = clear_case()[1]
    assert nx_eep.eep_goodness_of_fit(table, [range(60)]) == (0, 1)
    assert nx_eep.eep_goodness_of_fit(table[:, [0, 0, 30, 30]], [{0, 1}, {2, 3}]) == (0, 1)


SPARSE = nx_eep.planted_eep_graph([15] * 3, 1, internal_degree=6, seed=0)
RECORDED = {
    name: lambda seed, name=name: recorded.record(getattr(recorded, name), SPARSE, 600, seed)
    for name in ("smoothing", "seasons_and_drift", "bursts", "gains", "outages")
} | {"consensus": lambda seed: recorded.trajectory(SPARSE, 1500, seed)}


@pytest.mark.parametrize("name", RECORDED)
def test_recorded_signals_keep_the_level_and_the_power(name):
    truth = blocks(SPARSE)
    pvalues = [
        nx_eep.eep_goodness_of_fit(RECORDED[name](s), truth, seed=0).pvalue for s in range(20)
    ]
    assert np.sum(np.less(pvalues, 0.05)) <= 3
    wrong = truth | {0: 1, 1: 2, 20: 0, 40: 1}
    assert nx_eep.eep_goodness_of_fit(RECORDED[name](0), wrong, seed=0).pvalue < 0.01
    if name != "outages":
        as_is = {"preprocess": False, "dynamics": False}
        assert nx_eep.eep_goodness_of_fit(RECORDED[name](0), truth, **as_is).pvalue < 0.01


def test_with_no_complete_row_shared_gaps_get_a_warning():
    G, table = clear_case()
    table = np.where(np.arange(120)[:, None] // 40 == np.arange(60) % 3, np.nan, table)
    with pytest.warns(nx_eep.EEPWarning, match="only 0 rows are complete"):
        nx_eep.eep_goodness_of_fit(table, blocks(G), seed=0)


def test_with_three_classes_it_is_the_exact_f_test_of_the_root_of_wilks_lambda():
    table = np.random.default_rng(0).standard_normal((40, 9))
    cosines = np.cos(subspace_angles(table[:, :2], table[:, 2:]))
    f = (np.prod(1 - cosines**2) ** -0.5 - 1) * (40 - 7 - 1) / 7
    loss = wilks_loss(table.T @ table, np.linalg.inv(table.T @ table), np.eye(9, 2))
    assert wilks_test(loss, 2, 7, 40)[:2] == pytest.approx((f, stats.f.sf(f, 14, 64)))


def test_one_node_that_follows_a_contrast_is_found_by_its_own_regression():
    table = np.random.default_rng(0).standard_normal((400, 60)) * 50
    table[:, 0] += 0.04 * table @ np.repeat([1, -1], 30)
    contrast, deviation = table @ np.repeat([1, -1], 30), table[:, 0] - table[:, :30].mean(axis=1)
    result = nx_eep.eep_goodness_of_fit(table, [range(30), range(30, 60)], preprocess=False)
    assert result.pvalue == pytest.approx(
        2 * 58 * stats.pearsonr(contrast, deviation).pvalue, rel=0.01
    )


def test_gaps_do_not_reject_a_true_partition_whose_nodes_differ_in_variance(monkeypatch):
    """The observed mean of a class then covaries with each deviation, unless that is corrected."""
    monkeypatch.setattr(resampling, "_RESAMPLES", 199)
    rng, labels = np.random.default_rng(0), np.arange(12) % 2
    own = rng.normal(size=(6000, 12)) * np.where(np.arange(12) < 4, 4, 1)
    own -= own.reshape(-1, 6, 2).mean(axis=1)[:, labels]
    table = with_gaps(own + 0.3 * rng.normal(size=(6000, 2))[:, labels], 0.25)
    partition = dict(enumerate(labels))
    assert nx_eep.eep_goodness_of_fit(table, partition, preprocess=False, seed=0).pvalue > 0.02


def test_what_a_filter_leaves_of_a_trend_does_not_reject_the_truth():
    G = nx_eep.planted_eep_graph([50] * 3, 2, internal_degree=12, seed=0)
    tables = (recorded.record(recorded.seasons_and_drift, G, 2000, seed) for seed in range(6))
    assert min(nx_eep.eep_goodness_of_fit(each, blocks(G)).pvalue for each in tables) > 0.01
