"""Groups read from the directions of the nodes' loadings, whatever each node's own scale.

In the space of the factors, a node's loadings point in the direction of its group, however large
they are and whatever their sign. Factors that several groups share, as a market is, are taken out
first. A few products with the correlations give the loadings, so this works at any size.

Loadings have shape (n, factors). They are in units of each node's own noise, so each errs by about
1 / sqrt(readings).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from nx_eep._floats import LEAST_SHARE, TINY
from nx_eep._search.rounding import (
    MOST_ROUNDS,
    one_hot,
    pivot_rows,
    refines,
    unit_rows,
    without_empty_classes,
)
from nx_eep._typing import Array
from nx_eep.blind.claim import Check, Claim
from nx_eep.blind.groups.factors import count_leading_factors
from nx_eep.blind.inference.counts import MOST_CLASSES, scores_by_merging
from nx_eep.blind.inference.mixture import (
    NODES_PER_CLASS,
    borderline_nodes,
    has_tiny_class,
    least_gap,
)
from nx_eep.blind.inquiry import Inquiry
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.eigenpairs import leading_correlations
from nx_eep.blind.table.statistics import LIKELY_ERRORS, gaussian_norm_bound, noise_edge

_MOST_SPARE = 3  # factors without a group of their own, such as a market and two families
_SHARING_PAIRS = 1 / 3  # what two groups give if their versions of a factor are 30 degrees apart
# Groups lie plainly apart if at most this share of any one lies between two. Cutting a Gaussian
# cloud in two leaves a fifth of it there, and cutting up a gradient a third.
_BORDERLINE_NODES = 0.02
# They still have simple structure if those nodes hold under this share of their group's variance.
_BORDERLINE_VARIANCE = 0.1
# The halves of a small group can lie apart by chance, but this many standard deviations of each
# still meet. Those of a Gaussian cloud meet at 1.3, and those of a gradient at 1.7.
_EMPTY_GAP = 4
# Shared factors are taken out only roughly, which spreads a group over an angle of up to this many
# radians. Two groups whose factors correlate to 0.95 spread over twice as much.
_TILT = 0.08
# The coefficient of variation of a group's loadings, beyond their errors. In a graph's signals,
# only the members with extra edges to other classes load less, and by less than this.
_UNEQUAL_LOADINGS = 0.25


class _Grouping(NamedTuple):
    claim: Claim
    blur: float  # the largest share of a group's variance that nodes between two groups hold
    gap: float  # the least distance between two groups, over the sum of their spreads


def groups_by_direction(inquiry: Inquiry, rng: np.random.Generator) -> Claim | None:
    """Propose a group for each factor but the shared ones.

    Returns None if the factors are too few, or too many for groups of a fair size.
    """
    recording = inquiry.recording
    observations = recording.observations
    count = inquiry.count
    most = min(count or MOST_CLASSES, observations.size // NODES_PER_CLASS)
    if most < (count or 2) or observations.is_mostly_redundant:
        return None
    covariance = recording.covariance
    if observations.shared_rows is not None:  # correlations on different rows add false factors
        covariance = recording.square_covariance or covariance
    recording.runner.report("looking for groups among the leading factors")
    loadings, noise = _loadings_and_noise(covariance, most + _MOST_SPARE + 1)
    factors = loadings.shape[1]
    groupings = []
    for r in range(factors - _MOST_SPARE, factors + 1):
        if 2 <= r <= most and count in (None, r):
            # The spare factors may be the weakest or the strongest.
            for first in sorted({0, factors - r}, reverse=True):
                start = loadings[:, first : first + r]
                groupings.append(_group(loadings, noise, observations.effective_readings, start))
    if not groupings:
        return None
    claim = _finest(groupings)
    if np.bincount(claim.labels).min() >= NODES_PER_CLASS:
        return claim
    # A column and its copy share their own noise, which passes for the factor of a small group.
    square = recording.square_covariance
    if square is not None and has_tiny_class(claim.labels[~square.copies], claim.count):
        return claim.checked(simple=Check(False, "a group has only a few distinct nodes"))
    return claim


def _finest(groupings: list[_Grouping]) -> Claim:
    """Return the best of the `groupings`. It is not separated if a finer one is simple too."""
    simple = [each.claim for each in groupings if each.claim.passes("simple")]
    groupings = [
        each
        for each in groupings
        if not any(_only_parts_reversed_nodes(each.claim, other) for other in simple)
    ]
    best = max(groupings, key=_merit).claim
    if any(each.claim.passes("simple") and each.claim.count > best.count for each in groupings):
        return best.checked(separated=Check(False, "a further group shows, with blurred borders"))
    return best


def _merit(grouping: _Grouping) -> tuple[float, ...]:
    """Of groupings that pass the same checks the finer wins, and then the sharper."""
    claim, blur, gap = grouping
    is_apart = claim.passes("simple", "separated")
    return claim.passes("simple"), is_apart, is_apart and gap > _EMPTY_GAP, claim.count, -blur, gap


def _only_parts_reversed_nodes(fine: Claim, coarse: Claim) -> bool:
    """A shared factor that does not turn with them, such as a bias to agree, sets them apart."""
    assert coarse.signs is not None
    halves = 2 * coarse.labels + (coarse.signs < 0)
    is_finer = fine.count > coarse.count and refines(fine.labels, coarse.labels)
    return is_finer and refines(halves, fine.labels)


def _loadings_and_noise(covariance: Covariance, width: int) -> tuple[Array, Array]:
    """Return the loadings on at most `width` factors, weakest first, and each node's own noise.

    Strong factors shrink every other eigenvalue of the correlations, and so hide weak ones. Once
    each node is divided by its noise, all factors lie beyond the Marchenko-Pastur edge.
    """
    n = covariance.size
    m = covariance.samples
    rng = np.random.default_rng(0)  # groups do not depend on the seed
    pairs = leading_correlations(covariance, width, rng)
    strong = count_leading_factors(pairs, m)
    if strong == 0:
        return np.zeros((n, 0)), covariance.deviations
    squares = pairs.largest(strong).vectors ** 2
    # A fitted component takes some of each node's noise with it, in proportion to its leverage.
    kept = np.maximum(1 - squares.sum(axis=1), LEAST_SHARE) * max(1 - strong / m, LEAST_SHARE)
    uniqueness = np.clip((1 - squares @ pairs.values[-strong:]) / kept, LEAST_SHARE, 1)
    noise = covariance.deviations * np.sqrt(uniqueness)
    pairs = leading_correlations(covariance, width, rng, units=noise)
    pairs = pairs.largest(max(strong, int(np.sum(pairs.values > noise_edge(n, m)))))
    is_factor = pairs.values > 0  # gaps can leave the covariance with negative eigenvalues
    return pairs.vectors[:, is_factor] * np.sqrt(pairs.values[is_factor]), noise


def _group(loadings: Array, noise: Array, readings: Array, start: Array) -> _Grouping:
    """Cluster the `loadings` into a group for each of their columns `start`, and check them.

    The other factors are spare. Those of them that groups share are taken out, and the rest kept.
    """
    count = start.shape[1]
    error = float(np.mean(1 / readings)) ** 0.5
    spare = loadings.shape[1] - count
    labels, _ = _cluster_axes(start / np.linalg.norm(start, axis=0), count)
    for _ in range(2 if spare else 1):
        scatter = max(error, _cross_loading(loadings, labels))
        pairs, directions = _common_directions(loadings, labels, scatter)
        kept = max(count, np.count_nonzero(pairs < _SHARING_PAIRS))
        own = loadings @ directions[:, :kept]
        labels, axes = _cluster_axes(own, count, labels)
    along = np.sum(own * axes[labels], axis=1)
    # A faint node's sign shows best in all its loadings, the shared ones too.
    centres = np.vstack([_subspace(loadings[labels == k], np.inf) for k in range(count)])
    signs = np.where(np.sum(loadings * centres[labels], axis=1) < 0, -1, 1)

    points = unit_rows(own) * signs[:, None]
    powers = 1 - 1 / (1 + np.sum(loadings**2, axis=1))  # each node's shared variance
    # A group's sign is arbitrary, so its mirror image must not lie near another group either.
    mirrored = np.vstack([points, -points]), np.r_[labels, labels + count]
    borderline = borderline_nodes(*mirrored)[: len(labels)]
    sizes = np.bincount(labels)
    of_nodes = float(np.max(np.bincount(labels, borderline) / sizes))
    totals = np.maximum(np.bincount(labels, powers), TINY)
    of_variance = float(np.max(np.bincount(labels, borderline * powers) / totals))
    simple = Check(
        of_variance < _BORDERLINE_VARIANCE and not has_tiny_class(labels, count),
        f"nodes between two groups hold up to {of_variance:.0%} of a group's shared variance, and "
        f"the smallest group has {sizes.min():,} nodes",
    )
    if spare:  # a factor that only one class has would rather part two groups
        tilt = _TILT if kept == count else 0
        slack = scatter + tilt * np.sqrt(np.bincount(labels, along**2) / sizes)
        ranks = [len(_subspace(own[labels == k], slack[k])) for k in range(count)]
        simple &= Check(max(ranks) == 1, f"a group has up to {max(ranks)} factors of its own")
        # A factor that sits on nodes without a group is the factor of a further, small group.
        leverages = np.sum(np.linalg.qr(loadings @ directions[:, kept:]).Q ** 2, axis=1)
        strays = np.abs(along) < LIKELY_ERRORS * error / np.sqrt(1 - powers)
        held = float(leverages[strays].sum())
        simple &= Check(held < 1 / 2, f"nodes without a group hold {held:.1f} shared factors")
    few = Check(of_nodes <= _BORDERLINE_NODES, f"up to {of_nodes:.0%} of a group lie between two")

    def log_likelihoods(labels: Array) -> Array:
        axes = unit_rows(one_hot(labels).T * signs @ own)
        return (own @ axes.T) ** 2 * readings[:, None] / 2

    def evidence(labels: Array) -> float:
        of_groups = logsumexp(log_likelihoods(labels), axis=1) - np.log(labels.max() + 1)
        return np.sum(of_groups - log_likelihoods(np.zeros_like(labels))[:, 0])

    claim = Claim(
        model="directions",
        labels=labels,
        memberships=softmax(log_likelihoods(labels), axis=1),
        scores=scores_by_merging(labels, points, evidence),
        signs=signs,
        checks={"simple": simple, "separated": few},
    )
    lengths = np.abs(along) * noise
    means = (np.bincount(labels, lengths) / sizes)[labels]
    excess = np.sum((lengths - means) ** 2 - noise**2 / readings)
    variation = np.sqrt(max(excess, 0) / max(float(means @ means), TINY))
    # Under a shared factor, blurred groups may be a chain of classes that each load evenly.
    if variation > _UNEQUAL_LOADINGS and (few or not spare):
        claim = claim.checked(uneven=Check(True, f"a group's loadings vary by {variation:.0%}"))
    return _Grouping(claim, of_variance, least_gap(*mirrored))


def _cluster_axes(loadings: Array, count: int, start: Array | None = None) -> tuple[Array, Array]:
    """Run k-means on lines through the origin, from pivot rows or from the labels `start`.

    Opposite directions are the same, and long rows count more. Returns the labels and the axes.
    """
    if start is None:
        axes = unit_rows(loadings[pivot_rows(loadings, count)])
    else:
        axes = np.vstack([_subspace(loadings[start == k], np.inf) for k in range(count)])
    labels = np.full(len(loadings), -1)
    for _ in range(MOST_ROUNDS):
        previous = labels
        along = loadings @ axes.T
        labels = without_empty_classes(np.abs(along).argmax(axis=1), count)
        axes = unit_rows((one_hot(labels) * np.sign(along)).T @ loadings)
        if np.array_equal(labels, previous):
            break
    return labels, axes


def _cross_loading(loadings: Array, labels: Array) -> float:
    """Return the typical loading of a node on the other groups' factors.

    A group's own factor and the spare ones account for its first singular values.
    """
    count = labels.max() + 1
    used = loadings.shape[1] - count + 1
    rests = [np.linalg.svd(loadings[labels == k], compute_uv=False)[used:] for k in range(count)]
    entries = np.maximum(np.bincount(labels) - used, 0).sum() * (count - 1)
    return float(np.linalg.norm(np.concatenate(rests)) / np.sqrt(max(entries, 1)))


def _common_directions(loadings: Array, labels: Array, error: float) -> tuple[Array, Array]:
    """Return orthogonal directions as columns, after the ascending number of pairs that share each.

    Projecting back and forth between two groups' subspaces leaves what they share (von Neumann).
    """
    bases = [_subspace(loadings[labels == k], error) for k in range(labels.max() + 1)]
    projections = np.array([basis.T @ basis for basis in bases])
    first, second = np.triu_indices(len(bases), 1)
    in_both = np.linalg.matrix_power(projections[first] @ projections[second], 4).sum(axis=0)
    return np.linalg.eigh((in_both + in_both.T) / 2)


def _subspace(loadings: Array, error: float) -> Array:
    """Return as rows the directions in which `loadings` exceed their `error`; at least one."""
    _, sizes, directions = np.linalg.svd(loadings, full_matrices=False)
    rank = np.count_nonzero(sizes > error * gaussian_norm_bound(*loadings.shape))
    return directions[: max(rank, 1)]
