"""Where a search for an EEP can start, wherever the EEP's eigenvalues lie in the spectrum.

The classes of an EEP are spanned by a few eigenvectors, which are called structural. Each function
here guesses in its own way which ones those are. An embedding is an array of shape (n, width).
"""

from collections.abc import Iterator

import numpy as np

from nx_eep._floats import TINY_LENGTH
from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._search.rounding import one_hot, quick_ward_clusters, without_empty_classes
from nx_eep._typing import Array

_ROUNDS = 8  # of rounding a vector and projecting it back; it then no longer moves

_CHUNK = 64  # eigenvectors sharpened at a time, so that the work grows as n^2 and not n^3
# A step must part this share of the nodes, since a vector that lives on a few has two levels too.
_SMALLEST_STEP = 1 / 40


# So many partitions go into each round. On planted graphs, more found hardly any further EEP.
_SURVIVORS = (48, 24, 12, 8)
_BLUR = 4  # noise spreads a structural eigenvector over about this many


def end_embeddings(pairs: Eigenpairs, width: int) -> Iterator[Array]:
    """Yield eigenvectors from the top, from the bottom, and from whichever end sticks out.

    In an adjacency matrix the top shows classes that link inward, and the bottom those that link
    outward.
    """
    yield pairs.largest(width).vectors
    yield pairs.lowest(width).vectors
    outlying = np.argsort(-np.abs(pairs.values - np.median(pairs.values)))[:width]
    from_the_bottom = np.count_nonzero(outlying < len(pairs.values) / 2)
    if 0 < from_the_bottom < width:
        yield pairs.vectors[:, outlying]


def step_embeddings(vectors: Array, width: int) -> Iterator[Array]:
    """Yield mixtures of neighbouring eigenvectors that take few distinct values.

    A structural eigenvector inside the bulk of the spectrum is blurred with its neighbours, but
    stands out by its shape. Each column of `vectors` is therefore rounded to two levels and
    projected back on its neighbours a few times, and those that lose least in rounding are kept.
    """
    half_widths = (0, 3, 10)  # the neighbours on each side with which noise may mix an eigenvector
    shortlist = 20  # candidates for each vector wanted, since most repeat a better one
    repeated = 0.5  # a vector with this share in the span of better ones adds nothing

    for half_width in half_widths:
        firsts = range(0, vectors.shape[1], _CHUNK)
        chunks = [_sharpen(vectors, first, half_width) for first in firsts]
        shapes = np.hstack([shape for shape, _ in chunks])
        kept_shares = np.hstack([kept for _, kept in chunks])
        chosen: list[int] = []
        for index in np.argsort(-kept_shares)[: shortlist * (width + 1)]:
            if np.sum((shapes[:, index] @ shapes[:, chosen]) ** 2) < repeated:
                chosen.append(index)
        yield shapes[:, chosen[:width]]
        if width > 1:  # one structural eigenvector may already separate every class
            yield shapes[:, chosen[:1]]
        yield shapes[:, chosen[1 : width + 1] or chosen]


