"""From the covariance of the class sums back to the couplings, by inverting the filter.

That needs the variance of the sensor noise, which is bounded here too. docs/derivations.md has the
formulas, under "Couplings".
"""

from typing import NamedTuple

import numpy as np

from nx_eep._errors import warn
from nx_eep._floats import LEAST_SHARE, NEGLIGIBLE, ROUNDING, TINY
from nx_eep._inputs.filters import evaluate_filter
from nx_eep._inputs.partitions import Classes
from nx_eep._search.levels import DRAWS
from nx_eep._typing import Array, Response
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.estimates import full_covariance
from nx_eep.blind.table.moments.observations import Observations
from nx_eep.blind.table.moments.wishart import wishart_draws
from nx_eep.blind.table.statistics import LIKELY_ERRORS, STANDARD_ERRORS

# A hidden mode spoils a coupling if it has this part of an even share in it. Less moves the
# coupling by a few percent.
_EXPOSED = 0.02
_EIGENVALUES = np.r_[0, np.geomspace(1e-20, 1e20, 100_001)]  # any unit of weight, in steps of 0.1%

_SPARE_SAMPLES = 8  # so many rows beyond the nodes keep the bound on the least eigenvalue positive
_FLAT = 1.15  # if a quarter of the eigenvalues lie within this factor, they are noise alone
_PLATEAU_ODDS = 200.0  # prior odds that such a plateau is noise, and not the filter's own
_CREDIBLE = 0.99  # the noise is taken to be at most this quantile of its posterior


class Noise(NamedTuple):
    """Candidate variances of the noise, in the covariance's units, and their probabilities."""

    values: Array
    weights: Array
    ceiling: float  # the most that it can be

    @classmethod
    def exactly(cls, variance: float, ceiling: float | None = None) -> "Noise":
        return cls(np.array([variance]), np.ones(1), variance if ceiling is None else ceiling)

    def agrees(self, gain: float, common: float, samples: float) -> bool:
        """Return whether a filter with this `gain` at 0 explains the `common` variance."""
        slack = np.exp(STANDARD_ERRORS * np.sqrt(2 / samples))
        least = max(common / slack - self.ceiling, 0)
        most = max(common * slack - self.values.min(), 0)
        return bool(np.sqrt(least) <= gain <= np.sqrt(most))


class _Spectra(NamedTuple):
    """Of the covariance of the class sums. Along the first axis, bootstrap draws follow it."""

    constant: Array  # (r,): the eigenvector of the Laplacian's eigenvalue 0
    common: Array  # (draws + 1,): the variance along it
    powers: Array  # (draws + 1, r - 1): the other eigenvalues, ascending
    modes: Array  # (draws + 1, r, r - 1): their eigenvectors


def estimate_couplings(
    observations: Observations,
    classes: Classes,
    between: Covariance,
    response: Response | None,
    level: float | None,
    *,
    is_rescaled: bool,
) -> tuple[Array, Array]:
    """Return the (r, r) couplings, and their standard errors: infinite where noise hides them.

    `between` is the covariance of the normalized class sums. The filter's `response` and the
    `level` of the noise may be unknown.
    """
    rng = np.random.default_rng(0)  # the draws only measure the errors, so the result repeats
    r = between.size
    m = max(int(between.samples), r)
    constant, common, powers, modes = _bootstrap(observations, classes, between.matrix(), m, rng)
    inflation = (1 + np.sqrt((r - 2) / m)) ** 2 + LIKELY_ERRORS * np.sqrt(2 / m)  # by sampling
    if not common.min() > 0 or common[0] * inflation**2 < powers[0, -1]:
        warn(
            "the mean over all nodes varies less than the classes differ, which no low-pass "
            "filter allows (was it subtracted?), so no coupling is resolved"
        )
        return np.zeros((r, r)), np.full((r, r), np.inf)

    gain = None
    if response is not None:
        gain = abs(float(evaluate_filter(response, np.zeros(1))[0])) / observations.unit
    if level is None:
        noise = infer_noise(observations, between.matrix(), common[0], gain)
    else:
        noise = Noise.exactly((level / observations.unit) ** 2)
    floors = np.r_[noise.values @ noise.weights, rng.choice(noise.values, DRAWS, p=noise.weights)]
    passband = np.maximum(common - floors, ROUNDING * common + TINY)  # h(0)**2
    if gain is not None and noise.agrees(gain, common[0], m):
        passband[:] = gain**2
    elif gain is not None and not is_rescaled:
        warn(
            "the signals' scale does not match graph_filter applied to an excitation of "
            "variance 1, so the scale is estimated from the mean over all nodes"
        )

    signal = np.maximum(powers - floors[:, None], LEAST_SHARE * np.abs(powers) + TINY)
    eigenvalues = _invert(response, signal / passband[:, None])
    hidden = powers[0] <= noise.ceiling * inflation + ROUNDING * common[0]
    hidden |= np.isnan(eigenvalues).any(axis=0)
    eigenvalues[:, hidden] = 0
    symmetric_laplacians = (modes * eigenvalues[:, None, :]) @ modes.transpose(0, 2, 1)
    couplings = -symmetric_laplacians * constant / constant[:, None]

    # Hidden modes mix freely, so they touch every pair of classes on which both load.
    loadings = np.linalg.norm(modes[0][:, hidden], axis=1)
    unknown = np.outer(loadings, loadings) > _EXPOSED / r
    if response is None:
        largest = np.where(unknown | np.eye(r, dtype=bool), 0, np.abs(couplings[0])).max()
        couplings /= largest or 1.0
    return couplings[0], np.where(unknown, np.inf, couplings[1:].std(axis=0))


