"""The search for the most probable EEP with a given number of classes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nx_eep._runner import Runner
from nx_eep._search import budget
from nx_eep._search.local import (
    FINAL_STEPS,
    TRIAL_STEPS,
    Sample,
    Scored,
    descend,
    mean_field,
    sample,
)
from nx_eep._search.rounding import kmeans, matched_indicator, one_hot, without_empty_classes
from nx_eep._search.starts import invariant_partitions
from nx_eep._typing import Array
from nx_eep.blind.eep.background import Background
from nx_eep.blind.eep.posterior import Posterior, RidgeMisfit
from nx_eep.blind.table.statistics import STRICT_LEVEL

# In a near EEP, the deviations predict the class means at most this many times as well as by
# chance.
_SLIGHT_MISFIT = 1.5
_DECISIVE_EVIDENCE = 10.0  # a partition that fits with this log evidence needs no further starts

# Classes that do not fit still stand out if they have this log evidence for each node. Naming a
# node's class costs about 1.
STRONG_EVIDENCE = 0.25
SHARP_SHARE = 0.015  # of the nodes; more are misplaced at the cuts through a continuum
_SCORINGS = 25  # for each descent: a good start has shown itself by then
# A start is judged after this many of those scorings, which gain the most.
_FIRST_SCORINGS = 4
# Beside a peak with this log evidence for each node, most other starts are hopeless.
_DEEP_PEAK = 2.0
_PEAKS = 3  # so many of the highest peaks get a trial run of the sampler

# The search gives up after so many in a row without a gain. If one in 7 leads to a higher peak, it
# is found 19 times in 20.
_PERTURBATIONS = 20
_MOST_REDRAWN = 16  # nodes in a perturbation: all of a tiny graph, or a neighbourhood
_LEAST_GAIN = 0.1  # of the log evidence; less changes no check

_FINAL_DRAWS = 3e5  # the mean confidence no longer moves once nodes times steps pass this


@dataclass(frozen=True)
class Candidate:
    """The best partition so far for one count, after a trial run of the sampler."""

    posterior: Posterior
    sample: Sample
    misfit: RidgeMisfit
    evidence: float

    @property
    def labels(self) -> Array:
        return self.sample.state.labels

    @property
    def fits(self) -> bool:
        return self.misfit.pvalue > STRICT_LEVEL

    @property
    def nearly_fits(self) -> bool:
        """Whether it fits, or its misfit is slight and outweighed by the evidence."""
        slight = self.misfit.ratio < _SLIGHT_MISFIT and self.evidence > self.misfit.z**2
        return bool(self.fits or slight)

    @property
    def is_credible(self) -> bool:
        return self.nearly_fits and self.evidence > 0

    @property
    def is_strong(self) -> bool:
        return self.evidence > STRONG_EVIDENCE * len(self.labels)

    @property
    def misplaced(self) -> float:
        """The expected number of nodes that are in the wrong class."""
        return float(np.sum(1 - self.sample.marginals.max(axis=1)))

    @property
    def is_decisive(self) -> bool:
        return self.fits and self.evidence > _DECISIVE_EVIDENCE


def better(*candidates: Candidate) -> Candidate:
    """Return the best of these for one count: a credible one, and then the most probable."""
    return max(candidates, key=lambda each: (each.is_credible, each.sample.evidence))


def first_search(
    background: Background, rng: np.random.Generator, runner: Runner, count: int
) -> Candidate:
    """Start from the ends of the spectrum, and from Ward's linkage."""
    starts = [kmeans(points, count, rng) for points in background.first_embeddings(count - 1)]
    if background.affords_ward:
        starts.append(background.ward_partition(count))
    tracked = runner.track(starts, len(starts), f"searching {count} classes")
    best = _best_from(tracked, Posterior(background, count), rng)
    runner.report(f"{count} classes, evidence {best.evidence:.0f}")
    return best


def further_search(best: Candidate, rng: np.random.Generator, runner: Runner) -> Candidate:
    """Try to beat `best` with starts from inside the spectrum, and then by perturbing it."""
    posterior = best.posterior
    embeddings = posterior.background.further_embeddings(posterior.count - 1)
    starts = [kmeans(points, posterior.count, rng, restarts=0) for points in embeddings]
    if starts:
        tracked = runner.track(starts, len(starts), "further starts")
        best = better(best, _best_from(tracked, posterior, rng))
    if not best.is_decisive:
        best = better(best, grow(posterior.background, posterior.count, rng) or best)
    if not best.is_decisive and posterior.count > 2:
        start = _merge_and_split(posterior.background, best.labels)
        best = better(best, _best_from([start], posterior, rng))
    n = posterior.background.covariance.size
    patience = _PERTURBATIONS if best.is_credible else budget.random_restarts(n, _PERTURBATIONS)
    if best.is_decisive or patience == 0:
        return best
    states = [best.sample.state]
    if not best.is_credible:
        states.append(_climb(posterior, rng.integers(posterior.count, size=n)))
    perturbed = (_iterated_local_search(posterior, state, patience, rng) for state in states)
    return better(best, _best_from(perturbed, posterior, rng))


def _merge_and_split(background: Background, labels: Array) -> Array:
    """Give up the smallest class, and use its label to split the class that is least of an EEP.

    A peak that wastes one class on a few nodes and joins two others is left by no single move.
    """
    indicator = one_hot(labels)
    averaging = indicator.T / indicator.sum(axis=0)[:, None]
    with_means = background.contrasts.times(averaging).T  # (n, r); in an EEP classmates are equal
    misfits = with_means - (averaging @ with_means)[labels]
    smallest = np.bincount(labels).argmin()
    by_class = np.bincount(labels, np.sum(misfits**2, axis=1))
    by_class[smallest] = -np.inf
    members = np.flatnonzero(labels == by_class.argmax())

    start = labels.copy()
    direction = np.linalg.svd(misfits[members], full_matrices=False)[0][:, 0]
    start[members[direction > 0]] = smallest
    homeless = labels == smallest
    others = one_hot(start, len(averaging)).T * ~homeless
    start[homeless] = background.contrasts.times(others)[:, homeless].argmax(axis=0)
    return start


