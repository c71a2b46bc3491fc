"""Statistics of a table's columns that skip its gaps."""

import numpy as np
from scipy.special import ndtri

from nx_eep._typing import Array

# A step runs when its evidence passes this many standard errors. Chance does that less than once
# in a million tests, so clean tables stay untouched although each meets dozens of them.
STANDARD_ERRORS = 5.0
BULK = 0.9  # a spread from this quantile withstands a tenth of outliers, and follows a long tail


def in_order(values: Array) -> Array:
    """Each column sorted, with its gaps last. Sorting is quickest along contiguous memory."""
    ordered = np.array(values, order="F")
    ordered.sort(axis=0)
    return ordered


def quantile(values: Array, share: float) -> Array:
    """The lower `share` quantile of each column, or 0 for an empty one."""
    count = np.count_nonzero(~np.isnan(values), axis=0)
    position = (share * np.maximum(count - 1, 0)).astype(np.intp)
    return np.nan_to_num(np.take_along_axis(in_order(values), position[None], axis=0)[0])


def robust_spread(deviations: Array, share: float) -> Array:
    """The standard deviation of a Gaussian with the same `share` quantile of absolute values.

    Exact zeros are skipped, or a column of mostly equal votes would have no spread at all.
    """
    sizes = np.abs(deviations)
    sizes[sizes == 0] = np.nan
    return nonzero(quantile(sizes, share)) / ndtri((1 + share) / 2)


def mean(values: Array) -> Array:
    """The mean of each column, or 0 for an empty one."""
    gaps = np.isnan(values)
    if len(values) and not gaps.any():
        return values.mean(axis=0)
    return np.where(gaps, 0, values).sum(axis=0) / np.maximum(len(values) - gaps.sum(axis=0), 1)


def standardized(values: Array) -> tuple[Array, Array]:
    """Columns of mean 0 and variance 1, and the standard deviations that they had."""
    centred = values - mean(values)
    deviation = nonzero(np.sqrt(mean(centred**2)))
    return centred / deviation, deviation


def kurtosis(values: Array) -> Array:
    squares = np.square(values - mean(values))
    squares /= nonzero(mean(squares))
    return mean(np.square(squares, out=squares))


def zero_filled(values: Array) -> Array:
    """The `values` themselves if they have no gaps."""
    return np.where(gaps, 0, values) if (gaps := np.isnan(values)).any() else values


def nonzero(scales: Array) -> Array:
    return np.where(scales > 0, scales, 1.0)


def some_columns(values: Array, most: int) -> Array:
    """Evenly spaced columns, for a statistic that is pooled over nodes."""
    n = values.shape[1]
    return values if n <= most else values[:, np.linspace(0, n - 1, most).astype(np.intp)]


def pooled_scores(values: Array, most: int) -> Array:
    """Some columns, standardized, with their gaps at the mean."""
    return zero_filled(standardized(some_columns(values, most))[0])
