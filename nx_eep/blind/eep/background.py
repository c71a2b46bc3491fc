"""What the covariance looks like with no classes in it: each node has its own residual variance.

That is what the other nodes leave unexplained, and it differs with the degree. A prior that ignored
this would take any node of unusual degree for a class. docs/derivations.md has the model.

The background is computed in one of two ways, which also give different starts for the search.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nx_eep._floats import LEAST_SHARE, ROUNDING, TINY
from nx_eep._runner import Runner
from nx_eep._search import budget
from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._search.rounding import cut_tree, one_hot, ward_tree
from nx_eep._search.starts import end_embeddings, step_embeddings
from nx_eep._typing import Array, Operator
from nx_eep.blind.eep.matrices import ClassDeterminant, Symmetric
from nx_eep.blind.table.moments import tiles
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.eigenpairs import ritz_pairs, without_diagonal
from nx_eep.blind.table.moments.wishart import Prior, fit_prior, prior_at

# Log residual variances are clipped this far from their median, or rounding would make the
# determinants singular.
_LOG_RESIDUAL_RANGE = 10.0
# With fewer rows than this for each node, noise mixes all the eigenvectors inside the spectrum.
_SHARP_ROWS = 15
_LANCZOS_WIDTH = 4  # vectors; a product with them costs about as much as with one
_LANCZOS_STEPS = 28  # enough for an eigenvalue 2% beyond the bulk; half of them fit the prior
# The ridge is at least this share of the top eigenvalue, which leaves the inverse three of
# float32's seven digits.
_LEAST_RIDGE = 1e-4


class Resolvent(NamedTuple):
    """K = inv(I + A / ridge), for the equalized covariance A, and the prior that goes with it."""

    matrix: Symmetric
    freedom: float
    ridge: float
    log_determinant: float  # of I + A / ridge
    trace_of_square: float  # of K
    rank: int  # of A


class Background(ABC):
    covariance: Covariance
    contrasts: Symmetric  # the covariance S without the constant vector
    floor: float  # the scale of the prior on the class means, worth about one observation
    log_residuals: Array  # (n,): of each node's variance, given the other nodes
    scale: Array  # (n,): it equalizes those. A is diag(scale) S diag(scale) without that direction.
    prior: Prior  # of A

    @cached_property
    def between(self) -> ClassDeterminant:
        """The determinant of the class means' covariance, with its prior."""
        n = self.covariance.size
        with_prior = self.contrasts.plus_identity(self.floor)
        return ClassDeterminant(with_prior.plus_outer(np.ones(n), -self.floor / n))

    @property
    @abstractmethod
    def correlations(self) -> Eigenpairs:
        """At least the largest eigenpairs of the correlations without the constant vector."""

    @abstractmethod
    def resolvent(self, count: int, labels: Array | None = None) -> Resolvent:
        """Return the resolvent for the deviations from the means of `count` classes.

        With their `labels`, its prior can be fitted to the very eigenvalues that they leave.
        """

    @property
    def affords_ward(self) -> bool:
        return budget.can_decompose(self.covariance.size)

    def ward_partition(self, count: int) -> Array:
        """Return the labels of Ward's linkage on the correlations."""
        return cut_tree(self._ward_tree, count)

    @cached_property
    def _ward_tree(self) -> Array:
        return ward_tree(self.covariance.correlation())

    @abstractmethod
    def first_embeddings(self, width: int) -> Iterator[Array]:
        """Yield (n, width) embeddings from the ends of the spectrum."""

    def further_embeddings(self, width: int) -> Iterator[Array]:
        """Yield embeddings for classes that the ends of the spectrum do not show."""
        yield from ()

    @property
    def sharp_vectors(self) -> Array:
        """All the eigenvectors, or none if they are unknown or noise has mixed them."""
        return np.empty((self.covariance.size, 0))

    def _fit_residuals(self, leverages: Array) -> None:
        """Set `log_residuals` and `scale` from the diagonal of S inv(S + ridge).

        A ridge regression on all other nodes leaves a node ridge * leverage / (1 - leverage).
        """
        n = self.covariance.size
        leverages = leverages * n / (n - 1)  # the constant vector took its share
        leverages = np.clip(leverages, LEAST_SHARE * np.median(leverages) + TINY, 1 - ROUNDING)
        logs = np.log(leverages / (1 - leverages))
        logs = np.clip(logs - np.median(logs), -_LOG_RESIDUAL_RANGE, _LOG_RESIDUAL_RANGE)
        self.log_residuals = logs - logs.mean()
        # James and Stein's shrinkage: sampling alone gives a log variance the variance 2 / m.
        trust = max(0.0, 1 - 2 / self.covariance.samples / max(self.log_residuals.var(), TINY))
        self.scale = np.exp(-trust * self.log_residuals / 2)


