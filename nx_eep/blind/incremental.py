"""A summary of batches of observations, from which the covariance can be had at any time."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nx_eep._inputs.survey import (
    Profile,
    Survey,
    fingerprint,
    merge_profiles,
    profile_rows,
    refuse_infinities,
    usable_columns,
)
from nx_eep._inputs.tables import Block, Table, dense
from nx_eep._runner import Runner
from nx_eep._typing import Array, Node
from nx_eep.blind.moments.covariance import SQUARE_LIMIT, Covariance, common_unit

SKETCH_ROWS = 128


@dataclass(frozen=True)
class Moments:
    """Sums over rows Z that have been shifted and scaled, with gaps as zeros.

    Up to SQUARE_LIMIT nodes `products` is Z'Z. Beyond it, `products` is a few rows whose own
    product has the same leading eigenpairs.
    """

    rows: int
    sums: Array
    products: Array
    with_gaps: Array | float = 0.0  # Z'G and G'G for the indicator G of the gaps, if any
    among_gaps: Array | float = 0.0

    def __add__(self, other: "Moments") -> "Moments":
        if len(self.sums) <= SQUARE_LIMIT:
            products = self.products + other.products
        else:
            products = _compress(np.vstack([self.products, other.products]))
        return Moments(
            self.rows + other.rows,
            self.sums + other.sums,
            products,
            self.with_gaps + other.with_gaps,
            self.among_gaps + other.among_gaps,
        )


class Accumulator:
    def __init__(self, nodes: list[Node]) -> None:
        self.nodes = nodes
        self.profile = profile_rows(np.empty((0, len(nodes))))
        self.prints = np.zeros(len(nodes), dtype=np.uint64)
        self.shift, self.unit = np.zeros(len(nodes)), 0.0
        self.moments: Moments | None = None

    def add(self, batch: Table, order: Array, runner: Runner) -> None:
        """`order` gives the position in `batch` of each node."""
        salt = self.profile.rows << 44
        profile, prints = batch.fold(
            partial(_look, order, salt),
            runner,
            "survey",
            merge=lambda a, b: (merge_profiles(a[0], b[0]), a[1] + b[1]),
            rows=8,
        )
        refuse_infinities(profile, self.nodes)
        # Each node is measured from its first values, so that a large offset costs no precision.
        shift = np.where(self.profile.readings > 0, self.shift, profile.mean)
        unit = self.unit or float(np.max(np.abs(profile.mean) + profile.deviation))
        task = partial(_moments, order, shift, unit or 1.0)
        moments = batch.fold(task, runner, "covariance", rows=2 * SKETCH_ROWS)
        self.moments = moments if self.moments is None else self.moments + moments
        self.profile, self.prints = merge_profiles(self.profile, profile), self.prints + prints
        self.shift, self.unit = shift, unit

    def covariance(self, center: bool) -> tuple[Covariance, int]:
        """The covariance so far, and the number of distinct nodes."""
        assert self.moments is not None
        profile, kept = self.profile, usable_columns(self.profile, self.nodes)
        distinct = len(np.unique(self.prints[kept]))
        statistics = profile.readings[kept], profile.mean[kept], profile.deviation[kept]
        survey = Survey(kept, profile.rows, *statistics, False, distinct)
        unit = common_unit(survey, center)
        origin = (profile.mean * center - self.shift) / self.unit
        scatter = _SummedScatter(
            self.moments, profile.readings, origin, kept, (self.unit / unit) ** 2
        )
        return Covariance([self.nodes[i] for i in kept], survey, center, unit, scatter), distinct


@dataclass(frozen=True)
class _SummedScatter:
    """The scatter about `origin`, from moments about zero."""

    moments: Moments
    counts: Array
    origin: Array
    kept: Array
    factor: float
    costly = False

    def times(self, vectors: Array) -> Array:
        moments, kept = self.moments, self.kept
        if len(self.origin) <= SQUARE_LIMIT:
            return vectors @ self.matrix()
        # Taking gaps as independent, which only the centring relies on.
        mean, origin = (
            moments.sums[kept] / moments.rows,
            (self.origin * self.counts)[kept] / moments.rows,
        )
        sketch, moved = moments.products[:, kept], mean - origin
        means = np.outer(vectors @ moved, moved) - np.outer(vectors @ mean, mean)
        return self.factor * (vectors @ sketch.T @ sketch + moments.rows * means)

    def matrix(self) -> Array:
        moments, origin = self.moments, self.origin
        if len(origin) > SQUARE_LIMIT:
            return self.times(np.eye(len(self.kept)))
        cross = (moments.sums[:, None] - moments.with_gaps) * origin
        together = self.counts[:, None] + self.counts - moments.rows + moments.among_gaps
        matrix = moments.products - cross - cross.T + together * np.outer(origin, origin)
        return self.factor * matrix[np.ix_(self.kept, self.kept)]

    def observations(self) -> None:
        return None


def _look(order: Array, salt: int, block: Block, number: int) -> tuple[Profile, Array]:
    values = dense(block)[:, order]
    return profile_rows(values), fingerprint(values, salt + number)


def _moments(order: Array, shift: Array, unit: float, block: Block, number: int) -> Moments:
    values = (dense(block)[:, order] - shift) / unit
    gaps = np.isnan(values)
    values[gaps] = 0
    rows, sums = len(values), values.sum(axis=0)
    if len(order) > SQUARE_LIMIT:
        return Moments(rows, sums, _compress(values))
    if not gaps.any():
        return Moments(rows, sums, values.T @ values)
    gaps = gaps.astype(np.float64)
    return Moments(rows, sums, values.T @ values, values.T @ gaps, gaps.T @ gaps)


def _compress(rows: Array) -> Array:
    if len(rows) <= SKETCH_ROWS:
        return rows
    return np.linalg.eigh(rows @ rows.T)[1][:, -SKETCH_ROWS:].T @ rows
