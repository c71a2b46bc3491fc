"""From signals to classes: prepare the recording, choose a proposal, and place every node."""

from dataclasses import dataclass, replace

import numpy as np

from nx_eep._errors import warn
from nx_eep._inputs.columns import PIVOT
from nx_eep._inputs.options import (
    read_choice,
    read_count,
    read_flag,
    read_preprocess,
    read_runner,
    read_seed,
    read_switch,
)
from nx_eep._inputs.partitions import by_first_appearance
from nx_eep._inputs.survey import count_distinct
from nx_eep._inputs.tables import Table
from nx_eep._runner import Runner, serial_blas
from nx_eep._search.extreme import Eigenpairs
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array, Node, Seed
from nx_eep.blind.choice import Choice, accept_rounded, choose
from nx_eep.blind.incremental import Accumulator
from nx_eep.blind.intake import PAIRS_APART, take_covariance, take_table
from nx_eep.blind.means import CodeColumns
from nx_eep.blind.models.spectral import psnmf
from nx_eep.blind.models.spectral.paper import SOLVERS, propose_rounded
from nx_eep.blind.moments.covariance import Covariance
from nx_eep.blind.moments.embedding import leading_eigenpairs
from nx_eep.blind.preprocessing.steps import EXTRACTION_PLAN
from nx_eep.blind.proposal import Proposal
from nx_eep.blind.recording import Recording


@dataclass(frozen=True)
class Request:
    count: int | None
    count_name: str  # as the caller knows it
    method: str
    center: bool
    preprocess: bool
    dynamics: bool | None
    rng: np.random.Generator
    runner: Runner


@dataclass(frozen=True)
class Extraction:
    nodes: list[Node]
    choice: Choice  # its proposal covers all the `nodes`
    eigenvalues: Array
    preprocessing: dict[str, str]
    recording: Recording
    pairs: Eigenpairs  # the leading ones of `recording.covariance`
    codes: CodeColumns
    totals: Array | None = None  # of the raw readings, if their table is gone


def read_request(
    size: int,
    count: int | None,
    count_name: str,
    method: str,
    center: bool,
    preprocess: bool | str,
    seed: Seed,
    n_jobs: int | None,
    progress: bool,
    dynamics: bool | str = False,
) -> Request:
    """Check the options for a table of `size` nodes, before any work on it."""
    method = read_choice(method, "method", ("auto", *SOLVERS))
    if count is not None:
        count = read_count(count, count_name)
        if count > size:
            raise ValueError(
                f"{count_name}={count} is more than the {size} "
                f"nodes (n_features={size}); each column must be a node, so transpose a table "
                f"whose rows are the nodes, and {PIVOT}"
            )
    if method == "psnmf" and size > psnmf.MAX_NODES:
        raise ValueError(
            f"method='psnmf' takes time quadratic in the nodes, and {size} are past its limit of "
            f"{psnmf.MAX_NODES:,}; method='kmeans' minimizes the same cost"
        )
    center, preprocess = read_flag(center, "center"), read_preprocess(preprocess, method == "auto")
    lags, runner = read_switch(dynamics, "dynamics"), read_runner(n_jobs, progress)
    if lags and method != "auto":
        raise ValueError(f'method={method!r} reads the covariance; dynamics=True needs "auto"')
    lags = lags if method == "auto" else False
    return Request(count, count_name, method, center, preprocess, lags, read_seed(seed), runner)


def extract_from_table(table: Table, request: Request) -> Extraction:
    return extract(*take_in(table, request), request)


def extract_from_batches(batches: Accumulator, request: Request) -> Extraction:
    if batches.moments is None:  # every row is still at hand
        return extract_from_table(batches.waiting_table(), request)
    with serial_blas():
        done = batches.finished(request.center, request.preprocess, request.runner)
        covariance, report = done.covariance(request.center), done.report
        recording = take_covariance(covariance, report, request.preprocess)
    found = extract(replace(recording, runner=request.runner), covariance.survey.distinct, request)
    unsure = found.choice.verdict not in ("clear", "eep") and "dependent rows" in report
    if request.dynamics or (request.dynamics is None and unsure):
        warn(
            "partial_fit no longer holds the rows, so it read the covariance and not the dynamics; "
            "pass a memory map or a Dask array to fit, or dynamics=False to accept that"
        )
    kept = covariance.survey.kept
    codes = {code: columns[kept] for code, columns in done.steps.codes.items()}
    return replace(found, codes=codes, totals=done.totals[:, kept])


def take_in(table: Table, request: Request) -> tuple[Recording, int]:
    """The preprocessed covariance, and the number of distinct nodes as far as it matters."""
    with serial_blas():
        plan = EXTRACTION_PLAN if request.preprocess else None
        recording = take_table(table, request.center, plan, request.runner, request.dynamics)
        whole, wanted = recording.whole, request.count or 1
        return recording, count_distinct(whole.source.table, whole.survey, wanted, request.runner)


def extract(recording: Recording, distinct: int, request: Request) -> Extraction:
    if (request.count or 0) > recording.covariance.size:  # the strays must fill the classes
        recording = recording.with_strays()
    covariance = recording.covariance
    _check_count(covariance, distinct, request)
    with serial_blas():
        choice, pairs = _decide(recording, request)
        count = len(np.unique(choice.proposal.labels))
        if request.count is not None and count != request.count:
            raise ValueError(
                f"{request.count_name}={request.count} is above the number of distinct nodes: the "
                f"signals vary in only {count} different ways"
            )
        proposal = _for_all_nodes(choice.proposal, recording)
    _warn_of_doubts(choice, recording)
    with np.errstate(over="ignore", under="ignore"):
        eigenvalues = np.maximum(pairs.values, 0) * covariance.unit * covariance.unit
    choice = replace(choice, proposal=proposal)
    report = _report(recording, proposal)
    return Extraction(
        recording.whole.nodes, choice, eigenvalues, report, recording, pairs, recording.steps.codes
    )


