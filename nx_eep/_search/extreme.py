"""The lowest eigenpairs of a large sparse symmetric matrix, repeated eigenvalues included.

A whole block of vectors is iterated, because single-vector Lanczos (`eigsh`) can drop copies of
a repeated eigenvalue, and symmetric graphs always have some.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nx_eep._floats import TINY
from nx_eep._runner import without_warnings
from nx_eep._typing import Array

_DEGREE = 40  # of the polynomial in one round
_FILTER_ROUNDS = 30  # after 1,200 products, a factorization is the quicker way
_INVERSE_ROUNDS = 300  # each is only one solve
_SPARE = 8  # the fewest further vectors in the block, which speed up the wanted ones
_CUT_MARGIN, _HIGHEST_CUT = 1.05, 0.999  # the damped interval lies above the wanted values
_LOG_GROWTH = 18.0  # in a round: 8 digits, so that the lowest vectors do not drown the others
_SMALL_RESIDUAL = 1e-5  # of a squared eigenvalue: small beside it, and not only beside the norm
_STRETCHED = 20  # times the median diagonal; a polynomial's degree grows with the root of this
_BURSTS, _BURST_ROUNDS = 10, 40  # SciPy would also wait for the spare vectors to converge
_LOBPCG_RESIDUAL = 1e-6  # an eigenvalue's error is its square, over the gap
_ROUNDING = 1e-14  # the least residual that doubles can show, on a spectrum in [0, 1]
_SHIFT = 1e-13  # makes a singular matrix factorizable


class Eigenpairs(NamedTuple):
    values: Array
    vectors: Array
    converged: bool


def lowest_eigenpairs(
    matrix: sparse.csr_array,
    count: int,
    *,
    exclude: sparse.csr_array | None = None,
    tolerance: float = 1e-9,
    factorize: bool = True,
) -> Eigenpairs:
    """The `count` lowest eigenpairs orthogonal to the invariant, orthonormal columns `exclude`.

    Polynomial filtering is quick on well-connected graphs. Hubs and heavy edges stretch the
    spectrum, which a diagonal preconditioner undoes. Graphs on which both stall (paths, grids)
    have small separators, and so a cheap sparse factorization.
    """
    n = matrix.shape[0]
    radius = abs(matrix).sum(axis=1) - np.abs(matrix.diagonal())
    low, high = (matrix.diagonal() - radius).min(), (matrix.diagonal() + radius).max()
    span = (high - low) or 1.0
    shifted = sparse.csr_array((matrix - low * sparse.eye_array(n)) / span)  # spectrum in [0, 1]
    typical = float(np.median(shifted.diagonal())) or 1.0
    # The wanted eigenvalues are on the scale of a typical node, however heavy the heaviest.
    tolerance = max(tolerance * min(1, _STRETCHED * typical), _ROUNDING)
    width = min(count + max(_SPARE, count // 2), n - (0 if exclude is None else exclude.shape[1]))

    def project(block: Array) -> Array:
        return block if exclude is None else block - exclude @ (exclude.T @ block)

    def iterate(block: Array, step: Callable[[Array, Array], Array], rounds: int) -> Eigenpairs:
        for _ in range(rounds):
            block = np.linalg.qr(project(block))[0]
            image = shifted @ block
            values, rotation = np.linalg.eigh(block.T @ image)
            vectors = block @ rotation
            residual = image @ rotation[:, :count] - vectors[:, :count] * values[:count]
            converged = bool(np.linalg.norm(residual, axis=0).max() <= tolerance)
            if converged:
                break
            block = step(vectors, values)
        return Eigenpairs(values, vectors, converged)

    def damp_the_rest(block: Array, values: Array) -> Array:
        """A Chebyshev polynomial that is small from the cut up to 1."""
        cut = min(max(values[-1], _CUT_MARGIN * values[count - 1]), _HIGHEST_CUT)
        middle, half = (1 + cut) / 2, (1 - cut) / 2
        growth = max(np.arccosh(max(middle / half, 1)), TINY)  # at 0, for each degree
        degree = int(np.clip(_LOG_GROWTH / growth, 2, _DEGREE))
        previous, current = block, (shifted @ block - middle * block) / half
        for _ in range(degree - 1):
            step = (shifted @ current - middle * current) * (2 / half)
            previous, current = current, step - previous
        return current

    start = np.random.default_rng(0).standard_normal((n, width))
    if _STRETCHED * typical < 1:
        found = _preconditioned(shifted, project, start, count, _LOBPCG_RESIDUAL * typical)
    else:
        found = iterate(start, damp_the_rest, _FILTER_ROUNDS)
    if factorize and not found.converged:
        from scipy.sparse.linalg import splu

        factors = splu(
            sparse.csc_array(shifted + _SHIFT * sparse.eye_array(n)),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        tolerance = max(min(tolerance, _SMALL_RESIDUAL * found.values[count - 1] ** 2), _ROUNDING)
        found = iterate(found.vectors, lambda block, _: factors.solve(block), _INVERSE_ROUNDS)
    return Eigenpairs(low + span * found.values[:count], found.vectors[:, :count], found.converged)


def _preconditioned(
    matrix: sparse.csr_array,
    project: Callable[[Array], Array],
    start: Array,
    count: int,
    residual: float,
) -> Eigenpairs:
    """LOBPCG with Jacobi's preconditioner, on a `matrix` whose spectrum lies in [0, 1]."""
    from scipy.sparse.linalg import lobpcg

    diagonal = matrix.diagonal()[:, None]
    diagonal = np.maximum(diagonal, np.median(diagonal) / _STRETCHED)
    vectors = project(start)
    for _ in range(_BURSTS):
        with without_warnings(UserWarning):
            values, vectors = lobpcg(
                lambda block: matrix @ block + (block - project(block)),  # the excluded go on top
                vectors,
                M=lambda block: project(block / diagonal),
                tol=residual,
                maxiter=_BURST_ROUNDS,
                largest=False,
            )
        errors = np.linalg.norm((matrix @ vectors - vectors * values)[:, :count], axis=0)
        if converged := bool(errors.max() <= residual):
            break
    return Eigenpairs(values, vectors, converged)