def _sharpen(vectors: Array, first: int, half_width: int) -> tuple[Array, Array]:
    """Grow two-level unit vectors from the chunk of k eigenvectors that starts at `first`.

    Returns them, of shape (n, k), and the share of each that survives rounding, of shape (k,).
    """
    n, total = vectors.shape
    seeds = np.arange(first, min(first + _CHUNK, total))
    nearby = np.arange(max(0, first - half_width), min(total, seeds[-1] + half_width + 1))
    basis = vectors[:, nearby]
    in_window = np.abs(nearby[:, None] - seeds) <= half_width
    shapes = vectors[:, seeds]
    thresholds = np.zeros(len(seeds))
    # Without neighbours to mix in, only the thresholds have to settle.
    for _ in range(_ROUNDS if half_width else _ROUNDS // 2):
        above = shapes > thresholds
        sizes = np.clip(above.sum(axis=0), 1, n - 1)
        steps = (above - sizes / n) / np.sqrt(sizes * (1 - sizes / n))
        weights = (basis.T @ steps) * in_window
        kept = np.maximum(np.linalg.norm(weights, axis=0), TINY_LENGTH)
        shapes = basis @ (weights / kept)
        upper_sums = (shapes * above).sum(axis=0)
        thresholds = (upper_sums / sizes - upper_sums / (n - sizes)) / 2
    widespread = np.minimum(sizes, n - sizes) >= max(2, _SMALLEST_STEP * n)
    return shapes, np.where(widespread, kept, 0)


def window_partitions(vectors: Array, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Yield labels whose classes lie near the span of a few neighbouring eigenvectors."""
    windows = 30  # places in the spectrum at which a window is tried
    window_half_widths = (3, 7)  # in eigenvectors

    for middle in np.unique(np.linspace(0, vectors.shape[1] - 1, windows).astype(int)):
        for half_width in window_half_widths:
            window = vectors[:, max(middle - half_width, 0) : middle + half_width + 1]
            basis = np.linalg.qr(window)[0]
            labels = np.argmax(basis @ rng.normal(size=(basis.shape[1], count)), axis=1)
            for _ in range(_ROUNDS):
                indicator = one_hot(without_empty_classes(labels, count))
                projected = basis @ (basis.T @ indicator / np.sqrt(indicator.sum(axis=0)))
                labels = projected.argmax(axis=1)
            yield labels


def invariant_partitions(vectors: Array, count: int) -> list[Array]:
    """Return labels whose classes are nearly spanned by a few eigenvectors, the best first.

    `vectors` has shape (n, k). Its columns have length 1, sum to zero and are at best orthogonal.

    One structural eigenvector tells some classes apart, and they point to the other structural
    eigenvectors. So each eigenvector is rounded to a partition, and the nodes are clustered again
    and again on the eigenvectors that overlap most with their classes.
    """
    if vectors.size == 0:
        return []

    def overlaps(labels: Array) -> Array:
        """Each vector's share in the span of the classes. For an EEP they are all 0 or 1."""
        sizes = np.maximum(np.bincount(labels, minlength=count), 1)
        return np.sum((vectors.T @ one_hot(labels, count)) ** 2 / sizes, axis=1)

    def clustered_again(labels: Array) -> Array:
        shares = overlaps(labels)
        best = np.argsort(-shares, kind="stable")[: _BLUR * count]
        return quick_ward_clusters(vectors[:, best] * np.sqrt(shares[best]), count)

    def completed(labels: Array) -> list[Array]:
        """Classes that are merged do not point to the eigenvector that parts them, so try many."""
        order = np.argsort(-overlaps(labels), kind="stable")
        kept = order[: count - 2]
        others = order[count - 2 :][: _SURVIVORS[0]]
        return [quick_ward_clusters(vectors[:, [*kept, other]], count) for other in others]

    def ranked(partitions: list[Array]) -> list[Array]:
        """Partitions that differ only in their labels have one score, and are kept once."""
        by_score = {np.sum(overlaps(labels) ** 2).round(9): labels for labels in partitions}
        return [by_score[score] for score in sorted(by_score, reverse=True)]

    partitions = list(_round_to_levels(vectors, count).T)
    for survivors in _SURVIVORS:
        partitions = [clustered_again(labels) for labels in ranked(partitions)[:survivors]]
    best = ranked(partitions)[0]
    best = ranked([best, *completed(best)])[0]
    return ranked([*partitions, best])


def _round_to_levels(vectors: Array, count: int) -> Array:
    """Round each column to at most `count` levels by Lloyd's algorithm. Returns (n, k) labels."""
    width = vectors.shape[1]
    centres = np.linspace(vectors.min(axis=0), vectors.max(axis=0), count)
    for _ in range(_ROUNDS):
        borders = (centres[1:, None] + centres[:-1, None]) / 2
        labels = np.sum(vectors > borders, axis=0)
        cells = (labels * width + np.arange(width)).ravel()
        sizes = np.bincount(cells, minlength=centres.size).reshape(count, width)
        sums = np.bincount(cells, vectors.ravel(), centres.size).reshape(count, width)
        centres = np.where(sizes, sums / np.maximum(sizes, 1), centres)
    return labels
