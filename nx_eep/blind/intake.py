"""From a table, or from the sums of `partial_fit`, to the prepared recording."""

from dataclasses import replace

import numpy as np

from nx_eep._errors import listing, warn
from nx_eep._inputs.matrices import warn_if_covariance
from nx_eep._inputs.runs import join
from nx_eep._inputs.survey import Probe, scan_table, survey_of, usable_columns
from nx_eep._inputs.tables import LocalTable, Table
from nx_eep._runner import Runner
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.evening import even_nodes
from nx_eep.blind.moments.covariance import Covariance, gaps_are_shared, table_covariance
from nx_eep.blind.preprocessing.step import has_ties
from nx_eep.blind.preprocessing.steps import Plan, Steps
from nx_eep.blind.preprocessing.tables import UNMENDED, needs_preparing, prepare_table
from nx_eep.blind.recording import Recording

PAIRS_APART = "pairs without a shared row"
_REPEATED_SHARE = 0.05  # of the rows; fewer copies change no standard error by more than 5%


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
    unmended = plan is not None and plan.whiten and steps.unmended_worth < 1
    doubts = recording.doubts + (UNMENDED,) * unmended
    return replace(
        recording, steps=steps, runner=runner, doubts=doubts, dynamics=dynamics, readings=readings
    )


def take_covariance(
    covariance: Covariance, report: dict[str, str], preprocess: bool, row_sums: Array | None = None
) -> Recording:
    """The steps on whole nodes. The `report` is that of the steps on rows."""
    report = report | _report_shared_gaps(covariance)
    if preprocess and covariance.size > 2 and (even := even_nodes(covariance, row_sums)):
        parts = even.covariance, even.members, even.gains
        return Recording(covariance, *parts, report=report | even.report, doubts=even.doubts)
    return Recording(covariance, covariance, np.arange(covariance.size), report=report)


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
