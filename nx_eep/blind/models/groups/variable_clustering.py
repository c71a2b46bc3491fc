"""Classes whose first principal components explain their members best, whatever the sign.

This is the reassignment step of variable clustering.
"""

import numpy as np
from scipy import sparse

from nx_eep._floats import ROUNDING, TINY
from nx_eep._search.rounding import without_empty_classes
from nx_eep._typing import Array
from nx_eep.blind.chance import EIGENGAP, noise_edge
from nx_eep.blind.moments.gram import top_eigenpairs

_ROUNDS = 30  # of reassignment at most, and of varimax, which only has to give a start
_CLOUDS = 4  # enough to measure a cloud's complexity to within a tenth
_OWN_SPREAD = 4  # times the class's mean: the most that one node's own variance is taken to be
_COPY_DISTANCE = 0.1  # of the mean 1 - |R| in the class; uneven loadings do not come this close
_POWER_STEPS = 5  # each round starts from the last one's components, so a few are enough


def cluster_variables(correlation: Array, fit: Array) -> tuple[Array, Array]:
    """Labels, and the sign with which each node follows most of its class.

    `fit` is n x r: a first guess at each node's correlation with each class.
    """
    nodes, count, labels = np.arange(len(fit)), fit.shape[1], np.full(len(fit), -1)
    for _ in range(_ROUNDS):
        previous, labels = labels, without_empty_classes(np.abs(fit).argmax(axis=1), count)
        fit = _component_loadings(correlation, labels, fit[nodes, labels])
        if np.array_equal(labels, previous):
            break
    own = fit[nodes, labels]
    return labels, np.where(own * np.bincount(labels, own)[labels] < 0, -1, 1)


def has_one_factor_each(correlation: Array, labels: Array, samples: float) -> bool:
    """Whether every class has a first principal component that stands out, and no second one.

    The second must stay under 1 (Kaiser's rule, as in SAS's VARCLUS), and near the variance that
    a node has to itself. In a large class, sampling lifts it further.
    """
    for k in range(labels.max() + 1):
        block = _without_copies(correlation[np.ix_(labels == k, labels == k)])
        if (size := len(block)) == 1:
            return False
        second, first = top_eigenpairs(block, 2).values
        own = (size - first) / (size - 1)
        most = max(min(1, _OWN_SPREAD * own), own * noise_edge(size, samples), ROUNDING * size)
        if second > most or first < EIGENGAP * second:
            return False
    return True


def _without_copies(block: Array) -> Array:
    """A column and its copy share their own variance too, which would pass for a second factor."""
    distances = 1 - np.abs(block)
    kept = ~np.triu(distances < _COPY_DISTANCE * distances.mean(), 1).any(axis=0)
    return block[np.ix_(kept, kept)] if kept.mean() > 1 / 2 else block  # or copies are the rule


def explained_variance(correlation: Array, labels: Array, signs: Array) -> float:
    """By the classes' components, beyond the one node's worth that each has by construction."""
    fit = _component_loadings(correlation, labels, signs)[np.arange(len(labels)), labels]
    return float(fit @ fit - labels.max() - 1)


def _component_loadings(correlation: Array, labels: Array, start: Array) -> Array:
    """n x r correlations with each class's first principal component, by power iteration."""
    nodes = np.arange(len(labels))
    weights = sparse.csc_array((1.0 * start, labels, np.arange(len(labels) + 1)))  # r x n
    for _ in range(_POWER_STEPS):
        loadings = (weights @ correlation).T
        variances = np.bincount(labels, weights.data * loadings[nodes, labels])
        loadings /= np.sqrt(np.maximum(variances, TINY))
        weights.data = loadings[nodes, labels]
    return loadings


def relative_complexity(loadings: Array) -> float:
    """How far the nodes lie from the varimax axes, over how far those of a Gaussian cloud do.

    Near 0 is Thurstone's simple structure, in which each node follows one factor.
    """

    def off_axis(points: Array) -> float:
        return float(1 - np.max(varimax(points) ** 2, axis=1).sum() / np.sum(points**2))

    # The same clouds every time: they are a yardstick, and must not make the result vary.
    clouds = np.random.default_rng(0).normal(size=(_CLOUDS, *loadings.shape))
    clouds *= np.linalg.norm(loadings, axis=0)
    return off_axis(loadings) / max(sum(map(off_axis, clouds)) / _CLOUDS, TINY)


def varimax(loadings: Array) -> Array:
    """Kaiser's rotation, which maximizes the variance of the squared loadings."""
    rotated = loadings
    for _ in range(_ROUNDS):
        squares = rotated**2
        left, _, right = np.linalg.svd(loadings.T @ (rotated * (squares - squares.mean(axis=0))))
        rotated = loadings @ left @ right
    return rotated
