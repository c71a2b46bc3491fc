"""The route from a recording to its classes and their verdict. docs/method.md tells it in words.

No single score chooses well among the models. So the route first establishes what the table can
be, asks only the models that suit it, and falls back on weaker claims when a test fails.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeVar, cast

import numpy as np

from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._search.rounding import refines
from nx_eep.blind.inference.goodness import pvalue_of_found_classes
from nx_eep.blind.models.dynamics import search_dynamics
from nx_eep.blind.models.edges import classes_of_edges
from nx_eep.blind.models.exact.finer import may_hold_finer_classes
from nx_eep.blind.models.exact.model import search_covariance
from nx_eep.blind.models.groups.directions import groups_by_direction
from nx_eep.blind.models.groups.model import GroupsProposal, plain_groups, voted_groups
from nx_eep.blind.models.independence import independent_nodes
from nx_eep.blind.models.proposal import (
    Check,
    EEPProposal,
    Proposal,
    SearchProposal,
    check_fit,
    toward_chance,
)
from nx_eep.blind.models.spectral import (
    LeadingProposal,
    leading_classes,
    outward_groups,
    streamed_groups,
)
from nx_eep.blind.models.symmetry import symmetric_classes
from nx_eep.blind.recording import Recording

Verdict = Literal["clear", "eep", "approximate", "none"]
Answer = TypeVar("Answer", bound=Proposal | None)
Exact = TypeVar("Exact", bound=EEPProposal)
# From a recording and perhaps a count. None means that the model has no classes to propose.
Model = Callable[[Recording, int | None, np.random.Generator], Answer]

_VERDICT_LEVEL = 1e-3  # of the test of fit; resampling gives no p-value under half of this
_STRONG_GROUPS = 0.7  # Kaufman and Rousseeuw's silhouette for a strong structure
_MOST_MISPLACED = 0.2  # nodes expected in the wrong class: all are then right four times in five
# A model's probabilities assume that it fits. Where it does not, they go this far from a guess.
_UNFITTED_TRUST = 0.85
# Classes that fail every check may still be partly right. Their mean confidence goes at most this
# far from a guess to a certainty, which is about how often they are on planted graphs.
_UNPROVEN_TRUST = 1 / 3


@dataclass(frozen=True)
class Decision:
    proposal: Proposal
    verdict: Verdict
    rejected: tuple[Proposal, ...] = ()  # what the other models proposed, in the order asked


class _Models:
    """Runs each model on one recording when it is first asked, and keeps its answer.

    A model that the user's options rule out has no answer.
    """

    def __init__(
        self,
        recording: Recording,
        leading: Eigenpairs,
        count: int | None,
        method: str,
        rng: np.random.Generator,
    ) -> None:
        self.recording = recording
        self.count = count
        self.method = method
        self.rng = rng
        self.spectral = partial(leading_classes, leading)
        self.independence = partial(independent_nodes, leading)

        of_groups: list[Model] = [
            groups_by_direction,
            plain_groups,
            voted_groups,
            streamed_groups,
            outward_groups,
        ]
        ruled_out: list[Model] = []
        if recording.dynamics:
            ruled_out = [self.spectral, *of_groups, self.independence, search_covariance]
        elif method == "exact":
            ruled_out = [self.spectral, *of_groups]
        elif method == "groups":
            ruled_out = [self.spectral, classes_of_edges, symmetric_classes, search_covariance]
        self.answers: dict[Model, Proposal | None] = dict.fromkeys(ruled_out)

    def ask(self, model: Model[Answer]) -> Answer | None:
        if model not in self.answers:
            self.answers[model] = model(self.recording, self.count, self.rng)
        return cast("Answer | None", self.answers[model])

    def ask_and_test(self, model: Model[Exact | None]) -> Exact | None:
        """Ask for an EEP. One that would earn the verdict must also pass `eep_goodness_of_fit`."""
        if model in self.answers:
            return self.ask(model)
        proposal = self.ask(model)
        if proposal and proposal.is_eep and proposal.misplaced < _MOST_MISPLACED:
            pvalue = pvalue_of_found_classes(self.recording, proposal.labels, self.rng)
            if pvalue is not None:
                self.answers[model] = replace(proposal, fits=check_fit(pvalue, _VERDICT_LEVEL))
        return self.ask(model)


def decide(
    recording: Recording,
    leading: Eigenpairs,
    count: int | None,
    method: str,
    rng: np.random.Generator,
) -> Decision:
    """Choose the classes, by the `method` "auto", "exact" or "groups".

    `leading` are the largest eigenpairs of the recording's covariance.
    """
    models = _Models(recording, leading, count, method, rng)
    found = _route(models)
    if found is None:
        best = _best_guess(models)
        found = Decision(doubted(best) if count else _single_class(best), "none")
    else:
        best = found.proposal
        if isinstance(best, SearchProposal) and not best.fits:
            found = replace(found, proposal=_discounted(best, _UNFITTED_TRUST))
    rejected = tuple(each for each in models.answers.values() if each and each is not best)
    return replace(found, rejected=rejected)


def _route(models: _Models) -> Decision | None:
    """Return the strongest claim that the recording supports, or None if it shows no classes."""
    recording = models.recording

    # Classes that lie plainly apart need no search.
    leading = _leading_classes(models)
    if leading and leading.separated and leading.finest:
        return Decision(leading, "clear")

    # Where the rows determine the edges, the classes are those of the graph itself.
    from_edges = models.ask(classes_of_edges)
    if from_edges and from_edges.finest and _outranks(from_edges, leading):
        return Decision(from_edges, "eep")

    # In a trajectory, an EEP shows in how each row follows the one before.
    if recording.transition is not None:
        eep = _find_eep(models, search_dynamics)
        if eep:
            return _eep_decision(eep)
        from_links = models.ask(search_dynamics)
        if from_links and from_links.is_near_eep:
            return Decision(from_links, "approximate")

    # Noise needs no search either.
    independent = models.ask(models.independence)
    if independent:
        return Decision(independent, "none")

    # A table of groups that is no graph's has EEPs that nobody wants, such as two groups joined.
    if not recording.could_be_graph or _has_unequal_loadings(models):
        of_groups = _evident_groups(models)
        if of_groups:
            return of_groups

    # In a graph's signals, an EEP shows in the covariance. It must respect classes that lie apart.
    eep = _find_eep(models, search_covariance)
    if leading and leading.separated and not (eep and _outranks(eep, leading)):
        # In a table that is no graph's, they may only be the reversed nodes and the rest.
        if recording.could_be_graph:
            return Decision(leading, "clear")
        eep = None
    if eep and not eep.arbitrary:
        return _eep_decision(eep)

    # The data single out no EEP. The weaker claims follow, the best first.
    plain = models.ask(plain_groups)
    if eep and not (plain and _beat_an_arbitrary_eep(plain)):
        return _eep_decision(eep)
    if plain and plain.is_convincing:
        return Decision(plain, "approximate")
    searched = models.ask(search_covariance)
    if searched and searched.is_near_eep and recording.could_be_graph:
        return Decision(searched, "approximate")
    others = _other_groups(models)
    if others:
        return Decision(others, "approximate")
    if searched and (searched.is_near_eep or searched.is_strong):
        return Decision(searched, "approximate")
    return None


def _leading_classes(models: _Models) -> LeadingProposal | None:
    """Ask the spectral model. Its classes are the finest if nothing inside them hints at more."""
    recording = models.recording
    leading = models.ask(models.spectral)
    if not leading or not leading.separated or leading.finest:
        return leading
    # Only the covariance of a graph's independent rows can show that there is nothing to find.
    if not recording.could_be_graph or recording.rows_cause_each_other:
        return leading
    covariance = recording.square_covariance
    if covariance is None or may_hold_finer_classes(covariance, leading.labels):
        return leading
    finest = Check(True, "no class shows a sign of finer ones")
    models.answers[models.spectral] = replace(leading, finest=finest)
    return models.ask(models.spectral)


def _has_unequal_loadings(models: _Models) -> bool:
    """Return whether a search for the count would only sort each group's nodes by their loadings.

    Faint loadings can differ widely before the row sums give the table away.
    """
    groups = models.ask(groups_by_direction) if models.count is None else None
    return bool(groups and groups.simple and groups.has_unequal_loadings)


def _evident_groups(models: _Models) -> Decision | None:
    """Return groups that need no vote. On a large table, plain ones cost more than the search."""
    by_direction = models.ask(groups_by_direction)
    if by_direction and by_direction.separated:
        return Decision(by_direction, "approximate" if models.method == "groups" else "clear")
    plain = models.ask(plain_groups) if models.recording.is_small else None
    if plain and plain.is_convincing:
        return Decision(plain, "approximate")
    if by_direction and by_direction.simple:
        return Decision(by_direction, "approximate")
    return None


def _find_eep(models: _Models, search: Model[SearchProposal | None]) -> EEPProposal | None:
    """Return classes that seem to be an exact EEP: from refinement, or from the `search`.

    An arbitrary pick among equivalent EEPs comes last, and only if the count was given.
    """
    recording = models.recording
    refined = models.ask(classes_of_edges)
    # Dividing by fitted gains makes the row sums equal, and so fakes the fit of a giant class.
    if not refined and (recording.gains is None or recording.preferred_transition() is not None):
        refined = models.ask_and_test(symmetric_classes)
    if refined and refined.is_eep and refined.finest:
        return refined
    searched = models.ask_and_test(search)
    if searched and searched.is_eep and not searched.arbitrary:
        return searched
    if refined and refined.is_eep:
        return refined
    if searched and searched.is_eep and models.count is not None:
        return searched
    return None


def _outranks(eep: EEPProposal, leading: LeadingProposal | None) -> bool:
    """Return whether the data single out `eep`, and it joins no classes that lie plainly apart."""
    if eep.arbitrary or eep.misplaced >= _MOST_MISPLACED:
        return False
    # As everywhere in the route, a trajectory's links say more than its covariance.
    if eep.from_dynamics or not leading or not leading.separated:
        return True
    return refines(eep.labels, leading.labels)


def _beat_an_arbitrary_eep(groups: GroupsProposal) -> bool:
    """Return whether the groups are strong, or have reversed nodes, which an EEP would part."""
    has_reversed_nodes = groups.signs is not None and groups.signs.min() < 0
    is_strong = groups.scores[groups.count] > _STRONG_GROUPS
    return groups.is_convincing and bool(is_strong or has_reversed_nodes)


def _eep_decision(eep: EEPProposal) -> Decision:
    """An EEP that exists is not yet the partition at hand, if some of its nodes are in doubt."""
    return Decision(eep, "eep" if eep.misplaced < _MOST_MISPLACED else "approximate")


def _other_groups(models: _Models) -> Proposal | None:
    """Return any other groups that stand out: inward by a vote, or else outward."""
    if models.recording.observations.is_decomposable:
        groups = models.ask(voted_groups)
        if groups and groups.is_convincing:
            return groups
    else:  # too large for a vote
        streamed = models.ask(streamed_groups)
        if streamed and streamed.favoured:
            return streamed
    outward = models.ask(outward_groups)
    return outward if outward and outward.favoured else None


def _best_guess(models: _Models) -> Proposal:
    """Return the answer of the model that suits the table best, among those that gave one."""
    recording = models.recording
    order: list[Model] = [plain_groups, voted_groups, search_covariance, streamed_groups]
    if recording.could_be_graph:
        order.insert(0, search_covariance)
    from_links = models.ask(search_dynamics) if recording.transition else None
    if from_links and (recording.dynamics or from_links.nearly_fits or from_links.is_blurred_eep):
        order.insert(0, search_dynamics)
    order.append(models.spectral)
    answers = filter(None, map(models.answers.get, order))
    return next(answers, None) or models.spectral(recording, models.count, models.rng)


def doubted(proposal: Proposal) -> Proposal:
    """Return the proposal with no more confidence than classes without support deserve."""
    chance = 1 / proposal.count
    excess = float(proposal.confidence.mean()) - chance
    most = _UNPROVEN_TRUST * (1 - chance)
    return proposal if excess <= most else _discounted(proposal, most / excess)


def _discounted(proposal: Proposal, trust: float) -> Proposal:
    if proposal.memberships is None:
        return proposal
    return replace(proposal, memberships=toward_chance(proposal.memberships, trust))


def _single_class(proposal: Proposal) -> Proposal:
    labels = np.zeros_like(proposal.labels)
    return replace(proposal, labels=labels, memberships=None, signs=None, finer=())