def _bootstrap(
    observations: Observations, classes: Classes, between: Array, m: int, rng: np.random.Generator
) -> _Spectra:
    from_gaps = np.diag(classes.indicator().T @ observations.gap_noise / classes.sizes)
    draws = np.r_[[between], wishart_draws(between + from_gaps, m, DRAWS, rng) - from_gaps]
    constant = np.sqrt(classes.sizes / observations.size)
    others = np.linalg.qr(constant[:, None], mode="complete")[0][:, 1:]
    powers, modes = np.linalg.eigh(others.T @ draws @ others)
    return _Spectra(constant, draws @ constant @ constant, powers, others @ modes)


def _invert(response: Response | None, shares: Array) -> Array:
    """Return the eigenvalues at which h**2 has these `shares` of its value at 0, or else NaN.

    An unknown filter is taken for diffusion, which gives them up to a common factor.
    """
    if response is None:
        return -np.log(shares)
    gains = np.abs(evaluate_filter(response, _EIGENVALUES, finite=False))
    falls = (gains[1:] <= gains[:-1] * (1 + ROUNDING)) & (gains[1:] > 0)
    length = 1 + int(np.logical_and.accumulate(falls).sum())
    if not gains[length - 1] < gains[0] * (1 - NEGLIGIBLE):
        raise ValueError("graph_filter must decrease from the eigenvalue 0 on, to be inverted")
    losses = 2 * (np.log(gains[0]) - np.log(gains[:length]))
    return np.interp(-np.log(shares), losses, _EIGENVALUES[:length], right=np.nan)


def infer_noise(
    observations: Observations, between: Array, common: float, gain: float | None
) -> Noise:
    """Return the posterior of the noise's variance.

    `between` is the (r, r) covariance of the normalized class sums, `common` the variance along
    the constant vector, and `gain` the filter's value at 0, if known.
    """
    steps = 401  # each is a quarter of a percent of the ceiling's standard deviation

    ceiling, plateau = ceiling_and_plateau(observations, between)
    if gain is None:
        # Any level gives a monotone function of the couplings, so one choice is enough.
        return Noise.exactly(0) if plateau is None else Noise.exactly(plateau, ceiling)

    m = observations.samples
    grid = np.linspace(0, np.sqrt(ceiling), steps) ** 2  # a flat prior on the standard deviation
    weights = np.ones(len(grid))
    if plateau is not None:
        weights[grid >= plateau] = _PLATEAU_ODDS
    if Noise(grid, weights, ceiling).agrees(gain, common, m):
        # The variance along the constant vector is gain**2 + noise; its log has variance 2 / m.
        weights *= np.exp(-m / 4 * np.log((gain**2 + grid) / common) ** 2)
    weights /= weights.sum()
    return Noise(grid, weights, float(grid[np.argmax(weights.cumsum() >= _CREDIBLE)]))


def ceiling_and_plateau(observations: Observations, between: Array) -> tuple[float, float | None]:
    """Return the most that the noise can be, and the flat end of the spectrum if it has one.

    Noise is at most the variance in any direction, and so at most the mean variance within classes.
    """
    n = observations.size
    ceiling = max(observations.variances.sum() - between.trace(), 0) / max(n - len(between), 1)
    enough_rows = observations.samples >= 2 * n + _SPARE_SAMPLES
    covariance = full_covariance(observations) if enough_rows else None
    if covariance is None or covariance.samples <= n + _SPARE_SAMPLES:
        return ceiling, ceiling / 2  # the spectrum's end is out of sight, so guess the middle

    values = np.maximum(np.linalg.eigvalsh(covariance.matrix()), 0)
    # Sampling shrinks no eigenvalue by more than this factor (Davidson and Szarek's bound).
    shrinkage = (1 - np.sqrt(n / covariance.samples) - np.sqrt(2 / covariance.samples)) ** 2
    ceiling = min(ceiling, values[0] / shrinkage)
    is_flat = values[max(n // 4, 1)] <= _FLAT * ceiling
    # Correcting for gaps can add white noise, which raises the plateau but not the truth.
    if not is_flat or observations.survey.has_gaps:
        return ceiling, None
    return ceiling, min(values[0], ceiling)
