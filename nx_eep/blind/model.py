"""The posterior probability that a partition is an EEP of the covariance.

The rows are Gaussian. An EEP makes the covariance block diagonal: class means on one side,
deviations from them on the other. Both blocks have inverse-Wishart priors and are integrated
out, which leaves determinants of r x r matrices. The constant vector is projected out first.
"""

from functools import cached_property

import numpy as np
from scipy.special import gammaln

from nx_eep._search.descent import Scored
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array
from nx_eep.blind.gram import Gram, Spectrum
from nx_eep.blind.wishart import fit_prior, log_normalizer

# The Dirichlet prior on the shares of the classes.
CONCENTRATION = 8.0


class Background:
    """What the covariance looks like with no classes in it: each node has a level of its own.

    Degrees differ, and so do variances. A prior that ignored this would take any node of
    unusual degree for a class.
    """

    def __init__(self, gram: Gram) -> None:
        self.gram = gram
        n, m = gram.size, gram.samples
        self.plain = gram.contrasts
        self.plain_ridge = fit_prior(self.plain.values, n - 1, m).ridge
        self.log_residuals = _log_residuals(self.plain, self.plain_ridge)
        # Shrunk by the share of their spread that sampling alone would give.
        trust = max(0.0, 1 - 2 / m / max(self.log_residuals.var(), 1e-300))
        self.scale = np.exp(-trust * self.log_residuals / 2)
        self.levelled = gram.spectrum(self.scale, without=self.scale) if trust else self.plain
        self.prior = fit_prior(self.levelled.values, n - 1, m)

    @cached_property
    def adjacency(self) -> Spectrum:
        """The spectrum of an estimate of the unseen adjacency matrix."""
        return self.plain.hollow(np.log1p(self.plain.values / self.plain_ridge))

    @cached_property
    def flat_adjacency(self) -> Spectrum:
        """Another, in which the strongest modes cannot dominate: better with few observations."""
        values = self.plain.values
        return self.plain.hollow(values / (values + 5 * self.plain_ridge))

    @cached_property
    def levelled_adjacency(self) -> Spectrum:
        return self.levelled.hollow(np.log1p(self.levelled.values / self.prior.ridge))


class Posterior:
    """Scores partitions into `count` classes.

    The energy is minus the log Bayes factor of one labelling against the background.
    """

    def __init__(self, background: Background, count: int) -> None:
        self.background, self.count = background, count
        n, m, p = background.gram.size, background.gram.samples, count - 1
        plain, levelled, scale = background.plain, background.levelled, background.scale
        # The p largest eigenvalues may be structural, and must not widen the prior on the rest.
        bulk = np.minimum(levelled.values, levelled.values[max(len(levelled.values) - count, 0)])
        bulk = bulk[: n - count]
        strength, self.ridge, _ = fit_prior(bulk, n - count, m)
        self.precisions = scale**2

        # The prior on the class means weighs about as much as one observation.
        floor = float(np.median(plain.values)) / max(m, n)
        between = _Form(plain.vectors, plain.values, np.full(n, floor))
        shrink = -levelled.values / (levelled.values + self.ridge)
        within = _Form(levelled.vectors * scale[:, None], shrink, self.precisions)
        self.terms = [((m + count) / 2, between), ((m + strength) / 2, within)]
        self.strength = strength
        self.offset = background.prior.log_likelihood - (
            log_normalizer(strength, m, n - count)
            - m * (n - count) / 2 * np.log(self.ridge)
            - (strength + m) / 2 * np.log1p(levelled.values / self.ridge).sum()
            - strength / 2 * np.log(self.precisions.mean())
            + log_normalizer(count, m, p)
            + count * p / 2 * np.log(floor)
            - sum(weight * p * np.log(form.unit) for weight, form in self.terms)
            - p / 2 * np.log(n)
        )

    def __call__(self, labels: Array) -> Scored:
        indicator = one_hot(labels, self.count)
        sizes = np.bincount(labels, minlength=self.count)
        energy, changes = self._levels(labels, sizes)
        for weight, form in self.terms:
            log_determinant, moves = form.log_determinants(indicator, labels)
            energy += weight * log_determinant
            changes += weight * moves
        # The diagonal determinants: of the prior's scale, and those that normalize the indicator.
        remaining = sum(weight for weight, _ in self.terms) - self.strength / 2
        for weight, amounts in (
            (self.strength / 2, self.precisions),
            (remaining, np.ones(len(labels))),
        ):
            totals = np.bincount(labels, amounts)
            energy -= weight * np.log(totals).sum()
            left = np.maximum(1 - amounts / totals[labels], 1e-300)
            changes -= weight * np.log((1 + amounts[:, None] / totals) * left[:, None])
        changes[sizes[labels] == 1] = np.inf
        changes[np.arange(len(labels)), labels] = 0
        return Scored(labels, energy + self.offset, changes)

    def log_prior(self, labels: Array) -> float:
        """Of the partition, whatever the names of its classes."""
        r, sizes = self.count, np.bincount(labels)
        return float(
            np.sum(gammaln(sizes + CONCENTRATION) - gammaln(CONCENTRATION))
            - gammaln(len(labels) + r * CONCENTRATION)
            + gammaln(r * CONCENTRATION)
            + gammaln(r + 1)
        )

    def _levels(self, labels: Array, sizes: Array) -> tuple[float, Array]:
        """Classes may differ in their nodes' typical level, as they may in degree."""
        x, n = self.background.log_residuals, len(labels)
        means = np.bincount(labels, x) / sizes
        total = x @ x + 2 * n / self.background.gram.samples
        within = total - sizes @ means**2
        leaving = ((x - means[labels]) ** 2) * (sizes / np.maximum(sizes - 1, 1))[labels]
        moved = (x[:, None] - means) ** 2 * (sizes / (sizes + 1)) - leaving[:, None]
        return n / 2 * np.log(within / total), n / 2 * np.log1p(moved / within)


