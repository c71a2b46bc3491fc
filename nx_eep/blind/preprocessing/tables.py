"""Preprocessing a whole table: not at all if a probe finds it clean, at once, or block by block."""

from dataclasses import replace
from functools import partial

import numpy as np

from nx_eep._errors import warn
from nx_eep._inputs.survey import Probe
from nx_eep._inputs.tables import Block, LocalTable, Table, dense
from nx_eep._runner import Runner
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.preprocessing.notes import RowNotes
from nx_eep.blind.preprocessing.readings import FAR
from nx_eep.blind.preprocessing.rows import Plan, prepare_rows

BLOCK_ENTRIES = 2**20  # the steps hold about ten copies of a block
_LONGER_IF_SMALL = 4  # a table that is copied anyway can afford longer runs
BLOCK_ROWS = 256  # but a filter in time needs this many rows, however wide they are
_PEAK_MARGIN = 1.2  # beyond sqrt(2 log N), about the largest of N Gaussians: under 1e-4 by chance
_WILD_SCALE = 10.0  # a column this much wider than the median may be full of gap codes


def block_rows(table: Table, runner: Runner) -> int:
    n = len(table.nodes)
    small = budget.can_copy(n, table.count_rows(runner))
    return max((_LONGER_IF_SMALL if small else 1) * BLOCK_ENTRIES // n, BLOCK_ROWS)


def needs_preparing(probe: Probe) -> bool:
    """Whether a step finds work in the probe's rows, or any column holds an extreme value."""
    gaussian_peak = np.sqrt(2 * np.log(probe.entries)) + _PEAK_MARGIN
    return bool(
        probe.peak > max(FAR, gaussian_peak)
        or probe.widest > _WILD_SCALE
        or prepare_rows(probe.rows, Plan())[1]
    )


def prepare_table(
    table: Table, columns: Array, offset: Array, plan: Plan, runner: Runner, *, force: bool = False
) -> tuple[Table | None, RowNotes]:
    """The `columns` of `table`, centred on `offset`: None if no step found anything to do.

    With `force` they are centred even then.
    """
    nodes = [table.nodes[i] for i in columns]
    small = budget.can_copy(len(table.nodes), table.count_rows(runner))
    if table.is_sparse and not small:
        warn(
            "the signals have long tails or dependent rows, but preprocessing would make this "
            "sparse table dense, so it is taken as it is; pass preprocess=False to accept that, "
            "or a dense memory map"
        )
        return None, RowNotes()
    blocks = table.in_blocks(block_rows(table, runner), runner)

    def survey(plan: Plan) -> list[tuple[Array | None, RowNotes]]:
        return blocks.fold(partial(_visit, columns, offset, plan, small), runner, "preprocessing")

    results = survey(plan)
    notes = sum((notes for _, notes in results), RowNotes())
    if any(found.logged != notes.logged for _, found in results):
        results = survey(plan._replace(logged=notes.logged))
        notes = sum((notes for _, notes in results), RowNotes())
    if not (force or replace(notes, dependent=False)):
        return None, notes
    if small:
        values = np.concatenate([values for values, _ in results])
        return LocalTable(nodes, values, columns=table.columns), notes
    step = partial(_prepare, columns, offset, plan._replace(logged=notes.logged))
    return blocks.mapped(step, nodes), notes


def _visit(
    columns: Array, offset: Array, plan: Plan, keep: bool, block: Block, number: int
) -> list[tuple[Array | None, RowNotes]]:
    values, notes = prepare_rows(dense(block)[:, columns], plan)
    return [(values + offset if keep else None, notes)]


def _prepare(columns: Array, offset: Array, plan: Plan, block: Block) -> Array:
    return prepare_rows(dense(block)[:, columns], plan)[0] + offset
