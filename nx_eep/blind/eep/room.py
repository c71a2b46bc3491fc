"""Grading the claims about the covariance of a graph's signals."""

from functools import partial

from nx_eep._search.rounding import refines
from nx_eep.blind.claim import Claim, Grade
from nx_eep.blind.eep.exact import search_covariance
from nx_eep.blind.eep.leading import leading_classes
from nx_eep.blind.exactness import best_eep, judged_as_eep, judged_as_near, places_every_node
from nx_eep.blind.inquiry import Inquiry, Room
from nx_eep.blind.refined import classes_of_edges, refined_classes


def certain(inquiry: Inquiry) -> Claim | None:
    """Classes that lie plainly apart, or those of the edges, with no sign of finer ones."""
    clear = apart(inquiry)
    if clear and not clear.fails("finest"):
        return clear
    from_edges = inquiry.ask(classes_of_edges)
    if from_edges and not from_edges.fails("finest") and _outranks(from_edges, clear):
        return judged_as_eep(from_edges)
    return None


def exact(inquiry: Inquiry) -> Claim | None:
    """An EEP that the data single out."""
    eep = best_eep(refined_classes(inquiry), partial(inquiry.ask, search_covariance))
    return judged_as_eep(eep) if eep and _outranks(eep, apart(inquiry)) else None


def apart(inquiry: Inquiry) -> Claim | None:
    """Classes that the leading eigenvectors separate. They are not tested for being an EEP."""
    if inquiry.method == "exact":
        return None
    leading = inquiry.ask(leading_classes)
    return leading.judged("clear") if leading.passes("separated") else None


def arbitrary(inquiry: Inquiry) -> Claim | None:
    """One of several equally good EEPs, which is an answer only if the count was given."""
    searched = inquiry.ask(search_covariance)
    if searched and searched.is_eep and inquiry.count is not None and not apart(inquiry):
        return judged_as_eep(searched)
    return None


def near(inquiry: Inquiry) -> Claim | None:
    """The classes of the search, if they nearly fit an EEP."""
    return _searched_if(inquiry, "nearly_fits")


def weak(inquiry: Inquiry) -> Claim | None:
    """The classes of the search, if they nearly fit or have strong evidence."""
    return near(inquiry) or _searched_if(inquiry, "strong")


def guess(inquiry: Inquiry) -> Claim | None:
    return inquiry.ask(search_covariance)


def _searched_if(inquiry: Inquiry, check: str) -> Claim | None:
    searched = inquiry.ask(search_covariance)
    if searched and searched.passes("favoured", check) and not searched.fails("unique"):
        return judged_as_near(searched)
    return None


def _outranks(eep: Claim, clear: Claim | None) -> bool:
    """Return whether `eep` beats the `clear` classes, by dividing them with no node in doubt."""
    if clear is None or eep.from_dynamics:  # the covariance need not respect a trajectory's classes
        return True
    return places_every_node(eep) and refines(eep.labels, clear.labels)


EEP: Room = {
    Grade.CERTAIN: certain,
    Grade.EXACT: exact,
    Grade.APART: apart,
    Grade.ARBITRARY: arbitrary,
    Grade.NEAR: near,
    Grade.WEAK: weak,
    Grade.GUESS: guess,
}
