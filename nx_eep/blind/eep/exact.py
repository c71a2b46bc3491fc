"""The most probable EEP of the covariance, its number of classes, and the checks on it."""

from functools import cache, partial

import numpy as np

from nx_eep._search.local import mean_field
from nx_eep._search.rounding import largest_entries, refines, silhouette
from nx_eep.blind.claim import Check, Claim, toward_chance
from nx_eep.blind.eep.background import (
    Background,
    FactoredBackground,
    SpectralBackground,
)
from nx_eep.blind.eep.finer import has_inner_classes
from nx_eep.blind.eep.leading import separated_classes
from nx_eep.blind.eep.posterior import Posterior
from nx_eep.blind.eep.search import (
    SHARP_SHARE,
    STRONG_EVIDENCE,
    Candidate,
    better,
    first_search,
    further_search,
    grow,
    sampled_memberships,
    shrink,
)
from nx_eep.blind.eep.ties import is_arbitrary, is_wards, lies_in_white_noise
from nx_eep.blind.exactness import MOST_MISPLACED, confirmed
from nx_eep.blind.inference.checks import check_beyond_noise, check_fit, check_settled
from nx_eep.blind.inference.counts import (
    CLASS_MARGIN,
    MOST_CLASSES,
    CountSearch,
    most_classes,
    supported_classes,
)
from nx_eep.blind.inquiry import Inquiry
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.eigenpairs import counts_at_eigengaps
from nx_eep.blind.table.moments.estimates import single_precision_covariance
from nx_eep.blind.table.recording import Recording

# The sampler's estimate of the log evidence errs by up to this much for each node.
_EVIDENCE_ERROR = 0.01
# With this log evidence for each node, a peak is no accident of the search. The false peaks of a
# sparse graph have under half of it.
_GROUPS_EVIDENCE = 2.0
_SOME_STRUCTURE = 0.25  # Kaufman and Rousseeuw's silhouette, under which clusters mean nothing
# Partitions with up to this many more classes than an EEP are grown too. That leads from the two
# classes of a chain to its six.
_REACH = 4


def search_covariance(inquiry: Inquiry, rng: np.random.Generator) -> Claim | None:
    """Propose the most probable EEP. Returns None if the table is too large, or says too little."""
    observations = inquiry.recording.observations
    if observations.size < 3 or observations.is_mostly_redundant:  # two nodes have no real choice
        return None
    counts = _quick_search(inquiry, rng)
    if counts is None or not _is_final(inquiry, counts.best):
        counts = _thorough_search(inquiry, rng) or counts
    return None if counts is None else confirmed(_claim(inquiry, counts, rng), inquiry, rng)


def _is_final(inquiry: Inquiry, best: Candidate) -> bool:
    """Return whether the thorough search, which costs ten times as much, has nothing to add."""
    if not best.is_decisive:
        is_strong = best.evidence > _GROUPS_EVIDENCE * len(best.labels)
        are_given_groups = inquiry.count is not None and separated_classes(inquiry) is not None
        return is_strong and (are_given_groups or not inquiry.evidence.could_be_graph)
    if best.misplaced >= SHARP_SHARE * len(best.labels):
        return False
    if inquiry.count is not None:
        return True
    covariance = inquiry.recording.square_covariance
    if covariance is None:
        inquiry.skip("finer classes inside these")
        return True
    return not has_inner_classes(covariance, best.labels)


def _quick_search(inquiry: Inquiry, rng: np.random.Generator) -> CountSearch[Candidate] | None:
    """Search from the ends of the spectrum, where that is quicker than the thorough search."""
    recording = inquiry.recording
    if not recording.observations.should_factorize:
        return None
    most = inquiry.count or MOST_CLASSES
    try:
        background = FactoredBackground(_single_precision(recording), most, rng, recording.runner)
        return _search_counts(inquiry, background, rng)
    except np.linalg.LinAlgError:  # single precision is not enough for this covariance
        return None


def _thorough_search(inquiry: Inquiry, rng: np.random.Generator) -> CountSearch[Candidate] | None:
    covariance = inquiry.recording.full_covariance
    if covariance is None:
        was_searched = inquiry.recording.observations.should_factorize
        where = "lie inside the spectrum" if was_searched else "link sparsely or outward"
        inquiry.skip(f"classes that {where}")
        return None
    if not covariance.has_contrasts:
        return None
    return _search_counts(inquiry, SpectralBackground(covariance), rng)


