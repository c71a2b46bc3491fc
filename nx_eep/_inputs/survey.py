"""A first look at a table's values: gaps, infinities, dead columns, offsets and scale."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nx_eep._errors import listing, warn
from nx_eep._inputs.tables import Block, Table, dense
from nx_eep._runner import Runner
from nx_eep._typing import Array, Node

# A column that repeats one value is a dead sensor only if that was more than a few readings:
# a senator who cast two equal votes is still a senator.
_DEAD_READINGS = 10
NEGLIGIBLE_GAPS = 0.01  # of the rows; so few bias nothing that matters, even if nodes share them
# A probe of this size shows an autocorrelation of 0.1, and takes a few milliseconds.
_PROBE_COLUMNS = 64
_PROBE_RUN = 1024
_WAITING_ROWS = 8 * _PROBE_RUN  # 4 MB of probed rows, gathered before the middle ones are dropped
# The largest mean square whose products cannot overflow, and the least share of it that an offset
# may leave to the variance before that has too few digits.
_SINGLE_LIMITS, _DOUBLE_LIMITS = (1e12, 1e-1), (1e60, 1e-4)


class Profile(NamedTuple):
    """Statistics of each column's observed values."""

    rows: int  # those with at least one value
    readings: Array
    mean: Array
    deviation: Array
    low: Array
    high: Array


class Probe(NamedTuple):
    """Enough of a table to tell whether it is clean, without a copy of it."""

    rows: Array  # the first and last rows of some evenly spaced columns
    entries: int  # in the whole table
    peak: float  # its most extreme reading, in standard deviations of its column
    widest: float  # the largest of those standard deviations, over their median
    row_prints: Array  # a hash of those columns in every row
    with_total: Array | None = None  # each column's mean product with the sum of all, if accurate


class Scan(NamedTuple):
    profile: Profile
    ordinary: Array  # the columns whose raw values give accurate products
    prints: Array
    probe: Probe | None


@dataclass(frozen=True)
class Survey:
    """The usable columns of a table, at the positions `kept`."""

    kept: Array
    rows: int
    readings: Array
    mean: Array
    deviation: Array
    tame: bool  # complete, and scaled so that products of the raw values are accurate
    distinct: int  # a lower bound on the number of different columns

    @property
    def has_gaps(self) -> bool:
        return bool(self.readings.min() < self.rows)

    @property
    def has_many_gaps(self) -> bool:
        return bool(self.readings.min() < (1 - NEGLIGIBLE_GAPS) * self.rows)


class _Sums(NamedTuple):
    rows: int
    values: Array
    squares: Array
    low: Array
    high: Array
    prints: Array
    single: bool
    probed: list[Array]
    row_prints: list[Array]
    with_total: Array


def scan_table(table: Table, runner: Runner, *, probe: bool = False) -> Scan:
    """One pass for ordinary data, and a second over the columns that look unusual."""
    n = len(table.nodes)
    probed = np.linspace(0, n - 1, min(n, _PROBE_COLUMNS) if probe else 0).astype(np.intp)
    sums = table.fold(partial(_sums, probed), runner, "survey", merge=_merge_sums)
    if np.isnan(sums.values).any() and table.quiet_gaps():
        return scan_table(table, runner, probe=probe)
    with np.errstate(all="ignore"):
        mean, power = sums.values / sums.rows, sums.squares / sums.rows
        variance = power - mean**2
        bound, share = _SINGLE_LIMITS if sums.single else _DOUBLE_LIMITS
        ordinary = (variance > share * power) & (power < bound) & (power > 1 / bound)
        readings = np.full(n, sums.rows)
        profile = Profile(sums.rows, readings, mean, np.sqrt(variance), sums.low, sums.high)
    if not ordinary.all():
        unusual = np.flatnonzero(~ordinary)
        task = partial(_profile_columns, unusual)
        detail = table.fold(task, runner, "survey", merge=merge_profiles, rows=8)
        refuse_infinities(detail, [table.nodes[i] for i in unusual])
        for whole, part in zip(profile[1:], detail[1:], strict=True):
            whole[unusual] = part
        if not ordinary.any():
            profile = profile._replace(rows=detail.rows)
    ordinary &= (profile.readings == sums.rows).all()
    if not probe:
        return Scan(profile, ordinary, sums.prints, None)
    with_total = sums.with_total / sums.rows if ordinary.all() else None
    found = _probe(profile, _both_ends(sums.probed), np.concatenate(sums.row_prints))
    return Scan(profile, ordinary, sums.prints, found._replace(with_total=with_total))


