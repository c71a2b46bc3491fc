"""Groups among many nodes, from those among a sample of them.

Clustering takes time cubic in the nodes. But there are at most a few dozen groups, which a sample
shows as well, and each other node then only has to be placed.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import TypeVar

import numpy as np

from nx_eep._floats import TINY
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.models.proposal import Proposal
from nx_eep.blind.moments.estimates import estimate_covariance
from nx_eep.blind.recording import Recording
from nx_eep.blind.statistics import evenly_spaced

Groups = TypeVar("Groups", bound=Proposal)
Model = Callable[[Recording, int | None, np.random.Generator], Groups | None]


def on_a_sample(model: Model[Groups]) -> Model[Groups]:
    """Make a `model` of groups see only as many nodes as can be clustered, and place the rest."""

    @wraps(model)
    def sampled(recording: Recording, count: int | None, rng: np.random.Generator) -> Groups | None:
        n = recording.observations.size
        most = budget.clustered_nodes(count)
        if n <= most or not recording.observations.is_decomposable:
            return model(recording, count, rng)
        # Chosen by their variances, so that the order of the columns does not matter.
        by_variance = np.argsort(recording.covariance.variances, kind="stable")
        sample = by_variance[evenly_spaced(n, most)]
        gains = None if recording.gains is None else recording.gains[sample]
        part = replace(recording, members=recording.members[sample], gains=gains)
        found = model(part, count, rng)
        return None if found is None else _extended(found, sample, recording)

    return sampled


def _extended(found: Groups, sample: Array, recording: Recording) -> Groups:
    """Give each node the class whose mean it resembles most, and a classmate's memberships."""
    assert found.signs is not None
    assert found.memberships is not None
    covariance = estimate_covariance(recording.observations, hold=True)
    with_sample = covariance.correlation()[:, sample] * found.signs  # (n, sampled)
    finest = (found.labels, *found.finer)[-1]
    indicator = one_hot(finest)
    of_sums = np.sum(with_sample[sample] * found.signs[:, None] @ indicator * indicator, axis=0)
    loadings = with_sample @ indicator / np.sqrt(np.maximum(of_sums, TINY))
    classes = loadings.argmax(axis=1)
    signs = np.ones(len(classes), dtype=np.intp)
    if found.signs.min() < 0:  # the sample has shown that some nodes are reversed
        classes = np.abs(loadings).argmax(axis=1)
        signs[loadings[np.arange(len(classes)), classes] < 0] = -1
    is_classmate = classes[:, None] == finest
    follows = np.where(is_classmate, with_sample * signs[:, None], -np.inf).argmax(axis=1)
    follows[sample] = np.arange(len(sample))
    signs[sample] = found.signs
    return replace(
        found,
        labels=found.labels[follows],
        memberships=found.memberships[follows],
        signs=signs,
        finer=tuple(level[follows] for level in found.finer),
    )
