"""The scatter matrix of a table with gaps, by expectation-maximization (Dempster, Laird and Rubin).

docs/derivations.md has the formulas, under "Gaps".
"""

import numpy as np

from nx_eep._floats import ROUNDING, TINY
from nx_eep._typing import Array
from nx_eep.blind.moments.covariance import Covariance, fewest_shared
from nx_eep.blind.moments.wishart import Prior, fit_prior

_PREDICTABLE_SHARE = 0.02  # of a node's variance, that the others must explain for a gain
_PLENTIFUL_ROWS = 2  # for each node and each degree of the prior, past which it bends nothing
_OPERATIONS = 3e9  # for all rounds: about half a second
_ROUNDS = 5, 25  # the fewest leave under 1% of the error, with three readings in ten missing
_GRADIENT_STEPS = 4  # each round starts from the last one's predictions
_MOST_PATTERNS = 48  # each costs the inverse of its gaps' block of the precision
_QUIET_QUANTILE = 0.05  # stands for the quietest nodes, past a few oddities
_MOST_RAISE = 1.5  # the factor by which evening out the noise may multiply theirs
_LEAST_SHARE = 1e-3  # keeps a divisor that approximation or rounding has spoilt away from zero


def even_noise(noise: Array) -> float:
    """The mean, which matches the sampling error, unless it would drown the quietest nodes."""
    return float(min(noise.mean(), _MOST_RAISE * np.quantile(noise, _QUIET_QUANTILE)))


def scatter_with_gaps(covariance: Covariance, values: Array | None) -> tuple[Array, float]:
    """The n x n scatter and its degrees of freedom. `values` are the m x n rows, if at hand."""
    n, m, counts = covariance.size, covariance.survey.rows, covariance.shared_rows
    samples = float(covariance.samples)
    if counts is None:
        scatter = m * (covariance.matrix + even_noise(covariance.excess) * np.eye(n))
    else:
        # The mean sampling variance of a covariance is that of the harmonic mean of the counts.
        samples = max(samples / np.mean(m / np.maximum(counts, fewest_shared(counts))), 2)
        # The most negative eigenvalue measures the errors; as much white noise hides them.
        powers, modes = np.linalg.eigh(m * covariance.matrix)
        scatter = (modes * (np.maximum(powers, 0) + max(-powers[0], 0))) @ modes.T
    if values is None:
        return scatter, samples
    # Under the prior the others explain n / freedom of a node, and the rows learn part of that.
    prior = _prior(scatter, samples)
    if counts is None and n / prior.freedom * m / (m + prior.freedom) < _PREDICTABLE_SHARE:
        return scatter, samples

    gaps, filled = np.isnan(values), np.nan_to_num(values)
    missing, cavity = np.maximum(gaps.mean(axis=0), ROUNDING), None
    patterns = None if counts is None else _gap_patterns(gaps)
    if counts is None:
        scatter = filled.T @ filled + np.diag(m * covariance.variances * missing)
    for _ in range(int(np.clip(_OPERATIONS / (n * n * (m + 5 * n)), *_ROUNDS))):
        # The inverse of the posterior mean of the covariance, times `weight`.
        precision = np.linalg.inv(scatter + prior.ridge * np.eye(n))
        weight = m + prior.freedom * (1 if counts is None else covariance.samples / samples)
        predict_gaps(filled, gaps, precision)
        filled -= filled.mean(axis=0) * covariance.center  # that of the readings alone is poor
        if patterns is None:
            uncertainty, cavity = _mean_field(precision, missing, cavity)
        else:
            uncertainty = _by_pattern(precision, *patterns, m * missing) / m
        scatter = filled.T @ filled + m / weight * uncertainty
        result = scatter, samples
        if cavity is not None and m > _PLENTIFUL_ROWS * max(prior.freedom, n):
            result = scatter, samples * float(covariance.seen.mean())
        elif cavity is not None:
            result = _augmented(filled, gaps, precision, cavity, covariance), samples
        prior = _prior(*result)
    return result


def _prior(scatter: Array, samples: float) -> Prior:
    powers = np.linalg.eigvalsh(scatter)
    return fit_prior(powers[powers > ROUNDING * powers[-1]], len(scatter), samples)


