"""Means of the readings as they were recorded, without gaps and their codes.

`order` gives the position in the table of each of the n fitted nodes. `mirrors` has an entry for
each: the value about which it is reflected, or NaN if it follows its class as it is.
"""

from functools import partial

import numpy as np
from scipy import sparse

from nx_eep._errors import listing
from nx_eep._inputs.tables import Block, Table, dense
from nx_eep._runner import Runner
from nx_eep._typing import Array, Node
from nx_eep.blind.table.preprocessing.readings import Codes, GapCodes
from nx_eep.blind.table.statistics import count_readings


def node_totals(table: Table, order: Array, codes: GapCodes, runner: Runner) -> Array:
    """Return the sum and the number of each node's readings, with shape (2, n)."""
    return table.fold(partial(_block_totals, order, codes), runner, "means", rows=8)


def class_means(
    table: Table, order: Array, labels: Array, mirrors: Array, codes: GapCodes, runner: Runner
) -> Array:
    """Return the mean of each class in each row, with shape (m, r)."""
    indicator = sparse.eye_array(labels.max() + 1, format="csr")[labels]
    nodes = [table.nodes[i] for i in order]
    task = partial(_block_means, nodes, order, indicator, mirrors, codes)
    return np.concatenate(table.fold(task, runner, "class means", rows=8))


def reflect(values: Array, mirrors: Array) -> Array:
    """Reflect the reversed nodes of `values`, whose last axis runs over the nodes, in place."""
    reversed_nodes = ~np.isnan(mirrors)
    values[..., reversed_nodes] = 2 * mirrors[reversed_nodes] - values[..., reversed_nodes]
    return values


def _block_totals(order: Array, codes: GapCodes, block: Block, number: int) -> Array:
    values = Codes(codes).apply(dense(block[:, order]).astype(np.float64))
    return np.array([np.nansum(values, axis=0), count_readings(values)])


def _block_means(
    nodes: list[Node],
    order: Array,
    indicator: sparse.csr_array,
    mirrors: Array,
    codes: GapCodes,
    block: Block,
    number: int,
) -> list[Array]:
    values = reflect(Codes(codes).apply(dense(block[:, order])), mirrors)
    infinite = np.flatnonzero(np.isinf(values).any(axis=0))
    if len(infinite):
        raise ValueError(f"infinite values (inf) in column {listing([nodes[i] for i in infinite])}")
    seen = ~np.isnan(values)
    with np.errstate(invalid="ignore"):  # a class with no reading in a row gets NaN
        means = (np.where(seen, values, 0) @ indicator) / (seen @ indicator)
    return [means.astype(block.dtype)]
