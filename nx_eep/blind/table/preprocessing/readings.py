"""Steps that say what a single reading means: a gap, a repeat, an angle, a growing amount,
or a slight difference from the other nodes.

An estimator keeps these steps between batches, so their fields are part of the pickled format.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np

from nx_eep._errors import listing
from nx_eep._floats import power_of_two
from nx_eep._typing import Array, Node
from nx_eep.blind.table.preprocessing.step import Sample, Step, Steps, name_columns
from nx_eep.blind.table.statistics import (
    FEW_COLUMNS,
    STANDARD_ERRORS,
    count_readings,
    extremes,
    has_ties,
    longest_streak,
    mean,
    row_products,
    sorted_columns,
    zero_filled,
)

GapCodes = dict[float, Array]  # for each code, the mask of the columns in which it is one

_DETACHED_RANGES = 2.0  # a code lies this many times the range of the true readings away from them
_WIDE_STEP = 1 / 4  # a step of this share of a column's range is rare in the tail of a Gaussian
_MOST_CODES = 3  # on one side of a column, such as "missing", "refused" and "does not apply"
# A value this many times the largest true reading is no state of the sensor.
_IMPOSSIBLE_FACTOR = 10.0
_SUSPECT_READINGS = 5  # the end of a tail seldom repeats this often

# A column was filled forward if this share of its readings repeat. Filling weekends gives 2 / 7,
# and a quiet market far less.
_HELD_SHARE = 0.2
_FEWEST_HOLDS = 10  # fewer are rather a sensor that got stuck
# If this share of the other readings differ, rounding cannot explain the repeats.
_DISTINCT_SHARE = 0.9
# So many equal readings in a row mean a stuck sensor. In a column without ties, chance gives up to
# 10.
_STUCK_ROWS = 20
# If the other repeats are this many times the longest streak, streaks are the column's nature.
_OTHER_REPEATS = 3

_ROUNDING_SHARE = 1e-3  # of a turn, by which a rounded angle may pass its bound
_COVERED_SHARE = 0.9  # of a turn, that a column which wraps must span
# The length of the mean of the steps as unit vectors. Independent Gaussian readings that span a
# turn give at most 0.6, and steps under 0.75 radians give more than this.
_STEADY_RESULTANT = 0.75

# If nodes differ by under this share of their common mode, squaring loses half of the digits of the
# differences.
_SLIGHT_DIFFERENCE = 1e-3
_LEAST_DIFFERENCE = 1e-15  # of the largest reading: a few times the precision of a double


@dataclass
class Codes(Step):
    """Values such as -999 become gaps."""

    name = "gap codes"
    columns: GapCodes

    def apply(self, rows: Array) -> Array:
        for code, columns in self.columns.items():
            np.copyto(rows, np.nan, where=(rows == code) & columns)
        return rows

    def describe(self, nodes: list[Node]) -> str:
        return f"read {self.text} as a gap"

    @property
    def text(self) -> str:
        return " and ".join(f"{code:.10g}" for code in sorted(self.columns))


def gap_codes(steps: Steps) -> GapCodes:
    """Return the codes that `steps` read as gaps."""
    step = steps.find(Codes)
    return {} if step is None else step.columns


def fit_codes(sample: Sample, known: GapCodes | None = None) -> Codes | None:
    """Find gap codes, beside those `known` from earlier rows. Doubtful values are only noted."""
    ordered = _sorted_with_extremes(sample)
    impossible: Counter[float] = Counter()
    suspects = defaultdict(list)
    for column in _columns_with_a_step(ordered):
        readings = ordered[:, column]
        distinct, times = np.unique(readings[~np.isnan(readings)], return_counts=True)
        impossible.update(_impossible_values(distinct, times))
        for value in _suspect_values(distinct, times):
            suspects[value].append(sample.nodes[column])

    columns = dict(known or {})
    # A value that occurs once is rather a spike, unless it looks like a code.
    codes = [
        value
        for value, times in impossible.items()
        if (times > 1 or _is_repeated_digit(value)) and value not in columns
    ]
    if codes:
        low, high = extremes(np.where(np.isin(ordered, codes), np.nan, ordered))
        for code in codes:
            is_true_value = (low < code) & (code < high)
            columns[code] = ~is_true_value
    for value in sorted(suspects.keys() - columns.keys())[:_MOST_CODES]:
        sample.doubts.append(
            f"the value {value:.10g} is frequent and lies apart from the other readings of "
            f"{listing(suspects[value])}; it is taken as true, so replace it with NaN if it is a "
            "code for a gap"
        )
    return Codes(columns) if columns else None


def _sorted_with_extremes(sample: Sample) -> Array:
    """Return some readings of each column in order, with the whole table's lowest and highest."""
    values = sample.spaced_rows()
    included = (sample.extremes[:, None] == values).any(axis=1)
    return sorted_columns(np.r_[values, np.where(included, np.nan, sample.extremes)])


