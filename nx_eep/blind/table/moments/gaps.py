"""The covariance of a table with gaps: pair by pair, or with the gaps predicted.

The predictions are by expectation-maximization (Dempster, Laird and Rubin). docs/derivations.md has
the formulas, under "Gaps". Rows and masks of gaps have shape (m, n), and matrices (n, n).
"""

from collections.abc import Callable

import numpy as np

from nx_eep._floats import LEAST_SHARE, ROUNDING, TINY
from nx_eep._typing import Array
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.observations import Observations
from nx_eep.blind.table.moments.wishart import Prior, fit_prior
from nx_eep.blind.table.statistics import row_products

# A pair that shares under this part of the typical number of rows is shrunk toward zero. Its error
# is about three times the typical one.
_THIN_OVERLAP = 1 / 8
_QUIET_QUANTILE = 0.05  # this quantile stands for the quietest nodes, past a few oddities
_MOST_RAISE = 1.5  # making the noise equal may multiply that of the quietest nodes by this
# Predicting gaps gains nothing unless the other nodes explain this share of a node's variance.
_PREDICTABLE_SHARE = 0.02
# If the gaps add less noise to every node than this share of the lowest eigenvalue, they widen no
# error by more than a tenth.
_HARMLESS_NOISE = 0.1
_MOST_PATTERNS = 48  # each costs the inverse of its gaps' block of the precision


def pairwise_matrix(observations: Observations) -> Array:
    """Return the covariance matrix with each product divided by the rows that its pair shares.

    Unless gaps are shared, that number is taken to be what independent gaps would leave.
    """
    scatter = observations.source.products.scatter
    if observations.shared_rows is not None:
        return scatter / _trusted_counts(observations.shared_rows)
    matrix = scatter / np.outer(observations.seen, observations.seen * observations.survey.rows)
    matrix[np.diag_indices(len(matrix))] -= observations.gap_noise
    return matrix


def _trusted_counts(shared_rows: Array) -> Array:
    """Raise the lowest counts, which shrinks those pairs toward zero: they are mostly noise."""
    return np.maximum(shared_rows, max(_THIN_OVERLAP * float(np.median(shared_rows)), 1))


def even_noise(noise: Array) -> float:
    """Return one level in place of the nodes' `noise`: its mean, unless that drowns the quietest.

    Noise that is equal at all nodes leaves every EEP intact.
    """
    return float(min(noise.mean(), _MOST_RAISE * np.quantile(noise, _QUIET_QUANTILE)))


def predicted_covariance(
    observations: Observations, copy_rows: Callable[[], Array] | None
) -> Covariance:
    """Return the covariance with the gaps predicted from the other nodes, where that can help.

    `copy_rows` gives the rows with NaN for gaps. Without it, nothing can be predicted.
    """
    n = observations.size
    m = observations.survey.rows
    matrix = pairwise_matrix(observations)
    samples = float(observations.samples)
    if observations.shared_rows is None:
        matrix[np.diag_indices(n)] += even_noise(observations.gap_noise)
    else:
        # The mean sampling variance of a covariance is that of the harmonic mean of the counts.
        samples = max(samples / np.mean(m / _trusted_counts(observations.shared_rows)), 2)
        # The most negative eigenvalue measures the errors; as much white noise hides them.
        powers, modes = np.linalg.eigh(matrix)
        matrix = (modes * (np.maximum(powers, 0) + max(-powers[0], 0))) @ modes.T
    if copy_rows is None:
        return Covariance.of(matrix, samples)

    powers = np.linalg.eigvalsh(m * matrix)
    prior = _prior_of(powers, samples)
    if observations.shared_rows is not None:
        scatter = _with_shared_gaps(observations, copy_rows(), m * matrix, samples, prior)
        return Covariance.of(scatter / m, samples)
    # Under the prior the others explain n / freedom of a node, and the rows learn part of that.
    is_predictable = n / prior.freedom * m / (m + prior.freedom) >= _PREDICTABLE_SHARE
    odds_of_a_gap = m / np.maximum(observations.survey.readings, 1) - 1
    noise = np.max(observations.variances * odds_of_a_gap)
    is_harmless = noise < _HARMLESS_NOISE * powers[0] / m
    if is_harmless or not is_predictable:
        return Covariance.of(matrix, samples)
    scatter, samples = _with_independent_gaps(observations, copy_rows(), prior)
    return Covariance.of(scatter / m, samples)


