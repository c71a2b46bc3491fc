"""Groups that lie plainly apart once each node's own scale is set aside.

In the space of the factors, a node's loadings point in the direction of its group, however large
they are and whatever their sign. A few products with the correlations give those directions, so
this works on a table of any size.
"""

from dataclasses import dataclass

import numpy as np

from nx_eep._floats import TINY
from nx_eep._search.rounding import one_hot, pivot_rows, unit_rows, without_empty_classes
from nx_eep._typing import Array
from nx_eep.blind.models.counts import MOST_CLASSES
from nx_eep.blind.models.groups.factors import count_leading_factors, principal_loadings
from nx_eep.blind.models.mixture import (
    NODES_PER_CLASS,
    borderline_nodes,
    fit_mixture,
    has_tiny_class,
)
from nx_eep.blind.models.proposal import Check, Proposal
from nx_eep.blind.moments.eigenpairs import leading_correlations
from nx_eep.blind.recording import Recording

_ROUNDS = 10  # of reassignment at most; groups that lie apart settle in two or three
# Of any one group's nodes. Cutting a Gaussian cloud in two leaves a fifth of them there.
_BORDERLINE_SHARE = 0.02
# The most that the groups may differ in their variance along a factor that all of them share. Two
# groups that only just lie apart have five times the variance of one.
_UNEVEN_SPREAD = 4.0


@dataclass(frozen=True, kw_only=True)
class SeparatedProposal(Proposal):
    separated: Check  # hardly a node lies between two groups, and no group is tiny


def separated_groups(
    recording: Recording, count: int | None, rng: np.random.Generator
) -> SeparatedProposal | None:
    """Propose a group for each factor, or for each but one that all groups share, as a market is.

    Returns None if the factors are too few, or too many for groups of a fair size.
    """
    observations = recording.observations
    n = observations.size
    most = min(count or MOST_CLASSES, n // NODES_PER_CLASS)
    if most < (count or 2) or observations.is_mostly_redundant:
        return None
    recording.runner.report("looking for groups that lie apart")
    # Two more eigenvalues show whether the factors end there. The start is fixed, since groups do
    # not depend on the seed.
    pairs = leading_correlations(recording.covariance, most + 2, np.random.default_rng(0))
    factors = count_leading_factors(pairs, observations.samples)
    counts = [r for r in (factors - 1, factors) if 2 <= r <= most and count in (None, r)]
    if not counts:
        return None

    directions = unit_rows(principal_loadings(pairs, factors))
    for r in counts:
        proposal = _proposal(directions, r)
        if proposal.separated:
            break
    return proposal


def _proposal(directions: Array, count: int) -> SeparatedProposal:
    """Cluster the (n, factors) `directions`, and check how well the groups separate."""
    labels, signs = _cluster_axes(directions, count)
    points = directions * signs[:, None]
    borderline = np.bincount(labels, borderline_nodes(points, labels)) / np.bincount(labels)
    separated = Check(
        borderline.max() <= _BORDERLINE_SHARE and not has_tiny_class(labels, count),
        f"up to {borderline.max():.0%} of a group's nodes lie between two, and the smallest "
        f"holds {np.bincount(labels).min():,}",
    )
    if separated and count < directions.shape[1]:
        separated &= _check_spare_factor(points, labels)
    mixture = fit_mixture(points, labels)
    return SeparatedProposal(
        model="directions",
        labels=labels,
        memberships=mixture.memberships,
        scores={count: mixture.evidence},
        signs=signs,
        separated=separated,
    )


def _cluster_axes(directions: Array, count: int) -> tuple[Array, Array]:
    """Run spherical k-means, in which opposite directions are the same. Return labels and signs."""
    nodes = np.arange(len(directions))
    axes = directions[pivot_rows(directions, count)]
    labels = np.full(len(directions), -1)
    for _ in range(_ROUNDS):
        previous = labels
        cosines = directions @ axes.T
        labels = without_empty_classes(np.abs(cosines).argmax(axis=1), count)
        signs = np.where(cosines[nodes, labels] < 0, -1, 1)
        axes = unit_rows(one_hot(labels).T * signs @ directions)
        if np.array_equal(labels, previous):
            break
    return labels, signs


def _check_spare_factor(points: Array, labels: Array) -> Check:
    """Check that a factor without a group stretches all groups, and does not divide one of them."""
    classes = (points[labels == k] for k in range(labels.max() + 1))
    spreads = [np.linalg.eigvalsh(np.cov(members.T))[-1] for members in classes]
    ratio = max(spreads) / max(min(spreads), TINY)
    return Check(ratio < _UNEVEN_SPREAD, f"the groups differ {ratio:.1f} times in their spread")
