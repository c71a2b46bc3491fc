"""The observations Z: a table's usable columns, centred and brought to about unit size.

Their products are taken with gaps as zeros. `estimates.py` turns those into covariances.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from nx_eep._floats import power_of_two
from nx_eep._inputs.survey import NEGLIGIBLE_GAPS, Survey, scan_table, survey_of
from nx_eep._inputs.tables import Block, Table, dense
from nx_eep._runner import Runner
from nx_eep._search import budget
from nx_eep._typing import Array, Node
from nx_eep.blind.table.moments import tiles
from nx_eep.blind.table.statistics import SEARCHED_ERRORS

_FEWEST_SAMPLES = 10  # with fewer, a correlation of 0.6 is no surprise


class Products(NamedTuple):
    scatter: Array  # (n, n): Z'Z
    pair_counts: Array | None  # (n, n): the rows that each pair shares, if gaps are many


class Source(Protocol):
    """Where Z comes from: a table, or the sums that `partial_fit` has kept of one."""

    @property
    def is_costly(self) -> bool:
        """Whether each product is a pass over rows that must be fetched or computed."""

    @property
    def is_sketch(self) -> bool:
        """Whether only the leading eigenpairs of Z'Z were kept."""

    @property
    def products(self) -> Products: ...

    def times(self, vectors: Array) -> Array:
        """Return `vectors` @ Z'Z, for row vectors of shape (k, n), without forming Z'Z."""

    def single_precision(self) -> Array:
        """Return Z'Z as a new float32 array, made with little memory beside it."""

    def rescaled(self, chosen: Array, scale: Array) -> "Source":
        """Return the source of the `chosen` nodes, each multiplied by its `scale`."""


@dataclass(frozen=True)
class Reader:
    """Turns a block of the table into rows of Z. It goes to Dask's workers without the table."""

    columns: Array
    shift: Array
    unit: Array

    def of_nodes(self, chosen: Array) -> "Reader":
        return Reader(self.columns[chosen], self.shift[chosen], self.unit[chosen])

    def with_gaps(self, block: Block, dtype: type = np.float64) -> Array:
        values = dense(block if len(self.columns) == block.shape[1] else block[:, self.columns])
        values = np.subtract(values, self.shift.astype(dtype), dtype=dtype)
        values /= self.unit
        return values

    def with_zeros(self, block: Block, dtype: type = np.float64) -> Array:
        values = self.with_gaps(block, dtype)
        np.copyto(values, 0, where=np.isnan(values))
        return values


