"""The checks that several models put their classes to."""

import numpy as np

from nx_eep._typing import Array
from nx_eep.blind.claim import Check
from nx_eep.blind.inference.partition_tests import strongest_contrast
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.statistics import SEARCHED_ERRORS, STRICT_LEVEL

# The least mean confidence of an EEP. Confidence errs by up to 0.1, so 3 nodes in 4 are then right.
_SETTLED_CONFIDENCE = 0.85
# Variances tell two classes apart if they put this share of the pairs in order. Chance gives 0.5.
_SORTED_SHARE = 0.8
_SMALL_SHARE = 0.2  # a class with under this share of the mean size is too small for that test


def check_fit(pvalue: float, level: float = STRICT_LEVEL) -> Check:
    return Check(pvalue > level, f"the test of an exact EEP gives p = {pvalue:.2g}")


def check_settled(labels: Array, memberships: Array, supported: int) -> Check:
    """Check that the evidence has `supported` all the classes, and that the nodes are placed."""
    confidence = memberships[np.arange(len(labels)), labels].mean()
    complete = Check(supported == labels.max() + 1, f"the evidence supports {supported} classes")
    placed = Check(confidence >= _SETTLED_CONFIDENCE, f"the mean confidence is {confidence:.2f}")
    return complete & placed


def check_beyond_noise(covariance: Covariance, labels: Array) -> Check:
    """Check that the classes are about how nodes vary together, and not only how much each does.

    Classes that uneven noise could explain must show in the covariances of different nodes.
    """
    score = strongest_contrast(covariance, labels)
    if score <= SEARCHED_ERRORS and not _follow_variances(covariance.variances, labels):
        return Check(True, "the classes do not follow the nodes' variances")
    finding = f"the covariances between classes differ by {score:.1f} standard errors"
    return Check(score > SEARCHED_ERRORS, finding)


def _follow_variances(variances: Array, labels: Array) -> bool:
    """Return whether variances alone may tell some class from the largest, by the rank-sum test."""
    sizes = np.bincount(labels)
    if sizes.min() < _SMALL_SHARE * sizes.mean():
        return True
    reference = np.sort(variances[labels == sizes.argmax()])
    ranks = (np.searchsorted(reference, variances) + 0.5) / (len(reference) + 1)
    mean_ranks = np.bincount(labels, ranks) / sizes
    return bool(np.maximum(mean_ranks, 1 - mean_ranks).max() > _SORTED_SHARE)
