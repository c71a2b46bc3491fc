"""The leading eigenvectors of a covariance, in few passes over the data."""

import numpy as np

from nx_eep._floats import ROUNDING, TINY
from nx_eep._search.extreme import Eigenpairs
from nx_eep._typing import Array, Operator
from nx_eep.blind import budget
from nx_eep.blind.chance import EIGENGAP
from nx_eep.blind.moments.covariance import Covariance

_ANGLE = 3e-3  # the error allowed in the leading subspace, far below what moves a node
_LEAST_RESIDUAL = 1e-5  # a relative residual that suffices even without an eigengap
_ONE_PASS_EIGENVALUE = 0.1  # least eigenvalue of the vectors' correlations for one pass to suffice
_SPARE_VECTORS = 3  # further vectors in a block, which speed up the wanted ones
_PASSES_BEFORE_DENSE = 6  # twice what clear classes need; then the matrix is the surer way
_PASSES_IF_COSTLY = 12  # each fetches all the rows
_PASSES = 60  # an eigenvalue that needs more has no eigengap behind it
_MOST_BLOCKS = 5  # blocks in the basis, of which a restart keeps two


def leading_eigenpairs(
    covariance: Covariance, count: int, rng: np.random.Generator, *, passes: int | None = None
) -> Eigenpairs:
    """At least `count` eigenpairs, largest first. `passes` caps the effort, converged or not."""
    n, costly = covariance.size, covariance.scatter.costly
    if budget.should_iterate(n, count, costly=costly):
        dense = budget.can_decompose(n)
        limit = _PASSES_BEFORE_DENSE if dense else _PASSES_IF_COSTLY if costly else _PASSES
        found = block_krylov(covariance.times, n, count, rng, passes or limit)
        if found.converged or passes or not dense:
            return found
    from scipy.linalg import eigh

    values, vectors = eigh(covariance.matrix, subset_by_index=(max(n - count - 1, 0), n - 1))
    return Eigenpairs(values[::-1], vectors[:, ::-1], True)


def block_krylov(
    times: Operator, n: int, count: int, rng: np.random.Generator, passes: int
) -> Eigenpairs:
    """Restarted block Lanczos on a symmetric operator that acts on row vectors."""
    width = count + _SPARE_VECTORS
    block = rng.random((width, n)) - 0.5
    basis = images = np.empty((0, n))
    for done in range(1, passes + 1):
        block = orthonormal(block, basis)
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
        if len(basis) >= _MOST_BLOCKS * width:
            basis, images = rotation[: 2 * width] @ basis, rotation[: 2 * width] @ images
    # The products already hold one more power step, so return them rather than the basis.
    vectors = stepped[:count]
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    vectors /= np.where(lengths > ROUNDING * lengths[0], lengths, np.inf)[:, None]
    return Eigenpairs(values[:count], vectors.T, converged)


def _has_converged(values: Array, residuals: Array, count: int) -> bool:
    sizes = np.sqrt(np.einsum("ij,ij->i", residuals, residuals))
    wanted, beyond = values[:count], max(values[count], 0)
    # Davis-Kahan's angle (residual over eigengap) shrinks by beyond / wanted in the last step.
    small_angle = sizes * beyond <= _ANGLE * (wanted - beyond) * wanted
    return bool(np.all(small_angle | (sizes <= _LEAST_RESIDUAL * wanted + ROUNDING * values[0])))


def orthonormal(block: Array, basis: Array) -> Array:
    """Orthonormal rows for the part of `block` outside `basis`. Tall QR would be far slower."""
    for _ in range(2):
        if len(basis):
            block = block - (block @ basis.T) @ basis
        gram = block @ block.T
        scale = np.maximum(gram.diagonal(), TINY) ** -0.5
        values, rotation = np.linalg.eigh(gram * np.outer(scale, scale))
        keep = values > ROUNDING
        block = (rotation[:, keep] * scale[:, None] / np.sqrt(values[keep])).T @ block
        if len(block) == 0 or (len(basis) == 0 and values[0] > _ONE_PASS_EIGENVALUE):
            break
    return block


def counts_at_eigengaps(values: Array) -> list[int]:
    """The counts, ascending, at every eigengap among descending contrasts, or else the widest."""
    if len(values) < 2 or not values[0] > 0:
        return [2]
    ratios = values[:-1] / np.maximum(values[1:], ROUNDING * values[0])
    return (np.flatnonzero(ratios >= min(EIGENGAP, ratios.max())) + 2).tolist()


def contrasts(values: Array, vectors: Array, count: int) -> tuple[Array, Array]:
    """The `count` leading eigenpairs once the constant vector, always structural, is removed."""
    weighted = (vectors - vectors.mean(axis=0)) * np.sqrt(np.maximum(values, 0))
    powers, rotation = np.linalg.eigh(weighted.T @ weighted)
    keep = np.flatnonzero(powers > ROUNDING * max(values[0], TINY))[::-1][:count]
    return powers[keep], weighted @ (rotation[:, keep] / np.sqrt(powers[keep]))
