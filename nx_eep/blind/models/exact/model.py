"""The most probable exact EEP, its number of classes, and the checks on it."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from nx_eep._runner import Runner
from nx_eep._search.descent import Scored
from nx_eep._search.rounding import merges
from nx_eep._search.sampler import log_prior
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.models.exact.background import Background, SpectralBackground
from nx_eep.blind.models.exact.factored import FactoredBackground
from nx_eep.blind.models.exact.posterior import Posterior
from nx_eep.blind.models.exact.search import (
    Candidate,
    evidence_at,
    first_search,
    grow,
    settle,
    widen,
)
from nx_eep.blind.moments.blocks import classes_covary
from nx_eep.blind.moments.embedding import counts_at_eigengaps
from nx_eep.blind.moments.gram import single_precision_gram
from nx_eep.blind.proposal import (
    CLASS_MARGIN,
    MOST_CLASSES,
    Check,
    Proposal,
    complete,
    most_classes,
    settled,
    toward_chance,
)
from nx_eep.blind.recording import Recording

_FINAL_CONFIDENCE = 0.99  # on average; a thorough search has then nothing to gain
# Log evidence for each node. Naming the classes costs about 1, so a partition that explains
# nothing loses that much.
_PLAUSIBLE_EVIDENCE, _STRONG_EVIDENCE = -0.5, 0.25
_PATIENCE = 2  # counts that are tried beyond the best one
_REACH = 4  # the same for `grow`; it leads from a split in two to the six classes of a chain


def propose_exact(
    recording: Recording, count: int | None, rng: np.random.Generator
) -> Proposal | None:
    proposal = None
    for background in _backgrounds(recording, count, rng):
        best, scores = _search(background, count, rng, recording.runner)
        labels, memberships = settle(best, rng)
        supported = _supported_classes(best, labels) if count else best.count
        proposal = _checked(best, labels, memberships, supported, scores)
        if best.decisive and proposal.confidence.mean() >= _FINAL_CONFIDENCE:
            break
    return proposal


def _backgrounds(
    recording: Recording, count: int | None, rng: np.random.Generator
) -> Iterator[Background]:
    """The quick one and then the thorough one, as far as they are affordable."""
    covariance = recording.covariance
    n, survey = covariance.size, covariance.survey
    if n < 3 or covariance.is_drawn_out:  # two nodes have only the trivial partitions
        return
    if budget.should_factorize(n, survey.rows) and covariance.scatter.whole:
        predicted = recording.gram if survey.has_gaps and covariance.is_decomposable else None
        gram = predicted.in_single_precision() if predicted else single_precision_gram(covariance)
        with suppress(np.linalg.LinAlgError):  # gaps or rounding may leave it indefinite
            yield FactoredBackground(gram, count or MOST_CLASSES, rng, recording.runner)
        del gram
    if recording.gram is not None and recording.gram.has_contrasts:
        yield SpectralBackground(recording.gram)


def _search(
    background: Background, count: int | None, rng: np.random.Generator, runner: Runner
) -> tuple[Candidate, dict[int, float]]:
    """The candidate with the most evidence, and the evidence for each count that was tried.

    Without a `count` it tries 2, those at the last eigengaps, and those around the best.
    """
    most = most_classes(background.gram.size, background.gram.samples)
    allowed = {count} if count else set(range(2, most + 1))
    waiting = allowed
    if count is None:
        waiting = {2, *counts_at_eigengaps(background.correlations.values[::-1][:most])[-2:]}
    candidates: dict[int, Candidate] = {}

    def best() -> int:
        return max(candidates, key=lambda r: candidates[r].evidence - CLASS_MARGIN * r)

    def neighbours() -> set[int]:
        # Where nothing fits, evidence grows with every class that absorbs some of the misfit.
        around = best() if candidates[best()].convincing else 2
        return allowed & {best(), *range(around - 1, around + _PATIENCE + 1)}

    widened: set[int] = set()
    grown: set[int] = set()
    while waiting:
        candidates |= {r: first_search(background, r, rng, runner) for r in sorted(waiting)}
        if waiting := neighbours() - set(candidates):
            continue
        # Further starts are dear, and go only to the counts that could still win.
        for r in sorted(neighbours() & set(candidates) - widened):
            if not (candidates[r].decisive or (candidates[best()].decisive and r != best() + 1)):
                candidates[r] = widen(candidates[r], rng, runner)
                widened.add(r)
        # A union of the true classes is often an EEP as well, with no EEP at the counts between.
        while candidates[best()].decisive and (
            finer := allowed & set(range(best() + 1, best() + _REACH + 1)) - widened - grown
        ):
            grown.add(r := min(finer))
            if (found := grow(background, r, rng)) and found.decisive:
                candidates[r] = max(found, candidates.get(r, found), key=lambda each: each.rank)
        waiting = neighbours() - set(candidates)
    return candidates[best()], {r: candidates[r].evidence for r in sorted(candidates)}


def _checked(
    best: Candidate, labels: Array, memberships: Array, supported: int, scores: dict[int, float]
) -> Proposal:
    n, evidence, misfit = len(labels), best.evidence, best.misfit
    of_evidence = f"the log evidence for an exact EEP is {evidence:,.0f}"
    of_misfit = f"the misfit of an exact EEP is {misfit.z:.1f} standard errors"
    checks = {
        "plausible": Check(best.nearly_fits or evidence > _PLAUSIBLE_EVIDENCE * n, of_evidence),
        "favoured": Check(evidence > 0, of_evidence),
        "strong": Check(evidence > _STRONG_EVIDENCE * n, of_evidence),
        "covary": classes_covary(best.posterior.background.gram, labels),
        "fits": Check(not misfit.significant, of_misfit),
        "nearly fits": Check(best.nearly_fits, of_misfit),
        "complete": complete(supported, best.count),
        "settled": settled(memberships, labels),
    }
    # The classes that lack support may hide anywhere, so every node shares the doubt.
    trust = (supported - 1) / (best.count - 1)
    return Proposal(labels, toward_chance(memberships, trust), checks, scores)


def _supported_classes(candidate: Candidate, labels: Array) -> int:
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
    return min(map(posterior, merges(labels)), key=lambda s: s.energy - log_prior(s.labels))
