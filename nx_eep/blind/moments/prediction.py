"""The conditional means of a table's gaps, for Gaussian rows."""

import numpy as np

from nx_eep._floats import TINY
from nx_eep._typing import Array

_OPERATIONS = 3e9  # about half a second
_FEWEST_ROUNDS = 5  # with three readings in ten missing, they leave under 1% of the error
_ROUND_WORK = 5  # inversions and eigenvalues in a round, in operations over n^3
_STEPS = 4  # each round of expectation-maximization starts from the last one's predictions


def predict_gaps(filled: Array, gaps: Array, precision: Array) -> None:
    """Move the `gaps` of `filled` (both m x n) toward their conditional means, in place.

    A row's conditional mean minimizes y'Py over its gaps, for the n x n `precision` P. All rows
    take a few steps of Jacobi-preconditioned conjugate gradients at once.
    """
    rows = np.flatnonzero(gaps.any(axis=1))
    values, gaps = filled[rows], gaps[rows]
    residual = -(values @ precision) * gaps
    direction, previous = np.zeros_like(values), np.ones(len(values))
    for _ in range(_STEPS):
        scaled = residual / precision.diagonal()
        current = np.einsum("ij,ij->i", residual, scaled)
        direction = scaled + (current / previous)[:, None] * direction
        image = (direction @ precision) * gaps
        step = current / np.maximum(np.einsum("ij,ij->i", direction, image), TINY)
        values += step[:, None] * direction
        residual -= step[:, None] * image
        previous = np.maximum(current, TINY)
    filled[rows] = values


def affordable_rounds(m: int, n: int, most: int) -> int:
    """A few rounds of expectation-maximization do most of the work; a small table gets more."""
    return int(np.clip(_OPERATIONS / (n * n * (m + _ROUND_WORK * n)), _FEWEST_ROUNDS, most))
