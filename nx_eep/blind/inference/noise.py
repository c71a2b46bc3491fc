"""What the signals say about the variance of the sensor noise."""

from typing import NamedTuple

import numpy as np

from nx_eep._typing import Array
from nx_eep.blind.moments.covariance import Covariance
from nx_eep.blind.moments.gram import gram_in_memory

_SPARE_SAMPLES = 8  # keeps the bound on the smallest eigenvalue positive
# If this share of the eigenvalues lies within this factor of the least, they are noise alone.
_PLATEAU_SHARE, _FLAT = 1 / 4, 1.15
_PLATEAU_ODDS = 200.0  # prior odds that such a plateau is noise, and not the filter's own
_GRID = 401  # steps of a quarter of a percent of the ceiling, in the standard deviation
_CREDIBLE = 0.99  # the noise is taken to be at most this quantile of its posterior
_SCALE_ERRORS = 4.5  # standard errors of a log variance: a false warning once in 150,000


class Noise(NamedTuple):
    """Candidate variances, in the covariance's units, and their probabilities."""

    values: Array
    weights: Array
    ceiling: float  # the most that it can be

    @classmethod
    def exactly(cls, variance: float, ceiling: float | None = None) -> "Noise":
        return cls(np.array([variance]), np.ones(1), variance if ceiling is None else ceiling)

    def agrees(self, gain: float, common: float, samples: int) -> bool:
        """Whether a filter with this `gain` at 0 explains the variance of the mean of all nodes."""
        slack = np.exp(_SCALE_ERRORS * np.sqrt(2 / samples))
        least, most = common / slack - self.ceiling, common * slack - self.values.min()
        return bool(np.sqrt(max(least, 0)) <= gain <= np.sqrt(max(most, 0)))


def infer_noise(covariance: Covariance, between: Array, common: float, gain: float | None) -> Noise:
    """The posterior of the noise's variance.

    `between` is the r x r covariance of the normalized class sums, `common` the variance along the
    constant vector, and `gain` the filter's value at 0, if known.
    """
    ceiling, plateau = ceiling_and_plateau(covariance, between)
    if gain is None:
        # Any level gives a monotone function of the couplings, so one choice is enough.
        return Noise.exactly(0) if plateau is None else Noise.exactly(plateau, ceiling)

    m = covariance.samples
    grid = np.linspace(0, np.sqrt(ceiling), _GRID) ** 2  # a flat prior on the standard deviation
    weights = np.ones(len(grid))
    if plateau is not None:
        weights[grid >= plateau] = _PLATEAU_ODDS
    if Noise(grid, weights, ceiling).agrees(gain, common, m):
        # The variance along the constant vector is gain**2 + noise; its log has variance 2 / m.
        weights *= np.exp(-m / 4 * np.log((gain**2 + grid) / common) ** 2)
    weights /= weights.sum()
    return Noise(grid, weights, float(grid[np.argmax(weights.cumsum() >= _CREDIBLE)]))


def ceiling_and_plateau(covariance: Covariance, between: Array) -> tuple[float, float | None]:
    """The most that the noise can be, and the flat end of the spectrum, if it has one.

    Noise is at most the variance in any direction, and so the mean variance within classes.
    """
    n, r, m = covariance.size, len(between), covariance.samples
    ceiling = max(covariance.variances.sum() - between.trace(), 0) / max(n - r, 1)
    gram = gram_in_memory(covariance) if m >= 2 * n + _SPARE_SAMPLES else None
    if gram is None or gram.samples <= n + _SPARE_SAMPLES:
        return ceiling, ceiling / 2  # the spectrum's end is out of sight: guess the middle
    values = np.maximum(np.linalg.eigvalsh(gram.array) / covariance.survey.rows, 0)
    # Sampling shrinks no eigenvalue by more than this factor (Davidson and Szarek's bound).
    shrinkage = (1 - np.sqrt(n / gram.samples) - np.sqrt(2 / gram.samples)) ** 2
    ceiling = min(ceiling, values[0] / shrinkage)
    flat = values[max(int(_PLATEAU_SHARE * n), 1)] <= _FLAT * ceiling
    # Correcting for gaps can add white noise, which raises the plateau but not the truth.
    return ceiling, min(values[0], ceiling) if flat and not covariance.survey.has_gaps else None
