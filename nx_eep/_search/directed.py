"""The search for an EEP of a matrix of links, which may be directed and noisy."""

from collections.abc import Iterator
from itertools import combinations
from operator import attrgetter

import numpy as np

from nx_eep._search.descent import Scored, descend
from nx_eep._search.invariant import invariant_partitions
from nx_eep._search.links import LinkEnergy
from nx_eep._search.rounding import kmeans, one_hot, without_empty_classes
from nx_eep._search.starts import DirectedStarts
from nx_eep._typing import Array

_THOROUGH_NODES = 300  # on more, classes inside the spectrum are out of reach anyway
_GLANCE = 20  # scorings for each start on such graphs; a good one has shown itself by then
_THOROUGH_CLASSES = 6  # every pair of them is split anew
# The unevenness of the false peaks around a hidden EEP. Less is the EEP; more is a graph with none.
_FALSE_PEAKS = 0.015, 0.4
_WINDOWS, _HALF_WIDTHS = 30, (3, 7)  # of neighbouring eigenvectors, which noise mixes
_PROJECTIONS = 8  # a partition then no longer moves
_RESPLITS = 3  # rounds at most; each can settle one more class

_energy_of = attrgetter("energy")


def search_links(
    energy: LinkEnergy, starts: DirectedStarts, rng: np.random.Generator, *, thorough: bool = True
) -> Scored:
    """The lowest peak that descents from spectral starts reach."""
    links, count = energy.links, energy.count

    def climb(labels: Array) -> Scored:
        return descend(energy, without_empty_classes(labels, count))

    first = (kmeans(points, count, rng, restarts=0) for points in starts.embeddings(count - 1))
    if len(links) > _THOROUGH_NODES:
        glances = (
            descend(energy, without_empty_classes(labels, count), budget=_GLANCE)
            for labels in first
        )
        return climb(min(glances, key=_energy_of).labels)
    best = min(map(climb, first), key=_energy_of)
    if not thorough or not _FALSE_PEAKS[0] < energy.unevenness(best.labels) < _FALSE_PEAKS[1]:
        return best
    grown = invariant_partitions(starts.spectra[1][1], count)
    best = min([best, *map(climb, grown)], key=_energy_of)
    if count > _THOROUGH_CLASSES or energy.unevenness(best.labels) < _FALSE_PEAKS[0]:
        return best
    best = min(best, *map(climb, _inside_the_spectrum(starts, count, rng)), key=_energy_of)
    for _ in range(_RESPLITS if count > 2 else 0):
        before, best = best, min([best, *map(climb, _resplit(links, best.labels))], key=_energy_of)
        if best is before:
            break
    return best


def _inside_the_spectrum(
    starts: DirectedStarts, count: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Partitions that lie near the span of a few neighbouring eigenvectors of the Laplacian."""
    vectors = starts.spectra[1][1]
    for middle in np.unique(np.linspace(0, vectors.shape[1] - 1, _WINDOWS).astype(int)):
        for half_width in _HALF_WIDTHS:
            window = vectors[:, max(middle - half_width, 0) : middle + half_width + 1]
            basis = np.linalg.qr(window)[0]
            labels = np.argmax(basis @ rng.normal(size=(basis.shape[1], count)), axis=1)
            for _ in range(_PROJECTIONS):
                indicator = one_hot(without_empty_classes(labels, count), count)
                projected = basis @ (basis.T @ indicator / np.sqrt(indicator.sum(axis=0)))
                labels = projected.argmax(axis=1)
            yield labels


def _resplit(links: Array, labels: Array) -> Iterator[Array]:
    """Two classes, merged and cut anew. Without the other classes, their cut stands out more."""
    for a, b in combinations(range(labels.max() + 1), 2):
        if len(members := np.flatnonzero((labels == a) | (labels == b))) > 3:
            for points in DirectedStarts(links[np.ix_(members, members)]).embeddings(1):
                changed = labels.copy()
                changed[members] = np.where(points[:, 0] > 0, a, b)
                yield changed
