"""Groups read from the directions of the nodes' loadings, whatever each node's own scale.

In the space of the factors, a node's loadings point in the direction of its group, however large
they are and whatever their sign. A few products with the correlations give those directions, so
this works on a table of any size.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from nx_eep._floats import ROUNDING, TINY
from nx_eep._search.rounding import (
    MOST_ROUNDS,
    one_hot,
    pivot_rows,
    unit_rows,
    without_empty_classes,
)
from nx_eep._typing import Array
from nx_eep.blind.claim import Check, Claim
from nx_eep.blind.groups.factors import count_leading_factors, principal_loadings
from nx_eep.blind.inference.counts import MOST_CLASSES, scores_by_merging
from nx_eep.blind.inference.mixture import NODES_PER_CLASS, borderline_nodes, has_tiny_class
from nx_eep.blind.inquiry import Inquiry
from nx_eep.blind.table.moments.eigenpairs import leading_correlations
from nx_eep.blind.table.recording import Recording

# Groups lie plainly apart if at most this share of any one lies between two. Cutting a Gaussian
# cloud in two leaves a fifth of it there, and cutting up a gradient a third.
_BORDERLINE_NODES = 0.02
# They still have simple structure if those nodes hold under this share of their group's shared
# variance.
_BORDERLINE_VARIANCE = 0.1
# The most that the groups may differ in their variance along a factor that all of them share. Two
# groups that only just lie apart have five times the variance of one.
_UNEVEN_SPREAD = 4.0
# The coefficient of variation of a group's loadings, beyond their errors. In a graph's signals,
# only the members with extra edges to other classes load less, and by less than this.
_UNEQUAL_LOADINGS = 0.25


def groups_by_direction(inquiry: Inquiry, rng: np.random.Generator) -> Claim | None:
    """Propose a group for each factor, or for each but one that all groups share, as a market is.

    Returns None if the factors are too few, or too many for groups of a fair size.
    """
    recording = inquiry.recording
    count = inquiry.count
    observations = recording.observations
    n = observations.size
    most = min(count or MOST_CLASSES, n // NODES_PER_CLASS)
    if most < (count or 2) or observations.is_mostly_redundant:
        return None
    if observations.shared_rows is not None:  # correlations on different rows add false factors
        return None
    recording.runner.report("looking for groups among the leading factors")
    # Two more eigenvalues show whether the factors end there. The start is fixed, since groups do
    # not depend on the seed.
    pairs = leading_correlations(recording.covariance, most + 2, np.random.default_rng(0))
    factors = count_leading_factors(pairs, observations.samples)
    counts = [r for r in (factors - 1, factors) if 2 <= r <= most and count in (None, r)]
    if not counts:
        return None

    loadings = principal_loadings(pairs, factors)
    for r in counts:
        claim = _claim(recording, loadings, r)
        if claim.passes("simple"):
            break
    return claim


def _claim(recording: Recording, loadings: Array, count: int) -> Claim:
    """Cluster the directions of the (n, factors) `loadings`, and check the groups."""
    labels, signs, axes = _cluster_axes(loadings, count)
    points = unit_rows(loadings) * signs[:, None]
    communalities = np.sum(loadings**2, axis=1)
    borderline = borderline_nodes(points, labels)
    of_nodes = float(np.max(np.bincount(labels, borderline) / np.bincount(labels)))
    totals = np.maximum(np.bincount(labels, communalities), TINY)
    of_variance = float(np.max(np.bincount(labels, borderline * communalities) / totals))
    simple = Check(
        of_variance < _BORDERLINE_VARIANCE and not has_tiny_class(labels, count),
        f"nodes between two groups hold up to {of_variance:.0%} of a group's shared variance, and "
        f"the smallest group has {np.bincount(labels).min():,} nodes",
    )
    if simple and count < loadings.shape[1]:
        simple &= _check_spare_factor(points, labels)
    few = Check(of_nodes <= _BORDERLINE_NODES, f"up to {of_nodes:.0%} of a group lie between two")

    # A node's loadings lie on its group's axis, up to errors of variance uniqueness / readings.
    precisions = recording.observations.effective_readings / np.maximum(1 - communalities, ROUNDING)

    def log_likelihoods(labels: Array) -> Array:
        axes = unit_rows(one_hot(labels).T * signs @ loadings)
        return (loadings @ axes.T) ** 2 * precisions[:, None] / 2

    def evidence(labels: Array) -> float:
        of_groups = logsumexp(log_likelihoods(labels), axis=1) - np.log(labels.max() + 1)
        return np.sum(of_groups - loadings[:, -1] ** 2 * precisions / 2)

    deviations = recording.covariance.deviations
    lengths = np.abs(np.sum(loadings * axes[labels], axis=1)) * deviations
    means = (np.bincount(labels, lengths) / np.bincount(labels))[labels]
    excess = np.sum((lengths - means) ** 2 - deviations**2 / precisions)
    variation = np.sqrt(max(excess, 0) / max(float(means @ means), TINY))
    claim = Claim(
        model="directions",
        labels=labels,
        memberships=softmax(log_likelihoods(labels), axis=1),
        scores=scores_by_merging(labels, points, evidence),
        signs=signs,
        checks={"simple": simple, "separated": few},
    )
    if variation > _UNEQUAL_LOADINGS:
        return claim.checked(uneven=Check(True, f"a group's loadings vary by {variation:.0%}"))
    return claim


def _cluster_axes(loadings: Array, count: int) -> tuple[Array, Array, Array]:
    """Run spherical k-means, in which opposite directions are the same and long rows count more.

    Returns the labels, the signs, and the (count, factors) axes.
    """
    nodes = np.arange(len(loadings))
    axes = unit_rows(loadings[pivot_rows(loadings, count)])
    labels = np.full(len(loadings), -1)
    for _ in range(MOST_ROUNDS):
        previous = labels
        along = loadings @ axes.T
        labels = without_empty_classes(np.abs(along).argmax(axis=1), count)
        signs = np.where(along[nodes, labels] < 0, -1, 1)
        axes = unit_rows(one_hot(labels).T * signs @ loadings)
        if np.array_equal(labels, previous):
            break
    return labels, signs, axes


def _check_spare_factor(points: Array, labels: Array) -> Check:
    """Check that a factor without a group stretches all groups, and does not divide one of them."""
    classes = (points[labels == k] for k in range(labels.max() + 1))
    spreads = [np.linalg.eigvalsh(np.cov(members.T))[-1] for members in classes]
    ratio = max(spreads) / max(min(spreads), TINY)
    return Check(ratio < _UNEVEN_SPREAD, f"the groups differ {ratio:.1f} times in their spread")
