"""A vote among clusterings of the correlations. It draws no random numbers.

Real tables have smooth gradients and uneven loadings. There a likelihood chases the misfit, and no
single clustering is reliably better.
"""

from statistics import fmean
from typing import NamedTuple

import numpy as np

from nx_eep._search.rounding import agreement, one_hot, unit_rows, ward_kmeans
from nx_eep._typing import Array
from nx_eep.blind.models.groups.similarities import Similarities
from nx_eep.blind.models.groups.variable_clustering import (
    cluster_variables,
    explained_variance,
    has_one_factor_each,
    relative_complexity,
    varimax,
)
from nx_eep.blind.moments.gram import top_eigenpairs

_VOTERS = 5
# In explained variance. Real tables with no plain reversal gain up to 4%, and drawn tables with
# reversed nodes 7% or more.
_REVERSAL_GAIN = 1.05
# Of a Gaussian cloud's complexity. It lies midway between a questionnaire with reversed items (0.5)
# and genes that peak all round a cycle (0.9).
_SIMPLE_COMPLEXITY = 0.7


class Vote(NamedTuple):
    labels: Array
    ballots: list[Array]  # each voter's labels
    signs: Array
    plain: bool = False

    @property
    def unanimity(self) -> float:
        """The mean adjusted Rand index of the ballots with the result."""
        return fmean(agreement(self.labels, ballot) for ballot in self.ballots)


def plain_groups(similarities: Similarities, count: int, *, given: bool = False) -> Vote | None:
    """Variable clustering's classes, if they account for the table: one factor to each class.

    With fewer factors than classes, opposite nodes are rather classes of their own. A faint
    factor counts only if the `count` was `given`.
    """
    if count > similarities.factors and not (given and similarities.has_faint_factor(count)):
        return None
    labels, signs = cluster_variables(similarities.correlation, similarities.leaders(count))
    if count > similarities.factors and signs.min() > 0:  # the vote needs no help then
        return None
    if not has_one_factor_each(similarities.correlation, labels, similarities.samples):
        return None
    return Vote(labels, [labels] * _VOTERS, signs, plain=True)


def node_signs(similarities: Similarities, count: int) -> Array:
    """-1 for the nodes that follow their class in reverse, as reworded items do.

    Opposite sides of a continuum differ from those in lacking simple structure. That is judged on
    the eigenvectors, where a factor that all groups share does not tilt their axes together.
    """
    correlation, loadings = similarities.correlation, similarities.loadings(count)
    ones = np.ones(len(loadings), dtype=np.intp)
    if count == 1:
        return ones
    labels, signs = cluster_variables(correlation, varimax(loadings))
    if (
        signs.min() > 0
        or relative_complexity(similarities.spectrum.vectors[:, -count:]) > _SIMPLE_COMPLEXITY
    ):
        return ones
    alike = ward_kmeans(unit_rows(loadings), count)
    unturned = explained_variance(np.maximum(correlation, 0), alike, ones)
    gains = explained_variance(correlation, labels, signs) > _REVERSAL_GAIN * unturned
    return signs if gains else ones


def vote(similarities: Similarities, count: int) -> Vote:
    """The voters are variable clustering, and two embeddings of each of the two views."""
    embeddings = [points for view in similarities.views for points in view.embeddings(count)]
    rotated = varimax(similarities.loadings(count))
    ballots = [cluster_variables(similarities.correlation, rotated)[0]]
    ballots += [ward_kmeans(points, count) for points in embeddings]
    labels = ward_kmeans(_co_association_embedding(ballots, count), count)
    return Vote(labels, ballots, similarities.signs)


def _co_association_embedding(ballots: list[Array], count: int) -> Array:
    """n x `count` top eigenvectors of the sum of HH' over the ballots' normalized indicators H."""
    indicators = [one_hot(ballot, count) for ballot in ballots]
    stacked = np.hstack([each / np.sqrt(np.maximum(each.sum(axis=0), 1)) for each in indicators])
    return unit_rows(stacked @ top_eigenpairs(stacked.T @ stacked, count).vectors)