def _columns_with_a_step(ordered: Array) -> Array:
    """Return the columns in which a wide step parts a few values from the others."""
    steps = np.diff(ordered, axis=0)
    np.copyto(steps, 0, where=np.isnan(steps))
    rises = steps > 0
    up_to_the_widest = np.arange(len(steps))[:, None] <= steps.argmax(axis=0)
    values_below = np.sum(rises & up_to_the_widest, axis=0)
    values_above = rises.sum(axis=0) + 1 - values_below
    wide = steps.max(axis=0) > _WIDE_STEP * steps.sum(axis=0)
    few = np.minimum(values_below, values_above) <= _MOST_CODES
    return np.flatnonzero(wide & few & (values_below + values_above > 2))


def _impossible_values(distinct: Array, times: Array) -> dict[float, int]:
    """Count the values at the ends that are detached from the rest, and look like no reading.

    `distinct` holds one column's values in ascending order, and `times` how often each occurs.
    """
    inner = distinct[_MOST_CODES:-_MOST_CODES]
    if len(inner) and np.diff(distinct).max() <= _DETACHED_RANGES * (inner[-1] - inner[0]):
        return {}
    for low, high in sorted(product(range(_MOST_CODES + 1), repeat=2), key=sum, reverse=True):
        rest = distinct[low : len(distinct) - high]
        ends = [*range(low), *range(-high, 0)]
        if not ends or len(rest) < max(len(ends), 2):
            continue
        distances = (max(rest[0] - distinct[end], distinct[end] - rest[-1]) for end in ends)
        if min(distances) > _DETACHED_RANGES * (rest[-1] - rest[0]):
            return {
                float(value): int(count)
                for value, count in zip(distinct[ends], times[ends], strict=True)
                if _is_repeated_digit(value)
                or value < 0 <= rest[0]
                or abs(value) > _IMPOSSIBLE_FACTOR * np.abs(rest).max()
            }
    return {}


def _suspect_values(distinct: Array, times: Array) -> list[float]:
    """Return the frequent ends that lie twice the widest other step away, as 9 does from 1 to 5."""
    steps = np.diff(distinct)
    return [
        float(distinct[end])
        for end, others in ((0, steps[1:]), (-1, steps[:-1]))
        if times[end] >= _SUSPECT_READINGS and steps[end] >= 2 * others.max()
    ]


def _is_repeated_digit(value: float) -> bool:
    """Return whether `value` looks like -999, 88 or 99.9."""
    digits = f"{abs(value):.10g}".replace(".", "")
    return len(digits) > 1 and len(set(digits)) == 1 and digits[0] in "789"


