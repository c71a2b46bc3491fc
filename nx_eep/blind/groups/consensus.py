"""Classes for signals that no exact EEP explains: a vote among clusterings of the correlations.

Real tables have smooth gradients and uneven loadings. There the likelihood chases the misfit,
and no single clustering is reliably better.
"""

from statistics import fmean
from typing import NamedTuple

import numpy as np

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
_REVERSAL_GAIN = 1.1  # with no node reversed, ignoring signs explains at most 6% more
# Of a Gaussian cloud's complexity. It lies midway between a questionnaire with reversed items (0.6)
# and a table of two opposed camps (1.0), which gains from ignoring signs too.
_SIMPLE = 0.8


class Vote(NamedTuple):
    labels: Array
    ballots: list[Array]  # each voter's labels
    unanimity: float  # the mean adjusted Rand index of the ballots with `labels`
    cohesion: float  # how far nearest neighbours share a class: 0 by chance, 1 always
    contrast: float  # the strongest between classes; a random graph has none above 1


def vote(
    similarities: Similarities, count: int, rng: np.random.Generator, restarts: int = _RESTARTS
) -> Vote:
    """Five voters: variable clustering, and two embeddings of each of the two views."""
    by_components, fit = cluster_variables(similarities.correlation, similarities.loadings(count))
    if _has_reversed_nodes(similarities, fit, count, rng):
        similarities = similarities.reversed(np.where(fit < 0, -1, 1))
    plain, direct = similarities.views
    embeddings = plain.embeddings(count) + direct.embeddings(count)
    ballots = [by_components, *(kmeans(points, count, rng, restarts) for points in embeddings)]
    labels = kmeans(_co_association_embedding(ballots, count), count, rng, restarts)
    labels = without_empty_classes(labels, count)
    unanimity = fmean(agreement(labels, ballot) for ballot in ballots)
    return Vote(labels, ballots, unanimity, plain.cohesion(labels), similarities.contrast(labels))


def _co_association_embedding(ballots: list[Array], count: int) -> Array:
    """n x `count` top eigenvectors of the sum of HH' over the ballots' normalized indicators H."""
    indicators = [one_hot(ballot, count) for ballot in ballots]
    stacked = np.hstack([each / np.sqrt(np.maximum(each.sum(axis=0), 1)) for each in indicators])
    return unit_rows(stacked @ top_eigenpairs(stacked.T @ stacked, count).vectors)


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
