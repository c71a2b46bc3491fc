"""Large symmetric matrices, built and inverted in place, one strip of rows at a time.

LAPACK has both jobs, but as single calls: Ctrl-C cannot break them, and their threaded results
depend on the number of threads.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from nx_eep._runner import Result, Runner
from nx_eep._search import budget
from nx_eep._typing import Array

_STRIP = 384  # rows: enough for matrix products to run at full speed
_FEWEST_STRIPS = 10  # the work beside the main products falls with their number


def strips(n: int) -> list[slice]:
    """Return the strips of rows into which an (n, n) matrix is cut."""
    rows = min(_STRIP, max(_STRIP // 3, n // _FEWEST_STRIPS))
    return [slice(start, min(start + rows, n)) for start in range(0, n, rows)]


def _each_strip(
    task: Callable[[slice], Result], n: int, runner: Runner, first: int = 0
) -> list[Result]:
    """Run `task` on each strip from row `first` on, starting with a triangle's longest."""
    if not budget.should_use_threads(n):
        runner = Runner()
    return list(runner.map(task, [rows for rows in reversed(strips(n)) if rows.start >= first]))


def add_products(lower: Array, left: Array, right: Array, runner: Runner, first: int = 0) -> None:
    """Add left'right, which must be symmetric, to the lower triangle from row `first` on."""

    def add(rows: slice) -> None:
        lower[rows, : rows.stop] += left[:, rows].T @ right[:, : rows.stop]

    _each_strip(add, len(lower), runner, first)


def mirror(lower: Array) -> None:
    """Copy the lower triangle's strips into the upper."""
    for columns, rows in combinations(strips(len(lower)), 2):
        lower[columns, rows] = lower[rows, columns].T


def fill(matrix: Array, strip: Callable[[slice], Array], runner: Runner) -> None:
    """Set each strip of `matrix` to what `strip` returns for its rows."""

    def set_rows(rows: slice) -> None:
        matrix[rows] = strip(rows)

    _each_strip(set_rows, len(matrix), runner)


def product(vectors: Array, symmetric: Array, runner: Runner) -> Array:
    """Return `vectors` @ `symmetric`, in the matrix's precision, for a few row vectors."""
    vectors = vectors.astype(symmetric.dtype)
    if not budget.should_use_threads(len(symmetric)):
        return (vectors @ symmetric).astype(np.float64)
    parts = _each_strip(lambda rows: vectors[:, rows] @ symmetric[rows], len(symmetric), runner)
    return sum(parts, np.zeros(vectors.shape))


def scale_in_place(matrix: Array, scale: Array) -> Array:
    """Turn `matrix` into diag(scale) @ matrix @ diag(scale), and return it."""
    scale = scale.astype(matrix.dtype)
    matrix *= scale
    matrix *= scale[:, None]
    return matrix


def cholesky_inverse(root: Array) -> Array:
    """Return the inverse of root @ root.T, in the memory of the lower triangular `root`."""
    from scipy.linalg import lapack

    inverse = lapack.dpotri(root.T, overwrite_c=True)[0].T
    inverse += np.tril(inverse, -1).T
    return inverse


def invert(matrix: Array, runner: Runner) -> float:
    """Invert a positive definite matrix in place, and return its log determinant.

    This is the sweep operator on blocks (Gauss-Jordan elimination), with a Cholesky factorization
    of each pivot block. It takes n^3 operations, as does inverting by Cholesky throughout.
    """
    log_determinant = 0.0
    pivots = strips(len(matrix))
    for pivot in runner.track(pivots, len(pivots), "inverting"):
        root = np.linalg.cholesky(matrix[pivot, pivot].astype(np.float64))
        log_determinant += 2 * np.log(root.diagonal()).sum()
        white = _swept_rows(matrix, pivot, root, runner)
        add_products(matrix, white, -white, runner)
    np.negative(matrix, out=matrix)
    mirror(matrix)
    return float(log_determinant)


class InverseRoot(NamedTuple):
    """An inverse as W'W, for a lower triangular W, from two thirds of the work of `invert`."""

    lower: Array  # W, with stale numbers above its diagonal blocks
    diagonal: Array  # of the inverse
    runner: Runner

    @classmethod
    def of(cls, matrix: Array, runner: Runner) -> "InverseRoot":
        """Sweep a positive definite `matrix` as `invert` does, but leave W in the swept rows."""
        diagonal = np.zeros(len(matrix))
        pivots = strips(len(matrix))
        for pivot in runner.track(pivots, len(pivots), "inverting"):
            root = np.linalg.cholesky(matrix[pivot, pivot].astype(np.float64))
            white = _swept_rows(matrix, pivot, root, runner)
            add_products(matrix, white, -white, runner, first=pivot.stop)
            swept = white[:, : pivot.stop]
            matrix[pivot, : pivot.stop] = swept
            diagonal[: pivot.stop] += np.einsum("ij,ij->j", swept, swept)
        return cls(matrix, diagonal, runner)

    def times(self, vectors: Array) -> Array:
        """Return the row `vectors` times the inverse."""
        single = vectors.astype(self.lower.dtype)

        def through(rows: slice) -> Array:
            strip = self.lower[rows, : rows.stop]
            return (strip @ single[:, : rows.stop].T).T @ strip

        result = np.zeros(vectors.shape)
        for part in _each_strip(through, len(self.lower), self.runner):
            result[:, : part.shape[1]] += part
        return result


def _swept_rows(lower: Array, pivot: slice, root: Array, runner: Runner) -> Array:
    """Take the pivot's rows out of the lower triangle, and return inv(`root`) times them.

    With minus the identity in their own columns, one update writes the swept blocks as well.
    """
    from scipy.linalg import lapack

    whitener = lapack.dtrtri(root, lower=True)[0].astype(lower.dtype)
    white = np.empty((len(whitener), len(lower)), dtype=lower.dtype)

    def take(columns: slice) -> None:
        block = lower[pivot, columns] if columns.start <= pivot.start else lower[columns, pivot].T
        white[:, columns] = -whitener if columns == pivot else whitener @ block
        block[:] = 0

    _each_strip(take, len(lower), runner)
    return white
