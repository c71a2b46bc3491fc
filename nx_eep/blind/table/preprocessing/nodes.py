"""Steps on whole nodes: setting aside those that are correlated with no other, and rescaling.

Both need only products with the correlation matrix R, so they work on a table of any size. Unless
a docstring says otherwise, an array has one entry for each node.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nx_eep._floats import TINY
from nx_eep._typing import Array
from nx_eep.blind.table.moments import tiles
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.estimates import estimate_covariance
from nx_eep.blind.table.moments.observations import Observations
from nx_eep.blind.table.statistics import FEW_COLUMNS, STANDARD_ERRORS, STRICT_ERRORS, row_products

# A node is thin if it has under this share of the usual number of readings. A quarterly series
# among monthly ones has more.
THIN_SHARE = 0.25
# A sum of squared correlations has a long tail, so it is at chance up to this many standard errors.
_CHANCE_SQUARES_ERRORS = 7.0
# Correlations under this share of the typical node's are as good as none.
_FAINT_SHARE = 0.15
# If the typical node's sum has so many standard errors, every member's would show. They differ up
# to tenfold, with their degrees.
_MEMBER_ERRORS = 70.0
_LIKELY_ERRORS = 3.5  # standard errors that chance passes twice in 10,000 times, on one side
# At most so many steps balance the matrix, and a tenth as many if each is a pass over the table.
_BALANCING_STEPS = 60
# The error allowed in a row sum, far below its sampling error. It is also the ridge on a singular
# R.
_BALANCING_ERROR = 1e-3


class NodeSteps(NamedTuple):
    """What the steps on nodes found."""

    members: Array  # the positions of the nodes that are correlated with some other
    gains: Array | None = None  # of the members, with geometric mean 1; None if they have none


def fit_node_steps(observations: Observations, row_sums: Array | None = None) -> NodeSteps:
    """Find the uncorrelated and the barely recorded nodes, and the gains of the others.

    `row_sums` are those of the covariance, if they are known already.
    """
    everyone = np.arange(observations.size)
    if observations.size <= 2:
        return NodeSteps(everyone)
    # Shrunk so far toward zero, a node would pass for a class of its own.
    readings = observations.survey.readings
    is_thin = (readings < THIN_SHARE * np.median(readings)) & (observations.shared_rows is None)
    # Either other defect makes the row sums unequal, and looking at those is cheap.
    if not is_thin.any() and not row_sums_differ(observations, row_sums):
        return NodeSteps(everyone)

    correlations = CorrelationOperator.of(observations)
    members = np.flatnonzero(~(uncorrelated_nodes(correlations) | is_thin))
    if len(members) < len(everyone):
        observations = observations.rescaled(members, np.ones(len(members)))
        correlations = CorrelationOperator.of(observations)
        if not row_sums_differ(observations, correlations.covariance.row_sums()):
            return NodeSteps(members)
    return NodeSteps(members, estimate_gains(correlations))


def row_sums_differ(observations: Observations, row_sums: Array | None = None) -> bool:
    """Return whether the covariance has unequal row sums, which no filter of a Laplacian gives."""
    covariance = estimate_covariance(observations)
    if row_sums is None:
        row_sums = covariance.row_sums()
    scores = _row_sum_scores(row_sums, covariance.deviations, observations.effective_readings)
    # The largest of n Gaussians stays under this, whatever their correlation.
    largest = np.sqrt(STANDARD_ERRORS**2 + 2 * np.log(observations.size))
    return bool(np.abs(scores).max() > largest)


def _row_sum_scores(row_sums: Array, deviations: Array, readings: Array) -> Array:
    """Return each row sum of the covariance, in standard errors from their median."""
    errors = deviations * np.sqrt(max(row_sums.sum(), TINY) / readings)
    return (row_sums - np.median(row_sums)) / errors


@dataclass(frozen=True)
class CorrelationOperator:
    """The correlation matrix R as an operator, with the effective readings of each node."""

    covariance: Covariance
    readings: Array

    @classmethod
    def of(cls, observations: Observations) -> "CorrelationOperator":
        covariance = estimate_covariance(observations, hold=observations.is_decomposable)
        return cls(covariance, observations.effective_readings)

    def times(self, vector: Array) -> Array:
        """Multiply one vector, or several row vectors, by R."""
        return self.covariance.correlation_times(np.atleast_2d(vector)).reshape(vector.shape)

    def squared_sums(self) -> Array:
        """Return each node's sum of squared correlations with the other nodes."""
        if self.covariance.is_held:
            covariance = self.covariance
            strips = map(covariance.correlation_rows, tiles.strips(covariance.size))
            squares = np.concatenate([row_products(strip, strip) for strip in strips])
            return squares - (covariance.matrix().diagonal() / covariance.deviations**2) ** 2
        # Hutchinson's estimator, which is good to within 18% with this many vectors.
        shape = (FEW_COLUMNS, self.covariance.size)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], size=shape)
        return np.mean((self.times(signs) - signs) ** 2, axis=0)


