"""Values such as -999, that stand for a gap."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import product

import numpy as np

from nx_eep._errors import listing
from nx_eep._typing import Array, Node
from nx_eep.blind.preprocessing.robust import in_order
from nx_eep.blind.preprocessing.step import Sample, Step

_DETACHED_RANGES = 2.0  # a code lies this many times the range of the true readings away from them
_WIDE_STEP = 1 / 4  # of a column's range; the tail of a Gaussian seldom has one
_MOST_CODES = 3  # on one side of a column, such as "missing", "refused" and "does not apply"
_IMPOSSIBLE_FACTOR = 10.0  # times the largest true reading: no state of the same sensor
_SUSPECT_READINGS = 5  # the end of a tail seldom repeats this often
_SUSPECT_STEPS = 2.0  # times the widest step between other values: 9 after ratings from 1 to 5


@dataclass
class Codes(Step):
    name = "gap codes"
    columns: dict[float, Array]  # for each code, where it is one; elsewhere it is a true value

    def apply(self, rows: Array) -> Array:
        for code, columns in self.columns.items():
            np.copyto(rows, np.nan, where=(rows == code) & columns)
        return rows

    def describe(self, nodes: list[Node]) -> str:
        return f"read {self.text} as a gap"

    @property
    def text(self) -> str:
        return " and ".join(f"{code:.10g}" for code in sorted(self.columns))


def fit_codes(sample: Sample, known: Codes | None = None) -> Codes | None:
    """With those that are `known` from earlier rows. Doubtful values are left alone, and noted."""
    values = sample.spaced_rows()
    unseen = ~(sample.extremes[:, None] == values).any(axis=1)
    ordered = in_order(np.r_[values, np.where(unseen, sample.extremes, np.nan)])
    del values
    detached: Counter[float] = Counter()
    suspects = defaultdict(list)
    for column in _columns_with_a_step(ordered):
        distinct, times = np.unique(ordered[:, column], return_counts=True)
        distinct, times = distinct[~np.isnan(distinct)], times[~np.isnan(distinct)]
        detached.update(_impossible_values(distinct, times))
        for value in _suspect_values(distinct, times):
            suspects[value].append(sample.nodes[column])
    columns = dict(known.columns) if known else {}
    codes = [code for code, times in detached.items() if times > 1 or _is_repeated_digit(code)]
    if codes := [code for code in codes if code not in columns]:
        true = np.where(np.isin(ordered, codes), np.nan, ordered)
        low, high = np.fmin.reduce(true, axis=0), np.fmax.reduce(true, axis=0)
        columns |= {code: ~((low < code) & (code < high)) for code in codes}
    for value in sorted(suspects.keys() - columns.keys())[:_MOST_CODES]:
        sample.doubts.append(
            f"the value {value:.10g} is frequent and lies apart from the other readings of "
            f"{listing(suspects[value])}; it is taken as true, so replace it with NaN if it is a "
            "code for a gap"
        )
    return Codes(columns) if columns else None


def _columns_with_a_step(ordered: Array) -> Array:
    """Those in which a wide step parts a few values from the others. It spares the closer look."""
    steps = np.diff(ordered, axis=0)
    np.copyto(steps, 0, where=np.isnan(steps))
    rises = steps > 0
    below = np.sum(rises & (np.arange(len(steps))[:, None] <= steps.argmax(axis=0)), axis=0)
    above = rises.sum(axis=0) + 1 - below
    wide = steps.max(axis=0) > _WIDE_STEP * steps.sum(axis=0)
    return np.flatnonzero(wide & (np.minimum(below, above) <= _MOST_CODES) & (below + above > 2))


def _impossible_values(distinct: Array, times: Array) -> dict[float, int]:
    """Those at the ends that are detached from the rest, and look like no reading. Never zero."""
    for low, high in sorted(product(range(_MOST_CODES + 1), repeat=2), key=sum, reverse=True):
        rest, ends = distinct[low : len(distinct) - high], [*range(low), *range(-high, 0)]
        if not 0 < len(ends) <= len(rest) > 1:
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
    steps = np.diff(distinct)
    return [
        float(distinct[end])
        for end, others in ((0, steps[1:]), (-1, steps[:-1]))
        if times[end] >= _SUSPECT_READINGS and steps[end] >= _SUSPECT_STEPS * others.max()
    ]


def _is_repeated_digit(value: float) -> bool:
    """Such as -999, 88 or 99.9."""
    digits = f"{abs(value):.10g}".replace(".", "")
    return len(digits) > 1 and len(set(digits)) == 1 and digits[0] in "789"
