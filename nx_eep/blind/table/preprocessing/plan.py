"""The order of the steps on rows, and how a whole table is taken through them.

Each step is fitted only if a sample shows a need for it. A small table is its own sample, and a
large one is prepared block by block.
"""

from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from nx_eep._errors import warn
from nx_eep._floats import power_of_two
from nx_eep._inputs.survey import Probe, Scan
from nx_eep._inputs.tables import Block, LocalTable, Table, dense
from nx_eep._runner import Runner
from nx_eep._search import budget
from nx_eep._typing import Array, Node
from nx_eep.blind.table.preprocessing import autoregression, frequencies, readings, time
from nx_eep.blind.table.preprocessing.rows import (
    OUTLIER_DISTANCE,
    Outliers,
    fit_normal_scores,
    fit_outliers,
    fit_volatility,
)
from nx_eep.blind.table.preprocessing.step import Sample, Step, Steps
from nx_eep.blind.table.statistics import count_readings, extremes, has_ties, mean

FEWEST_ROWS = 20  # fewer cannot tell a wild reading or a trend from chance
_SPANS_PER_BLOCK = 12  # a block is this many times a step's span, since the step loses about one
# The largest of N Gaussians is about sqrt(2 log N), and passes that by this margin once in 10,000
# times.
_PEAK_MARGIN = 1.2
_WILD_SCALE = 10.0  # a column this much wider than the median may be full of gap codes
_SINGLE_EXPONENT = 40  # units within this power of two keep float32 and its squares in range
STILL_DEPENDENT = (
    "the rows depend on each other, and that could not be undone (too few readings in a run, or no "
    "noise), so they count for less and the result may reflect trends or cycles"
)


class Plan(NamedTuple):
    """What the caller needs of the rows."""

    filter_in_time: bool = True  # whether dependent rows become innovations
    equal_rows: bool = False  # rows of one size, as a test needs, and not weighted by their content
    nodes_alike: bool = False  # no step that is fitted to each node, which would part equal ones
    keep_curves: bool = False  # whether slow changes stay if they are what tells the classes apart
    keep_common_mode: bool = False  # whether it keeps its size, which tells of the graph's filter


EXTRACTION_PLAN = Plan(keep_curves=True)


def fit_steps(sample: Sample, plan: Plan, earlier: Steps | None = None) -> Steps:
    """Fit the steps in turn, and leave the `sample` as they make it, with normalized columns.

    The `earlier` steps are those of rows that came before. What a reading means stays as it was.
    """
    steps = Steps(doubts=sample.doubts)
    if sample.rows < FEWEST_ROWS and earlier is None:
        return steps
    _fit_on_readings(sample, steps.on_readings, plan, earlier)
    _normalize(sample, steps)
    if sample.rows >= FEWEST_ROWS and len(sample.nodes) > 1:
        _fit_on_rows(sample, steps, plan)
    return steps


def _add(steps: list[Step], sample: Sample, step: Step | None) -> bool:
    """If there is a `step`, append it and apply it to the `sample`. Return whether there was."""
    if step is None:
        return False
    steps.append(step)
    runs = [step.apply(run) for run in sample.runs]
    sample.runs = [run for run in runs if len(run)]
    return True


def _fit_on_readings(sample: Sample, steps: list[Step], plan: Plan, earlier: Steps | None) -> None:
    add = partial(_add, steps, sample)
    if add(readings.fit_codes(sample, readings.gap_codes(earlier or Steps()))):
        true_extremes = [steps[-1].apply(sample.extremes.copy()), *map(extremes, sample.runs)]
        sample.extremes = extremes(np.concatenate(true_extremes))
    add(readings.fit_repeats(sample))
    sample.tied = has_ties(sample.spaced_rows())

    transform: Step | None
    if earlier is None:
        transform = readings.fit_angles(sample)
        transform = transform or readings.fit_logarithms(sample, all_or_none=plan.nodes_alike)
    else:
        transform = earlier.find(readings.Angles) or earlier.find(readings.Logarithms)
    if add(transform):
        sample.extremes = steps[-1].apply(sample.extremes)

    if earlier is not None:
        common_mode = earlier.find(readings.CommonMode)
    else:
        common_mode = None if plan.keep_common_mode else readings.fit_common_mode(sample)
    if add(common_mode):
        sample.extremes = extremes(np.concatenate(sample.runs))


def _normalize(sample: Sample, steps: Steps) -> None:
    """Measure each column's unit and origin for `steps`, and apply them to the `sample`."""
    values = sample.spaced_rows()
    steps.unit = power_of_two(np.fmax.reduce(np.abs(values), axis=0, initial=0))
    steps.origin = np.where(count_readings(values) > 0, mean(values / steps.unit), np.nan)
    sample.runs = [steps.normalize(run) for run in sample.runs]
    sample.extremes = sample.extremes / steps.unit - steps.origin


