"""Sums over batches of rows, which can stand in for the rows themselves."""

from dataclasses import dataclass, replace

import numpy as np

from nx_eep._inputs.survey import Survey
from nx_eep._inputs.tables import Block, dense
from nx_eep._typing import Array

# Part of the pickled format, so these two never change, whatever the machine.
_MOST_SQUARE = 3000
SKETCH_ROWS = 128


@dataclass(frozen=True)
class Moments:
    """Sums over rows Z that have been shifted and scaled, with gaps as zeros.

    Up to _MOST_SQUARE nodes `products` is Z'Z. Beyond it, `products` is a few rows whose own
    product has the same leading eigenpairs.
    """

    rows: int
    sums: Array
    products: Array
    with_gaps: Array | float = 0.0  # Z'G and G'G for the indicator G of the gaps, if any
    among_gaps: Array | float = 0.0

    def __add__(self, other: "Moments") -> "Moments":
        if len(self.sums) <= _MOST_SQUARE:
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


@dataclass(frozen=True)
class SummedScatter:
    """The scatter about `origin`, from moments about zero."""

    moments: Moments
    counts: Array
    origin: Array
    kept: Array
    scale: Array  # of each kept node
    costly = False

    @property
    def whole(self) -> bool:
        return len(self.origin) <= _MOST_SQUARE

    def single_precision(self) -> Array:
        return self.matrix().astype(np.float32)

    def times(self, vectors: Array) -> Array:
        moments, kept = self.moments, self.kept
        if self.whole:
            return vectors @ self.matrix()
        vectors = vectors * self.scale
        # Taking gaps as independent, which only the centring relies on.
        mean = moments.sums[kept] / moments.rows
        origin = (self.origin * self.counts)[kept] / moments.rows
        sketch, moved = moments.products[:, kept], mean - origin
        means = np.outer(vectors @ moved, moved) - np.outer(vectors @ mean, mean)
        return self.scale * (vectors @ sketch.T @ sketch + moments.rows * means)

    def matrix(self) -> Array:
        moments, origin = self.moments, self.origin
        if not self.whole:
            return self.times(np.eye(len(self.kept)))
        cross = (moments.sums[:, None] - moments.with_gaps) * origin
        matrix = moments.products - cross - cross.T + self._together() * np.outer(origin, origin)
        return np.outer(self.scale, self.scale) * matrix[np.ix_(self.kept, self.kept)]

    def pair_counts(self) -> Array | None:
        if not self.whole:
            return None
        return self._together()[np.ix_(self.kept, self.kept)]

    def _together(self) -> Array:
        return self.counts[:, None] + self.counts - self.moments.rows + self.moments.among_gaps

    def rescaled(self, survey: Survey, chosen: Array, scale: Array) -> "SummedScatter":
        return replace(self, kept=survey.kept, scale=self.scale[chosen] * scale)

    def observations(self) -> None:
        return None

    def source(self) -> None:
        return None


def block_moments(order: Array, shift: Array, unit: float, block: Block, number: int) -> Moments:
    values = (dense(block)[:, order] - shift) / unit
    gaps = np.isnan(values)
    values[gaps] = 0
    rows, sums = len(values), values.sum(axis=0)
    if len(order) > _MOST_SQUARE:
        return Moments(rows, sums, _compress(values))
    if not gaps.any():
        return Moments(rows, sums, values.T @ values)
    gaps = gaps.astype(np.float64)
    return Moments(rows, sums, values.T @ values, values.T @ gaps, gaps.T @ gaps)


def _compress(rows: Array) -> Array:
    if len(rows) <= SKETCH_ROWS:
        return rows
    return np.linalg.eigh(rows @ rows.T)[1][:, -SKETCH_ROWS:].T @ rows
