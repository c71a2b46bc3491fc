"""Clusters that are in step: their nodes move as one, and differ only by their sensors' noise.

Such a pattern is an EEP of the network. But a table with a copied column shows one too. Nodes that
each have innovations of their own cannot be in step, so the model also checks that they have none.
Rows have shape (m, n), with NaN for gaps.
"""

from typing import NamedTuple

import numpy as np

from nx_eep._floats import TINY
from nx_eep._search import budget
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array
from nx_eep.blind.claim import Check, Claim
from nx_eep.blind.dynamics.laws import check_lawful
from nx_eep.blind.inference.counts import scores_by_merging
from nx_eep.blind.inquiry import Inquiry
from nx_eep.blind.table.recording import Recording
from nx_eep.blind.table.statistics import (
    LIKELY_ERRORS,
    mean,
    quantile,
    standard_scores,
    zero_filled,
)

# Any other difference is at least this many times the noise. Chance gives no such rise, and sensors
# of one kind differ by less.
_LEAST_RISE = 3.0
_CONVERGED = 1e-4  # a difference under this share of the largest one counts as none
_FEWEST_ROWS = 16  # on fewer, two columns may agree by chance
# Sensor noise may keep this correlation of signs over one row. By the arcsine law, Gaussian noise
# then has an autocorrelation of 0.3.
_NOISE_MEMORY = 0.2


class Pattern(NamedTuple):
    labels: Array  # (n,)
    noise: float  # the standard deviation of one sensor's
    most_noise: float  # that of the worst ones
    rise: float  # the least difference between clusters, over the largest inside one


def clusters_in_step(inquiry: Inquiry, rng: np.random.Generator) -> Claim | None:
    """Propose the pattern of nodes that differ only by noise, if there is one."""
    if not inquiry.recording.all_nodes.is_decomposable:
        inquiry.skip("clusters in step")
        return None
    claim = pattern_of(inquiry.recording)
    return claim if claim and inquiry.count in (None, claim.count) else None


def are_in_step(recording: Recording) -> bool:
    """Return whether some nodes are. A regression on them then gives arbitrary links."""
    pattern = pattern_of(recording)
    return pattern is not None and pattern.passes("lawful")


def pattern_of(recording: Recording) -> Claim | None:
    """Return the claim that the nodes which nearly copy each other are in step."""
    observations = recording.all_nodes
    if recording.readings is None or recording.dynamics is False:
        return None
    if observations.size < 3 or not observations.is_decomposable:
        return None
    # Most tables show at once that they have no pattern.
    for wanted in budget.MEASURED_ROWS, budget.held_rows(observations.size):
        rows = recording.trajectory.first_rows(wanted)
        pattern = _pattern_of_rows(rows, observations.center)
        if pattern is None:
            return None
    assert pattern is not None
    rows = rows[: 4 * budget.BLOCK_ROWS]
    labels = pattern.labels
    # Beside one far larger column, all others look alike, but they do not move as one.
    joined = rows[:, np.bincount(labels)[labels] > 1]
    spread = float(np.median(np.sqrt(mean((joined - mean(joined)) ** 2))))
    if observations.center and spread < _LEAST_RISE * pattern.most_noise:
        return None
    lawful = check_lawful(rows, labels, pattern.noise)
    if spread < _LEAST_RISE**3 * pattern.noise:  # members of a tight group can be as close
        lawful &= _check_white(rows, labels)
    scores = standard_scores(rows)
    apart = f"other nodes differ at least {pattern.rise:,.0f} times as much as classmates"
    return Claim(
        model="in step",
        labels=labels,
        scores=scores_by_merging(labels, scores.T, lambda each: _evidence(scores, each)),
        from_dynamics=True,
        checks={
            "separated": Check(True, apart),
            "lawful": lawful,
        },
    )


def _check_white(rows: Array, labels: Array) -> Check:
    """Check that a difference between classmates changes its sign as often as noise does."""
    firsts = np.unique(labels, return_index=True)[1][labels]
    differences = (rows - rows[:, firsts])[:, firsts != np.arange(len(labels))]
    signs = np.sign(differences - quantile(differences, 1 / 2))
    memory = float(np.median(mean(signs[1:] * signs[:-1])))
    is_white = memory < _NOISE_MEMORY + LIKELY_ERRORS / np.sqrt(len(rows))
    return Check(is_white, f"the signs of their differences correlate to {memory:.1f} over one row")


def _pattern_of_rows(rows: Array, center: bool) -> Pattern | None:
    """Return the pattern of the centred rows, unless their means only part a few more nodes.

    Means that part most of its nodes are rather the sensors' offsets.
    """
    squares, offsets = _differences(rows)
    centred = _pattern(np.maximum(squares - offsets**2, 0)) if center else None
    plain = _pattern(squares) if centred or not center else None
    if centred and plain:
        joined = [len(each.labels) - each.labels.max() - 1 for each in (centred, plain)]
        return plain if 3 * joined[1] >= 2 * joined[0] else centred
    return centred or plain


def _pattern(squares: Array) -> Pattern | None:
    """Cut the single linkage of these squared distances where its heights first rise steeply."""
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import squareform

    tree = linkage(np.sqrt(squareform(squares, checks=False)), "single")
    heights = np.maximum(tree[:, 2], _CONVERGED * tree[-1, 2] + TINY)
    rises = heights[1:] / heights[:-1]
    if rises.max() < _LEAST_RISE:
        return None
    last = int(np.argmax(rises >= _LEAST_RISE))
    labels = fcluster(tree, heights[last], "distance") - 1
    # Noise does not add up along a chain: the two worst sensors have at most twice a link's square.
    widest = np.sqrt(squares[labels[:, None] == labels].max() / 2)
    if heights[last + 1] < _LEAST_RISE * widest:
        return None
    return Pattern(
        labels,
        float(np.median(heights[: last + 1])) / np.sqrt(2),
        float(widest),
        float(rises[last]),
    )


def _differences(rows: Array) -> tuple[Array, Array]:
    """Return the mean square and the mean of each two columns' difference, where both are seen."""
    values = zero_filled(rows - mean(rows.T)[:, None])  # a common mode would cost digits
    seen = ~np.isnan(rows)
    if seen.all():
        seen = seen[:, :1]  # one column stands for all
    shared = seen.T.astype(float) @ seen
    sums = values.T @ seen
    squares = (values**2).T @ seen
    squares = np.maximum(squares + squares.T - 2 * values.T @ values, 0) / np.maximum(shared, 1)
    is_known = shared >= _FEWEST_ROWS
    offsets = (sums - sums.T) / np.maximum(shared, 1)
    return np.where(is_known, squares, squares.max()), offsets * is_known


def _evidence(scores: Array, labels: Array) -> float:
    """Return the log likelihood ratio against one cluster, for Gaussian noise about each mean."""
    indicator = one_hot(labels)
    means = scores @ indicator / indicator.sum(axis=0)
    within = np.sum((scores - means[:, labels]) ** 2)
    total = np.sum((scores - scores.mean(axis=1, keepdims=True)) ** 2)
    return -scores.size / 2 * np.log(within / max(total, TINY) + _CONVERGED**2)
