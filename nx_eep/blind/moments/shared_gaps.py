"""A scatter matrix from a table whose nodes miss rows together: late starts, outages.

Covariances taken pair by pair are unbiased, but each comes from other rows, and their errors
follow the pattern of the gaps. Expectation-maximization (Dempster, Laird and Rubin) removes that.
"""

import numpy as np

from nx_eep._floats import ROUNDING
from nx_eep._typing import Array
from nx_eep.blind.moments.covariance import Covariance, fewest_shared
from nx_eep.blind.moments.gram import Gram
from nx_eep.blind.moments.prediction import affordable_rounds, predict_gaps
from nx_eep.blind.moments.wishart import fit_prior

_MOST_ROUNDS = 25  # a round shrinks the error only by the share of a node's rows that it has
_MOST_PATTERNS = 48  # each costs the inverse of its gaps' block of the precision


def gram_with_shared_gaps(covariance: Covariance, values: Array | None) -> Gram:
    """`values` are the m x n observations, if they are at hand."""
    n, m, counts = covariance.size, covariance.survey.rows, covariance.shared_rows
    assert counts is not None
    # The mean sampling variance of a covariance is that of the harmonic mean of the counts.
    share = 1 / np.mean(m / np.maximum(counts, fewest_shared(counts)))
    samples = max(covariance.samples * share, 2)
    # The most negative eigenvalue measures the errors; as much white noise hides them.
    powers, modes = np.linalg.eigh(covariance.matrix)
    powers = m * (np.maximum(powers, 0) + max(-powers[0], 0))
    scatter = (modes * powers) @ modes.T
    if values is None:
        return Gram(scatter, samples)

    gaps, filled = np.isnan(values), np.nan_to_num(values)
    patterns, repeats = _gap_patterns(gaps)
    for _ in range(affordable_rounds(m, n, _MOST_ROUNDS)):
        strength, ridge, _ = fit_prior(powers[powers > ROUNDING * powers[-1]], n, samples)
        # The inverse of the posterior mean of the covariance, under the inverse-Wishart prior.
        precision = np.linalg.inv(scatter + ridge * np.eye(n)) * (m + strength / share)
        predict_gaps(filled, gaps, precision)
        filled -= filled.mean(axis=0) * covariance.center
        scatter = filled.T @ filled + _uncertainty(precision, patterns, repeats, gaps.sum(axis=0))
        powers = np.linalg.eigvalsh(scatter)
    return Gram(scatter, samples)


def _gap_patterns(gaps: Array) -> tuple[Array, Array]:
    """The distinct rows of `gaps` and how often each occurs, or an even sample of them."""
    packed = np.packbits(gaps[gaps.any(axis=1)], axis=1)
    patterns, repeats = np.unique(packed, axis=0, return_counts=True)
    if len(patterns) > _MOST_PATTERNS:
        places = (np.arange(_MOST_PATTERNS) + 0.5) * len(packed) / _MOST_PATTERNS
        taken, times = np.unique(np.searchsorted(repeats.cumsum(), places), return_counts=True)
        patterns, repeats = patterns[taken], times
    weights = repeats * len(packed) / repeats.sum()
    return np.unpackbits(patterns, axis=1, count=gaps.shape[1]).astype(bool), weights


def _uncertainty(precision: Array, patterns: Array, repeats: Array, missing: Array) -> Array:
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
