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


class Profile(NamedTuple):
    """Statistics of each column's observed values."""

    rows: int  # those with at least one value
    readings: Array
    mean: Array
    deviation: Array
    low: Array
    high: Array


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


def survey_table(table: Table, runner: Runner) -> Survey:
    """One pass for ordinary data, and a second over the columns that look unusual."""
    rows, sums, squares, prints, single = table.fold(_sums, runner, "survey", merge=_add_each)
    with np.errstate(all="ignore"):
        mean, power = sums / rows, squares / rows
        variance = power - mean**2
        bound, share = (1e12, 1e-1) if single else (1e60, 1e-4)
        ordinary = (variance > share * power) & (power < bound) & (power > 1 / bound)
        n = len(mean)
        endless = np.full(n, np.inf)
        profile = Profile(rows, np.full(n, rows), mean, np.sqrt(variance), -endless, endless)
    if not ordinary.all():
        unusual = np.flatnonzero(~ordinary)
        task = partial(_profile_columns, unusual)
        detail = table.fold(task, runner, "survey", merge=merge_profiles, rows=8)
        refuse_infinities(detail, [table.nodes[i] for i in unusual])
        for whole, part in zip(profile[1:], detail[1:], strict=True):
            whole[unusual] = part
        if not ordinary.any():
            profile = profile._replace(rows=detail.rows)
    kept = usable_columns(profile, table.nodes)
    tame = ordinary[kept].all() and (profile.readings == rows).all()
    statistics = profile.readings[kept], profile.mean[kept], profile.deviation[kept]
    return Survey(kept, profile.rows, *statistics, bool(tame), len(np.unique(prints[kept])))


def count_distinct(table: Table, survey: Survey, wanted: int, runner: Runner) -> int:
    """The number of different columns, or a lower bound if that reaches `wanted`."""
    if survey.distinct >= wanted:
        return survey.distinct
    return len(np.unique(table.fold(fingerprint, runner, "comparing nodes", rows=8)[survey.kept]))


def fingerprint(block: Block, number: int) -> Array:
    """A hash of each column, to be summed over blocks."""
    values = dense(block).astype(np.float64) + 0.0  # -0.0 becomes 0.0
    bits = np.where(np.isnan(values), np.nan, values).view(np.uint64)
    bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    odd = np.random.default_rng(number).integers(2**63, size=len(bits), dtype=np.uint64) * 2 + 1
    return ((bits ^ (bits >> np.uint64(29))) * odd[:, None]).sum(axis=0)


def profile_rows(block: Array) -> Profile:
    """Safe for any offset and scale that floats can hold."""
    seen = ~np.isnan(block)
    count = seen.sum(axis=0)
    low = np.fmin.reduce(block, axis=0, initial=np.inf).astype(np.float64)
    high = np.fmax.reduce(block, axis=0, initial=-np.inf).astype(np.float64)
    with np.errstate(invalid="ignore"):
        middle = np.where(count > 0, low / 2 + high / 2, 0)
        reach = np.where(high > low, high / 2 - low / 2, 1)
        scaled = np.where(seen, (block - middle) / reach, 0)
        mean = scaled.sum(axis=0) / np.maximum(count, 1)
        power = np.einsum("ij,ij->j", scaled, scaled) / np.maximum(count, 1)
        deviation = reach * np.sqrt(np.maximum(power - mean**2, 0))
        rows = int(seen.any(axis=1).sum())
        return Profile(rows, count, middle + reach * mean, deviation, low, high)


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


def _sums(block: Block, number: int) -> tuple[int, Array, Array, Array, bool]:
    with np.errstate(all="ignore"):
        sums = np.ones(block.shape[0], dtype=block.dtype) @ block
        if sparse.issparse(block):
            squares = block.multiply(block).sum(axis=0)
        else:
            squares = np.einsum("ij,ij->j", block, block)
    prints = fingerprint(block[:2], 0) if number == 0 else np.zeros(len(sums), dtype=np.uint64)
    single = block.dtype == np.float32
    return block.shape[0], sums.astype(np.float64), squares.astype(np.float64), prints, single


def _add_each(a: tuple, b: tuple) -> tuple:
    with np.errstate(all="ignore"):
        return tuple(x + y for x, y in zip(a, b, strict=True))


def _profile_columns(columns: Array, block: Block, number: int) -> Profile:
    return profile_rows(dense(block if len(columns) == block.shape[1] else block[:, columns]))
