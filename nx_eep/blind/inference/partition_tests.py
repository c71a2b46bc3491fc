"""Tests on a partition that need only the moments: whether it is an EEP, and whether it matters.

An EEP makes the class means independent of the deviations from them, which Wilks' test checks on a
covariance. On a transition matrix, Wald's test checks that classmates listen alike.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import betainc, chdtrc, fdtrc

from nx_eep._floats import ROUNDING, TINY, TINY_LENGTH
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.transition import Transition

# Tests that invert the covariance need this many rows for each node. With fewer, they have too few
# degrees of freedom left, and resampling has more power.
ROWS_PER_NODE = 1.5
# Nodes with a few states differ by this share in how they respond to their neighbours. One that is
# often infected, for example, has less room to be infected again.
_RESPONSE_SPREAD = 0.2


class Misfit(NamedTuple):
    """How far a partition is from an EEP: over all nodes, and at the worst one."""

    statistic: float  # an F statistic, which is near 1 for an EEP
    overall_pvalue: float
    worst_node_pvalue: float = 1.0  # corrected for the number of nodes

    @property
    def pvalue(self) -> float:
        """The smaller of the two, with Sidak's correction."""
        smaller = min(self.overall_pvalue, self.worst_node_pvalue)
        return float(smaller * (2 - smaller))


def wilks_loss(matrix: Array, inverse: Array, basis: Array | sparse.csr_array) -> float:
    """Return minus the log of Wilks' lambda, between the span of `basis` and its complement.

    For a covariance S and orthonormal columns B, that is logdet(B'SB) + logdet(B'inv(S)B).
    """
    return sum(np.linalg.slogdet(basis.T @ (basis.T @ each).T)[1] for each in (matrix, inverse))


def wilks_test(loss: float, p: int, q: int, samples: float) -> Misfit:
    """Test the independence of `p` variables from `q` others, by Rao's F for the `wilks_loss`."""
    power = np.sqrt((p * p * q * q - 4) / (p * p + q * q - 5)) if p * p + q * q > 5 else 1.0
    freedom = (samples - (p + q + 1) / 2) * power - p * q / 2 + 1
    statistic = np.expm1(max(loss, 0) / power) * freedom / (p * q)
    return Misfit(float(statistic), float(fdtrc(p * q, freedom, statistic)))


def covariance_misfit(covariance: Covariance, labels: Array, *, free_gains: bool = False) -> Misfit:
    """Test that the contrasts between class means are independent of the nodes' deviations.

    With `free_gains`, each node's gain is fitted to the partition first. Directions that hold
    nothing but rounding, as in signals without noise, are left out of the test.
    """
    matrix = covariance.matrix()
    n = len(matrix)
    sizes = np.bincount(labels)
    r = len(sizes)
    floor = ROUNDING * matrix.trace()
    basis = one_hot(labels) / np.sqrt(sizes)
    if free_gains and np.linalg.eigvalsh(matrix)[0] > floor:
        matrix = _with_fitted_gains(matrix, basis, labels)

    # An orthonormal frame: the constant vector, r - 1 contrasts, and n - r deviations.
    frame = np.linalg.qr(np.column_stack([np.ones(n), basis[:, 1:]]), mode="complete")[0]
    contrasts = _whitening(matrix, frame[:, 1:r], floor)
    deviations = _whitening(matrix, frame[:, r:], floor)
    p = contrasts.shape[1]
    q = deviations.shape[1]
    if p == 0 or q == 0:
        return Misfit(0.0, 1.0)
    with_nodes = contrasts.T @ matrix  # (p, n)
    canonical_correlations = np.linalg.svd(with_nodes @ deviations, compute_uv=False)
    loss = -np.log(np.maximum(1 - canonical_correlations**2, ROUNDING)).sum()

    # Each node's deviation is regressed on the contrasts. Under an EEP its R^2 is Beta distributed.
    with_deviations = matrix - basis @ (basis.T @ matrix)
    variances = with_deviations.diagonal() - np.sum(with_deviations @ basis * basis, axis=1)
    explained = np.sum((with_nodes - with_nodes @ basis @ basis.T) ** 2, axis=0)
    worst = np.max(explained / np.maximum(variances, floor))
    least_pvalue = float(betainc((covariance.samples - p) / 2, p / 2, max(1 - worst, 0)))
    misfit = wilks_test(loss, p, q, covariance.samples)
    return misfit._replace(worst_node_pvalue=(n - r) * least_pvalue)  # Bonferroni's correction


def _whitening(matrix: Array, frame: Array, floor: float) -> Array:
    """Return columns W in the span of `frame` with W'SW = I, for its variances above `floor`."""
    values, vectors = np.linalg.eigh(frame.T @ matrix @ frame)
    kept = values > floor
    return frame @ (vectors[:, kept] / np.sqrt(values[kept]))