def _fit_on_rows(sample: Sample, steps: Steps, plan: Plan) -> None:
    """Fit the steps that make the rows independent, Gaussian and of one size."""
    add = partial(_add, steps.on_rows, sample)
    centred = add(time.fit_baselines(sample))

    def rows_are_dependent() -> bool:
        return time.rows_are_dependent(sample.pooled(), centred=centred)

    def discount_rows() -> None:
        steps.dependent_share = frequencies.dependent_share(np.concatenate(sample.pooled()))

    steps.dependent = rows_are_dependent()
    if steps.dependent and autoregression.is_free_of_noise(sample):  # no step's assumptions hold
        discount_rows()
        return

    # Curves or jumps may be the whole cause of the dependence.
    has_curves = steps.dependent and plan.keep_curves and add(time.fit_curves(sample))
    if has_curves or (steps.dependent and add(time.fit_jumps(sample))):
        steps.dependent = False

    # A series that wanders has extremes far from any sample, and its spikes show after the filter.
    use_extremes = not steps.dependent and not steps.on_rows
    if add(fit_outliers(sample, use_extremes=use_extremes)) and not has_curves:
        steps.dependent = rows_are_dependent()

    filtered = False
    if steps.dependent:
        if plan.filter_in_time and not plan.nodes_alike:
            add(fit_normal_scores(sample, singly=False))  # a linear filter cannot undo a skew
        if not add(time.fit_cycle(sample)) or rows_are_dependent():
            model = autoregression.fit_autoregression(sample) if plan.filter_in_time else None
            if model is None:
                discount_rows()
            elif model.span > 0:
                filtered = add(model)

    if add(fit_volatility(sample, lift_quiet_rows=plan.equal_rows)):
        add(fit_outliers(sample))
    if not plan.nodes_alike:
        add(fit_normal_scores(sample, singly=True))
    if filtered:
        add(frequencies.fit_leftover_cycles(sample))
        if not plan.equal_rows:
            add(frequencies.fit_bands(max(sample.pooled(), key=len)))


def read_course(columns: Array, steps: Steps, block: Block, *, logarithms: bool = True) -> Array:
    """Return a block as a model of dynamics needs it: without spikes, but not filtered in time.

    Shrinking the common mode would change whom each node listens to, so that step is left out.
    """
    left_out = (readings.CommonMode,) if logarithms else (readings.CommonMode, readings.Logarithms)
    kept = [step for step in steps.on_readings if not isinstance(step, left_out)]
    rows = copy_rows(columns, block)
    for step in kept:
        rows = step.apply(rows)
    has_own_units = len(kept) == len(steps.on_readings)  # those in which the spikes were measured
    if has_own_units and steps.on_rows and isinstance(steps.on_rows[0], Outliers):
        rows = steps.restore(steps.on_rows[0].apply(steps.normalize(rows)), center=False)
    return rows


def needs_preparing(table: Table, probe: Probe | None) -> bool:
    """Return whether a quick look at the `table` finds anything that a step might mend."""
    if probe is None:
        return False
    gaussian_peak = np.sqrt(2 * np.log(probe.entries)) + _PEAK_MARGIN
    has_wild_value = probe.peak > max(OUTLIER_DISTANCE, gaussian_peak)
    if len(table.runs) > 1 or has_wild_value or probe.widest > _WILD_SCALE:
        return True
    rows = probe.rows.astype(np.float64)
    sample = Sample([rows], list(range(rows.shape[1])), extremes(rows))
    steps = fit_steps(sample, Plan(filter_in_time=False))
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
    """Return the prepared `columns` of `table`, or None if no step applies; and the steps."""
    n = len(table.nodes)
    m = table.count_rows(runner)
    nodes = [table.nodes[i] for i in columns]
    sampled_rows = budget.sample_rows(n, m)
    ends = np.array([scan.profile.low, scan.profile.high])[:, columns]
    sample = Sample(
        [copy_rows(columns, run) for run in table.stretches(sampled_rows, runner)],
        nodes,
        np.where(np.isfinite(ends), ends, np.nan),
        separate=len(table.runs) > 1,
    )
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
    if sampled_rows == m:
        values = np.concatenate(sample.runs or [np.empty((0, len(nodes)))])
        return LocalTable(nodes, steps.restore(values, center), columns=table.columns), steps
    del sample  # its memory is needed for the copy
    return _prepare_in_blocks(table, columns, nodes, steps, center, runner), steps


def _prepare_in_blocks(
    table: Table, columns: Array, nodes: list[Node], steps: Steps, center: bool, runner: Runner
) -> Table:
    """Apply `steps` into one copy of the table, or anew in each pass if that would not fit."""
    n = len(table.nodes)
    m = table.count_rows(runner)
    prepare = partial(_prepare_block, columns, steps, center)
    rows = max(budget.cached_rows(n), _SPANS_PER_BLOCK * max(step.span for step in steps.all))
    blocks = table.in_blocks(rows, runner)
    fits = budget.can_hold(n, m) if table.local_rows else budget.can_copy(n, m)
    if not fits:
        return blocks.mapped(prepare, nodes)

    # Centred rows lose nothing that matters in single precision, and take half the memory.
    single = center and np.abs(np.log2(steps.unit)).max() < _SINGLE_EXPONENT
    values = np.empty((m, len(nodes)), np.float32 if single else np.float64)
    filled = 0
    waiting = runner.track(blocks.blocks(rows, runner), -(-m // rows), "preprocessing")
    for batch in iter(lambda: list(islice(waiting, runner.threads)), []):
        for part in runner.map(prepare, batch):
            values[filled : filled + len(part)] = part
            filled += len(part)
    return LocalTable(nodes, values[:filled], columns=table.columns)


def copy_rows(columns: Array, block: Block) -> Array:
    """Copy these `columns` of a block into float64. Empty rows stay, since they mark time."""
    values = dense(block if len(columns) == block.shape[1] else block[:, columns])
    return np.array(values, dtype=np.float64, order="C")


def _prepare_block(columns: Array, steps: Steps, center: bool, block: Block) -> Array:
    return steps.apply(copy_rows(columns, block), center)


def _warn_of(steps: Steps) -> None:
    codes = steps.find(readings.Codes)
    if codes is not None:
        warn(
            f"read {codes.text} as a code for a gap, since it lies far from all other readings; "
            "replace it with NaN, or pass preprocess=False if it is a true value"
        )
    for doubt in steps.doubts:
        warn(doubt)
