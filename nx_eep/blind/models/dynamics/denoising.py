"""From a noisy transition matrix to the links that it most likely holds."""

import numpy as np

from nx_eep._floats import TINY
from nx_eep._typing import Array
from nx_eep.blind.moments.transition import Transition

_GRID = 40  # strengths that a link may have; they lie closer than its error up to 20 errors
_FITTED_ENTRIES = 20_000  # they give a prior to within a tenth, if one entry in 200 is a link
_ROUNDS = 100  # of expectation-maximization, which then moves no posterior mean by a percent


def denoised_links(transition: Transition) -> Array:
    """The posterior mean of each entry off the diagonal, in units of a typical link.

    The prior lies on a grid from 0 up, and is fitted to all the entries (Kiefer and Wolfowitz's
    nonparametric maximum likelihood). Most links then come out as nearly 0 or nearly 1.
    """
    values, errors = transition.matrix, transition.errors
    if not transition.is_directed:
        weights = errors**-2
        values = (values * weights + (values * weights).T) / (weights + weights.T)
        errors = (weights + weights.T) ** -0.5
    n, apart = len(values), ~np.eye(len(values), dtype=bool)
    values = values * apart * (np.sign(np.sum(transition.scores**3)) or 1)  # all links may inhibit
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
    return links * apart * (entries.mean() / max(entries.var() + entries.mean() ** 2, TINY))


def _likelihoods(values: Array, errors: Array, grid: Array) -> Array:
    squares = ((values[:, None] - grid) / errors[:, None]) ** 2
    return np.exp(-np.minimum(squares - squares.min(axis=1, keepdims=True), 100) / 2)
