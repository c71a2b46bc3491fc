"""Correlations between flags, which are columns with two values, such as yes and no.

Flags with similar rates correlate more than others that follow the same factor, so a group of
flags seems to have a second, "difficulty" factor. docs/derivations.md removes it, under "Flags".
"""

import numpy as np
from scipy.special import eval_hermitenorm, factorial, ndtri

from nx_eep._typing import Array

_TERMS = 12  # of the tetrachoric series; the next is under 0.005 up to the largest correlation
_MOST_LATENT = 0.9  # the series converges too slowly beyond it
_BISECTIONS = 10  # they give the latent correlation to within 0.002
_STRIP = 32  # rows at a time, which stay in cache


def without_difficulty(correlation: Array, rates: Array) -> Array:
    """Only the first term of each pair's tetrachoric series. `rates` is NaN for other columns."""
    flags, result = np.flatnonzero(~np.isnan(rates)), correlation.copy()
    loadings = _hermite_loadings(rates[flags])
    for start in range(0, len(flags), _STRIP):
        rows = slice(start, start + _STRIP)
        block, terms = np.ix_(flags[rows], flags), loadings[:, rows, None] * loadings[:, None]
        observed = correlation[block]
        latent = np.zeros_like(observed)
        for step in _MOST_LATENT / 2 ** np.arange(1, _BISECTIONS + 1):
            latent += np.copysign(step, observed - terms[0] * latent - _later_terms(terms, latent))
        result[block] -= _later_terms(terms, latent)
    np.fill_diagonal(result, 1)
    return result


def _hermite_loadings(rates: Array) -> Array:
    """[k - 1, i]: the correlation of flag i with the kth Hermite polynomial of its Gaussian."""
    thresholds, orders = -ndtri(rates), np.arange(1, _TERMS + 1)[:, None]
    densities = np.exp(-(thresholds**2) / 2) / np.sqrt(2 * np.pi)
    scale = np.sqrt(factorial(orders) * rates * (1 - rates))
    return densities * eval_hermitenorm(orders - 1, thresholds) / scale


def _later_terms(terms: Array, latent: Array) -> Array:
    return latent**2 * np.polynomial.polynomial.polyval(latent, terms[1:], tensor=False)
