"""The search for the most probable EEP with a given number of classes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from nx_eep._runner import Runner
from nx_eep._search.descent import Scored, descend
from nx_eep._search.rounding import kmeans, largest_entries, one_hot, without_empty_classes
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.exact.background import Background
from nx_eep.blind.exact.misfit import misfit
from nx_eep.blind.exact.model import Posterior
from nx_eep.blind.exact.sampler import Sample, sample

_CLIMB = 25  # scorings for each start: a good one has shown itself by then
_GLANCE = 4  # of them, before it is compared with an overwhelming peak; they gain the most
_OVERWHELMING = 2.0  # minus the energy, per node; naming the classes costs about one
_SAME_PEAK = 6  # decimals to which two energies agree if they differ only by rounding
_PEAKS = 3  # that get a trial run of the sampler
_RESTARTS = 2  # of k-means on a first start; the descent mends what more would
_TRIAL_STEPS = 30  # redraw each node about ten times
_FINAL_STEPS = 160  # about 45 draws of each node after the burn-in; half as many if decisive
_FINAL_DRAWS = 3e5  # nodes times steps, past which the mean confidence no longer moves
_ANCHOR = 0.5  # the weight of the top eigenvectors for a node that the chain cannot place
_DECISIVE = 10.0  # log Bayes factor at which the search stops widening
_RANDOM_STARTS = 60  # find a peak that one start in 20 leads to, 19 times in 20
_RANDOM_WORK = 40_000  # starts times n^2: beyond 200 nodes a random start never finds anything


@dataclass(frozen=True)
class Candidate:
    posterior: Posterior
    sample: Sample
    fits: bool
    evidence: float  # for comparing with other numbers of classes

    @property
    def count(self) -> int:
        return self.posterior.count

    @property
    def convincing(self) -> bool:
        return self.fits and self.evidence > 0

    @property
    def rank(self) -> tuple[bool, float]:
        return self.convincing, self.sample.evidence

    @property
    def decisive(self) -> bool:
        return self.fits and self.evidence > _DECISIVE


def search(
    background: Background, count: int, rng: np.random.Generator, runner: Runner
) -> Candidate:
    """Try the ends of the spectrum; look further only if they give no convincing EEP."""
    best = first_search(background, count, rng, runner)
    return best if best.decisive else widen(best, rng, runner)


def first_search(
    background: Background, count: int, rng: np.random.Generator, runner: Runner
) -> Candidate:
    embeddings = list(background.first_embeddings(count - 1))
    starts = (kmeans(points, count, rng, _RESTARTS) for points in embeddings)
    tracked = runner.track(starts, len(embeddings), f"searching {count} classes")
    best = _best_from(tracked, Posterior(background, count), rng)
    runner.report(f"{count} classes, evidence {best.evidence:.0f}")
    return best


def widen(best: Candidate, rng: np.random.Generator, runner: Runner) -> Candidate:
    """With starts from inside the spectrum, and random ones on a tiny graph."""
    background, count = best.posterior.background, best.count
    n = background.gram.size
    embeddings = list(background.further_embeddings(count - 1)) if budget.can_decompose(n) else []
    if not embeddings:
        return best
    starts = [kmeans(points, count, rng, restarts=0) for points in embeddings]
    starts += [
        rng.integers(count, size=n) for _ in range(min(_RANDOM_STARTS, _RANDOM_WORK // n**2))
    ]
    further = _best_from(runner.track(starts, len(starts), "further starts"), best.posterior, rng)
    return max(best, further, key=lambda candidate: candidate.rank)


def settle(candidate: Candidate, rng: np.random.Generator) -> tuple[Array, Array]:
    """Labels and their probabilities, from a long run. Large graphs average out sooner."""
    posterior, state = candidate.posterior, candidate.sample.state
    n, count = state.changes.shape
    most = _FINAL_STEPS // 2 if candidate.decisive else _FINAL_STEPS
    steps = int(np.clip(_FINAL_DRAWS / n, _TRIAL_STEPS, most))
    marginals = sample(posterior, state, steps, rng).marginals
    if not candidate.decisive:
        # A chain drifts on a flat posterior, so the top eigenvectors break its near ties.
        top = posterior.background.correlations.vectors[:, 1 - count :]
        start = kmeans(top, count, rng, _RESTARTS)
        anchor = one_hot(_climb(posterior, start).labels, count)
        anchor = anchor[:, linear_sum_assignment(-marginals.T @ anchor)[1]]
        marginals += _ANCHOR * (1 - marginals.max(axis=1, keepdims=True)) * (anchor - marginals)
    labels = largest_entries(marginals)
    return labels, marginals[np.arange(n), labels]


def evidence_at(posterior: Posterior, state: Scored) -> float:
    """The evidence from one partition and its single moves, comparable between counts."""
    return _comparable(posterior, sample(posterior, state, 0, np.random.default_rng(0)))


def _comparable(posterior: Posterior, run: Sample) -> float:
    labels = run.state.labels
    return run.evidence - posterior.shape_credit(labels) + posterior.vagueness_cost(labels)


def _climb(posterior: Posterior, start: Array, scorings: int = _CLIMB) -> Scored:
    return descend(posterior, without_empty_classes(start, posterior.count), budget=scorings)


def _best_from(
    starts: Iterable[Array], posterior: Posterior, rng: np.random.Generator
) -> Candidate:
    peaks: dict[float, Sample] = {}
    for start in starts:
        state = _climb(posterior, start, _GLANCE)
        # Beside an overwhelming peak, a start must soon show half as much.
        lowest = min(peaks, default=0)
        if lowest < -_OVERWHELMING * len(start) and state.energy > lowest / 2:
            continue
        state = _climb(posterior, state.labels, _CLIMB - _GLANCE)
        peaks[round(state.energy, _SAME_PEAK)] = sample(posterior, state, 0, rng)
    candidates = []
    for peak in sorted(peaks.values(), key=lambda peak: -peak.evidence)[:_PEAKS]:
        run = sample(posterior, descend(posterior, peak.state.labels), _TRIAL_STEPS, rng)
        labels = run.state.labels
        evidence = _comparable(posterior, run)
        fits = misfit(posterior, labels).acceptable(evidence)
        candidates.append(Candidate(posterior, run, fits, evidence))
        # A partition that fits is beaten only by more evidence, and the next peaks have less.
        if candidates[-1].decisive or (fits and len(candidates) > 1):
            break
    return max(candidates, key=lambda candidate: candidate.rank)
