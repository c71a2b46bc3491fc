"""The time axis of a table: read from its row labels in any form, put in order, and checked."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from nx_eep._errors import warn
from nx_eep._inputs.names import is_from
from nx_eep._inputs.runs import join
from nx_eep._inputs.tables import DaskTable, LocalTable, Table
from nx_eep._typing import Array

_TIME_WORDS = r"t|(times?|date|year|month|week|day|hour|minute|second|step)s?|datetime|timestamp"
_UNEVEN = 4.0  # the long steps over the short ones; weekends between working days give 3
_JITTER = 0.1  # of a node's own step; rows closer than that are one reading, stamped twice


def is_time_name(name: Any) -> bool:
    return isinstance(name, str) and re.fullmatch(_TIME_WORDS, name.lower()) is not None


def with_row_labels(table: Table, index: Any, columns: Any = ()) -> Table:
    """The times are in the `index`, or else in the first of these `columns` that has some."""
    times = row_times(index)
    for column in columns if times is None else ():
        times = row_times(column)
        # Durations that go up and down are readings, such as delays.
        if times is not None and (np.asarray(column).dtype.kind != "m" or _is_sorted(times)):
            break
        times = None
    labels = [*_levels(index), *(each for each in columns if np.asarray(each).dtype.kind != "m")]
    is_unread = times is None and any(np.asarray(each).dtype.kind not in "iuf" for each in labels)
    return replace(table, index=index, times=times, has_unread_labels=is_unread)


def _levels(labels: Any) -> list[Any]:
    """Return the levels of an index. Those that do not vary only name the recording."""
    if hasattr(labels, "levels"):
        levels = map(labels.get_level_values, range(labels.nlevels))
        return [level for level in levels if level.nunique() > 1]
    if labels is None or len(labels) == 0:
        return []
    if hasattr(labels, "__array__"):
        return [labels]
    return [np.fromiter(labels, float if all(isinstance(k, Real) for k in labels) else object)]


def row_times(labels: Any) -> Array | None:
    """Return the `labels` as numbers if they are times. Plain numbers need a name like "time"."""
    levels = _levels(labels)
    if len(levels) != 1:
        return None
    values = np.asarray(levels[0])
    if values.dtype.kind in "iuf" and not is_time_name(getattr(levels[0], "name", None)):
        return None
    if values.dtype.kind not in "iufmM":
        values = _as_datetimes(levels[0])
    is_known = values == values
    if not is_known.any():
        return None
    # A row without a time stays beside the one before.
    nearest = np.maximum.accumulate(np.where(is_known, np.arange(len(values)), is_known.argmax()))
    return values[nearest].astype(np.int64 if values.dtype.kind in "mM" else np.float64)


def _as_datetimes(labels: Any) -> Array:
    """Return nothing if pandas is missing, or could read them only by guessing at each."""
    with suppress(ImportError, TypeError, ValueError, OverflowError, UserWarning):
        import pandas as pd

        index = pd.Index(list(labels), tupleize_cols=False)
        if index.dtype.kind == "m" or isinstance(index, pd.PeriodIndex):
            return index.asi8.view("m8[ns]")
        with warnings.catch_warnings(action="ignore"):
            warnings.filterwarnings("error", "Could not infer format")
            return pd.to_datetime(index, utc=True).tz_localize(None).to_numpy()
    return np.zeros(0)


def _is_sorted(times: Array) -> bool:
    return bool(np.all(times[1:] >= times[:-1]) or np.all(times[1:] <= times[:-1]))


def warn_of_unread_labels(table: Table) -> None:
    """For results that depend on which row is the oldest."""
    if any(run.has_unread_labels for run in table.runs):
        warn(
            "the rows' labels were not read as times, so the first row is taken to be the oldest; "
            "to be sure of the order, convert them with pandas.to_datetime(labels, format=...)"
        )


def in_time_order(table: Table) -> Table:
    """Return the table with the oldest row of each run first; the same object if it is so."""
    runs = [_run_in_time_order(run) for run in table.runs]
    is_unchanged = all(new is old for new, old in zip(runs, table.runs, strict=True))
    return table if is_unchanged else join(runs)


def _run_in_time_order(run: Table) -> Table:
    times = run.times
    if times is None or np.all(times[1:] >= times[:-1]):
        return run
    is_newest_first = np.all(times[1:] <= times[:-1])
    if isinstance(run, DaskTable) and is_newest_first:
        return replace(run.reversed(), times=times[::-1])
    if isinstance(run, LocalTable) and (is_newest_first or len(np.unique(times)) == len(times)):
        order = slice(None, None, -1) if is_newest_first else np.argsort(times)
        return replace(run, values=run.values[order], times=times[order], index=None)
    fault = "are out of order" if isinstance(run, DaskTable) else "repeat and are out of order"
    warn(
        f"the rows' times {fault}, and are taken as they stand; drop duplicate rows and sort them, "
        "or pass separate recordings as a list"
    )
    return replace(run, times=None, index=None)


def warn_of_stray_stamps(table: Table, readings: Array) -> None:
    """Warn if the nodes, which have so many `readings`, are stamped a little apart."""
    times = table.times
    if times is None and np.asarray(table.index).dtype.kind == "f":
        times = np.asarray(table.index)
    if times is None or not 1 < readings.max() < len(times):
        return
    steps = np.diff(np.sort(times)) / (np.ptp(times) / readings.max() or 1)
    is_jittered = readings.max() < len(times) * 3 / 4 and np.quantile(steps, 1 / 4) < _JITTER
    if is_jittered or np.mean((steps > 0) & (steps < _JITTER**3)) > _JITTER**2:
        warn(
            "the nodes' time stamps differ slightly, so readings of one moment fall into different "
            "rows; align them first, by rounding or resampling the index"
        )


def warn_of_broken_time(table: Table) -> None:
    """Warn of what matters only if each row depends on the last: stacked runs, and uneven steps."""
    restarts = sum(map(_count_restarts, table.runs))
    if restarts:
        warn(
            f"the rows' labels go back {restarts:,} times, but the rows are read as one "
            "recording; if they are separate recordings, pass a list of them, such as "
            "[run for _, run in frame.groupby(level=0)] after pd.concat(runs, keys=...)"
        )
    steps = [np.diff(run.times) for run in table.runs if run.times is not None]
    positive = np.concatenate([np.zeros(0), *(each[each > 0] for each in steps)])
    if len(positive) and np.quantile(positive, 0.9) > _UNEVEN * np.quantile(positive, 0.1):
        warn(
            "the rows are unevenly spaced in time, but are read as equal steps; resample them, or "
            "keep the stretches that are even and pass those as a list"
        )


def _count_restarts(run: Table) -> int:
    """Count how often the innermost label of a pandas index returns to its first, or runs back."""
    if not is_from(run.index, "pandas") or len(run.index) == 0:
        return 0
    steps = run.index.get_level_values(-1)
    times = row_times(steps)
    if times is not None and run.times is None:  # they were not sorted, for the other levels
        return int(np.count_nonzero(np.diff(times) < 0))
    if steps.dtype.kind not in "iuf" or steps.hasnans:
        return 0
    is_first = np.asarray(steps == steps[0])
    return int(np.count_nonzero(is_first[1:] & ~is_first[:-1]))