@dataclass(frozen=True)
class TableSource:
    """A table, which is touched only in blocks of rows, once for each product."""

    table: Table
    reader: Reader
    runner: Runner
    survey: Survey
    # After rescaling, the products come from those of the original nodes, which spares a pass.
    original_products: Callable[[], Products] | None = None
    is_sketch = False

    @property
    def is_costly(self) -> bool:
        return self.table.local_rows is None

    @cached_property
    def products(self) -> Products:
        if self.original_products is not None:
            return self.original_products()
        n = len(self.reader.columns)
        count_pairs = self.survey.has_many_gaps
        if budget.should_use_threads(n) and not (count_pairs or self.is_costly):
            return Products(self._scatter_in_strips(np.float64), None)
        task = partial(_block_products, self.reader, count_pairs)
        rows = min(2 * len(self.table.nodes), budget.BLOCK_ROWS)
        total = self.table.fold(task, self.runner, "covariance", rows=rows)
        return Products(total[0], total[1] if count_pairs else None)

    def times(self, vectors: Array) -> Array:
        reader = self.reader
        if not self.survey.tame:
            task = partial(_block_times, reader, vectors)
            return self.table.fold(task, self.runner, "product", rows=16)

        # The raw values serve as they are, with the centring folded into the small factors.
        vectors = vectors / reader.unit
        padded = np.zeros((len(self.table.nodes), len(vectors)))
        padded[reader.columns] = vectors.T
        factors = {np.dtype(kind): padded.astype(kind, copy=False) for kind in ("f4", "f8")}
        task = partial(_raw_block_times, factors, vectors @ reader.shift)
        total = self.table.fold(task, self.runner, "product")
        if len(reader.columns) < total.shape[1]:
            total = total[:, reader.columns]
        total /= reader.unit
        return total

    def single_precision(self) -> Array:
        return self._scatter_in_strips(np.float32)

    def _scatter_in_strips(self, dtype: type) -> Array:
        """Form Z'Z in one matrix that the threads share. In a fold, each would have its own."""
        n = len(self.reader.columns)
        # A block of n / 4 rows, with its copy, is smaller than the matrix.
        rows = int(np.clip(n // 4, budget.BLOCK_ROWS // 4, budget.BLOCK_ROWS))
        scatter: Array = np.zeros((n, n), dtype=dtype)
        blocks = self.table.blocks(rows, self.runner)
        for block in self.runner.track(blocks, -(-self.survey.rows // rows), "covariance"):
            values = self._read_in_pieces(block, dtype)
            tiles.add_products(scatter, values, values, self.runner)
        tiles.mirror(scatter)
        return scatter

    def _read_in_pieces(self, block: Block, dtype: type) -> Array:
        """Return a block's rows of Z, a few at a time so that each step finds them in cache."""
        piece_rows = 64  # a few megabytes, at the widths for which a matrix is formed

        values: Array = np.empty((block.shape[0], len(self.reader.columns)), dtype=dtype)

        def read(start: int) -> None:
            rows = slice(start, start + piece_rows)
            values[rows] = self.reader.with_zeros(block[rows])

        self.runner.each(read, range(0, len(values), piece_rows))
        return values

    def rescaled(self, chosen: Array, scale: Array) -> "TableSource":
        def products() -> Products:
            scatter, pair_counts = self.products
            block = np.ix_(chosen, chosen)
            scatter = tiles.scale_in_place(scatter[block], scale)
            return Products(scatter, None if pair_counts is None else pair_counts[block])

        reader = self.reader.of_nodes(chosen)
        reader = replace(reader, unit=reader.unit / scale)
        return replace(self, reader=reader, original_products=products)

    def first_rows(self, count: int) -> Array:
        """Return about `count` rows of Z from the start, with NaN for gaps."""
        return self.reader.with_gaps(next(self.table.blocks(count, self.runner)))

    def copy(self) -> Array:
        """Return Z with NaN for gaps, and without its empty rows."""
        reader = self.reader
        blocks = self.table.fold(lambda block, _: [reader.with_gaps(block)], self.runner, "copy")
        values = np.concatenate(blocks)
        if len(values) == self.survey.rows:
            return values
        return values[~np.isnan(values).all(axis=1)]


def _block_products(reader: Reader, count_pairs: bool, block: Block, number: int) -> Array:
    """Return the block's scatter, and if asked its pair counts, stacked along a first axis."""
    values = reader.with_gaps(block)
    gaps = np.isnan(values)
    np.copyto(values, 0, where=gaps)
    if not count_pairs:
        return (values.T @ values)[None]
    seen = (~gaps).astype(np.float32)
    return np.stack([values.T @ values, seen.T @ seen])


def _block_times(reader: Reader, vectors: Array, block: Block, number: int) -> Array:
    values = reader.with_zeros(block, block.dtype.type)
    scores = values @ vectors.T.astype(values.dtype)
    return (scores.T @ values).astype(np.float64)


def _raw_block_times(
    factors: dict[np.dtype, Array], offset: Array, block: Block, number: int
) -> Array:
    scores = block @ factors[block.dtype] - offset.astype(block.dtype)
    return (scores.T @ block).astype(np.float64, copy=False)


@dataclass(frozen=True)
class Observations:
    """The rows Z of some nodes: their signals over `unit`, and with `center` less their means."""

    nodes: list[Node]
    survey: Survey
    center: bool
    unit: float
    source: Source
    effective_share: float = 1.0  # the effective sample size, over the number of rows

    @classmethod
    def of(cls, table: Table, survey: Survey, center: bool, runner: Runner) -> "Observations":
        """Return those of the columns that the `survey` of `table` has kept."""
        unit = common_unit(survey, center)
        shift = survey.mean if center else np.zeros(len(survey.kept))
        reader = Reader(survey.kept, shift, np.full(len(survey.kept), unit))
        nodes = table.nodes
        if len(survey.kept) < len(nodes):
            nodes = [nodes[i] for i in survey.kept]
        return cls(nodes, survey, center, unit, TableSource(table, reader, runner, survey))

    @classmethod
    def scanned(cls, table: Table, columns: Array, center: bool, runner: Runner) -> "Observations":
        """Survey these `columns` of `table`, and return their observations."""
        return cls.of(table, survey_of(scan_table(table, runner), columns), center, runner)

    @property
    def size(self) -> int:
        return len(self.nodes)

    @property
    def rows(self) -> TableSource | None:
        """The table, or None if only its sums were kept."""
        return self.source if isinstance(self.source, TableSource) else None

    @property
    def samples(self) -> int:
        """The degrees of freedom."""
        effective_rows = max(round(self.survey.rows * self.effective_share), 2)
        return effective_rows - 1 if self.center else effective_rows

    @property
    def effective_readings(self) -> Array:
        """The effective sample size of each node."""
        return np.maximum(self.survey.readings * self.effective_share, 1)

    @property
    def is_mostly_redundant(self) -> bool:
        """Whether many rows count as only a few, so that any pattern among the nodes is chance."""
        return self.samples < min(_FEWEST_SAMPLES, self.survey.rows / 2)

    @property
    def is_decomposable(self) -> bool:
        """Whether the whole n x n matrix is known, and small enough for all its eigenpairs."""
        return budget.can_decompose(self.size) and not self.source.is_sketch

    @property
    def should_factorize(self) -> bool:
        """Whether inverting the covariance is possible, and far quicker than decomposing it."""
        return budget.should_factorize(self.size, self.survey.rows) and not self.source.is_sketch

    @cached_property
    def variances(self) -> Array:
        """Each node's mean square over the rows in which it is observed."""
        variances = (self.survey.deviation / self.unit) ** 2
        return variances if self.center else variances + (self.survey.mean / self.unit) ** 2

    @cached_property
    def seen(self) -> Array:
        """The share of the rows in which each node is observed.

        A node that is seen far less than most gets a higher share, and so is left shrunk toward
        zero. Scaled up in full, its noise would make an eigenvector of its own.
        """
        share = np.maximum(self.survey.readings, 1) / self.survey.rows
        return np.maximum(share, np.median(share) / 2)

    @cached_property
    def gap_noise(self) -> Array:
        """What dividing by `seen` on both sides adds to each variance, which needs it only once."""
        share = self.survey.readings / self.survey.rows
        return self.variances * share / self.seen * (1 / self.seen - 1)

    @cached_property
    def shared_rows(self) -> Array | None:
        """The (n, n) numbers of rows that pairs of nodes share, if they miss rows together."""
        if not self.survey.has_many_gaps or not self.is_decomposable:
            return None
        counts = self.source.products.pair_counts
        return counts if counts is not None and gaps_are_shared(counts, self.survey.rows) else None

    def rescaled(self, chosen: Array, scale: Array) -> "Observations":
        """Return the observations of the `chosen` nodes, each multiplied by its `scale`."""
        survey = replace(
            self.survey,
            kept=self.survey.kept[chosen],
            readings=self.survey.readings[chosen],
            mean=self.survey.mean[chosen] * scale,
            deviation=self.survey.deviation[chosen] * scale,
        )
        unit = common_unit(survey, self.center)
        source = self.source.rescaled(chosen, scale * (self.unit / unit))
        nodes = [self.nodes[i] for i in chosen]
        return replace(self, nodes=nodes, survey=survey, unit=unit, source=source)


def gaps_are_shared(pair_counts: Array, rows: int) -> bool:
    """Return whether some pair shares more rows, or fewer, than independent gaps would leave it."""
    seen = pair_counts.diagonal() / rows
    surplus = np.abs(pair_counts - rows * np.outer(seen, seen))
    np.fill_diagonal(surplus, 0)
    hypergeometric_variance = rows * np.outer(seen * (1 - seen), seen * (1 - seen)) + 1
    limit = np.maximum(SEARCHED_ERRORS * np.sqrt(hypergeometric_variance), NEGLIGIBLE_GAPS * rows)
    return bool(np.any(surplus > limit))


def common_unit(survey: Survey, center: bool) -> float:
    """Return a power of two near the largest signal, so that no square overflows or vanishes."""
    largest = max(survey.deviation.max(), 0 if center else np.abs(survey.mean).max())
    return float(power_of_two(largest))
