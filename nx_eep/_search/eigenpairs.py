"""Eigenpairs of symmetric matrices: the largest of a dense one, and the lowest of a sparse one.

For a sparse matrix a whole block of vectors is iterated, because single-vector Lanczos (`eigsh`)
can drop copies of a repeated eigenvalue, and symmetric graphs always have some.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from nx_eep._floats import ROUNDING, TINY
from nx_eep._runner import without_warnings
from nx_eep._typing import Array

_LEAST_RESIDUAL = 1e-14  # the least that doubles can show, on a spectrum in [0, 1]
# A spectrum is stretched if it reaches this many times the median diagonal entry. The degree that
# a polynomial needs grows with the root of that.
_STRETCHED = 20


@dataclass(frozen=True)
class Eigenpairs:
    """Some or all eigenpairs of a symmetric n x n matrix, by ascending eigenvalue."""

    values: Array  # (k,)
    vectors: Array  # (n, k)
    converged: bool = True

    def largest(self, count: int) -> "Eigenpairs":
        return Eigenpairs(self.values[-count:], self.vectors[:, -count:], self.converged)

    def lowest(self, count: int) -> "Eigenpairs":
        return Eigenpairs(self.values[:count], self.vectors[:, :count], self.converged)

    def matrix(self, values: Array | None = None) -> Array:
        """Return the (n, n) matrix with these eigenvectors, and these or the given `values`."""
        if values is None:
            values = self.values
        if np.any(values < 0) and np.any(values > 0):
            return (self.vectors * values) @ self.vectors.T
        root = self.vectors * np.sqrt(np.abs(values))  # BLAS then computes only one triangle
        return -(root @ root.T) if np.any(values < 0) else root @ root.T


def largest_eigenpairs(matrix: Array, count: int) -> Eigenpairs:
    """Return the `count` largest of a dense symmetric matrix. Negative eigenvalues become 0."""
    from scipy.linalg import eigh

    n = len(matrix)
    values, vectors = eigh(matrix, subset_by_index=(max(n - count, 0), n - 1))
    if len(values) < min(count, n):  # LAPACK can lose eigenvalues that repeat (SciPy issue 13913)
        values, vectors = np.linalg.eigh(matrix)
    return Eigenpairs(np.maximum(values, 0), vectors).largest(count)


def orthonormal_rows(block: Array, basis: Array) -> Array:
    """Return orthonormal rows for the part of `block` outside `basis`. QR would be far slower."""
    # One pass is enough if the rows' correlations have no eigenvalue under this.
    well_conditioned = 0.1

    for _ in range(2):
        if len(basis):
            block = block - (block @ basis.T) @ basis
        gram = block @ block.T
        scale = np.maximum(gram.diagonal(), TINY) ** -0.5
        values, rotation = np.linalg.eigh(gram * np.outer(scale, scale))
        keep = values > ROUNDING
        block = (rotation[:, keep] * scale[:, None] / np.sqrt(values[keep])).T @ block
        if len(block) == 0 or (len(basis) == 0 and values[0] > well_conditioned):
            break
    return block


def lowest_eigenpairs(
    matrix: sparse.csr_array,
    count: int,
    *,
    exclude: sparse.csr_array | None = None,
    tolerance: float = 1e-9,
    factorize: bool = True,
) -> Eigenpairs:
    """Return the `count` lowest eigenpairs that are orthogonal to the columns `exclude`.

    Those columns must be orthonormal, and span an invariant subspace.

    Polynomial filtering is quick on well-connected graphs. Hubs and heavy edges stretch the
    spectrum, which a diagonal preconditioner undoes. Graphs on which both stall (paths, grids)
    have small separators, and so a cheap sparse factorization.
    """
    spare_vectors = 8  # at least so many further vectors speed up the wanted ones
    filter_rounds = 30  # after these 1,200 products, a factorization is the quicker way
    lobpcg_residual = 1e-6  # an eigenvalue's error is its square, over the gap

    n = matrix.shape[0]
    # Gershgorin's discs bound the spectrum, which is then mapped into [0, 1].
    radii = abs(matrix).sum(axis=1) - np.abs(matrix.diagonal())
    low = (matrix.diagonal() - radii).min()
    span = ((matrix.diagonal() + radii).max() - low) or 1.0
    scaled = sparse.csr_array((matrix - low * sparse.eye_array(n)) / span)
    problem = _Problem(scaled, count, exclude)

    # The wanted eigenvalues are on the scale of a typical node, however heavy the heaviest.
    typical = float(np.median(scaled.diagonal())) or 1.0
    tolerance = max(tolerance * min(1, _STRETCHED * typical), _LEAST_RESIDUAL)
    dimension = n if exclude is None else n - exclude.shape[1]
    width = min(count + max(spare_vectors, count // 2), dimension)
    start = np.random.default_rng(0).standard_normal((n, width))
    if _STRETCHED * typical < 1:
        found = _lobpcg(problem, start, lobpcg_residual * typical)
    else:
        step = partial(_chebyshev_step, problem)
        found = _subspace_iteration(problem, start, step, filter_rounds, tolerance)
    if factorize and not found.converged:
        found = _inverse_iteration(problem, found, tolerance)
    return Eigenpairs(low + span * found.values, found.vectors, found.converged).lowest(count)


@dataclass(frozen=True)
class _Problem:
    matrix: sparse.csr_array  # with its spectrum in [0, 1]
    count: int
    exclude: sparse.csr_array | None

    def project(self, block: Array) -> Array:
        """Return the columns of `block` without their parts in the excluded subspace."""
        if self.exclude is None:
            return block
        return block - self.exclude @ (self.exclude.T @ block)


def _subspace_iteration(
    problem: _Problem,
    block: Array,
    step: Callable[[Eigenpairs], Array],
    rounds: int,
    tolerance: float,
) -> Eigenpairs:
    """Alternate Rayleigh and Ritz's projection with a `step` that favours the wanted vectors."""
    count = problem.count
    for _ in range(rounds):
        block = np.linalg.qr(problem.project(block))[0]
        image = problem.matrix @ block
        values, rotation = np.linalg.eigh(block.T @ image)
        vectors = block @ rotation
        residuals = image @ rotation[:, :count] - vectors[:, :count] * values[:count]
        converged = bool(np.linalg.norm(residuals, axis=0).max() <= tolerance)
        found = Eigenpairs(values, vectors, converged)
        if converged:
            break
        block = step(found)
    return found


