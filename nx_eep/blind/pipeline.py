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
from nx_eep._typing import Array, Node, Seed
from nx_eep.blind.claim import Claim
from nx_eep.blind.inquiry import Inquiry
from nx_eep.blind.paper import PSNMF_NODES, SOLVERS, rounded_classes
from nx_eep.blind.placing import with_other_nodes
from nx_eep.blind.route import climb
from nx_eep.blind.table.moments.eigenpairs import leading_eigenpairs
from nx_eep.blind.table.moments.estimates import estimate_covariance
from nx_eep.blind.table.preprocessing.plan import EXTRACTION_PLAN
from nx_eep.blind.table.recording import PAIRS_APART, Recording, record_table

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
    claim: Claim
    leading: Eigenpairs  # the largest of the recording's covariance
    rejected: tuple[Claim, ...] = ()  # what the other models proposed, in the order asked
    skipped: tuple[str, ...] = ()  # the kinds of classes that the table was too large to look for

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
        if not self.claim.from_dynamics:
            return recording.report
        used = {"order", "outliers", *(step.name for step in recording.steps.on_readings)}
        report = {name: text for name, text in recording.report.items() if name in used}
        if self.claim.model == "in step" or recording.transition is None:
            return report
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
        found = _decide(recording, request)
        count = len(np.unique(found.claim.labels))
        if request.count is not None and count != request.count:
            raise ValueError(
                f"{request.count_name}={request.count} is above the number of distinct nodes: the "
                f"signals vary in only {count} different ways"
            )
        claim = _numbered_in_order(_with_uncorrelated_nodes(found.claim, recording))
        _warn_of_doubts(found)
    return replace(found, claim=claim)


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
    can_search = recording.observations.should_factorize
    if request.method == "exact" and not can_search and not recording.full_covariance:
        raise ValueError(
            f"{len(recording.members):,} nodes are too many to search for an exact EEP; pass fewer "
            'nodes, or method="auto", which still finds classes that lie plainly apart'
        )


def _decide(recording: Recording, request: Request) -> Extraction:
    """Return the extraction, with a claim that may lack the uncorrelated nodes."""
    observations = recording.observations
    n = observations.size
    count = request.count
    rng = request.rng
    if count in (1, n) or n == 1:  # the count dictates the partition
        count = count or 1
        labels = np.arange(n) % count
        claim = Claim(model="count", labels=labels, scores={count: 0.0}, verdict="clear")
        leading = leading_eigenpairs(observations, recording.covariance, 1, rng, rough=True)
        return Extraction(recording, claim, leading)
    if request.method not in SOLVERS:
        return _by_the_ladder(recording, count, request.method, rng)

    scores = {}
    if count is None:  # the paper's methods need one, so the default chooses it
        found = _by_the_ladder(recording, None, "auto", rng)
        count = found.claim.count
        scores = found.claim.scores
        if count == 1:
            return found
    leading = leading_eigenpairs(observations, recording.covariance, count, rng)
    request.runner.report(f"rounding with {request.method}")
    claim = rounded_classes(leading, count, request.method, rng)
    return Extraction(recording, replace(claim, scores=scores or claim.scores), leading)


def _by_the_ladder(
    recording: Recording, count: int | None, method: str, rng: np.random.Generator
) -> Extraction:
    inquiry = Inquiry(recording, count, method, entropy=int(rng.integers(2**63)))
    claim = climb(inquiry)
    answers = filter(None, inquiry.answers.values())
    rejected = tuple(each for each in answers if each.labels is not claim.labels)
    if claim.verdict == "none":
        claim = claim.doubted() if count else claim.as_single_class()
    if count is None:
        claim = replace(claim, scores={1: 0.0} | claim.scores)
    return Extraction(recording, claim, inquiry.leading, rejected, tuple(inquiry.skipped))


def _with_uncorrelated_nodes(claim: Claim, recording: Recording) -> Claim:
    """Extend a claim about the members to all nodes. The others get no more than a guess."""
    if len(claim.labels) == recording.all_nodes.size:
        return claim
    claim = with_other_nodes(claim, recording.members, estimate_covariance(recording.all_nodes))
    assert claim.memberships is not None
    is_member = np.isin(np.arange(len(claim.labels)), recording.members)
    memberships = np.where(is_member[:, None], claim.memberships, 1 / claim.count)
    return replace(claim, memberships=memberships)


def _numbered_in_order(claim: Claim) -> Claim:
    """Number the classes by first appearance, and give most of each class the sign 1."""
    labels = by_first_appearance(claim.labels)
    memberships = claim.memberships
    if memberships is not None:
        _, first_members = np.unique(claim.labels, return_index=True)
        memberships = memberships[:, np.argsort(first_members)]
    signs = claim.signs
    if signs is not None:
        signs = np.where(np.bincount(labels, signs)[labels] < 0, -signs, signs)
    return replace(claim, labels=labels, memberships=memberships, signs=signs)


def _warn_of_doubts(found: Extraction) -> None:
    recording = found.recording
    claim = found.claim
    if not claim.from_dynamics:
        recording.warn_of_doubts()
    elif claim.model != "in step":
        recording.warn_of_times()

    sentences = []
    if claim.verdict == "none":
        outcome = "they form one class"
        if claim.count > 1:
            outcome = f"these {claim.count} classes may be chance"
        advice = "More observations may reveal some; eep_goodness_of_fit can test a partition"
        covariance = recording.covariance
        if covariance.row_sums().sum() > _IN_STEP * covariance.deviations.sum() ** 2:
            advice = (
                "All nodes move nearly as one, as in complete synchrony; disturb them to see more"
            )
        if PAIRS_APART in recording.report:
            advice = "Align the series first"
        sentences.append(f"the signals show no class structure: {outcome}. {advice}")

    if found.skipped and claim.verdict in ("approximate", "none") and not claim.is_eep:
        sentences.append(
            f"the result is not clear, and {recording.all_nodes.size:,} nodes are too many for the "
            f"whole search, so {' and '.join(found.skipped)} may have been missed; fewer nodes in "
            "one call of fit would settle it"
        )
    if sentences:
        warn(". Also, ".join(sentences))