class SpectralBackground(Background):
    """From whole eigendecompositions, which reach classes anywhere in the spectrum."""

    def __init__(self, covariance: Covariance) -> None:
        n = covariance.size
        m = covariance.samples
        plain = covariance.contrasts
        self.covariance = covariance
        self.contrasts = Symmetric.of(plain)
        ridge = fit_prior(plain.values, n - 1, m).ridge
        self._fit_residuals(plain.vectors**2 @ (plain.values / (plain.values + ridge)))
        # A hub may differ from the mean of all nodes by next to nothing, and be a class of its own.
        least_variance = np.min(plain.vectors**2 @ plain.values)
        self.floor = float(min(np.median(plain.values), least_variance)) / max(m, n)
        self.equalized = plain
        if np.ptp(self.scale) > 0:
            self.equalized = covariance.eigenpairs(self.scale, without=self.scale)
        self.prior = fit_prior(self.equalized.values, n - 1, m)

    @property
    def correlations(self) -> Eigenpairs:
        return self.covariance.correlation_contrasts

    @property
    def sharp_vectors(self) -> Array:
        if self.covariance.samples < _SHARP_ROWS * self.covariance.size:
            return super().sharp_vectors
        return self.covariance.contrasts.vectors

    def resolvent(self, count: int, labels: Array | None = None) -> Resolvent:
        n = self.covariance.size
        m = self.covariance.samples
        values = self.equalized.values
        # The count - 1 structural eigenvalues must not widen the prior of the deviations.
        if labels is None or m < n:  # they are most often the largest
            bulk = np.minimum(values, values[max(len(values) - count, 0)])[: n - count]
            freedom, ridge, _ = fit_prior(bulk, n - count, m)
        else:  # a hub's is the smallest, and only the classes can tell
            basis = np.linalg.qr(one_hot(labels) * self.scale[:, None])[0]
            structural = np.sum((basis.T @ self.equalized.vectors) ** 2, axis=0)
            freedom, ridge, _ = fit_prior(
                values, n - count, m, np.maximum(1 - structural, ROUNDING)
            )
        inverted = ridge / (values + ridge)
        matrix = Symmetric.of(Eigenpairs(inverted - 1, self.equalized.vectors)).plus_identity(1)
        trace_of_square = n - len(values) + float(inverted @ inverted)
        log_determinant = -np.log(inverted).sum()
        return Resolvent(matrix, freedom, ridge, log_determinant, trace_of_square, len(values))

    def first_embeddings(self, width: int) -> Iterator[Array]:
        yield self.correlations.largest(width).vectors
        yield from end_embeddings(self.adjacency, width)

    def further_embeddings(self, width: int) -> Iterator[Array]:
        plain = self.covariance.contrasts
        yield plain.largest(width).vectors
        yield self.log_residuals[:, None]
        # Only the top of the spectrum means anything unless every direction has been observed.
        if self.covariance.samples > self.covariance.size:
            yield self.strong_links.lowest(width).vectors
            yield self.strong_links.largest(width).vectors
            yield from step_embeddings(plain.vectors, width)

    @cached_property
    def adjacency(self) -> Eigenpairs:
        """The eigenpairs of an estimate of the unseen adjacency matrix."""
        logs = np.log1p(self.equalized.values / self.prior.ridge)
        return without_diagonal(Eigenpairs(logs, self.equalized.vectors))

    @cached_property
    def strong_links(self) -> Eigenpairs:
        """The eigenpairs of the largest covariances, which are edges if they rise above noise."""
        links = np.maximum(self.equalized.matrix(), 0) ** 2
        np.fill_diagonal(links, 0)
        degrees = links.sum(axis=1)
        roots = np.sqrt(degrees + LEAST_SHARE * degrees.mean() + TINY)
        pairs = Eigenpairs(*np.linalg.eigh(links / roots / roots[:, None]))
        return pairs.lowest(len(links) - 1)  # the largest shows only the degrees


