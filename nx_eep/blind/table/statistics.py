"""Statistics of a table's columns that skip its gaps, and the limits of what chance can do.

A table has shape (m, n), with NaN for gaps. A statistic of its columns has shape (n,).
"""

import numpy as np
from scipy.special import ndtri

from nx_eep._typing import Array

# The tests share these error rates, as p-values or in standard errors. LEVEL serves where a false
# alarm costs only time or a warning, and STRICT_LEVEL where it would cost a true answer.
LEVEL = 1e-3
LIKELY_ERRORS = 3.0  # about LEVEL, on one side
STRICT_LEVEL = 3e-5
STRICT_ERRORS = 4.0  # about STRICT_LEVEL
# Evidence beyond this many standard errors counts as certain. Chance gives it less than once in a
# million tests, so clean tables stay untouched although each meets dozens of them.
STANDARD_ERRORS = 5.0
# For the best of very many tries. A search among the partitions of noise reaches about 4.
SEARCHED_ERRORS = 6.0

EIGENGAP = 1.5  # neighbouring eigenvalues of a bulk differ by far less than this factor
POOLED_COLUMNS = 256  # enough for a statistic that all nodes share, and quick to square
FEW_COLUMNS = 64  # enough for such a statistic if it takes a search or a transform of each column
_BULK = 0.9  # a spread from this quantile withstands a tenth of outliers, and follows a long tail
# A column has ties if this share of its readings have one value. Poisson counts do, up to a mean of
# 15.
_TIED_SHARE = 0.1


def noise_edge(n: int, samples: float) -> float:
    """Return what the top eigenvalue of the correlations of `n` independent nodes stays under.

    It is the Marchenko-Pastur edge plus a few Tracy-Widom units, in Johnstone's scaling.
    """
    roots = np.sqrt([n, samples])
    tracy_widom_unit = (1 / roots).sum() ** (1 / 3) / roots.sum()
    return float(roots.sum() ** 2 / samples * (1 + LIKELY_ERRORS * tracy_widom_unit))


def lower_noise_edge(n: int, samples: float) -> float:
    """Return what their lowest eigenvalue stays above, in the same way. It may be negative."""
    if samples <= n:
        return -np.inf
    difference = np.sqrt(samples) - np.sqrt(n)
    tracy_widom_unit = (n**-0.5 - samples**-0.5) ** (1 / 3) / difference
    return float(difference**2 / samples * (1 - LIKELY_ERRORS * tracy_widom_unit))


def gaussian_norm_bound(rows: int, columns: int) -> float:
    """Return what the top singular value of a standard Gaussian matrix stays under.

    It is Gordon's bound on the mean, plus a margin that chance passes once in a thousand times.
    """
    return rows**0.5 + columns**0.5 + 2.5


def doubly_centred(matrix: Array) -> Array:
    """Return a copy of `matrix` whose rows and columns sum to zero."""
    centred = matrix - matrix.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    return centred


def count_readings(values: Array) -> Array:
    return np.count_nonzero(~np.isnan(values), axis=0)


def extremes(values: Array) -> Array:
    """Return the lowest and the highest reading of each column, with shape (2, n)."""
    return np.array([np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)])


def sorted_columns(values: Array) -> Array:
    """Return a copy with each column sorted, and its gaps last."""
    ordered = np.array(values, order="F")  # sorting is quickest along contiguous memory
    ordered.sort(axis=0)
    return ordered


def quantile(values: Array, share: float) -> Array:
    """Return the lower `share` quantile of each column, or 0 for an empty one."""
    positions = (share * np.maximum(count_readings(values) - 1, 0)).astype(np.intp)
    return np.nan_to_num(np.take_along_axis(sorted_columns(values), positions[None], axis=0)[0])


def robust_spread(deviations: Array, share: float = _BULK) -> Array:
    """Return the standard deviation of a Gaussian with the same quantile of absolute values.

    Exact zeros are skipped, or a column of mostly equal votes would have no spread at all.
    """
    sizes = np.abs(deviations)
    sizes[sizes == 0] = np.nan
    return nonzero(quantile(sizes, share)) / ndtri((1 + share) / 2)


def mean(values: Array) -> Array:
    """Return the mean of each column, or 0 for an empty one."""
    gaps = np.isnan(values)
    if len(values) and not gaps.any():
        return values.mean(axis=0)
    return np.where(gaps, 0, values).sum(axis=0) / np.maximum(len(values) - gaps.sum(axis=0), 1)


def standardized(values: Array) -> Array:
    """Return the columns with mean 0 and variance 1. Gaps stay gaps."""
    centred = values - mean(values)
    return centred / nonzero(np.sqrt(mean(centred**2)))


def standard_scores(values: Array) -> Array:
    """Return the columns with mean 0 and variance 1, and with their gaps at the mean."""
    return zero_filled(standardized(values))


def kurtosis(values: Array) -> Array:
    """Return the fourth standardized moment of each column, which is 3 for a Gaussian."""
    squares = np.square(values - mean(values))
    squares /= nonzero(mean(squares))
    return mean(np.square(squares, out=squares))


def kurtosis_error(readings: Array | int) -> Array:
    """Return the standard error of the kurtosis of so many Gaussian readings."""
    return np.sqrt(24 / np.maximum(readings, 1))


def has_ties(values: Array) -> Array:
    """Return for each column whether one value is frequent, as in flags, ratings and low counts."""
    ordered = sorted_columns(values)
    most_frequent = longest_streak(ordered[1:] == ordered[:-1]) + 1
    return most_frequent > np.maximum(_TIED_SHARE * count_readings(values), 2)


def streaks(flags: Array) -> Array:
    """Return for each entry how many consecutive ones are true in its column, down to it."""
    rows = np.arange(len(flags), dtype=np.int32)[:, None]
    last_false = np.maximum.accumulate(np.where(flags, np.int32(-1), rows), axis=0)
    return rows - last_false


def longest_streak(flags: Array) -> Array:
    """Return the greatest number of consecutive true entries in each column."""
    longest = np.zeros(flags.shape[1], dtype=np.intp)
    some = flags.any(axis=0)
    longest[some] = streaks(flags[:, some]).max(axis=0, initial=0)
    return longest


def zero_filled(values: Array) -> Array:
    """Return `values` with 0 for each gap. Without gaps, that is the same array and no copy."""
    gaps = np.isnan(values)
    return np.where(gaps, 0, values) if gaps.any() else values


def nonzero(scales: Array) -> Array:
    """Return `scales` with 1 in place of 0, so that they can be divided by."""
    return np.where(scales > 0, scales, 1.0)


def row_products(left: Array, right: Array) -> Array:
    """Return the inner product of each row of `left` with the same row of `right`."""
    return np.einsum("ij,ij->i", left, right)


def evenly_spaced(total: int, most: int) -> Array:
    """Return at most `most` positions below `total`, from the first to the last."""
    return np.linspace(0, total - 1, min(most, total)).astype(np.intp)
