"""Whether the rows depend on each other, and the causes of that which need no filter.

Those are the baselines of separate recordings, curves, jumps and cycles.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nx_eep._floats import ROUNDING, TINY
from nx_eep._search.eigenpairs import largest_eigenpairs
from nx_eep._search.rounding import one_hot, unit_rows, ward_clusters
from nx_eep._typing import Array, Node
from nx_eep.blind.table.preprocessing.step import Sample, Step
from nx_eep.blind.table.statistics import (
    EIGENGAP,
    FEW_COLUMNS,
    LIKELY_ERRORS,
    STANDARD_ERRORS,
    mean,
    noise_edge,
    nonzero,
    row_products,
    standard_scores,
    standardized,
    zero_filled,
)

_TESTED_LAGS = 8  # a cycle of any period shows at one of these
_NEGLIGIBLE_CORRELATION = 0.02  # a fainter dependence costs under a thousandth of the rows
_FEWEST_FOLLOWERS = 3  # a curve needs so many nodes, since the mean of any two is a curve
_ROWS_PER_JUMP = 50  # with more jumps than that, a series rather wanders
_JUMP_WINDOW = 10  # readings on each side of a jump, within which a true one is complete
# A true jump shows this share of its size within those windows. A drift shows almost none.
_SUDDEN_SHARE = 0.7
_FEWEST_PERIODS = 3  # of a cycle, whose pattern then costs at most a third of the rows


def rows_are_dependent(runs: list[Array], *, centred: bool = False) -> bool:
    """Test the autocorrelations, pooled over the nodes. The test is self-normalized.

    If each run was `centred`, that alone gives two of its k rows the correlation -1 / (k - 1).
    """
    # Clipped, so that wild readings cannot hide a dependence.
    scores = standardized(np.concatenate(runs)).clip(-LIKELY_ERRORS, LIKELY_ERRORS)
    scores = zero_filled(scores - mean(scores))
    ages = np.concatenate([np.arange(len(run)) for run in runs])
    lengths = np.concatenate([np.full(len(run), len(run)) for run in runs])
    bias = 1 / np.maximum(lengths - 1, 1) if centred else 0
    # A common mode would drown a dependence among the differences between nodes, and a few loud
    # rows one among the rest. So the directions of those differences are tested too.
    directions = unit_rows(scores - scores.mean(axis=1, keepdims=True))
    for rows in scores, directions - directions.mean(axis=0):
        energies = row_products(rows, rows)
        negligible = _NEGLIGIBLE_CORRELATION * energies.sum()
        for lag in range(1, _TESTED_LAGS + 1):
            products = row_products(rows[lag:], rows[:-lag]) + (bias * energies)[lag:]
            products = products[ages[lag:] >= lag]
            if abs(products.sum()) > max(STANDARD_ERRORS * np.linalg.norm(products), negligible):
                return True
    return False


@dataclass
class Baselines(Step):
    """Recordings that each have a baseline of their own, as sessions do, are centred apart."""

    name = "baselines"
    effective_share: float

    def apply(self, rows: Array) -> Array:
        rows -= mean(rows)
        return rows if len(rows) > 1 else rows[:0]

    def describe(self, nodes: list[Node]) -> str:
        return "the recordings differ in their means; centred each on its own"


def fit_baselines(sample: Sample) -> Baselines | None:
    """Decide by an analysis of variance between the recordings, averaged over the nodes."""
    count = len(sample.runs)
    if not sample.separate or not 1 < count <= sample.rows / 2:
        return None
    runs = sample.pooled()
    rows = np.concatenate(runs)
    variances = mean((rows - mean(rows)) ** 2)
    deviations = np.concatenate([run - mean(run) for run in runs])
    within = np.mean(mean(deviations**2) / nonzero(variances))
    between = np.mean(variances > 0) - within
    # Once Fisher's F passes 2, the baselines add more error than centring costs.
    if between / (count - 1) > 2 * within / (len(rows) - count):
        return Baselines(1 - count / len(rows))
    return None


class Curves(Step):
    """Slow changes that are themselves the classes, as in a time course. They stay as they are."""

    name = "curves"

    def apply(self, rows: Array) -> Array:
        return rows

    def describe(self, nodes: list[Node]) -> str:
        return "groups of nodes each follow a curve of their own, so slow changes were kept"


def fit_curves(sample: Sample) -> Curves | None:
    """Return the step if one curve for each of several groups leaves nothing but white noise.

    A filter would take those classes away and keep the noise. Trends and seasons that hide classes
    do not pass: each node has its own blend of them, and the hidden classes are left over.
    """
    scores = standard_scores(np.concatenate(sample.pooled()))
    m, n = scores.shape
    pairs = largest_eigenpairs(scores.T @ scores / m, min(n // _FEWEST_FOLLOWERS, m // 2) + 1)
    descending = np.maximum(pairs.values[::-1], ROUNDING)
    eigengaps = np.flatnonzero(descending[:-1] > EIGENGAP * descending[1:])
    count = int(eigengaps.max(initial=0)) + 1
    if count == 1:
        return None
    factors = pairs.largest(count)
    labels = ward_clusters(unit_rows(factors.vectors * np.sqrt(factors.values)), count)
    sizes = np.bincount(labels)
    if sizes.min() < _FEWEST_FOLLOWERS:
        return None

    curves = standardized(scores @ one_hot(labels))[:, labels]
    residuals = standardized(scores - curves * np.mean(scores * curves, axis=0))
    # Deviations from the mean of k nodes share their variance among k - 1 directions.
    residuals *= np.sqrt(1 - 1 / sizes)[labels]
    energy = np.vdot(residuals, residuals) + ROUNDING
    autocorrelation = np.vdot(residuals[1:], residuals[:-1]) / energy
    white = autocorrelation * np.sqrt(m * (n - count)) < STANDARD_ERRORS
    uncorrelated = np.linalg.eigvalsh(residuals.T @ residuals / m)[-1] < noise_edge(n, m - 2)
    return Curves() if white and uncorrelated else None


@dataclass
class Jumps(Step):
    """A sensor whose zero jumps now and then is centred between each two jumps."""

    name = "jumps"
    span = _ROWS_PER_JUMP

    def apply(self, rows: Array) -> Array:
        for column in rows.T:
            seen = ~np.isnan(column)
            column[seen] = _centred_between(column[seen], _change_points(column[seen]))
        return rows

    def describe(self, nodes: list[Node]) -> str:
        return "the nodes' means jump at times; centred each stretch between two jumps"


def fit_jumps(sample: Sample) -> Jumps | None:
    """Return the step if a few sudden jumps are all that makes the rows depend on each other."""
    runs = sample.pooled(FEW_COLUMNS)
    sizes = []
    for run in runs:
        for column in run.T:
            seen = ~np.isnan(column)
            series = column[seen]
            cuts = _change_points(series)
            if len(cuts) - 2 > max(len(series) / _ROWS_PER_JUMP, 2):
                return None
            column[seen] = _centred_between(series, cuts)
            sizes += _jump_sizes(series)
    if not sizes:
        return None
    nearby, overall = np.transpose(sizes)
    sudden = nearby @ overall > _SUDDEN_SHARE * (overall @ overall)
    return Jumps() if sudden and not rows_are_dependent(runs) else None


def _jump_sizes(series: Array) -> list[Array]:
    """Measure each jump in standard deviations: just around it, and between whole stretches.

    A search cuts where noise exaggerates a step. So the even readings find the jumps, and the odd
    ones measure them.
    """
    cuts = _change_points(series[:-1:2])
    odd = series[1::2]
    sizes = []
    for start, cut, stop in zip(cuts, cuts[1:], cuts[2:], strict=False):
        before = odd[start:cut]
        after = odd[cut:stop]
        nearby = after[:_JUMP_WINDOW].mean() - before[-_JUMP_WINDOW:].mean()
        sizes.append(np.array([nearby, after.mean() - before.mean()]) / series.std())
    return sizes


def _change_points(series: Array) -> list[int]:
    """Return where the mean changes, and both ends, by Scott and Knott's binary segmentation."""
    cuts = [0, len(series)]
    if len(series) <= 2:
        return cuts
    noise = np.diff(series).std() / np.sqrt(2)
    waiting = [(0, len(series))]
    while waiting:
        start, stop = waiting.pop()
        part = series[start:stop]
        if len(part) < 2:
            continue
        before = np.arange(1, len(part))
        errors = np.sqrt(before * before[::-1] / len(part))
        scores = np.abs(np.cumsum(part[:-1] - part.mean())) / errors
        if scores.max() > STANDARD_ERRORS * noise > 0:
            cut = start + 1 + int(scores.argmax())
            cuts.append(cut)
            waiting += [(start, cut), (cut, stop)]
    return sorted(cuts)