class FactoredBackground(Background):
    """From two matrix inversions in single precision, without any eigendecomposition.

    It is tens of times faster, and holds only two (n, n) float32 matrices. But it sees only the two
    ends of the spectrum.
    """

    def __init__(
        self, covariance: Covariance, most: int, rng: np.random.Generator, runner: Runner
    ) -> None:
        """`covariance` is a float32 matrix. The search may ask for up to `most` classes."""
        n = covariance.size
        m = covariance.samples
        rank = int(min(n - 1, m))
        self.covariance = covariance
        self._rng = rng
        self._runner = runner
        self._steps = _LANCZOS_STEPS + most  # a block finds only a few close eigenvalues at a time
        self._matrix = Symmetric.around(covariance.matrix(), runner)
        self.contrasts = self._matrix.without(np.ones(n))
        self.floor = self.contrasts.diagonal.sum() / rank / max(m, n)

        self.plain, weights = self._ritz(self.contrasts.times, self._steps - _LANCZOS_STEPS // 2)
        values = np.maximum(self.plain.values, 0)
        ridge = max(fit_prior(values, n - 1, m, weights).ridge, _LEAST_RIDGE * values[-1])
        inverse = np.empty_like(covariance.matrix())
        self._add_identity(self.contrasts, ridge, out=inverse)
        root = tiles.InverseRoot.of(inverse, runner)
        self._fit_residuals(1 - root.diagonal)
        # Minus the inverse, without its diagonal, resembles the adjacency matrix.
        self.adjacency, _ = self._ritz(
            lambda rows: rows * root.diagonal - root.times(rows), self._steps
        )

        # The scales average to 1, so the same ridge serves, unless a few large ones (of hubs, say)
        # would leave the inverse under two digits.
        equalized = self._matrix.scaled(self.scale).without(self.scale)
        top = self._ritz(equalized.times, steps=3)[0].values[-1]
        ridge = max(ridge, _LEAST_RIDGE / 10 * top)
        self._add_identity(equalized, ridge, out=inverse)
        log_determinant = tiles.invert(inverse, runner)
        explained = n - inverse.diagonal().sum(dtype=np.float64)
        self.prior = prior_at(ridge, explained, log_determinant, n - 1, m)
        squares = sum(float(np.vdot(inverse[rows], inverse[rows])) for rows in tiles.strips(n))
        self._resolvent = Resolvent(
            Symmetric.around(inverse, runner),
            self.prior.freedom,
            ridge,
            log_determinant,
            squares,
            rank,
        )

    @cached_property
    def correlations(self) -> Eigenpairs:
        return self._ritz(self._matrix.scaled(1 / self.covariance.deviations).times, self._steps)[0]

    def resolvent(self, count: int, labels: Array | None = None) -> Resolvent:
        # The marginal of an inverse-Wishart loses a degree of freedom with each dimension.
        return self._resolvent._replace(freedom=self.prior.freedom - (count - 1))

    def first_embeddings(self, width: int) -> Iterator[Array]:
        yield from end_embeddings(self.adjacency, width)
        yield self.plain.largest(width).vectors

    def _ritz(self, times: Operator, steps: int) -> tuple[Eigenpairs, Array]:
        n = self.covariance.size
        steps = min(steps, (n - 1) // _LANCZOS_WIDTH)
        return ritz_pairs(times, n, _LANCZOS_WIDTH, steps, self._rng)

    def _add_identity(self, matrix: Symmetric, ridge: float, out: Array) -> None:
        """Write I + matrix / ridge to `out`."""
        core = self.covariance.matrix()
        scale = (matrix.scale / np.sqrt(ridge)).astype(out.dtype)
        left = (matrix.vectors * matrix.weights / ridge).astype(out.dtype)
        right = matrix.vectors.T.astype(out.dtype)

        def strip(rows: slice) -> Array:
            return core[rows] * scale * scale[rows, None] + left[rows] @ right

        tiles.fill(out, strip, self._runner)
        out[np.diag_indices(len(out))] += 1
