"""The most probable EEP of the covariance, its number of classes, and the checks on it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from nx_eep._search.local import mean_field
from nx_eep._search.rounding import largest_entries, refines, silhouette
from nx_eep.blind.models.counts import MOST_CLASSES, CountSearch, most_classes, supported_classes
from nx_eep.blind.models.exact.background import (
    Background,
    FactoredBackground,
    SpectralBackground,
)
from nx_eep.blind.models.exact.posterior import Posterior
from nx_eep.blind.models.exact.search import (
    Candidate,
    better,
    first_search,
    further_search,
    grow,
    sampled_memberships,
)
from nx_eep.blind.models.exact.ties import is_arbitrary, is_wards
from nx_eep.blind.models.proposal import (
    Check,
    SearchProposal,
    check_beyond_noise,
    check_fit,
    check_settled,
    toward_chance,
)
from nx_eep.blind.moments.eigenpairs import counts_at_eigengaps
from nx_eep.blind.recording import Recording

_STRONG_EVIDENCE = 0.25  # for each node; naming a node's class costs about 1
_GROUPS_EVIDENCE = 2.0  # for each node; the false peaks of a sparse graph have under half of it
_FINAL_CONFIDENCE = 0.99  # on average; a thorough search has then nothing to gain
_SOME_STRUCTURE = 0.25  # Kaufman and Rousseeuw's silhouette, under which clusters mean nothing
_REACH = 4  # counts beyond an EEP that are grown; it leads from two classes to the six of a chain


@dataclass(frozen=True, kw_only=True)
class ExactProposal(SearchProposal):
    strong: Check  # the evidence is high enough to keep the classes although they do not fit

    @property
    def is_strong(self) -> bool:
        return bool(self.favoured and self.strong) and not self.arbitrary


def search_covariance(
    recording: Recording, count: int | None, rng: np.random.Generator
) -> ExactProposal | None:
    """Propose the most probable EEP. Returns None if the table is too large, or says too little."""
    proposal = None
    for background in _backgrounds(recording, count, rng):
        counts = _search_counts(recording, background, count, rng)
        proposal = _proposal(recording, counts, rng, check_count=count is not None)
        if _is_final(recording, counts.best, proposal):
            break
    return proposal


def _is_final(recording: Recording, best: Candidate, proposal: ExactProposal) -> bool:
    """Return whether a more thorough search has too little to gain.

    On a large table it costs ten times as much, and is kept for when this one has found nothing.
    """
    if recording.is_small:
        return best.is_decisive and proposal.confidence.mean() >= _FINAL_CONFIDENCE
    has_groups = best.evidence > _GROUPS_EVIDENCE * len(best.labels)
    return best.is_decisive or (has_groups and not recording.could_be_graph)


def _backgrounds(
    recording: Recording, count: int | None, rng: np.random.Generator
) -> Iterator[Background]:
    """Yield the quick background and then the thorough one, as far as they are affordable."""
    observations = recording.observations
    if observations.size < 3 or observations.is_mostly_redundant:  # two nodes have no real choice
        return
    single = recording.single_precision_covariance()
    if single is not None:
        with suppress(np.linalg.LinAlgError):  # gaps or rounding may leave it indefinite
            yield FactoredBackground(single, count or MOST_CLASSES, rng, recording.runner)
    del single
    covariance = recording.full_covariance
    if covariance is not None and covariance.has_contrasts:
        yield SpectralBackground(covariance)


def _search_counts(
    recording: Recording, background: Background, count: int | None, rng: np.random.Generator
) -> CountSearch[Candidate]:
    """Search the given `count`, or else the suggested ones and those around the best."""
    most = most_classes(background.covariance.size, background.covariance.samples)
    allowed = [count] if count else range(2, most + 1)
    runner = recording.runner

    def is_promising(candidate: Candidate) -> bool:
        """In a graph's signals, one class more or fewer may remove the whole misfit."""
        return candidate.evidence > 0 and (candidate.nearly_fits or recording.could_be_graph)

    counts = CountSearch(partial(first_search, background, rng, runner), allowed, is_promising)
    counts.explore([] if count else _suggested_counts(background, most))

    searched_further: set[int] = set()
    grown_already: set[int] = set()
    while True:
        # Further starts are dear. Beside a decisive EEP, only one more class is worth them.
        for r in counts.contenders():
            could_win = not counts.best.is_decisive or r == counts.best_count + 1
            if could_win and r not in searched_further and not counts.candidates[r].is_decisive:
                counts.candidates[r] = further_search(counts.candidates[r], rng, runner)
                searched_further.add(r)

        # A union of the true classes is often an EEP as well, with no EEP at the counts between.
        for r in sorted(counts.allowed - searched_further - grown_already):
            if counts.best.is_decisive and counts.best_count < r <= counts.best_count + _REACH:
                grown_already.add(r)
                grown = grow(background, r, rng)
                if grown is not None and grown.is_decisive:
                    counts.candidates[r] = better(grown, counts.candidates.get(r, grown))

        if counts.candidates.keys() >= set(counts.contenders()):
            return counts
        counts.explore()


