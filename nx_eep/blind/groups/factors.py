"""Groups that each follow one factor, whatever the sign with which a node does so.

They are found by the reassignment step of variable clustering. R is the (n, n) correlation matrix,
and loadings are the (n, r) correlations of the nodes with some factors.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from nx_eep._floats import ROUNDING, TINY
from nx_eep._search.eigenpairs import Eigenpairs, largest_eigenpairs
from nx_eep._search.rounding import (
    MOST_ROUNDS,
    cut_tree,
    one_hot,
    unit_rows,
    ward_kmeans,
    ward_tree,
    without_empty_classes,
)
from nx_eep._typing import Array
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.statistics import EIGENGAP, noise_edge

# An eigenvalue this many times the next is a faint factor. Those of uneven noise lie within a tenth
# of the next.
_FAINT_GAP = 1.2
_OWN_SPREAD = 4  # one node's own variance is at most this many times its class's mean
# Loadings have simple structure if their `relative_complexity` is under this. A questionnaire with
# reversed items has 0.5, and genes that peak all round a cycle 0.9.
_SIMPLE_COMPLEXITY = 0.7
# Reversing nodes must multiply the explained variance by this. Real tables with no plain reversal
# gain up to 4%, and drawn tables with reversed nodes 7% or more.
_REVERSAL_GAIN = 1.05


def count_factors(covariance: Covariance) -> int:
    """Count the factors of R, from all its eigenvalues."""
    return count_leading_factors(covariance.factors, covariance.samples)


def count_leading_factors(pairs: Eigenpairs, samples: float) -> int:
    """Count those of these eigenvalues of R that lie beyond noise, or before an eigengap."""
    n = len(pairs.vectors)
    descending = pairs.values[::-1]
    beyond_noise = np.count_nonzero(descending > noise_edge(n, samples))
    if beyond_noise == 0:
        return 0
    top = descending[: n // 2 + 1]
    before_a_gap = np.flatnonzero(top[:-1] > np.maximum(EIGENGAP * top[1:], 1)) + 1
    return int(max([beyond_noise, *before_a_gap]))


def plain_partitions(
    covariance: Covariance, counts: Iterable[int], *, given: bool
) -> Iterator[tuple[Array, Array]]:
    """Yield the labels and signs for each count at which one factor accounts for each class.

    With fewer factors than classes, opposite nodes are rather classes of their own. But if the
    count was `given`, a faint factor will do where it reveals reversed nodes.
    """
    factors = count_factors(covariance)
    counts = [r for r in counts if r <= factors or (given and _has_faint_factor(covariance, r))]
    if not counts:
        return
    correlation = covariance.factors.matrix()
    tree = ward_tree(np.abs(correlation))
    for count in counts:
        start = _leader_loadings(correlation, cut_tree(tree, count))
        labels, signs = cluster_variables(correlation, start)
        if count > factors and signs.min() > 0:
            continue
        classes = (labels == k for k in range(count))
        if all(has_one_factor(covariance, correlation, members) for members in classes):
            yield labels, signs


def _has_faint_factor(covariance: Covariance, rank: int) -> bool:
    """Return whether that eigenvalue stands above the next, though strong factors keep it small."""
    descending = covariance.factors.values[::-1]
    return rank < len(descending) / 2 and descending[rank - 1] > _FAINT_GAP * descending[rank]


def _leader_loadings(correlation: Array, labels: Array) -> Array:
    """Return each node's loading on the most typical node of its class, and 0 on the others."""
    indicator = one_hot(labels)
    leaders = (correlation**2 @ indicator * indicator).argmax(axis=0)
    return correlation[:, leaders] * indicator


def cluster_variables(correlation: Array, loadings: Array) -> tuple[Array, Array]:
    """From a first guess at the `loadings`, move each node to the component that fits it best.

    Returns the labels, and the sign with which each node follows most of its class.
    """
    n, count = loadings.shape
    nodes = np.arange(n)
    labels = np.full(n, -1)
    for _ in range(MOST_ROUNDS):
        previous = labels
        labels = without_empty_classes(np.abs(loadings).argmax(axis=1), count)
        loadings = _component_loadings(correlation, labels, loadings[nodes, labels])
        if np.array_equal(labels, previous):
            break
    own = loadings[nodes, labels]
    return labels, np.where(own * np.bincount(labels, own)[labels] < 0, -1, 1)


