"""Embeddings in which an EEP may show, wherever its eigenvalues lie in the spectrum."""

from collections.abc import Iterator

import numpy as np

from nx_eep._floats import TINY_LENGTH
from nx_eep._search.rounding import unit_rows
from nx_eep._typing import Array

_CHUNK = 64  # eigenvectors sharpened at a time, so that the work grows as n^2 and not n^3
_HALF_WIDTHS = (0, 3, 10)  # neighbours on each side that an eigenvector may mix with
_SHORTLIST = 20  # candidates for each vector wanted; most repeat a better one
_SMALLEST_STEP = 1 / 40  # of the nodes; a vector that lives on a few has two levels too
_REPEATED = 0.5  # a vector with this share in the span of better ones adds nothing
_PROPORTIONS = 4  # of top and bottom eigenvectors; a descent mends one that is slightly off
_ROUNDS, _ROUNDS_UNMIXED = 8, 3  # without neighbours, only the threshold has to settle


def end_embeddings(values: Array, vectors: Array, count: int) -> Iterator[Array]:
    """`count` eigenvectors from the top, from the bottom, and from whichever end sticks out.

    `values` ascend. In an adjacency matrix the top shows classes that link inward, and the
    bottom those that link outward.
    """
    yield vectors[:, -count:]
    yield vectors[:, :count]
    outlying = np.argsort(-np.abs(values - np.median(values)))[:count]
    if 0 < np.count_nonzero(outlying < len(values) / 2) < count:
        yield vectors[:, outlying]


def mixed_embeddings(vectors: Array, count: int) -> Iterator[Array]:
    """Some eigenvectors from each end, in a few proportions."""
    if count == 1:
        return
    for low in np.unique(np.linspace(1, count - 1, _PROPORTIONS).round()).astype(int):
        yield np.hstack([vectors[:, :low], vectors[:, low - count :]])


class DirectedStarts:
    """Embeddings of a dense matrix of links. Symmetrizing it would lose a cycle of classes."""

    def __init__(self, links: Array) -> None:
        centring = np.eye(len(links)) - 1 / len(links)
        centred = centring @ links @ centring
        laplacian = centring @ (np.diag(links.sum(axis=1)) - links)
        self.is_symmetric = np.array_equal(links, links.T)
        self.spectra = [self._spectrum(matrix) for matrix in (centred, laplacian)]
        # Layers of classes have no eigenvalue but 0, and show in the singular vectors.
        powers, self.sources = np.linalg.eigh(centred.T @ centred)
        self.listeners = centred @ self.sources / np.sqrt(np.maximum(powers, TINY_LENGTH))

    def embeddings(self, count: int) -> Iterator[Array]:
        yield np.hstack([self.sources[:, -count:], self.listeners[:, -count:]])
        yield self.listeners[:, -count:]
        for values, vectors in self.spectra:
            yield from end_embeddings(values.real, vectors, count)
            yield vectors[
                :, np.argsort(-np.abs(values - values.real.mean()), kind="stable")[:count]
            ]
        yield from mixed_embeddings(self.spectra[0][1], count)
        yield from step_embeddings(self.spectra[1][1], count)

    def _spectrum(self, matrix: Array) -> tuple[Array, Array]:
        """By ascending real part. A complex pair gives its real and its imaginary part."""
        values, vectors = (np.linalg.eigh if self.is_symmetric else np.linalg.eig)(matrix)
        order = np.argsort(values.real, kind="stable")
        order = order[order != np.abs(values).argmin()]  # the constant vector
        vectors = np.where(values.imag < 0, vectors.imag, vectors.real)[:, order]
        return values[order], unit_rows(vectors.T).T


def step_embeddings(vectors: Array, count: int) -> Iterator[Array]:
    """Mixtures of neighbouring eigenvectors that take few distinct values.

    A structural eigenvector inside the bulk of the spectrum is blurred with its neighbours, but
    stands out by its shape. Each eigenvector is therefore rounded to two levels and projected
    back on its neighbours a few times, and those that lose least in rounding are kept.
    """
    for half_width in _HALF_WIDTHS:
        found = [
            _sharpen(vectors, first, half_width) for first in range(0, vectors.shape[1], _CHUNK)
        ]
        shapes, kept = np.hstack([pair[0] for pair in found]), np.hstack([p[1] for p in found])
        chosen: list[int] = []
        for index in np.argsort(-kept)[: _SHORTLIST * (count + 1)]:
            if np.sum((shapes[:, index] @ shapes[:, chosen]) ** 2) < _REPEATED:
                chosen.append(index)
        yield shapes[:, chosen[:count]]
        if count > 1:  # one structural eigenvector may already separate every class
            yield shapes[:, chosen[:1]]
        yield shapes[:, chosen[1 : count + 1] or chosen]


def _sharpen(vectors: Array, first: int, half_width: int) -> tuple[Array, Array]:
    """Unit vectors grown from one chunk of eigenvectors, and the share that rounding keeps."""
    n, total = vectors.shape
    seeds = np.arange(first, min(first + _CHUNK, total))
    nearby = np.arange(max(0, first - half_width), min(total, seeds[-1] + half_width + 1))
    basis, window = vectors[:, nearby], np.abs(nearby[:, None] - seeds) <= half_width
    shapes, threshold = vectors[:, seeds], np.zeros(len(seeds))
    for _ in range(_ROUNDS if half_width else _ROUNDS_UNMIXED):
        above = shapes > threshold
        size = np.clip(above.sum(axis=0), 1, n - 1)
        steps = (above - size / n) / np.sqrt(size * (1 - size / n))
        weights = (basis.T @ steps) * window
        kept = np.maximum(np.linalg.norm(weights, axis=0), TINY_LENGTH)
        shapes = basis @ (weights / kept)
        upper = (shapes * above).sum(axis=0)
        threshold = (upper / size - upper / (n - size)) / 2
    return shapes, np.where(np.minimum(size, n - size) >= max(2, _SMALLEST_STEP * n), kept, 0)
