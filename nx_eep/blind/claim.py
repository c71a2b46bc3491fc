"""The one type of result that every model gives, and the grades that a room can award it."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Literal

import numpy as np

from nx_eep._typing import Array

Verdict = Literal["clear", "eep", "approximate", "none"]

# Classes that fail every check may still be partly right. Their mean confidence goes at most this
# far from a guess to a certainty, which is about how often they are right on planted graphs.
_UNPROVEN_TRUST = 1 / 3


class Grade(Enum):
    """How much a room can say for a claim. The ladder in `route.py` ranks them across rooms."""

    IN_STEP = auto()  # classmates move as one, and differ only by their sensors' noise
    CERTAIN = auto()  # no search could improve on it
    EXACT = auto()  # an EEP that the data single out
    APART = auto()  # classes that lie plainly apart, though they show signs of finer ones
    BLURRED = auto()  # an EEP with some nodes in doubt
    ARBITRARY = auto()  # one of several EEPs that a symmetric graph has
    NEAR = auto()  # classes that depart only a little from an EEP
    EVIDENT = auto()  # groups that need no search
    UNEVEN = auto()  # evident groups whose members follow them unequally, as a graph's never do
    SIGNED = auto()  # plain groups with reversed nodes
    PLAIN = auto()  # groups that each follow one factor
    WEAK = auto()  # any other classes that stand out from chance
    GUESS = auto()  # classes that have failed their checks


@dataclass(frozen=True)
class Check:
    """A yes or no, which is true in a condition if it passed."""

    passed: bool
    finding: str  # the numbers behind it, in words

    def __bool__(self) -> bool:
        return bool(self.passed)

    def __and__(self, other: "Check") -> "Check":
        """Return the first of the two that failed, or else both findings."""
        if self and other:
            return Check(True, f"{self.finding}; {other.finding}")
        return other if self else self


@dataclass(frozen=True, kw_only=True)
class Claim:
    """A partition of the n nodes of a recording into r classes, and the checks that were made.

    A check that was not made is absent, and so has neither passed nor failed.
    """

    model: str
    labels: Array  # (n,)
    memberships: Array | None = None  # (n, r) shares that sum to 1; None if no node is in doubt
    scores: dict[int, float] = field(default_factory=dict)  # for each count that was tried
    signs: Array | None = None  # (n,): -1 for a node that follows its class in reverse
    finer: tuple[Array, ...] = ()  # the labels of further levels, each inside the one before
    from_dynamics: bool = False  # then it covers the uncorrelated nodes too
    agreement: float | None = None  # the adjusted Rand index of the two halves of the rows
    checks: dict[str, Check] = field(default_factory=dict)
    verdict: Verdict = "none"  # until its room judges it

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def confidence(self) -> Array:
        """Each node's share in its own class."""
        if self.memberships is None:
            return np.ones(len(self.labels))
        return self.memberships[np.arange(len(self.labels)), self.labels]

    @property
    def misplaced(self) -> float:
        """The expected number of nodes that are in the wrong class."""
        return float(np.sum(1 - self.confidence))

    @property
    def is_eep(self) -> bool:
        """Whether it beats having no classes, fits an EEP, and places its nodes with confidence."""
        return self.passes("favoured", "fits", "settled")

    def passes(self, *names: str) -> bool:
        """Return whether all these checks were made, and passed."""
        return all(self.checks.get(name) for name in names)

    def fails(self, name: str) -> bool:
        """Return whether this check was made, and failed."""
        return name in self.checks and not self.checks[name]

    def checked(self, **checks: Check) -> "Claim":
        return replace(self, checks=self.checks | checks)

    def judged(self, verdict: Verdict) -> "Claim":
        return replace(self, verdict=verdict)

    def discounted(self, trust: float) -> "Claim":
        """Return the claim if its memberships hold only with the probability `trust`."""
        if self.memberships is None:
            return self
        return replace(self, memberships=toward_chance(self.memberships, trust))

    def doubted(self) -> "Claim":
        """Return the claim with no more confidence than classes without support deserve."""
        chance = 1 / self.count
        excess = float(self.confidence.mean()) - chance
        most = _UNPROVEN_TRUST * (1 - chance)
        return self if excess <= most else self.discounted(most / excess)

    def as_single_class(self) -> "Claim":
        labels = np.zeros_like(self.labels)
        return replace(self, labels=labels, memberships=None, signs=None, finer=())


def toward_chance(memberships: Array, trust: float) -> Array:
    """Return the memberships, if they hold with probability `trust` and are otherwise a guess."""
    return trust * memberships + (1 - trust) / memberships.shape[1]