def _with_shared_gaps(
    observations: Observations, values: Array, scatter: Array, samples: float, prior: Prior
) -> Array:
    """Improve the `scatter`, with the gaps' uncertainty computed for each pattern of them."""
    m = len(values)
    gaps = np.isnan(values)
    filled = np.nan_to_num(values)
    missing_rows = np.maximum(gaps.sum(axis=0), ROUNDING)
    patterns, repeats = _gap_patterns(gaps)
    for _ in range(_rounds(*values.shape)):
        precision = _predict(filled, gaps, scatter, prior, observations.center)
        uncertainty = _uncertainty_by_pattern(precision, patterns, repeats, missing_rows)
        weight = m + prior.freedom * observations.samples / samples
        scatter = filled.T @ filled + uncertainty / weight
        prior = _fit_prior(scatter, samples)
    return scatter


def _with_independent_gaps(
    observations: Observations, values: Array, prior: Prior
) -> tuple[Array, float]:
    """Return the scatter and its degrees of freedom, with the gaps' uncertainty averaged."""
    m, n = values.shape
    gaps = np.isnan(values)
    filled = np.nan_to_num(values)
    missing = np.maximum(gaps.mean(axis=0), ROUNDING)
    scatter = filled.T @ filled + np.diag(m * observations.variances * missing)
    cavity = None
    for _ in range(_rounds(m, n)):
        precision = _predict(filled, gaps, scatter, prior, observations.center)
        uncertainty, cavity = _mean_uncertainty(precision, missing, cavity)
        scatter = filled.T @ filled + m / (m + prior.freedom) * uncertainty
        # The prior biases that scatter, unless the rows far outnumber it and the nodes.
        if m > 2 * max(prior.freedom, n):
            result = scatter
            samples = observations.samples * float(observations.seen.mean())
        else:
            result = _augmented_scatter(filled, gaps, precision, cavity, observations)
            samples = observations.samples
        prior = _fit_prior(result, samples)
    return result, samples


def _rounds(m: int, n: int) -> int:
    operations = 3e9  # for all rounds, which then take about half a second
    bounds = (5, 25)  # five rounds leave under 1% of the error, with 30% of the readings missing

    return int(np.clip(operations / (n * n * (m + 5 * n)), *bounds))


def _fit_prior(scatter: Array, samples: float) -> Prior:
    return _prior_of(np.linalg.eigvalsh(scatter), samples)


def _prior_of(powers: Array, samples: float) -> Prior:
    """Fit the prior to all the eigenvalues of a scatter."""
    return fit_prior(powers[powers > ROUNDING * powers[-1]], len(powers), samples)


def _predict(filled: Array, gaps: Array, scatter: Array, prior: Prior, center: bool) -> Array:
    """Predict the gaps of `filled` in place. Return the precision used, up to a factor."""
    precision = np.linalg.inv(scatter + prior.ridge * np.eye(len(scatter)))
    predict_gaps(filled, gaps, precision)
    if center:  # the mean of the readings alone is a poor estimate
        filled -= filled.mean(axis=0)
    return precision


