"""A step of preprocessing is fitted once to a sample, and then applies to any run of rows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import ClassVar, TypeVar

import numpy as np

from nx_eep._errors import listing
from nx_eep._search import budget
from nx_eep._typing import Array, Node
from nx_eep.blind.table.statistics import POOLED_COLUMNS, evenly_spaced, mean


class Step(ABC):
    name: ClassVar[str]  # its key in `preprocessing_`
    changes_scale: ClassVar[bool] = False
    effective_share = 1.0  # the effective sample size that it leaves, as a share of the rows
    mean_share = 1.0  # what it would leave of a column's mean
    span = 1  # the rows that it needs at a time; a run should be several times as long

    @abstractmethod
    def apply(self, rows: Array) -> Array:
        """Transform consecutive (m, n) float64 rows with NaN for gaps, perhaps in place."""

    @abstractmethod
    def describe(self, nodes: list[Node]) -> str:
        """Say what the step does, for people."""


SomeStep = TypeVar("SomeStep", bound=Step)


@dataclass
class Steps:
    """The fitted steps, in order. Between the two lists, columns are brought to unit size."""

    on_readings: list[Step] = field(default_factory=list)  # they say what a reading means
    on_rows: list[Step] = field(default_factory=list)
    origin: Array | float = 0.0  # each column's mean, or NaN for one that the sample lacks
    unit: Array | float = 1.0  # powers of two, so that nothing is rounded
    dependent: bool = False  # whether the rows depended on each other
    dependent_share: float = 1.0  # their effective share, if that could not be undone
    doubts: list[str] = field(default_factory=list)  # warnings about what was left alone

    @property
    def all(self) -> list[Step]:
        return self.on_readings + self.on_rows

    @property
    def effective_share(self) -> float:
        """The effective sample size of the prepared rows, over their number."""
        return self.dependent_share * prod(step.effective_share for step in self.all)

    def find(self, kind: type[SomeStep]) -> SomeStep | None:
        return next((step for step in self.all if type(step) is kind), None)

    def read(self, rows: Array) -> Array:
        """Apply only the steps on readings, which leave the course in time as it was."""
        for step in self.on_readings:
            rows = step.apply(rows)
        return rows

    def apply(self, rows: Array, center: bool) -> Array:
        """Apply every step to consecutive (m, n) float64 rows, in place."""
        rows = self.normalize(self.read(rows))
        for step in self.on_rows:
            if len(rows):
                rows = step.apply(rows)
        return self.restore(rows, center)

    def normalize(self, rows: Array) -> Array:
        """Centre the columns and bring them to unit size, in place."""
        rows /= self.unit
        unknown = np.isnan(self.origin)
        if unknown.any():
            rows -= np.where(unknown, mean(rows), self.origin)
        else:
            rows -= self.origin
        return rows

    def restore(self, rows: Array, center: bool) -> Array:
        """Undo `normalize`, in place. With `center`, the means stay subtracted."""
        if not center:
            rows += np.nan_to_num(self.origin) * prod(step.mean_share for step in self.on_rows)
        rows *= self.unit
        return rows

    def describe(self, nodes: list[Node]) -> dict[str, str]:
        return {step.name: step.describe(nodes) for step in self.all}


@dataclass
class Sample:
    """Runs of consecutive rows of all n columns, as the steps so far leave them."""

    runs: list[Array]
    nodes: list[Node]
    extremes: Array  # (2, n): the lowest and the highest reading in the whole table
    separate: bool = False  # whether the runs are different recordings
    doubts: list[str] = field(default_factory=list)
    tied: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))  # (n,), as by `has_ties`

    @property
    def rows(self) -> int:
        return sum(map(len, self.runs))

    def spaced_rows(self) -> Array:
        """Return a copy of enough evenly spaced rows to measure each column."""
        wanted = max(budget.CACHED_ENTRIES // len(self.nodes), budget.MEASURED_ROWS)
        if self.rows * len(self.nodes) <= 2 * budget.CACHED_ENTRIES or self.rows <= wanted:
            return np.concatenate(self.runs)
        # Not a fixed stride, which could keep missing a node that is read every third row.
        golden_ratio = (np.sqrt(5) - 1) / 2
        kept = np.arange(self.rows) * golden_ratio % 1 < wanted / self.rows
        parts = np.split(kept, np.cumsum([len(run) for run in self.runs[:-1]]))
        return np.concatenate([run[part] for run, part in zip(self.runs, parts, strict=True)])

    def pooled(self, most: int = POOLED_COLUMNS, among: Array | None = None) -> list[Array]:
        """Return a copy of the runs for `some_columns`, for a statistic that all nodes share."""
        columns = self.some_columns(most, among)
        return [run.take(columns, axis=1) for run in self.runs]

    def some_columns(self, most: int = POOLED_COLUMNS, among: Array | None = None) -> Array:
        """Return the positions of at most `most` columns, chosen from the mask `among`."""
        columns = self._order if among is None else self._order[among[self._order]]
        return columns[evenly_spaced(len(columns), most)]

    @cached_property
    def _order(self) -> Array:
        """The columns sorted by their content, so that no step depends on the order they had."""
        return np.argsort(mean(np.abs(self.runs[0])), kind="stable")


def name_columns(columns: Array, nodes: list[Node], most: int = 2) -> str:
    """Name the nodes of the mask `columns`, for a message."""
    if columns.all():
        return "every node"
    return listing([nodes[i] for i in np.flatnonzero(columns)], most)