def uncorrelated_nodes(correlations: CorrelationOperator) -> Array:
    """Return the mask of nodes that are correlated with no other, though a member would show it.

    An independent node's sum of squared correlations has the mean (n - 1) / m and the variance
    2 tr(R^2) / m^2.
    """
    covariance = correlations.covariance
    readings = correlations.readings
    n = covariance.size
    squares = correlations.squared_sums()
    excess = squares - (n - 1) / readings * np.mean(readings.max() / readings)
    excess_error = np.sqrt(2 * (n + squares.sum())) / readings
    sums = correlations.times(np.ones(n)) - 1
    sum_error = np.sqrt(max(n + sums.sum(), 1) / readings)

    sum_limit = np.maximum(STRICT_ERRORS * sum_error, _FAINT_SHARE * np.median(sums))
    excess_limit = np.maximum(
        _CHANCE_SQUARES_ERRORS * excess_error, _FAINT_SHARE**2 * np.median(excess)
    )
    faint = (np.abs(sums) < sum_limit) & (excess < excess_limit)
    if 2 * np.count_nonzero(faint) > n:  # then it is the rule, and tells nothing
        return np.zeros(n, dtype=bool)

    member_would_show = np.median(excess) > _MEMBER_ERRORS * excess_error
    # A node with a low gain falls short in the covariance, but not in the correlations.
    shortfall = -np.maximum(
        _row_sum_scores(covariance.row_sums(), covariance.deviations, readings),
        (sums - np.median(sums)) / sum_error,
    )
    uncorrelated = faint & (member_would_show | (shortfall > _LIKELY_ERRORS))
    suspects = np.flatnonzero(uncorrelated)
    if len(suspects) and (covariance.is_held or len(suspects) <= FEW_COLUMNS):
        uncorrelated[suspects] = ~_has_a_partner(correlations, suspects)
    return uncorrelated


def _has_a_partner(correlations: CorrelationOperator, nodes: Array) -> Array:
    """Return for these `nodes` whether any one correlation is beyond chance, as in a tiny class."""
    readings = correlations.readings
    selection = nodes[:, None] == np.arange(len(readings))
    rows = correlations.times(selection.astype(float))
    scores = np.abs(rows) * np.sqrt(np.minimum(readings[nodes, None], readings))
    scores[selection] = 0
    return scores.max(axis=1) > np.sqrt(STRICT_ERRORS**2 + 2 * np.log(rows.size))


def estimate_gains(correlations: CorrelationOperator) -> Array | None:
    """Return each node's gain, with geometric mean 1, or None if the nodes show no gains.

    A gain multiplies both what a node shares with all others and what it has to itself. Uneven
    loadings on a common factor change only the first, and uneven degrees or noise only the
    second. So the two are read as noisy measures of one log gain (a one-factor model), whose
    variance is their covariance, and the estimate is its posterior mean.
    docs/derivations.md has the formula, under "Gains".
    """
    deviations = correlations.covariance.deviations
    readings = correlations.readings
    n = len(deviations)
    if n < 4:  # the Fisher transform of a correlation has the variance 1 / (n - 3)
        return None
    balance = _balance(correlations)
    loadings = correlations.times(balance)
    loadings /= np.sqrt(max(float(balance @ loadings), TINY))
    shared = np.log(deviations / balance)
    shared -= shared.mean()
    own = np.log(deviations * np.sqrt(np.clip(1 - loadings**2, _BALANCING_ERROR, 1)))
    own -= own.mean()

    gain_variance = float(shared @ own) / n
    correlation = gain_variance / max(float(shared.std() * own.std()), TINY)
    if correlation < np.tanh(_LIKELY_ERRORS / np.sqrt(n - 3)):
        return None

    # The two error variances add up to the variance of the difference. That of the shared part is
    # what sampling explains, unless its excess over the covariance is significant.
    total_error = np.var(shared - own)
    shared_error = n * balance**2 / readings / (1 + balance**2) ** 2
    excess = shared.var() - gain_variance - shared_error.mean()
    if excess > _LIKELY_ERRORS * np.sqrt(gain_variance * total_error / n):
        shared_error += excess
    own_error = np.maximum(total_error - shared_error.mean(), 1 / (2 * readings))
    log_gains = shared / shared_error + own / own_error
    log_gains /= 1 / gain_variance + 1 / shared_error + 1 / own_error
    return np.exp(log_gains - log_gains.mean())


def _balance(correlations: CorrelationOperator) -> Array:
    """Return the positive d for which diag(d) R diag(d) has row sums 1 (Sinkhorn's balancing).

    It minimizes d'Rd / 2 - sum(log d), which is convex even where R has negative entries.
    """
    from scipy.optimize import minimize

    def cost(logs: Array) -> tuple[float, Array]:
        scale = np.exp(logs)
        sums = scale * (correlations.times(scale) + _BALANCING_ERROR * scale)
        return sums.sum() / 2 - logs.sum(), sums - 1

    n = correlations.covariance.size
    steps = _BALANCING_STEPS if correlations.covariance.is_held else _BALANCING_STEPS // 10
    mean_sum = max(correlations.times(np.ones(n)).mean(), _BALANCING_ERROR)
    best = minimize(
        cost,
        np.full(n, -np.log(mean_sum) / 2),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-np.log(n) - 2, -np.log(_BALANCING_ERROR) / 2)] * n,
        options={"maxfun": steps, "gtol": _BALANCING_ERROR},
    )
    return np.exp(best.x)