def predict_gaps(filled: Array, gaps: Array, precision: Array) -> None:
    """Move the `gaps` of `filled` (both m x n) toward their conditional means, in place.

    A row's conditional mean minimizes y'Py over its gaps, for the n x n `precision` P. All rows
    take a few steps of Jacobi-preconditioned conjugate gradients at once.
    """
    rows = np.flatnonzero(gaps.any(axis=1))
    values, gaps = filled[rows], gaps[rows]
    residual = -(values @ precision) * gaps
    direction, previous = np.zeros_like(values), np.ones(len(values))
    for _ in range(_GRADIENT_STEPS):
        scaled = residual / precision.diagonal()
        current = np.einsum("ij,ij->i", residual, scaled)
        direction = scaled + (current / previous)[:, None] * direction
        image = (direction @ precision) * gaps
        step = current / np.maximum(np.einsum("ij,ij->i", direction, image), TINY)
        values += step[:, None] * direction
        residual -= step[:, None] * image
        previous = np.maximum(current, TINY)
    filled[rows] = values


def _mean_field(precision: Array, missing: Array, cavity: Array | None) -> tuple[Array, Array]:
    """The n x n conditional covariance of independent gaps, averaged over rows, and the cavities.

    To spare an inverse for every row, being observed acts on a node as a finite site precision,
    as in expectation propagation. A node's cavity precision is what the others give it.
    """
    cavity = precision.diagonal() if cavity is None else cavity
    for _ in range(2):
        site = cavity * (1 / missing - 1)
        uncertainty = np.linalg.inv(precision + np.diag(site))
        cavity = np.maximum(1 / uncertainty.diagonal() - site, _LEAST_SHARE * precision.diagonal())
    return uncertainty, cavity


def _gap_patterns(gaps: Array) -> tuple[Array, Array]:
    """The distinct rows of `gaps` and how often each occurs, or an even sample of them."""
    packed = np.packbits(gaps[gaps.any(axis=1)], axis=1)
    patterns, first, repeats = np.unique(packed, axis=0, return_index=True, return_counts=True)
    order = np.argsort(first)  # so that the order of the columns does not matter
    patterns, repeats = patterns[order], repeats[order]
    if len(patterns) > _MOST_PATTERNS:
        places = (np.arange(_MOST_PATTERNS) + 0.5) * len(packed) / _MOST_PATTERNS
        taken, times = np.unique(np.searchsorted(repeats.cumsum(), places), return_counts=True)
        patterns, repeats = patterns[taken], times
    weights = repeats * len(packed) / repeats.sum()
    return np.unpackbits(patterns, axis=1, count=gaps.shape[1]).astype(bool), weights


def _by_pattern(precision: Array, patterns: Array, repeats: Array, missing: Array) -> Array:
    """The n x n sum over rows of the gaps' conditional covariance, inv(P[gaps, gaps]).

    It is rescaled from the sample of `patterns` to each node's true number of `missing` rows.
    """
    total = np.zeros_like(precision)
    for pattern, times in zip(patterns, repeats, strict=True):
        block = np.ix_(pattern, pattern)
        total[block] += times * np.linalg.inv(precision[block])
    sampled = repeats @ patterns
    scale = np.sqrt(missing / np.maximum(sampled, 1))
    return total * np.outer(scale, scale) + np.diag((sampled == 0) * missing / precision.diagonal())


def _augmented(
    filled: Array, gaps: Array, precision: Array, cavity: Array, covariance: Covariance
) -> Array:
    """The scatter by augmented inverse-probability weighting, which is unbiased with few rows too.

    It only adds noise to each node. That is evened out, and white noise does not disturb an EEP.
    """
    # Errors (m x n) as they would be with both the entry and its row left out of the fit.
    errors = filled @ precision
    leverages = np.einsum("ij,ij->i", errors, filled)
    errors *= ~gaps / cavity / np.maximum(1 - leverages, _LEAST_SHARE)[:, None]
    odds_of_a_gap = 1 / covariance.seen - 1
    unbiased = filled + odds_of_a_gap * errors
    unbiased -= unbiased.mean(axis=0) * covariance.center
    if len(filled) < covariance.size:  # evening out would leave negative eigenvalues
        return unbiased.T @ unbiased
    noise = np.einsum("ij,ij->j", errors, errors) * odds_of_a_gap / covariance.seen
    return unbiased.T @ unbiased - np.diag(noise - even_noise(noise))
