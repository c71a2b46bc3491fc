"""Classes read straight from a few leading eigenvectors, at any size of table."""

from typing import NamedTuple

import numpy as np

from nx_eep._floats import ROUNDING
from nx_eep._search.extreme import Eigenpairs
from nx_eep._search.rounding import kmeans
from nx_eep._typing import Array
from nx_eep.blind.groups.mixture import separation
from nx_eep.blind.moments.covariance import Covariance
from nx_eep.blind.moments.embedding import block_krylov, contrasts
from nx_eep.blind.moments.wishart import noise_edge

# The most classes that are considered when their number is not given.
MOST_CLASSES = 40
_WIDE_GAP = 1.5  # neighbouring eigenvalues of a bulk differ by far less than this factor
_TIGHT = 0.85  # share of variance between classes; cutting one Gaussian in two explains 0.64
_NOISE_FREE = 1 - 1e-8  # the same share, if classmates differ only by rounding
_NODES_PER_CLASS = 10  # fewer can look tight by chance
_DOUBTFUL = 5e-3  # the share of nodes that may lie halfway between clear classes
_DOUBTFUL_IF_LENIENT = 5e-2  # where a search is too slow to spend on one node in a hundred
_PASSES = 12  # an eigenvalue that needs more lies too near the bulk to place the nodes
_MISPLACED = 0.2  # of the nodes that lie about halfway
_RESTARTS = 3  # of k-means, where no search follows to mend it
_SMALLEST_CLASS = 4  # nodes; a localized eigenvector sits on fewer
_SMALLEST_SHARE = 1 / 25  # of an average class


class Grouping(NamedTuple):
    labels: Array
    confidence: Array
    evidence: dict[int, float]  # a mixture's log likelihood ratio, for each count that was tried
    favoured: bool
    above_noise: bool = True
    separated: bool = False


def clear_classes(
    pairs: Eigenpairs, count: int, rng: np.random.Generator, *, lenient: bool
) -> Grouping | None:
    """The k-means classes of the leading contrasts, if they leave no node in doubt."""
    points = contrasts(pairs.values, pairs.vectors, count - 1)[1]
    if points.shape[1] == 0:
        return None
    n, labels = len(points), kmeans(points, count, rng, restarts=0)
    if np.count_nonzero(np.bincount(labels)) < count:
        return None
    found = separation(points, labels)
    doubt = _DOUBTFUL_IF_LENIENT if lenient else _DOUBTFUL
    apart = found.borderline < doubt and 1 - found.confidence.mean() < _MISPLACED * doubt
    populous = n >= _NODES_PER_CLASS * count and is_spread(labels)
    if (found.explained > _TIGHT and apart and populous) or found.explained > _NOISE_FREE:
        return Grouping(labels, found.confidence, {count: found.evidence}, True, separated=True)
    return None


def is_spread(labels: Array) -> bool:
    """Eigenvectors that sit on a few nodes also split cleanly, into one giant class and crumbs."""
    sizes = np.bincount(labels)
    return bool(sizes.min() >= max(_SMALLEST_CLASS, _SMALLEST_SHARE * sizes.mean()))


def counts_at_gaps(values: Array) -> list[int]:
    """Numbers of classes that gaps in these descending contrast eigenvalues suggest, ascending."""
    values = values[: MOST_CLASSES + 1]
    if len(values) < 2:
        return [2]
    ratios = values[:-1] / np.maximum(values[1:], ROUNDING * values[0])
    return (np.flatnonzero(ratios >= min(_WIDE_GAP, ratios.max())) + 2).tolist()


def best_separated(vectors: Array, counts: list[int], rng: np.random.Generator) -> Grouping:
    """Among `counts`, the k-means classes of these contrasts that a mixture supports best."""
    groupings = []
    for count in counts:
        points = vectors[:, : count - 1]
        labels = kmeans(points, count, rng, _RESTARTS)
        found = separation(points, labels)
        favoured = found.evidence > 0 and is_spread(labels)
        groupings.append(Grouping(labels, found.confidence, {count: found.evidence}, favoured))
    best = max(groupings, key=lambda grouping: (grouping.favoured, *grouping.evidence.values()))
    return best._replace(evidence={r: e for each in groupings for r, e in each.evidence.items()})


def streamed_classes(
    covariance: Covariance, count: int | None, rng: np.random.Generator
) -> Grouping:
    """Cluster the correlations of a table too large for the full search."""
    n, scale = covariance.size, 1 / covariance.deviations

    def times(vectors: Array) -> Array:
        product = covariance.times((vectors - vectors.mean(axis=1, keepdims=True)) * scale) * scale
        return product - product.mean(axis=1, keepdims=True)

    width = min(MOST_CLASSES if count is None else count - 1, covariance.samples)
    passes = _PASSES // 2 if covariance.scatter.costly else _PASSES
    values, vectors, _ = block_krylov(times, n, width, rng, passes)
    counts = counts_at_gaps(values) if count is None else [count]
    edge = noise_edge(n, covariance.samples) * np.mean(1 / covariance.seen)  # gaps add noise
    return best_separated(vectors, counts, rng)._replace(above_noise=bool(values[0] > edge))