@dataclass
class Repeats(Step):
    """Readings that only repeat the one before are no fresh evidence, and are dropped."""

    name = "repeats"
    held: Array  # the mask of the columns that were filled forward

    def apply(self, rows: Array) -> Array:
        rows = rows[~_repeated_rows(rows)]
        np.copyto(rows[1:], np.nan, where=(rows[1:] == rows[:-1]) & self.held)
        return rows

    def describe(self, nodes: list[Node]) -> str:
        if not self.held.any():
            return "dropped rows that repeat the one before"
        return f"read values that were filled forward as gaps, in {name_columns(self.held, nodes)}"


def fit_repeats(sample: Sample) -> Repeats | None:
    """Find repeats among measurements. Flags and ratings repeat by nature, and are left alone."""
    if not any((run[1:] == run[:-1]).any() for run in sample.runs):
        return None
    fresh_rows = np.concatenate([~_repeated_rows(run) for run in sample.runs])
    values = np.concatenate(sample.runs)[fresh_rows]
    same = np.zeros(values.shape, dtype=bool)
    same[1:] = values[1:] == values[:-1]
    repeats = same.sum(axis=0)
    readings = count_readings(values)
    holds = np.count_nonzero(same[1:] & ~same[:-1], axis=0)

    values[same] = np.nan
    measured = ~has_ties(values)
    values.sort(axis=0)
    distinct = np.count_nonzero(values[1:] > values[:-1], axis=0) + 1
    held = (repeats > _HELD_SHARE * readings) & (holds >= _FEWEST_HOLDS)
    held &= distinct > _DISTINCT_SHARE * (readings - repeats)

    longest = longest_streak(same)
    stuck = measured & ~held & (longest >= _STUCK_ROWS)
    stuck &= repeats - longest <= _OTHER_REPEATS * longest
    if stuck.any():
        sample.doubts.append(
            f"{name_columns(stuck, sample.nodes, most=8)} kept one value for up to "
            f"{longest[stuck].max() + 1:,} rows; it is taken as true, so replace it with NaN if "
            "the sensor was stuck or it fills a gap"
        )
    has_copied_rows = not fresh_rows.all() and measured.mean() > 1 / 2
    return Repeats(held) if has_copied_rows or held.any() else None


def _repeated_rows(rows: Array) -> Array:
    """Return the mask of the rows that equal the one before. An empty row is never a repeat."""
    gaps = np.isnan(rows)
    same = (rows[1:] == rows[:-1]) | (gaps[1:] & gaps[:-1])
    repeated = np.zeros(len(rows), dtype=bool)
    repeated[1:] = same.all(axis=1) & ~gaps[1:].all(axis=1)
    return repeated


@dataclass
class Angles(Step):
    """Phases that wrap round are unwrapped."""

    name = "angles"
    turn: float  # 2 pi or 360
    columns: Array

    def apply(self, rows: Array) -> Array:
        angles = rows[:, self.columns]
        seen_at = np.where(np.isnan(angles), 0, np.arange(len(rows))[:, None])
        filled_forward = np.take_along_axis(angles, np.maximum.accumulate(seen_at), axis=0)
        steps = zero_filled(np.diff(filled_forward, axis=0))
        angles[1:] -= self.turn * np.cumsum(np.round(steps / self.turn), axis=0)
        rows[:, self.columns] = angles
        return rows

    def describe(self, nodes: list[Node]) -> str:
        unit = "degrees" if self.turn == 360 else "radians"
        return f"unwrapped {name_columns(self.columns, nodes)} as phases in {unit}"


