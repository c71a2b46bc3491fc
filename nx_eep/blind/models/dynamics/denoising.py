"""From a noisy transition matrix to the links that it most likely holds."""

import numpy as np

from nx_eep._floats import TINY
from nx_eep._typing import Array
from nx_eep.blind.moments.transition import Transition

_GRID = 40  # strengths that a link may have; they lie closer than its error up to 20 errors
_FITTED_ENTRIES = 20_000  # they give a prior to within a tenth, if one entry in 200 is a link
_SHARED_KICK = 3.0  # nodes' worth of variance; kicks that spread along links reach about 2
_LEAST_OWN_KICK = 0.02  # of a node's variance, so that no error is taken for zero
_KNOWN_ERRORS = 4.0  # standard errors: a row's size is then known to within a quarter
_UNEQUAL_ROWS = 0.1  # what rows add to that spread if they differ by a third; errors add less
_ROUNDS = 100  # of expectation-maximization, which then moves no posterior mean by a percent


def denoised_links(transition: Transition) -> tuple[Array, float]:
    """The posterior mean of each link, in units of a typical one, and the share left uncertain.

    The prior lies on a grid from 0 up, and is fitted to all the entries (Kiefer and Wolfowitz's
    nonparametric maximum likelihood). Most links then come out as nearly 0 or nearly 1.
    """
    n, apart = len(transition.matrix), ~np.eye(len(transition.matrix), dtype=bool)
    values, errors = _without_shared_kicks(transition)
    sign = np.sign(np.sum((values / errors) ** 3)) or 1  # all links may inhibit
    values, errors = _with_equal_links(sign * values * apart, errors)
    if not transition.is_directed:
        weights = errors**-2
        values = (values * weights + (values * weights).T) / (weights + weights.T)
        errors = (weights + weights.T) ** -0.5
    grid = np.linspace(0, max(values.max(), TINY), _GRID)
    blur = np.maximum(errors, grid[1] / 2)

    taken = np.flatnonzero(apart)[:: max(n * n // _FITTED_ENTRIES, 1)]
    likelihoods = _likelihoods(values.flat[taken], blur.flat[taken], grid)
    prior = np.full(_GRID, 1 / _GRID)
    for _ in range(_ROUNDS):
        prior *= (1 / (likelihoods @ prior)) @ likelihoods / len(taken)
    prior += 1 / len(taken) / _GRID  # for strengths that the sample lacks

    links = np.empty((n, n))
    for row, own, own_blur in zip(links, values, blur, strict=True):
        likelihoods = _likelihoods(own, own_blur, grid)
        row[:] = likelihoods @ (prior * grid) / (likelihoods @ prior)
    entries = links[apart]
    unknown = 1 - entries.var() / max(prior @ grid**2 - (prior @ grid) ** 2, TINY)
    return links * apart * entries.mean() / max(np.mean(entries**2), TINY), max(unknown, 0)


def _without_shared_kicks(transition: Transition) -> tuple[Array, Array]:
    """A kick that many nodes share puts one error into all their rows. A Wiener filter damps it."""
    sizes = np.sqrt(np.maximum(transition.residual.diagonal(), TINY))
    powers, modes = np.linalg.eigh(transition.residual / sizes / sizes[:, None])
    powers, modes = powers[powers > _SHARED_KICK], modes[:, powers > _SHARED_KICK]
    along = modes.T @ transition.scores
    damped = np.minimum(powers / np.maximum(np.mean(along**2, axis=1), TINY), 1)
    left = np.maximum(1 - modes**2 @ (powers * damped), _LEAST_OWN_KICK)
    scores = transition.scores - (modes * damped) @ along
    return scores * transition.errors, transition.errors * np.sqrt(left)[:, None]


def _with_equal_links(values: Array, errors: Array) -> tuple[Array, Array]:
    """Each row over the size of its own links, if that makes all links much more alike.

    Nodes that average their neighbours, as voters do, listen less to each the more they have.
    """
    variances = errors**2 * (values != 0)
    first, second, third = np.sum(
        [values, values**2 - variances, values**3 - 3 * values * variances], axis=2
    )
    doubt = np.sqrt(
        2 * np.sum(variances * (variances + 2 * np.maximum(values**2 - variances, 0)), axis=1)
    )
    if (known := (first > 0) & (second > _KNOWN_ERRORS * doubt)).mean() < 1 / 2:
        return values, errors
    sizes = np.where(
        known, second / np.where(known, first, 1), np.median(second[known] / first[known])
    )

    def spread(scale: Array) -> float:
        """The squared coefficient of variation of the links, each weighted by its size."""
        return float((first @ scale) * (third @ scale**3) / (second @ scale**2) ** 2 - 1)

    if spread(np.ones(len(sizes))) - spread(1 / sizes) < _UNEQUAL_ROWS:
        return values, errors
    return values / sizes[:, None], errors / sizes[:, None]


def _likelihoods(values: Array, errors: Array, grid: Array) -> Array:
    squares = ((values[:, None] - grid) / errors[:, None]) ** 2
    return np.exp(-np.minimum(squares - squares.min(axis=1, keepdims=True), 100) / 2)
