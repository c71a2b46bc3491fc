"""Grading the claims about groups of correlated nodes."""

from nx_eep.blind.claim import Claim, Grade
from nx_eep.blind.groups.clustering import plain_groups, voted_groups
from nx_eep.blind.groups.directions import groups_by_direction
from nx_eep.blind.groups.spectral import outward_groups, streamed_groups
from nx_eep.blind.inquiry import Inquiry, Room


def evident(inquiry: Inquiry) -> Claim | None:
    """Groups that the directions of the loadings show."""
    by_direction = inquiry.ask(groups_by_direction)
    if by_direction and by_direction.passes("simple"):
        return by_direction.judged("clear" if by_direction.passes("separated") else "approximate")
    return None


def uneven(inquiry: Inquiry) -> Claim | None:
    """Evident groups that a search for the count would only cut up by the size of their loadings.

    Faint loadings can differ widely before the row sums show that the table is no graph's.
    """
    if inquiry.count is not None:
        return None
    by_direction = inquiry.ask(groups_by_direction)
    return evident(inquiry) if by_direction and by_direction.passes("simple", "uneven") else None


def signed(inquiry: Inquiry) -> Claim | None:
    """Plain groups with reversed nodes, which an EEP would part from their classmates."""
    groups = plain(inquiry)
    return groups if groups and groups.signs is not None and groups.signs.min() < 0 else None


def plain(inquiry: Inquiry) -> Claim | None:
    """Groups that each follow one factor, in both halves of the rows."""
    return _if_all_checks_pass(inquiry.ask(plain_groups))


def weak(inquiry: Inquiry) -> Claim | None:
    """Any other groups that stand out: those that link inward, or else outward."""
    inward = _if_all_checks_pass(_inward_groups(inquiry))
    return inward or _if_all_checks_pass(inquiry.ask(outward_groups))


def guess(inquiry: Inquiry) -> Claim | None:
    return inquiry.ask(plain_groups) or _inward_groups(inquiry)


def _inward_groups(inquiry: Inquiry) -> Claim | None:
    if inquiry.recording.observations.is_decomposable:
        return inquiry.ask(voted_groups)
    inquiry.skip("small or faint groups")
    return inquiry.ask(streamed_groups)


def _if_all_checks_pass(claim: Claim | None) -> Claim | None:
    return claim.judged("approximate") if claim and claim.passes(*claim.checks) else None


GROUPS: Room = {
    Grade.EVIDENT: evident,
    Grade.UNEVEN: uneven,
    Grade.SIGNED: signed,
    Grade.PLAIN: plain,
    Grade.WEAK: weak,
    Grade.GUESS: guess,
}
