"""A filter as an operator on blocks of signals: exact on small graphs, Chebyshev on large."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from nx_eep._floats import ROUNDING
from nx_eep._inputs.filters import evaluate_filter
from nx_eep._inputs.options import DENSE_LIMIT
from nx_eep._typing import Array, Response

_ERROR = 1e-10  # relative to the filter's largest gain
_ALWAYS_EXACT = 500  # nodes: the eigendecomposition takes a few hundredths of a second
_MOST_TERMS = 2**14  # a filter that needs more has a jump or a kink
_GRID = 4 * _MOST_TERMS  # points at which the filter is sampled, so that no kept term is aliased
_POWER_STEPS = 10  # the bound holds after any number, and more save few terms
_POSITIVE = 1e-30  # the bound needs a positive vector, also at a node without edges


def filter_operator(laplacian: sparse.csr_array, response: Response) -> Callable[[Array], Array]:
    """A function that maps an n x k block X to h(L) X."""
    n = laplacian.shape[0]
    if laplacian.nnz == 0:
        return partial(np.multiply, evaluate_filter(response, np.zeros(1))[0])
    if n > _ALWAYS_EXACT:
        bound = _spectral_bound(laplacian)
        coefficients = _chebyshev_coefficients(response, bound)
        if coefficients is not None and (n > DENSE_LIMIT or len(coefficients) < n):
            doubled = sparse.csr_array(laplacian * (4 / bound) - 2 * sparse.eye_array(n))
            return _Series(doubled, coefficients)
        if n > DENSE_LIMIT:
            evaluate_filter(response, np.linspace(0, bound, _GRID))  # a NaN is the better message
            raise ValueError(
                f"graph_filter is too sharp to expand within {_ERROR} in {_MOST_TERMS} terms, and "
                f"{n} nodes are past the limit of {DENSE_LIMIT:,} for an exact "
                "eigendecomposition; use a smoother filter"
            )
    values, vectors = np.linalg.eigh(laplacian.toarray())
    gains = evaluate_filter(response, restore_zeros(values, laplacian))
    return partial(np.matmul, (vectors * gains) @ vectors.T)


def restore_zeros(eigenvalues: Array, laplacian: sparse.csr_array) -> Array:
    """Undo the rounding of the zero eigenvalues, which a steep filter would magnify."""
    from scipy.sparse.csgraph import connected_components

    components = connected_components(laplacian, directed=False, return_labels=False)
    return np.where(np.arange(len(eigenvalues)) < components, 0, np.maximum(eigenvalues, 0))


def _spectral_bound(laplacian: sparse.csr_array) -> float:
    """A certain upper bound on the eigenvalues: Collatz-Wielandt's, for the signless Laplacian."""
    signless = abs(laplacian)
    unit = signless.diagonal().max()
    vector = np.ones(laplacian.shape[0])
    for _ in range(_POWER_STEPS):
        previous, vector = vector, np.maximum(signless @ vector / unit, _POSITIVE)
    return float(unit * (vector / previous).max() * (1 + ROUNDING))


def _chebyshev_coefficients(response: Response, bound: float) -> Array | None:
    """The shortest expansion on [0, bound] that meets the error, or None if there is none.

    The grid is far finer than the expansion and includes both ends, so that a narrow peak,
    such as a steep filter has at 0, shows up in the tail.
    """
    from scipy.fft import dct

    grid = bound * np.cos(np.linspace(0, np.pi / 2, _GRID + 1)) ** 2
    grid[-1] = 0
    gains = evaluate_filter(response, grid, finite=False)
    if not np.isfinite(gains).all():
        return None
    coefficients = dct(gains, type=1) / _GRID
    coefficients[[0, -1]] /= 2
    tails = np.cumsum(np.abs(coefficients[::-1]))[::-1]
    enough = tails[:_MOST_TERMS] <= _ERROR * np.abs(gains).max() / 2
    return coefficients[: max(2, int(np.argmax(enough)))] if enough.any() else None


class _Series:
    """A Chebyshev series in `doubled` / 2, summed by Clenshaw's recurrence.

    The last terms are so small that single precision, at half the cost, is enough for them.
    """

    def __init__(self, doubled: sparse.csr_array, coefficients: Array) -> None:
        self.unit = np.abs(coefficients).max() or 1.0
        self.terms = (coefficients / self.unit).tolist()
        self.matrices = {np.float64: doubled, np.float32: doubled.astype(np.float32)}
        # The recurrence magnifies a term by at most its distance from the end.
        sizes = np.cumsum(np.cumsum(np.abs(self.terms[::-1])))[::-1]
        rounding = np.cumsum(sizes[::-1])[::-1] * np.finfo(np.float32).eps
        self.precise_terms = max(1, int(np.sum(rounding > _ERROR / 10)))

    def __call__(self, block: Array) -> Array:
        scale = np.abs(block).max(axis=0)
        block = np.ascontiguousarray(block / np.where(scale > 0, scale, 1), dtype=np.float64)
        last, split = len(self.terms) - 1, min(self.precise_terms, len(self.terms) - 1)
        later, current = np.zeros_like(block), self.terms[last] * block
        for kind, high, low in (np.float32, last, split), (np.float64, split, 0):
            if high == low:
                continue
            x, later, current = (part.astype(kind, copy=False) for part in (block, later, current))
            for order in range(high - 1, low - 1, -1):
                earlier = self.matrices[kind] @ current
                if order == 0:
                    earlier *= 0.5
                earlier -= later
                earlier += np.multiply(x, self.terms[order], out=later)
                later, current = current, earlier
        return current * (self.unit * scale)
