"""One extraction from end to end: check the options, prepare, decide, and place every node."""

from dataclasses import dataclass, replace

import numpy as np

from nx_eep._errors import warn
from nx_eep._inputs import options
from nx_eep._inputs.columns import PIVOT
from nx_eep._inputs.partitions import by_first_appearance
from nx_eep._inputs.survey import count_distinct
from nx_eep._inputs.tables import Table
from nx_eep._runner import Runner
from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array, Node, Seed
from nx_eep.blind.models.counts import MOST_CLASSES
from nx_eep.blind.models.paper import PSNMF_NODES, SOLVERS, rounded_classes
from nx_eep.blind.models.proposal import EEPProposal, Proposal
from nx_eep.blind.moments.eigenpairs import leading_eigenpairs
from nx_eep.blind.moments.estimates import estimate_covariance
from nx_eep.blind.preprocessing.plan import EXTRACTION_PLAN
from nx_eep.blind.recording import PAIRS_APART, Recording, record_table
from nx_eep.blind.route import Decision, decide, doubted

_IN_STEP = 0.95  # mean correlation; the nodes' differences then hold under a twentieth of the power


@dataclass(frozen=True)
class Request:
    """The checked options of an extraction."""

    count: int | None
    count_name: str  # as the caller knows it
    method: str
    center: bool
    preprocess: bool
    dynamics: bool | None
    rng: np.random.Generator
    runner: Runner

    @classmethod
    def read(
        cls,
        size: int,
        count: int | None = None,
        count_name: str = "num_classes",
        method: str = "auto",
        center: bool = True,
        preprocess: bool | str = "auto",
        seed: Seed = None,
        n_jobs: int | None = None,
        progress: bool = False,
        dynamics: bool | str = False,
    ) -> "Request":
        """Check the options for a table of `size` nodes, before any work on it.

        A pickled estimator holds the arguments after `size` as a tuple, so their order is fixed.
        """
        method = options.read_choice(method, "method", ("auto", "exact", "groups", *SOLVERS))
        if count is not None:
            count = options.read_count(count, count_name)
            if count > size:
                raise ValueError(
                    f"{count_name}={count} is more than the {size} nodes (n_features={size}); each "
                    "column must be a node, so transpose a table whose rows are the nodes, and "
                    f"{PIVOT}"
                )
        if method == "psnmf" and size > PSNMF_NODES:
            raise ValueError(
                f"method='psnmf' takes time quadratic in the nodes, and {size} are past its limit "
                f"of {PSNMF_NODES:,}; method='kmeans' minimizes the same cost"
            )
        use_dynamics = options.read_switch(dynamics, "dynamics")
        if method not in ("auto", "exact"):
            if use_dynamics:
                raise ValueError(
                    f'method={method!r} reads the covariance; dynamics=True needs "auto" or "exact"'
                )
            use_dynamics = False
        return cls(
            count,
            count_name,
            method,
            options.read_flag(center, "center"),
            options.read_preprocess(preprocess, automatic=method not in SOLVERS),
            use_dynamics,
            options.read_seed(seed),
            options.read_runner(n_jobs, progress),
        )


@dataclass(frozen=True)
class Extraction:
    """The result of an extraction."""

    recording: Recording
    decision: Decision  # its proposal covers all the `nodes`
    leading: Eigenpairs  # the largest of the recording's covariance

    @property
    def nodes(self) -> list[Node]:
        return self.recording.all_nodes.nodes

    @property
    def eigenvalues(self) -> Array:
        """The leading eigenvalues in the units of the signals, largest first."""
        unit = self.recording.observations.unit
        with np.errstate(over="ignore", under="ignore"):
            return np.maximum(self.leading.values[::-1], 0) * unit * unit

    @property
    def preprocessing(self) -> dict[str, str]:
        """A sentence on each step that led to the classes."""
        recording = self.recording
        if not self.decision.proposal.from_dynamics or recording.transition is None:
            return recording.report
        used = {"order", "outliers", *(step.name for step in recording.steps.on_readings)}
        report = {name: text for name, text in recording.report.items() if name in used}
        kind = "a directed" if recording.transition.is_directed else "an undirected"
        report["dynamics"] = (
            f"read {kind} network from how each row follows the one before; classmates listen "
            'alike to each other class (direction="out", with arcs toward those listened to)'
        )
        return report