def _centred_between(series: Array, cuts: list[int]) -> Array:
    if len(series) == 0:
        return series
    means = [series[start:stop].mean() for start, stop in pairwise(cuts)]
    return series - np.repeat(means, np.diff(cuts))


@dataclass
class Cycle(Step):
    """A pattern that repeats after a whole number of rows, such as a week, is subtracted.

    The same linear operation acts on every node, so an EEP stays intact.
    """

    name = "cycles"
    span: int  # the period
    effective_share: float

    def apply(self, rows: Array) -> Array:
        period = self.span
        if len(rows) < 2 * period:
            return rows
        # The pattern is measured about the trend, which would otherwise turn to stairs.
        slope = mean(rows[period:] - rows[:-period]) / period
        for phase in range(period):
            times = np.arange(phase, len(rows), period)[:, None] - len(rows) / 2
            rows[phase::period] -= mean(rows[phase::period] - slope * times)
        return rows

    def describe(self, nodes: list[Node]) -> str:
        return f"subtracted each node's pattern that repeats every {self.span} rows"


def fit_cycle(sample: Sample) -> Cycle | None:
    """Find the period at whose multiples the autocorrelation is highest, if that is certain."""
    from scipy.fft import irfft, next_fast_len, rfft

    # In the changes, a trend or a slow wave hardly shows. The autoregression removes those cheaply.
    scores = standard_scores(np.diff(max(sample.pooled(FEW_COLUMNS), key=len), axis=0))
    m = len(scores)
    periods = np.arange(2, m // _FEWEST_PERIODS + 1)
    if len(periods) == 0:
        return None
    length = next_fast_len(2 * m, real=True)
    power = np.sum(np.abs(rfft(scores, length, axis=0)) ** 2, axis=1)
    lag_sums = irfft(power, length)[:m]
    perfect_sums = np.arange(m, 0, -1) * max(lag_sums[0], TINY) / m
    correlations = np.array([lag_sums[p::p].sum() / perfect_sums[p::p].sum() for p in periods])
    # The error is that of a single series, since the nodes may all tell the same story.
    # Smooth changes are worth fewer rows, by Bartlett's formula on the lags before the first zero.
    first_lobe = lag_sums[: max(int(np.argmax(lag_sums <= 0)), 1)] / max(lag_sums[0], TINY)
    smoothness = max(2 * first_lobe @ first_lobe - 1, 1)
    margins = STANDARD_ERRORS * np.sqrt(2 * periods * smoothness) / m
    # By the lower end of each correlation, so that a period beats its multiples.
    best = int(np.argmax(correlations - (1 - correlations) * margins))
    if correlations[best] < max(_NEGLIGIBLE_CORRELATION, margins[best]):
        return None
    return Cycle(int(periods[best]), 1 - periods[best] / m)
