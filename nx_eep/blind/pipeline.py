"""From a checked covariance to classes, by any method."""

from dataclasses import dataclass, replace

import numpy as np

from nx_eep._errors import warn
from nx_eep._floats import ROUNDING
from nx_eep._inputs.columns import PIVOT
from nx_eep._inputs.options import (
    read_choice,
    read_count,
    read_flag,
    read_preprocess,
    read_runner,
    read_seed,
)
from nx_eep._inputs.partitions import by_first_appearance
from nx_eep._inputs.survey import count_distinct
from nx_eep._inputs.tables import Table
from nx_eep._runner import Runner, serial_blas
from nx_eep._search.extreme import Eigenpairs
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array, Node, Seed
from nx_eep.blind.default import DefaultMethod
from nx_eep.blind.groups.mixture import separation
from nx_eep.blind.groups.spectral import MOST_CLASSES, Grouping
from nx_eep.blind.incremental import Accumulator
from nx_eep.blind.intake import PAIRS_APART, Intake, take_covariance, take_table
from nx_eep.blind.moments.covariance import Covariance
from nx_eep.blind.moments.embedding import contrasts, leading_eigenpairs
from nx_eep.blind.preprocessing.rows import Plan
from nx_eep.blind.solvers import SOLVERS, psnmf
from nx_eep.blind.verdict import Finding, certain, judge_mixture, single_class

_QUICK_PASSES = 4  # clear classes converge in two or three
_PLAINLY_APART = 0.9  # share of variance between classes, for too few nodes to earn evidence


@dataclass(frozen=True)
class Request:
    count: int | None
    count_name: str  # as the caller knows it
    method: str
    center: bool
    preprocess: bool
    rng: np.random.Generator
    runner: Runner


@dataclass(frozen=True)
class Extraction:
    nodes: list[Node]
    finding: Finding
    eigenvalues: Array
    preprocessing: dict[str, str]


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
    runner = read_runner(n_jobs, progress)
    return Request(count, count_name, method, center, preprocess, read_seed(seed), runner)


def extract_from_table(table: Table, request: Request) -> Extraction:
    return extract(*take_in(table, request), request)


def extract_from_batches(batches: Accumulator, request: Request) -> Extraction:
    if batches.moments is None:  # every row is still at hand
        return extract_from_table(batches.waiting_table(), request)
    with serial_blas():
        covariance, distinct, notes = batches.covariance(request.center, request.runner)
        intake = take_covariance(covariance, notes if request.preprocess else None)
    return extract(intake, distinct, request)


def take_in(table: Table, request: Request) -> tuple[Intake, int]:
    """The preprocessed covariance, and the number of distinct nodes as far as it matters."""
    with serial_blas():
        plan = Plan() if request.preprocess else None
        intake = take_table(table, request.center, plan, request.runner)
        whole, wanted = intake.whole, request.count or 1
        return intake, count_distinct(whole.source.table, whole.survey, wanted, request.runner)


def extract(intake: Intake, distinct: int, request: Request) -> Extraction:
    if (request.count or 0) > intake.covariance.size:  # the strays are needed to fill the classes
        intake = intake.with_strays()
    covariance = intake.covariance
    _check_count(covariance, distinct, request)
    with serial_blas():
        finding, pairs = _find(covariance, request)
    count = len(np.unique(finding.labels))
    if request.count is not None and count != request.count:
        raise ValueError(
            f"{request.count_name}={request.count} is above the number of distinct nodes: the "
            f"signals vary in only {count} different ways"
        )
    _warn_of_doubts(finding, intake)
    with np.errstate(over="ignore", under="ignore"):
        eigenvalues = np.maximum(pairs.values, 0) * covariance.unit * covariance.unit
    confidence = np.full(intake.whole.size, 1 / max(count, 2))  # a stray's class is a guess
    confidence[intake.members] = finding.confidence
    labels = by_first_appearance(placed_with_strays(finding.labels, intake))
    finding = replace(finding, labels=labels, confidence=confidence)
    return Extraction(intake.whole.nodes, finding, eigenvalues, intake.report)


def _warn_of_doubts(finding: Finding, intake: Intake) -> None:
    sentences, count = [], finding.count
    if finding.verdict == "none":
        outcome = "they form one class" if count == 1 else f"these {count} classes may be chance"
        advice = "More observations may reveal some; eep_goodness_of_fit can test a partition"
        advice = "Align the series first" if PAIRS_APART in intake.report else advice
        sentences.append(f"the signals show no class structure: {outcome}. {advice}")
    if finding.unsearched:
        sentences.append(
            f"the result is not clear, and {intake.whole.size:,} nodes are too many for the whole "
            f"search, so {finding.unsearched} may have been missed; fewer nodes in one call of "
            "fit would settle it"
        )
    if sentences:
        warn(". Also, ".join(sentences))


def placed_with_strays(labels: Array, intake: Intake) -> Array:
    """The members' `labels`, and for each stray the class whose mean it resembles most."""
    whole, members = intake.whole, intake.members
    if len(members) == whole.size:
        return labels
    means = np.zeros((labels.max() + 1, whole.size))
    means[:, members] = one_hot(labels, len(means)).T / np.bincount(labels)[:, None]
    placed = whole.times(means).argmax(axis=0)
    placed[members] = labels
    return placed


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


def _find(covariance: Covariance, request: Request) -> tuple[Finding, Eigenpairs]:
    n, count, rng = covariance.size, request.count, request.rng
    if count in (1, n) or n == 1:
        pairs = leading_eigenpairs(covariance, 1, rng, passes=_QUICK_PASSES)
        return certain(np.arange(n) % (count or 1)), pairs
    evidence = {}
    if request.method == "auto" or count is None:
        width = count or min(MOST_CLASSES + 2, n, covariance.survey.rows)
        pairs = leading_eigenpairs(covariance, width, rng, passes=_QUICK_PASSES)
        finding = DefaultMethod(covariance, count, rng, request.runner).find(pairs)
        if count is None:
            finding = replace(finding, evidence={1: 0.0} | finding.evidence)
            if finding.verdict == "none":
                one = single_class(n, finding.evidence)
                return replace(one, unsearched=finding.unsearched), pairs
        if request.method == "auto":
            return finding, pairs
        count, evidence = finding.count, finding.evidence
    finding, pairs = _follow_the_paper(covariance, count, request)
    return replace(finding, evidence=evidence or finding.evidence), pairs


def _follow_the_paper(
    covariance: Covariance, count: int, request: Request
) -> tuple[Finding, Eigenpairs]:
    """Algorithm 2: round the top `count` eigenvectors with the chosen solver."""
    pairs = leading_eigenpairs(covariance, count, request.rng)
    if not pairs.converged:
        warn(f"the top {count} eigenvectors did not converge: no clear gap follows them")
    # The eigenvector of a zero eigenvalue is arbitrary, and would tell identical nodes apart.
    embedding = pairs.vectors[:, :count] * (pairs.values[:count] > ROUNDING * pairs.values[0])
    request.runner.report(f"rounding with {request.method}")
    labels, converged = SOLVERS[request.method](embedding, count, request.rng)
    if not converged:
        warn(
            f"method={request.method!r} did not converge within its limit; the classes may be poor"
        )
    found = separation(contrasts(pairs.values[:count], embedding, count - 1)[1], labels)
    favoured = found.evidence > 0 or found.explained > _PLAINLY_APART
    grouping = Grouping(labels, found.confidence, {count: found.evidence}, favoured)
    return judge_mixture(grouping), pairs
