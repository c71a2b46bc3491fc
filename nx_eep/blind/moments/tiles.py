"""Large symmetric matrices, built and inverted in place, one strip of rows at a time.

LAPACK has both jobs, but as single calls: Ctrl-C cannot break them, and their threaded results
depend on the number of threads.
"""

from collections.abc import Callable

import numpy as np

from nx_eep._runner import Runner
from nx_eep._typing import Array

_STRIP = 384  # rows: enough for matrix products to run at full speed


def strips(n: int) -> list[slice]:
    return [slice(start, min(start + _STRIP, n)) for start in range(0, n, _STRIP)]


def add_products(lower: Array, left: Array, right: Array, runner: Runner) -> None:
    """Add left'right, which must be symmetric, to the lower triangle of `lower`."""

    def add(rows: slice) -> None:
        lower[rows, : rows.stop] += left[:, rows].T @ right[:, : rows.stop]

    runner.each(add, strips(len(lower))[::-1])  # the longest first, to share the work evenly


def mirror(lower: Array) -> None:
    """Copy the lower triangle's strips into the upper."""
    for rows in strips(len(lower)):
        for columns in strips(rows.start):
            lower[columns, rows] = lower[rows, columns].T


def fill(matrix: Array, strip: Callable[[slice], Array], runner: Runner) -> None:
    def set_rows(rows: slice) -> None:
        matrix[rows] = strip(rows)

    runner.each(set_rows, strips(len(matrix)))


def product(vectors: Array, symmetric: Array, runner: Runner) -> Array:
    """`vectors` @ `symmetric`, in the matrix's precision, for a few row vectors."""
    columns = np.ascontiguousarray(vectors.T, dtype=symmetric.dtype)
    if len(symmetric) <= 4 * _STRIP:  # starting threads would take longer
        return (symmetric @ columns).T.astype(np.float64)
    parts = runner.map(lambda rows: symmetric[rows] @ columns, strips(len(symmetric)))
    return np.concatenate(list(parts)).T.astype(np.float64)


def invert(matrix: Array, runner: Runner) -> float:
    """Invert a positive definite matrix in place, and return its log determinant.

    This is the sweep operator on blocks (Gauss-Jordan elimination), with a Cholesky factorization
    of each pivot block. It takes n^3 operations, as does inverting by Cholesky throughout.
    """
    from scipy.linalg import lapack

    log_determinant, pivots = 0.0, strips(len(matrix))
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
    """`whitener` times the pivot's rows, which are taken out of the lower triangle.

    With minus the identity in their own columns, one update writes the swept blocks as well.
    """
    white = np.empty((len(whitener), len(lower)), dtype=lower.dtype)

    def take(columns: slice) -> None:
        block = lower[pivot, columns] if columns.start <= pivot.start else lower[columns, pivot].T
        white[:, columns] = -whitener if columns == pivot else whitener @ block
        block[:] = 0

    runner.each(take, strips(len(lower)))
    return white
