"""What a model answers: classes, and the checks that they passed or failed."""

from dataclasses import dataclass, field

import numpy as np

from nx_eep._typing import Array
from nx_eep.blind.inference.partition_tests import strongest_contrast
from nx_eep.blind.moments.covariance import Covariance

FIT_LEVEL = 3e-5  # of the tests of fit: four standard errors, so true partitions are seldom refused
BEYOND_SEARCH = 6.0  # standard errors; a search among the partitions of noise reaches about 4
LARGEST_ORBIT = 8  # nodes, as in a square grid; so few hold no communities worth a search
_SETTLED_CONFIDENCE = 0.85  # on average; it errs by up to 0.1, and "eep" must place 3 nodes in 4
_SORTED_SHARE = 0.8  # of the pairs of nodes, that their variances put in order; 0.5 by chance
_SMALL_SHARE = 0.2  # of an average class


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
class Proposal:
    """A partition of the n nodes of a recording into r classes. Each model adds its own checks."""

    model: str
    labels: Array  # (n,)
    memberships: Array | None = None  # (n, r) shares that sum to 1; None if no node is in doubt
    scores: dict[int, float] = field(default_factory=dict)  # for each count that was tried
    signs: Array | None = None  # (n,): -1 for a node that follows its class in reverse
    finer: tuple[Array, ...] = ()  # the labels of further levels, each inside the one before
    from_dynamics: bool = False  # then it covers the uncorrelated nodes too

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
    def checks(self) -> dict[str, Check]:
        """All its checks, for the summary to list."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Check)}


@dataclass(frozen=True, kw_only=True)
class EEPProposal(Proposal):
    """Classes that may be an exact EEP."""

    favoured: Check  # they are more probable than no classes, and more than levels of noise
    fits: Check  # the data depart from an EEP by no more than chance explains
    settled: Check  # every class is supported, and the nodes are placed with confidence
    arbitrary: bool = False  # the graph's symmetry gives other EEPs that are just as good

    @property
    def is_eep(self) -> bool:
        return bool(self.favoured and self.fits and self.settled)

    @property
    def is_blurred_eep(self) -> bool:
        """Whether it would be an EEP if its nodes were placed with more confidence."""
        return bool(self.favoured and self.fits and not self.settled)


@dataclass(frozen=True, kw_only=True)
class RefinedProposal(EEPProposal):
    """Classes from colour refinement, which finds the coarsest that tell the nodes apart."""

    finest: Check  # no search for finer classes is called for


@dataclass(frozen=True, kw_only=True)
class SearchProposal(EEPProposal):
    """The best classes that a search has found, which may be useful even if they are no EEP."""

    nearly_fits: Check

    @property
    def is_near_eep(self) -> bool:
        return bool(self.favoured and self.nearly_fits) and not self.arbitrary


def check_fit(pvalue: float, level: float = FIT_LEVEL) -> Check:
    return Check(pvalue > level, f"the test of an exact EEP gives p = {pvalue:.2g}")


def check_finest(passed: bool) -> Check:
    if passed:
        return Check(True, "no finer classes need be sought")
    return Check(False, "a search may find finer classes")


def check_settled(labels: Array, memberships: Array, supported: int) -> Check:
    """Check that the evidence has `supported` all the classes, and that the nodes are placed."""
    confidence = memberships[np.arange(len(labels)), labels].mean()
    complete = Check(supported == labels.max() + 1, f"the evidence supports {supported} classes")
    placed = Check(confidence >= _SETTLED_CONFIDENCE, f"the mean confidence is {confidence:.2f}")
    return complete & placed


def check_beyond_noise(covariance: Covariance, labels: Array) -> Check:
    """Check that the classes are about how nodes vary together, and not only how much each does.

    Classes that uneven noise could explain must show in the covariances of different nodes.
    """
    score = strongest_contrast(covariance, labels)
    if score <= BEYOND_SEARCH and not _follow_variances(covariance.variances, labels):
        return Check(True, "the classes do not follow the nodes' variances")
    finding = f"the covariances between classes differ by {score:.1f} standard errors"
    return Check(score > BEYOND_SEARCH, finding)


def _follow_variances(variances: Array, labels: Array) -> bool:
    """Return whether variances alone may tell some class from the largest, by the rank-sum test."""
    sizes = np.bincount(labels)
    if sizes.min() < _SMALL_SHARE * sizes.mean():  # a few may be noisy among others as noisy
        return True
    reference = np.sort(variances[labels == sizes.argmax()])
    ranks = (np.searchsorted(reference, variances) + 0.5) / (len(reference) + 1)
    mean_ranks = np.bincount(labels, ranks) / sizes
    return bool(np.maximum(mean_ranks, 1 - mean_ranks).max() > _SORTED_SHARE)


def toward_chance(memberships: Array, trust: float) -> Array:
    """Return the memberships, if they hold with probability `trust` and are otherwise a guess."""
    return trust * memberships + (1 - trust) / memberships.shape[1]
