"""The prepared recording, which every model and every test starts from."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from nx_eep._errors import listing, warn
from nx_eep._inputs.matrices import warn_if_covariance
from nx_eep._inputs.runs import join
from nx_eep._inputs.survey import Probe, scan_table, survey_of, usable_columns
from nx_eep._inputs.tables import Block, LocalTable, Table
from nx_eep._runner import Runner
from nx_eep._search.extreme import Eigenpairs
from nx_eep._typing import Array, Operator
from nx_eep.blind import budget
from nx_eep.blind.moments.covariance import Covariance, gaps_are_shared, table_covariance
from nx_eep.blind.moments.embedding import leading_eigenpairs
from nx_eep.blind.moments.gram import Gram, gram_in_memory
from nx_eep.blind.moments.transition import Transition, fit_transition, nodes_lead_each_other
from nx_eep.blind.preprocessing import nodes as node_steps
from nx_eep.blind.preprocessing.step import has_ties
from nx_eep.blind.preprocessing.steps import Plan, Steps
from nx_eep.blind.preprocessing.tables import UNMENDED, copy_rows, needs_preparing, prepare_table
from nx_eep.blind.proposal import MOST_CLASSES

_ROWS_FOR_DYNAMICS = 5  # for each node; with fewer, even strong links drown in the errors
_TIE_ROWS = 256  # they show whether a tenth of the readings are equal
_DISCRETE_SHARE = 0.2  # of the nodes; a few flags among measurements bend nothing
_SHORT_RUN = 100  # rows; a shorter run is rather a transient than a trend or a cycle
_UNDETERMINED = (
    "that takes twice as many complete pairs of consecutive rows as nodes, and no node that is a "
    "copy or a sum of others"
)
_QUICK_PASSES = 4  # clear classes converge in two or three
PAIRS_APART = "pairs without a shared row"
_REPEATED_SHARE = 0.05  # of the rows; fewer copies change no standard error by more than 5%
_SKETCH_WIDTH = 64  # measures a node's squared correlations to within 18%
_BALANCING_STEPS = 60  # a limit only: with the matrix at hand, balancing runs until it converges
_STREAMED_BALANCING_STEPS = 6  # each is a pass over the table


@dataclass(frozen=True)
class Recording:
    """`covariance` is that of the `members` among the nodes of `whole`, rid of their gains."""

    whole: Covariance
    covariance: Covariance
    members: Array
    gains: Array | None = None
    steps: Steps = field(default_factory=Steps)
    report: dict[str, str] = field(default_factory=dict)
    runner: Runner = field(default_factory=Runner)
    doubts: tuple[str, ...] = ()  # warnings that matter only if the covariance is used
    dynamics: bool | None = False  # as the user asked; None leaves it to the evidence
    readings: tuple[Table, Array] | None = None  # the table as it came, and the columns of `whole`

    @cached_property
    def shows_dynamics(self) -> bool:
        """Whether they were asked for, or else the rows are many and the nodes lead each other."""
        if self.dynamics is not None or self.readings is None:
            return bool(self.dynamics)
        if not self.whole.survey.rows >= _ROWS_FOR_DYNAMICS * self.whole.size > _ROWS_FOR_DYNAMICS:
            return False
        # The test looks past trends and cycles, but is blinded by the steps that answer dynamics.
        return (
            self._is_restarted or "frequencies" in self.report or nodes_lead_each_other(self.whole)
        )

    @cached_property
    def transition(self) -> Transition | None:
        if not self.shows_dynamics or self.readings is None:
            return None
        (table, columns), n, found = self.readings, self.whole.size, None
        if budget.can_decompose(n):
            found = fit_transition(
                table, partial(_read, columns, self.steps), self.runner, self.is_discrete
            )
        if found is None and self.dynamics:
            raise ValueError(
                f"dynamics=True cannot fit how {n:,} nodes follow each other: "
                + (_UNDETERMINED if budget.can_decompose(n) else "they are too many")
                + '; pass dynamics="auto" to use the covariance where that is so'
            )
        return found

    @cached_property
    def needs_dynamics(self) -> bool:
        """Whether they were asked for, or the covariance of such a process cannot be trusted."""
        if (found := self.transition) is None:
            return False
        asked = bool(self.dynamics) or self._is_restarted
        return asked or found.is_directed or row_sums_differ(self.covariance)

    @cached_property
    def follows_dynamics(self) -> bool:
        """Whether they are needed, or else say more about the links than the covariance does."""
        found = self.transition
        return self.needs_dynamics or (found is not None and found.explains_more_than_kicks)

    @property
    def _is_restarted(self) -> bool:
        runs = len(self.readings[0].runs) if self.readings else 1
        return self.steps.dependent and self.whole.survey.rows < _SHORT_RUN * runs

    def warn_of_doubts(self) -> None:
        for doubt in self.doubts:
            warn(doubt)

    @cached_property
    def gram(self) -> Gram | None:
        return gram_in_memory(self.covariance)

    @cached_property
    def is_discrete(self) -> bool:
        """Whether many nodes are flags, ratings or low counts."""
        if self.readings is None:
            return False
        table, columns = self.readings
        rows = next(table.blocks(_TIE_ROWS, self.runner))
        return bool(has_ties(copy_rows(columns, rows)).mean() > _DISCRETE_SHARE)

    def eigenpairs(self, count: int | None, rng: np.random.Generator) -> Eigenpairs:
        """The leading ones, roughly. The first call finds them: enough for `count` classes."""
        if "_eigenpairs" not in vars(self):
            covariance = self.covariance
            width = count or min(MOST_CLASSES + 2, covariance.size, covariance.survey.rows)
            found = leading_eigenpairs(covariance, width, rng, passes=_QUICK_PASSES)
            vars(self)["_eigenpairs"] = found
        return vars(self)["_eigenpairs"]

    @property
    def is_rescaled(self) -> bool:
        return self.gains is not None or any(step.changes_scale for step in self.steps.all)

    def with_strays(self) -> "Recording":
        everyone = np.arange(self.whole.size)
        if len(self.members) == len(everyone):
            return self
        if self.gains is None:
            return replace(self, covariance=self.whole, members=everyone)
        gains = np.ones(len(everyone))
        gains[self.members] = self.gains
        covariance = self.whole.rescaled(everyone, 1 / gains)
        return replace(self, covariance=covariance, members=everyone, gains=gains)


def take_table(
    table: Table, center: bool, plan: Plan | None, runner: Runner, dynamics: bool | None = False
) -> Recording:
    """With no `plan`, the signals are taken as they are."""
    warn_if_covariance(table)
    report = {}
    if plan is not None or dynamics:
        runs = [_in_time_order(run) for run in table.runs]
        if any(new is not old for new, old in zip(runs, table.runs, strict=True)):
            table, report["order"] = join(runs), "sorted the rows by their times"
    scan = scan_table(table, runner, probe=plan is not None)
    survey = survey_of(scan, usable_columns(scan.profile, table.nodes))
    steps, probe, rows = Steps(), scan.probe, survey.rows
    readings = table, survey.kept
    if plan is not None and probe is not None and (len(table.runs) > 1 or needs_preparing(probe)):
        prepared, steps = prepare_table(table, scan, survey.kept, center, plan, runner)
        if prepared is not None:
            table, scan = prepared, scan_table(prepared, runner)
            survey = survey_of(scan, np.arange(len(table.nodes)))
            if not survey.deviation.any():
                raise ValueError(
                    "every column is constant once its wild readings are taken for gaps; pass "
                    "preprocess=False if those are true values"
                )
    if probe is not None and not budget.can_decompose(len(survey.kept)):
        _warn_of_shared_gaps(probe)
    covariance = table_covariance(table, survey, center, runner)
    report |= steps.describe(covariance.nodes)
    fresh = min(_fresh_rows(probe) if probe else rows, survey.rows)
    if fresh < (1 - _REPEATED_SHARE) * survey.rows:
        report["repeated rows"] = f"counted only the {fresh:,} different rows as evidence"
        warn(f"only {fresh:,} of the {rows:,} rows are different, so the repeated ones add nothing")
    else:
        fresh = survey.rows
    covariance = replace(covariance, independent_share=steps.worth * fresh / survey.rows)
    row_sums = None
    if scan.probe is not None and scan.probe.with_total is not None:  # it spares a pass
        row_sums = scan.probe.with_total - center * survey.mean * survey.mean.sum()
        row_sums /= covariance.unit**2
    recording = take_covariance(covariance, report, plan is not None and not plan.alike, row_sums)
    doubts = recording.doubts + (UNMENDED,) * bool(
        plan and plan.whiten and steps.unmended_worth < 1
    )
    return replace(
        recording, steps=steps, runner=runner, doubts=doubts, dynamics=dynamics, readings=readings
    )


def _read(columns: Array, steps: Steps, block: Block) -> Array:
    return steps.keeping_time(copy_rows(columns, block))


def take_covariance(
    covariance: Covariance, report: dict[str, str], preprocess: bool, row_sums: Array | None = None
) -> Recording:
    """The steps on whole nodes. The `report` is that of the steps on rows."""
    report = report | _report_shared_gaps(covariance)
    recording = Recording(covariance, covariance, np.arange(covariance.size), report=report)
    return _even_nodes(recording, row_sums) if preprocess and covariance.size > 2 else recording


def _in_time_order(table: Table) -> Table:
    """Either direction will do for a covariance, but a model of cause and effect needs this one."""
    times = table.times
    if times is None or not np.any(times[1:] < times[:-1]):
        return table
    if isinstance(table, LocalTable) and len(np.unique(times)) == len(times):
        return replace(table, values=table.values[np.argsort(times)], times=None)
    warn(
        "the rows' times repeat and are out of order, and are taken as they stand; drop duplicate "
        "rows and sort them, or pass separate recordings as a list"
    )
    return table


def _fresh_rows(probe: Probe) -> int:
    """The different ones. Flags and ratings repeat by chance, so there only whole copies count."""
    repeats = np.unique(probe.row_prints, return_counts=True)[1]
    if repeats.max() > 1 and has_ties(probe.rows).mean() > 1 / 2:
        return len(probe.row_prints) // int(np.gcd.reduce(repeats))
    return len(repeats)


def _even_nodes(recording: Recording, row_sums: Array | None) -> Recording:
    whole, report = recording.whole, dict(recording.report)
    if budget.is_small(whole.size, costly=whole.scatter.costly):
        whole.scatter.matrix()  # every product below, and the search, will use it
    if not row_sums_differ(whole, row_sums):
        return recording  # neither gains nor strays leave them equal

    squares = _squared_correlations(whole)
    strays = node_steps.stray_nodes(squares, *_correlations(whole), _readings(whole))
    if len(suspects := np.flatnonzero(strays)) > 0 and (
        whole.is_decomposable or len(suspects) <= _SKETCH_WIDTH
    ):
        rows = _correlations(whole)[0](1.0 * (suspects[:, None] == np.arange(whole.size)))
        strays[suspects] = ~node_steps.has_a_partner(rows, suspects, _readings(whole))
    members, covariance = np.flatnonzero(~strays), whole
    doubts: tuple[str, ...] = ()
    if len(members) < whole.size:
        covariance = whole.rescaled(members, np.ones(len(members)))
        names = listing([whole.nodes[i] for i in np.flatnonzero(strays)], most=20)
        report["stray nodes"] = f"set aside nodes that are correlated with no other: {names}"
        doubts = (f"these nodes are correlated with no other, so they belong to no class: {names}",)

    gains = None
    if covariance is whole or row_sums_differ(covariance):
        steps = _BALANCING_STEPS if whole.is_decomposable else _STREAMED_BALANCING_STEPS
        gains = node_steps.gains(*_correlations(covariance), _readings(covariance), steps)
    if gains is not None:
        covariance = whole.rescaled(members, 1 / gains)
        least, most = (
            f"{gains[i]:.3g} ({covariance.nodes[i]!r})" for i in (gains.argmin(), gains.argmax())
        )
        report["gains"] = f"divided each node by its gain, from {least} to {most}"
    return Recording(whole, covariance, members, gains, recording.steps, report, doubts=doubts)


def _readings(covariance: Covariance) -> Array:
    """The number of independent readings of each node."""
    return covariance.survey.readings * covariance.independent_share


def _correlations(covariance: Covariance) -> tuple[Operator, Array]:
    """The correlation matrix as an operator, and the standard deviations."""
    deviations = covariance.deviations
    return lambda vectors: covariance.times(vectors / deviations) / deviations, deviations


def row_sums_differ(covariance: Covariance, sums: Array | None = None) -> bool:
    sums = covariance.times(np.ones((1, covariance.size)))[0] if sums is None else sums
    return node_steps.row_sums_differ(sums, covariance.deviations, _readings(covariance))


def _squared_correlations(covariance: Covariance) -> Array:
    """Each node's sum of them with the other nodes: exact, or by Hutchinson's estimator."""
    (times, deviations), n = _correlations(covariance), covariance.size
    if covariance.is_decomposable:
        matrix = covariance.matrix / np.outer(deviations, deviations)
        return np.einsum("ij,ij->i", matrix, matrix) - matrix.diagonal() ** 2
    signs = np.random.default_rng(0).choice([-1.0, 1.0], size=(_SKETCH_WIDTH, n))
    return np.mean((times(signs) - signs) ** 2, axis=0)


def _report_shared_gaps(covariance: Covariance) -> dict[str, str]:
    survey = covariance.survey
    if covariance.size > 1 and survey.readings.sum() == survey.rows:
        raise ValueError(
            "no two nodes have a reading in the same row, so they cannot be compared; align the "
            "series on one index (time zones, time stamps), for example by resampling them"
        )
    counts = covariance.shared_rows
    if counts is None:
        return {}
    report = {"shared gaps": "nodes miss rows together; compared each pair on the rows it shares"}
    apart = np.argwhere(np.triu(counts == 0, 1))
    if len(apart):
        nodes = covariance.nodes
        examples = listing([(nodes[i], nodes[j]) for i, j in apart[:3]])
        pairs = f"some pairs of nodes share no row ({len(apart):,} in all), such as {examples}"
        report[PAIRS_APART] = pairs
        warn(
            f"{pairs}, so they are compared only through other nodes; if their series cover the "
            "same period, align them on one index (time zones, time stamps) first"
        )
    return report


def _warn_of_shared_gaps(probe: Probe) -> None:
    seen = ~np.isnan(probe.rows)
    seen = seen[seen.any(axis=1)].astype(np.float32)
    if len(seen) and gaps_are_shared(seen.T @ seen, len(seen)):
        warn(
            "nodes miss rows together, and there are too many nodes to correct for that pair by "
            "pair; the gaps may show as classes, so keep the rows that most nodes share"
        )
