"""The prior on what an EEP leaves free: an inverse-Wishart covariance around a diagonal."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from nx_eep._typing import Array


class Prior(NamedTuple):
    freedom: float  # its degrees of freedom, nu
    ridge: float  # its scale, psi
    log_likelihood: float


def log_normalizer(freedom: float, samples: float, dimension: int) -> float:
    """Return the log ratio of the multivariate gamma functions of (nu + m) / 2 and of nu / 2.

    SciPy's `multigammaln` gives the same, but some fifty times more slowly.
    """
    steps = np.arange(dimension)
    return float(np.sum(gammaln((freedom + samples - steps) / 2) - gammaln((freedom - steps) / 2)))


def prior_at(
    ridge: float, explained: float, log_determinant: float, dimension: int, samples: float
) -> Prior:
    """Return the prior with the degrees of freedom at which this `ridge` is the most likely one.

    For the scatter S, `explained` is tr(S inv(S + ridge)), and `log_determinant` is that of
    I + S / ridge.
    """
    freedom = max(samples * dimension / explained - samples, dimension)
    log_likelihood = (
        log_normalizer(freedom, samples, dimension)
        - samples * dimension / 2 * np.log(ridge)
        - (freedom + samples) / 2 * log_determinant
    )
    return Prior(freedom, ridge, log_likelihood)


def fit_prior(
    eigenvalues: Array, dimension: int, samples: float, repeats: Array | None = None
) -> Prior:
    """Maximize the marginal likelihood of a scatter with these non-zero `eigenvalues`.

    Each may stand for several, as `repeats` says. The ridge has the units of the eigenvalues.
    """
    from scipy.optimize import minimize_scalar

    # The bounds on the log ridge, about the log of the mean eigenvalue. They reach from signals
    # without noise to a prior that is worth 3,000 times the rows.
    log_ridges = np.array([-20.0, 8.0])
    log_ridge_error = 1e-3  # the likelihood is flat at its peak, so this error is harmless

    weights = np.ones(len(eigenvalues)) if repeats is None else repeats

    def at(log_ridge: float) -> Prior:
        ratios = eigenvalues / np.exp(log_ridge)
        explained = weights @ (ratios / (1 + ratios))
        log_determinant = weights @ np.log1p(ratios)
        return prior_at(np.exp(log_ridge), explained, log_determinant, dimension, samples)

    middle = np.log(np.average(eigenvalues, weights=weights))
    best = minimize_scalar(
        lambda log_ridge: -at(log_ridge).log_likelihood,
        bounds=middle + log_ridges,
        method="bounded",
        options={"xatol": log_ridge_error},
    )
    return at(best.x)


def wishart_draws(covariance: Array, samples: int, count: int, rng: np.random.Generator) -> Array:
    """Return `count` sample covariances of `samples` Gaussian rows, with shape (count, d, d)."""
    from scipy.stats import wishart

    d = len(covariance)
    if samples < d:
        rows = rng.standard_normal((count, samples, d))
        white = rows.transpose(0, 2, 1) @ rows
    else:
        white = wishart(samples, np.eye(d)).rvs(count, random_state=rng).reshape(count, d, d)
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0))
    return root @ (white / samples) @ root.T
