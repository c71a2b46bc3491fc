"""What a model answers: classes, and the checks that they passed or failed."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nx_eep._typing import Array

MOST_CLASSES = 40  # that a search considers when their number is not given
CLASS_MARGIN = 5.0  # log Bayes factor for each class: "very strong" on Kass and Raftery's scale
MOST_MISFIT = 4.0  # standard errors: three true partitions in 100,000 are refused
_SETTLED_CONFIDENCE = 0.85  # on average; it errs by up to 0.1, and "eep" must place 3 nodes in 4


class Check(NamedTuple):
    passed: bool
    finding: str  # the numbers behind it, in words


@dataclass(frozen=True)
class Proposal:
    """A partition of the n nodes of a recording into r classes."""

    labels: Array
    memberships: Array | None = None  # n x r shares that sum to 1; None if no node is in doubt
    checks: dict[str, Check] = field(default_factory=dict)
    scores: dict[int, float] = field(default_factory=dict)  # for each count that was tried
    signs: Array | None = None  # -1 for a node that follows its class in reverse
    finer: tuple[Array, ...] = ()  # further levels, each inside the one before
    lagged: bool = False  # read from how rows follow each other, and so with the strays

    @property
    def count(self) -> int:
        return int(self.labels.max()) + 1

    @property
    def confidence(self) -> Array:
        n = len(self.labels)
        return np.ones(n) if self.memberships is None else self.memberships[range(n), self.labels]

    def failed(self, *names: str) -> list[str]:
        return [name for name in names if not self.checks[name].passed]


def fits(deviance: float, freedom: int) -> Check:
    """For a `deviance` that an exact EEP makes chi-squared. By Wilson and Hilferty's cube root."""
    freedom = max(freedom, 1)
    variance = 2 / (9 * freedom)
    z = (np.cbrt(deviance / freedom) - 1 + variance) / np.sqrt(variance)
    return Check(z < MOST_MISFIT, f"the misfit of an exact EEP is {z:.1f} standard errors")


def complete(supported: int, count: int) -> Check:
    return Check(supported == count, f"the evidence supports {supported} classes")


def finest(passed: bool) -> Check:
    return Check(
        passed, "no finer classes need be sought" if passed else "a search may find finer classes"
    )


def settled(memberships: Array, labels: Array) -> Check:
    confidence = memberships[range(len(labels)), labels].mean()
    return Check(confidence >= _SETTLED_CONFIDENCE, f"the mean confidence is {confidence:.2f}")


def most_classes(nodes: int, samples: float) -> int:
    """Classes must average two nodes: with more, any table has a partition that fits."""
    return int(max(2, min(MOST_CLASSES, nodes // 2, samples)))


def toward_chance(memberships: Array, trust: float) -> Array:
    """The memberships, if they hold with probability `trust` and are otherwise a guess."""
    return trust * memberships + (1 - trust) / memberships.shape[1]