def fit_angles(sample: Sample) -> Angles | None:
    """Find columns that stay within one turn and move steadily, if some jump from end to end."""
    for turn in 2 * np.pi, 360.0:
        low, high = sample.extremes / turn
        # An angle runs from minus half a turn to half a turn, or from 0 to a whole one.
        bound = np.where(low < -_ROUNDING_SHARE, 0.5, 1.0) + _ROUNDING_SHARE
        columns = ~sample.tied & (np.maximum(-low, high) <= bound)
        covers_the_turn = (high - low > _COVERED_SHARE)[columns]
        if not covers_the_turn.any():
            continue
        steps = np.concatenate([np.diff(run[:, columns], axis=0) for run in sample.runs]) / turn
        resultant = np.hypot(mean(np.cos(2 * np.pi * steps)), mean(np.sin(2 * np.pi * steps)))
        steady = resultant > _STEADY_RESULTANT
        wraps = (np.abs(steps) > 3 / 4).any(axis=0)
        # Wild readings can jump from end to end too, but far more often go only part of the way.
        sizes = np.abs(steps[:, steady])
        are_whole_turns = 2 * np.count_nonzero(sizes > 3 / 4) > np.count_nonzero(sizes > 1 / 4)
        if are_whole_turns and (steady & wraps & covers_the_turn).any():
            columns[columns] = steady
            return Angles(turn, columns)
    return None


@dataclass
class Logarithms(Step):
    """Readings whose changes grow with their size, as those of prices do, get logarithms."""

    name = "logarithms"
    changes_scale = True
    columns: Array

    def apply(self, rows: Array) -> Array:
        np.copyto(rows, np.nan, where=(rows <= 0) & self.columns)  # only in a later batch
        return np.log(rows, out=rows, where=self.columns)

    def describe(self, nodes: list[Node]) -> str:
        return f"took logarithms of {name_columns(self.columns, nodes)}, as changes grow with size"


def fit_logarithms(sample: Sample, *, all_or_none: bool = False) -> Logarithms | None:
    """Decide by Tukey's spread-versus-level regression, pooled over the positive columns.

    Its slope is 0 for changes of constant size, and 1 for proportional ones.
    """
    positive = ~(sample.extremes[0] <= 0)
    if all_or_none and not positive.all():
        return None
    runs = sample.pooled(2 * FEW_COLUMNS, positive & ~sample.tied)
    changes = np.concatenate([np.abs(np.diff(run, axis=0)) for run in runs])
    changes[changes == 0] = np.nan
    if np.isnan(changes).all():
        return None
    levels = np.concatenate([run[1:] / 2 + run[:-1] / 2 for run in runs])
    levels[np.isnan(changes)] = np.nan
    log_changes = np.log(changes)
    log_changes = zero_filled(log_changes - mean(log_changes))
    log_levels = np.log(levels)
    log_levels = zero_filled(log_levels - mean(log_levels))
    products = row_products(log_changes, log_levels)
    steep = products.sum() > np.sum(log_levels**2) / 2
    certain = products.sum() > STANDARD_ERRORS * np.linalg.norm(products)
    return Logarithms(positive) if steep and certain else None


@dataclass
class CommonMode(Step):
    """A mean over all nodes that dwarfs their differences, as after long diffusion, is shrunk.

    Squaring would otherwise lose the differences to rounding. The step only changes the graph's
    filter at the eigenvalue 0, so an EEP stays intact.
    """

    name = "common mode"
    changes_scale = True
    offsets: Array  # each node's mean, less the mean of those
    factor: float

    def apply(self, rows: Array) -> Array:
        common = mean((rows - self.offsets).T)[:, None]
        rows -= common
        rows += self.factor * common
        return rows

    def describe(self, nodes: list[Node]) -> str:
        return f"the nodes are nearly equal; multiplied their mean by {self.factor:.0e}"


def fit_common_mode(sample: Sample) -> CommonMode | None:
    """If the nodes differ by very little beside their mean, leave that mean just the larger."""
    values = sample.spaced_rows()
    values /= power_of_two(np.nanmax(np.abs(values), initial=0))
    means = mean(values)
    common = mean((values - means).T)
    spread = np.sqrt(np.mean(mean((values - means - common[:, None]) ** 2)))
    # Differences near the rounding of the readings themselves are none at all.
    if not _LEAST_DIFFERENCE < spread < _SLIGHT_DIFFERENCE * common.std():
        return None
    offsets = mean(sample.spaced_rows())
    return CommonMode(offsets - offsets.mean(), float(spread / common.std()))
