"""From a table to the prepared recording, which every model and every test starts from."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nx_eep._errors import listing, warn
from nx_eep._inputs.matrices import warn_if_covariance
from nx_eep._inputs.survey import Probe, scan_table, survey_of, usable_columns
from nx_eep._inputs.tables import Table
from nx_eep._inputs.times import (
    in_time_order,
    warn_of_broken_time,
    warn_of_stray_stamps,
    warn_of_unread_labels,
)
from nx_eep._runner import Runner
from nx_eep._search import budget
from nx_eep._typing import Array
from nx_eep.blind.table.moments import estimates
from nx_eep.blind.table.moments.causality import nodes_lead_each_other
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.observations import Observations, gaps_are_shared
from nx_eep.blind.table.moments.transition import Transition
from nx_eep.blind.table.preprocessing.frequencies import Frequencies
from nx_eep.blind.table.preprocessing.nodes import fit_node_steps
from nx_eep.blind.table.preprocessing.plan import (
    STILL_DEPENDENT,
    Plan,
    needs_preparing,
    prepare_table,
)
from nx_eep.blind.table.preprocessing.step import Steps
from nx_eep.blind.table.sampling import warn_if_resampled, without_row_counters
from nx_eep.blind.table.statistics import has_ties
from nx_eep.blind.table.trajectory import Trajectory

SORTED = {"order": "sorted the rows by their times"}
PAIRS_APART = "pairs without a shared row"
_ROWS_FOR_DYNAMICS = 5  # with fewer rows for each node, even strong links drown in the errors
_SHORT_RUN = 100  # a run with fewer rows is rather a transient than a trend or a cycle
_REPEATED_SHARE = 0.05  # if a smaller share of the rows are copies, no standard error changes by 5%


class Readings(NamedTuple):
    """The table before preprocessing, and the positions of its usable columns."""

    table: Table
    columns: Array


@dataclass(frozen=True)
class Recording:
    """The prepared rows, and the moments that are formed from them when they are first needed."""

    all_nodes: Observations
    members: Array  # the positions of the nodes that are correlated with some other
    gains: Array | None = None  # of the members
    steps: Steps = field(default_factory=Steps)
    report: dict[str, str] = field(default_factory=dict)  # a sentence on each step
    doubts: tuple[str, ...] = ()  # warnings that matter only if the covariance is used
    runner: Runner = field(default_factory=Runner)
    dynamics: bool | None = False  # as the user asked; None leaves it to the evidence
    readings: Readings | None = None  # None if only sums of the rows were kept
    different_rows: int | None = None  # their number, if many rows repeat others

    @cached_property
    def observations(self) -> Observations:
        """The rows of the members, divided by their gains. Every covariance below is theirs."""
        if self.gains is not None:
            return self.all_nodes.rescaled(self.members, 1 / self.gains)
        if len(self.members) < self.all_nodes.size:
            return self.all_nodes.rescaled(self.members, np.ones(len(self.members)))
        return self.all_nodes

    @cached_property
    def covariance(self) -> Covariance:
        """The quick estimate, which exists at any size."""
        was_formed = self.observations is not self.all_nodes and self.all_nodes.is_decomposable
        return estimates.estimate_covariance(self.observations, hold=was_formed)

    @cached_property
    def full_covariance(self) -> Covariance | None:
        """The best estimate, with gaps predicted. None if the table is too large to decompose."""
        return estimates.full_covariance(self.observations)

    @property
    def square_covariance(self) -> Covariance | None:
        """The best estimate, if the nodes are also few enough for work on n x n matrices."""
        return self.full_covariance if self.observations.is_decomposable else None

    @cached_property
    def trajectory(self) -> Trajectory:
        """The readings, which must have been kept, as a course in time."""
        assert self.readings is not None
        return Trajectory(*self.readings, self.steps, self.runner)

    @cached_property
    def transition(self) -> Transition | None:
        """The transition matrix of all nodes if the table is a trajectory, and otherwise None."""
        if self.readings is None or not self.rows_cause_each_other:
            return None
        fitted = self.trajectory.fit()
        if fitted is None and self.dynamics:
            raise self.trajectory.refusal()
        if fitted is None:
            self.trajectory.warn_of_redundant_nodes()
        return fitted

    @cached_property
    def rows_cause_each_other(self) -> bool:
        """Whether the user said so, or else the rows are many and each follows from the last."""
        rows = self.all_nodes.rows
        if self.dynamics is not None or rows is None:
            return bool(self.dynamics)
        n = self.all_nodes.size
        if n < 2 or self.all_nodes.survey.rows < _ROWS_FOR_DYNAMICS * n:
            return False
        # Weighting the frequencies hides dynamics from the test. That step runs only where there
        # are dynamics, so it counts as a pass.
        weighted = self.steps.find(Frequencies) is not None
        if self.has_short_runs or weighted or nodes_lead_each_other(rows, self.different_rows):
            return True
        # Chaos hides the links from any linear test.
        return self.readings is not None and self.trajectory.is_map

    @property
    def has_short_runs(self) -> bool:
        """Whether the rows are many transients from a start, and so not stationary."""
        runs = 1 if self.readings is None else len(self.readings.table.runs)
        return self.steps.dependent and self.all_nodes.survey.rows < _SHORT_RUN * runs

    @property
    def is_rescaled(self) -> bool:
        return self.gains is not None or any(step.changes_scale for step in self.steps.all)

    def with_all_nodes(self) -> "Recording":
        """Return the recording with the uncorrelated nodes among its members, at a gain of 1."""
        n = self.all_nodes.size
        if len(self.members) == n:
            return self
        gains = None
        if self.gains is not None:
            gains = np.ones(n)
            gains[self.members] = self.gains
        return replace(self, members=np.arange(n), gains=gains)

    def warn_of_times(self) -> None:
        """Say what casts doubt on a result that was read from the order of the rows."""
        if self.readings is not None:
            warn_of_unread_labels(self.readings.table)
            warn_if_resampled(self.trajectory.first_rows(2 * budget.BLOCK_ROWS))

    def warn_of_doubts(self) -> None:
        for doubt in self.doubts:
            warn(doubt)


def record_table(
    table: Table, center: bool, plan: Plan | None, runner: Runner, dynamics: bool | None = False
) -> Recording:
    """Prepare a table by the `plan`. With none, the signals are taken as they are."""
    warn_if_covariance(table)
    report = {}
    if plan is not None or dynamics is not False:
        ordered = in_time_order(table)
        if ordered is not table:
            table = ordered
            report = dict(SORTED)

    scan = scan_table(table, runner, probe=plan is not None)
    readings = Readings(table, usable_columns(scan.profile, table.nodes))
    readings = Readings(table, without_row_counters(table, readings.columns, scan.profile, runner))
    warn_of_stray_stamps(table, scan.profile.readings)
    prepared = None
    steps = Steps()
    if plan is not None and needs_preparing(table, scan.probe):
        prepared, steps = prepare_table(table, scan, readings.columns, center, plan, runner)
    if steps.dependent or dynamics:
        warn_of_broken_time(table)
    row_sums = None
    if prepared is None:
        observations = Observations.of(table, survey_of(scan, readings.columns), center, runner)
        row_sums = _probed_row_sums(scan.probe, observations)
    else:
        observations = Observations.scanned(
            prepared, np.arange(len(prepared.nodes)), center, runner
        )
        if not observations.survey.deviation.any():
            raise ValueError(
                "every column is constant once its wild readings are taken for gaps; pass "
                "preprocess=False if those are true values"
            )
    report |= steps.describe(observations.nodes)

    effective_share = steps.effective_share
    if scan.probe is not None:
        if not observations.is_decomposable:
            _warn_of_shared_gaps(scan.probe)
        different = _count_different_rows(scan.probe)
        if different < (1 - _REPEATED_SHARE) * observations.survey.rows:
            effective_share *= different / observations.survey.rows
            report["repeated rows"] = f"counted only the {different:,} different rows as evidence"
            warn(
                f"only {different:,} of the {scan.profile.rows:,} rows are different, so the "
                "repeated ones add nothing"
            )
    observations = replace(observations, effective_share=effective_share)

    fit_nodes = plan is not None and not plan.nodes_alike
    recording = record_observations(observations, report, fit_nodes, row_sums)
    doubts = recording.doubts
    if plan is not None and plan.filter_in_time and steps.dependent_share < 1:
        doubts += (STILL_DEPENDENT,)
    if "repeated rows" in report:
        recording = replace(recording, different_rows=different)
    return replace(
        recording, steps=steps, doubts=doubts, runner=runner, dynamics=dynamics, readings=readings
    )


def record_observations(
    observations: Observations,
    report: dict[str, str],
    fit_nodes: bool,
    row_sums: Array | None = None,
) -> Recording:
    """Finish the preparation with the steps on nodes. The `report` is that of the steps on rows."""
    report = report | _report_shared_gaps(observations)
    if not fit_nodes:
        return Recording(observations, np.arange(observations.size), report=report)

    members, gains = fit_node_steps(observations, row_sums)
    nodes = observations.nodes
    doubts: tuple[str, ...] = ()
    aside = np.delete(np.arange(len(nodes)), members)
    # The covariance shrinks a node that is seen far less than most, so it only looks uncorrelated.
    readings = observations.survey.readings
    is_thin = readings[aside] < np.median(readings) / 2
    if is_thin.any():
        names = listing([nodes[i] for i in aside[is_thin]], most=20)
        report["thin nodes"] = f"gave the nearest class to nodes with few readings: {names}"
    if not is_thin.all():
        names = listing([nodes[i] for i in aside[~is_thin]], most=20)
        report["stray nodes"] = f"set aside nodes that are correlated with no other: {names}"
        doubts = (f"these nodes are correlated with no other, so they belong to no class: {names}",)
    if gains is not None:
        least = f"{gains.min():.3g} ({nodes[members[gains.argmin()]]!r})"
        most = f"{gains.max():.3g} ({nodes[members[gains.argmax()]]!r})"
        report["gains"] = f"divided each node by its gain, from {least} to {most}"
    return Recording(observations, members, gains, report=report, doubts=doubts)


def _probed_row_sums(probe: Probe | None, observations: Observations) -> Array | None:
    """Return the covariance's row sums if the first pass has found them, which spares another."""
    if probe is None or probe.with_total is None or len(probe.with_total) > observations.size:
        return None
    products = probe.with_total
    if observations.center:
        products = products - observations.survey.mean * observations.survey.mean.sum()
    return products / observations.unit**2


