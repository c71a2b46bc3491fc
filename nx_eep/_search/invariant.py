"""Partitions whose classes are nearly spanned by a few eigenvectors, as those of an EEP are."""

import numpy as np

from nx_eep._search.rounding import one_hot, ward_clusters
from nx_eep._typing import Array

_MOST_NODES = 300  # each of up to 140 clusterings takes time quadratic in the nodes
# The partitions that go into each round. On planted graphs, more found hardly any further EEP.
_SURVIVORS = (48, 24, 12, 8)
_COMPLETIONS = 48  # eigenvectors tried at the end; on small planted graphs, 12 found far fewer EEPs
_BLUR = 4  # noise spreads a structural eigenvector over about this many
_LLOYD_STEPS = 5  # on one eigenvector; its levels then hardly move
_SAME_SCORE = 9  # decimals to which two scores agree if only the names of the classes differ


def invariant_partitions(vectors: Array, count: int) -> list[Array]:
    """The most promising first. `vectors` are unit columns, at best orthogonal, that sum to zero.

    One structural eigenvector tells some classes apart, and they point to the other structural
    eigenvectors. So each eigenvector is rounded to a partition, and the nodes are clustered again
    and again on the eigenvectors that overlap most with their classes.
    """
    if len(vectors) > _MOST_NODES or vectors.size == 0:
        return []

    def overlaps(labels: Array) -> Array:
        """For an EEP, `count` - 1 of them are 1 and the others 0."""
        sizes = np.maximum(np.bincount(labels, minlength=count), 1)
        return np.sum((vectors.T @ one_hot(labels, count)) ** 2 / sizes, axis=1)

    def clustered_again(labels: Array) -> Array:
        shares = overlaps(labels)
        best = np.argsort(-shares, kind="stable")[: _BLUR * count]
        return ward_clusters(vectors[:, best] * np.sqrt(shares[best]), count)

    def completed(labels: Array) -> list[Array]:
        """Classes that are merged do not point to the eigenvector that parts them, so try many."""
        order = np.argsort(-overlaps(labels), kind="stable")
        kept, others = order[: count - 2], order[count - 2 :][:_COMPLETIONS]
        return [ward_clusters(vectors[:, [*kept, other]], count) for other in others]

    def ranked(partitions: list[Array]) -> list[Array]:
        by_score = {
            round(np.sum(overlaps(labels) ** 2), _SAME_SCORE): labels for labels in partitions
        }
        return [by_score[score] for score in sorted(by_score, reverse=True)]

    partitions = list(_levels(vectors, count).T)
    for survivors in _SURVIVORS:
        partitions = [clustered_again(labels) for labels in ranked(partitions)[:survivors]]
    best = ranked(partitions)[0]
    best = ranked([best, *completed(best)])[0]
    return ranked([*partitions, best])


def _levels(vectors: Array, count: int) -> Array:
    """Each column rounded to at most `count` levels, by Lloyd's algorithm."""
    centres, width = np.linspace(vectors.min(axis=0), vectors.max(axis=0), count), vectors.shape[1]
    for _ in range(_LLOYD_STEPS):
        labels = np.sum(vectors > (centres[1:, None] + centres[:-1, None]) / 2, axis=0)
        cells = (labels * width + np.arange(width)).ravel()
        sizes, sums = (np.bincount(cells, each, centres.size) for each in (None, vectors.ravel()))
        centres = np.where(sizes, sums / np.maximum(sizes, 1), centres.ravel()).reshape(count, -1)
    return labels
