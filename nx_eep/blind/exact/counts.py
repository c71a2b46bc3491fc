"""How many classes the posterior supports."""

from itertools import combinations

import numpy as np

from nx_eep._runner import Runner
from nx_eep._search.descent import Scored
from nx_eep._typing import Array
from nx_eep.blind.exact.background import Background
from nx_eep.blind.exact.model import Posterior
from nx_eep.blind.exact.search import Candidate, evidence_at, first_search, widen

_PATIENCE = 2  # numbers of classes tried beyond the best one
_MARGIN = 5.0  # log Bayes factor: "very strong" on Kass and Raftery's scale


def search_counts(
    background: Background,
    suggested: list[int],
    most: int,
    rng: np.random.Generator,
    runner: Runner,
) -> tuple[Candidate, dict[int, float]]:
    """Search 2, the finest `suggested` counts, and the neighbours of the best while that pays.

    Returns the best candidate, and the evidence for each count that was tried.
    """
    candidates: dict[int, Candidate] = {}
    widened: set[int] = set()
    waiting = {2, *(r for r in suggested[-2:] if r <= most)}
    while waiting:
        candidates |= {r: first_search(background, r, rng, runner) for r in sorted(waiting)}
        best = _preferred(candidates)
        # Further starts are dear. They go to the best count and the next, or if no count convinces
        # yet, to the smallest few.
        nearby = {best, best + 1} if candidates[best].convincing else set(_up_from(2))
        for r in sorted(nearby & set(candidates) - widened):
            widened.add(r)
            if not candidates[r].decisive:
                candidates[r] = widen(candidates[r], rng, runner)
        best = _preferred(candidates)
        # Where nothing fits, evidence grows with every class that absorbs some of the misfit.
        around = best if candidates[best].fits else 2
        waiting = {r for r in (around - 1, *_up_from(around)) if 2 <= r <= most} - set(candidates)
    return candidates[best], {r: candidates[r].evidence for r in sorted(candidates)}


def _up_from(count: int) -> range:
    return range(count, count + _PATIENCE + 1)


def _preferred(candidates: dict[int, Candidate]) -> int:
    """Each further class must earn a margin."""
    return max(
        candidates, key=lambda r: (candidates[r].convincing, candidates[r].evidence - _MARGIN * r)
    )


def supported_classes(candidate: Candidate, labels: Array) -> int:
    """The number of classes left after merging pairs for as long as that raises the evidence."""
    posterior = candidate.posterior
    if not candidate.convincing:
        return posterior.count
    evidence = evidence_at(posterior, posterior(labels))
    while posterior.count > 2:
        coarser = Posterior(posterior.background, posterior.count - 1)
        state = _best_merge(coarser, labels)
        if (merged := evidence_at(coarser, state)) < evidence:
            break
        posterior, labels, evidence = coarser, state.labels, merged
    return posterior.count


def _best_merge(posterior: Posterior, labels: Array) -> Scored:
    """The best way to turn `labels`, which has one class too many, into `posterior.count`."""
    merges = (
        np.where(labels == b, a, labels - (labels > b))
        for a, b in combinations(range(posterior.count + 1), 2)
    )
    return min(map(posterior, merges), key=lambda s: s.energy - posterior.log_prior(s.labels))
