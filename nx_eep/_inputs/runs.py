"""Several recordings of the same nodes. No block of rows crosses from one into the next."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import chain
from operator import add

import numpy as np

from nx_eep._inputs.names import is_from
from nx_eep._inputs.tables import Block, Result, Table, Task
from nx_eep._runner import Runner

_FEWEST_SAMPLED = 256  # rows from a long run, as a filter in time needs


@dataclass
class JoinedTable(Table):
    """Its `parts` have the same nodes in the same order."""

    parts: list[Table]

    @property
    def runs(self) -> list[Table]:
        return self.parts

    @property
    def local_rows(self) -> int | None:
        counts = [run.local_rows for run in self.parts]
        return None if None in counts else sum(filter(None, counts))

    @property
    def is_sparse(self) -> bool:
        return any(run.is_sparse for run in self.parts)

    def count_rows(self, runner: Runner) -> int:
        return sum(run.count_rows(runner) for run in self.parts)

    def blocks(self, rows: int, runner: Runner) -> Iterator[Block]:
        return chain.from_iterable(run.blocks(rows, runner) for run in self.parts)

    def quiet_gaps(self) -> bool:
        return sum(run.quiet_gaps() for run in self.parts) > 0

    def in_blocks(self, rows: int, runner: Runner) -> Table:
        return replace(self, parts=[run.in_blocks(rows, runner) for run in self.parts])

    def halves(self, runner: Runner) -> list[Table]:
        ends = np.cumsum([run.count_rows(runner) for run in self.parts])
        middle = int(np.searchsorted(ends, ends[-1] / 2))
        first, second = self.parts[middle].halves(runner)
        halves = [*self.parts[:middle], first], [second, *self.parts[middle + 1 :]]
        return [join([run for run in half if run.count_rows(runner)] or half) for half in halves]

    def stretches(self, rows: int, runner: Runner) -> list[Block]:
        """From evenly spaced runs."""
        total, count = self.count_rows(runner), len(self.parts)
        each = total if total <= rows else max(rows // count, 2 * _FEWEST_SAMPLED)
        taken = count if total <= rows else int(np.clip(rows / min(each, total / count), 2, count))
        chosen = [self.parts[i] for i in np.linspace(0, count - 1, taken).astype(int)]
        return [block for run in chosen for block in run.stretches(each, runner)]

    def fold(
        self,
        task: Task[Result],
        runner: Runner,
        stage: str,
        *,
        merge: Callable[[Result, Result], Result] = add,
        rows: int = 64,
    ) -> Result:
        quiet = replace(runner, progress=False)
        results = (
            run.fold(partial(_in_run, task, k), quiet, stage, merge=merge, rows=rows)
            for k, run in enumerate(self.parts)
        )
        return reduce(merge, runner.track(results, len(self.parts), stage))


def join(runs: list[Table]) -> Table:
    first = runs[0]
    if len(runs) == 1:
        return first
    labelled = all(is_from(run.index, "pandas") for run in runs)
    index = first.index.append([run.index for run in runs[1:]]) if labelled else None
    return JoinedTable(first.nodes, runs, columns=first.columns, index=index)


def _in_run(task: Task[Result], run: int, block: Block, number: int) -> Result:
    return task(block, number + (run << 16))  # so that the blocks' numbers differ between runs