def _component_loadings(correlation: Array, labels: Array, start: Array) -> Array:
    """Return the loadings on each class's first principal component, by power iteration."""
    power_steps = 5  # each round starts from the last one's components, so a few are enough

    nodes = np.arange(len(labels))
    weights = sparse.csc_array((start.astype(float), labels, np.arange(len(labels) + 1)))  # (r, n)
    for _ in range(power_steps):
        loadings = (weights @ correlation).T
        variances = np.bincount(labels, weights.data * loadings[nodes, labels])
        loadings /= np.sqrt(np.maximum(variances, TINY))
        weights.data = loadings[nodes, labels]
    return loadings


def has_one_factor(covariance: Covariance, correlation: Array, members: Array) -> bool:
    """Return whether the mask `members` has a first component that stands out, and no second one.

    The second must stay under 1 (Kaiser's rule, as in SAS's VARCLUS), and near the variance that
    a node has to itself. In a large class, sampling lifts it further.
    """
    # A column and its copy share their own variance too, which would pass for a second factor.
    if covariance.copies[members].mean() < 1 / 2:
        members = members & ~covariance.copies
    size = int(np.count_nonzero(members))
    if size == 1:
        return False
    second, first = largest_eigenpairs(correlation[np.ix_(members, members)], 2).values
    own_variance = (size - first) / (size - 1)
    limit = max(
        min(1, _OWN_SPREAD * own_variance),
        own_variance * noise_edge(size, covariance.samples),
        ROUNDING * size,
    )
    return bool(second <= limit and first >= EIGENGAP * second)


def principal_loadings(pairs: Eigenpairs, count: int) -> Array:
    """Return the loadings on `count` principal components, with zeros for those that R lacks."""
    top = pairs.largest(count)
    return np.pad(top.vectors * np.sqrt(top.values), ((0, 0), (count - len(top.values), 0)))


def node_signs(pairs: Eigenpairs, count: int) -> Array:
    """Return -1 for the nodes that follow their class in reverse, as reworded items do, else 1.

    `pairs` are those of R. Opposite sides of a continuum differ from reversed nodes in lacking
    simple structure. That is judged on the eigenvectors, where a factor that all groups share does
    not tilt their axes together.
    """
    unsigned = np.ones(len(pairs.vectors), dtype=np.intp)
    if count == 1:
        return unsigned
    correlation = pairs.matrix()
    loadings = principal_loadings(pairs, count)
    labels, signs = cluster_variables(correlation, varimax(loadings))
    if signs.min() > 0 or relative_complexity(pairs.largest(count).vectors) > _SIMPLE_COMPLEXITY:
        return unsigned
    alike = ward_kmeans(unit_rows(loadings), count)
    without_signs = explained_variance(np.maximum(correlation, 0), alike, unsigned)
    with_signs = explained_variance(correlation, labels, signs)
    return signs if with_signs > _REVERSAL_GAIN * without_signs else unsigned


def explained_variance(correlation: Array, labels: Array, signs: Array) -> float:
    """Return what the classes' components explain, beyond the one node that each does anyway."""
    own = _component_loadings(correlation, labels, signs)[np.arange(len(labels)), labels]
    return float(own @ own - (labels.max() + 1))


def relative_complexity(loadings: Array) -> float:
    """Return how far the nodes lie from the varimax axes, over how far a Gaussian cloud does.

    Near 0 is Thurstone's simple structure, in which each node follows one factor.
    """
    draws = 4  # of the cloud, which measure its complexity to within a tenth

    def off_axis(points: Array) -> float:
        return float(1 - np.max(varimax(points) ** 2, axis=1).sum() / np.sum(points**2))

    # The same clouds every time: they are a yardstick, and must not make the result vary.
    clouds = np.random.default_rng(0).normal(size=(draws, *loadings.shape))
    clouds *= np.linalg.norm(loadings, axis=0)
    return off_axis(loadings) / max(sum(map(off_axis, clouds)) / draws, TINY)


def varimax(loadings: Array) -> Array:
    """Return Kaiser's rotation of the `loadings`, which maximizes the variance of their squares."""
    rotated = loadings
    for _ in range(MOST_ROUNDS):
        squares = rotated**2
        left, _, right = np.linalg.svd(loadings.T @ (rotated * (squares - squares.mean(axis=0))))
        rotated = loadings @ left @ right
    return rotated
