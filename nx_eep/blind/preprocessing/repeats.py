"""Readings that only repeat the one before, and so are no fresh evidence."""

from dataclasses import dataclass

import numpy as np

from nx_eep._typing import Array, Node
from nx_eep.blind.preprocessing.step import Sample, Step, has_ties, longest_streak, which_nodes

_HELD_SHARE = 0.2  # of the readings; filling weekends gives 2 / 7, and a quiet market far less
_FEWEST_HOLDS = 10  # fewer are rather a sensor that got stuck
_DISTINCT_SHARE = 0.9  # of the other readings: then rounding cannot explain the repeats
_STUCK_ROWS = 20  # equal readings in a row; at the ties that count as none, chance gives 10
_OTHER_REPEATS = 3  # times the longest streak: past that, streaks are the column's nature


@dataclass
class Repeats(Step):
    name = "repeats"
    held: Array  # the columns that were filled forward

    def apply(self, rows: Array) -> Array:
        rows = rows[~_repeated_rows(rows)]
        np.copyto(rows[1:], np.nan, where=(rows[1:] == rows[:-1]) & self.held)
        return rows

    def describe(self, nodes: list[Node]) -> str:
        if not self.held.any():
            return "dropped rows that repeat the one before"
        return f"read values that were filled forward as gaps, in {which_nodes(self.held, nodes)}"


def fit_repeats(sample: Sample) -> Repeats | None:
    """Only among measurements: flags and ratings repeat by nature. Stuck stretches are noted."""
    if not any((run[1:] == run[:-1]).any() for run in sample.runs):
        return None
    kept = np.concatenate([~_repeated_rows(run) for run in sample.runs])
    values = np.concatenate(sample.runs)[kept]
    same = np.r_[np.zeros_like(values[:1], dtype=bool), values[1:] == values[:-1]]
    repeats, readings = same.sum(axis=0), np.count_nonzero(~np.isnan(values), axis=0)
    values[same] = np.nan
    measured = ~has_ties(values)
    values.sort(axis=0)
    distinct = np.count_nonzero(values[1:] > values[:-1], axis=0) + 1
    held = (repeats > _HELD_SHARE * readings) & (distinct > _DISTINCT_SHARE * (readings - repeats))
    held &= np.count_nonzero(same[1:] & ~same[:-1], axis=0) >= _FEWEST_HOLDS
    longest = longest_streak(same)
    stuck = measured & ~held & (longest >= _STUCK_ROWS)
    if (stuck := stuck & (repeats - longest <= _OTHER_REPEATS * longest)).any():
        sample.doubts.append(
            f"{sample.names(stuck)} kept one value for up to {longest[stuck].max() + 1:,} rows; it "
            "is taken as true, so replace it with NaN if the sensor was stuck or it fills a gap"
        )
    copied = not kept.all() and measured.mean() > 1 / 2
    return Repeats(held) if copied or held.any() else None


def _repeated_rows(rows: Array) -> Array:
    gaps = np.isnan(rows)
    same = ((rows[1:] == rows[:-1]) | (gaps[1:] & gaps[:-1])).all(axis=1)
    return np.r_[False, same & ~gaps[1:].all(axis=1)][: len(rows)]
