"""Projective semi-NMF: the paper's multiplicative update, with its two repairs."""

from collections.abc import Callable

import numpy as np

from nx_eep._floats import TINY
from nx_eep._search.rounding import largest_entries, pivot_rows
from nx_eep._typing import Array

# Each iteration takes time n**2, about a second at this size.
MAX_NODES = 20_000
MAX_ITERATIONS = 2000
_TOLERANCE = 1e-3  # on the change of a factor with unit columns
_LIFT = 0.2  # of the mean entry: small enough to keep the start, large enough to be undone soon
_VANISHED = 1e-100  # products of smaller entries would be subnormal numbers, which are slow
_BLOCK_ENTRIES = 2**20  # of the kernel at a time: 8 MB


def solve(embedding: Array, count: int, rng: np.random.Generator) -> tuple[Array, bool]:
    positive_part = _positive_kernel(embedding)
    # The kernel's columns at rows far apart, made strictly positive because zeros never recover.
    factor = np.maximum(embedding @ embedding[pivot_rows(embedding, count)].T, 0)
    factor += _LIFT * factor.mean() * (0.5 + rng.random(factor.shape))
    factor /= np.linalg.norm(factor, axis=0)
    converged = False
    for _ in range(MAX_ITERATIONS):
        attract = positive_part(factor)
        repel = np.maximum(attract - embedding @ (embedding.T @ factor), 0)
        gain, loss = attract + factor @ (factor.T @ repel), repel + factor @ (factor.T @ attract)
        # The square root damps the update, which otherwise oscillates in scale.
        updated = factor * np.sqrt(gain / np.maximum(loss, TINY))
        updated[updated < _VANISHED] = 0
        # The second repair: stop before any node loses its last entry.
        converged = not updated.any(axis=1).all()
        if converged:
            break
        converged = bool(np.linalg.norm(updated - factor) <= _TOLERANCE)
        factor = updated
        if converged:
            break
    # The first repair: one entry for each node.
    return largest_entries(factor), converged


def _positive_kernel(embedding: Array) -> Callable[[Array], Array]:
    """Multiplies by the positive part of the kernel, which exists one block of rows at a time."""
    n = len(embedding)
    rows = max(1, _BLOCK_ENTRIES // n)

    def block(first: int) -> Array:
        kernel = embedding[first : first + rows] @ embedding.T
        return np.maximum(kernel, 0, out=kernel)

    if rows >= n:
        return block(0).dot
    return lambda factor: np.vstack([block(first) @ factor for first in range(0, n, rows)])