def _report(recording: Recording, proposal: Proposal) -> dict[str, str]:
    """Of the steps that led to the `proposal`."""
    if not proposal.lagged or recording.transition is None:
        return recording.report
    kept = {"order", "outliers", *(step.name for step in recording.steps.on_readings)}
    kind = "a directed" if recording.transition.is_directed else "an undirected"
    return {name: text for name, text in recording.report.items() if name in kept} | {
        "dynamics": f"read {kind} network from how each row follows the one before; classmates "
        'listen alike to each other class (direction="out", with arcs toward those listened to)'
    }


def _decide(recording: Recording, request: Request) -> tuple[Choice, Eigenpairs]:
    """The choice, and the covariance's leading eigenpairs."""
    n, count, rng = recording.covariance.size, request.count, request.rng
    if count in (1, n) or n == 1:  # the count dictates the partition
        proposal = Proposal(np.arange(n) % (count or 1), scores={count or 1: 0.0})
        return Choice("count", proposal, "clear", {}), recording.eigenpairs(1, rng)
    scores = {}
    if request.method == "auto" or count is None:
        choice = choose(recording, count, rng)
        scores = choice.proposal.scores if count else {1: 0.0} | choice.proposal.scores
        if request.method == "auto" or choice.proposal.count == 1:
            choice = replace(choice, proposal=replace(choice.proposal, scores=scores))
            return choice, recording.eigenpairs(count, rng)
        count = choice.proposal.count
    pairs = leading_eigenpairs(recording.covariance, count, rng)
    request.runner.report(f"rounding with {request.method}")
    proposal = propose_rounded(pairs, count, request.method, rng)
    return accept_rounded(replace(proposal, scores=scores or proposal.scores)), pairs


def _warn_of_doubts(choice: Choice, recording: Recording) -> None:
    sentences, count = [], choice.proposal.count
    if not choice.proposal.lagged:
        recording.warn_of_doubts()
    if choice.verdict == "none":
        outcome = "they form one class" if count == 1 else f"these {count} classes may be chance"
        advice = "More observations may reveal some; eep_goodness_of_fit can test a partition"
        advice = "Align the series first" if PAIRS_APART in recording.report else advice
        sentences.append(f"the signals show no class structure: {outcome}. {advice}")
    unsure = choice.verdict not in ("clear", "eep") and choice.model != "paper"
    if unsure and not recording.covariance.is_decomposable:
        missed = "classes that link sparsely or outward"
        if "exact" in (choice.model, *choice.losers):
            missed = "groups that are no exact EEP, or classes that lie inside the spectrum"
        missed += ", and classes in the dynamics," * recording.shows_dynamics
        sentences.append(
            f"the result is not clear, and {recording.whole.size:,} nodes are too many for the "
            f"whole search, so {missed} may have been missed; fewer nodes in one call of fit "
            "would settle it"
        )
    if sentences:
        warn(". Also, ".join(sentences))


def _for_all_nodes(proposal: Proposal, recording: Recording) -> Proposal:
    """With the strays placed, and the classes numbered by first appearance."""
    whole, members, count = recording.whole, recording.members, proposal.count
    finest = (proposal.labels, *proposal.finer)[-1]
    memberships, signs, like = proposal.memberships, proposal.signs, np.arange(whole.size)
    if len(finest) < whole.size:
        # A stray follows a member of the finest class whose mean it resembles most.
        means = np.zeros((finest.max() + 1, whole.size))
        means[:, members] = one_hot(finest, len(means)).T / np.bincount(finest)[:, None]
        like = np.unique(finest, return_index=True)[1][whole.times(means).argmax(axis=0)]
        like[members] = np.arange(len(members))
        known = one_hot(proposal.labels, count) if memberships is None else memberships
        memberships, signs = np.full((whole.size, count), 1 / count), np.ones(whole.size, int)
        memberships[members] = known
        signs[members] = 1 if proposal.signs is None else proposal.signs
    labels = proposal.labels[like]
    if memberships is not None:
        memberships = memberships[:, np.argsort(np.unique(labels, return_index=True)[1])]
    finer = tuple(level[like] for level in proposal.finer)
    labels = by_first_appearance(labels)
    if signs is not None:  # most of each class keeps its direction
        signs = np.where(np.bincount(labels, signs)[labels] < 0, -signs, signs)
    return replace(proposal, labels=labels, memberships=memberships, signs=signs, finer=finer)


def _check_count(covariance: Covariance, distinct: int, request: Request) -> None:
    count, rows = request.count, covariance.survey.rows
    if count is not None and count > distinct:
        raise ValueError(
            f"{request.count_name}={count} is above the number of distinct nodes, {distinct}, "
            "once repeated, constant and empty columns are set aside"
        )
    needed = (count or 2) + request.center
    if count not in (1, covariance.size) and rows < needed:
        raise ValueError(
            f"too few observations: {rows}, where at least {needed} are needed; each row must be "
            "an observation and each column a node"
        )
