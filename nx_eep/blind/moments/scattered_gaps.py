"""A scatter matrix from a table whose gaps fall independently.

Each entry becomes its prediction from the other nodes, plus, where it was observed, the
prediction's error over the chance of being observed: augmented inverse-probability weighting.
That leaves every covariance unbiased and only adds noise to each node. The noise is then evened
out across the nodes, and white noise does not disturb an EEP. Plain imputation would invent
correlations that the search takes for structure, unless the rows are plentiful.
docs/derivations.md has the formulas, under "Gaps".
"""

import numpy as np

from nx_eep._typing import Array
from nx_eep.blind.moments.covariance import Covariance
from nx_eep.blind.moments.gram import Gram
from nx_eep.blind.moments.prediction import affordable_rounds, predict_gaps
from nx_eep.blind.moments.wishart import Prior, fit_prior

_WORTH_PREDICTING = 0.02  # share of a node's variance that the others must explain
_PLENTIFUL = 2  # rows for each node and each degree of the prior, past which it bends nothing
_MOST_ROUNDS = 12  # each shrinks the error by about the share of gaps
_QUIETEST = 0.05  # the quantile that stands for the quietest nodes, past a few oddities
_RAISED = 1.5  # the most that evening out may multiply their noise by
_NEVER = 1e-9  # share of gaps for a node without any, whose site precision must stay finite
_LEAST_SHARE = 1e-3  # keeps a divisor that approximation or rounding has spoilt away from zero


def even_level(noise: Array) -> float:
    """The mean, which matches the sampling error, unless it would drown the quietest nodes."""
    return float(min(noise.mean(), _RAISED * np.quantile(noise, _QUIETEST)))


def is_predictable(gram: Gram, rows: int) -> bool:
    """Under the prior the others explain n / strength of a node, and `rows` learn part of that."""
    strength = _prior(gram).strength
    return gram.size / strength * rows / (rows + strength) > _WORTH_PREDICTING


def with_predictions(values: Array, covariance: Covariance, gram: Gram) -> Gram:
    """Learn the predictions by expectation-maximization. `values` is m x n, with NaN for gaps."""
    gaps, filled = np.isnan(values), np.nan_to_num(values)
    (m, n), missing = values.shape, np.maximum(gaps.mean(axis=0), _NEVER)
    uncertainty, cavity = np.diag(covariance.variances * missing), None
    for _ in range(affordable_rounds(m, n, _MOST_ROUNDS)):
        strength, ridge, _ = _prior(gram)
        precision = np.linalg.inv(filled.T @ filled + m * uncertainty + ridge * np.eye(n))
        predict_gaps(filled, gaps, precision)
        if covariance.center:  # the mean of the observed entries alone is a poor one
            filled -= filled.mean(axis=0)
        uncertainty, cavity = _mean_field(precision, missing, cavity)
        uncertainty /= strength + m  # from the units of the scatter to those of one row
        if m > _PLENTIFUL * max(strength, n):
            samples = covariance.samples * float(covariance.seen.mean())
            gram = Gram(filled.T @ filled + m * uncertainty, samples)
        else:
            gram = _augmented(filled, gaps, precision, cavity, covariance)
    return gram


def _prior(gram: Gram) -> Prior:
    return fit_prior(gram.eigenvalues, gram.size, gram.samples)


def _mean_field(precision: Array, missing: Array, cavity: Array | None) -> tuple[Array, Array]:
    """The gaps' n x n conditional covariance averaged over rows, and the cavity precisions.

    To spare an inverse for every row, being observed acts on a node as a finite site precision,
    as in expectation propagation. A node's cavity precision is what the others give it.
    """
    cavity = precision.diagonal() if cavity is None else cavity
    for _ in range(2):
        site = cavity * (1 / missing - 1)
        uncertainty = np.linalg.inv(precision + np.diag(site))
        cavity = np.maximum(1 / uncertainty.diagonal() - site, _LEAST_SHARE * precision.diagonal())
    return uncertainty, cavity


def _augmented(
    filled: Array, gaps: Array, precision: Array, cavity: Array, covariance: Covariance
) -> Gram:
    # Errors (m x n) as they would be with both the entry and its row left out of the fit.
    errors = filled @ precision
    leverages = np.einsum("ij,ij->i", errors, filled)
    errors *= ~gaps / cavity / np.maximum(1 - leverages, _LEAST_SHARE)[:, None]
    odds_of_a_gap = 1 / covariance.seen - 1
    unbiased = filled + odds_of_a_gap * errors
    if covariance.center:
        unbiased -= unbiased.mean(axis=0)
    if len(filled) < covariance.size:
        return Gram(unbiased, covariance.samples)
    noise = np.einsum("ij,ij->j", errors, errors) * odds_of_a_gap / covariance.seen
    return Gram(unbiased.T @ unbiased - np.diag(noise - even_level(noise)), covariance.samples)