def extract_from_table(table: Table, request: Request) -> Extraction:
    plan = EXTRACTION_PLAN if request.preprocess else None
    with request.runner.working():
        recording = record_table(table, request.center, plan, request.runner, request.dynamics)
    return extract(recording, request)


def extract(recording: Recording, request: Request) -> Extraction:
    if request.count is not None and request.count > len(recording.members):
        recording = recording.with_all_nodes()  # the uncorrelated nodes must fill the classes
    with request.runner.working():
        _check_feasible(recording, request)
        decision, leading = _decide(recording, request)
        count = len(np.unique(decision.proposal.labels))
        if request.count is not None and count != request.count:
            raise ValueError(
                f"{request.count_name}={request.count} is above the number of distinct nodes: the "
                f"signals vary in only {count} different ways"
            )
        proposal = _numbered_in_order(_with_uncorrelated_nodes(decision.proposal, recording))
        _warn_of_doubts(decision, recording, request.method)
    return Extraction(recording, replace(decision, proposal=proposal), leading)


def _check_feasible(recording: Recording, request: Request) -> None:
    """Refuse a count that the nodes or the rows cannot give, and a search that is too large."""
    count = request.count
    survey = recording.all_nodes.survey
    rows = recording.all_nodes.rows
    if count is not None:
        distinct = survey.distinct
        if rows is not None:
            distinct = count_distinct(rows.table, survey, count, request.runner)
        if count > distinct:
            raise ValueError(
                f"{request.count_name}={count} is above the number of distinct nodes, {distinct}, "
                "once repeated, constant and empty columns are set aside"
            )
    if count in (1, len(recording.members)):
        return
    needed = (count or 2) + int(request.center)
    if survey.rows < needed:
        raise ValueError(
            f"too few observations: {survey.rows}, where at least {needed} are needed; each row "
            "must be an observation and each column a node"
        )
    if request.method == "exact" and not recording.is_searchable and not recording.full_covariance:
        raise ValueError(
            f"{len(recording.members):,} nodes are too many to search for an exact EEP; pass fewer "
            'nodes, or method="auto", which still finds classes that lie plainly apart'
        )


def _decide(recording: Recording, request: Request) -> tuple[Decision, Eigenpairs]:
    """Return the decision, and the covariance's leading eigenpairs."""
    observations = recording.observations
    n = observations.size
    count = request.count
    rng = request.rng

    def eigenpairs(width: int, *, rough: bool) -> Eigenpairs:
        return leading_eigenpairs(observations, recording.covariance, width, rng, rough=rough)

    if count in (1, n) or n == 1:  # the count dictates the partition
        count = count or 1
        proposal = Proposal(model="count", labels=np.arange(n) % count, scores={count: 0.0})
        return Decision(proposal, "clear"), eigenpairs(1, rough=True)

    # The paper's methods need a count. If none is given, the default chooses it.
    by_the_paper = request.method in SOLVERS
    scores = {}
    if count is None or not by_the_paper:
        leading = eigenpairs(
            count or min(MOST_CLASSES + 2, n, observations.survey.rows), rough=True
        )
        decision = decide(
            recording, leading, count, "auto" if by_the_paper else request.method, rng
        )
        scores = decision.proposal.scores if count else {1: 0.0} | decision.proposal.scores
        count = decision.proposal.count
        if not by_the_paper or count == 1:
            return replace(decision, proposal=replace(decision.proposal, scores=scores)), leading

    leading = eigenpairs(count, rough=False)
    request.runner.report(f"rounding with {request.method}")
    rounded = rounded_classes(leading, count, request.method, rng)
    rounded = replace(rounded, scores=scores or rounded.scores)
    if rounded.favoured:  # these methods do not test for an exact EEP
        return Decision(rounded, "approximate"), leading
    return Decision(doubted(rounded), "none"), leading