def survey_of(scan: Scan, kept: Array) -> Survey:
    profile = scan.profile
    statistics = profile.readings[kept], profile.mean[kept], profile.deviation[kept]
    tame, distinct = bool(scan.ordinary[kept].all()), _count_different(scan.prints[kept])
    return Survey(kept, profile.rows, *statistics, tame, distinct)


def _probe(profile: Profile, rows: Array, prints: Array) -> Probe:
    varies = profile.high > profile.low
    if not varies.any():
        return Probe(rows, 1, 0.0, 1.0, prints)
    _, readings, *statistics = profile
    mean, deviation, low, high = (column[varies] for column in statistics)
    with np.errstate(all="ignore"):
        peak = np.max(np.maximum(high - mean, mean - low) / deviation)
        widest = deviation.max() / np.median(deviation)
    return Probe(rows, int(readings.sum()), float(peak), float(widest), prints)


def count_distinct(table: Table, survey: Survey, wanted: int, runner: Runner) -> int:
    """The number of different columns, or a lower bound if that reaches `wanted`."""
    if survey.distinct >= wanted:
        return survey.distinct
    return _count_different(table.fold(fingerprint, runner, "comparing nodes", rows=8)[survey.kept])


def _count_different(prints: Array) -> int:
    """By sorting. The hash table of `np.unique` is ten times slower when nearly all differ."""
    return int(np.count_nonzero(np.diff(np.sort(prints)))) + (len(prints) > 0)


def fingerprint(block: Block, number: int) -> Array:
    """A hash of each column, to be summed over blocks."""
    with np.errstate(invalid="ignore"):
        values = np.add(dense(block), 0.0, dtype=np.float64)  # a copy, in which -0.0 becomes 0.0
    np.copyto(values, np.nan, where=np.isnan(values))  # NaN has many bit patterns
    bits = values.view(np.uint64)
    bits ^= bits >> np.uint64(32)
    bits *= np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> np.uint64(29)
    odd = np.random.default_rng(number).integers(2**63, size=len(bits), dtype=np.uint64) * 2 + 1
    return np.einsum("i,ij->j", odd, bits)


def profile_rows(block: Array) -> Profile:
    """Safe for any offset and scale that floats can hold."""
    seen = ~np.isnan(block)
    count = seen.sum(axis=0)
    low = np.fmin.reduce(block, axis=0, initial=np.inf).astype(np.float64)
    high = np.fmax.reduce(block, axis=0, initial=-np.inf).astype(np.float64)
    with np.errstate(invalid="ignore"):
        middle = np.where(count > 0, low / 2 + high / 2, 0)
        half_range = np.where(high > low, high / 2 - low / 2, 1)
        scaled = np.where(seen, (block - middle) / half_range, 0)
        mean = scaled.sum(axis=0) / np.maximum(count, 1)
        power = np.einsum("ij,ij->j", scaled, scaled) / np.maximum(count, 1)
        deviation = half_range * np.sqrt(np.maximum(power - mean**2, 0))
        rows = int(seen.any(axis=1).sum())
        return Profile(rows, count, middle + half_range * mean, deviation, low, high)


def merge_profiles(a: Profile, b: Profile) -> Profile:
    count = a.readings + b.readings
    share = b.readings / np.maximum(count, 1)
    with np.errstate(invalid="ignore"):
        step = b.mean - a.mean
        within = np.hypot(a.deviation * np.sqrt(1 - share), b.deviation * np.sqrt(share))
        deviation = np.hypot(within, step * np.sqrt(share * (1 - share)))
        mean = a.mean + step * share
    low, high = np.minimum(a.low, b.low), np.maximum(a.high, b.high)
    return Profile(a.rows + b.rows, count, mean, deviation, low, high)


