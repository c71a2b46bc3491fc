"""Classes for signals that no exact EEP explains: a vote among clusterings of the correlations.

Real tables have smooth gradients and uneven loadings. There the likelihood chases the misfit,
and no single clustering is reliably better.
"""

from collections.abc import Callable
from statistics import fmean
from typing import NamedTuple

import numpy as np

from nx_eep._runner import Runner
from nx_eep._search.rounding import agreement, kmeans, one_hot, unit_rows, without_empty_classes
from nx_eep._typing import Array
from nx_eep.blind.groups.similarities import Similarities
from nx_eep.blind.groups.variable_clustering import (
    cluster_variables,
    component_loadings,
    relative_complexity,
)
from nx_eep.blind.moments.gram import top_eigenpairs

_RESTARTS = 5  # of each k-means
_SCAN_RESTARTS = 2  # while comparing counts, which needs only the voters' agreement
_TIE = 0.02  # agreements this close are equal, given how much they vary with the seed
_PEAK = 0.75  # on a random graph the agreement mostly stays under this
_OVERSHOOT = 3  # counts are tried up to this many times the factors
_PATIENCE = 2  # and this far beyond the best
_REVERSAL_GAIN = 1.1  # with no node reversed, ignoring signs explains at most 6% more
_SIMPLE = 0.8  # of a cloud's complexity; two opposed camps gain from ignoring signs too
_STRAY_SIGNS = 0.2  # up to this share of nodes can load negatively by being weak


class Vote(NamedTuple):
    labels: Array
    ballots: list[Array]  # each voter's labels
    cohesion: float  # how far nearest neighbours share a class: 0 by chance, 1 always
    contrasts: Array  # the strength of each contrast of classes; a random graph has none above 1

    @property
    def unanimity(self) -> float:
        """The mean adjusted Rand index of the ballots with the result."""
        return fmean(agreement(self.labels, ballot) for ballot in self.ballots)


def vote(
    similarities: Similarities, count: int, rng: np.random.Generator, restarts: int = _RESTARTS
) -> Vote:
    """Five voters: variable clustering, and two embeddings of each of the two views."""
    by_components, fit = cluster_variables(similarities.correlation, similarities.loadings(count))
    ballots = [by_components]
    if _has_reversed_nodes(similarities, fit, count, rng):
        similarities = similarities.reversed(np.where(fit < 0, -1, 1))
    elif np.mean(fit < 0) > _STRAY_SIGNS:
        ballots = []  # it has merged opposite classes
    plain, direct = similarities.views
    for points in plain.embeddings(count) + direct.embeddings(count):
        ballots.append(kmeans(points, count, rng, restarts))
    indicators = [one_hot(ballot, count) for ballot in ballots]
    stacked = np.hstack([each / np.sqrt(np.maximum(each.sum(axis=0), 1)) for each in indicators])
    shared = unit_rows(stacked @ top_eigenpairs(stacked.T @ stacked, count).vectors)
    labels = without_empty_classes(kmeans(shared, count, rng, restarts), count)
    return Vote(labels, ballots, plain.cohesion(labels), similarities.contrasts(labels))


def choose_count(
    similarities: Similarities,
    credible: Callable[[Vote], bool],
    rng: np.random.Generator,
    runner: Runner,
) -> tuple[int, tuple[Array, ...]]:
    """The largest number of classes on which the voters agree about as well as on any.

    Numbers with a `credible` vote go first, if the voters largely agree on one.
    Also returns the classes at each larger number where their agreement has a peak that no later
    one passes, coarsest first.
    """
    agreements: dict[int, float] = {}
    labels, preferred = {}, {}
    for count in runner.track(range(2, similarities.most + 1), similarities.most - 1, "counting"):
        result = vote(similarities, count, rng, restarts=_SCAN_RESTARTS)
        unanimity = result.unanimity
        if agreements and unanimity > max(agreements.values()):  # a lead may be luck: vote again
            unanimity = (unanimity + vote(similarities, count, rng, _SCAN_RESTARTS).unanimity) / 2
        agreements[count], labels[count] = unanimity, result.labels
        if credible(result) and unanimity > _PEAK:
            preferred[count] = unanimity
        rivals = preferred or agreements
        best = max(r for r, value in rivals.items() if value >= max(rivals.values()) - _TIE)
        # Small classes hide under the noise edge, so the factors are only a first guess.
        if count >= max(_OVERSHOOT * similarities.factors, best + _PATIENCE):
            break
    values = list(agreements.values())
    return best, tuple(
        labels[r]
        for i, r in enumerate(agreements)
        if r > best and values[i] > max(_PEAK, values[i - 1], *values[i + 1 :] or [1])
    )


def _has_reversed_nodes(
    similarities: Similarities, fit: Array, count: int, rng: np.random.Generator
) -> bool:
    """Whether some nodes follow their class with the sign reversed, as reworded items do.

    With fewer factors than classes, opposite nodes are rather classes of their own.
    """
    if fit.min() >= 0 or count > similarities.factors:
        return False
    labels = kmeans(unit_rows(similarities.loadings(count)), count, rng, _RESTARTS)
    positive = np.maximum(similarities.correlation, 0)
    signed = component_loadings(positive, labels, np.ones(len(fit)))[np.arange(len(fit)), labels]
    # Each class explains one node's worth of variance by construction.
    if fit @ fit - count <= _REVERSAL_GAIN * (signed @ signed - count):
        return False
    return relative_complexity(similarities.loadings(count), rng) < _SIMPLE
