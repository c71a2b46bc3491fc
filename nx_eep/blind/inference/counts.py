"""Choosing the number of classes by evidence, and checking a given number by merging.

Evidence is the log Bayes factor of a partition against a single class.
"""

from collections.abc import Callable, Iterable
from typing import Generic, Protocol, TypeVar

import numpy as np

from nx_eep._search.local import Energy, Scored, log_prior
from nx_eep._search.rounding import merges, one_hot, ward_clusters
from nx_eep._typing import Array

MOST_CLASSES = 40  # that a search considers when their number is not given
CLASS_MARGIN = 5.0  # evidence that each class must earn: "very strong" on Kass and Raftery's scale
_PATIENCE = 2  # counts that are tried beyond the best one


class Candidate(Protocol):
    """The best partition that a search has found for one count."""

    @property
    def evidence(self) -> float: ...


Found = TypeVar("Found", bound=Candidate)


def most_classes(nodes: int, samples: float = np.inf) -> int:
    """Return the highest count to try. With under two nodes to a class, any table has a fit."""
    return int(max(2, min(MOST_CLASSES, nodes // 2, samples)))


class CountSearch(Generic[Found]):
    """Runs `search` for some of the `allowed` counts, and keeps a candidate for each.

    Where nothing fits, evidence grows with every class that absorbs some of the misfit. So the
    search moves on from the best count only if its candidate `is_promising`.
    """

    def __init__(
        self,
        search: Callable[[int], Found],
        allowed: Iterable[int],
        is_promising: Callable[[Found], bool] = lambda _: True,
    ) -> None:
        self.search = search
        self.is_promising = is_promising
        self.allowed = set(allowed)
        self.candidates: dict[int, Found] = {}

    @property
    def best_count(self) -> int:
        return max(self.candidates, key=lambda r: self.candidates[r].evidence - CLASS_MARGIN * r)

    @property
    def best(self) -> Found:
        return self.candidates[self.best_count]

    @property
    def evidence(self) -> dict[int, float]:
        return {count: self.candidates[count].evidence for count in sorted(self.candidates)}

    def contenders(self) -> list[int]:
        """Return the best count, and the counts around it that could still beat it."""
        centre = self.best_count if self.is_promising(self.best) else 2
        return sorted(self.allowed & {self.best_count, *range(centre - 1, centre + _PATIENCE + 1)})

    def explore(self, suggested: Iterable[int] = ()) -> None:
        """Search the lowest count and the `suggested` ones, and then every contender."""
        waiting = self.allowed & {min(self.allowed), *suggested}
        while True:
            for count in sorted(waiting - self.candidates.keys()):
                self.candidates[count] = self.search(count)
            waiting = set(self.contenders()) - self.candidates.keys()
            if not waiting:
                return


def supported_classes(
    labels: Array, energy: Callable[[int], Energy], evidence: Callable[[Scored], float]
) -> int:
    """Merge pairs of classes for as long as the `evidence` does not fall; count those left.

    `energy` gives the model's energy for a number of classes. At least two classes stay.
    """
    count = int(labels.max()) + 1
    state = energy(count)(labels)
    while count > 2:
        merged = map(energy(count - 1), merges(state.labels))
        coarser = min(merged, key=lambda each: each.energy - log_prior(each.labels))
        if evidence(coarser) < evidence(state):
            break
        state = coarser
        count -= 1
    return count


def scores_by_merging(
    labels: Array, points: Array, score: Callable[[Array], float]
) -> dict[int, float]:
    """Score `labels`, and for comparison the partitions into one class fewer and into two.

    Those join the classes whose means of the (n, d) `points` lie nearest, by Ward's linkage.
    """
    r = int(labels.max()) + 1
    indicator = one_hot(labels)
    means = indicator.T @ points / np.maximum(indicator.sum(axis=0), 1)[:, None]
    coarser = [ward_clusters(means, count)[labels] for count in sorted({2, r - 1}) if 1 < count < r]
    return {int(each.max()) + 1: float(score(each)) for each in (*coarser, labels)}
