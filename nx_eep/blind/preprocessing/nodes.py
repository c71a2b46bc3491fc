"""Steps on whole nodes: finding those that belong nowhere, and the gains of the rest.

Both need only `times`, the product with the correlation matrix R, so they work on a table of any
size. Every array has one entry for each node.
"""

import numpy as np

from nx_eep._floats import ROUNDING, TINY
from nx_eep._typing import Array, Operator
from nx_eep.blind.preprocessing.robust import STANDARD_ERRORS

_CHANCE_ERRORS = 4.0  # standard errors, under which a correlation is at chance
_CHANCE_SQUARES_ERRORS = 7.0  # the same for a sum of squared correlations, which has a longer tail
_FAINT_SHARE = 0.15  # of the typical node's correlations: as good as silent, and it spares the tail
_SHORTFALL_ERRORS = 3.5  # standard errors by which a stray's row sum falls short of a member's
_MEMBER_ERRORS = 70.0  # members differ up to tenfold in that sum, with their degrees
_GAIN_ERRORS = 3.5  # standard errors of the correlation between the two measures of gain
_BALANCE_TOLERANCE = 1e-3  # error in a row sum, far below what sampling leaves in it
_BALANCING_RIDGE = 1e-3  # keeps the balance finite when R is singular
_LEAST_UNIQUENESS = 1e-3  # a node's own share of variance, whose logarithm must stay finite


def stray_nodes(squares: Array, times: Operator, deviations: Array, readings: Array) -> Array:
    """Nodes that are correlated with no other, although a member would have shown it.

    `squares[i]` is the sum of R[i, j]**2 over the other nodes j. For an independent node it has
    mean (n - 1) / m and variance 2 tr(R^2) / m^2.
    """
    n, counts = len(squares), np.maximum(readings, 1)
    excess = squares - (n - 1) / counts * np.mean(counts.max() / counts)
    error = np.sqrt(2 * (n + squares.sum())) / counts
    sums = times(np.ones((1, n)))[0] - 1
    sum_error = np.sqrt(max(n + sums.sum(), 1) / counts)
    silent = np.abs(sums) < np.maximum(_CHANCE_ERRORS * sum_error, _FAINT_SHARE * np.median(sums))
    silent &= excess < np.maximum(
        _CHANCE_SQUARES_ERRORS * error, _FAINT_SHARE**2 * np.median(excess)
    )
    if 2 * np.count_nonzero(silent) > n:  # silence is the rule, and tells nothing
        return np.zeros(n, dtype=bool)
    would_show = np.median(excess) > _MEMBER_ERRORS * error
    scores = _row_sum_scores(times(deviations[None])[0] * deviations, deviations, readings)
    scores = np.maximum(scores, (sums - np.median(sums)) / sum_error)  # a low gain is no shortfall
    return silent & (would_show | (scores < -_SHORTFALL_ERRORS))


def has_a_partner(rows: Array, nodes: Array, readings: Array) -> Array:
    """For these `rows` of R, whether any single entry is beyond chance, as in a small class."""
    scores = np.abs(rows) * np.sqrt(np.minimum(readings[nodes, None], readings))
    scores[np.arange(len(nodes)), nodes] = 0
    return scores.max(axis=1) > np.sqrt(_CHANCE_ERRORS**2 + 2 * np.log(rows.size))


def row_sums_differ(sums: Array, deviations: Array, readings: Array) -> bool:
    """Whether the covariance has unequal row sums, which no filter of a Laplacian gives."""
    # The largest of n Gaussians stays under this, whatever their correlation.
    largest = np.sqrt(STANDARD_ERRORS**2 + 2 * np.log(len(deviations)))
    return bool(np.abs(_row_sum_scores(sums, deviations, readings)).max() > largest)


def _row_sum_scores(sums: Array, deviations: Array, readings: Array) -> Array:
    """Each row sum of the covariance, in standard errors from their median."""
    errors = deviations * np.sqrt(max(sums.sum(), TINY) / np.maximum(readings, 1))
    return (sums - np.median(sums)) / errors


def gains(times: Operator, deviations: Array, readings: Array, steps: int) -> Array | None:
    """Each node's gain, with geometric mean 1, or None if the nodes show no gains.

    A gain multiplies both what a node shares with all others and what it has to itself. Uneven
    loadings on a common factor change only the first, and uneven degrees or noise only the
    second. So the two are read as noisy measures of one log gain (a one-factor model), whose
    variance is their covariance, and the estimate is its posterior mean.
    docs/derivations.md has the formula, under "Gains".
    """
    n = len(deviations)
    if n < 4:  # the Fisher transform of a correlation has variance 1 / (n - 3)
        return None
    balance = _balance(times, n, steps)
    loadings = times(balance[None])[0]
    loadings /= np.sqrt(max(balance @ loadings, TINY))
    shared = np.log(deviations / balance)
    own = np.log(deviations * np.sqrt(np.clip(1 - loadings**2, _LEAST_UNIQUENESS, 1)))
    shared, own = shared - shared.mean(), own - own.mean()
    variance = shared @ own / n
    correlation = variance / max(shared.std() * own.std(), TINY)
    if np.arctanh(min(correlation, 1 - ROUNDING)) * np.sqrt(n - 3) < _GAIN_ERRORS:
        return None

    # The two errors add up to the variance of the difference. That of the shared part is what
    # sampling explains, unless its excess over the covariance is significant.
    counts = np.maximum(readings, 1)
    sampling = n * balance**2 / counts / (1 + balance**2) ** 2
    apart = np.var(shared - own)
    excess = shared.var() - variance - sampling.mean()
    significant = excess > _GAIN_ERRORS * np.sqrt(variance * apart / n)
    shared_error = sampling + (excess if significant else 0)
    own_error = np.maximum(apart - shared_error.mean(), 1 / (2 * counts))
    estimate = shared / shared_error + own / own_error
    estimate /= 1 / variance + 1 / shared_error + 1 / own_error
    return np.exp(estimate - estimate.mean())


def _balance(times: Operator, n: int, steps: int) -> Array:
    """The positive d for which diag(d) R diag(d) has row sums 1: symmetric Sinkhorn balancing.

    It minimizes d'Rd / 2 - sum(log d), which is convex even where R has negative entries.
    """
    from scipy.optimize import minimize

    def cost(logs: Array) -> tuple[float, Array]:
        scale = np.exp(logs)
        sums = scale * (times(scale[None])[0] + _BALANCING_RIDGE * scale)
        return sums.sum() / 2 - logs.sum(), sums - 1

    start = -np.log(max(times(np.ones((1, n))).mean(), _BALANCING_RIDGE)) / 2
    bounds = [(-np.log(n) - 2, -np.log(_BALANCING_RIDGE) / 2)] * n
    options = {"maxfun": steps, "gtol": _BALANCE_TOLERANCE}
    best = minimize(
        cost, np.full(n, start), jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return np.exp(best.x)
