"""Dependent rows become innovations: what one autoregression, shared by all nodes, cannot predict.

The same filter acts on every node, so an EEP stays intact. It takes differences of running
totals, undoes smoothing, and puts a notch at a drift or a cycle.
"""

from dataclasses import dataclass, replace

import numpy as np

from nx_eep._search.rounding import unit_rows
from nx_eep._typing import Array, Node
from nx_eep.blind.preprocessing.outliers import Outliers, measure_outliers
from nx_eep.blind.preprocessing.robust import (
    BULK,
    STANDARD_ERRORS,
    mean,
    robust_spread,
    standardized,
    zero_filled,
)
from nx_eep.blind.preprocessing.step import Sample, Step, streaks

POOLED_COLUMNS = 256  # with 200 rows they already fill the windows
_TESTED_LAGS = 8  # a cycle of any period shows at one of these
_NEGLIGIBLE_CORRELATION = 0.02  # it costs a thousandth of the rows
_CLIPPED_SCORE = 3.0  # standard deviations, so that wild readings cannot hide a dependence
_MOST_LAGS = 64  # a notch costs about 2 / lags of the band
_ROWS_PER_LAG = 25  # each lag costs a row, so at most 4% of them
_WINDOWS_PER_LAG = 30  # complete stretches of readings needed to fit each coefficient
_MOST_WINDOWS = 20_000  # they give each coefficient to within a percent
_ROUNDING_ERROR = 1e-10  # share of the variance below which a prediction is exact
_DIRECT_LAGS = 6  # up to here, subtracting each lag beats a Fourier transform


@dataclass
class Autoregression(Step):
    name = "dependent rows"
    changes_scale = True
    coefficients: Array
    outliers: Outliers  # among the innovations

    def __post_init__(self) -> None:
        self.span = len(self.coefficients)

    def apply(self, rows: Array) -> Array:
        """A trend hides spikes, which would echo through the filter: it runs again without them."""
        errors = innovations(rows, self.coefficients)
        if len(columns := np.flatnonzero((wild := self.outliers.find(errors)).any(axis=0))):
            tame = np.where(wild[:, columns], np.nan, rows[:, columns])
            errors[:, columns] = innovations(tame, self.coefficients)
            errors = self.outliers.apply(errors)  # what is still wild is a jump
        return _in_step_with_slow_nodes(errors, np.isnan(rows), self.coefficients)[self.span :]

    def describe(self, nodes: list[Node]) -> str:
        return f"kept what an autoregression of order {self.span} cannot predict"


def rows_are_dependent(runs: list[Array], *, centred: bool = False) -> bool:
    """A self-normalized test of the autocorrelations, pooled over nodes.

    If each run was `centred`, that alone gives two of its k rows the correlation -1 / (k - 1).
    """
    scores = standardized(np.concatenate(runs))[0].clip(-_CLIPPED_SCORE, _CLIPPED_SCORE)
    scores = zero_filled(scores - mean(scores))
    ages = np.concatenate([np.arange(len(run)) for run in runs])
    bias = np.concatenate([np.full(len(run), centred / max(len(run) - 1, 1)) for run in runs])
    # A common mode would drown a dependence among the differences between nodes, and a few loud
    # rows one among the rest.
    directions = unit_rows(scores - scores.mean(axis=1, keepdims=True))
    for rows in scores, directions - directions.mean(axis=0):
        energies = np.einsum("ij,ij->i", rows, rows)
        least = _NEGLIGIBLE_CORRELATION * energies.sum()
        for lag in range(1, _TESTED_LAGS + 1):
            products = np.einsum("ij,ij->i", rows[lag:], rows[:-lag]) + (bias * energies)[lag:]
            products = products[ages[lag:] >= lag]
            if abs(products.sum()) > max(STANDARD_ERRORS * np.linalg.norm(products), least):
                return True
    return False


def is_free_of_noise(runs: list[Array]) -> bool:
    """Whether the rows span few directions, as one transient does. Noise would fill them all."""
    rows = zero_filled(standardized(np.concatenate(runs))[0])
    powers = np.linalg.eigvalsh(rows.T @ rows)[-min(rows.shape) :]
    return bool(np.median(powers) < _ROUNDING_ERROR * powers[-1])


def fit_autoregression(sample: Sample) -> Autoregression | None:
    """None if there are too few readings in a row, or no noise. It may have no lag at all."""
    columns = sample.some_columns(POOLED_COLUMNS)
    runs = sample.pooled(POOLED_COLUMNS)
    if (coefficients := least_squares(runs)) is None:
        return None
    errors = [innovations(run, coefficients) for run in runs]
    outliers = measure_outliers(np.concatenate(errors), sample.tied[columns])
    wild = [outliers.find(each) for each in errors]
    if any(each.any() for each in wild):
        tame = [np.where(each, np.nan, run) for each, run in zip(wild, runs, strict=True)]
        coefficients = coefficients if (again := least_squares(tame)) is None else again
    filtered = replace(sample, runs=[innovations(run, coefficients) for run in sample.runs])
    return Autoregression(coefficients, measure_outliers(filtered.spaced_rows(), sample.tied))


