"""What Lanczos iteration tells of a matrix too large to decompose: its two ends, and its bulk."""

import numpy as np

from nx_eep._typing import Array, Operator
from nx_eep.blind.moments.embedding import orthonormal
from nx_eep.blind.moments.gram import Spectrum


def ritz_pairs(
    times: Operator, n: int, width: int, steps: int, rng: np.random.Generator
) -> tuple[Spectrum, Array]:
    """Block Lanczos on the vectors that sum to zero: Ritz pairs, and their quadrature weights.

    The outer pairs approximate eigenpairs. The weights say how many eigenvalues each value stands
    for, so that a weighted sum estimates the trace of a function of the matrix (stochastic
    Lanczos quadrature).
    """
    basis, projected = np.empty((width * steps, n)), np.zeros((width * steps,) * 2)
    block, done = rng.standard_normal((width, n)), 0
    for _ in range(steps):
        block = orthonormal(block - block.mean(axis=1, keepdims=True), basis[:done])
        if len(block) == 0:
            break
        new = slice(done, done := done + len(block))
        basis[new] = block
        block = times(block)
        projected[new, :done] = block @ basis[:done].T
    values, rotation = np.linalg.eigh(projected[:done, :done])  # reads the lower triangle
    weights = (n - 1) * np.mean(rotation[:width] ** 2, axis=0)
    return Spectrum(values, basis[:done].T @ rotation), weights
