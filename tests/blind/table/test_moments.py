import numpy as np
import pytest
from reference import class_table, with_gaps
from scipy import stats

import nx_eep
from nx_eep._inputs.signals import read_signals
from nx_eep._runner import Runner
from nx_eep._search import budget
from nx_eep.blind.table.moments import tiles
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.eigenpairs import ritz_pairs
from nx_eep.blind.table.moments.estimates import (
    estimate_covariance,
    full_covariance,
    half_covariances,
    single_precision_covariance,
)
from nx_eep.blind.table.moments.gaps import _mean_uncertainty, _uncertainty_by_pattern, predict_gaps
from nx_eep.blind.table.moments.wishart import fit_prior, wishart_draws
from nx_eep.blind.table.preprocessing.plan import Plan
from nx_eep.blind.table.recording import record_table
from nx_eep.blind.table.statistics import noise_edge


def observations_of(table):
    return record_table(read_signals(table), True, None, Runner()).observations


def best_estimate(table):
    """In the table's own units."""
    observations = observations_of(table)
    covariance = full_covariance(observations)
    return Covariance.of(covariance.matrix() * observations.unit**2, covariance.samples)


@pytest.mark.parametrize("form", ["matrix", "factor", "product"])
def test_a_covariance_is_the_same_however_it_is_stored(form):
    factor = class_table(12, 8, 3)[0]
    matrix = factor.T @ factor
    stored = {"matrix": matrix, "factor": factor, "product": lambda rows: rows @ matrix}[form]
    covariance = Covariance(stored, matrix.diagonal(), 8)
    centring = np.eye(12) - 1 / 12
    assert np.allclose(covariance.matrix(), matrix)
    assert np.allclose(covariance.times(factor[:2]), factor[:2] @ matrix)
    assert np.allclose(covariance.contrasts.matrix(), centring @ matrix @ centring)
    assert np.allclose(covariance.factors.matrix(), covariance.correlation())
    assert len(covariance.factors.values) == 8


@pytest.mark.parametrize("threads", [1, 3])
def test_tiled_algebra_equals_numpys(threads, monkeypatch):
    monkeypatch.setattr(tiles, "_STRIP", 7)
    table, runner, matrix = class_table(40, 60, 3)[0], Runner(threads), np.zeros((40, 40))
    tiles.add_products(matrix, table, table, runner)
    tiles.mirror(matrix)
    assert np.allclose(matrix, table.T @ table)
    assert np.allclose(tiles.product(table[:2], matrix, runner), table[:2] @ matrix)
    assert tiles.invert(matrix, runner) == pytest.approx(np.linalg.slogdet(table.T @ table)[1])
    assert np.allclose(matrix, np.linalg.inv(table.T @ table))


def test_lanczos_finds_both_ends_and_the_trace_of_a_function():
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(np.c_[np.ones(400), rng.normal(size=(400, 399))])[0][:, 1:]
    values = np.r_[0.1, np.linspace(1, 3, 397), 4]
    matrix = basis * values @ basis.T
    pairs, weights = ritz_pairs(lambda rows: rows @ matrix, 400, 4, 15, rng)
    found = pairs.values
    assert found[[0, -1]] == pytest.approx([0.1, 4])
    assert abs(pairs.vectors[:, -1] @ basis[:, -1]) == pytest.approx(1)
    assert weights @ np.log(found) == pytest.approx(np.log(values).sum(), rel=0.05)


def test_the_prior_that_made_the_data_is_found():
    rng = np.random.default_rng(0)
    covariance = stats.invwishart(200, 50 * np.eye(80)).rvs(random_state=rng)
    scatter = 500 * wishart_draws(covariance, 500, 1, rng)[0]
    prior = fit_prior(np.linalg.eigvalsh(scatter), 80, 500)
    assert prior[:2] == pytest.approx((200, 50), rel=0.1)