def _chebyshev_step(problem: _Problem, found: Eigenpairs) -> Array:
    """Apply a Chebyshev polynomial of the matrix that is small above the wanted eigenvalues."""
    most_degree = 40  # of the polynomial in one round
    cut_margin = 1.05  # the damped interval starts this factor above the wanted values
    highest_cut = 0.999  # this keeps the damped interval from being empty
    log_growth = 18.0  # a round may gain 8 digits, or the lowest vectors would drown the others

    cut = max(found.values[-1], cut_margin * found.values[problem.count - 1])
    cut = min(cut, highest_cut)
    middle = (1 + cut) / 2
    half_width = (1 - cut) / 2
    growth_per_degree = max(np.arccosh(max(middle / half_width, 1)), TINY)
    degree = int(np.clip(log_growth / growth_per_degree, 2, most_degree))
    previous = found.vectors
    current = (problem.matrix @ previous - middle * previous) / half_width
    for _ in range(degree - 1):
        following = (problem.matrix @ current - middle * current) * (2 / half_width) - previous
        previous = current
        current = following
    return current


def _inverse_iteration(problem: _Problem, start: Eigenpairs, tolerance: float) -> Eigenpairs:
    """Go on from the unconverged `start`, by solving with a sparse factorization."""
    from scipy.sparse.linalg import splu

    inverse_rounds = 300  # each is only one solve
    # The residual must be this small beside the squared eigenvalue, and not only beside the norm.
    small_residual = 1e-5
    shift = 1e-13  # it makes a singular matrix factorizable

    factors = splu(
        sparse.csc_array(problem.matrix + shift * sparse.eye_array(len(start.vectors))),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    tolerance = min(tolerance, small_residual * start.values[problem.count - 1] ** 2)
    return _subspace_iteration(
        problem,
        start.vectors,
        lambda found: factors.solve(found.vectors),
        inverse_rounds,
        max(tolerance, _LEAST_RESIDUAL),
    )


def _lobpcg(problem: _Problem, start: Array, tolerance: float) -> Eigenpairs:
    """Run LOBPCG with Jacobi's preconditioner."""
    from scipy.sparse.linalg import lobpcg

    bursts = 10  # one long call would also wait for the spare vectors to converge
    burst_rounds = 40  # of LOBPCG in each of those

    def times(block: Array) -> Array:
        excluded = block - problem.project(block)  # adding these sends them to the top
        return problem.matrix @ block + excluded

    diagonal = problem.matrix.diagonal()[:, None]
    diagonal = np.maximum(diagonal, np.median(diagonal) / _STRETCHED)
    vectors = problem.project(start)
    for _ in range(bursts):
        with without_warnings(UserWarning):
            values, vectors = lobpcg(
                times,
                vectors,
                M=lambda block: problem.project(block / diagonal),
                tol=tolerance,
                maxiter=burst_rounds,
                largest=False,
            )
        residuals = problem.matrix @ vectors - vectors * values
        converged = bool(np.linalg.norm(residuals[:, : problem.count], axis=0).max() <= tolerance)
        if converged:
            break
    return Eigenpairs(values, vectors, converged)