def _count_different_rows(probe: Probe) -> int:
    """Count them. Flags and ratings repeat by chance, so there only whole copies are discounted."""
    _, repeats = np.unique(probe.row_prints, return_counts=True)
    if repeats.max() > 1 and has_ties(probe.rows).mean() > 1 / 2:
        return len(probe.row_prints) // int(np.gcd.reduce(repeats))
    return len(repeats)


def _report_shared_gaps(observations: Observations) -> dict[str, str]:
    """Say whether nodes miss rows together. Warn of pairs that share no row, or refuse."""
    survey = observations.survey
    if observations.size > 1 and survey.readings.sum() == survey.rows:
        raise ValueError(
            "no two nodes have a reading in the same row, so they cannot be compared; align the "
            "series on one index (time zones, time stamps), for example by resampling them"
        )
    if observations.shared_rows is None:
        return {}
    report = {"shared gaps": "nodes miss rows together; compared each pair on the rows it shares"}
    apart = np.argwhere(np.triu(observations.shared_rows == 0, 1))
    if len(apart):
        nodes = observations.nodes
        examples = listing([(nodes[i], nodes[j]) for i, j in apart[:3]])
        pairs = f"some pairs of nodes share no row ({len(apart):,} in all), such as {examples}"
        report[PAIRS_APART] = pairs
        warn(
            f"{pairs}, so they are compared only through other nodes; if their series cover the "
            "same period, align them on one index (time zones, time stamps) first"
        )
    return report


def _warn_of_shared_gaps(probe: Probe) -> None:
    """Look for them in the probe of a table that is too large to correct for them."""
    seen = ~np.isnan(probe.rows)
    seen = seen[seen.any(axis=1)].astype(np.float32)
    if len(seen) and gaps_are_shared(seen.T @ seen, len(seen)):
        warn(
            "nodes miss rows together, and there are too many nodes to correct for that pair by "
            "pair; the gaps may show as classes, so keep the rows that most nodes share"
        )
