"""A scatter matrix from a table with gaps, made to resemble one from a complete table.

Each entry becomes its prediction from the other nodes, plus, where it was observed, the
prediction's error over the chance of being observed. That leaves every covariance unbiased and
only adds noise to each node. The noise is then evened out across the nodes, and white noise
does not disturb an EEP. Plain imputation would instead invent correlations that the search
takes for structure, unless the rows are plentiful.
"""

import numpy as np
from scipy import sparse

from nx_eep._typing import Array
from nx_eep.blind.moments.covariance import SQUARE_LIMIT, Covariance
from nx_eep.blind.moments.gram import Gram
from nx_eep.blind.moments.prediction import predict_gaps
from nx_eep.blind.moments.shared_gaps import gram_with_shared_gaps
from nx_eep.blind.moments.wishart import Prior, fit_prior

_WORTH_PREDICTING = 0.02  # share of a node's variance that the others must explain
_COPY_ENTRIES = 25_000_000


def gram_in_memory(covariance: Covariance) -> Gram | None:
    """The scatter matrix, or None if neither of its forms is affordable."""
    n, rows = covariance.size, covariance.survey.rows
    gaps, copyable = covariance.survey.has_gaps, n * rows <= _COPY_ENTRIES
    if covariance.shared_rows is not None:
        return gram_with_shared_gaps(
            covariance, covariance.scatter.observations() if copyable else None
        )
    wants_rows = copyable and rows <= SQUARE_LIMIT and rows < n
    values = covariance.scatter.observations() if wants_rows else None
    if values is not None:
        gram = Gram(np.nan_to_num(values) / covariance.seen if gaps else values, covariance.samples)
    elif n <= SQUARE_LIMIT:
        noise = _even_level(covariance.excess) * np.eye(n) if gaps else 0
        gram = Gram(rows * (covariance.matrix + noise), covariance.samples)
    else:
        return None
    if gaps and copyable and n <= SQUARE_LIMIT:
        strength = _prior(gram).strength
        if n / strength * rows / (rows + strength) > _WORTH_PREDICTING:
            values = covariance.scatter.observations() if values is None else values
            return gram if values is None else _with_predictions(values, covariance, gram)
    return gram


def class_covariance(covariance: Covariance, basis: sparse.csr_array) -> tuple[Array, int]:
    """B'SB for the n x r `basis` B, and its degrees of freedom."""
    # Covariances taken on different rows disagree about the common mode, which swamps the rest.
    if covariance.shared_rows is not None and (gram := gram_in_memory(covariance)) is not None:
        return basis.T @ gram.array @ basis / covariance.survey.rows, int(gram.samples)
    return basis.T @ covariance.times(basis.T.toarray()).T, covariance.samples


def _even_level(noise: Array) -> float:
    """The mean, which matches the sampling error, unless it would drown the quietest nodes."""
    return float(min(noise.mean(), 1.5 * np.quantile(noise, 0.05)))


def _prior(gram: Gram) -> Prior:
    return fit_prior(gram.spectrum(np.ones(gram.size)).values, gram.size, gram.samples)


def _with_predictions(values: Array, covariance: Covariance, gram: Gram) -> Gram:
    """Learn the predictions by expectation-maximization."""
    gaps, filled = np.isnan(values), np.nan_to_num(values)
    (m, n), missing = values.shape, np.maximum(gaps.mean(axis=0), 1e-9)
    boost = 1 / covariance.seen - 1
    uncertainty, pinning = np.diag(covariance.variances * missing), None
    # A few rounds do most of the work; a small table can afford to converge.
    for _ in range(int(np.clip(2e9 / (n * n * (m + 5 * n)), 5, 30))):
        strength, ridge, _ = _prior(gram)
        precision = np.linalg.inv(filled.T @ filled + m * uncertainty + ridge * np.eye(n))
        predict_gaps(filled, gaps, precision)
        if covariance.center:  # the mean of the observed entries alone is a poor one
            filled -= filled.mean(axis=0)
        # The predictions' mean uncertainty, in a mean-field approximation that spares one
        # inverse for every row: being observed acts on a node as an extra, finite precision.
        pinning = precision.diagonal() * (1 / missing - 1) if pinning is None else pinning
        for _ in range(2):
            uncertainty = np.linalg.inv(precision + np.diag(pinning))
            unpinned = np.maximum(1 / uncertainty.diagonal() - pinning, 1e-3 * precision.diagonal())
            pinning = unpinned * (1 / missing - 1)
        uncertainty /= strength + m
        if m > 2 * max(strength, n):
            # The prior no longer bends the predictions, so their expected scatter is unbiased.
            samples = covariance.samples * float(covariance.seen.mean())
            gram = Gram(filled.T @ filled + m * uncertainty, samples)
            continue

        # Errors as they would be with both the entry and its row left out of the fit.
        errors = filled @ precision
        errors /= np.maximum(1 - np.einsum("ij,ij->i", errors, filled), 1e-3)[:, None]
        errors *= ~gaps / unpinned
        unbiased = filled + boost * errors
        if covariance.center:
            unbiased -= unbiased.mean(axis=0)
        if m >= n:
            noise = np.einsum("ij,ij->j", errors, errors) * boost / covariance.seen
            unbiased = unbiased.T @ unbiased - np.diag(noise - _even_level(noise))
        gram = Gram(unbiased, covariance.samples)
    return gram
