"""Dependent rows become innovations: what one autoregression, shared by all nodes, cannot predict.

The same filter acts on every node, so an EEP stays intact. It takes differences of running
totals, undoes smoothing, and puts a notch at a drift or a cycle.
"""

from dataclasses import dataclass, replace

import numpy as np

from nx_eep._floats import NEGLIGIBLE
from nx_eep._search.rounding import unit_rows
from nx_eep._typing import Array, Node
from nx_eep.blind.table.preprocessing.rows import Outliers, measure_outliers
from nx_eep.blind.table.preprocessing.step import Sample, Step
from nx_eep.blind.table.statistics import (
    evenly_spaced,
    mean,
    robust_spread,
    standard_scores,
    streaks,
    zero_filled,
)

_MOST_LAGS = 64  # a notch costs about 2 / lags of the band
_ROWS_PER_LAG = 25  # each lag costs a row, so at most 4% of them
_WINDOWS_PER_LAG = 30  # complete stretches of readings needed to fit each coefficient
_MOST_WINDOWS = 20_000  # they give each coefficient to within a percent


@dataclass
class Autoregression(Step):
    name = "dependent rows"
    changes_scale = True
    coefficients: Array  # for the lags 1, 2, ...
    outliers: Outliers  # among the innovations

    def __post_init__(self) -> None:
        self.span = len(self.coefficients)
        self.mean_share = float(1 - self.coefficients.sum())

    def apply(self, rows: Array) -> Array:
        errors = innovations(rows, self.coefficients)
        # A trend hides spikes, which echo through the filter. So it runs again without them.
        wild = self.outliers.find(errors)
        spiky = np.flatnonzero(wild.any(axis=0))
        if len(spiky):
            without_spikes = np.where(wild[:, spiky], np.nan, rows[:, spiky])
            errors[:, spiky] = innovations(without_spikes, self.coefficients)
            errors = self.outliers.apply(errors)  # what is still wild is a jump
        _align_with_slow_nodes(errors, np.isnan(rows), self.coefficients)
        return errors[self.span :]

    def describe(self, nodes: list[Node]) -> str:
        return f"kept what an autoregression of order {self.span} cannot predict"


def is_free_of_noise(sample: Sample) -> bool:
    """Return whether the rows span few directions, as one transient does. Noise fills them all."""
    rows = standard_scores(np.concatenate(sample.pooled()))
    powers = np.linalg.eigvalsh(rows.T @ rows)[-min(rows.shape) :]
    return bool(np.median(powers) < NEGLIGIBLE * powers[-1])


def fit_autoregression(sample: Sample) -> Autoregression | None:
    """Fit the filter, which may have no lag at all. None if the sample does not determine it."""
    runs = sample.pooled()
    coefficients = fit_coefficients(runs)
    if coefficients is None:
        return None

    errors = [innovations(run, coefficients) for run in runs]
    outliers = measure_outliers(np.concatenate(errors), sample.tied[sample.some_columns()])
    wild = [outliers.find(each) for each in errors]
    if any(each.any() for each in wild):
        without_spikes = [np.where(each, np.nan, run) for each, run in zip(wild, runs, strict=True)]
        refitted = fit_coefficients(without_spikes)
        if refitted is not None:
            coefficients = refitted

    filtered = replace(sample, runs=[innovations(run, coefficients) for run in sample.runs])
    return Autoregression(coefficients, measure_outliers(filtered.spaced_rows(), sample.tied))


def fit_coefficients(runs: list[Array]) -> Array | None:
    """Fit the coefficients by least squares on stretches without a gap, pooled over the columns.

    Returns None if those stretches are too few, or have no noise.
    """
    separator = np.full((1, runs[0].shape[1]), np.nan)
    series = np.concatenate([part for run in runs for part in (run, separator)])
    series = (series - mean(series)) / robust_spread(np.diff(series, axis=0))
    rows = len(series) - len(runs)
    streak = streaks(~np.isnan(series))
    most = _most_lags(streak, rows, len(runs))
    if most == 0:
        return None

    ends, columns = np.nonzero(streak > most)
    taken = evenly_spaced(len(ends), _MOST_WINDOWS)
    lags = np.r_[1 : most + 1, 0]  # the past, and then the present
    windows = series[ends[taken, None] - lags, columns[taken, None]]
    # The last column of R holds what each further lag explains, and then what is left.
    R = np.asarray(np.linalg.qr(windows, mode="r"))
    residuals = np.cumsum(R[::-1, -1] ** 2)[::-1]  # with 0, 1, ... lags
    if residuals[-1] <= NEGLIGIBLE * residuals[0]:
        return None
    # Akaike's criterion for a single series, since the nodes may all tell the same story.
    order = int(np.argmin(np.log(residuals) + 2 * np.arange(most + 1) / rows))
    return np.linalg.lstsq(R[:order, :order], R[:order, -1], rcond=None)[0]


