"""Some eigenpairs of a covariance, from few products with it. Vectors are multiplied as rows."""

import numpy as np

from nx_eep._floats import ROUNDING, TINY
from nx_eep._search import budget
from nx_eep._search.eigenpairs import Eigenpairs, largest_eigenpairs, orthonormal_rows
from nx_eep._typing import Array, Operator
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.estimates import estimate_covariance
from nx_eep.blind.table.moments.observations import Observations
from nx_eep.blind.table.moments.thin import has_columns_at_hand, thin_eigenpairs
from nx_eep.blind.table.statistics import EIGENGAP, doubly_centred, row_products

_ROUGH_PASSES = 4  # clear classes converge in two or three
_PASSES = 12  # an eigenvalue that needs more lies too near the bulk to place the nodes
_MOST_PASSES = 60  # an eigenvalue that needs more has no eigengap behind it


def leading_eigenpairs(
    observations: Observations,
    covariance: Covariance,
    count: int,
    rng: np.random.Generator,
    *,
    rough: bool = False,
) -> Eigenpairs:
    """Return at least the `count` largest eigenpairs of the `covariance` of the `observations`.

    If `rough`, a large table gets only the few passes that clear classes need.
    """
    n = covariance.size
    costly = observations.source.is_costly
    rows = observations.survey.rows
    if budget.should_multiply_rows(n, rows, count) and has_columns_at_hand(observations):
        return thin_eigenpairs(observations, count)
    if budget.should_iterate(n, count, costly=costly):
        if rough:
            return block_krylov(covariance.times, n, count, rng, _ROUGH_PASSES)
        if not budget.can_decompose(n):
            return block_krylov(
                covariance.times, n, count, rng, _PASSES if costly else _MOST_PASSES
            )
        found = block_krylov(covariance.times, n, count, rng, _PASSES // 2)
        if found.converged:  # otherwise the matrix is the surer way
            return found
    if not covariance.is_held:
        covariance = estimate_covariance(observations, hold=True)
    return largest_eigenpairs(covariance.matrix(), count + 1)


def leading_correlations(
    covariance: Covariance, count: int, rng: np.random.Generator, units: Array | None = None
) -> Eigenpairs:
    """Return the `count` largest eigenpairs of the correlations, roughly unless they stand out.

    If `units` are given, each node is divided by its own in place of its standard deviation.
    """
    scale = 1 / (covariance.deviations if units is None else units)

    def times(vectors: Array) -> Array:
        return covariance.times(vectors * scale) * scale

    return block_krylov(times, covariance.size, count, rng, _ROUGH_PASSES)


def leading_correlation_contrasts(
    observations: Observations, covariance: Covariance, count: int, rng: np.random.Generator
) -> Eigenpairs:
    """Return the `count` largest eigenpairs of the correlations without the constant vector."""

    def times(vectors: Array) -> Array:
        product = covariance.correlation_times(vectors - vectors.mean(axis=1, keepdims=True))
        return product - product.mean(axis=1, keepdims=True)

    passes = _PASSES // 2 if observations.source.is_costly else _PASSES
    return block_krylov(times, covariance.size, count, rng, passes)


def block_krylov(
    times: Operator, n: int, count: int, rng: np.random.Generator, passes: int
) -> Eigenpairs:
    """Return the `count` largest eigenpairs of a symmetric operator, by restarted block Lanczos."""
    spare_vectors = 3  # further vectors in a block, which speed up the wanted ones
    most_blocks = 5  # in the basis, of which a restart keeps two

    width = count + spare_vectors
    block = rng.random((width, n)) - 0.5
    basis = np.empty((0, n))
    images = np.empty((0, n))
    for done in range(passes):
        block = orthonormal_rows(block, basis)
        if len(block) == 0:  # the basis is invariant
            converged = True
            break
        basis = np.vstack([basis, block])
        images = np.vstack([images, times(block)])
        values, rotation = np.linalg.eigh(basis @ images.T)
        values = values[::-1]
        rotation = rotation.T[::-1]
        stepped = rotation[:width] @ images
        block = stepped - (values[:width, None] * rotation[:width]) @ basis
        converged = done > 0 and _has_converged(values, block[:count])
        if converged:
            break
        if len(basis) >= most_blocks * width:
            basis = rotation[: 2 * width] @ basis
            images = rotation[: 2 * width] @ images
    # The products already hold one more power step, so they are returned and not the basis.
    vectors = stepped[:count]
    lengths = np.sqrt(row_products(vectors, vectors))
    vectors /= np.where(lengths > ROUNDING * lengths[0], lengths, np.inf)[:, None]
    return Eigenpairs(values[:count][::-1], np.ascontiguousarray(vectors[::-1]).T, converged)


def _has_converged(descending: Array, residuals: Array) -> bool:
    """Judge the Ritz pairs with these (k, n) `residuals`, given all the Ritz values."""
    angle = 3e-3  # the error allowed in the leading subspace, far below what moves a node
    least_residual = 1e-5  # a relative residual that suffices even without an eigengap

    sizes = np.sqrt(row_products(residuals, residuals))
    wanted = descending[: len(residuals)]
    beyond = max(descending[len(residuals)], 0)
    # Davis and Kahan's angle (residual over eigengap) shrinks by beyond / wanted in the last step.
    small_angle = sizes * beyond <= angle * (wanted - beyond) * wanted
    small_residual = sizes <= least_residual * wanted + ROUNDING * descending[0]
    return bool(np.all(small_angle | small_residual))


def ritz_pairs(
    times: Operator, n: int, width: int, steps: int, rng: np.random.Generator
) -> tuple[Eigenpairs, Array]:
    """Run block Lanczos on the vectors that sum to zero. Return Ritz pairs and their weights.

    The pairs at both ends approximate eigenpairs. The weights say how many eigenvalues each value
    stands for, so that a weighted sum estimates the trace of a function of the matrix (stochastic
    Lanczos quadrature).
    """
    basis = np.empty((width * steps, n))
    projected = np.zeros((width * steps, width * steps))
    block = rng.standard_normal((width, n))
    done = 0
    for _ in range(steps):
        block = orthonormal_rows(block - block.mean(axis=1, keepdims=True), basis[:done])
        if len(block) == 0:
            break
        new = slice(done, done + len(block))
        done = new.stop
        basis[new] = block
        block = times(block)
        projected[new, :done] = block @ basis[:done].T
    values, rotation = np.linalg.eigh(projected[:done, :done])  # reads the lower triangle
    weights = (n - 1) * np.mean(rotation[:width] ** 2, axis=0)
    return Eigenpairs(values, basis[:done].T @ rotation), weights


def without_constant(pairs: Eigenpairs) -> Eigenpairs:
    """Project the constant vector, which is always structural, out of some leading `pairs`.

    The result has one pair fewer, or fewer still if some are only rounding.
    """
    weighted = (pairs.vectors - pairs.vectors.mean(axis=0)) * np.sqrt(np.maximum(pairs.values, 0))
    values, rotation = np.linalg.eigh(weighted.T @ weighted)
    keep = values > ROUNDING * max(pairs.values[-1], TINY)
    keep[0] = False
    return Eigenpairs(values[keep], weighted @ (rotation[:, keep] / np.sqrt(values[keep])))


def without_diagonal(pairs: Eigenpairs) -> Eigenpairs:
    """Return the eigenpairs of this matrix once its diagonal is zeroed and it is doubly centred.

    A filter's diagonal reflects degrees, and makes eigenvectors that sit on single nodes. Without
    it, an increasing function of the covariance resembles the adjacency matrix.
    """
    n, rank = pairs.vectors.shape
    diagonal = pairs.vectors**2 @ pairs.values
    if n > rank + 1 and budget.should_project(n):
        projected = np.diag(pairs.values) - (pairs.vectors.T * diagonal) @ pairs.vectors
        values, rotation = np.linalg.eigh(projected)
        return Eigenpairs(values, pairs.vectors @ rotation)
    matrix = doubly_centred(pairs.matrix() - np.diag(diagonal))
    matrix -= 4 * pairs.values.max() / n  # sends the constant vector below all the others
    return Eigenpairs(*np.linalg.eigh(matrix)).largest(n - 1)


def counts_at_eigengaps(values: Array, least_ratio: float = EIGENGAP) -> list[int]:
    """Return the numbers of classes at every eigengap, or else at the widest step, ascending.

    `values` are the largest eigenvalues without the constant vector, in ascending order.
    """
    descending = values[::-1]
    if len(values) < 2 or not descending[0] > 0:
        return [2]
    ratios = descending[:-1] / np.maximum(descending[1:], ROUNDING * descending[0])
    return (np.flatnonzero(ratios >= min(least_ratio, ratios.max())) + 2).tolist()
