"""From an embedding, one row per node, to classes."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from nx_eep._floats import TINY_LENGTH
from nx_eep._runner import serial_scikit_learn
from nx_eep._typing import Array

_TIGHT = 0.5  # of one dimension's spread; merging two real classes would cost about all of it


def pivot_rows(points: Array, count: int) -> Array:
    """The first `count` pivots of a QR factorization: rows that are far from each other."""
    lengths = np.einsum("ij,ij->i", points, points)
    basis = np.zeros((0, points.shape[1]))
    pivots = []
    for _ in range(count):
        pivots.append(int(lengths.argmax()))
        direction = points[pivots[-1]] - basis.T @ (basis @ points[pivots[-1]])
        direction /= np.linalg.norm(direction) or 1.0
        basis = np.vstack([basis, direction])
        lengths -= (points @ direction) ** 2
        lengths[pivots] = -np.inf
    return np.array(pivots)


def kmeans(points: Array, count: int, rng: np.random.Generator, restarts: int) -> Array:
    """Labels for `count` classes, or fewer if there are fewer distinct rows."""
    return fit_kmeans(points, count, rng, restarts).labels_.astype(np.intp)


def fit_kmeans(points: Array, count: int, rng: np.random.Generator, restarts: int) -> Any:
    """k-means from pivot rows, then from `restarts` random starts unless that is already tight."""
    from sklearn.cluster import KMeans

    points = np.ascontiguousarray(points - points.mean(axis=0))
    spread = np.einsum("ij,ij->", points, points) / points.shape[1]
    lifted = np.column_stack([points, np.full(len(points), np.sqrt(spread / len(points)))])
    seed = int(rng.integers(2**31))
    with serial_scikit_learn():
        pivots = points[pivot_rows(lifted, count)]
        best = KMeans(count, init=pivots, n_init=1, random_state=seed).fit(points)
        if restarts and best.inertia_ > _TIGHT * spread:
            again = KMeans(count, n_init=restarts, random_state=seed).fit(points)
            best = again if again.inertia_ < best.inertia_ else best
    return best


def ward_clusters(points: Array, count: int) -> Array:
    from scipy.cluster.hierarchy import fcluster, ward
    from scipy.spatial.distance import pdist

    return without_empty_classes(fcluster(ward(pdist(points)), count, "maxclust") - 1, count)


def ward_kmeans(points: Array, count: int) -> Array:
    """k-means from Ward's clusters: it depends on neither a seed nor the order of the rows."""
    from sklearn.cluster import KMeans

    indicator = one_hot(ward_clusters(points, count), count)
    centres = indicator.T @ points / indicator.sum(axis=0)[:, None]
    with serial_scikit_learn():
        labels = KMeans(count, init=centres, n_init=1).fit(points).labels_
    return without_empty_classes(labels, count)


def agreement(labels: Array, others: Array) -> float:
    """Hubert and Arabie's adjusted Rand index: 1 for equal partitions, 0 by chance."""
    from sklearn.metrics import adjusted_rand_score

    with serial_scikit_learn():
        return float(adjusted_rand_score(labels, others))


def largest_entries(membership: Array) -> Array:
    """Each row's largest column; a column that wins no row takes the row it has most of."""
    labels = membership.argmax(axis=1)
    count = membership.shape[1]
    for empty in np.flatnonzero(np.bincount(labels, minlength=count) == 0):
        can_leave = np.bincount(labels, minlength=count)[labels] > 1
        labels[np.where(can_leave, membership[:, empty], -np.inf).argmax()] = empty
    return labels


def without_empty_classes(labels: Array, count: int) -> Array:
    """`labels`, with one node moved into each of the `count` classes that has none."""
    return largest_entries(one_hot(labels, count))


def merges(labels: Array) -> Iterator[Array]:
    """Every way to join two classes."""
    for a, b in combinations(range(labels.max() + 1), 2):
        yield np.where(labels == b, a, labels - (labels > b))


def one_hot(labels: Array, count: int) -> Array:
    indicator = np.zeros((len(labels), count))
    indicator[np.arange(len(labels)), labels] = 1
    return indicator


def unit_rows(points: Array) -> Array:
    return points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), TINY_LENGTH)


def within_scatter(points: Array, labels: Array) -> float:
    """The k-means cost of `labels`."""
    sizes = np.maximum(np.bincount(labels), 1)
    means = np.column_stack([np.bincount(labels, column) for column in points.T]) / sizes[:, None]
    return float(np.sum((points - means[labels]) ** 2))
