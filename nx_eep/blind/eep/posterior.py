"""The posterior probability that a partition is an EEP of the covariance, and its misfit.

The rows are Gaussian. An EEP makes the covariance block diagonal: class means on one side,
deviations from them on the other. Both blocks have inverse-Wishart priors and are integrated
out, which leaves determinants of r x r matrices. The constant vector is projected out first.
docs/derivations.md derives the formulas, under "The posterior" and "The misfit test".
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from nx_eep._floats import ROUNDING, TINY, TINY_LENGTH
from nx_eep._search.local import Sample, Scored
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array
from nx_eep.blind.eep.background import Background
from nx_eep.blind.eep.matrices import ClassDeterminant, diagonal_determinant
from nx_eep.blind.table.moments.wishart import fit_prior, log_normalizer


class RidgeMisfit(NamedTuple):
    """How much better the deviations predict the class means than they would by chance."""

    ratio: float  # 1 at chance level
    z: float  # in standard errors

    @property
    def pvalue(self) -> float:
        return float(ndtr(-self.z))


class Posterior:
    """Scores partitions into `count` classes.

    The energy is minus the log Bayes factor of one labelling against the background. If `labels`
    are given, the prior is fitted to suit partitions near them.
    """

    def __init__(self, background: Background, count: int, labels: Array | None = None) -> None:
        self.background = background
        self.count = count
        self.resolvent = background.resolvent(count, labels)
        self.precisions = background.scale**2
        # ridge * inv(S + Psi) on the vectors that sum to zero, for Psi = ridge / precisions.
        within = self.resolvent.matrix.scaled(background.scale)
        within = within.plus_outer(self.precisions, -1 / self.precisions.sum())

        # The energy is a weighted sum of log determinants, and a constant.
        m = background.covariance.samples
        freedom = self.resolvent.freedom
        self.terms = [
            ((m + count) / 2, background.between),
            ((m + freedom) / 2, ClassDeterminant(within)),
        ]
        # Those of H'inv(Psi)H, and of the H'H that gives the others unit columns.
        self.diagonal_terms = [
            (-freedom / 2, self.precisions),
            (-(m + count / 2), np.ones(background.covariance.size)),
        ]
        self.constant = self._constant_energy()

    def __call__(self, labels: Array) -> Scored:
        """Score `labels`. The changes are summed with shape (r, n), which is far quicker."""
        own = (labels, np.arange(len(labels)))
        indicator = np.zeros((self.count, len(labels)))
        indicator[own] = 1
        energy, changes = self._residual_anova(self.background.log_residuals, labels)
        for weight, determinant in self.terms:
            value, moves = determinant(indicator, labels)
            energy += weight * value
            changes += weight * moves
        for weight, diagonal in self.diagonal_terms:
            value, moves = diagonal_determinant(diagonal, labels)
            energy += weight * value
            changes += weight * moves
        changes[:, np.bincount(labels)[labels] == 1] = np.inf  # no class may be emptied
        changes[own] = 0
        return Scored(labels, energy + self.constant, changes.T)

    def _constant_energy(self) -> float:
        """Return the terms of the two log marginal likelihoods that no move changes."""
        background = self.background
        resolvent = self.resolvent
        n = background.covariance.size
        m = background.covariance.samples
        r = self.count
        p = r - 1
        of_deviations = (
            log_normalizer(resolvent.freedom, m, n - r)
            - m * (n - r) / 2 * np.log(resolvent.ridge)
            - (resolvent.freedom + m) / 2 * resolvent.log_determinant
            - resolvent.freedom / 2 * np.log(self.precisions.mean())
        )
        of_means = log_normalizer(r, m, p) + r * p / 2 * np.log(background.floor)
        of_units = sum(weight * p * np.log(determinant.unit) for weight, determinant in self.terms)
        of_residuals = p / 2 * np.log(n)  # Schwarz's penalty for the classes' mean residuals
        return background.prior.log_likelihood - of_deviations - of_means + of_units + of_residuals

    def _residual_anova(self, x: Array, labels: Array) -> tuple[float, Array]:
        """Return minus the log likelihood ratio of an analysis of variance, and its changes.

        It is made on the log residuals `x`: classes may differ in them, as they may in degree.
        """
        n = len(labels)
        sizes = np.bincount(labels)
        means = np.bincount(labels, x) / sizes
        total = x @ x + 2 * n / self.background.covariance.samples  # with their sampling errors
        within = total - sizes @ means**2
        leaving = (x - means[labels]) ** 2 * (sizes / np.maximum(sizes - 1, 1))[labels]
        joining = (x - means[:, None]) ** 2 * (sizes / (sizes + 1))[:, None]
        return n / 2 * np.log(within / total), n / 2 * np.log1p((joining - leaving) / within)

    def evidence(self, run: Sample) -> float:
        """Return the evidence of a run, corrected so that it can be compared between counts."""
        labels = run.state.labels
        return run.evidence - self._credit_for_skew(labels) + self._cost_of_vagueness(labels)

    def _credit_for_skew(self, labels: Array) -> float:
        """Return the evidence that comes only from the log residuals' not being Gaussian.

        It helps to place nodes, but must not count toward more classes: any skewed tail would
        earn one.
        """
        x = self.background.log_residuals
        normal_scores = x.std() * ndtri((np.argsort(np.argsort(x)) + 0.5) / len(x))
        if_gaussian, _ = self._residual_anova(normal_scores, labels)
        as_they_are, _ = self._residual_anova(x, labels)
        return max(if_gaussian - as_they_are, 0)

    def _cost_of_vagueness(self, labels: Array) -> float:
        """Return the evidence lost to the vague prior on the class means, against a fitted one.

        It grows as the square of the number of classes, and would hide many weak ones.
        """
        background = self.background
        m = background.covariance.samples
        r = self.count
        p = r - 1
        basis = (one_hot(labels) / np.sqrt(np.bincount(labels))).T
        between = np.linalg.eigvalsh(background.contrasts.times(basis) @ basis.T)[1:]
        between = np.maximum(between, 0) + background.floor
        vague = log_normalizer(r, m, p) + r * p / 2 * np.log(background.floor)
        vague -= (m + r) / 2 * np.log(between).sum()
        fitted = fit_prior(between, p, m).log_likelihood - np.log(m * p)  # less Schwarz's penalty
        return max(fitted - vague, 0)

    def misfit(self, labels: Array) -> RidgeMisfit:
        """Regress the class means on the deviations, with the prior's ridge.

        Unlike Wilks' test, this needs no more rows than nodes. Under an EEP the means point in a
        random direction among the m observations. So the share of them that the residual maker N
        leaves has the mean tr N / m, and a variance that follows from tr N^2.

        With Z the equalized table, K the resolvent, Q an orthonormal basis of the classes and
        G = inv(Q'KQ), that is N = inv(I + ZZ') + ZKQ G Q'KZ'. Since Z'ZK = I - K, products with K
        give all that is needed.
        """
        background = self.background
        K = self.resolvent.matrix
        n = background.covariance.size
        m = max(background.covariance.samples, self.resolvent.rank)
        p = self.count - 1
        indicator = one_hot(labels)
        Q = np.linalg.qr(indicator * background.scale[:, None])[0]  # (n, r)
        QK = K.times(Q.T)
        G = np.linalg.pinv(QK @ Q, hermitian=True)

        # The (p, p) covariance of the contrasts of class means, before the regression and after.
        contrasts = (indicator - indicator.mean(axis=0)).T[1:]
        before = contrasts @ background.contrasts.times(contrasts).T / self.resolvent.ridge
        equalized = contrasts / background.scale
        shared = (Q.T - QK) @ equalized.T
        after = (equalized - K.times(equalized)) @ equalized.T + shared.T @ G @ shared
        left = np.trace(np.linalg.pinv(before, hermitian=True) @ after) / p

        # Beside the eigenvalues of K, inv(I + ZZ') has m - n that are 1.
        weighted = G @ (QK - K.times(QK))
        correction = weighted @ Q
        trace = m - n + K.diagonal.sum() + np.trace(correction)
        trace_of_square = m - n + self.resolvent.trace_of_square
        trace_of_square += np.trace(correction @ correction) + 2 * np.trace(weighted @ QK.T)

        expected = max(trace / m, TINY_LENGTH)
        variance = 2 * max(trace_of_square / m - expected**2, TINY) / (p * (m + 2))
        excess = expected * np.log(expected / max(left, TINY))
        return RidgeMisfit(1 + excess / max(1 - expected, ROUNDING), excess / np.sqrt(variance))
