"""Tables of observations that are visited in blocks of rows, wherever they are stored."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import pairwise
from operator import add
from typing import Any, TypeAlias, TypeVar

import numpy as np
from scipy import sparse

from nx_eep._runner import Runner
from nx_eep._typing import Array, Node

Block: TypeAlias = Any  # a float32 or float64 array, dense or CSR
Result = TypeVar("Result")
Task: TypeAlias = Callable[[Block, int], Result]

_BLOCK_ENTRIES = 2**18  # stays in cache between the two products of a pass
_LANES = 8  # fixed, so that the order of additions does not depend on the thread count
_COLUMN_RUN = 256  # shorter runs of a column-major table read slowly


@dataclass
class Table(ABC):
    """One row per observation and one column per entry of `nodes`.

    `columns` is every column that the user gave, `nodes` those that can be signals.
    """

    nodes: list[Node]
    columns: list[Node] = field(kw_only=True)
    index: Any = field(kw_only=True, default=None)  # the rows' labels, if they have any
    times: Array | None = field(kw_only=True, default=None)  # of the rows; for Dask, the first
    has_unread_labels: bool = field(kw_only=True, default=False)  # neither times nor numbers
    block_rows: int | None = field(kw_only=True, default=None)  # set by `in_blocks`

    @abstractmethod
    def fold(
        self,
        task: Task[Result],
        runner: Runner,
        stage: str,
        *,
        merge: Callable[[Result, Result], Result] = add,
        rows: int = 64,
    ) -> Result:
        """One pass: merge ``task(block, block_number)`` in order, over blocks of about `rows`."""

    @abstractmethod
    def count_rows(self, runner: Runner) -> int: ...

    @abstractmethod
    def blocks(self, rows: int, runner: Runner) -> Iterator[Block]:
        """Blocks of about `rows`, one at a time, for a result too large to have once per task."""

    @abstractmethod
    def halves(self, runner: Runner) -> list["Table"]:
        """The earlier and the later rows."""

    def stretches(self, rows: int, runner: Runner) -> list[Block]:
        """All rows if there are no more than `rows`, and otherwise the first and the last ones."""
        total = self.count_rows(runner)
        spans = [(0, total)] if total <= rows else [(0, rows // 2), (total - rows // 2, total)]
        return [self.read(start, stop) for start, stop in spans]

    def read(self, start: int, stop: int) -> Block:
        raise NotImplementedError  # a mapped table is never sampled

    @property
    def runs(self) -> list["Table"]:
        """The separate recordings."""
        return [self]

    @property
    def local_rows(self) -> int | None:
        """The number of rows if they lie ready in this process, else None."""
        return None

    @property
    def is_sparse(self) -> bool:
        return False

    def quiet_gaps(self) -> bool:
        """Replace signalling NaNs, such as R's NA, in a copy. Return whether there were any."""
        return False

    def in_blocks(self, rows: int, runner: Runner) -> "Table":
        """The same table in equal blocks of at most `rows`, however it is stored or chunked."""
        return replace(self, block_rows=rows)

    def mapped(self, step: Callable[[Block], Array], nodes: list[Node]) -> "Table":
        """The table of ``step(block)``, computed anew in each pass."""
        return MappedTable(nodes, self, step, columns=self.columns)


