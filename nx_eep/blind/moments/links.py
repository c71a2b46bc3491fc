"""From a noisy transition matrix to the links that it most likely holds.

Estimates and their standard errors are arrays of shape (n, n).
"""

from typing import NamedTuple

import numpy as np

from nx_eep._floats import LEAST_LOG_ODDS, TINY
from nx_eep._typing import Array
from nx_eep.blind.moments.transition import Transition

_GRID = 40  # strengths that a link may have; they lie closer than its error up to 20 errors
_FITTED_ENTRIES = 20_000  # they give a prior to within a tenth, if one entry in 200 is a link
_EM_ROUNDS = 100  # they leave no posterior mean a percent from its limit
_SHARED_POWER = 3.0  # in nodes' variances; innovations that spread along links reach about 2
_LEAST_OWN_SHARE = 0.02  # of a node's innovations, so that no error is taken for zero
_KNOWN_ERRORS = 4.0  # standard errors: the size of a row's links is then known to within a quarter
_UNEQUAL_ROWS = 0.1  # the squared variation that rows add if they differ by a third


class Links(NamedTuple):
    weights: Array  # (n, n) posterior means, in units of a typical link
    error_share: float  # the share of their variance that the rows leave unknown


def denoised_links(transition: Transition) -> Links:
    """Replace each entry of the transition matrix by its posterior mean, by empirical Bayes.

    Most links then come out as nearly 0 or nearly 1.
    """
    n = len(transition.matrix)
    off_diagonal = ~np.eye(n, dtype=bool)
    values, errors = _without_shared_innovations(transition)
    if np.sum((values / errors) ** 3) < 0:  # all links inhibit
        values = -values
    values, errors = _with_equal_links(values * off_diagonal, errors)
    if not transition.is_directed:
        precisions = errors**-2
        values = (values * precisions + (values * precisions).T) / (precisions + precisions.T)
        errors = (precisions + precisions.T) ** -0.5

    grid = np.linspace(0, max(values.max(), TINY), _GRID)
    errors = np.maximum(errors, grid[1] / 2)  # a link may lie between two points of the grid
    fitted = np.flatnonzero(off_diagonal)[:: max(n * n // _FITTED_ENTRIES, 1)]
    prior = _fit_prior(_likelihoods(values.flat[fitted], errors.flat[fitted], grid))
    means = np.empty((n, n))
    for row in range(n):
        likelihoods = _likelihoods(values[row], errors[row], grid)
        means[row] = likelihoods @ (prior * grid) / (likelihoods @ prior)

    entries = means[off_diagonal]
    prior_variance = prior @ grid**2 - (prior @ grid) ** 2
    error_share = max(1 - entries.var() / max(prior_variance, TINY), 0)
    per_link = entries.mean() / max(np.mean(entries**2), TINY)
    return Links(means * off_diagonal * per_link, error_share)


def _fit_prior(likelihoods: Array) -> Array:
    """Return Kiefer and Wolfowitz's nonparametric prior on the grid, by EM on k entries."""
    k = len(likelihoods)
    prior = np.full(_GRID, 1 / _GRID)
    for _ in range(_EM_ROUNDS):
        prior *= (1 / (likelihoods @ prior)) @ likelihoods / k
    return prior + 1 / k / _GRID  # for strengths that the sample lacks


def _likelihoods(values: Array, errors: Array, grid: Array) -> Array:
    """Return the (k, grid) Gaussian likelihoods of k entries, each row up to a factor."""
    logs = -(((values[:, None] - grid) / errors[:, None]) ** 2) / 2
    return np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), LEAST_LOG_ODDS))


def _without_shared_innovations(transition: Transition) -> tuple[Array, Array]:
    """Return the links and their errors, after a Wiener filter.

    An innovation that many nodes share puts one error into all their rows, which the filter damps.
    """
    powers, modes = np.linalg.eigh(transition.innovation_correlation)
    modes = modes[:, powers > _SHARED_POWER]
    powers = powers[powers > _SHARED_POWER]
    along = modes.T @ transition.scores
    damping = np.minimum(powers / np.maximum(np.mean(along**2, axis=1), TINY), 1)
    scores = transition.scores - (modes * damping) @ along
    own_shares = np.maximum(1 - modes**2 @ (powers * damping), _LEAST_OWN_SHARE)
    return scores * transition.errors, transition.errors * np.sqrt(own_shares)[:, None]


def _with_equal_links(values: Array, errors: Array) -> tuple[Array, Array]:
    """Divide each row by the size of its own links, if that makes all links much more alike.

    Nodes that average their neighbours, as voters do, listen less to each the more they have.
    """
    variances = errors**2 * (values != 0)
    # Unbiased estimates of each row's sums of the true links, their squares and their cubes.
    first = values.sum(axis=1)
    second = np.sum(values**2 - variances, axis=1)
    third = np.sum(values**3 - 3 * values * variances, axis=1)
    true_squares = np.maximum(values**2 - variances, 0)
    second_errors = np.sqrt(2 * np.sum(variances * (variances + 2 * true_squares), axis=1))
    known = (first > 0) & (second > _KNOWN_ERRORS * second_errors)
    if known.mean() < 1 / 2:
        return values, errors
    sizes = np.full(len(values), np.median(second[known] / first[known]))
    sizes[known] = second[known] / first[known]

    def variation(scale: Array) -> float:
        """The squared coefficient of variation of the links, each weighted by its size."""
        return float((first @ scale) * (third @ scale**3) / (second @ scale**2) ** 2 - 1)

    if variation(np.ones(len(sizes))) - variation(1 / sizes) < _UNEQUAL_ROWS:
        return values, errors
    return values / sizes[:, None], errors / sizes[:, None]
