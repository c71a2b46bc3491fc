"""Z'Z, for the observations Z after centring and scaling, with gaps as zeros."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from nx_eep._inputs.survey import Survey
from nx_eep._inputs.tables import Block, Table, dense
from nx_eep._runner import Runner
from nx_eep._typing import Array
from nx_eep.blind.moments import tiles

_GRAM_ROWS = 1024  # with fewer in a block, adding up n x n matrices costs more than making them
_FEWEST_GRAM_ROWS = 256  # keeps the products at nearly full speed
_STRIPS_OF_MEMORY = 4  # a block of n / 4 rows, with its copy, is smaller than the matrix


class Scatter(Protocol):
    @property
    def costly(self) -> bool:
        """Whether each product is a pass over rows that must be fetched or computed."""

    @property
    def whole(self) -> bool:
        """False for a sketch, which has only the leading eigenpairs."""

    def times(self, vectors: Array) -> Array:
        """`vectors` Z'Z, for row vectors."""

    def matrix(self) -> Array: ...

    def single_precision(self) -> Array:
        """A new float32 matrix, made with little memory beside it."""

    def pair_counts(self) -> Array | None:
        """The number of rows in which each pair of nodes is observed, if known."""

    def observations(self) -> Array | None:
        """A copy of Z with NaN for gaps, if the rows were kept."""

    def source(self) -> "Source | None":
        """Where Z comes from, if the rows were kept."""

    def rescaled(self, survey: Survey, chosen: Array, scale: Array) -> "Scatter":
        """Of the `chosen` nodes, each multiplied by its `scale`; `survey` describes the result."""


@dataclass(frozen=True)
class Cleaner:
    """Turns a block of raw rows into a block of Z."""

    kept: Array
    shift: Array
    unit: float | Array

    def of_nodes(self, chosen: Array) -> "Cleaner":
        unit = np.broadcast_to(self.unit, len(self.kept))[chosen]
        return Cleaner(self.kept[chosen], self.shift[chosen], unit)

    def with_gaps(self, block: Block, dtype: type = np.float64) -> Array:
        values = dense(block if len(self.kept) == block.shape[1] else block[:, self.kept])
        values = np.subtract(values, self.shift.astype(dtype), dtype=dtype)
        values /= self.unit
        return values

    def __call__(self, block: Block, dtype: type = np.float64) -> Array:
        values = self.with_gaps(block, dtype)
        np.copyto(values, 0, where=np.isnan(values))
        return values


class Source(NamedTuple):
    table: Table
    cleaner: Cleaner
    runner: Runner


@dataclass
class TableScatter:
    """Touches the table only in blocks of rows, once per product."""

    table: Table
    survey: Survey
    cleaner: Cleaner
    runner: Runner
    whole = True

    @property
    def costly(self) -> bool:
        return self.table.local_rows is None

    def times(self, vectors: Array) -> Array:
        if "_square" in vars(self):
            return vectors @ self.matrix()
        cleaner = self.cleaner
        if not self.survey.tame:

            def cleaned_product(block: Block, number: int) -> Array:
                values = cleaner(block, block.dtype.type)
                return ((values @ vectors.T.astype(values.dtype)).T @ values).astype(np.float64)

            return self.table.fold(cleaned_product, self.runner, "product", rows=16)

        # The raw values serve as they are, with the centring folded into the small factors.
        padded = np.zeros((len(self.table.nodes), len(vectors)))
        vectors = vectors / cleaner.unit
        padded[cleaner.kept] = vectors.T
        offset = vectors @ cleaner.shift
        factors = {np.dtype(kind): padded.astype(kind, copy=False) for kind in ("f4", "f8")}

        def product(block: Block, number: int) -> Array:
            scores = block @ factors[block.dtype] - offset.astype(block.dtype)
            return (scores.T @ block).astype(np.float64, copy=False)

        total = self.table.fold(product, self.runner, "product")
        total = total if len(cleaner.kept) == total.shape[1] else total[:, cleaner.kept]
        total /= cleaner.unit
        return total

    def matrix(self) -> Array:
        return self._square[0]

    def single_precision(self) -> Array:
        if "_square" in vars(self):
            return self.matrix().astype(np.float32)
        return self._in_strips(np.float32)

    def _in_strips(self, dtype: type) -> Array:
        """The threads share one matrix, where in a fold each has its own."""
        n = len(self.cleaner.kept)
        rows = int(np.clip(n // _STRIPS_OF_MEMORY, _FEWEST_GRAM_ROWS, _GRAM_ROWS))
        lower: Array = np.zeros((n, n), dtype=dtype)
        blocks = self.table.blocks(rows, self.runner)
        for block in self.runner.track(blocks, -(-self.survey.rows // rows), "covariance"):
            values: Array = self.cleaner(block).astype(dtype, copy=False)
            tiles.add_products(lower, values, values, self.runner)
        tiles.mirror(lower)
        return lower

    def pair_counts(self) -> Array | None:
        return self._square[1] if self.survey.has_many_gaps else None

    @cached_property
    def _square(self) -> Array:
        """Z'Z and, if there are many gaps, the pair counts: from one pass."""
        cleaner, counted = self.cleaner, self.survey.has_many_gaps
        if tiles.is_worth_threads(len(cleaner.kept)) and not (counted or self.costly):
            return self._in_strips(np.float64)[None]

        def products(block: Block, number: int) -> Array:
            values = cleaner.with_gaps(block)
            np.copyto(values, 0, where=(gaps := np.isnan(values)))
            if not counted:
                return (values.T @ values)[None]
            present = (~gaps).astype(np.float32)
            return np.stack([values.T @ values, present.T @ present])

        rows = min(2 * len(self.table.nodes), _GRAM_ROWS)
        return self.table.fold(products, self.runner, "covariance", rows=rows)

    def observations(self) -> Array:
        cleaner = self.cleaner
        blocks = self.table.fold(lambda block, _: [cleaner.with_gaps(block)], self.runner, "copy")
        values = np.concatenate(blocks)
        return values if len(values) == self.survey.rows else values[~np.isnan(values).all(axis=1)]

    def source(self) -> Source:
        return Source(self.table, self.cleaner, self.runner)

    def rescaled(self, survey: Survey, chosen: Array, scale: Array) -> "TableScatter":
        cleaner = self.cleaner.of_nodes(chosen)
        cleaner = replace(cleaner, unit=cleaner.unit / scale)
        scatter = TableScatter(self.table, survey, cleaner, self.runner)
        if "_square" in vars(self):  # it spares a pass
            scatter._square = self._square[:, chosen][:, :, chosen]
            scale_in_place(scatter._square[0], scale)
        return scatter


def scale_in_place(matrix: Array, scale: Array) -> Array:
    matrix *= scale.astype(matrix.dtype)
    matrix *= scale.astype(matrix.dtype)[:, None]
    return matrix