@pytest.mark.parametrize("samples", [2, 30])
def test_wishart_draws_have_the_right_moments(samples):
    covariance = np.array([[2, 1, 0], [1, 2, 0], [0, 0, 1.0]])
    draws = wishart_draws(covariance, samples, 20_000, np.random.default_rng(0))
    assert np.allclose(draws.mean(axis=0), covariance, atol=0.05)
    assert draws[:, 0, 1].var() == pytest.approx(5 / samples, rel=0.1)


def test_the_noise_edge_is_just_beyond_the_top_eigenvalue_of_noise():
    tables = np.random.default_rng(0).normal(size=(40, 50, 200))
    top = max(np.linalg.eigvalsh(np.corrcoef(table))[-1] for table in tables)
    assert top < noise_edge(50, 199) < 1.15 * top


def test_gaps_move_to_their_conditional_means():
    table = class_table(8, 50, 2)[0]
    covariance, gaps = np.cov(table.T), np.zeros((50, 8), dtype=bool)
    gaps[0, :3] = True
    expected = covariance[:3, 3:] @ np.linalg.solve(covariance[3:, 3:], table[0, 3:])
    predict_gaps(table, gaps, np.linalg.inv(covariance))
    assert table[0, :3] == pytest.approx(expected)


def off_diagonal_error(estimate, table):
    error = estimate.matrix() - np.cov(table.T, bias=True)
    return np.sqrt(np.mean(error[~np.eye(len(error), dtype=bool)] ** 2))


def late(table):
    return np.where(
        (np.arange(len(table)) < len(table) / 2)[:, None] & (np.arange(40) < 20), np.nan, table
    )


@pytest.mark.parametrize(
    ("spoil", "rows"),
    [
        (lambda t: with_gaps(t, 0.3), 400),
        (lambda t: with_gaps(t, 0.3), 70),
        (late, 400),
        (lambda t: with_gaps(late(t), 0.1), 400),
    ],
    ids=["scattered", "scattered, few rows", "shared", "both"],
)
def test_predictions_bring_the_scatter_near_that_of_the_complete_table(spoil, rows, monkeypatch):
    table = class_table(40, rows, 4, noise=0.4)[0]
    estimate = best_estimate(spoil(table))
    monkeypatch.setattr(budget, "_COPY_ENTRIES", 0)
    plain = best_estimate(spoil(table))
    assert off_diagonal_error(estimate, table) < 0.6 * off_diagonal_error(plain, table)
    assert off_diagonal_error(plain, table) < 2 / np.sqrt(rows)
    assert estimate.samples < rows
    if rows > 100:  # the predictions' uncertainty makes up for the variance that they lack
        assert estimate.variances.mean() == pytest.approx(table.var(axis=0).mean(), rel=0.025)


@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize("held", [False, True])
def test_single_precision_is_the_same_matrix(gaps, held, monkeypatch):
    monkeypatch.setattr(budget, "_COPY_ENTRIES", 0)
    monkeypatch.setattr(budget, "_SMALL_NODES", 0)
    table = with_gaps(class_table(30, 700, 3)[0] + 5, gaps)
    chosen = np.arange(2, 30)
    observations = observations_of(table).rescaled(chosen, chosen / 10)
    quick = estimate_covariance(observations, hold=held)
    single = single_precision_covariance(observations, quick).matrix()
    double = full_covariance(observations).matrix()
    assert single.dtype == np.float32
    assert np.allclose(single, double, atol=1e-5 * double.max())
    expected = np.nanvar(table[:, 2:], axis=0) * (chosen / 10) ** 2
    assert np.allclose(quick.matrix().diagonal() * observations.unit**2, expected)


def test_halves_are_the_earlier_and_the_later_rows():
    table = class_table(6, 41, 2)[0]
    observations = observations_of(table)
    halves = half_covariances(observations, full_covariance(observations), np.random.default_rng(0))
    for half, rows in zip(halves, (table[:20], table[20:]), strict=True):
        assert np.allclose(half.correlation(), np.corrcoef(rows.T))
        assert half.samples == len(rows) - 1


