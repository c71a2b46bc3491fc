"""Sums over batches of rows, which can stand in for the rows themselves."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nx_eep._inputs.tables import Block, dense
from nx_eep._typing import Array
from nx_eep.blind.table.moments.observations import Products

# Part of the pickled format, so these two never change, whatever the machine.
_MOST_SQUARE = 3000
SKETCH_ROWS = 128


@dataclass(frozen=True)
class Moments:
    """Sums over rows Z that have been shifted and scaled, with gaps as zeros.

    Up to `_MOST_SQUARE` nodes, `products` is Z'Z. Beyond that it is a sketch: a few rows whose own
    product has the same leading eigenpairs.
    """

    rows: int
    sums: Array  # (n,)
    products: Array
    with_gaps: Array | float = 0.0  # Z'G, for the indicator G of the gaps, if there are any
    among_gaps: Array | float = 0.0  # G'G

    def __add__(self, other: "Moments") -> "Moments":
        if len(self.sums) <= _MOST_SQUARE:
            products = self.products + other.products
        else:
            products = _sketch(np.vstack([self.products, other.products]))
        return Moments(
            self.rows + other.rows,
            self.sums + other.sums,
            products,
            self.with_gaps + other.with_gaps,
            self.among_gaps + other.among_gaps,
        )


def block_moments(order: Array, shift: Array, unit: float, block: Block, number: int) -> Moments:
    """Return the sums of the columns `order` of a block, less `shift` and over `unit`."""
    values = (dense(block)[:, order] - shift) / unit
    gaps = np.isnan(values)
    values[gaps] = 0
    sums = values.sum(axis=0)
    if len(order) > _MOST_SQUARE:
        return Moments(len(values), sums, _sketch(values))
    if not gaps.any():
        return Moments(len(values), sums, values.T @ values)
    gaps = gaps.astype(np.float64)
    return Moments(len(values), sums, values.T @ values, values.T @ gaps, gaps.T @ gaps)


def _sketch(rows: Array) -> Array:
    if len(rows) <= SKETCH_ROWS:
        return rows
    return np.linalg.eigh(rows @ rows.T)[1][:, -SKETCH_ROWS:].T @ rows


@dataclass(frozen=True)
class SumSource:
    """The products about `origin`, from `moments` about zero."""

    moments: Moments
    readings: Array  # of every summed node
    origin: Array  # of every summed node
    columns: Array  # the positions of the nodes in use
    scale: Array  # of each of those
    is_costly = False

    @property
    def is_sketch(self) -> bool:
        return len(self.origin) > _MOST_SQUARE

    @cached_property
    def products(self) -> Products:
        if self.is_sketch:
            return Products(self.times(np.eye(len(self.columns))), None)
        moments = self.moments
        pair_counts = self.readings[:, None] + self.readings - moments.rows + moments.among_gaps
        cross = (moments.sums[:, None] - moments.with_gaps) * self.origin
        scatter = moments.products - cross - cross.T
        scatter += pair_counts * np.outer(self.origin, self.origin)
        block = np.ix_(self.columns, self.columns)
        return Products(np.outer(self.scale, self.scale) * scatter[block], pair_counts[block])

    def times(self, vectors: Array) -> Array:
        if not self.is_sketch:
            return vectors @ self.products.scatter
        rows = self.moments.rows
        sketch = self.moments.products[:, self.columns]
        vectors = vectors * self.scale
        # The centring takes the gaps to be independent.
        mean = self.moments.sums[self.columns] / rows
        offset = mean - (self.origin * self.readings)[self.columns] / rows
        centring = np.outer(vectors @ offset, offset) - np.outer(vectors @ mean, mean)
        return self.scale * (vectors @ sketch.T @ sketch + rows * centring)

    def single_precision(self) -> Array:
        return self.products.scatter.astype(np.float32)

    def rescaled(self, chosen: Array, scale: Array) -> "SumSource":
        return replace(self, columns=self.columns[chosen], scale=self.scale[chosen] * scale)
