"""The 0/1 matrix with equal row sums and equal column sums that is nearest to a given one."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from nx_eep._typing import Array


def nearest_biregular(block: Array) -> Array:
    """The fewest entries of the boolean a x b `block` flipped; of equals, the fullest.

    The sums must balance, a * row sum = b * column sum, which leaves gcd(a, b) + 1 choices. Each
    is a minimum-cost flow, and a bound on its cost rules most of them out.
    """
    a, b = block.shape
    steps = np.arange(math.gcd(a, b) + 1)
    per_row, per_column = steps * b // steps[-1], steps * a // steps[-1]
    # A flip changes one row sum and one column sum, by one each.
    bounds = np.maximum(
        np.abs(block.sum(axis=1) - per_row[:, None]).sum(axis=1),
        np.abs(block.sum(axis=0) - per_column[:, None]).sum(axis=1),
    )
    best = block
    least: tuple[Any, Any] = np.inf, 0  # the flips, and minus the density
    for k in np.lexsort((-steps, bounds)):
        if (bounds[k], -k) >= least:
            break
        found = _with_sums(block, per_row[k], per_column[k])
        if (cost := (np.count_nonzero(found != block), -k)) < least:
            best, least = found, cost
    return best


def _with_sums(block: Array, per_row: int, per_column: int) -> Array:
    """The primal-dual method: a maximum flow along all shortest paths at once, until none is due.

    A unit of flow from a row to a column sets their entry, and one from a column to a row clears
    it. Either costs 1, or -1 if it undoes an earlier flip.
    """
    from scipy.sparse.csgraph import maximum_flow

    a, b = block.shape
    current, source, sink = block.copy(), a + b, a + b + 1
    while True:
        supply = np.r_[per_row - current.sum(axis=1), current.sum(axis=0) - per_column]
        if not supply.any():
            return current
        costs = np.where(current == block, np.float32(1), np.float32(-1))
        setting, clearing = np.where(current, np.inf, costs), np.where(current, costs, np.inf)
        to_rows, to_columns = _distances(setting, clearing, supply)
        with np.errstate(invalid="ignore"):  # neither end may be reachable
            rise = to_columns - to_rows[:, None]
        rows, columns = np.nonzero(np.where(current, -rise, rise) == costs)
        is_set, givers, takers = (
            current[rows, columns],
            np.flatnonzero(supply > 0),
            np.flatnonzero(supply < 0),
        )
        tails = np.r_[np.where(is_set, a + columns, rows), np.full(len(givers), source), takers]
        heads = np.r_[np.where(is_set, rows, a + columns), givers, np.full(len(takers), sink)]
        capacities = np.r_[np.ones(len(rows)), supply[givers], -supply[takers]].astype(np.int32)
        ends = tails.astype(np.int32), heads.astype(np.int32)
        network = sparse.csr_array((capacities, ends), shape=(sink + 1, sink + 1))
        current ^= maximum_flow(network, source, sink).flow[:a, a:source].toarray() != 0


def _distances(setting: Array, clearing: Array, supply: Array) -> tuple[Array, Array]:
    """From the nearest node with a supply, by Bellman and Ford's method on the dense costs."""
    start = np.where(supply > 0, np.float32(0), np.float32(np.inf))
    to_rows, to_columns = np.split(start, [len(setting)])
    while True:
        to_columns = np.minimum(to_columns, (to_rows[:, None] + setting).min(axis=0))
        shorter = np.minimum(to_rows, (to_columns + clearing).min(axis=1))
        if np.array_equal(shorter, to_rows):
            return to_rows, to_columns
        to_rows = shorter
