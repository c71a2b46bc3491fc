"""The finest blocks that several matrices share, after Murota, Kanno, Kojima and Kojima (2010).

Every matrix that sums and products of them give has those blocks too. The eigenvectors of one such
matrix therefore each lie in one block, or in the copies of one, and a second shows which belong
together. docs/derivations.md has the argument, under "Transverse blocks".
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from nx_eep._typing import Array

_SAME_EIGENVALUE = 1e-10  # of the largest; rounding moves a repeated one by a millionth of that
_NO_LINK = 1e-7  # of the largest entry; more than rounding leaves between close eigenvalues


def finest_blocks(matrices: list[Array], labels: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the smallest subspaces that the `matrices`, their transposes and the classes keep.

    The matrices have shape (d, d), and `labels` has the class of each coordinate. The classes must
    be connected by them. Each block comes as orthonormal columns that each lie in one class, and
    the class of each column.
    """
    if len(set(labels.tolist())) == len(labels):  # classes that interact, with one direction each
        yield np.eye(len(labels)), labels
        return
    rng = np.random.default_rng(0)  # any coefficients will do, and these make the result repeat
    mixture = _random_mixture(matrices, labels, rng)
    values, vectors = np.linalg.eigh(mixture + mixture.T)
    is_new = np.diff(values, prepend=-np.inf) > _SAME_EIGENVALUE * np.abs(values).max()
    starts = np.flatnonzero(is_new)
    eigenspaces = np.split(np.arange(len(values)), starts[1:])

    second = vectors.T @ _random_mixture(matrices, labels, rng) @ vectors
    links = np.maximum.reduceat(np.maximum.reduceat(np.abs(second), starts), starts, axis=1)
    links = np.maximum(links, links.T)
    links[links < _NO_LINK * links.max()] = 0
    count, families = csgraph.connected_components(sparse.csr_array(links), directed=False)
    for family in range(count):
        members = np.flatnonzero(families == family)
        spaces = [eigenspaces[k] for k in members]
        if len(set(map(len, spaces))) > 1 or len(spaces[0]) == 1:  # the block has no copies
            yield _by_class(vectors[:, np.concatenate(spaces)], labels)
            continue
        strengths = links[np.ix_(members, members)]
        for columns in _copies(vectors, second, np.array(spaces), strengths):
            yield _by_class(columns, labels)


def observable_part(matrix: Array, labels: Array, label: int) -> tuple[Array, Array]:
    """Return the directions that one class can feel, as columns, and the class of each.

    They span the smallest subspace that holds the class and that the transpose keeps (Kalman).
    """
    limit = _NO_LINK * np.abs(matrix).max()
    basis = newest = np.eye(len(labels))[:, labels == label]
    while newest.shape[1]:
        heard = matrix.T @ newest
        heard -= basis @ (basis.T @ heard)
        parts = [newest[:, :0]]
        for k in np.unique(labels[np.abs(heard).max(axis=1) > limit]):
            vectors, sizes, _ = np.linalg.svd(heard * (labels == k)[:, None], full_matrices=False)
            parts.append(vectors[:, sizes > limit])
        newest = np.hstack(parts)
        basis = np.hstack([basis, newest])
    return basis, labels[np.abs(basis).argmax(axis=0)]


def _random_mixture(matrices: list[Array], labels: Array, rng: np.random.Generator) -> Array:
    """Return a sum of products of the `matrices`, their transposes, and a number for each class."""

    def by_class() -> Array:
        return rng.uniform(1, 2, labels.max() + 1)[labels]

    def linear() -> Array:
        total = np.diag(by_class())
        for matrix in matrices:
            scaled = matrix / (np.abs(matrix).sum(axis=1).max() or 1)
            total += by_class()[:, None] * scaled * by_class()
            total += by_class()[:, None] * scaled.T * by_class() / 2
        return total

    return linear() + linear() @ linear()


def _copies(vectors: Array, second: Array, spaces: Array, strengths: Array) -> Iterator[Array]:
    """Yield the columns of each copy of a block that repeats.

    Row k of `spaces` has the positions among the `vectors` of the k-th eigenspace. The `second`
    matrix, which is given in the basis of those vectors, carries one eigenspace to the next.
    """
    count, width = spaces.shape
    rotations = np.tile(np.eye(width), (count, 1, 1))
    # Prim's rule: the strongest link to an eigenspace that is in line aligns the next one.
    parents = np.zeros(count, dtype=np.intp)
    best = np.r_[-1, strengths[0, 1:]]
    for _ in range(count - 1):
        child = best.argmax()
        parent = parents[child]
        best[child] = -1
        is_stronger = (best >= 0) & (strengths[child] > best)
        parents[is_stronger], best[is_stronger] = child, strengths[child, is_stronger]
        forward = second[np.ix_(spaces[child], spaces[parent])]
        backward = second[np.ix_(spaces[parent], spaces[child])].T
        left, _, right = np.linalg.svd(max(forward, backward, key=np.linalg.norm))
        rotations[child] = left @ right @ rotations[parent]
    aligned = vectors[:, spaces].transpose(1, 0, 2) @ rotations  # (count, d, width)

    # One direction now spans a copy, unless a directed cycle turns it. Then it takes two, or four.
    entries = second[np.ix_(spaces.ravel(), spaces.ravel())]
    limit = _NO_LINK * np.abs(second).max()
    remaining = np.eye(width)
    while remaining.shape[1] > 0:
        first = (rotations @ remaining[:, 0])[:, :, None]  # (count, width, 1)
        images = entries.reshape(-1, count, width).transpose(1, 0, 2) @ first
        images = images.reshape(count, count, width).transpose(1, 0, 2) @ rotations
        reached = images.reshape(-1, width) @ remaining
        if np.abs(reached[:, 1:]).max(initial=0) < limit:
            used = 1
        else:
            with_first = np.vstack([reached, np.eye(1, reached.shape[1]) * np.abs(reached).max()])
            _, sizes, axes = np.linalg.svd(with_first, full_matrices=len(with_first) < width)
            used = int(np.count_nonzero(sizes > limit))
            remaining = remaining @ axes.T
        yield np.hstack(list(aligned @ remaining[:, :used]))
        remaining = remaining[:, used:]


def _by_class(columns: Array, labels: Array) -> tuple[Array, Array]:
    """Rotate the `columns` of a block so that each lies in one class. Also return those classes."""
    values, rotation = np.linalg.eigh(columns.T @ (labels[:, None] * columns))
    classes = np.rint(values).astype(np.intp)
    return (columns @ rotation) * (labels[:, None] == classes), classes
