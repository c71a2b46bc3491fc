"""Evidence from fresh rows: whether each half of the table gives the same classes."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from nx_eep._search.rounding import agreement, one_hot
from nx_eep._typing import Array
from nx_eep.blind.groups.consensus import vote
from nx_eep.blind.groups.similarities import Similarities
from nx_eep.blind.moments.gram import Gram


class Replication(NamedTuple):
    confidence: Array  # the share of the halves' ballots that give each node its class
    agreement: float  # the adjusted Rand index between the two halves


def replicate(halves: list[Gram], labels: Array, rng: np.random.Generator) -> Replication:
    """By a vote on each half."""
    count = int(labels.max()) + 1
    votes = [vote(Similarities.of(half, count), count, rng) for half in halves]
    ballots = [ballot for each in votes for ballot in each.ballots]
    return compare(labels, [each.labels for each in votes], ballots)


def compare(labels: Array, results: list[Array], ballots: list[Array]) -> Replication:
    """With the `results` of the two halves, or of none, and all the `ballots` behind them."""
    kept = sum((_keeps_class(labels, ballot) for ballot in ballots), np.zeros(len(labels)))
    # One more ballot, cast at random, keeps a few agreeing ones from claiming certainty.
    confidence = (kept + 1 / (labels.max() + 1)) / (len(ballots) + 1)
    return Replication(confidence, agreement(*results) if results else 0.0)


def _keeps_class(labels: Array, other: Array) -> Array:
    """Under the best matching of the classes."""
    count = labels.max() + 1
    overlap = one_hot(labels, count).T @ one_hot(other, count)
    return linear_sum_assignment(-overlap)[1][labels] == other
