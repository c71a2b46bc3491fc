"""A step of preprocessing is fitted once to a sample, and then applies to any run of rows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from nx_eep._errors import listing
from nx_eep._typing import Array, Node
from nx_eep.blind.preprocessing.robust import in_order, mean

_MEASURED_ENTRIES = 2**18  # for a statistic of each column: a few hundredths of a second
_MEASURED_ROWS = 256  # but at least these, which give a spread to within 5%
_TIED_SHARE = 0.1  # of a column's readings on one value; Poisson counts reach it up to a mean of 15


class Step(ABC):
    name: ClassVar[str]  # its key in `preprocessing_`
    changes_scale: ClassVar[bool] = False
    worth = 1.0  # the share of independent rows that it leaves
    span = 1  # the rows that it needs at a time; a run should be several times as long

    @abstractmethod
    def apply(self, rows: Array) -> Array:
        """Consecutive float64 rows, with NaN for gaps. They may be changed in place."""

    @abstractmethod
    def describe(self, nodes: list[Node]) -> str:
        """What it does, for people."""


@dataclass
class Sample:
    """Runs of consecutive rows of every column, as the steps so far leave them."""

    runs: list[Array]
    nodes: list[Node]
    extremes: Array  # 2 x n: the lowest and highest reading in the whole table
    separate: bool = False  # whether the runs are different recordings
    doubts: list[str] = field(default_factory=list)  # warnings about what was left alone
    tied: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))

    @property
    def rows(self) -> int:
        return sum(map(len, self.runs))

    def spaced_rows(self) -> Array:
        """A copy of enough evenly spaced rows to measure each column."""
        wanted = max(_MEASURED_ENTRIES // len(self.nodes), _MEASURED_ROWS)
        if self.rows * len(self.nodes) <= 2 * _MEASURED_ENTRIES or self.rows <= wanted:
            return np.concatenate(self.runs)
        # Not a fixed stride, which could keep missing a node that is read every third row.
        kept = np.arange(self.rows) * (np.sqrt(5) - 1) / 2 % 1 < wanted / self.rows
        parts = np.split(kept, np.cumsum([len(run) for run in self.runs[:-1]]))
        return np.concatenate([run[part] for run, part in zip(self.runs, parts, strict=True)])

    def pooled(self, most: int, among: Array | None = None) -> list[Array]:
        """A copy of the runs for evenly spaced columns, for a statistic that all nodes share."""
        return [run.take(self.some_columns(most, among), axis=1) for run in self.runs]

    def some_columns(self, most: int, among: Array | None = None) -> Array:
        columns = self._order if among is None else self._order[among[self._order]]
        return columns[np.linspace(0, len(columns) - 1, min(most, len(columns))).astype(np.intp)]

    @cached_property
    def _order(self) -> Array:
        """Of the columns, by their content, so that no step depends on the order they came in."""
        return np.argsort(mean(np.abs(self.runs[0])), kind="stable")

    def names(self, columns: Array) -> str:
        return listing([self.nodes[i] for i in np.flatnonzero(columns)])


def has_ties(values: Array) -> Array:
    """For each column, whether one value is frequent: a flag, rating, low count, or often zero."""
    ordered = in_order(values)
    longest = longest_streak(ordered[1:] == ordered[:-1]) + 1
    return longest > np.maximum(_TIED_SHARE * np.count_nonzero(~np.isnan(values), axis=0), 2)


def streaks(flags: Array) -> Array:
    """For each entry, how many in a row are true down to it."""
    rows = np.arange(len(flags), dtype=np.int32)[:, None]
    return rows - np.maximum.accumulate(np.where(flags, np.int32(-1), rows), axis=0)


def longest_streak(flags: Array) -> Array:
    longest, some = np.zeros(flags.shape[1], dtype=np.intp), flags.any(axis=0)
    longest[some] = streaks(flags[:, some]).max(axis=0, initial=0)
    return longest


def which_nodes(columns: Array, nodes: list[Node]) -> str:
    return (
        "every node" if columns.all() else listing([nodes[i] for i in np.flatnonzero(columns)], 2)
    )
