"""A covariance held in memory, in whichever of two forms is smaller."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nx_eep._floats import ROUNDING
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.moments.tiles import strips

_ZERO = 1e-13  # of the trace, which may be n times the top eigenvalue; smaller ones are rounding


class Spectrum(NamedTuple):
    """The positive eigenvalues, ascending, and their vectors. All others are zero."""

    values: Array
    vectors: Array

    def hollow(self, gains: Array) -> "Spectrum":
        """Eigenpairs of the matrix with these `gains`, its diagonal zeroed and doubly centred.

        A filter's diagonal reflects degrees, and makes eigenvectors that sit on single nodes.
        Without it, an increasing function of the covariance resembles the adjacency matrix.
        """
        n, rank = self.vectors.shape
        diagonal = self.vectors**2 @ gains
        if budget.should_stay_in_span(n, rank):
            projected = np.diag(gains) - (self.vectors.T * diagonal) @ self.vectors
            values, turn = np.linalg.eigh(projected)
            return Spectrum(values, self.vectors @ turn)
        matrix = (self.vectors * gains) @ self.vectors.T - np.diag(diagonal)
        matrix -= matrix.mean(axis=0)
        matrix -= matrix.mean(axis=1, keepdims=True) + 4 * gains.max() / n
        values, vectors = np.linalg.eigh(matrix)
        return Spectrum(values[1:], vectors[:, 1:])  # the constant vector was sent to the bottom


def top_eigenpairs(matrix: Array, count: int) -> Spectrum:
    """Of a symmetric matrix, ascending. Negative eigenvalues become 0."""
    from scipy.linalg import eigh

    values, vectors = eigh(matrix, subset_by_index=(max(len(matrix) - count, 0), len(matrix) - 1))
    return Spectrum(np.maximum(values, 0), vectors)


@dataclass
class Gram:
    """A scatter matrix with `samples` degrees of freedom: `array`, or if not square array'array."""

    array: Array
    samples: float

    @property
    def size(self) -> int:
        return self.array.shape[1]

    @property
    def is_square(self) -> bool:
        return len(self.array) == self.size

    @cached_property
    def diagonal(self) -> Array:
        array = self.array
        diagonal = array.diagonal() if self.is_square else np.einsum("ij,ij->j", array, array)
        return np.maximum(diagonal.astype(np.float64), ROUNDING * float(diagonal.max()) or 1.0)

    @cached_property
    def contrasts(self) -> Spectrum:
        """The spectrum without the constant vector."""
        return self.spectrum(np.ones(self.size), without=np.ones(self.size))

    @cached_property
    def correlations(self) -> Spectrum:
        """The spectrum of the doubly centred correlation matrix."""
        return self.spectrum(self.diagonal**-0.5, without=np.ones(self.size))

    @cached_property
    def eigenvalues(self) -> Array:
        """The positive ones, ascending."""
        values = np.linalg.eigvalsh(self.array if self.is_square else self.array @ self.array.T)
        return _above(values, _ZERO * self.diagonal.sum())[0]

    def in_single_precision(self) -> "Gram":
        square = self.array if self.is_square else self.array.T @ self.array
        return Gram(square.astype(np.float32), self.samples)

    def correlation_traces(self) -> tuple[float, float]:
        """tr C and tr C^2 for the doubly centred correlation matrix C."""
        scale, n = self.diagonal**-0.5, self.size
        if not self.is_square:
            values = self.correlations.values
            return float(values.sum()), float(values @ values)
        sums, squares = np.zeros(n), 0.0
        for rows in strips(n):
            strip = self.array[rows] * scale * scale[rows, None]
            sums[rows], squares = strip.sum(axis=1), squares + np.vdot(strip, strip)
        common = sums.sum() / n
        return float(n - common), float(squares - 2 * sums @ sums / n + common**2)

    def among(self, nodes: Array) -> Array:
        """The square scatter matrix of some of the nodes."""
        if self.is_square:
            return self.array[np.ix_(nodes, nodes)].astype(np.float64, copy=False)
        return self.array[:, nodes].T @ self.array[:, nodes]

    def spectrum(self, scale: Array, without: Array | None = None) -> Spectrum:
        """Of the matrix with its nodes scaled, and then the direction `without` projected out."""
        unit = np.zeros(self.size) if without is None else without / np.linalg.norm(without)
        half = self.array * scale
        floor = _ZERO * (self.diagonal @ scale**2)
        half -= np.outer(half @ unit, unit)
        if self.is_square:
            half *= scale[:, None]
            values, vectors = np.linalg.eigh(half - np.outer(unit, unit @ half))
            values, keep = _above(values, floor)
            vectors = vectors[:, keep]
        else:
            values, vectors = np.linalg.eigh(half @ half.T)
            values, keep = _above(values, floor)
            vectors = half.T @ (vectors[:, keep] / np.sqrt(values))
        # Rounding mixes the projected direction into the vectors of the smallest eigenvalues.
        return Spectrum(values, vectors - np.outer(unit, unit @ vectors))


def _above(values: Array, floor: float) -> tuple[Array, slice]:
    """The ascending `values` that pass `floor`; at least one, so that no spectrum is empty."""
    keep = slice(min(int(np.searchsorted(values, floor)), len(values) - 1), None)
    return np.maximum(values[keep], floor), keep
