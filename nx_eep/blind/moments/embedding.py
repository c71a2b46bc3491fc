"""The leading eigenvectors of a covariance, in few passes over the data."""

from collections.abc import Callable

import numpy as np

from nx_eep._search.extreme import Eigenpairs
from nx_eep._typing import Array
from nx_eep.blind.moments.covariance import SQUARE_LIMIT, Covariance

ALWAYS_SQUARE = 600
_SQUARE_IF_COSTLY = 1500  # one pass for the whole matrix beats several over a cluster
_ANGLE = 3e-3  # the error allowed in the leading subspace
_SPARE = 3


def is_quick_to_square(covariance: Covariance) -> bool:
    """Whether forming the n x n matrix is quicker than a few products with it."""
    return covariance.size <= (_SQUARE_IF_COSTLY if covariance.scatter.costly else ALWAYS_SQUARE)


def leading_eigenpairs(
    covariance: Covariance, count: int, rng: np.random.Generator, *, passes: int | None = None
) -> Eigenpairs:
    """At least `count` eigenpairs, largest first. `passes` caps the effort, converged or not."""
    n, costly = covariance.size, covariance.scatter.costly
    if not is_quick_to_square(covariance) and 8 * count < n:
        limit = passes or (6 if n <= SQUARE_LIMIT else 12 if costly else 60)
        found = block_krylov(covariance.times, n, count, rng, limit)
        if found.converged or passes or n > SQUARE_LIMIT:
            return found
    from scipy.linalg import eigh

    values, vectors = eigh(covariance.matrix, subset_by_index=(max(n - count - 1, 0), n - 1))
    return Eigenpairs(values[::-1], vectors[:, ::-1], True)


def block_krylov(
    times: Callable[[Array], Array], n: int, count: int, rng: np.random.Generator, passes: int
) -> Eigenpairs:
    """Restarted block Lanczos on a symmetric operator that acts on row vectors."""
    width = count + _SPARE
    block = rng.random((width, n)) - 0.5
    basis = images = np.empty((0, n))
    for done in range(1, passes + 1):
        block = _orthonormal(block, basis)
        if len(block) == 0:  # the basis is invariant
            converged = True
            break
        basis, images = np.vstack([basis, block]), np.vstack([images, times(block)])
        values, rotation = np.linalg.eigh(basis @ images.T)
        values, rotation = values[::-1], rotation.T[::-1]
        stepped = rotation[:width] @ images
        block = stepped - (values[:width, None] * rotation[:width]) @ basis
        converged = done > 1 and _has_converged(values, block[:count], count)
        if converged:
            break
        if len(basis) >= 5 * width:
            basis, images = rotation[: 2 * width] @ basis, rotation[: 2 * width] @ images
    # The products already hold one more power step, so return them rather than the basis.
    vectors = stepped[:count]
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    vectors /= np.where(lengths > 1e-12 * lengths[0], lengths, np.inf)[:, None]
    return Eigenpairs(values[:count], vectors.T, converged)


def _has_converged(values: Array, residuals: Array, count: int) -> bool:
    sizes = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
    wanted, beyond = values[:count], max(values[count], 0)
    # Davis-Kahan's angle, residual over gap, shrinks by beyond / wanted in the free power step.
    small_angle = sizes * beyond <= _ANGLE * (wanted - beyond) * wanted
    return bool(np.all(small_angle | (sizes <= 1e-5 * wanted + 1e-12 * values[0])))


def _orthonormal(block: Array, basis: Array) -> Array:
    """Orthonormal rows for the part of `block` outside `basis`. Tall QR would be far slower."""
    for _ in range(2):
        if len(basis):
            block = block - (block @ basis.T) @ basis
        gram = block @ block.T
        scale = np.maximum(gram.diagonal(), 1e-280) ** -0.5
        values, rotation = np.linalg.eigh(gram * np.outer(scale, scale))
        keep = values > 1e-12
        block = (rotation[:, keep] * scale[:, None] / np.sqrt(values[keep])).T @ block
        if len(block) == 0 or (len(basis) == 0 and values[0] > 0.1):
            break
    return block


def contrasts(values: Array, vectors: Array, count: int) -> tuple[Array, Array]:
    """The `count` leading eigenpairs once the constant vector, always structural, is removed."""
    weighted = (vectors - vectors.mean(axis=0)) * np.sqrt(np.maximum(values, 0))
    powers, rotation = np.linalg.eigh(weighted.T @ weighted)
    keep = np.flatnonzero(powers > 1e-12 * max(values[0], 1e-300))[::-1][:count]
    return powers[keep], weighted @ (rotation[:, keep] / np.sqrt(powers[keep]))