@dataclass
class LocalTable(Table):
    """An array, a memory map or a CSR matrix."""

    values: Any

    @property
    def local_rows(self) -> int:
        return self.values.shape[0]

    def count_rows(self, runner: Runner) -> int:
        return self.local_rows

    def blocks(self, rows: int, runner: Runner) -> Iterator[Block]:
        edges = pairwise(_block_edges(self.local_rows, self.block_rows or rows))
        return (as_block(self.values[start:stop]) for start, stop in edges)

    def read(self, start: int, stop: int) -> Block:
        return as_block(self.values[start:stop])

    def quiet_gaps(self) -> bool:
        if self.is_sparse:
            return False
        try:
            with np.errstate(invalid="raise"):  # adding 0 is invalid for nothing else
                for block in self.blocks(max(_BLOCK_ENTRIES // len(self.nodes), 1), Runner()):
                    np.add(block, 0)
        except FloatingPointError:
            self.values = np.where(np.isnan(self.values), np.nan, self.values)
            return True
        return False

    def halves(self, runner: Runner) -> list[Table]:
        middle = self.local_rows // 2
        return [replace(self, values=half) for half in (self.values[:middle], self.values[middle:])]

    @property
    def is_sparse(self) -> bool:
        return sparse.issparse(self.values)

    def fold(
        self,
        task: Task[Result],
        runner: Runner,
        stage: str,
        *,
        merge: Callable[[Result, Result], Result] = add,
        rows: int = 64,
    ) -> Result:
        m, n = self.values.shape
        if not self.is_sparse and self.values.flags.fnc:  # stored column by column
            rows = max(rows, min(_COLUMN_RUN, m // _LANES))
        edges = _block_edges(m, self.block_rows or max(rows, _BLOCK_ENTRIES // n))
        count = len(edges) - 1

        abandoned = False

        def visit(number: int) -> Result:
            if abandoned:  # by an error or Ctrl-C, which other threads do not see
                raise CancelledError
            return task(as_block(self.values[edges[number] : edges[number + 1]]), number)

        lanes = [lane.tolist() for lane in np.array_split(np.arange(count), min(count, _LANES))]
        try:
            return reduce(
                merge, runner.map(lambda lane: reduce(merge, map(visit, lane)), lanes, stage)
            )
        finally:
            abandoned = True


@dataclass
class MappedTable(Table):
    source: Table
    step: Callable[[Block], Array]

    def count_rows(self, runner: Runner) -> int:
        return self.fold(_count_rows, runner, "counting rows")

    def blocks(self, rows: int, runner: Runner) -> Iterator[Block]:
        return map(self.step, self.source.blocks(rows, runner))

    def halves(self, runner: Runner) -> list[Table]:
        return [replace(self, source=half) for half in self.source.halves(runner)]

    def fold(
        self,
        task: Task[Result],
        runner: Runner,
        stage: str,
        *,
        merge: Callable[[Result, Result], Result] = add,
        rows: int = 64,
    ) -> Result:
        visit = partial(_fold_mapped, self.step, (task, merge, rows, self.block_rows))
        return _only(self.source.fold(visit, runner, stage, merge=partial(_merge_two, merge)))


@dataclass
class DaskTable(Table):
    """Delayed chunks of rows, which stay on the user's scheduler."""

    chunks: list[Any]
    lengths: list[int] | None = None  # learnt in the first pass

    def count_rows(self, runner: Runner) -> int:
        if self.lengths is None:
            return self.fold(_count_rows, runner, "counting rows")
        return sum(self.lengths)

    def blocks(self, rows: int, runner: Runner) -> Iterator[Block]:
        cut = self._cut(_block_edges(self.count_rows(runner), self.block_rows or rows))
        return (chunk.compute() for chunk in cut.chunks)

    def read(self, start: int, stop: int) -> Block:
        return self._cut(np.array([start, stop])).chunks[0].compute()

    def halves(self, runner: Runner) -> list[Table]:
        total = self.count_rows(runner)
        most = self.block_rows or max(self.lengths or [])
        spans = (0, total // 2), (total // 2, total)
        return [self._cut(start + _block_edges(stop - start, most)) for start, stop in spans]

    def in_blocks(self, rows: int, runner: Runner) -> Table:
        return replace(self._cut(_block_edges(self.count_rows(runner), rows)), block_rows=rows)

    def reversed(self) -> "DaskTable":
        """With the last row first."""
        return replace(self, chunks=[chunk[::-1] for chunk in self.chunks[::-1]], lengths=None)

    def _cut(self, edges: Array) -> "DaskTable":
        """With new chunks, from each of these rows to the next."""
        from dask import delayed

        assert self.lengths is not None
        ends, chunks = np.cumsum(self.lengths), []
        for start, stop in pairwise(edges.tolist()):
            first, last = np.searchsorted(ends, [start + 1, stop]).tolist()
            skipped = start - int(ends[first]) + self.lengths[first]
            chunks.append(delayed(_join)(self.chunks[first : last + 1], skipped, stop - start))
        return replace(self, chunks=chunks, lengths=np.diff(edges).tolist())

    def fold(
        self,
        task: Task[Result],
        runner: Runner,
        stage: str,
        *,
        merge: Callable[[Result, Result], Result] = add,
        rows: int = 64,
    ) -> Result:
        from dask import delayed

        runner.report(f"{stage}, {len(self.chunks)} chunks")
        # One graph node, so that the arrays inside `task` travel once to each worker.
        job = delayed((task, merge, rows, self.block_rows), traverse=False)
        parts = [delayed(_fold_chunk)(job, chunk, i) for i, chunk in enumerate(self.chunks)]
        while len(parts) > 1:
            parts = [
                delayed(_merge_parts)(merge, parts[i : i + 4]) for i in range(0, len(parts), 4)
            ]
        self.lengths, results = parts[0].compute()
        return _only(results)


def as_block(values: Any) -> Block:
    """Rows in a type and layout that BLAS takes, copied only if they are not so already."""
    dtype = np.float32 if values.dtype == np.float32 else np.float64
    if sparse.issparse(values):
        return sparse.csr_array(values.astype(dtype, copy=False))
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(dtype), np.nan)
    block = np.asarray(values, dtype=dtype)
    return block if min(block.strides) == block.itemsize else np.ascontiguousarray(block)


def dense(block: Block) -> Array:
    return block.toarray() if sparse.issparse(block) else block


def _block_edges(rows: int, most: int) -> Array:
    return np.linspace(0, rows, -(-rows // most) + 1).astype(int)


def _count_rows(block: Block, number: int) -> int:
    return block.shape[0]


def _as_rows(chunk: Any) -> Any:
    """A chunk as something that can be cut into rows."""
    if hasattr(chunk, "to_scipy_sparse"):  # pydata's sparse arrays
        chunk = chunk.to_scipy_sparse()
    return sparse.csr_array(chunk) if sparse.issparse(chunk) else chunk


def _join(chunks: list[Any], skipped: int, rows: int) -> Array:
    pieces = []
    for chunk in chunks:
        piece = dense(as_block(_as_rows(chunk)[skipped : skipped + rows]))
        if len(piece):
            pieces.append(piece)
            skipped, rows = 0, rows - len(piece)
    return np.concatenate(pieces)


# Below, a result travels as a list of one, or of none for an empty chunk.
_Job: TypeAlias = tuple[Task[Any], Any, int, int | None]


def _fold_chunk(job: _Job, chunk: Any, index: int) -> tuple[list[int], list[Any]]:
    task, merge, rows, block_rows = job
    if chunk.shape[0] == 0:
        return [0], []
    table = LocalTable([], _as_rows(chunk), columns=[], block_rows=block_rows)
    result = table.fold(
        lambda block, number: task(block, index + (number << 32)),
        Runner(),
        "",
        merge=merge,
        rows=rows,
    )
    return [chunk.shape[0]], [result]


def _fold_mapped(step: Callable[[Block], Array], job: _Job, block: Block, number: int) -> list[Any]:
    return _fold_chunk(job, step(block), number)[1]


def _merge_two(merge: Callable[[Any, Any], Any], a: list[Any], b: list[Any]) -> list[Any]:
    return [merge(a[0], b[0])] if a and b else a or b


def _merge_parts(
    merge: Callable[[Any, Any], Any], parts: list[tuple[list[int], list[Any]]]
) -> tuple[list[int], list[Any]]:
    lengths = [length for part in parts for length in part[0]]
    return lengths, reduce(partial(_merge_two, merge), (part[1] for part in parts))


def _only(results: list[Result]) -> Result:
    if not results:
        raise ValueError("too few observations: the table has no rows")
    return results[0]
