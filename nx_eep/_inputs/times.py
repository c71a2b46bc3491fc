"""The time axis of a table: read from its row labels in any form, put in order, and checked."""

import calendar
import datetime
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from nx_eep._errors import warn
from nx_eep._inputs.names import is_from
from nx_eep._inputs.runs import join
from nx_eep._inputs.tables import DaskTable, LocalTable, Table
from nx_eep._typing import Array

_TIME_WORDS = r"t|(times?|date|year|month|week|day|hour|minute|second|step)s?|datetime|timestamp"
_MONTHS = {name.lower(): number for number, name in enumerate(calendar.month_abbr) if name}
_FIELD = re.compile(r"\d+|(?<![a-z])(?:" + "|".join(_MONTHS) + r")")
_DATE = re.compile(
    r"(1[6-9]|2[01])\d\d([-/.]|[- ]?q)\d\d?(\b|t)"  # with the year first
    r"|(\d\d?|[a-z]{3,9})[-/. ]+(\d\d?|[a-z]{3,9})[-/., ]+(\d\d){1,2}\b"
)
_UNEVEN = 4.0  # the long steps over the short ones; weekends between working days give 3
_JITTER = 0.1  # of a node's own step; rows closer than that are one reading, stamped twice


def is_time_name(name: Any) -> bool:
    return isinstance(name, str) and re.fullmatch(_TIME_WORDS, name.lower()) is not None


def row_times(labels: Any) -> Array | None:
    """Return the `labels` as numbers if they are times, and otherwise None.

    Plain numbers are times only under a name such as "time" or "year".
    """
    if labels is None or len(labels) == 0:
        return None
    if is_from(labels, "pandas"):
        if hasattr(labels, "levels"):  # those that do not vary only name the recording
            levels = [labels.get_level_values(k) for k in range(labels.nlevels)]
            varying = [level for level in levels if level.nunique() > 1]
            return row_times(varying[0]) if len(varying) == 1 else None
        if labels.hasnans:  # a row without a time stays beside the one before
            labels = getattr(labels, "to_series", labels.copy)().ffill().bfill()
        if labels.hasnans:
            return None
        if hasattr(labels.array, "asi8"):  # also periods, and times with a zone
            return labels.array.asi8
    values = np.asarray(labels) if hasattr(labels, "__array__") else np.fromiter(labels, object)
    if values.dtype.kind in "OU" and values.ndim == 1:
        values = _as_datetimes(values)
    if values.dtype.kind in "mM":
        return None if np.isnat(values).any() else values.astype(np.int64)
    is_named = values.dtype.kind in "iuf" and is_time_name(getattr(labels, "name", None))
    return values.astype(np.float64) if is_named else None


def _as_datetimes(values: Array) -> Array:
    """Convert date objects, or text that spells dates. Anything else comes back as it is."""
    first = values[0]
    with suppress(TypeError, ValueError, AttributeError, OverflowError):
        if isinstance(first, str) and _DATE.match(first.lower()):
            return _parse_dates(values)
        if type(first).__name__ == "Period":
            return np.array([each.ordinal for each in values], dtype="timedelta64[s]")
        if isinstance(first, datetime.datetime) and first.tzinfo is not None:
            return np.array([round(each.timestamp() * 1e6) for each in values], "datetime64[us]")
        if isinstance(first, (datetime.date, np.datetime64)):
            return values.astype("datetime64[us]")
        if isinstance(first, (datetime.timedelta, np.timedelta64)):
            return values.astype("timedelta64[us]")
    return values


def _parse_dates(texts: Array) -> Array:
    """Read dates with the year first or last. Day and month stand in the order that sorts them."""
    fields = np.zeros((len(texts), 6), dtype=np.int64)
    for k, text in enumerate(map(str.lower, texts)):
        numbers = [_MONTHS.get(field) or int(field) for field in _FIELD.findall(text)][:6]
        fields[k, : len(numbers)] = numbers
        if not numbers:  # such as a footer
            fields[k] = fields[k - 1]
        if re.search(r"q\d", text):
            fields[k, 1] *= 3
        if re.search(r"[ap]m\b", text):
            fields[k, 3] = fields[k, 3] % 12 + 12 * ("pm" in text)

    year_first = fields[0, 0] > 99
    seconds = fields[:, 3:] @ [3600, 60, 1]
    for order in [[0, 1, 2]] if year_first else [[2, 0, 1], [2, 1, 0], [0, 1, 2]]:
        year, month, day = fields[:, order].T
        year = np.where(year > 99, year, 1969 + (year - 69) % 100)  # as POSIX reads two digits
        if month.max() > 12 or day.max() > 31:
            continue
        months = np.datetime64("0000-01") + (12 * year + month - 1).astype("timedelta64[M]")
        times = months.astype("datetime64[s]") + (86_400 * day + seconds).astype("timedelta64[s]")
        if year_first or np.all(times[1:] >= times[:-1]) or np.all(times[1:] <= times[:-1]):
            return times
    raise ValueError("the order of day and month is unknown")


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
    if times is None or not 1 < readings.max() < len(times) * 3 / 4:
        return
    own_step = (times[-1] - times[0]) / readings.max()
    if np.quantile(np.diff(times), 1 / 4) < _JITTER * own_step:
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
