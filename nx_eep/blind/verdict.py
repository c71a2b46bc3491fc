"""The one place that judges a result: a few named checks, and the table from them to a verdict.

docs/judging.md shows the same table, and a test keeps the two alike.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from nx_eep._typing import Array
from nx_eep.blind.exact.search import Candidate
from nx_eep.blind.groups.consensus import Vote
from nx_eep.blind.groups.covariation import vary_together
from nx_eep.blind.groups.replication import Replication
from nx_eep.blind.groups.spectral import Grouping, is_spread
from nx_eep.blind.moments.gram import Gram

Verdict = Literal["clear", "eep", "approximate", "none"]
Check = Literal[
    "separated",  # the top eigenvectors leave no node in doubt
    "together",  # the classes are about how nodes vary together, not about their variances
    "favoured",  # a model finds them more probable than no classes
    "fits",  # deviations from the class means do not predict those means, as in an exact EEP
    "complete",  # no two classes are better merged
    "settled",  # most nodes are placed with confidence
    "stands out",  # tighter than the best cut of a random graph
    "returns",  # found again in each half of the rows
]

# The first row whose checks have all passed gives the verdict.
TABLE: list[tuple[set[Check], Verdict]] = [
    ({"separated"}, "clear"),
    ({"together", "favoured", "fits", "complete", "settled"}, "eep"),
    ({"together", "favoured"}, "approximate"),
    ({"stands out", "returns"}, "approximate"),
    (set(), "none"),
]

_SETTLED = 0.85  # mean confidence; it errs by up to 0.1, and "eep" must place 3 nodes in 4
_MISFIT_EVIDENCE = 0.25  # per node: what a model that does not fit must earn to be believed
_COHESIVE = 0.6  # the best cuts of random graphs mostly stay under this
_UNANIMOUS = 0.85  # on a random graph the voters' agreement mostly stays under 0.75
_PAST_THE_EDGE = 0.35  # contrast times cohesion; a gradient passes the edge, but with less
_RETURNS = 0.1  # adjusted Rand index between the halves, which is 0 by chance


@dataclass(frozen=True)
class Finding:
    labels: Array
    confidence: Array
    passed: frozenset[Check]
    evidence: dict[int, float] = field(default_factory=dict)
    finer: tuple[Array, ...] = ()  # further levels of groups, for the nodes that are no strays
    unsearched: str = ""  # what the budget did not allow a search for

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def verdict(self) -> Verdict:
        return next(verdict for needed, verdict in TABLE if needed <= self.passed)


def certain(labels: Array) -> Finding:
    """A partition that the number of classes dictates."""
    return Finding(labels, np.ones(len(labels)), frozenset({"separated"}))


def single_class(n: int, evidence: dict[int, float]) -> Finding:
    return Finding(np.zeros(n, dtype=np.intp), np.ones(n), frozenset(), evidence)


def judge_mixture(grouping: Grouping) -> Finding:
    """Classes in an embedding. Eigenvectors that are spread out come from co-variation."""
    checks: dict[Check, bool] = {
        "separated": grouping.separated,
        "together": grouping.above_noise,
        "favoured": grouping.favoured,
    }
    return _finding(grouping.labels, grouping.confidence, checks, grouping.evidence)


def judge_exact(
    gram: Gram, candidate: Candidate, labels: Array, confidence: Array, supported: int
) -> Finding:
    """The classes of the posterior, of which the evidence supports `supported`."""
    count, evidence = candidate.count, candidate.evidence
    believed = evidence > _MISFIT_EVIDENCE * gram.size and is_spread(labels)
    checks: dict[Check, bool] = {
        "together": vary_together(gram, labels),
        "favoured": evidence > 0 if candidate.fits else believed,
        "fits": candidate.convincing,
        "complete": supported == count,
        "settled": confidence.mean() >= _SETTLED,
    }
    # The classes that are missing may hide anywhere, so every node shares the doubt.
    confidence = _capped(confidence, count, supported / count)
    # Classes that only the nodes' levels support are unproven, and not refuted.
    probable = max(evidence, candidate.sample.evidence) > 0
    refuted = checks["settled"] and not (probable and is_spread(labels))
    return _finding(labels, confidence, checks, {}, refuted=refuted)


def stands_out(vote: Vote) -> bool:
    # Small classes cannot pass the edge, however tight they are, and nor can sparse ones.
    past_the_edge = vote.contrast > 1 and vote.contrast * vote.cohesion > _PAST_THE_EDGE
    return past_the_edge or vote.cohesion > _COHESIVE or is_unanimous(vote)


def is_unanimous(vote: Vote) -> bool:
    return vote.unanimity > _UNANIMOUS


def judge_vote(vote: Vote, labels: Array, replication: Replication) -> Finding:
    checks: dict[Check, bool] = {
        "stands out": stands_out(vote),
        "returns": replication.agreement > _RETURNS,
    }
    return _finding(labels, replication.confidence, checks, {}, refuted=not checks["stands out"])


def tempered(exact: Finding, replication: Replication) -> Finding:
    """Where the model cannot vouch for all its classes, it shares its say with fresh rows.

    Each half has only half the rows, so on its own it would say too little.
    """
    lower = np.minimum(exact.confidence, replication.confidence)
    return replace(exact, confidence=(exact.confidence + lower) / 2)


def _finding(
    labels: Array,
    confidence: Array,
    checks: dict[Check, bool],
    evidence: dict[int, float],
    *,
    refuted: bool = False,
) -> Finding:
    passed = frozenset(check for check, outcome in checks.items() if outcome)
    found = Finding(labels, confidence, passed, evidence)
    if found.verdict != "none":
        return found
    # Classes that are sharp and yet improbable have been refuted. Others may be real, but are at
    # best halfway from chance to certain.
    chance = 1 / found.count
    most = chance if refuted else (1 + chance) / 2
    return replace(found, confidence=_capped(confidence, found.count, most))


def _capped(confidence: Array, count: int, most: float) -> Array:
    """Shrunk toward chance until the mean is at most `most`."""
    chance, mean = 1 / count, confidence.mean()
    if mean <= max(most, chance):
        return confidence
    return chance + (confidence - chance) * (most - chance) / (mean - chance)
