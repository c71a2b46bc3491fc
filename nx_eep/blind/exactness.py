"""When classes count as an exact EEP. The rooms `eep` and `dynamics` share these rules."""

from collections.abc import Callable

import numpy as np

from nx_eep.blind.claim import Claim
from nx_eep.blind.goodness import pvalue_of_found_classes
from nx_eep.blind.inference.checks import check_fit
from nx_eep.blind.inquiry import Inquiry
from nx_eep.blind.table.statistics import LEVEL

MOST_MISPLACED = 0.2  # nodes expected in the wrong class: all are then right four times in five
# A model's probabilities assume that it fits. Where it does not, they are trusted only this far.
_UNFITTED_TRUST = 0.85


def places_every_node(claim: Claim) -> bool:
    return claim.misplaced < MOST_MISPLACED


def confirmed(claim: Claim, inquiry: Inquiry, rng: np.random.Generator) -> Claim:
    """Put a `claim` that would earn the verdict "eep" to the test of `eep_goodness_of_fit`."""
    if not (claim.is_eep and places_every_node(claim)):
        return claim
    pvalue = pvalue_of_found_classes(inquiry.evidence, claim.labels, rng)
    return claim if pvalue is None else claim.checked(fits=check_fit(pvalue, LEVEL))


def best_eep(refined: Claim | None, search: Callable[[], Claim | None]) -> Claim | None:
    """Return the finest EEP that the data single out: the `refined` one, or that of a `search`."""
    if refined and refined.is_eep and not refined.fails("finest"):
        return refined
    searched = search()
    if searched and searched.is_eep and not searched.fails("unique"):
        return searched
    return refined if refined and refined.is_eep else None


def judged_as_eep(claim: Claim) -> Claim:
    """An EEP that exists is not yet the partition at hand, if some of its nodes are in doubt."""
    return claim.judged("eep" if places_every_node(claim) else "approximate")


def judged_as_near(claim: Claim) -> Claim:
    """Judge the classes of a search that has found no EEP, but something that stands out."""
    claim = claim.judged("approximate")
    return claim if claim.passes("fits") else claim.discounted(_UNFITTED_TRUST)
