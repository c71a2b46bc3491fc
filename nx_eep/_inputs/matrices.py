"""Covariance and correlation matrices, as input and as a mistake for signals."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from nx_eep._errors import listing, warn
from nx_eep._inputs.names import read_nodelist
from nx_eep._inputs.partitions import explain_mismatch
from nx_eep._inputs.signals import has_node_names, read_signals
from nx_eep._inputs.tables import LocalTable, Table, dense
from nx_eep._typing import Array, Node

_ASYMMETRY = 1e-6  # in a correlation: what single precision leaves
_CORNER = 64  # rows and columns; signals are never symmetric in so many by chance


def read_covariance(matrix: Any, nodelist: Iterable[Node] | None) -> tuple[list[Node], Array]:
    labelled = has_node_names(matrix)
    table = read_signals(matrix, None if labelled else nodelist)
    if not isinstance(table, LocalTable) or table.local_rows != len(table.nodes):
        shape = f"{table.local_rows} rows and {len(table.nodes)} columns"
        raise ValueError(f"the matrix must be square and in memory, but has {shape}")
    nodes, values = table.nodes, dense(table.read(0, table.local_rows)).astype(np.float64)
    rows = [] if table.index is None else list(table.index)
    if rows and (rows != list(range(len(nodes))) or set(rows) == set(nodes)):  # not a mere counter
        values = values[_row_order(rows, nodes)]
    if labelled and nodelist is not None:
        position, nodes = {node: i for i, node in enumerate(nodes)}, read_nodelist(nodelist)
        if absent := [node for node in nodes if node not in position]:
            raise ValueError(f"nodelist names {listing(absent)}, which the matrix lacks")
        values = values[np.ix_(*[[position[node] for node in nodes]] * 2)]

    def refuse(entries: Array, fault: str) -> None:
        if entries.any():
            i, j = np.argwhere(entries)[0]
            raise ValueError(f"the matrix's entry for {nodes[i]!r} and {nodes[j]!r} {fault}")

    refuse(~np.isfinite(values), "is missing or infinite; fill both triangles, or drop a node")
    refuse(np.diag(values.diagonal() < 0), "is a variance, but negative")
    scale = np.outer(*[np.sqrt(values.diagonal())] * 2)
    refuse(np.abs(values) > 2 * scale, "far exceeds their variances, so it is no covariance")
    refuse(np.abs(values - values.T) > _ASYMMETRY * scale, "is not symmetric with its mirror image")
    return nodes, (values + values.T) / 2


def _row_order(labels: list[Node], nodes: list[Node]) -> list[int]:
    """Compared as text, since a CSV file gives numbers in the index and text in the header."""
    position = {str(label): i for i, label in enumerate(labels)}
    if set(position) != set(map(str, nodes)):
        raise ValueError(explain_mismatch(labels, nodes, "the matrix's rows", "its columns"))
    return [position[str(node)] for node in nodes]


def warn_if_covariance(table: Table) -> None:
    if not (isinstance(table, LocalTable) and table.local_rows == len(table.nodes) > 2):
        return
    corner = dense(table.read(0, _CORNER))[:, :_CORNER]
    mirrored = np.allclose(corner, corner.T, rtol=_ASYMMETRY, atol=0, equal_nan=True)
    if mirrored and np.all(corner.diagonal() > 0) and np.nanmin(corner) < np.nanmax(corner):
        warn(
            "the signals are square and symmetric, like a correlation matrix, but their rows are "
            "taken as observations; pass such a matrix through signals_from_covariance first"
        )
