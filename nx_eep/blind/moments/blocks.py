"""Whether classes are about how nodes vary together, or only about how much each one varies."""

import numpy as np

from nx_eep._floats import TINY
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array
from nx_eep.blind.moments.gram import Gram
from nx_eep.blind.proposal import Check

LEAST_ERRORS = 6.0  # standard errors; a search among the partitions of noise reaches about 4
_SORTED_SHARE = 0.8  # of the pairs of nodes, that variance puts in order; 0.5 by chance
_SMALL_SHARE = 0.2  # of an average class


def classes_covary(gram: Gram, labels: Array) -> Check:
    """Classes that uneven noise could explain must show in the covariances of different nodes.

    Noise touches only the diagonal, so it cannot pass this. Each pair of classes is compared toward
    every class, and inside against across, by the sampling errors of Gaussian rows.
    """
    sizes = np.bincount(labels)
    weights = one_hot(labels, len(sizes)).T / sizes[:, None]
    between = gram.times(weights) @ weights.T  # the r x r scatter of the class means
    own = weights @ gram.diagonal / sizes  # what the diagonal adds to that
    means = between.copy()
    with np.errstate(invalid="ignore", divide="ignore"):  # a single node has no block of its own
        inner = np.where(sizes > 1, (between.diagonal() - own) * sizes / (sizes - 1), np.nan)
    np.fill_diagonal(means, inner)
    apart = np.maximum(between.diagonal() + between.diagonal()[:, None] - 2 * between, TINY)
    errors = np.sqrt(np.maximum(between.diagonal(), 0) / gram.samples) + TINY
    toward = [(means[a] - means) / np.sqrt(apart[a])[:, None] / errors for a in range(len(sizes))]
    inside = (inner + inner[:, None] - 2 * means) / apart / np.sqrt(2 / gram.samples)
    score = float(np.nanmax(np.abs([*toward, inside])))
    if score <= LEAST_ERRORS and not _sorted_by_variance(gram.diagonal, labels):
        return Check(True, "the classes do not follow the nodes' variances")
    finding = f"the covariances between classes differ by {score:.1f} standard errors"
    return Check(score > LEAST_ERRORS, finding)


def _sorted_by_variance(variances: Array, labels: Array) -> bool:
    """Whether they alone may tell some class from the largest, by Mann and Whitney's U."""
    sizes = np.bincount(labels)
    reference = np.sort(variances[labels == sizes.argmax()])
    below = (np.searchsorted(reference, variances) + 0.5) / (len(reference) + 1)
    shares = np.bincount(labels, below) / sizes
    few = sizes.min() < _SMALL_SHARE * sizes.mean()  # they may be noisy among others as noisy
    return bool(few or np.maximum(shares, 1 - shares).max() > _SORTED_SHARE)
