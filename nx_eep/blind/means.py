"""Means of the readings as they were recorded, without gaps and their codes."""

from functools import partial

import numpy as np
from scipy import sparse

from nx_eep._errors import listing
from nx_eep._inputs.tables import Block, Table, dense
from nx_eep._runner import Runner
from nx_eep._typing import Array, Node
from nx_eep.blind.preprocessing.codes import Codes

CodeColumns = dict[float, Array]  # as in `Codes`


def node_totals(table: Table, order: Array, codes: CodeColumns, runner: Runner) -> Array:
    """2 x n: the sum and the number of the readings of the nodes at the positions `order`."""
    return table.fold(partial(_totals, order, codes), runner, "means", rows=8)


def class_means(
    table: Table, order: Array, labels: Array, mirrors: Array, codes: CodeColumns, runner: Runner
) -> Array:
    """m x r. A node whose entry of `mirrors` is not NaN is first reflected about that value."""
    indicator = sparse.eye_array(labels.max() + 1, format="csr")[labels]
    task = partial(_class_means, [table.nodes[i] for i in order], order, indicator, mirrors, codes)
    return np.concatenate(table.fold(task, runner, "class means", rows=8))


def reflect(values: Array, mirrors: Array) -> Array:
    """In place, along the last axis."""
    turned = ~np.isnan(mirrors)
    values[..., turned] = 2 * mirrors[turned] - values[..., turned]
    return values


def _totals(order: Array, codes: CodeColumns, block: Block, number: int) -> Array:
    values = Codes(codes).apply(dense(block[:, order]).astype(np.float64))
    return np.array([np.nansum(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0)])


def _class_means(
    nodes: list[Node],
    order: Array,
    indicator: sparse.csr_array,
    mirrors: Array,
    codes: CodeColumns,
    block: Block,
    number: int,
) -> list[Array]:
    values = reflect(Codes(codes).apply(dense(block[:, order])), mirrors)
    if len(infinite := np.flatnonzero(np.isinf(values).any(axis=0))):
        raise ValueError(f"infinite values (inf) in column {listing([nodes[i] for i in infinite])}")
    seen = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return [((np.where(seen, values, 0) @ indicator) / (seen @ indicator)).astype(block.dtype)]
