"""The sample covariance as an operator, however the observations are stored."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from nx_eep._inputs.survey import Survey
from nx_eep._inputs.tables import Block, Table, dense
from nx_eep._runner import Runner
from nx_eep._typing import Array, Node

# The most nodes for which an n x n matrix is formed: 72 MB.
SQUARE_LIMIT = 3000


class Scatter(Protocol):
    """Z'Z, for the observations Z after centring and scaling, with gaps as zeros."""

    @property
    def costly(self) -> bool:
        """Whether each product is a pass over a table on other machines."""

    def times(self, vectors: Array) -> Array:
        """`vectors` Z'Z, for row vectors."""

    def matrix(self) -> Array: ...

    def observations(self) -> Array | None:
        """A copy of Z with NaN for gaps, if the rows are at hand."""


@dataclass
class Covariance:
    """The covariance of the signals divided by `unit`, with gaps corrected for."""

    nodes: list[Node]
    survey: Survey
    center: bool
    unit: float
    scatter: Scatter

    @property
    def size(self) -> int:
        return len(self.nodes)

    @cached_property
    def seen(self) -> Array:
        """The share of rows in which each node is observed.

        A node that is seen far less than most is left shrunk toward zero: scaled up, its noise
        would make an eigenvector of its own.
        """
        share = self.survey.readings / self.survey.rows
        return np.maximum(share, np.median(share) / 2) if self.survey.has_gaps else share

    @property
    def samples(self) -> int:
        """The degrees of freedom."""
        return self.survey.rows - self.center

    @cached_property
    def variances(self) -> Array:
        power = (self.survey.deviation / self.unit) ** 2
        return power if self.center else power + (self.survey.mean / self.unit) ** 2

    @cached_property
    def excess(self) -> Array:
        """What scaling for gaps adds to the diagonal, which misses one value and not two."""
        return (
            self.variances
            * self.survey.readings
            / self.survey.rows
            / self.seen
            * (1 / self.seen - 1)
        )

    def times(self, vectors: Array) -> Array:
        """`vectors` S, for row vectors."""
        if not self.survey.has_gaps:
            return self.scatter.times(vectors) / self.survey.rows
        product = self.scatter.times(vectors / self.seen) / (self.seen * self.survey.rows)
        return product - vectors * self.excess

    @cached_property
    def matrix(self) -> Array:
        matrix = self.scatter.matrix() / np.outer(self.seen, self.seen * self.survey.rows)
        matrix[np.diag_indices(self.size)] -= self.excess
        return matrix


@dataclass(frozen=True)
class Cleaner:
    """Turns a block of raw rows into a block of Z."""

    kept: Array
    shift: Array
    unit: float

    def with_gaps(self, block: Block, dtype: type = np.float64) -> Array:
        values = dense(block if len(self.kept) == block.shape[1] else block[:, self.kept])
        values = np.subtract(values, self.shift.astype(dtype), dtype=dtype)
        values /= self.unit
        return values

    def __call__(self, block: Block, dtype: type = np.float64) -> Array:
        values = self.with_gaps(block, dtype)
        np.copyto(values, 0, where=np.isnan(values))
        return values


@dataclass
class TableScatter:
    """Touches the table only in blocks of rows, once per product."""

    table: Table
    survey: Survey
    cleaner: Cleaner
    runner: Runner

    @property
    def costly(self) -> bool:
        return self.table.local_rows is None

    def times(self, vectors: Array) -> Array:
        cleaner = self.cleaner
        if not self.survey.tame:

            def cleaned_product(block: Block, number: int) -> Array:
                values = cleaner(block, block.dtype.type)
                return ((values @ vectors.T.astype(values.dtype)).T @ values).astype(np.float64)

            return self.table.fold(cleaned_product, self.runner, "product", rows=16)

        # The raw values serve as they are, with the centring folded into the small factors.
        padded = np.zeros((len(self.table.nodes), len(vectors)))
        padded[cleaner.kept] = vectors.T
        offset = vectors @ cleaner.shift
        factors = {np.dtype(kind): padded.astype(kind, copy=False) for kind in ("f4", "f8")}

        def product(block: Block, number: int) -> Array:
            scores = block @ factors[block.dtype] - offset.astype(block.dtype)
            return (scores.T @ block).astype(np.float64, copy=False)

        total = self.table.fold(product, self.runner, "product")
        total = total if len(cleaner.kept) == total.shape[1] else total[:, cleaner.kept]
        total /= cleaner.unit**2
        return total

    def matrix(self) -> Array:
        cleaner = self.cleaner

        def gram(block: Block, number: int) -> Array:
            values = cleaner(block)
            return values.T @ values

        rows = min(len(self.table.nodes), 1024)
        return self.table.fold(gram, self.runner, "covariance", rows=rows)

    def observations(self) -> Array | None:
        if self.costly:
            return None
        cleaner = self.cleaner
        blocks = self.table.fold(lambda block, _: [cleaner.with_gaps(block)], self.runner, "copy")
        values = np.concatenate(blocks)
        return values if len(values) == self.survey.rows else values[~np.isnan(values).all(axis=1)]


def common_unit(survey: Survey, center: bool) -> float:
    """A power of two near the largest signal, so that squares neither overflow nor vanish."""
    largest = max(survey.deviation.max(), 0 if center else np.abs(survey.mean).max())
    return float(np.ldexp(1.0, np.frexp(largest)[1] - 1))


def table_covariance(table: Table, survey: Survey, center: bool, runner: Runner) -> Covariance:
    unit = common_unit(survey, center)
    cleaner = Cleaner(survey.kept, survey.mean * center, unit)
    complete = len(survey.kept) == len(table.nodes)
    nodes = table.nodes if complete else [table.nodes[i] for i in survey.kept]
    return Covariance(nodes, survey, center, unit, TableScatter(table, survey, cleaner, runner))
