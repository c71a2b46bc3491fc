"""The prior on what an EEP leaves free: an inverse-Wishart covariance around a diagonal."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln

from nx_eep._typing import Array


class Prior(NamedTuple):
    strength: float  # degrees of freedom, nu
    ridge: float  # scale, psi
    log_likelihood: float


def log_normalizer(strength: float, samples: float, dimension: int) -> float:
    steps = np.arange(dimension)
    return float(
        np.sum(gammaln((strength + samples - steps) / 2) - gammaln((strength - steps) / 2))
    )


def fit_prior(eigenvalues: Array, dimension: int, samples: float) -> Prior:
    """Maximize the marginal likelihood of a scatter with these non-zero `eigenvalues`."""

    def prior_at(log_ridge: float) -> Prior:
        ridge = np.exp(log_ridge)
        # For each ridge, the strength at which that ridge is the best one.
        strength = samples * dimension / np.sum(eigenvalues / (eigenvalues + ridge)) - samples
        strength = max(strength, dimension)
        log_likelihood = (
            log_normalizer(strength, samples, dimension)
            - samples * dimension / 2 * log_ridge
            - (strength + samples) / 2 * np.log1p(eigenvalues / ridge).sum()
        )
        return Prior(strength, ridge, log_likelihood)

    middle = np.log(eigenvalues.mean())
    best = minimize_scalar(
        lambda log_ridge: -prior_at(log_ridge).log_likelihood,
        bounds=(middle - 20, middle + 8),
        method="bounded",
        options={"xatol": 1e-3},
    )
    return prior_at(best.x)


def noise_edge(n: int, samples: float) -> float:
    """What the top eigenvalue of the correlations of `n` independent nodes stays under.

    It is the Marchenko-Pastur edge plus three Tracy-Widom units (Johnstone's scaling), which is
    passed about twice in a thousand times.
    """
    roots = np.sqrt([n, samples])
    tracy_widom = (1 / roots).sum() ** (1 / 3) / roots.sum()
    return float(roots.sum() ** 2 / samples * (1 + 3 * tracy_widom))


def wishart_draws(covariance: Array, samples: int, count: int, rng: np.random.Generator) -> Array:
    """`count` sample covariances, each of `samples` Gaussian rows with this d x d `covariance`."""
    from scipy.stats import wishart

    values, vectors = np.linalg.eigh(covariance)
    root, d = vectors * np.sqrt(np.maximum(values, 0)), len(covariance)
    if samples < d:
        rows = rng.standard_normal((count, samples, d))
        white = rows.transpose(0, 2, 1) @ rows
    else:
        white = wishart(samples, np.eye(d)).rvs(count, random_state=rng).reshape(count, d, d)
    return root @ (white / samples) @ root.T
