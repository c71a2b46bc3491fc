"""Correlations between flags, which are columns with two values, such as yes and no.

Flags with similar rates correlate more than others that follow the same factor, so a group of
flags seems to have a second, "difficulty" factor. docs/derivations.md removes it, under "Flags".
"""

import numpy as np
from scipy.special import eval_hermitenorm, factorial, ndtri

from nx_eep._search import budget
from nx_eep._typing import Array
from nx_eep.blind.table.preprocessing.plan import copy_rows
from nx_eep.blind.table.recording import Recording
from nx_eep.blind.table.statistics import count_readings, extremes

_TERMS = 12  # of the tetrachoric series; the next is under 0.005 up to the largest correlation


def flag_rates(recording: Recording) -> Array | None:
    """Return each member's share of its higher value if it is a flag, and otherwise NaN.

    Returns None if no two members are flags, or the readings are gone or not centred.
    """
    if recording.readings is None or not recording.observations.center:
        return None
    table, columns = recording.readings
    runs = table.stretches(budget.held_rows(2 * len(columns)), recording.runner)
    rows = np.concatenate([recording.steps.read(copy_rows(columns, run)) for run in runs])
    rows = rows[:, recording.members]
    low, high = extremes(rows)
    highs = np.sum(rows == high, axis=0)
    readings = count_readings(rows)
    flags = (low < high) & (np.sum(rows == low, axis=0) + highs == readings)
    if np.count_nonzero(flags) < 2:
        return None
    return np.where(flags, highs / np.maximum(readings, 1), np.nan)


def without_difficulty(correlation: Array, rates: Array) -> Array:
    """Return `correlation` with only the first term of the tetrachoric series between flags."""
    most_latent = 0.9  # the series converges too slowly for a larger correlation
    bisections = 10  # they give the latent correlation to within 0.002
    strip = 32  # rows at a time, which stay in cache

    flags = np.flatnonzero(~np.isnan(rates))
    loadings = _hermite_loadings(rates[flags])
    result = correlation.copy()
    for start in range(0, len(flags), strip):
        rows = slice(start, start + strip)
        block = np.ix_(flags[rows], flags)
        coefficients = loadings[:, rows, None] * loadings[:, None]
        observed = correlation[block]
        latent = np.zeros_like(observed)
        for step in most_latent / 2 ** np.arange(1, bisections + 1):
            implied = coefficients[0] * latent + _later_terms(coefficients, latent)
            latent += np.copysign(step, observed - implied)
        result[block] -= _later_terms(coefficients, latent)
    np.fill_diagonal(result, 1)
    return result


def _hermite_loadings(rates: Array) -> Array:
    """Return each flag's correlations with the Hermite polynomials of its latent Gaussian.

    The result has a row for each order from 1 on, and a column for each flag.
    """
    thresholds = -ndtri(rates)
    orders = np.arange(1, _TERMS + 1)[:, None]
    densities = np.exp(-(thresholds**2) / 2) / np.sqrt(2 * np.pi)
    scale = np.sqrt(factorial(orders) * rates * (1 - rates))
    return densities * eval_hermitenorm(orders - 1, thresholds) / scale


def _later_terms(coefficients: Array, latent: Array) -> Array:
    return latent**2 * np.polynomial.polynomial.polyval(latent, coefficients[1:], tensor=False)
