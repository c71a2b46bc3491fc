"""The search for the most probable EEP with a given number of classes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from nx_eep._runner import Runner
from nx_eep._search.descent import Scored, descend
from nx_eep._search.invariant import invariant_partitions
from nx_eep._search.rounding import kmeans, largest_entries, one_hot, without_empty_classes
from nx_eep._search.sampler import Sample, sample
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.models.exact.background import Background
from nx_eep.blind.models.exact.misfit import Misfit, misfit
from nx_eep.blind.models.exact.posterior import Posterior

_CLIMB_SCORINGS = 25  # scorings for each start: a good one has shown itself by then
_GLANCE_SCORINGS = 4  # of them, before it is compared with an overwhelming peak; they gain the most
_DEEP_PEAK = 2.0  # minus the energy, per node; naming the classes costs about one
_SAME_PEAK = 6  # decimals to which two energies agree if they differ only by rounding
_PEAKS = 3  # that get a trial run of the sampler
_RESTARTS = 2  # of k-means on a first start; the descent mends what more would
_TRIAL_STEPS = 30  # redraw each node about ten times
_FINAL_STEPS = 160  # about 45 draws of each node after the burn-in; half as many if decisive
_FINAL_DRAWS = 3e5  # nodes times steps, past which the mean confidence no longer moves
_DECISIVE_EVIDENCE = 10.0  # log Bayes factor at which the search stops widening
_SHAKES = 20  # in a row without a gain; they find a peak that one in 7 leads to, 19 times in 20
_LEAST_GAIN = 0.1  # of the log evidence; less changes no check
_SHAKEN_NODES = 60  # on more, shaking helps only a partition that nearly fits already
_MOST_REDRAWN = 16  # nodes: all of a tiny graph, and a neighbourhood in a larger one


@dataclass(frozen=True)
class Candidate:
    posterior: Posterior
    sample: Sample
    misfit: Misfit
    evidence: float  # for comparing with other numbers of classes

    @property
    def count(self) -> int:
        return self.posterior.count

    @property
    def nearly_fits(self) -> bool:
        return self.misfit.acceptable(self.evidence)

    @property
    def convincing(self) -> bool:
        return self.nearly_fits and self.evidence > 0

    @property
    def rank(self) -> tuple[bool, float]:
        return self.convincing, self.sample.evidence

    @property
    def decisive(self) -> bool:
        return not self.misfit.significant and self.evidence > _DECISIVE_EVIDENCE


def first_search(
    background: Background, count: int, rng: np.random.Generator, runner: Runner
) -> Candidate:
    """From the ends of the spectrum."""
    embeddings = list(background.first_embeddings(count - 1))
    starts = (kmeans(points, count, rng, _RESTARTS) for points in embeddings)
    tracked = runner.track(starts, len(embeddings), f"searching {count} classes")
    best = _best_from(tracked, Posterior(background, count), rng)
    runner.report(f"{count} classes, evidence {best.evidence:.0f}")
    return best


def widen(best: Candidate, rng: np.random.Generator, runner: Runner) -> Candidate:
    """With starts from inside the spectrum, and then by shaking the best result."""
    background, count = best.posterior.background, best.count
    n = background.gram.size
    embeddings = list(background.further_embeddings(count - 1)) if budget.can_decompose(n) else []
    if not embeddings:
        return best
    starts = [kmeans(points, count, rng, restarts=0) for points in embeddings]
    further = _best_from(runner.track(starts, len(starts), "further starts"), best.posterior, rng)
    best = max(best, further, key=lambda candidate: candidate.rank)
    if not best.decisive and (grown := grow(background, count, rng)):
        best = max(best, grown, key=lambda candidate: candidate.rank)
    if best.decisive or not (best.convincing or n <= _SHAKEN_NODES):
        return best
    posterior, states = best.posterior, [best.sample.state]
    if not best.convincing:
        states.append(_climb(posterior, rng.integers(count, size=n)))
    shaken = _best_from((_shake(posterior, state, rng) for state in states), posterior, rng)
    return max(best, shaken, key=lambda candidate: candidate.rank)


def grow(background: Background, count: int, rng: np.random.Generator) -> Candidate | None:
    """From each single eigenvector, if the rows are enough to tell them apart."""
    starts = invariant_partitions(background.sharp_vectors, count)
    return _best_from(starts, Posterior(background, count), rng) if starts else None


def _shake(posterior: Posterior, state: Scored, rng: np.random.Generator) -> Array:
    """Iterated local search: redraw a few nodes that vary together, descend, and keep any gain.

    Such nodes hold each other in the wrong classes, so single moves never free them.
    """
    n, background = len(state.labels), posterior.background
    fruitless = 0
    while (fruitless := fruitless + 1) <= _SHAKES:
        loosest = np.argsort(np.partition(state.changes, 1, axis=1)[:, 1])[: _SHAKEN_NODES // 2]
        centre = 1.0 * (np.arange(n) == rng.choice(loosest))
        near = np.argsort(-background.contrasts.times(centre[None])[0])
        near = near[: rng.integers(2, _MOST_REDRAWN)]
        labels = state.labels.copy()
        labels[near] = rng.integers(posterior.count, size=rng.choice([1, len(near)]))
        if (shaken := _climb(posterior, labels)).energy < state.energy - _LEAST_GAIN:
            state, fruitless = shaken, 0
    return state.labels


def settle(candidate: Candidate, rng: np.random.Generator) -> tuple[Array, Array]:
    """Labels and the n x r probabilities, from a long run. Large graphs average out sooner."""
    posterior, state = candidate.posterior, candidate.sample.state
    most = _FINAL_STEPS // 2 if candidate.decisive else _FINAL_STEPS
    steps = int(np.clip(_FINAL_DRAWS / len(state.labels), _TRIAL_STEPS, most))
    marginals = sample(posterior, state, steps, rng).marginals
    if candidate.evidence < 0:
        # A chain drifts on a flat posterior, so the top eigenvectors place the nodes in doubt.
        top = posterior.background.correlations.vectors[:, 1 - posterior.count :]
        anchor = one_hot(kmeans(top, posterior.count, rng, _RESTARTS), posterior.count)
        anchor = anchor[:, linear_sum_assignment(-marginals.T @ anchor)[1]]
        marginals += (1 - marginals.max(axis=1, keepdims=True)) * (anchor - marginals)
    return largest_entries(marginals), marginals


def evidence_at(posterior: Posterior, state: Scored) -> float:
    """The evidence from one partition and its single moves, comparable between counts."""
    return _comparable(posterior, sample(posterior, state, 0, np.random.default_rng(0)))


def _comparable(posterior: Posterior, run: Sample) -> float:
    labels = run.state.labels
    return run.evidence - posterior.shape_credit(labels) + posterior.vagueness_cost(labels)


def _climb(posterior: Posterior, start: Array, scorings: int = _CLIMB_SCORINGS) -> Scored:
    return descend(posterior, without_empty_classes(start, posterior.count), budget=scorings)


def _best_from(
    starts: Iterable[Array], posterior: Posterior, rng: np.random.Generator
) -> Candidate:
    peaks: dict[float, Sample] = {}
    for start in starts:
        state = _climb(posterior, start, _GLANCE_SCORINGS)
        # Beside an overwhelming peak, a start must soon show half as much.
        lowest = min(peaks, default=0)
        if lowest < -_DEEP_PEAK * len(start) and state.energy > lowest / 2:
            continue
        state = _climb(posterior, state.labels, _CLIMB_SCORINGS - _GLANCE_SCORINGS)
        peaks[round(state.energy, _SAME_PEAK)] = sample(posterior, state, 0, rng)
    candidates = []
    for peak in sorted(peaks.values(), key=lambda peak: -peak.evidence)[:_PEAKS]:
        run = sample(posterior, descend(posterior, peak.state.labels), _TRIAL_STEPS, rng)
        evidence = _comparable(posterior, run)
        candidates.append(Candidate(posterior, run, misfit(posterior, run.state.labels), evidence))
        # A partition that fits is beaten only by more evidence, and the next peaks have less.
        if candidates[-1].decisive or (candidates[-1].nearly_fits and len(candidates) > 1):
            break
    return max(candidates, key=lambda candidate: candidate.rank)
