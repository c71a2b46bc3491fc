"""Grading the claims about how each row of a trajectory follows the one before."""

from functools import partial

from nx_eep.blind.claim import Claim, Grade
from nx_eep.blind.dynamics.in_step import clusters_in_step
from nx_eep.blind.dynamics.search import search_dynamics
from nx_eep.blind.exactness import best_eep, judged_as_eep, judged_as_near
from nx_eep.blind.inquiry import Inquiry, Room
from nx_eep.blind.refined import refined_classes


def in_step(inquiry: Inquiry) -> Claim | None:
    """Clusters that move as one, in a network that follows a law."""
    pattern = inquiry.ask(clusters_in_step)
    return pattern.judged("clear") if pattern and pattern.passes("lawful") else None


def exact(inquiry: Inquiry) -> Claim | None:
    """An EEP of the transition matrix."""
    refined = refined_classes(inquiry) if inquiry.recording.transition else None
    eep = best_eep(refined, partial(inquiry.ask, search_dynamics))
    return eep and judged_as_eep(eep)


def near(inquiry: Inquiry) -> Claim | None:
    """The classes of the search, if it favours them and the links are what ties the nodes."""
    searched = inquiry.ask(search_dynamics)
    if searched and searched.passes("favoured", "linked"):
        return judged_as_near(searched)
    return None


def blurred(inquiry: Inquiry) -> Claim | None:
    """An EEP of the links with some nodes in doubt, although shared innovations tie them more."""
    searched = inquiry.ask(search_dynamics)
    return judged_as_near(searched) if searched and searched.passes("favoured", "fits") else None


def guess(inquiry: Inquiry) -> Claim | None:
    """The classes of the search, if the links are a better guide than the covariance."""
    searched = inquiry.ask(search_dynamics)
    if searched and (inquiry.recording.dynamics or searched.passes("linked")):
        return searched
    return None


DYNAMICS: Room = {
    Grade.IN_STEP: in_step,
    Grade.EXACT: exact,
    Grade.NEAR: near,
    Grade.BLURRED: blurred,
    Grade.GUESS: guess,
}
