"""The default method: look, search, check, and fall back if no exact EEP explains the data."""

from dataclasses import replace

import numpy as np

from nx_eep._runner import Runner, native_threads
from nx_eep._search.descent import descend
from nx_eep._search.extreme import Eigenpairs
from nx_eep._search.rounding import without_empty_classes
from nx_eep.blind.exact.model import Background, Posterior
from nx_eep.blind.exact.search import Candidate, search, settle
from nx_eep.blind.finding import Finding, Verdict
from nx_eep.blind.groups.consensus import consensus
from nx_eep.blind.groups.spectral import (
    MOST_CLASSES,
    best_separated,
    clear_classes,
    counts_at_gaps,
    exceeds_noise,
    is_spread,
    streamed_classes,
)
from nx_eep.blind.moments.covariance import SQUARE_LIMIT, Covariance
from nx_eep.blind.moments.embedding import ALWAYS_SQUARE, contrasts
from nx_eep.blind.moments.gaps import gram_in_memory
from nx_eep.blind.moments.gram import Gram

_PATIENCE = 2  # numbers of classes tried beyond the best one
_MARGIN = 5.0
_MARGIN_SHARE = 0.04
_COHESIVE = 0.4  # below this the vote is no better than the posterior
_TOUCH_UP = 0.03  # the share of nodes that the likelihood may move after a vote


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
        return Finding(np.zeros(n, dtype=np.intp), np.ones(n), "none")
    if count is not None:
        found = clear_classes(pairs, count, rng)
    elif len(powers) < min(len(pairs.values), covariance.samples) - 1:  # free of noise
        found = clear_classes(pairs, len(powers) + 1, rng)
    else:  # a small table is searched anyway, for a finer level that is less clear
        found = clear_classes(pairs, counts_at_gaps(powers)[-1], rng) if n > ALWAYS_SQUARE else None
    if found is not None:
        return found

    gram = gram_in_memory(covariance)
    if gram is not None:
        with native_threads(runner.threads if n > ALWAYS_SQUARE else 1):
            found = _search_in_memory(gram, count, rng, runner)
    return found or streamed_classes(covariance, count, rng)


def _search_in_memory(
    gram: Gram, count: int | None, rng: np.random.Generator, runner: Runner
) -> Finding | None:
    background = Background(gram)
    candidates = _candidates(background, count, rng, runner)
    evidence = {r: candidate.evidence for r, candidate in sorted(candidates.items())}
    best = candidates[_preferred(candidates)]
    # Unequal variances alone can favour a partition, but are no sign of a graph.
    convincing = best.convincing and _are_correlated(gram)
    # The evidence is a lower estimate, and a true EEP of very few nodes can fall just short.
    plausible = best.fits and best.evidence > -5 * best.posterior.count**2
    if not convincing:
        if gram.size > SQUARE_LIMIT:
            return None
        runner.report("no exact EEP; clustering the correlations")
        found = None if plausible and count else _inward_groups(background, count, rng)
        if found := found or _outward_groups(background, count, rng):
            return replace(found, evidence=evidence)
    labels, confidence = settle(best, rng)
    verdict: Verdict = "eep" if convincing else "none"
    if not best.fits and best.evidence > gram.size / 4 and is_spread(labels):
        verdict = "approximate"  # dependent or heavy-tailed rows fail the test of a true EEP
    elif not best.fits:
        confidence = np.full(len(labels), 1 / best.posterior.count)
    return Finding(labels, confidence, verdict, evidence)


def _are_correlated(gram: Gram) -> bool:
    """Schott's test, on the sum of the squared correlations."""
    values, n, m = gram.correlations.values, gram.size - 1, gram.samples
    squares = n * n * (values @ values) / values.sum() ** 2 - n
    return bool(squares > n * (n - 1) / m + 4 * 2 * n / m)


def _candidates(
    background: Background, count: int | None, rng: np.random.Generator, runner: Runner
) -> dict[int, Candidate]:
    """Search the counts that eigengaps suggest, and upward from 2 and the best while it pays."""
    candidates: dict[int, Candidate] = {}
    most = int(max(2, min(MOST_CLASSES, background.gram.size // 2, background.gram.samples)))
    waiting = {count} if count else {2, *(r for r in _suggested(background.gram)[-2:] if r <= most)}
    while waiting:
        for r in sorted(waiting):
            candidates[r] = search(background, r, rng)
            runner.report(f"{r} classes, evidence {candidates[r].evidence:.0f}")
        best = _preferred(candidates)
        nearby = range(max(2, best - 1), min(most, best + _PATIENCE) + 1)
        waiting = set() if count else set(nearby) - set(candidates)
    return candidates


def _preferred(candidates: dict[int, Candidate]) -> int:
    """Each further class must earn a margin, a wider one where strong data magnify model error."""
    per_class = max(candidate.evidence / (r - 1) for r, candidate in candidates.items())
    margin = _MARGIN + _MARGIN_SHARE * max(per_class, 0)
    return max(
        candidates, key=lambda r: (candidates[r].convincing, candidates[r].evidence - margin * r)
    )


def _suggested(gram: Gram) -> list[int]:
    # The last eigenvalues of a small matrix fall steeply, with or without classes.
    values = gram.correlations.values[::-1]
    return counts_at_gaps(values[: len(values) // 2 + 1])


def _inward_groups(
    background: Background, count: int | None, rng: np.random.Generator
) -> Finding | None:
    """Groups of correlated nodes, although they are no exact EEP."""
    gram = background.gram
    values, vectors = gram.correlations
    if not exceeds_noise(values[-1], values.sum() / (gram.size - 1), gram.size, gram.samples):
        return None
    r = count or int(best_separated(vectors[:, ::-1], _suggested(gram), rng).labels.max()) + 1
    vote = consensus(gram, r, rng)
    if vote.cohesion <= _COHESIVE:
        return None
    # The likelihood may settle a few nodes on which the vote was split, and nothing more.
    labels = without_empty_classes(vote.labels, r)
    refined = descend(Posterior(background, r), labels, budget=20).labels
    if np.mean(refined != labels) <= _TOUCH_UP:
        had_a_vote = vote.agreement[np.arange(len(labels)), refined] > 0.1
        labels = without_empty_classes(np.where(had_a_vote, refined, labels), r)
    confidence = vote.agreement[np.arange(len(labels)), labels]
    return Finding(labels, confidence, "approximate" if vote.stands_out else "none")


def _outward_groups(
    background: Background, count: int | None, rng: np.random.Generator
) -> Finding | None:
    """Groups that link to each other and not to themselves, although they are no exact EEP."""
    n = background.gram.size
    if count is None or not 20 * count <= n < background.gram.samples:
        return None
    found = best_separated(background.levelled_adjacency.vectors, [count], rng)
    return found if found.verdict != "none" and found.evidence[count] > n / 8 else None
