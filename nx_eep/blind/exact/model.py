"""The posterior probability that a partition is an EEP of the covariance.

The rows are Gaussian. An EEP makes the covariance block diagonal: class means on one side,
deviations from them on the other. Both blocks have inverse-Wishart priors and are integrated
out, which leaves determinants of r x r matrices. The constant vector is projected out first.
"""

from functools import cached_property

import numpy as np
from scipy.special import gammaln, ndtri

from nx_eep._search.descent import Scored
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array
from nx_eep.blind.moments.gram import Gram, Spectrum
from nx_eep.blind.moments.wishart import fit_prior, log_normalizer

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
    def strong_links(self) -> Spectrum:
        """The spectrum of the largest correlations, which are edges if they rise above noise."""
        values, vectors = self.levelled
        links = np.maximum((vectors * values) @ vectors.T, 0) ** 2
        np.fill_diagonal(links, 0)
        degrees = links.sum(axis=1) + 1e-3 * links.sum(axis=1).mean() + 1e-300
        values, vectors = np.linalg.eigh(links / np.sqrt(degrees) / np.sqrt(degrees)[:, None])
        return Spectrum(values[:-1], vectors[:, :-1])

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
        self.floor = floor = float(np.median(plain.values)) / max(m, n)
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
        # Arrays here are r x n: NumPy is far quicker with the long axis last.
        own = labels, np.arange(len(labels))
        indicator = np.zeros((self.count, len(labels)))
        indicator[own] = 1
        sizes = np.bincount(labels, minlength=self.count)
        energy, changes = self._levels(self.background.log_residuals, labels)
        for weight, form in self.terms:
            log_determinant, moves = form.log_determinants(indicator, own)
            energy += weight * log_determinant
            changes += weight * moves

        # The diagonal determinants: of the prior's scale, and those that normalize the indicator.
        totals = np.bincount(labels, self.precisions)
        left = np.maximum(1 - self.precisions / totals[labels], 1e-300)
        energy -= self.strength / 2 * np.log(totals).sum()
        changes -= self.strength / 2 * np.log((1 + self.precisions / totals[:, None]) * left)
        weight = sum(weight for weight, _ in self.terms) - self.strength / 2
        energy -= weight * np.log(sizes).sum()
        leaving = np.where(sizes > 1, np.log1p(-1 / np.maximum(sizes, 2)), -np.inf)
        changes -= weight * (np.log1p(1 / sizes)[:, None] + leaving[labels])
        changes[own] = 0
        return Scored(labels, energy + self.offset, changes.T)

    def log_prior(self, labels: Array) -> float:
        """Of the partition, whatever the names of its classes."""
        r, sizes = self.count, np.bincount(labels)
        return float(
            np.sum(gammaln(sizes + CONCENTRATION) - gammaln(CONCENTRATION))
            - gammaln(len(labels) + r * CONCENTRATION)
            + gammaln(r * CONCENTRATION)
            + gammaln(r + 1)
        )

    def shape_credit(self, labels: Array) -> float:
        """The evidence that comes only from the levels' not being Gaussian.

        It helps to place nodes, but must not count toward more classes: any skewed tail would
        earn one.
        """
        x = self.background.log_residuals
        gaussian = x.std() * ndtri((np.argsort(np.argsort(x)) + 0.5) / len(x))
        return max(self._levels(gaussian, labels)[0] - self._levels(x, labels)[0], 0)

    def vagueness_cost(self, labels: Array) -> float:
        """The evidence lost to the vague prior on the class means, against one fitted to them.

        It grows as the square of the number of classes, and would hide many weak ones.
        """
        (values, vectors), m, p = (
            self.background.plain,
            self.background.gram.samples,
            self.count - 1,
        )
        basis = vectors.T @ one_hot(labels, self.count) / np.sqrt(np.bincount(labels))
        between = np.linalg.eigvalsh((basis.T * values) @ basis)[1:] + self.floor
        vague = log_normalizer(self.count, m, p) + self.count * p / 2 * np.log(self.floor)
        vague -= (m + self.count) / 2 * np.log(between).sum()
        return max(fit_prior(between, p, m).log_likelihood - np.log(m * p) - vague, 0)

    def _levels(self, x: Array, labels: Array) -> tuple[float, Array]:
        """Classes may differ in their nodes' typical level, as they may in degree."""
        n, sizes = len(labels), np.bincount(labels)
        means = np.bincount(labels, x) / sizes
        total = x @ x + 2 * n / self.background.gram.samples
        within = total - sizes @ means**2
        leaving = ((x - means[labels]) ** 2) * (sizes / np.maximum(sizes - 1, 1))[labels]
        moved = (x - means[:, None]) ** 2 * (sizes / (sizes + 1))[:, None] - leaving
        return n / 2 * np.log(within / total), n / 2 * np.log1p(moved / within)


class _Form:
    """diag(base) + V diag(gains) V' on the vectors that sum to zero, in units of `unit`.

    The constant vector is made an eigenvector with eigenvalue 1, so that a determinant over all
    classes equals the one over their contrasts.
    """

    def __init__(self, vectors: Array, gains: Array, base: Array) -> None:
        n = len(base)
        self.vectors = np.asfortranarray(np.column_stack([vectors, base, np.ones(n)]))
        gains = np.r_[gains, -1 / base.sum(), 0]
        self.unit = float(np.mean(base + self.vectors**2 @ gains))
        self.base, self.gains = base / self.unit, np.r_[gains[:-1] / self.unit, 1 / n]
        self.diagonal = self.base + self.vectors**2 @ self.gains
        self.dense = None
        if 2 * len(gains) > n:
            self.dense = (self.vectors * self.gains) @ self.vectors.T + np.diag(self.base)

    def log_determinants(self, indicator: Array, own: tuple[Array, Array]) -> tuple[float, Array]:
        """logdet(H'MH), and its change under each move, which alters H'MH by rank two."""
        if self.dense is not None:
            sums = indicator @ self.dense
        else:
            sums = (indicator @ self.vectors * self.gains) @ self.vectors.T + self.base * indicator
        small = sums @ indicator.T
        inverse = np.linalg.inv(small)
        solved = inverse @ sums
        distance = inverse.diagonal() + inverse.diagonal()[:, None] - 2 * inverse
        ratio = (solved + (1 - solved[own])) ** 2
        ratio += distance.take(own[0], axis=1) * (self.diagonal - (solved * sums).sum(axis=0))
        return np.linalg.slogdet(small)[1], np.log(np.maximum(ratio, 1e-300))


def _log_residuals(spectrum: Spectrum, ridge: float) -> Array:
    """Centred log of what a ridge regression on all other nodes leaves of each node."""
    n = len(spectrum.vectors)
    leverage = spectrum.vectors**2 @ (spectrum.values / (spectrum.values + ridge)) * n / (n - 1)
    leverage = np.clip(leverage, 1e-3 * np.median(leverage) + 1e-300, 1 - 1e-12)
    residuals = np.log(leverage / (1 - leverage))
    # Levels further apart than this would make the determinants singular in floating point.
    residuals = np.clip(residuals - np.median(residuals), -10, 10)
    return residuals - residuals.mean()
