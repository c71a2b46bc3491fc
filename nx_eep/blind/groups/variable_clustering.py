"""Classes whose first principal components explain their members best, whatever the sign.

This is the reassignment step of variable clustering, started from a varimax rotation.
"""

import numpy as np

from nx_eep._floats import TINY
from nx_eep._search.rounding import without_empty_classes
from nx_eep._typing import Array

_ROUNDS = 30  # of reassignment at most, and of varimax, which only has to give a start
_CLOUDS = 4  # enough to measure a cloud's complexity to within a tenth
_POWER_STEPS = 5  # each round starts from the last one's components, so a few are enough


def cluster_variables(correlation: Array, loadings: Array) -> tuple[Array, Array]:
    """Labels, and each node's correlation with its class's component. `loadings` is n x r."""
    nodes, count = np.arange(len(loadings)), loadings.shape[1]
    fit, labels = _varimax(loadings), np.full(len(loadings), -1)
    for _ in range(_ROUNDS):
        previous, labels = labels, without_empty_classes(np.abs(fit).argmax(axis=1), count)
        fit = component_loadings(correlation, labels, fit[nodes, labels])
        if np.array_equal(labels, previous):
            break
    own = fit[nodes, labels]
    return labels, own * np.where(np.bincount(labels, own) < 0, -1, 1)[labels]


def component_loadings(correlation: Array, labels: Array, start: Array) -> Array:
    """n x r correlations with each class's first principal component, by power iteration."""
    nodes, count = np.arange(len(labels)), labels.max() + 1
    for _ in range(_POWER_STEPS):
        weights = np.zeros((len(labels), count))
        weights[nodes, labels] = start
        loadings = correlation @ weights
        loadings /= np.sqrt(np.maximum(np.einsum("ij,ij->j", weights, loadings), TINY))
        start = loadings[nodes, labels]
    return loadings


def relative_complexity(loadings: Array, rng: np.random.Generator) -> float:
    """How far the nodes lie from the varimax axes, over how far those of a Gaussian cloud do.

    Near 0 is Thurstone's simple structure, in which each node follows one factor.
    """

    def off_axis(points: Array) -> float:
        return float(1 - np.max(_varimax(points) ** 2, axis=1).sum() / np.sum(points**2))

    clouds = rng.normal(size=(_CLOUDS, *loadings.shape)) * np.linalg.norm(loadings, axis=0)
    return off_axis(loadings) / max(sum(map(off_axis, clouds)) / _CLOUDS, TINY)


def _varimax(loadings: Array) -> Array:
    """Kaiser's rotation, which maximizes the variance of the squared loadings."""
    rotated = loadings
    for _ in range(_ROUNDS):
        squares = rotated**2
        left, _, right = np.linalg.svd(loadings.T @ (rotated * (squares - squares.mean(axis=0))))
        rotated = loadings @ left @ right
    return rotated
