"""Local search over partitions, for an energy that can score every single move at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nx_eep._typing import Array

_BUDGET = 150  # a descent ends by itself within a few dozen scores, unless rounding makes it creep
_NO_GAIN = 1e-9  # of the energy: what rounding leaves in the score of a move


class Scored(NamedTuple):
    """`changes[v, k]` is what moving node v alone to class k would add to `energy`."""

    labels: Array
    energy: float
    changes: Array


def descend(
    score: Callable[[Array], Scored], labels: Array, *, min_size: int = 1, budget: int = _BUDGET
) -> Scored:
    """Apply the best batch of moves, halving it until the energy falls, within `budget` scores.

    No class shrinks below `min_size`.
    """
    state, batch = score(labels), len(labels)
    while True:
        gains, targets = state.changes.min(axis=1), state.changes.argmin(axis=1)
        movers = np.flatnonzero(gains < -_NO_GAIN * abs(state.energy))
        movers = _allowed(movers[np.argsort(gains[movers])], state.labels, min_size)
        batch = min(len(movers), 2 * batch)
        while True:
            if batch == 0 or budget == 0:
                return state
            labels = state.labels.copy()
            labels[movers[:batch]] = targets[movers[:batch]]
            trial, budget = score(labels), budget - 1
            if trial.energy < state.energy:
                state = trial
                break
            batch //= 2


def _allowed(movers: Array, labels: Array, min_size: int) -> Array:
    """The earliest `movers` of each class, as many as it can spare."""
    sources = labels[movers]
    order = np.argsort(sources, kind="stable")
    rank = np.empty(len(movers), dtype=np.intp)
    rank[order] = np.arange(len(movers)) - np.searchsorted(sources[order], sources[order])
    return movers[rank < np.bincount(labels)[sources] - min_size]
