"""Dependent rows become innovations: what one autoregression, shared by all nodes, cannot predict.

The same filter acts on every node, so an EEP stays intact. It takes differences of running
totals, undoes smoothing, and puts a notch at a drift or a cycle.
"""

import numpy as np

from nx_eep._typing import Array
from nx_eep.blind.preprocessing.robust import (
    BULK,
    SIGNIFICANT,
    mean,
    pooled_scores,
    robust_spread,
    some_columns,
    zero_filled,
)

_TESTED_LAGS = 8  # a cycle of any period shows at one of these
_NEGLIGIBLE_CORRELATION = 0.02  # it costs a thousandth of the rows
_CLIP = 3.0  # standard deviations, so that wild readings cannot hide a dependence
_MOST_LAGS = 64  # a notch costs about 2 / lags of the band
_ROWS_PER_LAG = 25  # each lag costs a row, so at most 4% of them
_WINDOWS_PER_LAG = 30  # complete runs of readings needed to fit each coefficient
_MOST_WINDOWS = 50_000  # they give each coefficient to within half a percent
_POOLED_COLUMNS = 256  # with 200 rows they already fill the windows
_EXACT = 1e-10  # share of the variance below which a prediction error is rounding


def rows_are_dependent(values: Array) -> bool:
    """A self-normalized test of the autocorrelations, pooled over nodes."""
    scores = pooled_scores(values, _POOLED_COLUMNS).clip(-_CLIP, _CLIP)
    # A common mode would drown a dependence among the differences between nodes.
    for rows in scores, scores - scores.mean(axis=1, keepdims=True):
        least = _NEGLIGIBLE_CORRELATION * np.vdot(rows, rows)
        for lag in range(1, _TESTED_LAGS + 1):
            products = np.einsum("ij,ij->i", rows[lag:], rows[:-lag])
            if abs(products.sum()) > max(SIGNIFICANT * np.linalg.norm(products), least):
                return True
    return False


def fit_autoregression(values: Array) -> Array:
    """Least-squares coefficients for lags 1, 2, ..., from runs of readings without a gap."""
    series = some_columns(values, _POOLED_COLUMNS)
    series = (series - mean(series)) / robust_spread(np.diff(series, axis=0), BULK)
    rows = np.arange(len(series))[:, None]
    run = rows - np.maximum.accumulate(np.where(np.isnan(series), rows, -1), axis=0)
    longer = run.size - np.bincount(run.ravel()).cumsum()  # [p]: readings with p before them
    most = min(_MOST_LAGS, len(series) // _ROWS_PER_LAG, len(longer) - 1)
    most = int(np.sum(longer[1 : most + 1] >= _WINDOWS_PER_LAG * np.arange(1, most + 1)))
    if most == 0:
        return np.zeros(0)
    ends, columns = np.nonzero(run > most)
    taken = np.linspace(0, len(ends) - 1, min(len(ends), _MOST_WINDOWS)).astype(np.intp)
    lags = np.r_[1 : most + 1, 0]
    windows = series[ends[taken, None] - lags, columns[taken, None]]  # the past, then the present
    # The last column of R holds what each further lag explains, and then what is left.
    R = np.asarray(np.linalg.qr(windows, mode="r"))
    errors = np.cumsum(R[::-1, -1] ** 2)[::-1]  # [p]: with p lags
    if errors[-1] <= _EXACT * errors[0]:  # without noise, the predictable part is all there is
        return np.zeros(0)
    # Akaike's criterion for a single series, since the nodes may all tell the same story.
    order = int(np.argmin(np.log(errors) + 2 * np.arange(most + 1) / len(series)))
    return np.linalg.lstsq(R[:order, :order], R[:order, -1], rcond=None)[0]


def innovations(values: Array, coefficients: Array) -> Array:
    """Prediction errors. They are gaps where the reading is, or the past is still unknown."""
    from scipy.signal import oaconvolve

    order, gaps = len(coefficients), np.isnan(values)
    series = zero_filled(values - mean(values))
    low, high = series.min(axis=0), series.max(axis=0)
    for row in np.flatnonzero(gaps[order:].any(axis=1)) + order:
        nodes = np.flatnonzero(gaps[row])
        predicted = coefficients[::-1] @ series[row - order : row, nodes]
        series[row, nodes] = predicted.clip(low[nodes], high[nodes])
    errors = oaconvolve(series, np.r_[1, -coefficients][:, None], axes=0)[: len(series)]
    # Each node's first readings have no past, and nor do those after a gap as long as the filter.
    rows = np.arange(len(series))[:, None]
    silence = rows - np.maximum.accumulate(np.where(gaps, -order - 1, rows), axis=0)
    restart = np.maximum.accumulate(np.where(silence >= order, rows, -1), axis=0)
    errors[gaps | (rows - restart <= order)] = np.nan
    return errors