def least_squares(runs: list[Array]) -> Array | None:
    """The coefficients for lags 1, 2, ..., from stretches of readings without a gap."""
    join = np.full((1, runs[0].shape[1]), np.nan)
    series = np.concatenate([part for run in runs for part in (run, join)])
    series = (series - mean(series)) / robust_spread(np.diff(series, axis=0), BULK)
    streak, rows = streaks(~np.isnan(series)), len(series) - len(runs)
    longer = streak.size - np.bincount(streak.ravel()).cumsum()  # [p]: readings with p before them
    most = min(_MOST_LAGS, rows // _ROWS_PER_LAG, int(rows / len(runs) / 4), len(longer) - 1)
    most = int(np.sum(longer[1 : most + 1] >= _WINDOWS_PER_LAG * np.arange(1, most + 1)))
    if most == 0:
        return None
    ends, columns = np.nonzero(streak > most)
    taken = np.linspace(0, len(ends) - 1, min(len(ends), _MOST_WINDOWS)).astype(np.intp)
    lags = np.r_[1 : most + 1, 0]
    windows = series[ends[taken, None] - lags, columns[taken, None]]  # the past, then the present
    # The last column of R holds what each further lag explains, and then what is left.
    R = np.asarray(np.linalg.qr(windows, mode="r"))
    errors = np.cumsum(R[::-1, -1] ** 2)[::-1]  # [p]: with p lags
    if errors[-1] <= _ROUNDING_ERROR * errors[0]:  # the predictable part is all there is
        return None
    # Akaike's criterion for a single series, since the nodes may all tell the same story.
    order = int(np.argmin(np.log(errors) + 2 * np.arange(most + 1) / rows))
    return np.linalg.lstsq(R[:order, :order], R[:order, -1], rcond=None)[0]


def innovations(values: Array, coefficients: Array) -> Array:
    """Prediction errors of centred rows. They are gaps where the reading or its past is."""
    errors = _filtered(zero_filled(values), coefficients)
    if len(gappy := np.flatnonzero(np.isnan(values).any(axis=0))):
        errors[:, gappy] = _across_gaps(values[:, gappy], coefficients)
    errors[: len(coefficients)] = np.nan
    return errors


def _filtered(series: Array, coefficients: Array) -> Array:
    from scipy.signal import oaconvolve

    if len(coefficients) > _DIRECT_LAGS:
        return oaconvolve(series, np.r_[1, -coefficients][:, None], axes=0)[: len(series)]
    errors = series.copy()
    for lag, coefficient in enumerate(coefficients, start=1):
        errors[lag:] -= coefficient * series[:-lag]
    return errors


def _across_gaps(values: Array, coefficients: Array) -> Array:
    """Predictions stand in for the gaps, and the larger error after one is scaled down."""
    order, gaps, series = len(coefficients), np.isnan(values), zero_filled(values)
    low, high = series.min(axis=0), series.max(axis=0)
    for row in np.flatnonzero(gaps[order:].any(axis=1)) + order:
        nodes = np.flatnonzero(gaps[row])
        predicted = coefficients[::-1] @ series[row - order : row, nodes]
        series[row, nodes] = predicted.clip(low[nodes], high[nodes])
    errors, silence = _filtered(series, coefficients), streaks(gaps)
    with np.errstate(over="ignore", invalid="ignore"):
        response = _impulse_response(coefficients, silence.max() + 1)
        errors[1:] /= np.sqrt(np.cumsum(response**2))[silence[:-1]]
    # A node's first readings have no past, and nor do those after a gap as long as the filter.
    # But if that is most of them, the node is just read less often than the rest.
    unborn = ~np.logical_or.accumulate(~gaps, axis=0)
    pastless = gaps | (streaks(~unborn & (silence < order)) <= order)
    slow = 2 * np.count_nonzero(~pastless, axis=0) < np.count_nonzero(~gaps, axis=0)
    return np.where(np.where(slow, gaps | (streaks(~unborn) <= order), pastless), np.nan, errors)


def _in_step_with_slow_nodes(errors: Array, gaps: Array, coefficients: Array) -> Array:
    """A quarterly error sums three monthly ones. The other nodes get that sum in the same row.

    A Householder reflection of the three rows does it, which loses nothing.
    """
    if not gaps.any():
        return errors
    slow = 2 * np.sum(gaps[:-1] & ~gaps[1:], axis=0) > np.sum(~gaps, axis=0)
    ends, fast = np.flatnonzero(~gaps[:, slow].all(axis=1)), np.flatnonzero(~slow)
    for length in set(np.diff(ends).tolist()) - {1}:
        rows = ends[1:][np.diff(ends) == length, None] - np.arange(length)
        weights = unit_rows(_impulse_response(coefficients, length)[None])
        mirror, blocks = unit_rows(weights - np.eye(1, length)), errors[rows[:, :, None], fast]
        errors[rows[:, :, None], fast] = blocks - 2 * mirror.T * (mirror @ zero_filled(blocks))
    return errors


def _impulse_response(coefficients: Array, length: int) -> Array:
    from scipy.signal import lfilter

    return lfilter([1], np.r_[1, -coefficients], np.eye(1, length)[0])
