"""Grading the claims about the covariance of a graph's signals."""

from functools import partial

import numpy as np

from nx_eep._search.rounding import one_hot
from nx_eep.blind.claim import Claim, Grade
from nx_eep.blind.eep.exact import search_covariance
from nx_eep.blind.eep.leading import separated_classes
from nx_eep.blind.eep.search import SHARP_SHARE
from nx_eep.blind.exactness import best_eep, judged_as_eep, judged_as_near, places_every_node
from nx_eep.blind.inquiry import Inquiry, Room
from nx_eep.blind.refined import classes_of_edges, refined_classes

_STRADDLING = 0.05  # the share of the nodes that a finer EEP may take out of their clear classes


def certain(inquiry: Inquiry) -> Claim | None:
    """Classes that lie plainly apart, or those of the edges, with no sign of finer ones."""
    clear = apart(inquiry)
    if clear and not clear.fails("finest"):
        return clear
    from_edges = inquiry.ask(classes_of_edges)
    if (
        from_edges
        and not from_edges.fails("finest")
        and _outranks(from_edges, separated_classes(inquiry))
    ):
        return judged_as_eep(from_edges)
    return None


def exact(inquiry: Inquiry) -> Claim | None:
    """An EEP that the data single out. With the count open, hardly a node may be in doubt.

    Groups that are cut up finely enough by their loadings fit too, but with blurred borders.
    """
    eep = blurred(inquiry)
    if eep is None or inquiry.count or places_every_node(eep):
        return eep
    return eep if eep.misplaced < SHARP_SHARE * len(eep.labels) else None


def blurred(inquiry: Inquiry) -> Claim | None:
    """An EEP that the data single out, though some of its nodes may be misplaced."""
    eep = best_eep(refined_classes(inquiry), partial(inquiry.ask, search_covariance))
    return judged_as_eep(eep) if eep and _outranks(eep, separated_classes(inquiry)) else None


def apart(inquiry: Inquiry) -> Claim | None:
    """Classes that the leading eigenvectors separate, unless further groups show inside them."""
    leading = separated_classes(inquiry)
    return leading.judged("clear") if leading and not leading.fails("whole") else None


def arbitrary(inquiry: Inquiry) -> Claim | None:
    """One of several equally good EEPs, which is an answer only if the count was given."""
    searched = inquiry.ask(search_covariance)
    if (
        searched
        and searched.is_eep
        and inquiry.count is not None
        and not separated_classes(inquiry)
    ):
        return judged_as_eep(searched)
    return None


def near(inquiry: Inquiry) -> Claim | None:
    """Separated classes whose inner groups nobody could place, or else a near EEP."""
    leading = separated_classes(inquiry)
    return leading.judged("approximate") if leading else _searched_if(inquiry, "nearly_fits")


def weak(inquiry: Inquiry) -> Claim | None:
    """The classes of the search, if they nearly fit or have strong evidence."""
    return _searched_if(inquiry, "nearly_fits") or _searched_if(inquiry, "strong")


def guess(inquiry: Inquiry) -> Claim | None:
    return inquiry.ask(search_covariance)


def _searched_if(inquiry: Inquiry, check: str) -> Claim | None:
    searched = inquiry.ask(search_covariance)
    if searched and searched.passes("favoured", check) and not searched.fails("unique"):
        return judged_as_near(searched)
    return None


def _outranks(eep: Claim, clear: Claim | None) -> bool:
    """Return whether `eep` beats the `clear` classes. It must leave no node in doubt."""
    if clear is None or eep.from_dynamics:  # the covariance need not respect a trajectory's classes
        return True
    if not places_every_node(eep):
        return False
    overlaps = one_hot(eep.labels).T @ one_hot(clear.labels)
    if eep.count == clear.count:
        # If the clear classes are copies of each other, as a barbell's cliques are, the EEP only
        # names the roles inside each.
        return bool(np.ptp(overlaps, axis=1).any())
    # A small class may lie between the clear ones, as hubs do. No large one may join them.
    return bool(overlaps.max(axis=1).sum() > (1 - _STRADDLING) * len(eep.labels))


EEP: Room = {
    Grade.CERTAIN: certain,
    Grade.EXACT: exact,
    Grade.APART: apart,
    Grade.BLURRED: blurred,
    Grade.ARBITRARY: arbitrary,
    Grade.NEAR: near,
    Grade.WEAK: weak,
    Grade.GUESS: guess,
}
