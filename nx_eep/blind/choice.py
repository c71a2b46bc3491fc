"""The one place that chooses among the models' proposals, and gives the verdict.

docs/method.md shows `RULES`, and a test keeps the two alike.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from nx_eep._search.rounding import agreement
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.evening import row_sums_differ
from nx_eep.blind.models.dynamics.model import propose_dynamics
from nx_eep.blind.models.exact.model import propose_exact
from nx_eep.blind.models.groups.model import propose_groups
from nx_eep.blind.models.spectral.leading import propose_leading, propose_outward, propose_streamed
from nx_eep.blind.models.symmetry import propose_symmetry
from nx_eep.blind.proposal import Proposal, toward_chance
from nx_eep.blind.recording import Recording

Verdict = Literal["clear", "eep", "approximate", "none"]
# From a recording and perhaps a count. None means that the model does not apply, or is too dear.
Model = Callable[[Recording, int | None, np.random.Generator], Proposal | None]

MODELS: dict[str, Model] = {
    "spectral": propose_leading,
    "symmetry": propose_symmetry,
    "dynamics": propose_dynamics,
    "exact": propose_exact,
    "groups": propose_groups,
    "outward": propose_outward,
    "streamed": propose_streamed,
}


class Rule(NamedTuple):
    model: str
    checks: tuple[str, ...]
    verdict: Verdict


# The first rule whose model passes all its checks wins. A model runs when it is first asked.
RULES = [
    Rule("spectral", ("separated", "finest"), "clear"),
    Rule("symmetry", ("fits", "covary", "finest"), "eep"),
    Rule("dynamics", ("favoured", "fits", "even", "complete", "settled"), "eep"),
    Rule("exact", ("favoured", "covary", "fits", "complete", "settled"), "eep"),
    Rule("symmetry", ("fits", "covary"), "eep"),
    Rule("dynamics", ("favoured", "carried"), "approximate"),
    Rule("groups", ("plain", "returns"), "approximate"),
    Rule("exact", ("favoured", "covary", "nearly fits"), "approximate"),
    Rule("groups", ("stands out", "returns"), "approximate"),
    Rule("outward", ("favoured", "covary"), "approximate"),
    Rule("exact", ("strong", "covary"), "approximate"),
    Rule("streamed", ("correlated", "favoured"), "approximate"),
    # Nothing convinces, but a given count still needs its best guess.
    Rule("dynamics", ("carried",), "none"),
    Rule("exact", ("plausible",), "none"),
    Rule("groups", (), "none"),
    Rule("exact", (), "none"),
    Rule("streamed", (), "none"),
    Rule("spectral", (), "none"),
    Rule("dynamics", (), "none"),
]
_READ_DYNAMICS = "symmetry", "dynamics"  # the only models that dynamics=True asks
_MOST_REASONS = 3  # failed checks that are worth showing
_SURE_CONFIDENCE = 0.99  # two models may well place the other nodes differently
# 1 - |R|, over the lower quartile of the eigenvalues. Noise keeps a graph's nodes further apart.
_COPY_DISTANCE = 0.1
# Classes that fail every check may still be partly right. Their mean confidence goes at most this
# far from a guess to a certainty, which is about how often they are on planted graphs.
_UNPROVEN_TRUST = 1 / 3


@dataclass(frozen=True)
class Choice:
    model: str
    proposal: Proposal
    verdict: Verdict
    losers: dict[str, tuple[Proposal, str]]  # each other model's proposal, and why it lost
    checks: tuple[str, ...] = ()  # those behind the verdict


def choose(recording: Recording, count: int | None, rng: np.random.Generator) -> Choice:
    proposals: dict[str, Proposal | None] = {}
    reasons: dict[str, str] = {}

    def ask(model: str) -> Proposal | None:
        if model not in proposals:
            proposals[model] = MODELS[model](recording, count, rng)
        return proposals[model]

    for rule in RULES:
        if recording.dynamics and rule.model not in _READ_DYNAMICS:
            continue
        if (proposal := ask(rule.model)) is None:
            continue
        if failed := proposal.failed(*rule.checks):
            if rule.verdict != "none":
                reasons[rule.model] = proposal.checks[failed[0]].finding
        elif _are_other_groups(recording, ask, proposal, rule):
            reasons[rule.model] = "the table has other groups, and seems not to come from a graph"
        else:
            break
    assert proposal is not None  # one of the last two rules' models always proposes
    losers = {
        model: (other, reasons.get(model, "its rule comes later"))
        for model, other in proposals.items()
        if other is not None and model != rule.model
    }
    if rule.verdict != "none":
        return Choice(rule.model, proposal, rule.verdict, losers, rule.checks)
    faults = proposal.failed(*proposal.checks)[:_MOST_REASONS]
    doubted = _doubted(proposal) if count else _single_class(proposal)
    return Choice(rule.model, doubted, "none", losers, tuple(faults))


def accept_rounded(proposal: Proposal) -> Choice:
    """The paper's methods have no rivals, and do not test exactness."""
    if proposal.failed("favoured"):
        return Choice("paper", _doubted(proposal), "none", {}, ("favoured",))
    return Choice("paper", proposal, "approximate", {}, ("favoured",))


def _are_other_groups(
    recording: Recording, ask: Callable[[str], Proposal | None], proposal: Proposal, rule: Rule
) -> bool:
    """A table of plain groups has EEPs that nobody wants: unions, or copies and reversed nodes.

    Signals from a graph are exempt. They have no copies, and a covariance with equal row sums,
    which gains and shared gaps hide.
    """
    covariance = recording.covariance
    exact = rule.verdict in ("clear", "eep")
    if not exact and (rule.model != "exact" or rule.verdict == "none"):
        return False
    if proposal.lagged or not budget.is_small(covariance.size):
        return False
    copies = _has_copies(covariance.matrix, covariance.deviations, covariance.samples)
    # Scaling for gaps can lift any strong correlation past 1. Predicting them is dearer and surer.
    if copies and covariance.survey.has_many_gaps and (gram := recording.gram) is not None:
        copies = _has_copies(gram.square, np.sqrt(gram.diagonal), covariance.samples)
    unequal = recording.gains is not None or covariance.shared_rows is not None
    if not (copies or (exact and (unequal or row_sums_differ(covariance)))):
        return False
    if (groups := ask("groups")) is None or groups.failed("returns"):
        return False
    if groups.failed("plain") and (not copies or groups.failed("stands out")):
        return False
    sure = proposal.confidence > _SURE_CONFIDENCE
    return agreement(groups.labels[sure], proposal.labels[sure]) < 1


def _has_copies(matrix: Array, deviations: Array, samples: int) -> bool:
    correlation = matrix / np.outer(deviations, deviations)
    powers = np.linalg.eigvalsh(correlation)[-samples:]
    nearest = 1 - np.abs(correlation - np.diag(correlation.diagonal())).max()
    return bool(nearest < _COPY_DISTANCE * np.quantile(powers, 0.25))


def _doubted(proposal: Proposal) -> Proposal:
    chance = 1 / proposal.count
    excess, most = float(proposal.confidence.mean()) - chance, _UNPROVEN_TRUST * (1 - chance)
    if proposal.memberships is None or excess <= most:
        return proposal
    return replace(proposal, memberships=toward_chance(proposal.memberships, most / excess))


def _single_class(proposal: Proposal) -> Proposal:
    return replace(
        proposal, labels=np.zeros_like(proposal.labels), memberships=None, signs=None, finer=()
    )