class _Form:
    """diag(base) + V diag(gains) V' on the vectors that sum to zero, in units of `unit`.

    The constant vector is made an eigenvector with eigenvalue 1, so that a determinant over all
    classes equals the one over their contrasts.
    """

    def __init__(self, vectors: Array, gains: Array, base: Array) -> None:
        n = len(base)
        self.vectors = np.column_stack([vectors, base, np.ones(n)])
        gains = np.r_[gains, -1 / base.sum(), 0]
        self.unit = float(np.mean(base + self.vectors**2 @ gains))
        self.base, self.gains = base / self.unit, np.r_[gains[:-1] / self.unit, 1 / n]
        self.diagonal = self.base + self.vectors**2 @ self.gains
        self.dense = None
        if 2 * len(gains) > n:
            self.dense = (self.vectors * self.gains) @ self.vectors.T + np.diag(self.base)

    def log_determinants(self, indicator: Array, labels: Array) -> tuple[float, Array]:
        """logdet(H'MH), and its change under each move, which alters H'MH by rank two."""
        if self.dense is not None:
            sums = self.dense @ indicator
        else:
            sums = self.vectors @ (self.gains * (indicator.T @ self.vectors)).T
            sums += self.base[:, None] * indicator
        small = indicator.T @ sums
        inverse = np.linalg.inv(small)
        solved = sums @ inverse
        distance = inverse.diagonal() + inverse.diagonal()[:, None] - 2 * inverse
        ratio = (solved + (1 - solved[np.arange(len(labels)), labels])[:, None]) ** 2
        ratio += distance[labels] * (self.diagonal - np.einsum("ij,ij->i", solved, sums))[:, None]
        return np.linalg.slogdet(small)[1], np.log(np.maximum(ratio, 1e-300))


def _log_residuals(spectrum: Spectrum, ridge: float) -> Array:
    """Centred log of what a ridge regression on all other nodes leaves of each node."""
    n = len(spectrum.vectors)
    leverage = spectrum.vectors**2 @ (spectrum.values / (spectrum.values + ridge)) * n / (n - 1)
    leverage = np.clip(leverage, 1e-3 * np.median(leverage) + 1e-300, 1 - 1e-12)
    residuals = np.log(leverage / (1 - leverage))
    return residuals - residuals.mean()
