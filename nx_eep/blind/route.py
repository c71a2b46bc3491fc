"""The ladder of claims: the first rung that holds gives the classes. docs/method.md explains it.

No single score chooses well among the models. So each room grades the claims of its own models, and
a rung names one room and one grade. A new kind of table is a change inside a room, or a new rung.
"""

from collections.abc import Iterable

from nx_eep.blind.claim import Claim, Grade
from nx_eep.blind.dynamics.room import DYNAMICS
from nx_eep.blind.eep.leading import leading_classes
from nx_eep.blind.eep.room import EEP
from nx_eep.blind.groups.room import GROUPS
from nx_eep.blind.inquiry import Inquiry, Room
from nx_eep.blind.noise import NOISE

Rung = tuple[Room, Grade]

# Every table starts here.
FIRST: list[Rung] = [
    (DYNAMICS, Grade.IN_STEP),
    (EEP, Grade.CERTAIN),
    (DYNAMICS, Grade.EXACT),
    (DYNAMICS, Grade.NEAR),
    (NOISE, Grade.CERTAIN),
]

# A table that could be a graph's signals goes on here.
GRAPH: list[Rung] = [
    (GROUPS, Grade.UNEVEN),
    (EEP, Grade.EXACT),
    (EEP, Grade.APART),
    (GROUPS, Grade.EVIDENT),
    (EEP, Grade.BLURRED),
    (GROUPS, Grade.SIGNED),
    (EEP, Grade.ARBITRARY),
    (GROUPS, Grade.PLAIN),
    (EEP, Grade.NEAR),
    (GROUPS, Grade.WEAK),
    (EEP, Grade.WEAK),
    (DYNAMICS, Grade.BLURRED),
    (DYNAMICS, Grade.GUESS),
    (EEP, Grade.GUESS),
    (GROUPS, Grade.GUESS),
]

# Any other table has EEPs that nobody wants, such as two groups joined, so its groups come first.
TABLE: list[Rung] = [
    (GROUPS, Grade.EVIDENT),
    (GROUPS, Grade.PLAIN),
    (EEP, Grade.EXACT),
    (EEP, Grade.ARBITRARY),
    (GROUPS, Grade.WEAK),
    (EEP, Grade.WEAK),
    (DYNAMICS, Grade.BLURRED),
    (DYNAMICS, Grade.GUESS),
    (GROUPS, Grade.GUESS),
    (EEP, Grade.GUESS),
]

_ROOMS_OF_METHOD = {
    "auto": [EEP, DYNAMICS, GROUPS, NOISE],
    "exact": [EEP, DYNAMICS, NOISE],
    "groups": [GROUPS, NOISE],
}


def climb(inquiry: Inquiry) -> Claim:
    """Return the highest claim that holds. Its verdict is "none" if it is only a guess."""
    rooms = [DYNAMICS] if inquiry.recording.dynamics else _ROOMS_OF_METHOD[inquiry.method]

    def first(ladder: Iterable[Rung]) -> Claim | None:
        claims = (room[grade](inquiry) for room, grade in ladder if room in rooms)
        return next(filter(None, claims), None)

    return (
        first(FIRST)
        or first(GRAPH if EEP in rooms and inquiry.evidence.could_be_graph else TABLE)
        or inquiry.ask(leading_classes)  # it has a guess for every table
    )
