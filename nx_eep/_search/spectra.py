"""The spectra of a dense (n, n) matrix of links, which may be directed."""

from collections.abc import Callable, Iterator
from functools import cached_property, reduce

import numpy as np

from nx_eep._floats import TINY_LENGTH
from nx_eep._runner import interruptibly
from nx_eep._search import budget
from nx_eep._search.eigenpairs import Eigenpairs, orthonormal_rows
from nx_eep._search.rounding import unit_rows
from nx_eep._search.starts import end_embeddings, step_embeddings
from nx_eep._typing import Array


class LinkSpectra:
    """Eigenvectors and singular vectors from which a search for classes can start.

    The matrix is not made symmetric, since that would lose a cycle of classes.
    """

    def __init__(self, links: Array) -> None:
        centred = links - links.mean(axis=0)
        centred -= centred.mean(axis=1, keepdims=True)
        laplacian = np.diag(links.sum(axis=1)) - links
        laplacian -= laplacian.mean(axis=0)
        symmetric = np.array_equal(links, links.T)
        self.is_whole = not budget.should_project(len(links))
        self._solve = np.linalg.eigh if symmetric else np.linalg.eig
        self._laplacian = laplacian
        self.adjacency = _real_eigenvectors(*_ritz_pairs([centred], self._solve))
        self.laplacian = _real_eigenvectors(*_ritz_pairs([laplacian], self._solve))
        # Layers of classes have no eigenvalue but 0, and show in the singular vectors.
        powers, self.sources = _ritz_pairs([centred.T, centred], np.linalg.eigh)
        self.listeners = centred @ self.sources / np.sqrt(np.maximum(powers, TINY_LENGTH))

    def embeddings(self, width: int) -> Iterator[Array]:
        yield np.hstack([self.sources[:, -width:], self.listeners[:, -width:]])
        yield self.listeners[:, -width:]
        for pairs in self.adjacency, self.laplacian:
            yield from end_embeddings(Eigenpairs(pairs.values.real, pairs.vectors), width)
            from_the_centre = np.abs(pairs.values - pairs.values.real.mean())
            yield pairs.vectors[:, np.argsort(-from_the_centre, kind="stable")[:width]]
        if self.is_whole:
            yield from self.inside_embeddings(width)

    def inside_embeddings(self, width: int) -> Iterator[Array]:
        """Yield embeddings from inside the Laplacian's spectrum, which is dear on a large graph."""
        return step_embeddings(self.whole_laplacian.vectors, width)

    @cached_property
    def whole_laplacian(self) -> Eigenpairs:
        if self.is_whole:
            return self.laplacian
        return _real_eigenvectors(*interruptibly(self._solve, self._laplacian))


def rim_eigenvalues(matrix: Array) -> Array:
    """Return all eigenvalues of a small `matrix`, and of a large one those that bound the rest."""
    return _ritz_pairs([matrix], np.linalg.eig)[0]


def _real_eigenvectors(values: Array, vectors: Array) -> Eigenpairs:
    """Return the eigenpairs but the constant one, by ascending real part.

    A complex pair of eigenvectors is replaced by its real and its imaginary part.
    """
    order = np.argsort(values.real, kind="stable")
    order = order[order != np.abs(values).argmin()]
    vectors = np.where(values.imag < 0, vectors.imag, vectors.real)[:, order]
    return Eigenpairs(values[order], unit_rows(vectors.T).T)


def _ritz_pairs(
    factors: list[Array], solve: Callable[[Array], tuple[Array, Array]]
) -> tuple[Array, Array]:
    """Return what `solve` gives for the product of the `factors`: eigenvalues and eigenvectors.

    A large matrix is first projected on a Krylov space that holds the constant vector (block
    Arnoldi). The pairs on the rim of its spectrum converge there first.
    """
    krylov_width = 8  # vectors in a block; a product with them costs about as much as with one
    krylov_steps = 48  # enough for 40 eigenvalues that lie a few percent beyond the bulk

    n = len(factors[0])
    if not budget.should_project(n):
        return solve(reduce(np.matmul, factors))
    block = np.random.default_rng(0).standard_normal((krylov_width, n))
    block[0] = 1
    basis = np.empty((0, n))
    images = []
    for _ in range(krylov_steps):
        block = orthonormal_rows(block, basis)
        basis = np.vstack([basis, block])
        for factor in reversed(factors):
            block = block @ factor.T
        images.append(block)
    values, rotation = solve(basis @ np.vstack(images).T)
    return values, basis.T @ rotation
