"""Traces of how a table was sampled: a column that counts its rows, and rows made up in between."""

from itertools import pairwise

import numpy as np

from nx_eep._errors import listing, warn
from nx_eep._inputs.survey import Profile
from nx_eep._inputs.tables import Table, dense
from nx_eep._runner import Runner
from nx_eep._typing import Array
from nx_eep.blind.table.statistics import STANDARD_ERRORS, mean, standard_scores, standardized

_CHECKED_ROWS = 64  # their steps show a counter; the range of the column vouches for the rest
_FEWEST_ROWS = 10  # fewer may rise in even steps by chance
_ROUNDED = 0.02  # of a step, as when thirds are saved with two decimals


def without_row_counters(table: Table, columns: Array, profile: Profile, runner: Runner) -> Array:
    """Return the other `columns`. If most rise evenly, they are rather phases without noise."""
    run = table.runs[0]
    length = run.count_rows(runner) if len(table.runs) > 1 else profile.rows
    if length < _FEWEST_ROWS or table.is_sparse:
        return columns
    if table.local_rows is None:  # fetching rows is costly, so some column must look uniform
        is_uniform = np.isclose(profile.high - profile.low, np.sqrt(12) * profile.deviation, 0.1, 0)
        if not is_uniform[columns].any():
            return columns
    first = dense(next(run.blocks(_CHECKED_ROWS, runner))[:_CHECKED_ROWS])
    if len(first) < _FEWEST_ROWS:
        return columns
    with np.errstate(all="ignore"):
        steps = (first[-1].astype(np.float64) - first[0]) / (len(first) - 1)
        is_counter = profile.high - profile.low > np.abs(steps) * (length - 1) * (1 - _ROUNDED)
        for earlier, later in pairwise(first):  # a wide table's rows would be costly to copy
            is_counter &= np.abs((later.astype(np.float64) - earlier) / steps - 1) < 2 * _ROUNDED
    is_counter = is_counter[columns]
    if not is_counter.any() or 2 * is_counter.sum() >= len(columns):
        return columns
    names = listing([table.nodes[i] for i in columns[is_counter]])
    falls = np.any(steps[columns[is_counter]] < 0)
    order = "; it counts down, but the first row is taken to be the oldest" if falls else ""
    warn(f"left out {names}, which only counts the rows{order}; make it the index, or drop it")
    return columns[~is_counter]


def warn_if_resampled(rows: Array) -> None:
    """Warn if consecutive `rows` were interpolated from fewer, which lets the future leak back."""
    from scipy.stats import rankdata

    bands = 32
    if len(rows) < 8 * bands:
        return
    scores = standard_scores(rows)
    spectrum = np.sum(np.abs(np.fft.rfft(scores.T * np.hanning(len(scores)))) ** 2, axis=0)
    powers = np.array([np.median(band) for band in np.array_split(spectrum[1:], bands)])
    if powers[-3:].mean() > spectrum.mean() / 50:  # measured rows have noise at every frequency
        return
    # A Fourier method leaves a wall in the spectrum, with nothing above it.
    has_wall = any(powers[:k].min() > 1e5 * powers[k + 1 :].max() for k in range(2, bands - 2))
    has_wall &= powers[1] > powers[0] / 100 and powers[2] > powers[1] / 100
    # Lines and splines bend only at the measured rows, which recur (Gallagher, 2005).
    bends = mean(np.abs(standardized(np.diff(rows, 4, axis=0))).T)
    ranks = standard_scores(rankdata(bends))  # a single spike would show at every frequency
    lines = np.abs(np.fft.rfft(ranks, 4 * len(ranks)))[2 * len(ranks) // 5 :] / len(ranks)
    has_rhythm = lines.max() > 0.1 + STANDARD_ERRORS / np.sqrt(len(ranks))
    if has_wall or has_rhythm:
        warn(
            "the rows look interpolated, as after resampling to a higher rate, which can add or "
            "reverse arcs; pass only the rows that were measured"
        )
