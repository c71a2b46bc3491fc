"""Each step against the definition of what it should do."""

import numpy as np
import pytest
from reference import class_table, recording_of, with_gaps
from scipy import stats
from scipy.fft import dct, idct
from scipy.signal import lfilter

from nx_eep.blind.table.preprocessing import autoregression, frequencies, nodes
from nx_eep.blind.table.preprocessing.plan import Plan, fit_steps
from nx_eep.blind.table.preprocessing.readings import (
    fit_angles,
    fit_codes,
    fit_logarithms,
    fit_repeats,
)
from nx_eep.blind.table.preprocessing.rows import fit_normal_scores, fit_outliers, fit_volatility
from nx_eep.blind.table.preprocessing.step import Sample
from nx_eep.blind.table.preprocessing.time import (
    fit_curves,
    fit_cycle,
    fit_jumps,
    rows_are_dependent,
)
from nx_eep.blind.table.statistics import has_ties


def sample(table):
    extremes = np.array([np.nanmin(table, axis=0), np.nanmax(table, axis=0)])
    return Sample([table.copy()], list(range(table.shape[1])), extremes, tied=has_ties(table))


def noise(m=2000, n=20, seed=0):
    return np.random.default_rng(seed).normal(size=(m, n))


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([1, 2, 3, 4, 5, 6, 99, 99], [99]),
        ([0, 1, 0, 1, -9, -9], [-9]),
        ([1.5, 2.5, 2, -999], [-999]),
        ([1.5, 2.5, 2, -999, -888, -888], [-999, -888]),
        ([1.5, 2.5, 2, 1.7, -9999, -999, 999], [-9999, -999, 999]),
        ([1.5, 2.5, 2, 73], []),  # one spike
        ([100, 101, 102, 0, 0, 0], []),  # a machine that is off
        ([100, 101, 102, 5, 5, 5], []),  # or on standby
        ([0, 0, 0, 1, 1, 0], []),
        ([-1, 0, 1, 1, 1, -1], []),
    ],
)
def test_gap_codes(values, codes):
    step = fit_codes(sample(np.array(values, dtype=float)[:, None]))
    assert sorted(step.columns if step else []) == codes


def test_a_code_stays_a_value_in_a_column_that_reaches_it():
    table = np.c_[np.r_[np.arange(200) % 5, 99], np.arange(201.0)]
    assert np.argwhere(np.isnan(fit_codes(sample(table)).apply(table))).tolist() == [[200, 0]]


def test_outliers_are_wild_in_both_their_column_and_their_row():
    table = noise()
    table[3, 4], table[9, 0] = 9, -30
    table[20] *= 4  # an event
    assert np.argwhere(fit_outliers(sample(table)).find(table)).tolist() == [[3, 4], [9, 0]]
    table[20] *= 10  # a bad row
    assert fit_outliers(sample(table)).find(table)[20].all()
    assert fit_outliers(sample((noise() > 2.5) * 1.0)) is None
    assert fit_outliers(sample(np.exp(2 * noise()))) is None


def test_logarithms_are_for_changes_that_grow_with_the_reading():
    walks = 0.05 * noise().cumsum(axis=0)
    table = np.exp(walks)
    table[0, 2] = 0
    logs = fit_logarithms(sample(table)).apply(table.copy())
    assert np.allclose(logs, np.where(np.arange(20) == 2, table, walks))
    assert fit_logarithms(sample(walks + 20)) is None


def test_normal_scores_undo_any_increasing_function_on_rows_not_yet_seen():
    table, later = with_gaps(noise(), 0.1), noise(seed=1)
    assert fit_normal_scores(sample(table), singly=True) is None
    step = fit_normal_scores(sample(np.exp(table)), singly=False)
    scores = step.apply(np.exp(table))
    assert np.nanstd(scores, axis=0) == pytest.approx(np.nanstd(np.exp(table), axis=0))
    assert np.std(step.apply(np.exp(later)) / np.nanstd(scores, axis=0) - later) < 0.06


def test_one_long_tail_among_gaussian_columns_is_ranked_alone():
    table = noise()
    table[:, 3] = np.exp(table[:, 3])
    assert list(fit_normal_scores(sample(table), singly=True).curves) == [3]


