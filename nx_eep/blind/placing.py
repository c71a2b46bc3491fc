"""Placing the nodes that a model has not seen: the rest of a sample, or those set aside."""

from dataclasses import replace

import numpy as np

from nx_eep._floats import TINY
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array
from nx_eep.blind.claim import Claim
from nx_eep.blind.table.moments.covariance import Covariance


def with_other_nodes(claim: Claim, seen: Array, covariance: Covariance) -> Claim:
    """Extend a `claim` about the nodes `seen` to all nodes of the `covariance`.

    Each other node joins the class with whose sum it correlates most. It takes its memberships
    from the classmate whose correlations with all those sums are most like its own.
    """
    from scipy.spatial import KDTree

    n = covariance.size
    finest = (claim.labels, *claim.finer)[-1]
    signs = np.ones(n, dtype=np.intp)
    if claim.signs is not None:
        signs[seen] = claim.signs
    sums = np.zeros((finest.max() + 1, n))
    sums[:, seen] = one_hot(finest).T * signs[seen]
    loadings = covariance.correlation_times(sums).T  # (n, r)
    loadings /= np.sqrt(np.maximum(np.sum(sums.T * loadings, axis=0), TINY))

    others = np.delete(np.arange(n), seen)
    if signs.min() < 0:  # the model has shown that some nodes are reversed
        strongest = np.abs(loadings[others]).argmax(axis=1)
        signs[others[loadings[others, strongest] < 0]] = -1
    loadings *= signs[:, None]
    classes = loadings[others].argmax(axis=1)

    follows = np.empty(n, dtype=np.intp)  # a position among the nodes seen
    follows[seen] = np.arange(len(seen))
    for k in np.unique(classes):
        classmates = np.flatnonzero(finest == k)
        joining = others[classes == k]
        _, nearest = KDTree(loadings[seen[classmates]]).query(loadings[joining])
        follows[joining] = classmates[nearest]
    memberships = one_hot(claim.labels) if claim.memberships is None else claim.memberships
    return replace(
        claim,
        labels=claim.labels[follows],
        memberships=memberships[follows],
        signs=signs,
        finer=tuple(level[follows] for level in claim.finer),
    )
