"""The symmetric (n, n) matrices of the posterior, and their determinants on a partition."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nx_eep._floats import ROUNDING, TINY
from nx_eep._runner import Runner
from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._typing import Array
from nx_eep.blind.table.moments.tiles import product

# If under this share of the nodes have moved, updating their sums is quicker than a whole product.
_UPDATE_SHARE = 0.2


@dataclass(frozen=True)
class Symmetric:
    """The matrix M = diag(base) + V diag(weights) V' + diag(scale) C diag(scale).

    The (n, k) `vectors` V hold a matrix of low rank, or corrections that would otherwise need a
    copy of the `core` C. The core may be absent.
    """

    base: Array
    vectors: Array
    weights: Array
    core: Array | None = None
    scale: Array | float = 1.0
    runner: Runner = field(default_factory=Runner)

    @classmethod
    def around(cls, core: Array, runner: Runner) -> "Symmetric":
        n = len(core)
        return cls(np.zeros(n), np.zeros((n, 0)), np.zeros(0), core, np.ones(n), runner)

    @classmethod
    def of(cls, pairs: Eigenpairs) -> "Symmetric":
        n, rank = pairs.vectors.shape
        if 2 * rank > n:  # one product with the square is quicker than two with the factors
            return cls.around(pairs.matrix(), Runner())
        return cls(np.zeros(n), pairs.vectors, pairs.values)

    @cached_property
    def diagonal(self) -> Array:
        diagonal = self.base + np.einsum("ij,j,ij->i", self.vectors, self.weights, self.vectors)
        if self.core is not None:
            diagonal += self.core.diagonal() * self.scale**2
        return diagonal

    def times(self, rows: Array) -> Array:
        """Return `rows` @ M."""
        result = (rows @ self.vectors * self.weights) @ self.vectors.T + self.base * rows
        if self.core is None:
            return result
        rows = rows * self.scale
        used = np.flatnonzero(rows.any(axis=0))
        if len(used) < _UPDATE_SHARE * len(self.core):
            result += rows[:, used].astype(self.core.dtype) @ self.core[used] * self.scale
        else:
            result += product(rows, self.core, self.runner) * self.scale
        return result

    def plus_identity(self, weight: float) -> "Symmetric":
        return replace(self, base=self.base + weight)

    def plus_outer(self, vector: Array, weight: float) -> "Symmetric":
        vectors = np.asfortranarray(np.column_stack([self.vectors, vector]))
        return replace(self, vectors=vectors, weights=np.r_[self.weights, weight])

    def scaled(self, scale: Array) -> "Symmetric":
        """Return diag(scale) M diag(scale)."""
        vectors = self.vectors * scale[:, None]
        return replace(self, base=self.base * scale**2, vectors=vectors, scale=self.scale * scale)

    def without(self, direction: Array) -> "Symmetric":
        """Return PMP, for the projection P away from `direction`."""
        unit = direction / np.linalg.norm(direction)
        image = self.times(unit[None])[0]
        image -= (image @ unit) / 2 * unit
        # PMP = M - uw' - wu', and that pair is a difference of two squares.
        size = np.linalg.norm(image) or 1.0
        less_one = self.plus_outer(unit + image / size, -size / 2)
        return less_one.plus_outer(unit - image / size, size / 2)


class ClassDeterminant:
    """logdet(H'MH) as a function of the indicator H, for a matrix M divided by its `unit`.

    M is positive definite on the vectors that sum to zero. The constant vector is made an
    eigenvector with eigenvalue 1, so that a determinant over all classes equals the one over their
    contrasts.
    """

    def __init__(self, matrix: Symmetric) -> None:
        n = len(matrix.base)
        # The terms cancel, and what rounding leaves of them must stay positive definite.
        matrix = matrix.plus_identity(ROUNDING * np.max(matrix.base + np.abs(matrix.diagonal)))
        self.unit = float(matrix.diagonal.mean())
        if not self.unit > 0:
            raise np.linalg.LinAlgError("rounding has left the matrix indefinite")
        self.matrix = matrix.scaled(np.full(n, self.unit**-0.5)).plus_outer(np.ones(n), 1 / n)
        self._indicator = np.zeros((0, n))
        self._sums = np.zeros((0, n))

    def __call__(self, indicator: Array, labels: Array) -> tuple[float, Array]:
        """Return the value for the (r, n) `indicator` H', and its (r, n) change under each move.

        A move alters H'MH by rank two, so the matrix determinant lemma gives the ratio.
        """
        sums = self._class_sums(indicator)
        between = sums @ indicator.T
        inverse = np.linalg.inv(between)
        solved = inverse @ sums
        # (e_a - e_b)' inv(H'MH) (e_a - e_b), for a move from class a to class b.
        distances = inverse.diagonal() + inverse.diagonal()[:, None] - 2 * inverse
        # In this form an error in `solved` enters only squared. Without noise, that is needed.
        explained = np.einsum("ij,ij->j", solved, 2 * sums - between @ solved)
        schur_complements = self.matrix.diagonal - explained
        ratios = (solved + (1 - solved[labels, np.arange(len(labels))])) ** 2
        ratios += distances.take(labels, axis=1) * schur_complements
        return np.linalg.slogdet(between)[1], np.log(np.maximum(ratios, TINY))

    def _class_sums(self, indicator: Array) -> Array:
        """Return H'M, by updating the last one if few nodes have moved, as in most of a search."""
        change = indicator - self._indicator if len(indicator) == len(self._indicator) else None
        if change is not None and np.count_nonzero(change) < 2 * _UPDATE_SHARE * change.shape[1]:
            self._sums = self._sums + self.matrix.times(change)
        else:
            self._sums = self.matrix.times(indicator)
        self._indicator = indicator
        return self._sums


def diagonal_determinant(diagonal: Array, labels: Array) -> tuple[float, Array]:
    """Return what `ClassDeterminant` does for a diagonal M, whose H'MH holds the class totals."""
    totals = np.bincount(labels, diagonal)
    left_behind = np.maximum(1 - diagonal / totals[labels], TINY)
    return np.log(totals).sum(), np.log((1 + diagonal / totals[:, None]) * left_behind)
