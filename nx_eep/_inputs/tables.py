"""Tables of observations that are visited in blocks of rows, wherever they are stored."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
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


@dataclass
class Table(ABC):
    """One row per observation and one column per entry of `nodes`.

    `columns` is every column that the user gave, `nodes` those that can be signals.
    """

    nodes: list[Node]
    columns: list[Node] = field(kw_only=True)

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

    @property
    @abstractmethod
    def local_rows(self) -> int | None:
        """The number of rows if this process may hold a copy of them, else None."""


@dataclass
class LocalTable(Table):
    """An array, a memory map or a CSR matrix."""

    values: Any

    @property
    def local_rows(self) -> int:
        return self.values.shape[0]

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
        if not sparse.issparse(self.values) and np.isfortran(self.values):
            rows = max(rows, min(256, m // _LANES))  # short runs of a column read slowly
        count = -(-m // max(rows, _BLOCK_ENTRIES // n))
        edges = np.linspace(0, m, count + 1).astype(int)

        def visit(number: int) -> Result:
            return task(as_block(self.values[edges[number] : edges[number + 1]]), number)

        lanes = [lane.tolist() for lane in np.array_split(np.arange(count), min(count, _LANES))]
        return reduce(merge, runner.map(lambda lane: reduce(merge, map(visit, lane)), lanes, stage))


@dataclass
class DaskTable(Table):
    """Delayed chunks of rows, which stay on the user's scheduler."""

    chunks: list[Any]

    @property
    def local_rows(self) -> None:
        return None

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
        job = delayed((task, merge, rows), traverse=False)
        parts = [delayed(_fold_chunk)(job, chunk, i) for i, chunk in enumerate(self.chunks)]
        while len(parts) > 1:
            parts = [
                delayed(_merge_parts)(merge, parts[i : i + 4]) for i in range(0, len(parts), 4)
            ]
        results = parts[0].compute()
        if not results:
            raise ValueError("too few observations: the table has no rows")
        return results[0]


def as_block(values: Any) -> Block:
    """Rows in a type and layout that BLAS takes, copied only if they are not so already."""
    dtype = np.float32 if values.dtype == np.float32 else np.float64
    if sparse.issparse(values):
        return values.astype(dtype, copy=False)
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values.astype(dtype), np.nan)
    block = np.asarray(values, dtype=dtype)
    return block if min(block.strides) == block.itemsize else np.ascontiguousarray(block)


def dense(block: Block) -> Array:
    return block.toarray() if sparse.issparse(block) else block


def _fold_chunk(job: tuple[Task[Any], Any, int], chunk: Any, index: int) -> list[Any]:
    """A list of one result, or of none for an empty chunk."""
    task, merge, rows = job
    if chunk.shape[0] == 0:
        return []
    table = LocalTable([], chunk, columns=[])
    return [
        table.fold(
            lambda block, number: task(block, index << 32 | number),
            Runner(),
            "",
            merge=merge,
            rows=rows,
        )
    ]


def _merge_parts(merge: Callable[[Any, Any], Any], parts: list[list[Any]]) -> list[Any]:
    results = [result for part in parts for result in part]
    return [reduce(merge, results)] if results else []