@pytest.mark.parametrize(
    ("turn", "start"), [(2 * np.pi, 0), (2 * np.pi, -0.5), (360, 0), (360, -0.5)]
)
def test_phases_are_unwrapped_across_gaps(turn, start):
    phases = with_gaps(turn * (0.03 + 0.01 * noise(500)).cumsum(axis=0), 0.1)
    wrapped = (phases - start * turn) % turn + start * turn
    error = fit_angles(sample(wrapped)).apply(wrapped) - phases
    assert np.nanstd(error, axis=0).max() < 1e-9
    assert fit_angles(sample((noise(500) * turn / 7).clip(-turn / 2, turn / 2))) is None


def test_values_that_were_filled_forward_become_gaps_and_rounded_ones_stay():
    table = noise(300)
    table[:, :3] = np.repeat(table[::3, :3], 3, axis=0)
    gaps = np.isnan(fit_repeats(sample(table)).apply(table))
    assert np.array_equal(gaps, np.outer(np.arange(300) % 3 > 0, np.arange(20) < 3))
    assert fit_repeats(sample(np.round(0.3 * noise().cumsum(axis=0)))) is None
    twice = np.repeat(noise(300), 2, axis=0)
    assert np.array_equal(fit_repeats(sample(twice)).apply(twice), noise(300))


def test_jumps_are_removed_and_a_drift_is_not_taken_for_them():
    steps = 5 * noise(1, seed=1) * (np.arange(2000)[:, None] > np.linspace(100, 1900, 20))
    table = noise() + steps
    assert np.std(fit_jumps(sample(table)).apply(table) - noise()) < 0.08
    assert fit_jumps(sample(noise() + np.linspace(0, 3, 2000)[:, None] * noise(1))) is None


def test_the_period_is_the_week_and_neither_the_day_nor_the_fortnight():
    hour = np.arange(2000)[:, None]
    table = noise() + (hour % 24 > 8) * (hour % 168 < 120) * (3 + noise(1, seed=1))
    assert fit_cycle(sample(table)).span == 168
    assert np.std(fit_cycle(sample(table)).apply(table) - noise()) < 0.31  # sqrt(168 / 2000)
    assert fit_cycle(sample(noise().cumsum(axis=0))) is None


@pytest.mark.parametrize(
    ("sizes", "kept"), [([10, 10], True), ([3] * 8, True), ([20], False), ([10, 10, 2], False)]
)
def test_curves_need_several_groups_of_at_least_three_nodes(sizes, kept):
    cycles = np.repeat(np.arange(1, len(sizes) + 1), sizes)
    table = np.sin(2 * np.pi * np.arange(400)[:, None] / 400 * cycles) + 0.3 * noise(
        400, sum(sizes)
    )
    assert (fit_curves(sample(table)) is not None) == kept


def test_fitted_steps_do_to_other_rows_what_they_did_to_the_sample():
    table = np.exp(0.02 * noise(4000).cumsum(axis=0))
    table[::97, 2] = -999
    first = sample(table[:3000])
    steps = fit_steps(first, Plan())
    assert list(steps.describe(first.nodes)) == ["gap codes", "logarithms", "dependent rows"]
    later = steps.apply(table[2000:].copy(), center=True)
    assert np.allclose(later[:900], steps.restore(first.runs[0], True)[2000:2900], equal_nan=True)


@pytest.mark.parametrize("period", [2, 4, 5.5, 300])
def test_a_cycle_of_any_period_is_a_dependence(period):
    wave = np.cos(2 * np.pi * np.arange(2000) / period)[:, None] * noise(1)
    assert rows_are_dependent([noise(seed=1) + 0.4 * wave])
    assert not rows_are_dependent([noise(seed=1) * np.exp(wave[:, :1])])


