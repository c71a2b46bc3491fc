"""The symmetric n x n matrices of the posterior, and their determinants on a partition."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nx_eep._floats import ROUNDING, TINY
from nx_eep._runner import Runner
from nx_eep._typing import Array
from nx_eep.blind.moments.tiles import product

_UPDATE_SHARE = 0.2  # share of the nodes, below which updating their sums beats a whole product


@dataclass(frozen=True)
class Symmetric:
    """diag(base) + V diag(gains) V' + diag(scale) C diag(scale), where the `core` C may be absent.

    The n x k `vectors` V hold a thin matrix, or corrections that would need a copy of the core.
    """

    base: Array
    vectors: Array
    gains: Array
    core: Array | None = None
    scale: Array | float = 1.0
    runner: Runner = field(default_factory=Runner)

    @classmethod
    def around(cls, core: Array, runner: Runner) -> "Symmetric":
        n = len(core)
        return cls(np.zeros(n), np.zeros((n, 0)), np.zeros(0), core, np.ones(n), runner)

    @classmethod
    def of_eigenpairs(cls, base: float, vectors: Array, gains: Array) -> "Symmetric":
        n = len(vectors)
        if 2 * len(gains) > n:  # one product with the square is quicker than two with the factors
            square = cls.around((vectors * gains) @ vectors.T, Runner())
            return replace(square, base=np.full(n, base))
        return cls(np.full(n, base), vectors, gains, scale=np.ones(n))

    @cached_property
    def diagonal(self) -> Array:
        diagonal = self.base + np.einsum("ij,j,ij->i", self.vectors, self.gains, self.vectors)
        return diagonal if self.core is None else diagonal + self.core.diagonal() * self.scale**2

    def times(self, rows: Array) -> Array:
        """`rows` M, for row vectors."""
        result = (rows @ self.vectors * self.gains) @ self.vectors.T + self.base * rows
        if self.core is not None:
            rows = rows * self.scale
            used = np.flatnonzero(rows.any(axis=0))
            if len(used) < _UPDATE_SHARE * len(self.core):
                result += rows[:, used].astype(self.core.dtype) @ self.core[used] * self.scale
            else:
                result += product(rows, self.core, self.runner) * self.scale
        return result

    def plus(self, base: Array | float, vectors: list[Array], gains: list[float]) -> "Symmetric":
        stacked = np.asfortranarray(np.column_stack([self.vectors, *vectors]))
        return replace(self, base=self.base + base, vectors=stacked, gains=np.r_[self.gains, gains])

    def scaled(self, scale: Array) -> "Symmetric":
        """diag(scale) M diag(scale)."""
        vectors = self.vectors * scale[:, None]
        return replace(self, base=self.base * scale**2, vectors=vectors, scale=self.scale * scale)


class Form:
    """A positive definite matrix M on the vectors that sum to zero, divided by its `unit`.

    The constant vector is made an eigenvector with eigenvalue 1, so that a determinant over all
    classes equals the one over their contrasts.
    """

    def __init__(self, matrix: Symmetric) -> None:
        n = len(matrix.base)
        # The terms cancel, and what rounding leaves of them must stay positive definite.
        jitter = ROUNDING * float(np.max(matrix.base + np.abs(matrix.diagonal)))
        matrix = matrix.plus(jitter, [], [])
        self.unit = float(matrix.diagonal.mean())
        self.matrix = matrix.scaled(np.full(n, self.unit**-0.5)).plus(0, [np.ones(n)], [1 / n])
        self._last: tuple[Array, Array] | None = None

    def log_determinants(self, indicator: Array, own: tuple[Array, Array]) -> tuple[float, Array]:
        """logdet(H'MH) for the r x n `indicator` H', and its r x n change under each move.

        A move alters H'MH by rank two, so the matrix determinant lemma gives the ratio. `own`
        indexes each node's entry for its present class.
        """
        sums = self._class_sums(indicator)  # H'M
        small = sums @ indicator.T
        inverse = np.linalg.inv(small)
        solved = inverse @ sums
        # (e_a - e_b)' inv(H'MH) (e_a - e_b), for a move from class a to class b.
        distance = inverse.diagonal() + inverse.diagonal()[:, None] - 2 * inverse
        schur_complement = self.matrix.diagonal - (solved * sums).sum(axis=0)
        ratio = (solved + (1 - solved[own])) ** 2 + distance.take(own[0], axis=1) * schur_complement
        return np.linalg.slogdet(small)[1], np.log(np.maximum(ratio, TINY))

    def _class_sums(self, indicator: Array) -> Array:
        """From the last partition's if few nodes have moved, as in most steps of a search."""
        if self._last is not None and self._last[0].shape == indicator.shape:
            change = indicator - self._last[0]
            if np.count_nonzero(change) < 2 * _UPDATE_SHARE * change.shape[1]:
                self._last = indicator, self._last[1] + self.matrix.times(change)
                return self._last[1]
        self._last = indicator, self.matrix.times(indicator)
        return self._last[1]


def diagonal_log_determinants(diagonal: Array, labels: Array) -> tuple[float, Array]:
    """As `Form.log_determinants`, for M = diag(`diagonal`): H'MH holds the classes' totals."""
    totals = np.bincount(labels, diagonal)
    left = np.maximum(1 - diagonal / totals[labels], TINY)
    return np.log(totals).sum(), np.log((1 + diagonal / totals[:, None]) * left)