def predict_gaps(filled: Array, gaps: Array, precision: Array) -> None:
    """Move the `gaps` of the rows `filled` toward their conditional means, in place.

    A row's conditional mean minimizes y'Py over its gaps, for the `precision` P. All rows take a
    few steps of Jacobi-preconditioned conjugate gradients at once.
    """
    gradient_steps = 4  # enough, since each round starts from the last one's predictions

    rows = np.flatnonzero(gaps.any(axis=1))
    values = filled[rows]
    gaps = gaps[rows]
    residual = -(values @ precision) * gaps
    direction = np.zeros_like(values)
    previous = np.ones(len(values))
    for _ in range(gradient_steps):
        scaled = residual / precision.diagonal()
        current = row_products(residual, scaled)
        direction = scaled + (current / previous)[:, None] * direction
        image = (direction @ precision) * gaps
        step = current / np.maximum(row_products(direction, image), TINY)
        values += step[:, None] * direction
        residual -= step[:, None] * image
        previous = np.maximum(current, TINY)
    filled[rows] = values


def _mean_uncertainty(
    precision: Array, missing: Array, cavity: Array | None
) -> tuple[Array, Array]:
    """Return the conditional covariance of independent gaps, averaged over rows, and the cavities.

    `missing` is each node's share of gaps. To spare an inverse for every row, being observed acts
    on a node as a finite site precision, as in expectation propagation. A node's cavity precision
    is what the other nodes give it.
    """
    if cavity is None:
        cavity = precision.diagonal()
    for _ in range(2):
        site = cavity * (1 / missing - 1)
        uncertainty = np.linalg.inv(precision + np.diag(site))
        cavity = np.maximum(1 / uncertainty.diagonal() - site, LEAST_SHARE * precision.diagonal())
    return uncertainty, cavity


def _gap_patterns(gaps: Array) -> tuple[Array, Array]:
    """Return the distinct rows of `gaps` and how often each occurs, or an even sample of them."""
    packed = np.packbits(gaps[gaps.any(axis=1)], axis=1)
    patterns, first, repeats = np.unique(packed, axis=0, return_index=True, return_counts=True)
    order = np.argsort(first)  # so that the order of the columns does not matter
    patterns = patterns[order]
    repeats = repeats[order]
    if len(patterns) > _MOST_PATTERNS:
        places = (np.arange(_MOST_PATTERNS) + 0.5) * len(packed) / _MOST_PATTERNS
        taken, repeats = np.unique(np.searchsorted(repeats.cumsum(), places), return_counts=True)
        patterns = patterns[taken]
    masks = np.unpackbits(patterns, axis=1, count=gaps.shape[1]).astype(bool)
    return masks, repeats * len(packed) / repeats.sum()


def _uncertainty_by_pattern(
    precision: Array, patterns: Array, repeats: Array, missing_rows: Array
) -> Array:
    """Return the sum over rows of the gaps' conditional covariance, inv(P[gaps, gaps]).

    It is rescaled from the sample of `patterns` to each node's true number of `missing_rows`.
    """
    total = np.zeros_like(precision)
    for pattern, times in zip(patterns, repeats, strict=True):
        block = np.ix_(pattern, pattern)
        total[block] += times * np.linalg.inv(precision[block])
    sampled = repeats @ patterns
    scale = np.sqrt(missing_rows / np.maximum(sampled, 1))
    unsampled = np.where(sampled == 0, missing_rows / precision.diagonal(), 0)
    return total * np.outer(scale, scale) + np.diag(unsampled)


def _augmented_scatter(
    filled: Array, gaps: Array, precision: Array, cavity: Array, observations: Observations
) -> Array:
    """Return the scatter by augmented inverse-probability weighting.

    It is unbiased with few rows too, and only adds noise to each node. That is then made equal.
    """
    # The prediction errors as they would be with both the entry and its row left out of the fit.
    errors = filled @ precision
    leverages = row_products(errors, filled)
    errors *= ~gaps / cavity / np.maximum(1 - leverages, LEAST_SHARE)[:, None]
    odds_of_a_gap = 1 / observations.seen - 1
    unbiased = filled + odds_of_a_gap * errors
    if observations.center:
        unbiased -= unbiased.mean(axis=0)
    if len(filled) < observations.size:  # making the noise equal would leave negative eigenvalues
        return unbiased.T @ unbiased
    noise = np.sum(errors**2, axis=0) * odds_of_a_gap / observations.seen
    return unbiased.T @ unbiased - np.diag(noise - even_noise(noise))
