"""From an embedding, with one row for each node, to labels; and small operations on labels.

Labels are an integer array of shape (n,) that numbers the classes from 0.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from nx_eep._floats import NEGLIGIBLE, ROUNDING, TINY_LENGTH
from nx_eep._runner import serial_scikit_learn
from nx_eep._search import budget
from nx_eep._typing import Array

MOST_ROUNDS = 30  # of an iteration that reassigns nodes; classes that lie apart settle in a few
# K-means needs no restart if its cost is under this share of one dimension's spread. Merging two
# real classes would cost about all of that spread.
_TIGHT = 0.5


def pivot_rows(points: Array, count: int) -> Array:
    """Return the positions of `count` rows that lie far from each other, by pivoted QR."""
    from scipy.linalg import qr

    _, pivots = qr(points.T, mode="r", pivoting=True, check_finite=False)
    return pivots[:count]


def kmeans(points: Array, count: int, rng: np.random.Generator, restarts: int = 2) -> Array:
    """Return labels for `count` classes, or for fewer if there are fewer distinct rows."""
    return fit_kmeans(points, count, rng, restarts).labels_.astype(np.intp)


def quick_kmeans(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Return labels from one start. Of very many rows, only a sample places the centres."""
    if len(points) <= budget.CENTRED_NODES:
        return kmeans(points, count, rng, restarts=0)
    sample = points[rng.choice(len(points), budget.CENTRED_NODES, replace=False)]
    centres = fit_kmeans(sample, count, rng, restarts=0).cluster_centers_ + sample.mean(axis=0)
    return _nearest(points, centres)


def fit_kmeans(points: Array, count: int, rng: np.random.Generator, restarts: int) -> Any:
    """Fit KMeans from pivot rows, and from `restarts` random starts unless that is tight."""
    from sklearn.cluster import KMeans

    points = np.ascontiguousarray(points - points.mean(axis=0))
    spread = np.einsum("ij,ij->", points, points) / points.shape[1]
    # The means of r classes span r - 1 dimensions. A constant column gives QR the last one.
    constant = np.full(len(points), np.sqrt(spread / len(points)))
    pivots = pivot_rows(np.column_stack([points, constant]), count)
    seed = int(rng.integers(2**31))
    with serial_scikit_learn():
        best = KMeans(count, init=points[pivots], n_init=1, random_state=seed).fit(points)
        if restarts and best.inertia_ > _TIGHT * spread:
            again = KMeans(count, n_init=restarts, random_state=seed).fit(points)
            if again.inertia_ < best.inertia_:
                best = again
    return best


def ward_clusters(points: Array, count: int) -> Array:
    """Return the labels of Ward's linkage on the rows of `points`."""
    from scipy.spatial.distance import pdist

    return cut_tree(_ward(pdist(points)), count)


def quick_ward_clusters(points: Array, count: int) -> Array:
    """Return Ward's clusters of some rows, and give each other row to the nearest of those."""
    most = max(budget.LINKED_NODES, 2 * count)
    if len(points) <= most:
        return ward_clusters(points, count)
    sample = points[np.linspace(0, len(points) - 1, most).astype(np.intp)]
    indicator = one_hot(ward_clusters(sample, count))
    return _nearest(points, indicator.T @ sample / indicator.sum(axis=0)[:, None])


def _nearest(points: Array, centres: Array) -> Array:
    return np.argmax(points @ centres.T - np.sum(centres**2, axis=1) / 2, axis=1)


def ward_tree(correlation: Array) -> Array:
    """Return Ward's linkage of nodes with these correlations, as points on the unit sphere."""
    from scipy.spatial.distance import squareform

    return _ward(np.sqrt(np.maximum(1 - squareform(correlation, checks=False), 0)))


def _ward(distances: Array) -> Array:
    """Return the linkage of these condensed `distances`, after parting those that tie.

    SciPy follows chains of nearest neighbours, which is right only if a merge brings no cluster
    nearer. Among ties rounding breaks that, and a cluster can then be merged with itself.
    """
    from scipy.cluster.hierarchy import ward

    jitter = np.random.default_rng(0).random(len(distances))
    return ward(distances + NEGLIGIBLE * distances.max(initial=0) * jitter)


def cut_tree(tree: Array, count: int) -> Array:
    """Return the labels of exactly `count` clusters of a SciPy linkage, even if heights tie."""
    from scipy.cluster.hierarchy import fcluster

    return without_empty_classes(fcluster(tree, count, "maxclust") - 1, count)