def _single_precision(recording: Recording) -> Covariance:
    """Return the covariance as a new float32 matrix."""
    if recording.observations.survey.has_gaps and recording.square_covariance is not None:
        predicted = recording.square_covariance
        return Covariance.of(predicted.matrix().astype(np.float32), predicted.samples)
    return single_precision_covariance(recording.observations, recording.covariance)


def _search_counts(
    inquiry: Inquiry, background: Background, rng: np.random.Generator
) -> CountSearch[Candidate]:
    """Search the given count, or else the suggested ones and those around the best."""
    count = inquiry.count
    most = most_classes(background.covariance.size, background.covariance.samples)
    allowed = [count] if count else range(2, most + 1)
    runner = inquiry.recording.runner

    def is_promising(candidate: Candidate) -> bool:
        """In a graph's signals, one class more or fewer may remove the whole misfit."""
        return candidate.evidence > 0 and (candidate.nearly_fits or inquiry.evidence.could_be_graph)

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

        # A class too many may have led the search to a peak that it missed with fewer.
        while (fewer := counts.best_count - 1) in counts.candidates and counts.best.is_credible:
            best = counts.best
            counts.candidates[fewer] = better(counts.candidates[fewer], shrink(best, rng))
            if counts.best is best:
                break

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


def _without_needless_cuts(counts: CountSearch[Candidate], rng: np.random.Generator) -> Candidate:
    """Return a coarser EEP with no node in doubt, unless the best has strong evidence beyond it.

    A needless class can gain some evidence by absorbing the error of the background.
    """
    best = counts.best
    tie = best.evidence - CLASS_MARGIN - STRONG_EVIDENCE * len(best.labels)
    candidate = best
    while candidate.misplaced >= MOST_MISPLACED:
        fewer = candidate.posterior.count - 1
        if fewer < 2 or not candidate.nearly_fits or candidate.evidence < tie:
            return best
        shrunk = shrink(candidate, rng)
        candidate = better(shrunk, counts.candidates.get(fewer, shrunk))
        counts.candidates[fewer] = candidate
    return candidate if candidate.is_decisive and candidate.evidence > tie else best


def _singled_out(
    inquiry: Inquiry, counts: CountSearch[Candidate], rng: np.random.Generator
) -> tuple[Candidate, bool]:
    """Return the best candidate, and whether it is an arbitrary pick.

    A pick that only joins some groups gives way to those groups.
    """
    best = counts.best if inquiry.count else _without_needless_cuts(counts, rng)
    others = list(counts.candidates.values())
    covariance = inquiry.recording.square_covariance if best.is_decisive else None
    if covariance is None or not is_arbitrary(best, others, covariance, rng):
        return best, False
    for other in others:
        is_finer = other is not best and other.is_decisive and refines(other.labels, best.labels)
        if is_finer and is_wards(other) and not is_arbitrary(other, others, covariance, rng):
            return other, False
    return best, True


def _claim(inquiry: Inquiry, counts: CountSearch[Candidate], rng: np.random.Generator) -> Claim:
    best, arbitrary = _singled_out(inquiry, counts, rng)
    count = best.posterior.count
    background = best.posterior.background
    memberships = sampled_memberships(best, rng)
    labels = largest_entries(memberships)

    supported = count
    if inquiry.count is not None and best.is_credible:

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
    favoured = Check(best.evidence > _EVIDENCE_ERROR * len(labels), of_evidence)
    covariance = inquiry.recording.square_covariance if best.is_credible else None
    if covariance is not None and lies_in_white_noise(labels, covariance, background.scale):
        favoured = Check(False, "the class means differ only by white noise")
    claim = Claim(
        model="exact",
        labels=labels,
        memberships=toward_chance(memberships, trust),
        scores=counts.evidence,
        checks={
            "favoured": favoured & check_beyond_noise(background.covariance, labels),
            "fits": fits,
            "settled": check_settled(labels, memberships, supported),
            "nearly_fits": Check(best.nearly_fits, fits.finding),
            "strong": Check(best.is_strong, of_evidence),
        },
    )
    if arbitrary:
        return claim.checked(unique=Check(False, "it is an arbitrary pick among several EEPs"))
    return claim