@pytest.mark.parametrize("spoil", [lambda t: t, lambda t: with_gaps(t, 0.2), late])
def test_products_equal_those_with_the_matrix(spoil, monkeypatch):
    monkeypatch.setattr(budget, "_SMALL_NODES", 0)
    observations = observations_of(spoil(class_table(40, 400, 4)[0]))
    streamed = estimate_covariance(observations)
    assert streamed.is_held == (spoil is late)
    assert np.allclose(streamed.matrix(), estimate_covariance(observations, hold=True).matrix())


def test_a_pair_that_shares_two_rows_stays_near_zero():
    table = class_table(12, 400, 1)[0]
    table[201:, 0] = table[:199, 1] = np.nan
    table[199:201, :2] = table.std(where=~np.isnan(table)) * 1.5
    matrix = estimate_covariance(observations_of(table)).matrix()
    assert 0 < matrix[0, 1] < 0.2 * matrix[2, 3]


def conditional_covariances(precision, gaps):
    total = np.zeros_like(precision)
    for row in gaps:
        total[np.ix_(row, row)] += np.linalg.inv(precision[np.ix_(row, row)])
    return total


def test_the_uncertainty_of_gaps_against_an_inverse_for_every_row():
    precision = np.linalg.inv(np.cov(class_table(30, 200, 3)[0].T) * 5)
    gaps = np.random.default_rng(0).random((500, 30)) < np.linspace(0.1, 0.5, 30)
    expected = conditional_covariances(precision, gaps).diagonal()
    averaged = _mean_uncertainty(precision, gaps.mean(axis=0), None)[0]
    assert 500 * averaged.diagonal() == pytest.approx(expected, rel=0.05)
    sampled = _uncertainty_by_pattern(precision, gaps[:6], np.full(6, 500 / 6), gaps.sum(axis=0))
    assert not gaps[:6].any(axis=0).all()
    assert sampled.diagonal() == pytest.approx(expected, rel=0.2)


def test_the_noise_that_gaps_add_is_the_same_at_every_node():
    table = class_table(40, 70, 4, noise=0.4)[0]
    gaps = np.random.default_rng(0).random(table.shape) < np.tile([0.2, 0.45], 20)
    recorded = np.where(gaps, np.nan, table)
    added = best_estimate(recorded).variances - table.var(axis=0)
    assert observations_of(recorded).shared_rows is None
    assert abs(added[1::2].mean() - added[::2].mean()) < 0.4 * added.mean()


def test_a_thin_table_with_gaps_keeps_the_size_of_its_covariances(monkeypatch):
    monkeypatch.setattr(budget, "can_decompose", lambda order: order < 100)
    table, pairs = class_table(100, 80, 1)[0], ~np.eye(100, dtype=bool)
    matrix = best_estimate(with_gaps(table, 0.3)).matrix()
    assert matrix[pairs].mean() == pytest.approx(np.cov(table.T)[pairs].mean(), rel=0.1)


def test_the_quadrature_weights_count_every_contrast():
    values = np.linspace(1, 2, 50)
    weights = ritz_pairs(lambda rows: rows * values, 50, 4, 5, np.random.default_rng(0))[1]
    assert weights.sum() == pytest.approx(49)


def test_predictions_do_not_depend_on_the_nodes_units():
    table, units = class_table(30, 200, 3)[0], np.logspace(-3, 3, 30)
    gaps, precision = np.isnan(with_gaps(table, 0.4)), np.linalg.inv(np.cov(table.T))
    plain, scaled = np.where(gaps, 0, table), np.where(gaps, 0, table * units)
    predict_gaps(plain, gaps, precision)
    predict_gaps(scaled, gaps, precision / np.outer(units, units))
    assert scaled / units == pytest.approx(plain)


def test_rows_that_are_worth_less_give_fewer_degrees_of_freedom():
    table = np.random.default_rng(0).normal(size=(50, 8))
    with pytest.warns(nx_eep.EEPWarning, match="only 50 of the 200 rows"):
        recording = record_table(read_signals(np.tile(table, (4, 1))), True, Plan(), Runner())
    assert recording.covariance.samples == recording.full_covariance.samples == 49
