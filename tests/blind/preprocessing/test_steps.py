"""Each step against the definition of what it should do."""

import numpy as np
import pytest
from reference import class_table, with_gaps
from scipy import stats
from scipy.fft import dct, idct
from scipy.signal import lfilter

from nx_eep.blind.preprocessing import frequencies, nodes, readings, serial, volatility


def noise(m=2000, n=20, seed=0):
    return np.random.default_rng(seed).normal(size=(m, n))


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([1, 2, 3, 4, 5, 6, 99, 99], [99]),
        ([0, 1, 0, 1, -9, -9], [-9]),
        ([1.5, 2.5, 2, -999], [-999]),
        ([1.5, 2.5, 2, -999, -888, -888], [-999, -888]),
        ([1.5, 2.5, 2, 73], []),  # one spike
        ([0, 0, 0, 1, 1, 0], []),
        ([-1, 0, 1, 1, 1, -1], []),
    ],
)
def test_gap_codes(values, codes):
    assert readings.gap_codes(np.array(values, dtype=float)[:, None]) == codes


def test_outliers_are_wild_in_both_their_column_and_their_row():
    table = noise()
    table[3, 4], table[9, 0] = 9, -30
    table[20] *= 30
    assert np.argwhere(readings.outliers(table)).tolist() == [[3, 4], [9, 0]]
    assert not readings.outliers((noise() > 2) * 1.0).any()
    assert readings.outliers(np.exp(2 * noise())).sum() == 0


def test_logarithms_are_for_changes_that_grow_with_the_level():
    walks = 0.05 * noise().cumsum(axis=0)
    table = np.exp(walks)
    table[0, 2] = 0
    assert np.flatnonzero(~readings.multiplicative_columns(table)).tolist() == [2]
    assert not readings.multiplicative_columns(walks + 20).any()


def test_normal_scores_undo_any_increasing_function():
    table = with_gaps(noise(), 0.1)
    assert readings.has_long_tails(np.exp(table))
    assert not readings.has_long_tails(table)
    scores = readings.normal_scores(np.exp(table))
    assert np.nanstd(scores, axis=0) == pytest.approx(np.nanstd(np.exp(table), axis=0))
    assert np.nanstd(scores / np.nanstd(scores, axis=0) - table) < 0.05


@pytest.mark.parametrize("period", [2, 4, 5.5, 300])
def test_a_cycle_of_any_period_is_a_dependence(period):
    wave = np.cos(2 * np.pi * np.arange(2000) / period)[:, None] * noise(1)
    assert serial.rows_are_dependent(noise(seed=1) + 0.4 * wave)
    assert not serial.rows_are_dependent(noise(seed=1) * np.exp(wave[:, :1]))


def test_the_innovations_of_an_autoregression_are_its_input():
    shocks = noise()
    series = lfilter([1], [1, -1.2, 0.5], shocks, axis=0)
    series[500:600, 0] = series[50, 1] = np.nan
    coefficients = serial.fit_autoregression(series)
    assert coefficients == pytest.approx([1.2, -0.5], abs=0.02)
    errors = serial.innovations(series, coefficients)
    assert np.nanstd(errors - shocks) < 0.05
    assert np.flatnonzero(np.isnan(errors[:, 0])).tolist() == [0, 1, *range(500, 602)]
    assert np.flatnonzero(np.isnan(errors[:, 1])).tolist() == [0, 1, 50]
    assert errors[51, 1] == pytest.approx(shocks[51, 1] + 1.2 * shocks[50, 1], abs=0.15)


def test_row_spreads_follow_the_volatility_and_not_the_strongest_mode():
    table = class_table(200, 1000, 2, noise=0.3)[0]
    sizes = np.exp(noise(1000, 1, seed=1))
    assert volatility.row_spreads(table) is None
    assert np.std(np.log(volatility.row_spreads(table * sizes) / sizes[:, 0])) < 0.1


def test_bands_are_weighted_by_the_structure_in_them():
    signal, low = class_table(60, 3000, 6, noise=0)[0], np.arange(3000)[:, None] < 750
    assert frequencies.band_weights(signal + noise(3000, 60, seed=1)) is None
    table = idct(low * dct(signal, axis=0), axis=0) + noise(3000, 60, seed=1)
    amplitudes, share = frequencies.band_weights(table)
    assert amplitudes[1100:].max() < 0.3 * amplitudes[:500].min()
    assert share == pytest.approx(0.28, abs=0.05)


def test_only_a_line_in_the_spectrum_is_damped():
    assert frequencies.leftover_cycles(noise()) is None
    line = idct(np.eye(2000)[70], norm="ortho")[:, None] * 5 * noise(1, seed=1)
    assert np.flatnonzero(frequencies.leftover_cycles(noise() + line) < 1).tolist() == [70]


def test_dependent_rows_are_worth_what_bartlett_says():
    series = lfilter([1], [1, -0.8], noise(n=200), axis=0)
    assert frequencies.independent_share(series) == pytest.approx(0.36 / 1.64, rel=0.1)


def estimated_gains(table):
    correlation, counts = np.corrcoef(table.T), np.full(table.shape[1], len(table))
    return nodes.gains(lambda vectors: vectors @ correlation, table.std(axis=0), counts, 60)


def test_gains_are_told_from_loadings_and_from_noise_levels():
    table, uneven = class_table(90, 4000, 3)[0], np.exp(0.5 * noise(1, 90, seed=1)[0])
    extra = noise(4000, 90, seed=2) * 0.5 * np.exp(0.7 * noise(1, 90, seed=3))
    found = estimated_gains((table + extra) * uneven)
    assert stats.gmean(found) == pytest.approx(1)
    assert np.std(np.log(found / uneven)) < np.std(np.log((table + extra).std(axis=0))) / 2
    assert np.log(estimated_gains(table + 2 * noise(4000, 1, seed=2) * uneven)).std() < 0.1


def test_short_independent_tables_are_not_called_dependent():
    assert not any(serial.rows_are_dependent(noise(100, 10, seed)) for seed in range(50))


def test_row_spreads_do_not_depend_on_the_units_of_the_nodes():
    table = noise() * np.exp(noise(n=1, seed=1))
    in_units = volatility.row_spreads(table * np.geomspace(1, 1e4, 20))
    assert in_units == pytest.approx(volatility.row_spreads(table))


def test_filtering_scales_each_frequency_by_its_amplitude():
    waves = idct(np.eye(200)[:, [3, 50]], axis=0)
    amplitudes = np.linspace(2, 0.1, 200)
    assert np.allclose(frequencies.filtered(waves + 7, amplitudes), waves * amplitudes[[3, 50]])


def test_a_cycle_that_all_nodes_share_alike_is_no_line():
    line = idct(np.eye(2000)[70], norm="ortho")[:, None] * 10
    assert frequencies.leftover_cycles(noise() + line) is None


def test_changes_that_grow_only_slightly_with_the_level_get_no_logarithms():
    walks = noise(n=60).cumsum(axis=0)
    assert not readings.multiplicative_columns((walks - walks.min(axis=0) + 5) ** 1.2).any()


def test_strays_are_the_nodes_with_only_chance_correlations():
    table = np.c_[class_table(57, 400, 3, noise=1.5)[0], noise(400, 3, seed=1)]
    R = np.corrcoef(table.T)
    squares, readings = np.sum(R**2, axis=1) - 1, np.full(60, 400)
    strays = nodes.stray_nodes(squares, lambda rows: rows @ R, table.std(axis=0), readings)
    assert np.flatnonzero(strays).tolist() == [57, 58, 59]
