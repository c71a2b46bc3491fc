"""Preprocessing a whole table: not at all if a probe finds it clean, at once, or block by block."""

from functools import partial
from itertools import islice

import numpy as np

from nx_eep._errors import warn
from nx_eep._inputs.survey import Probe, Scan
from nx_eep._inputs.tables import Block, LocalTable, Table, dense
from nx_eep._runner import Runner
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.preprocessing.codes import Codes
from nx_eep.blind.preprocessing.outliers import OUTLIER_DISTANCE
from nx_eep.blind.preprocessing.step import Sample
from nx_eep.blind.preprocessing.steps import Plan, Steps, fit_steps

SAMPLE_ENTRIES = 2**22  # a table of up to 32 MB is its own sample
BLOCK_ROWS = 256  # what a filter in time needs, however wide the rows are
_PART_ENTRIES = 2**20  # the sample of a larger one; fitting holds several copies of it
_BLOCK_ENTRIES = 2**18  # stays in cache from one step to the next
_SPANS_PER_BLOCK = 12  # a step loses about its span in each block
_PEAK_MARGIN = 1.2  # beyond sqrt(2 log N), about the largest of N Gaussians: under 1e-4 by chance
_WILD_SCALE = 10.0  # a column this much wider than the median may be full of gap codes
_SINGLE_EXPONENT = 40  # of two; units within it keep float32 and its squares in range
UNMENDED = (
    "the rows depend on each other, and that could not be undone (too few readings in a run, or no "
    "noise), so they count for less and the result may reflect trends or cycles"
)


def needs_preparing(probe: Probe) -> bool:
    """Whether a step finds work or doubt in the probe's rows, or any column an extreme value."""
    gaussian_peak = np.sqrt(2 * np.log(probe.entries)) + _PEAK_MARGIN
    if probe.peak > max(OUTLIER_DISTANCE, gaussian_peak) or probe.widest > _WILD_SCALE:
        return True
    rows = probe.rows.astype(np.float64)
    extremes = np.array([np.fmin.reduce(rows, axis=0), np.fmax.reduce(rows, axis=0)])
    steps = fit_steps(Sample([rows], list(range(rows.shape[1])), extremes), Plan(whiten=False))
    return bool(steps.all or steps.doubts or steps.dependent)


def prepare_table(
    table: Table,
    scan: Scan,
    columns: Array,
    center: bool,
    plan: Plan,
    runner: Runner,
    earlier: Steps | None = None,
) -> tuple[Table | None, Steps]:
    """The prepared `columns` of `table`, or None if no step applies; and the steps."""
    n, m, nodes = len(table.nodes), table.count_rows(runner), [table.nodes[i] for i in columns]
    whole = n * m <= SAMPLE_ENTRIES or m <= 2 * BLOCK_ROWS
    wanted = m if whole else max(_PART_ENTRIES // n, 2 * BLOCK_ROWS)
    extremes = np.array([scan.profile.low, scan.profile.high])[:, columns]
    runs = [copy_rows(columns, run) for run in table.stretches(wanted, runner)]
    sample = Sample(
        runs, nodes, np.where(np.isfinite(extremes), extremes, np.nan), len(table.runs) > 1
    )
    del runs
    steps = fit_steps(sample, plan, earlier)
    if steps.all and table.is_sparse and not budget.can_copy(n, m):
        warn(
            "the signals have long tails or dependent rows, but preprocessing would make this "
            "sparse table dense, so it is taken as it is; pass preprocess=False to accept that, "
            "or a dense memory map"
        )
        return None, Steps()
    _warn_of(steps)
    if not steps.all:
        return None, steps
    if whole:
        values = steps.restore(np.concatenate(sample.runs or [np.empty((0, len(nodes)))]), center)
        return LocalTable(nodes, values, columns=table.columns), steps
    del sample
    prepare = partial(_prepare, columns, steps, center)
    rows = block_rows(n, max(step.span for step in steps.all))
    blocks = table.in_blocks(rows, runner)
    if not (budget.can_hold(n, m) if table.local_rows else budget.can_copy(n, m)):
        return blocks.mapped(prepare, nodes), steps
    # Centred rows lose nothing that matters in single precision, and take half the memory.
    single = center and np.abs(np.log2(steps.unit)).max() < _SINGLE_EXPONENT
    values, filled = np.empty((m, len(nodes)), np.float32 if single else np.float64), 0
    waiting = runner.track(blocks.blocks(rows, runner), -(-m // rows), "preprocessing")
    while batch := list(islice(waiting, runner.threads)):
        for part in runner.map(prepare, batch):
            values[filled : (filled := filled + len(part))] = part
    return LocalTable(nodes, values[:filled], columns=table.columns), steps


def block_rows(n: int, span: int = 1) -> int:
    return max(_BLOCK_ENTRIES // n, BLOCK_ROWS // 2, _SPANS_PER_BLOCK * span)


def copy_rows(columns: Array, block: Block) -> Array:
    """In float64. Empty rows stay, since they mark the passing of time."""
    values = dense(block if len(columns) == block.shape[1] else block[:, columns])
    return np.array(values, dtype=np.float64, order="C")


def _prepare(columns: Array, steps: Steps, center: bool, block: Block) -> Array:
    return steps.apply(copy_rows(columns, block), center)


def _warn_of(steps: Steps) -> None:
    if codes := steps.find(Codes):
        warn(
            f"read {codes.text} as a code for a gap, since it lies far from all other readings; "
            "replace it with NaN, or pass preprocess=False if it is a true value"
        )
    for doubt in steps.doubts:
        warn(doubt)