def refuse_infinities(profile: Profile, nodes: list[Node]) -> None:
    infinite = np.flatnonzero((profile.low == -np.inf) | (profile.high == np.inf))
    if len(infinite):
        raise ValueError(
            f"infinite values (inf) in column {listing([nodes[i] for i in infinite])}; "
            "replace them with NaN if they are gaps"
        )


def usable_columns(profile: Profile, nodes: list[Node]) -> Array:
    """Positions of the columns that carry a signal, with a warning about the rest."""
    if profile.rows < 2:
        raise ValueError(
            f"too few observations: {profile.rows} sample per node, and a covariance needs 2; "
            "each row must be an observation and each column a node"
        )
    empty = profile.readings == 0
    flat = profile.low == profile.high
    constant = flat & (profile.readings >= min(_DEAD_READINGS, profile.rows / 2))
    if (empty | flat).all():
        raise ValueError("every column is constant or empty, so there are no signals to compare")
    for kind, columns in ("empty", empty), ("constant", constant):
        if columns.any():
            names = listing([nodes[i] for i in np.flatnonzero(columns)], most=20)
            warn(f"left out {kind} columns, which get no class: {names}")
    return np.flatnonzero(~(empty | constant))


def _sums(probed: Array, block: Block, number: int) -> _Sums:
    rows, n = block.shape
    with np.errstate(all="ignore"):
        values = np.ones(rows, dtype=block.dtype) @ block
        if sparse.issparse(block):
            squares = block.multiply(block).sum(axis=0)
        else:
            squares = np.einsum("ij,ij->j", block, block)
    with_total = np.zeros(n)
    if len(probed):
        with np.errstate(all="ignore"):
            with_total += (block @ np.ones(n, dtype=block.dtype)) @ block
        low, high = (dense(ends).ravel() for ends in (block.min(axis=0), block.max(axis=0)))
    else:  # only the probe needs the extremes of ordinary columns
        low, high = np.full(n, -np.inf), np.full(n, np.inf)
    prints = fingerprint(block[:2], 0) if number == 0 else np.zeros(n, dtype=np.uint64)
    values, squares, low, high = (
        x.astype(np.float64, copy=False) for x in (values, squares, low, high)
    )
    single, kept = block.dtype == np.float32, dense(block[:, probed])
    # A row that is empty in these columns may differ in others, so its hash is its number.
    row_prints = fingerprint(kept.T, 0)
    empty = np.isnan(kept).all(axis=1)
    row_prints[empty] = (number * rows + np.flatnonzero(empty)).astype(np.uint64)
    probe = _few([kept]), [row_prints]
    return _Sums(rows, values, squares, low, high, prints, single, *probe, with_total)


def _merge_sums(a: _Sums, b: _Sums) -> _Sums:
    with np.errstate(all="ignore"):
        return _Sums(
            a.rows + b.rows,
            a.values + b.values,
            a.squares + b.squares,
            np.minimum(a.low, b.low),
            np.maximum(a.high, b.high),
            a.prints + b.prints,
            a.single or b.single,
            _few(a.probed + b.probed),
            a.row_prints + b.row_prints,
            a.with_total + b.with_total,
        )


def _few(parts: list[Array]) -> list[Array]:
    """Joining them after every block would cost as much as the sums."""
    return [_both_ends(parts)] if sum(map(len, parts)) > _WAITING_ROWS else parts


def _both_ends(parts: list[Array]) -> Array:
    """Runs of rows show a dependence, and two runs far apart a drift."""
    rows = np.concatenate(parts)
    if len(rows) <= 2 * _PROBE_RUN:
        return rows
    return np.concatenate([rows[:_PROBE_RUN], rows[-_PROBE_RUN:]])


def _profile_columns(columns: Array, block: Block, number: int) -> Profile:
    return profile_rows(dense(block if len(columns) == block.shape[1] else block[:, columns]))