def test_the_innovations_of_an_autoregression_are_its_input():
    shocks = noise()
    series = lfilter([1], [1, -1.2, 0.5], shocks, axis=0)
    series[500:600, 0] = series[50, 1] = np.nan
    coefficients = autoregression.fit_coefficients([series])
    assert coefficients == pytest.approx([1.2, -0.5], abs=0.02)
    errors = autoregression.innovations(series, coefficients)
    assert np.nanstd(errors - shocks) < 0.05
    assert np.flatnonzero(np.isnan(errors[:, 0])).tolist() == [0, 1, *range(500, 602)]
    assert np.flatnonzero(np.isnan(errors[:, 1])).tolist() == [0, 1, 50]
    assert errors[51, 1] == pytest.approx(
        (shocks[51, 1] + 1.2 * shocks[50, 1]) / np.hypot(1, 1.2), abs=0.1
    )


def spreads(table):
    return fit_volatility(sample(table)).spreads(table)


def test_row_spreads_follow_the_volatility_and_not_the_strongest_mode():
    table = class_table(200, 1000, 2, noise=0.3)[0]
    sizes = np.exp(noise(1000, 1, seed=1))
    assert fit_volatility(sample(table)) is None
    assert fit_volatility(sample((noise() > 2.3) * 1.0)) is None
    assert np.std(np.log(spreads(table * sizes) / sizes[:, 0])) < 0.1


def test_bands_are_weighted_by_the_structure_in_them():
    signal, low = class_table(60, 3000, 6, noise=0)[0], np.arange(3000)[:, None] < 750
    assert frequencies.fit_bands(signal + noise(3000, 60, seed=1)) is None
    table = idct(low * dct(signal, axis=0), axis=0) + noise(3000, 60, seed=1)
    step = frequencies.fit_bands(table)
    amplitudes = step.amplitudes
    assert amplitudes[1100:].max() < 0.3 * amplitudes[:500].min()
    assert step.effective_share == pytest.approx(0.28, abs=0.05)


def test_dependent_rows_are_worth_what_bartlett_says():
    series = lfilter([1], [1, -0.8], noise(n=200), axis=0)
    assert frequencies.dependent_share(series) == pytest.approx(0.36 / 1.64, rel=0.1)


def correlations_of(table):
    return nodes.CorrelationOperator.of(recording_of(table).observations)


def estimated_gains(table):
    return nodes.estimate_gains(correlations_of(table))


def test_gains_are_told_from_loadings_and_from_noise_levels():
    table, uneven = class_table(90, 4000, 3)[0], np.exp(0.5 * noise(1, 90, seed=1)[0])
    extra = noise(4000, 90, seed=2) * 0.5 * np.exp(0.7 * noise(1, 90, seed=3))
    found = estimated_gains((table + extra) * uneven)
    assert stats.gmean(found) == pytest.approx(1)
    assert np.std(np.log(found / uneven)) < np.std(np.log((table + extra).std(axis=0))) / 2
    assert np.log(estimated_gains(table + 2 * noise(4000, 1, seed=2) * uneven)).std() < 0.1


def test_short_independent_tables_are_not_called_dependent():
    assert not any(rows_are_dependent([noise(100, 10, seed)]) for seed in range(50))
    assert not rows_are_dependent([(noise(5000) > 2.3) * 1.0])


def test_row_spreads_do_not_depend_on_the_units_of_the_nodes():
    table = noise() * np.exp(noise(n=1, seed=1))
    in_units = spreads(table * np.geomspace(1, 1e4, 20))
    assert in_units == pytest.approx(spreads(table))


def test_filtering_scales_each_frequency_by_its_amplitude():
    waves = idct(np.eye(200)[:, [3, 50]], axis=0)
    amplitudes = np.linspace(2, 0.1, 200)
    assert np.allclose(
        frequencies.Frequencies(amplitudes).apply(waves + 7), waves * amplitudes[[3, 50]]
    )


def test_changes_that_grow_only_slightly_with_the_level_get_no_logarithms():
    walks = noise(n=60).cumsum(axis=0)
    assert fit_logarithms(sample((walks - walks.min(axis=0) + 5) ** 1.2)) is None


def test_uncorrelated_nodes_have_only_chance_correlations():
    table = np.c_[class_table(57, 400, 3, noise=1.5)[0], noise(400, 3, seed=1)]
    assert np.flatnonzero(nodes.uncorrelated_nodes(correlations_of(table))).tolist() == [57, 58, 59]