def _suggested_counts(background: Background, most: int) -> list[int]:
    """Return the counts at the last two eigengaps, and around the best cut of Ward's tree."""
    suggested = counts_at_eigengaps(background.correlations.values[-most:])[-2:]
    if background.affords_ward:
        correlation = background.covariance.correlation()
        counts = range(2, most + 1)
        scores = {r: silhouette(correlation, background.ward_partition(r)) for r in counts}
        best = max(scores, key=scores.__getitem__)
        # The cut merges a hub with a neighbour, or splits off a node with few, so it can be off.
        if scores[best] > _SOME_STRUCTURE:
            suggested += range(best - 2, best + 3)
    return suggested


def _singled_out(
    recording: Recording, counts: CountSearch[Candidate], rng: np.random.Generator
) -> tuple[Candidate, bool]:
    """Return the best candidate, and whether it is an arbitrary pick.

    A pick that only joins some groups gives way to those groups.
    """
    best = counts.best
    covariance = recording.full_covariance if best.is_decisive and recording.is_small else None
    others = list(counts.candidates.values())
    if covariance is None or not is_arbitrary(best, others, covariance, rng):
        return best, False
    for other in others:
        is_finer = other is not best and other.is_decisive and refines(other.labels, best.labels)
        if is_finer and is_wards(other) and not is_arbitrary(other, others, covariance, rng):
            return other, False
    return best, True


def _proposal(
    recording: Recording,
    counts: CountSearch[Candidate],
    rng: np.random.Generator,
    *,
    check_count: bool,
) -> ExactProposal:
    best, arbitrary = _singled_out(recording, counts, rng)
    count = best.posterior.count
    background = best.posterior.background
    memberships = sampled_memberships(best, rng)
    labels = largest_entries(memberships)

    supported = count
    if check_count and best.is_credible:

        @cache
        def posterior(r: int) -> Posterior:
            return best.posterior if r == count else Posterior(background, r)

        supported = supported_classes(
            labels,
            posterior,
            lambda state: posterior(state.changes.shape[1]).evidence(mean_field(state)),
        )

    of_evidence = f"the log evidence for an exact EEP is {best.evidence:,.0f}"
    fits = check_fit(best.misfit.pvalue)
    # The classes that lack support may hide anywhere, so every node shares the doubt.
    trust = (supported - 1) / (count - 1)
    return ExactProposal(
        model="exact",
        labels=labels,
        memberships=toward_chance(memberships, trust),
        scores=counts.evidence,
        favoured=Check(best.evidence > 0, of_evidence)
        & check_beyond_noise(background.covariance, labels),
        fits=fits,
        arbitrary=arbitrary,
        settled=check_settled(labels, memberships, supported),
        nearly_fits=Check(best.nearly_fits, fits.finding),
        strong=Check(best.evidence > _STRONG_EVIDENCE * len(labels), of_evidence),
    )