def _iterated_local_search(
    posterior: Posterior, state: Scored, patience: int, rng: np.random.Generator
) -> Array:
    """Redraw a few nodes that vary together, descend, and keep any gain, until `patience` ends.

    Such nodes hold each other in the wrong classes, so single moves never free them.
    """
    n = len(state.labels)
    failures = 0
    while failures < patience:
        cheapest_moves = np.partition(state.changes, 1, axis=1)[:, 1]
        centre = rng.choice(np.argsort(cheapest_moves)[: 2 * _MOST_REDRAWN])
        covariances = posterior.background.contrasts.times(np.eye(1, n, centre))[0]
        nearest = np.argsort(-covariances)[: rng.integers(2, _MOST_REDRAWN)]
        labels = state.labels.copy()
        # They move all to one class, or each to its own.
        labels[nearest] = rng.integers(posterior.count, size=rng.choice([1, len(nearest)]))
        trial = _climb(posterior, labels)
        failures += 1
        if trial.energy < state.energy - _LEAST_GAIN:
            state = trial
            failures = 0
    return state.labels


def _climb(posterior: Posterior, start: Array, scorings: int = _SCORINGS) -> Scored:
    return descend(posterior, without_empty_classes(start, posterior.count), budget=scorings)


def grow(background: Background, count: int, rng: np.random.Generator) -> Candidate | None:
    """Grow a partition from each single eigenvector, if the rows are enough to tell them apart."""
    starts = invariant_partitions(background.sharp_vectors, count)
    return _best_from(starts, Posterior(background, count), rng) if starts else None


def shrink(finer: Candidate, rng: np.random.Generator) -> Candidate:
    """Search from `finer` without its smallest class, and without its least settled one.

    The members of that class go where they cost least.
    """
    labels = finer.labels
    changes = finer.sample.state.changes
    sizes = np.bincount(labels)
    cheapest_moves = np.partition(changes, 1, axis=1)[:, 1]
    needless = {sizes.argmin(), (np.bincount(labels, cheapest_moves) / sizes).argmin()}
    starts = [np.delete(changes, k, axis=1).argmin(axis=1) for k in sorted(needless)]
    return _best_from(starts, Posterior(finer.posterior.background, len(sizes) - 1), rng)


def _best_from(
    starts: Iterable[Array], posterior: Posterior, rng: np.random.Generator
) -> Candidate:
    """Descend from each start, and sample around the few best peaks."""
    peaks: dict[float, Sample] = {}  # by their rounded energy, so that each is kept once
    for start in starts:
        state = _climb(posterior, start, _FIRST_SCORINGS)
        # Beside an overwhelming peak, a start must soon show half as much.
        lowest = min(peaks, default=0)
        if lowest < -_DEEP_PEAK * len(start) and state.energy > lowest / 2:
            continue
        state = _climb(posterior, state.labels, _SCORINGS - _FIRST_SCORINGS)
        peaks[round(state.energy, 6)] = mean_field(state)

    highest = sorted(peaks.values(), key=lambda peak: -peak.evidence)[:_PEAKS]
    refits = [_with_own_prior(posterior, peak) for peak in highest]
    candidates = []
    for refitted, state in sorted(refits, key=lambda refit: -mean_field(refit[1]).evidence):
        run = sample(refitted, descend(refitted, state.labels), TRIAL_STEPS, rng)
        candidate = _candidate(refitted, run)
        candidates.append(candidate)
        # A partition that fits is beaten only by more evidence, and the next peaks have less.
        if candidate.is_decisive or (candidate.nearly_fits and len(candidates) > 1):
            break
    return better(*candidates)


def _with_own_prior(posterior: Posterior, peak: Sample) -> tuple[Posterior, Scored]:
    """Return a posterior whose prior suits this `peak`, and the peak under it."""
    refitted = Posterior(posterior.background, posterior.count, peak.state.labels)
    return refitted, refitted(peak.state.labels)


def examine(posterior: Posterior, labels: Array) -> Candidate:
    """Return the candidate for these very `labels`, without any search."""
    return _candidate(posterior, mean_field(posterior(labels)))


def _candidate(posterior: Posterior, run: Sample) -> Candidate:
    return Candidate(posterior, run, posterior.misfit(run.state.labels), posterior.evidence(run))


def sampled_memberships(candidate: Candidate, rng: np.random.Generator) -> Array:
    """Return the (n, r) probabilities from a long run. Large graphs average out sooner."""
    posterior = candidate.posterior
    state = candidate.sample.state
    most_steps = FINAL_STEPS // 2 if candidate.is_decisive else FINAL_STEPS
    steps = int(np.clip(_FINAL_DRAWS / len(state.labels), TRIAL_STEPS, most_steps))
    marginals = sample(posterior, state, steps, rng).marginals
    if candidate.evidence < 0:
        # A chain drifts on a flat posterior, so the top eigenvectors place the nodes in doubt.
        top = posterior.background.correlations.largest(posterior.count - 1).vectors
        anchor = matched_indicator(kmeans(top, posterior.count, rng), marginals)
        doubt = 1 - marginals.max(axis=1, keepdims=True)
        marginals += doubt * (anchor - marginals)
    return marginals
