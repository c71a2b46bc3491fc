"""The scatter matrix that the models work on, in whichever of two forms is smaller."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nx_eep._floats import ROUNDING
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.moments.covariance import Covariance
from nx_eep.blind.moments.gaps import even_noise, scatter_with_gaps
from nx_eep.blind.moments.scatter import scale_in_place

_ROUNDING_SHARE = 1e-13  # of the trace, which may be n times the top eigenvalue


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

    @property
    def has_contrasts(self) -> bool:
        """Whether the nodes differ by more than rounding."""
        return bool(self.contrasts.values[-1] > ROUNDING * self.diagonal.sum())

    def times(self, vectors: Array) -> Array:
        """For row vectors."""
        vectors = vectors.astype(self.array.dtype)
        return ((vectors if self.is_square else vectors @ self.array.T) @ self.array).astype(float)

    def in_single_precision(self) -> "Gram":
        return Gram(self.square.astype(np.float32), self.samples)

    @property
    def square(self) -> Array:
        return self.array if self.is_square else self.array.T @ self.array

    def spectrum(self, scale: Array, without: Array | None = None) -> Spectrum:
        """Of the matrix with its nodes scaled, and then the direction `without` projected out."""
        unit = np.zeros(self.size) if without is None else without / np.linalg.norm(without)
        half = self.array * scale
        floor = _ROUNDING_SHARE * (self.diagonal @ scale**2)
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


def gram_in_memory(covariance: Covariance) -> Gram | None:
    """In double precision; None if neither the n x n nor the m x m side can be decomposed."""
    n, m, gaps = covariance.size, covariance.survey.rows, covariance.survey.has_gaps
    copyable = budget.can_copy(n, m)
    if gaps and covariance.is_decomposable:
        values = covariance.scatter.observations() if copyable else None
        return Gram(*scatter_with_gaps(covariance, values))
    thin = m < n and copyable and budget.can_decompose(m)
    if thin and (values := covariance.scatter.observations()) is not None:
        return Gram(np.nan_to_num(values) / covariance.seen if gaps else values, covariance.samples)
    return Gram(m * covariance.matrix, covariance.samples) if covariance.is_decomposable else None


def single_precision_gram(covariance: Covariance) -> Gram:
    """Square, and without predictions for the gaps."""
    matrix = covariance.scatter.single_precision()
    if covariance.survey.has_gaps:
        surplus = covariance.excess - even_noise(covariance.excess)
        scale_in_place(matrix, 1 / covariance.seen)
        matrix[np.diag_indices(len(matrix))] -= covariance.survey.rows * surplus
    return Gram(matrix, covariance.samples)


def class_covariance(covariance: Covariance, basis: sparse.csr_array) -> tuple[Array, int]:
    """B'SB for the n x r `basis` B, and its degrees of freedom."""
    # Covariances taken on different rows disagree about the common mode, which swamps the rest.
    if covariance.shared_rows is not None and (gram := gram_in_memory(covariance)) is not None:
        return basis.T @ gram.array @ basis / covariance.survey.rows, int(gram.samples)
    return basis.T @ covariance.times(basis.T.toarray()).T, covariance.samples


def _above(values: Array, floor: float) -> tuple[Array, slice]:
    """The ascending `values` that pass `floor`; at least one, so that no spectrum is empty."""
    keep = slice(min(int(np.searchsorted(values, floor)), len(values) - 1), None)
    return np.maximum(values[keep], floor), keep
