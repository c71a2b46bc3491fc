"""The default method: look, search for an exact EEP, and failing that, for groups.

Each step proposes classes, and `verdict` judges them.
"""

from dataclasses import replace

import numpy as np

from nx_eep._runner import Runner, native_threads
from nx_eep._search.descent import descend
from nx_eep._search.extreme import Eigenpairs
from nx_eep._typing import Array
from nx_eep.blind.exact.counts import search_counts, supported_classes
from nx_eep.blind.exact.model import Background, Posterior
from nx_eep.blind.exact.search import Candidate, evidence_at, search, settle
from nx_eep.blind.groups.consensus import Similarities, Vote, most_agreed_count, vote
from nx_eep.blind.groups.replication import replicate
from nx_eep.blind.groups.spectral import (
    MOST_CLASSES,
    Grouping,
    best_separated,
    clear_classes,
    counts_at_gaps,
    streamed_classes,
)
from nx_eep.blind.moments.covariance import SQUARE_LIMIT, Covariance
from nx_eep.blind.moments.embedding import ALWAYS_SQUARE, contrasts
from nx_eep.blind.moments.gaps import gram_in_memory
from nx_eep.blind.moments.gram import Gram
from nx_eep.blind.moments.halves import half_grams
from nx_eep.blind.verdict import (
    Finding,
    judge_exact,
    judge_mixture,
    judge_vote,
    single_class,
    stands_out,
)

_EVERY_CLASS_SHOWS = 0.4  # of the spectral edge; a class cut in two at random reaches 0.25
_SMALLEST_GROUP = 3  # nodes in an average class; any table falls into pairs
_POLISH = 0.1  # the share of nodes that the likelihood may move after a vote
_POLISH_BUDGET = 20
_OUTWARD_CLASS = 20  # nodes; a mixture finds smaller ones in any eigenvector
_OUTWARD_EVIDENCE = 1 / 8  # per node: what classes four standard deviations apart earn


def find_classes(
    covariance: Covariance,
    pairs: Eigenpairs,
    count: int | None,
    rng: np.random.Generator,
    runner: Runner,
) -> Finding:
    """`pairs` are the covariance's leading eigenpairs, roughly."""
    n = covariance.size
    powers = contrasts(pairs.values, pairs.vectors, len(pairs.values) - 1)[0]
    if len(powers) == 0 or n == 2:  # nothing but a constant, or nothing to compare with
        return single_class(n, {})
    if clear := _look(covariance, pairs, powers, count, rng):
        return judge_mixture(clear)
    if (gram := gram_in_memory(covariance)) is None:
        return judge_mixture(streamed_classes(covariance, count, rng))

    with native_threads(runner.threads if n > ALWAYS_SQUARE else 1):
        background = Background(gram)
        candidate, evidence = _search(background, count, rng, runner)
        labels, confidence = settle(candidate, rng)
        supported = supported_classes(candidate, labels) if count else candidate.count
        found = judge_exact(gram, candidate, labels, confidence, supported)
        if not {"together", "fits", "complete"} <= found.passed:
            if n > SQUARE_LIMIT:
                return judge_mixture(streamed_classes(covariance, count, rng))
            runner.report("no exact EEP; clustering the correlations")
            found = _groups(covariance, background, candidate, found, count, rng)
    return replace(found, evidence=evidence)


def _look(
    covariance: Covariance,
    pairs: Eigenpairs,
    powers: Array,
    count: int | None,
    rng: np.random.Generator,
) -> Grouping | None:
    if count is not None:
        return clear_classes(pairs, count, rng)
    if len(powers) < min(len(pairs.values), covariance.samples) - 1:  # free of noise
        return clear_classes(pairs, len(powers) + 1, rng)
    if covariance.size <= ALWAYS_SQUARE:  # searched anyway, for a finer level that is less clear
        return None
    return clear_classes(pairs, counts_at_gaps(powers)[-1], rng)


def _search(
    background: Background, count: int | None, rng: np.random.Generator, runner: Runner
) -> tuple[Candidate, dict[int, float]]:
    if count is not None:
        candidate = search(background, count, rng)
        runner.report(f"{count} classes, evidence {candidate.evidence:.0f}")
        return candidate, {count: candidate.evidence}
    gram = background.gram
    most = int(max(2, min(MOST_CLASSES, gram.size // 2, gram.samples)))
    return search_counts(background, _suggested(gram), most, rng, runner)


def _suggested(gram: Gram) -> list[int]:
    # The last eigenvalues of a small matrix fall steeply, with or without classes.
    values = gram.correlations.values[::-1]
    return counts_at_gaps(values[: len(values) // 2 + 1])


def _groups(
    covariance: Covariance,
    background: Background,
    candidate: Candidate,
    exact: Finding,
    count: int | None,
    rng: np.random.Generator,
) -> Finding:
    """The first to convince of: groups that link inward, outward, and the `exact` model's."""
    most = count or max(2, min(MOST_CLASSES, background.gram.size // _SMALLEST_GROUP))
    similarities = Similarities.of(background.gram, most)
    if similarities.factors == 0:
        return _outward_groups(background, count, rng) or exact
    inward = vote(similarities, count or most_agreed_count(similarities, rng), rng)
    # An exact EEP with too few classes is right as far as it goes, unless the vote shows them all.
    partly_exact = {"together", "fits"} <= exact.passed
    if not stands_out(inward) or (partly_exact and inward.contrasts.min() < _EVERY_CLASS_SHOWS):
        if outward := None if partly_exact else _outward_groups(background, count, rng):
            return outward
        if candidate.fits or candidate.sample.evidence > 0 or count is None:
            return exact
    labels = _polished(background, inward)
    halves = half_grams(covariance, background.gram, rng)
    return judge_vote(inward, labels, replicate(halves, labels, rng))


def _polished(background: Background, inward: Vote) -> Array:
    """The likelihood places single nodes better than the vote, if it agrees on the whole."""
    posterior = Posterior(background, inward.labels.max() + 1)
    state = descend(posterior, inward.labels, budget=_POLISH_BUDGET)
    agrees = np.mean(state.labels != inward.labels) <= _POLISH and evidence_at(posterior, state) > 0
    return state.labels if agrees else inward.labels


def _outward_groups(
    background: Background, count: int | None, rng: np.random.Generator
) -> Finding | None:
    """Groups that link to each other and not to themselves, at the bottom of the spectrum."""
    n = background.gram.size
    if count is None or not _OUTWARD_CLASS * count <= n < background.gram.samples:
        return None
    found = best_separated(background.levelled_adjacency.vectors, [count], rng)
    convinces = found.favoured and found.evidence[count] > _OUTWARD_EVIDENCE * n
    return judge_mixture(found) if convinces else None
