"""An estimate of the nodes' covariance, in the one form that every model and test receives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nx_eep._floats import ROUNDING
from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._typing import Array, Operator

NOISE_FLOOR = 1e-11  # an eigenvalue above this share of the trace keeps some five correct digits
_ROUNDING_SHARE = 1e-13  # an eigenvalue under this share of the trace is rounding error
# Two columns are copies if 1 - |R| is under this share of the lower quartile of R's eigenvalues.
# Noise keeps the nodes of a graph above that quartile, and their own variance does so for the
# members of a group.
_COPY_DISTANCE = 0.1


@dataclass(frozen=True)
class Covariance:
    """The covariance S of n nodes, estimated with `samples` degrees of freedom.

    It is `stored` as the (n, n) matrix, as an (m, n) factor F with S = F'F if there are fewer rows
    than nodes, or as a function that multiplies by S if the table is too large for either. That is
    settled when it is formed, and every method works on all three.
    """

    stored: Array | Operator
    variances: Array  # (n,)
    samples: float

    @classmethod
    def of(cls, array: Array, samples: float) -> "Covariance":
        """Wrap a matrix or a factor."""
        is_square = len(array) == array.shape[1]
        variances = array.diagonal() if is_square else np.einsum("ij,ij->j", array, array)
        floor = ROUNDING * float(variances.max()) or 1.0
        return cls(array, np.maximum(variances.astype(np.float64), floor), samples)

    @property
    def size(self) -> int:
        return len(self.variances)

    @property
    def is_held(self) -> bool:
        """Whether it lies in memory, so that a product needs no pass over the table."""
        return not callable(self.stored)

    @cached_property
    def deviations(self) -> Array:
        """What to divide by for correlations. A node that never varied gets a typical value."""
        varies = self.variances > 0
        typical = np.median(self.variances[varies]) if varies.any() else 1.0
        return np.sqrt(np.where(varies, self.variances, typical))

    def times(self, vectors: Array) -> Array:
        """Return `vectors` @ S, for row vectors of shape (k, n)."""
        if callable(self.stored):
            return self.stored(vectors)
        vectors = vectors.astype(self.stored.dtype, copy=False)
        if len(self.stored) < self.size:
            vectors = vectors @ self.stored.T
        return (vectors @ self.stored).astype(np.float64, copy=False)

    def correlation_times(self, vectors: Array) -> Array:
        """Return `vectors` @ R, for the correlation matrix R."""
        return self.times(vectors / self.deviations) / self.deviations

    def row_sums(self) -> Array:
        return self.times(np.ones((1, self.size)))[0]

    def matrix(self) -> Array:
        """Return the (n, n) matrix, which must not be changed."""
        if callable(self.stored):
            return self.stored(np.eye(self.size))
        if len(self.stored) < self.size:
            return self.stored.T @ self.stored
        return self.stored

    def correlation(self) -> Array:
        """Return the (n, n) correlation matrix R."""
        return self.matrix() / np.outer(self.deviations, self.deviations)

    def correlation_rows(self, rows: slice) -> Array:
        """Return these rows of R, which must be held, without forming the others."""
        assert not callable(self.stored)
        is_factor = len(self.stored) < self.size
        strip = self.stored[:, rows].T @ self.stored if is_factor else self.stored[rows]
        return strip / np.outer(self.deviations[rows], self.deviations)

    def eigenpairs(self, scale: Array, without: Array | None = None) -> Eigenpairs:
        """Return the positive eigenpairs of diag(scale) S diag(scale); at least one.

        If a direction `without` is given, it is projected out on both sides first.
        """
        direction = np.zeros(self.size) if without is None else without / np.linalg.norm(without)
        array = self.matrix() if callable(self.stored) else self.stored
        array = array * scale
        array -= np.outer(array @ direction, direction)
        is_factor = len(array) < self.size
        if is_factor:
            values, vectors = np.linalg.eigh(array @ array.T)
        else:
            array *= scale[:, None]
            values, vectors = np.linalg.eigh(array - np.outer(direction, direction @ array))

        floor = _ROUNDING_SHARE * (self.variances @ scale**2)
        first = min(int(np.searchsorted(values, floor)), len(values) - 1)
        values = np.maximum(values[first:], floor)
        vectors = vectors[:, first:]
        if is_factor:
            vectors = array.T @ (vectors / np.sqrt(values))
        # Rounding mixes the projected direction into the vectors of the smallest eigenvalues.
        return Eigenpairs(values, vectors - np.outer(direction, direction @ vectors))

    @cached_property
    def contrasts(self) -> Eigenpairs:
        """The eigenpairs of S without the constant vector."""
        return self.eigenpairs(np.ones(self.size), without=np.ones(self.size))

    @cached_property
    def correlation_contrasts(self) -> Eigenpairs:
        """The eigenpairs of R without the constant vector."""
        return self.eigenpairs(1 / self.deviations, without=np.ones(self.size))

    @cached_property
    def factors(self) -> Eigenpairs:
        """The eigenpairs of R."""
        return self.eigenpairs(1 / self.deviations)

    @property
    def has_contrasts(self) -> bool:
        """Whether the nodes differ by more than rounding."""
        return bool(self.contrasts.values[-1] > 2 * NOISE_FLOOR * self.variances.sum())

    @cached_property
    def copies(self) -> Array:
        """The mask of the columns that nearly copy an earlier one, whatever the sign."""
        correlation = self.correlation()
        distances = 1 - np.tril(np.abs(correlation), -1).max(axis=1)
        rank = int(min(self.size, self.samples))
        # Three quarters of the eigenvalues lie above their lower quartile, and all add up to n.
        if distances.min() > _COPY_DISTANCE * self.size / (0.75 * rank):
            return np.zeros(self.size, dtype=bool)
        values = np.linalg.eigvalsh(correlation)
        positive = values[values > _ROUNDING_SHARE * self.size]
        return distances < _COPY_DISTANCE * np.quantile(positive, 0.25)