def ward_kmeans(points: Array, count: int) -> Array:
    """Run k-means from Ward's clusters. It depends on neither a seed nor the order of the rows."""
    from sklearn.cluster import KMeans

    indicator = one_hot(ward_clusters(points, count), count)
    centres = indicator.T @ points / indicator.sum(axis=0)[:, None]
    with serial_scikit_learn():
        labels = KMeans(count, init=centres, n_init=1).fit(points).labels_
    return without_empty_classes(labels, count)


def two_levels(values: Array) -> Array:
    """Split the `values` in two by Otsu's method, and return the mask of the upper part."""
    ordered = np.sort(values)
    below = np.arange(1, len(values))
    sums = np.cumsum(ordered - ordered.mean())[:-1]
    is_upper = values > ordered[np.argmax(sums**2 / (below * (len(values) - below)))]
    return is_upper if is_upper.any() else np.arange(len(values)) == 0


def agreement(labels: Array, others: Array) -> float:
    """Return Hubert and Arabie's adjusted Rand index: 1 for equal partitions, 0 by chance."""
    from sklearn.metrics import adjusted_rand_score

    with serial_scikit_learn():
        return float(adjusted_rand_score(labels, others))


def refines(fine: Array, coarse: Array) -> bool:
    """Return whether every class of `fine` lies inside one class of `coarse`."""
    return len(np.unique(np.column_stack([fine, coarse]), axis=0)) == len(np.unique(fine))


def silhouette(correlation: Array, labels: Array) -> float:
    """Return Rousseeuw's mean silhouette, with 1 - R as the distance.

    It equals scikit-learn's `silhouette_score`, whose loop over the nodes is too slow for every
    cut of a tree. A node that is alone in its class scores 0.
    """
    own = (np.arange(len(labels)), labels)
    sizes = np.bincount(labels)
    distance_sums = sizes - correlation @ one_hot(labels)
    inside = (distance_sums[own] - (1 - correlation.diagonal())) / np.maximum(sizes - 1, 1)[labels]
    mean_distances = distance_sums / sizes
    mean_distances[own] = np.inf
    nearest = mean_distances.min(axis=1)
    scores = (nearest - inside) / np.maximum(np.maximum(nearest, inside), ROUNDING)
    return float(np.mean(np.clip(scores, -1, 1) * (sizes[labels] > 1)))


def largest_entries(memberships: Array) -> Array:
    """Label each row of the (n, r) `memberships` by its largest column, leaving no class empty.

    A column that wins no row takes the row that it has most of.
    """
    labels = memberships.argmax(axis=1)
    count = memberships.shape[1]
    for empty in np.flatnonzero(np.bincount(labels, minlength=count) == 0):
        can_leave = np.bincount(labels, minlength=count)[labels] > 1
        labels[np.where(can_leave, memberships[:, empty], -np.inf).argmax()] = empty
    return labels


def without_empty_classes(labels: Array, count: int) -> Array:
    """Return `labels` with one node moved into each of the `count` classes that has none."""
    return largest_entries(one_hot(labels, count))


def merges(labels: Array) -> Iterator[Array]:
    """Yield the labels for every way to join two classes."""
    for kept, removed in combinations(range(labels.max() + 1), 2):
        yield np.where(labels == removed, kept, labels - (labels > removed))


def one_hot(labels: Array, count: int | None = None) -> Array:
    """Return the (n, count) indicator matrix, by default with a column for each label in use."""
    indicator = np.zeros((len(labels), count or labels.max() + 1))
    indicator[np.arange(len(labels)), labels] = 1
    return indicator


def matched_indicator(labels: Array, memberships: Array) -> Array:
    """Return the indicator of `labels`, its columns in the order that fits `memberships` best."""
    from scipy.optimize import linear_sum_assignment

    indicator = one_hot(labels, memberships.shape[1])
    _, order = linear_sum_assignment(-memberships.T @ indicator)
    return indicator[:, order]


def unit_rows(points: Array) -> Array:
    """Return `points` with each row scaled to length 1. A row of zeros stays."""
    return points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), TINY_LENGTH)


def within_scatter(points: Array, labels: Array) -> float:
    """Return the k-means cost of `labels`: the squared distances from the class means."""
    sizes = np.maximum(np.bincount(labels), 1)
    means = np.column_stack([np.bincount(labels, column) for column in points.T]) / sizes[:, None]
    return float(np.sum((points - means[labels]) ** 2))
