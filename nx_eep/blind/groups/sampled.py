"""Groups among many nodes, from those among a sample of them.

Clustering takes time cubic in the nodes. But there are at most a few dozen groups, which a sample
shows as well, and each other node then only has to be placed.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps

import numpy as np

from nx_eep._search import budget
from nx_eep._typing import Array
from nx_eep.blind.claim import Claim
from nx_eep.blind.groups.factors import count_leading_factors
from nx_eep.blind.inference.counts import MOST_CLASSES
from nx_eep.blind.inquiry import Inquiry, Model
from nx_eep.blind.placing import with_other_nodes
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.eigenpairs import leading_correlations
from nx_eep.blind.table.recording import Recording


def on_a_sample(
    cluster: Callable[[Recording, int | None, np.random.Generator], Claim | None],
) -> Model[Claim | None]:
    """Make a model that runs `cluster` on as many nodes as it can take, and places the rest."""

    @wraps(cluster)
    def model(inquiry: Inquiry, rng: np.random.Generator) -> Claim | None:
        recording = inquiry.recording
        most = budget.clustered_nodes(inquiry.count)
        if recording.observations.size <= most or recording.square_covariance is None:
            return cluster(recording, inquiry.count, rng)
        sample = _sample(recording.square_covariance, most)
        gains = None if recording.gains is None else recording.gains[sample]
        part = replace(recording, members=recording.members[sample], gains=gains)
        claim = cluster(part, inquiry.count, rng)
        return claim and with_other_nodes(claim, sample, recording.square_covariance)

    return model


def _sample(covariance: Covariance, size: int) -> Array:
    """Return about `size` nodes, by systematic sampling.

    Half of the chances are even, and half follow the leverages, in which each factor has the same
    total. So a small group is sampled whole.
    """
    pairs = leading_correlations(covariance, MOST_CLASSES, np.random.default_rng(0))
    factors = pairs.largest(max(count_leading_factors(pairs, covariance.samples), 1))
    chances = size * (1 / covariance.size + np.mean(factors.vectors**2, axis=1)) / 2
    order = np.argsort(covariance.variances, kind="stable")  # not the order of the columns
    return order[np.diff(np.floor(np.cumsum(chances[order])), prepend=0) > 0]
