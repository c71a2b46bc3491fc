"""Large symmetric matrices, built and inverted in place, one strip of rows at a time.

LAPACK has both jobs, but as single calls: Ctrl-C cannot break them, and their threaded results
depend on the number of threads.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from nx_eep._runner import Runner
from nx_eep._typing import Array

_STRIP = 384  # rows: enough for matrix products to run at full speed
_WORTH_THREADS = 5  # full strips; with less, handing them out takes longer than it saves
_SLAB = 900_000  # multiplications: OpenBLAS copies its operands from a million on
_FEWEST_STRIPS = 10  # the work beside the main products falls with their number


def strips(n: int) -> list[slice]:
    """Return the strips of rows into which an (n, n) matrix is cut."""
    rows = min(_STRIP, max(_STRIP // 3, n // _FEWEST_STRIPS))
    return [slice(start, min(start + rows, n)) for start in range(0, n, rows)]


def is_worth_threads(n: int) -> bool:
    return n > _WORTH_THREADS * _STRIP


def _each_strip(task: Callable[[slice], None], n: int, runner: Runner) -> None:
    """Run `task` on each strip. The last is a triangle's longest, and so goes first."""
    if not is_worth_threads(n):
        runner = Runner()
    runner.each(task, strips(n)[::-1])


def add_products(lower: Array, left: Array, right: Array, runner: Runner) -> None:
    """Add left'right, which must be symmetric, to the lower triangle of `lower`."""

    def add(rows: slice) -> None:
        lower[rows, : rows.stop] += left[:, rows].T @ right[:, : rows.stop]

    _each_strip(add, len(lower), runner)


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
    n = len(symmetric)
    columns = np.ascontiguousarray(vectors.T, dtype=symmetric.dtype)
    if n <= _STRIP:
        return (symmetric @ columns).T.astype(np.float64)
    # BLAS multiplies a slab that fits the cache as it lies, and a larger one only after a copy.
    rows = max(1, _SLAB // (n * columns.shape[1]))
    result = np.empty(columns.shape, dtype=symmetric.dtype)

    def multiply(strip: slice) -> None:
        for start in range(strip.start, strip.stop, rows):
            slab = slice(start, min(start + rows, strip.stop))
            np.matmul(symmetric[slab], columns, out=result[slab])

    _each_strip(multiply, n, runner)
    return result.T.astype(np.float64)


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
    from scipy.linalg import lapack

    log_determinant = 0.0
    pivots = strips(len(matrix))
    for pivot in runner.track(pivots, len(pivots), "inverting"):
        root = np.linalg.cholesky(matrix[pivot, pivot].astype(np.float64))
        log_determinant += 2 * np.log(root.diagonal()).sum()
        whitener = lapack.dtrtri(root, lower=True)[0].astype(matrix.dtype)
        white = _swept_rows(matrix, pivot, whitener, runner)
        add_products(matrix, white, -white, runner)
    np.negative(matrix, out=matrix)
    mirror(matrix)
    return float(log_determinant)


def _swept_rows(lower: Array, pivot: slice, whitener: Array, runner: Runner) -> Array:
    """Take the pivot's rows out of the lower triangle, and return `whitener` times them.

    With minus the identity in their own columns, one update writes the swept blocks as well.
    """
    white = np.empty((len(whitener), len(lower)), dtype=lower.dtype)

    def take(columns: slice) -> None:
        block = lower[pivot, columns] if columns.start <= pivot.start else lower[columns, pivot].T
        white[:, columns] = -whitener if columns == pivot else whitener @ block
        block[:] = 0

    _each_strip(take, len(lower), runner)
    return white