def _with_fitted_gains(matrix: Array, basis: Array, labels: Array) -> Array:
    """Return DSD for the diagonal D that minimizes the `wilks_loss` of the (n, r) `basis`.

    Gains estimated without the partition are slightly off, and that alone would reject it.
    """
    from scipy.optimize import minimize

    n = len(matrix)
    inverse = np.linalg.inv(matrix)

    def loss_and_gradient(log_gains: Array) -> tuple[float, Array]:
        loss = 0.0
        gradient = np.zeros(n)
        for sign, each in (1, matrix), (-1, inverse):
            scaled = basis * np.exp(sign * log_gains)[:, None]
            image = each @ scaled
            between = scaled.T @ image
            loss += np.linalg.slogdet(between)[1]
            gradient += 2 * sign * np.sum(image @ np.linalg.inv(between) * scaled, axis=1)
        return loss, gradient

    bounds = [(-1, 1)] * n
    best = minimize(loss_and_gradient, np.zeros(n), jac=True, method="L-BFGS-B", bounds=bounds)
    # A gain shared by a whole class changes nothing here, and was settled by the row sums.
    class_means = np.bincount(labels, best.x) / np.bincount(labels)
    scale = np.exp(best.x - class_means[labels])
    return matrix * np.outer(scale, scale)


def transition_misfit(transition: Transition, labels: Array) -> Misfit:
    """Test that classmates have the same sums of F over every other class (Wald's test)."""
    n = len(labels)
    indicator = one_hot(labels)
    r = indicator.shape[1]
    class_sums = transition.matrix @ indicator
    inverse = np.linalg.inv(indicator.T @ transition.precision @ indicator)
    deviance = 0.0
    worst = 0.0
    for k in np.flatnonzero(np.bincount(labels) > 1):
        members = labels == k
        sums = class_sums[members]
        residual = transition.residual[np.ix_(members, members)]
        # The inverse covariance of the errors across classes, with the own class left out.
        metric = inverse - np.outer(inverse[k], inverse[k]) / inverse[k, k]
        if transition.discrete:  # a random effect on each node's responsiveness
            profile = sums.mean(axis=0)
            noise = residual.diagonal().mean() / transition.freedom / _RESPONSE_SPREAD**2
            along = metric @ profile
            metric -= np.outer(along, along) / (along @ profile + noise)
        # The same across the members, with their mean left out.
        weights = np.linalg.inv(residual) * (transition.freedom - len(sums)) / transition.inflation
        weights -= np.outer(weights.sum(axis=0), weights.sum(axis=0)) / weights.sum()
        weighted = weights @ sums
        deviance += np.vdot(weighted @ metric, sums)
        by_node = np.sum(weighted @ metric * weighted, axis=1)
        worst = max(worst, np.max(by_node / np.maximum(weights.diagonal(), TINY)))

    freedom = max((n - r) * (r - 1), 1)
    statistic = max(float(deviance), 0) / freedom
    # Each node's innovations are measured on their own, so the classes pool that many estimates.
    overall = float(fdtrc(freedom, transition.freedom * n, statistic))
    return Misfit(statistic, overall, min(n * float(chdtrc(r - 1, worst)), 1))


def strongest_link(transition: Transition, labels: Array) -> float:
    """Return the strongest link between two different classes, in standard errors."""
    indicator = one_hot(labels)
    links = indicator.T @ transition.matrix @ indicator
    np.fill_diagonal(links, 0)
    residuals = np.diag(indicator.T @ transition.residual @ indicator) / transition.freedom
    precisions = np.diag(indicator.T @ transition.precision @ indicator)
    return float(np.max(np.abs(links) / np.sqrt(np.outer(residuals, precisions))))


def strongest_contrast(covariance: Covariance, labels: Array) -> float:
    """Return by how many standard errors the classes differ in the covariances of distinct nodes.

    Noise touches only the diagonal, so it cannot raise this. Each pair of classes is compared
    toward every class, and inside against across, by the sampling errors of Gaussian rows.
    """
    sizes = np.bincount(labels)
    averaging = one_hot(labels).T / sizes[:, None]
    between = covariance.times(averaging) @ averaging.T  # (r, r): of the class means
    from_variances = averaging @ covariance.variances / sizes
    pairs_inside = np.where(sizes > 1, (sizes - 1) / sizes, np.nan)  # a single node has none
    inside = (between.diagonal() - from_variances) / pairs_inside
    block_means = between.copy()
    np.fill_diagonal(block_means, inside)

    least = ROUNDING * covariance.variances.mean() + TINY_LENGTH
    apart = np.maximum(between.diagonal() + between.diagonal()[:, None] - 2 * between, least)
    errors = np.sqrt(np.maximum(between.diagonal(), least) / covariance.samples)
    scores = [
        (own - block_means) / np.sqrt(distances)[:, None] / errors
        for own, distances in zip(block_means, apart, strict=True)
    ]
    inside_less_across = inside + inside[:, None] - 2 * block_means
    scores.append(inside_less_across / apart / np.sqrt(2 / covariance.samples))
    return float(np.nanmax(np.abs(scores)))
