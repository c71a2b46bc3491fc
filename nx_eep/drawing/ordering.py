"""The order and the signs in which the correlations inside one class show its structure."""

import numpy as np

from nx_eep._search.eigenpairs import largest_eigenpairs
from nx_eep._typing import Array

_MOST_OPTIMAL = 300  # nodes; the optimal order of the leaves takes cubic time
_REVERSED_ERRORS = 4.0  # standard errors by which a node must oppose the rest of its class
# Of the typical member's tie to the class; less is the far end of a gradient.
_REVERSED_SHARE = 0.25


def reversed_nodes(correlation: Array, samples: float) -> Array:
    """-1 for each node that opposes the class's first principal component, and otherwise 1."""
    size = len(correlation)
    component = largest_eigenpairs(correlation, 1).vectors[:, 0]
    ties = (correlation - np.eye(size)) @ component * (np.sign(component.sum()) or 1)
    least = max(
        _REVERSED_ERRORS * np.sqrt(component @ correlation @ component / samples),
        _REVERSED_SHARE * np.median(abs(ties)),
    )
    signs = np.where(ties < -least, -1, 1)
    return -signs if signs.sum() < 0 else signs


def similar_together(correlation: Array) -> Array:
    """The leaves of an average-linkage tree, as in a cluster map."""
    from scipy.cluster.hierarchy import leaves_list, linkage
    from scipy.spatial.distance import squareform

    if (size := len(correlation)) < 3:
        return np.arange(size)
    distances = np.sqrt(np.maximum(squareform(1 - correlation, checks=False), 0))
    return leaves_list(linkage(distances, "average", optimal_ordering=size <= _MOST_OPTIMAL))
