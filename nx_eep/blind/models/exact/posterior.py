"""The posterior probability that a partition is an EEP of the covariance.

The rows are Gaussian. An EEP makes the covariance block diagonal: class means on one side,
deviations from them on the other. Both blocks have inverse-Wishart priors and are integrated
out, which leaves determinants of r x r matrices. The constant vector is projected out first.
docs/derivations.md derives the energy, under "The posterior".
"""

import numpy as np
from scipy.special import ndtri

from nx_eep._search.descent import Scored
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array
from nx_eep.blind.models.exact.background import Background
from nx_eep.blind.models.exact.forms import Form, diagonal_log_determinants
from nx_eep.blind.moments.wishart import fit_prior, log_normalizer


class Posterior:
    """Scores partitions into `count` classes.

    The energy is minus the log Bayes factor of one labelling against the background.
    """

    def __init__(self, background: Background, count: int) -> None:
        self.background, self.count = background, count
        self.resolvent = resolvent = background.resolvent(count)
        self.freedom, self.precisions = resolvent.freedom, background.scale**2
        self.ones, m = np.ones(background.gram.size), background.gram.samples
        # ridge * inv(S + Psi) on the vectors that sum to zero, for Psi = ridge / precisions.
        within = resolvent.matrix.scaled(background.scale)
        within = within.plus(0, [self.precisions], [-1 / self.precisions.sum()])
        self.terms = [
            ((m + count) / 2, background.between),
            ((m + self.freedom) / 2, Form(within)),
        ]
        self.offset = self._constant_energy()

    def __call__(self, labels: Array) -> Scored:
        """Each term gives its energy and its r x n changes: a long last axis is far quicker."""
        own = labels, np.arange(len(labels))
        indicator = np.zeros((self.count, len(labels)))
        indicator[own] = 1
        energy, changes = self._residual_anova(self.background.log_residuals, labels)
        for weight, form in self.terms:
            log_determinant, moves = form.log_determinants(indicator, own)
            energy += weight * log_determinant
            changes += weight * moves
        # The determinants of H'inv(Psi)H, and of the H'H that gives the others unit columns.
        of_sizes = sum(weight for weight, _ in self.terms) - self.freedom / 2
        for weight, diagonal in (self.freedom / 2, self.precisions), (of_sizes, self.ones):
            log_determinant, moves = diagonal_log_determinants(diagonal, labels)
            energy -= weight * log_determinant
            changes -= weight * moves
        changes[:, np.bincount(labels)[labels] == 1] = np.inf  # no class may be emptied
        changes[own] = 0
        return Scored(labels, energy + self.offset, changes.T)

    def shape_credit(self, labels: Array) -> float:
        """The evidence that comes only from the log residuals' not being Gaussian.

        It helps to place nodes, but must not count toward more classes: any skewed tail would
        earn one.
        """
        x = self.background.log_residuals
        gaussian = x.std() * ndtri((np.argsort(np.argsort(x)) + 0.5) / len(x))
        return max(
            self._residual_anova(gaussian, labels)[0] - self._residual_anova(x, labels)[0], 0
        )

    def vagueness_cost(self, labels: Array) -> float:
        """The evidence lost to the vague prior on the class means, against one fitted to them.

        It grows as the square of the number of classes, and would hide many weak ones.
        """
        background, p = self.background, self.count - 1
        m, floor = background.gram.samples, background.floor
        basis = (one_hot(labels, self.count) / np.sqrt(np.bincount(labels))).T
        between = np.linalg.eigvalsh(background.contrasts.times(basis) @ basis.T)[1:]
        between = np.maximum(between, 0) + floor
        vague = log_normalizer(self.count, m, p) + self.count * p / 2 * np.log(floor)
        vague -= (m + self.count) / 2 * np.log(between).sum()
        return max(fit_prior(between, p, m).log_likelihood - np.log(m * p) - vague, 0)

    def _constant_energy(self) -> float:
        """The terms of the two log marginal likelihoods that no move changes."""
        background, resolvent, r = self.background, self.resolvent, self.count
        n, m, p = background.gram.size, background.gram.samples, r - 1
        of_deviations = (
            log_normalizer(self.freedom, m, n - r)
            - m * (n - r) / 2 * np.log(resolvent.ridge)
            - (self.freedom + m) / 2 * resolvent.log_determinant
            - self.freedom / 2 * np.log(self.precisions.mean())
        )
        of_means = log_normalizer(r, m, p) + r * p / 2 * np.log(background.floor)
        of_units = sum(weight * p * np.log(form.unit) for weight, form in self.terms)
        of_residuals = p / 2 * np.log(n)  # Schwarz's penalty for the classes' mean residuals
        return background.prior.log_likelihood - of_deviations - of_means + of_units + of_residuals

    def _residual_anova(self, x: Array, labels: Array) -> tuple[float, Array]:
        """Minus the log likelihood ratio of an analysis of variance on the log residuals `x`.

        Classes may differ in their nodes' typical residual variance, as they may in degree.
        """
        n, sizes = len(labels), np.bincount(labels)
        means = np.bincount(labels, x) / sizes
        total = x @ x + 2 * n / self.background.gram.samples  # with each one's sampling error
        within = total - sizes @ means**2
        leaving = ((x - means[labels]) ** 2) * (sizes / np.maximum(sizes - 1, 1))[labels]
        moved = (x - means[:, None]) ** 2 * (sizes / (sizes + 1))[:, None] - leaving
        return n / 2 * np.log(within / total), n / 2 * np.log1p(moved / within)