def _most_lags(streak: Array, rows: int, runs: int) -> int:
    """Return the highest order that can be fitted, given each reading's `streak` without a gap."""
    windows = streak.size - np.bincount(streak.ravel()).cumsum()  # of 1, 2, ... readings
    quarter_of_a_run = rows // runs // 4
    most = min(_MOST_LAGS, rows // _ROWS_PER_LAG, quarter_of_a_run, len(windows) - 1)
    orders = np.arange(1, most + 1)
    return int(np.sum(windows[orders] >= _WINDOWS_PER_LAG * orders))


def innovations(values: Array, coefficients: Array) -> Array:
    """Return the prediction errors of centred rows, with gaps where a reading or its past is."""
    errors = _filtered(zero_filled(values), coefficients)
    with_gaps = np.flatnonzero(np.isnan(values).any(axis=0))
    if len(with_gaps):
        errors[:, with_gaps] = _innovations_across_gaps(values[:, with_gaps], coefficients)
    errors[: len(coefficients)] = np.nan
    return errors


def _filtered(series: Array, coefficients: Array) -> Array:
    """Return the prediction errors of complete rows. SciPy's `lfilter` takes twice as long."""
    from scipy.signal import oaconvolve

    direct_lags = 6  # up to here, subtracting each lag beats a Fourier transform

    if len(coefficients) > direct_lags:
        return oaconvolve(series, np.r_[1, -coefficients][:, None], axes=0)[: len(series)]
    errors = series.copy()
    for lag, coefficient in enumerate(coefficients, start=1):
        errors[lag:] -= coefficient * series[:-lag]
    return errors


def _innovations_across_gaps(values: Array, coefficients: Array) -> Array:
    """Let predictions stand in for the gaps, and scale down the larger error after each gap."""
    order = len(coefficients)
    gaps = np.isnan(values)
    series = zero_filled(values)
    low = series.min(axis=0)
    high = series.max(axis=0)
    for row in np.flatnonzero(gaps[order:].any(axis=1)) + order:
        nodes = np.flatnonzero(gaps[row])
        predicted = coefficients[::-1] @ series[row - order : row, nodes]
        series[row, nodes] = predicted.clip(low[nodes], high[nodes])

    errors = _filtered(series, coefficients)
    gap_lengths = streaks(gaps)
    with np.errstate(over="ignore", invalid="ignore"):
        response = _impulse_response(coefficients, gap_lengths.max() + 1)
        errors[1:] /= np.sqrt(np.cumsum(response**2))[gap_lengths[:-1]]

    # A node's first readings have no past, and nor do those after a gap as long as the filter.
    started = np.logical_or.accumulate(~gaps, axis=0)
    since_the_start = ~gaps & (streaks(started) > order)
    since_a_long_gap = ~gaps & (streaks(started & (gap_lengths < order)) > order)
    # But if that is most of its readings, the node is just read less often than the rest.
    slow = 2 * since_a_long_gap.sum(axis=0) < np.sum(~gaps, axis=0)
    has_a_past = np.where(slow, since_the_start, since_a_long_gap)
    return np.where(has_a_past, errors, np.nan)


def _align_with_slow_nodes(errors: Array, gaps: Array, coefficients: Array) -> None:
    """Where some nodes are read less often, give the others' `errors` the same span, in place.

    A quarterly innovation is a weighted sum of three monthly ones. A Householder reflection of the
    three rows puts that sum of each monthly node into the row of the quarterly reading, and loses
    nothing.
    """
    if not gaps.any():
        return
    readings_after_a_gap = np.sum(gaps[:-1] & ~gaps[1:], axis=0)
    slow = 2 * readings_after_a_gap > np.sum(~gaps, axis=0)
    fast = np.flatnonzero(~slow)
    ends = np.flatnonzero(~gaps[:, slow].all(axis=1))
    for length in set(np.diff(ends).tolist()) - {1}:
        rows = ends[1:][np.diff(ends) == length, None] - np.arange(length)
        weights = unit_rows(_impulse_response(coefficients, length)[None])
        mirror = unit_rows(weights - np.eye(1, length))
        blocks = errors[rows[:, :, None], fast]
        errors[rows[:, :, None], fast] = blocks - 2 * mirror.T * (mirror @ zero_filled(blocks))


def _impulse_response(coefficients: Array, length: int) -> Array:
    from scipy.signal import lfilter

    return lfilter([1], np.r_[1, -coefficients], np.eye(1, length)[0])
