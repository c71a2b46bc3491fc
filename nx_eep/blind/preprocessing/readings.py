"""Steps on single readings: gap codes, outliers, logarithms and normal scores."""

from collections import Counter

import numpy as np
from scipy.special import ndtri

from nx_eep._typing import Array
from nx_eep.blind.preprocessing.robust import (
    BULK,
    SIGNIFICANT,
    mean,
    quantile,
    robust_spread,
    some_columns,
    standardized,
    zero_filled,
)

# Standard deviations beyond which a reading is an outlier: two Gaussian readings in a billion.
FAR = 6.0
_ROW_SHARE = 0.75  # a row may have few nodes, so its spread must withstand more
_DETACHED = 2.0  # a code lies this many times the range of the true readings away from them
_MOST_CODES = 2  # on one side of a column, such as "missing" and "refused"
_LOG_SLOPE = 0.5  # halfway from changes of constant size (0) to those proportional to the level (1)
_HEAVY_KURTOSIS = 4.0  # as for Student's t with 10 degrees of freedom; a Gaussian has 3
_TAIL_KURTOSIS = 5.0  # the spikes too small to be caught leave less, up to one reading in twenty
_POOLED_COLUMNS = 128  # plenty for a median or a slope


def gap_codes(values: Array) -> list[float]:
    """Values that recur, and mostly stand far apart from the rest of their column."""
    ordered = np.sort(values, axis=0)
    steps = zero_filled(np.diff(ordered, axis=0))
    if len(steps) == 0:
        return []
    cut, widest = steps.argmax(axis=0), steps.max(axis=0)
    suspects = []
    # A detached value leaves a step of at least half the column's range.
    for column in np.flatnonzero(widest > steps.sum(axis=0) / 2):
        readings = ordered[~np.isnan(ordered[:, column]), column]
        sides = np.split(readings, [cut[column] + 1])
        (few, codes), (many, rest) = sorted(
            ((len(np.unique(side)), side) for side in sides), key=lambda pair: pair[0]
        )
        if few < many and few <= _MOST_CODES and widest[column] > _DETACHED * np.ptp(rest):
            suspects.append(codes)
    if not suspects:
        return []
    detached = Counter(np.concatenate(suspects).tolist())
    return sorted(
        code
        for code, times in detached.items()
        if (times > 1 or _is_all_nines(code)) and 2 * times > np.count_nonzero(values == code)
    )


def _is_all_nines(value: float) -> bool:
    return abs(value) >= 99 and set(f"{abs(value):.10g}") <= set("9.")


def outliers(values: Array) -> Array:
    """Readings far outside both their column's spread and their row's.

    A row that is wild at many nodes is an event or a bad row, and is scaled down instead. And if a
    column has a long tail even without them, they are the end of that tail, and get ranked.
    """
    deviations = values - quantile(values, 0.5)
    sizes = np.abs(deviations) / robust_spread(deviations, BULK)
    far = sizes > FAR
    rows = np.flatnonzero(far.any(axis=1))
    row_spread = quantile(sizes[rows].T, _ROW_SHARE) / ndtri((1 + _ROW_SHARE) / 2)
    far[rows] &= sizes[rows] > FAR * row_spread[:, None]
    columns = np.flatnonzero(far.any(axis=0))
    rest = np.where(sizes[:, columns] > FAR, np.nan, values[:, columns])
    far[:, columns] &= _kurtosis(rest) < _TAIL_KURTOSIS
    return far


def _kurtosis(values: Array) -> Array:
    return mean(np.square(standardized(values)[0] ** 2))


def multiplicative_columns(values: Array) -> Array:
    """The positive columns, if their changes grow with their level, as those of prices do.

    This is Tukey's spread-versus-level regression, pooled over the columns.
    """
    positive = ~(values <= 0).any(axis=0)
    chosen = some_columns(values[:, positive], _POOLED_COLUMNS)
    changes = np.abs(np.diff(chosen, axis=0))
    changes[changes == 0] = np.nan
    if np.isnan(changes).all():
        return np.zeros_like(positive)
    spread = np.log(changes)
    level = np.where(np.isnan(changes), np.nan, np.log(chosen[1:] / 2 + chosen[:-1] / 2))
    spread, level = zero_filled(spread - mean(spread)), zero_filled(level - mean(level))
    by_row = np.einsum("ij,ij->i", spread, level)
    steep = by_row.sum() > _LOG_SLOPE * np.sum(level**2)
    return positive & steep & (by_row.sum() > SIGNIFICANT * np.linalg.norm(by_row))


def has_long_tails(values: Array) -> bool:
    """Whether the typical column has a higher kurtosis than Gaussian readings could."""
    kurtosis = np.median(_kurtosis(some_columns(values, _POOLED_COLUMNS)))
    standard_error = np.sqrt(24 / len(values))  # of a Gaussian sample's kurtosis
    return bool(kurtosis > max(_HEAVY_KURTOSIS, 3 + SIGNIFICANT * standard_error))


def normal_scores(values: Array) -> Array:
    """Each reading as the Gaussian quantile of its rank. Columns keep their variances."""
    from scipy.stats import rankdata

    gaps = np.isnan(values)
    ranks = np.where(gaps, np.nan, rankdata(np.where(gaps, np.inf, values), axis=0))
    scores = ndtri((ranks - 0.5) / np.maximum(len(values) - gaps.sum(axis=0), 1))
    return standardized(scores)[0] * standardized(values)[1]