def _with_uncorrelated_nodes(proposal: Proposal, recording: Recording) -> Proposal:
    """Extend a proposal on the members to all nodes. The others get no more than a guess."""
    n = recording.all_nodes.size
    if len(proposal.labels) == n:
        return proposal
    members = recording.members
    # Such a node follows a member of the finest class whose mean it resembles most.
    finest = (proposal.labels, *proposal.finer)[-1]
    averaging = np.zeros((finest.max() + 1, n))
    averaging[:, members] = one_hot(finest).T / np.bincount(finest)[:, None]
    nearest_class = estimate_covariance(recording.all_nodes).times(averaging).argmax(axis=0)
    _, first_members = np.unique(finest, return_index=True)
    follows = first_members[nearest_class]
    follows[members] = np.arange(len(members))

    memberships = np.full((n, proposal.count), 1 / proposal.count)
    known = proposal.memberships
    memberships[members] = one_hot(proposal.labels) if known is None else known
    signs = np.ones(n, dtype=np.intp)
    if proposal.signs is not None:
        signs[members] = proposal.signs
    return replace(
        proposal,
        labels=proposal.labels[follows],
        memberships=memberships,
        signs=signs,
        finer=tuple(level[follows] for level in proposal.finer),
    )


def _numbered_in_order(proposal: Proposal) -> Proposal:
    """Number the classes by first appearance, and give most of each class the sign 1."""
    labels = by_first_appearance(proposal.labels)
    memberships = proposal.memberships
    if memberships is not None:
        _, first_members = np.unique(proposal.labels, return_index=True)
        memberships = memberships[:, np.argsort(first_members)]
    signs = proposal.signs
    if signs is not None:
        signs = np.where(np.bincount(labels, signs)[labels] < 0, -signs, signs)
    return replace(proposal, labels=labels, memberships=memberships, signs=signs)


def _warn_of_doubts(decision: Decision, recording: Recording, method: str) -> None:
    proposal = decision.proposal
    if not proposal.from_dynamics:
        recording.warn_of_doubts()

    sentences = []
    if decision.verdict == "none":
        outcome = "they form one class"
        if proposal.count > 1:
            outcome = f"these {proposal.count} classes may be chance"
        advice = "More observations may reveal some; eep_goodness_of_fit can test a partition"
        covariance = recording.covariance
        if covariance.row_sums().sum() > _IN_STEP * covariance.deviations.sum() ** 2:
            advice = (
                "All nodes move nearly as one, as in complete synchrony; disturb them to see more"
            )
        if PAIRS_APART in recording.report:
            advice = "Align the series first"
        sentences.append(f"the signals show no class structure: {outcome}. {advice}")

    needs_no_search = proposal.model in ("paper", "independence")
    unsure = decision.verdict in ("approximate", "none") and not needs_no_search
    is_eep = isinstance(proposal, EEPProposal) and proposal.is_eep
    if unsure and not is_eep and not recording.observations.is_decomposable:
        missed = "classes that link sparsely or outward"
        if method == "groups":
            missed = "small or faint groups"
        elif any(each.model == "exact" for each in (proposal, *decision.rejected)):
            missed = "groups that are no exact EEP, or classes that lie inside the spectrum"
        if recording.rows_cause_each_other:
            missed += ", and classes in the dynamics,"
        sentences.append(
            f"the result is not clear, and {recording.all_nodes.size:,} nodes are too many for the "
            f"whole search, so {missed} may have been missed; fewer nodes in one call of fit "
            "would settle it"
        )
    if sentences:
        warn(". Also, ".join(sentences))
