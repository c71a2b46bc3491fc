"""Sensors whose zero jumps now and then, as after a recalibration."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nx_eep._typing import Array, Node
from nx_eep.blind.preprocessing.robust import STANDARD_ERRORS
from nx_eep.blind.preprocessing.serial import rows_are_dependent
from nx_eep.blind.preprocessing.step import Sample, Step

_POOLED_COLUMNS = 64  # each is searched on its own
_ROWS_PER_JUMP = 50  # with more jumps than that, a series rather wanders
_WINDOW = 10  # readings on each side of a jump, within which a true one is complete
_SUDDEN_SHARE = 0.7  # of the jumps' size, seen within those windows; a drift shows almost none


@dataclass
class Jumps(Step):
    name = "jumps"
    span = _ROWS_PER_JUMP

    def apply(self, rows: Array) -> Array:
        for column in rows.T:
            seen = ~np.isnan(column)
            column[seen] = _centred(column[seen], _change_points(column[seen]))
        return rows

    def describe(self, nodes: list[Node]) -> str:
        return "the nodes' means jump at times; centred each stretch between two jumps"


def fit_jumps(sample: Sample) -> Jumps | None:
    """Only if a few sudden jumps are all that makes the rows depend on each other."""
    runs, sizes = sample.pooled(_POOLED_COLUMNS), []
    for column in (column for run in runs for column in run.T):
        series = column[seen := ~np.isnan(column)]
        if len(cuts := _change_points(series)) > max(len(series) / _ROWS_PER_JUMP, 2) + 2:
            return None
        column[seen] = _centred(series, cuts)
        # A search cuts where noise exaggerates a step, so other readings must measure it.
        cuts, others = _change_points(series[:-1:2]), series[1::2]
        for start, cut, stop in zip(cuts, cuts[1:], cuts[2:], strict=False):
            before, after = others[start:cut], others[cut:stop]
            near = after[:_WINDOW].mean() - before[-_WINDOW:].mean()
            sizes.append(np.array([near, after.mean() - before.mean()]) / series.std())
    if not sizes:
        return None
    near, whole = np.transpose(sizes)
    sudden = near @ whole > _SUDDEN_SHARE * (whole @ whole)
    return Jumps() if sudden and not rows_are_dependent(runs) else None


def _change_points(series: Array) -> list[int]:
    """With both ends. By binary segmentation on cumulative sums (Scott and Knott)."""
    cuts, waiting = [0, len(series)], [(0, len(series))] if len(series) > 2 else []
    noise = np.diff(series).std() / np.sqrt(2) if waiting else 0
    while waiting:
        start, stop = waiting.pop()
        part, before = series[start:stop], np.arange(1, stop - start)
        if len(before) == 0:
            continue
        errors = np.sqrt(before * before[::-1] / len(part))
        sums = np.abs(np.cumsum(part[:-1] - part.mean())) / errors
        if sums.max() > STANDARD_ERRORS * noise > 0:
            cuts.append(cut := start + 1 + int(sums.argmax()))
            waiting += [(start, cut), (cut, stop)]
    return sorted(cuts)


def _centred(series: Array, cuts: list[int]) -> Array:
    means = [series[start:stop].mean() if stop else 0 for start, stop in pairwise(cuts)]
    return series - np.repeat(means, np.diff(cuts))
