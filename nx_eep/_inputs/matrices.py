"""Covariance and correlation matrices, as they are published, and as a mistake for signals."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from nx_eep._errors import listing, warn
from nx_eep._inputs.names import read_nodelist
from nx_eep._inputs.options import require_memory
from nx_eep._inputs.partitions import explain_mismatch
from nx_eep._inputs.signals import has_node_names, read_signals
from nx_eep._inputs.tables import LocalTable, Table, dense
from nx_eep._typing import Array, Node

_ASYMMETRY = 1e-6  # in a correlation: what single precision leaves
_LARGEST_CORRELATION = 1.25  # covariances that are taken pair by pair can pass 1 by a little
_CORNER = 64  # rows and columns; signals are never symmetric in so many by chance
_MATRICES = 8  # n x n doubles, held at once while the matrix is checked and decomposed


def read_covariance(matrix: Any, nodelist: Iterable[Node] | None) -> tuple[list[Node], Array]:
    labelled = has_node_names(matrix)
    table = read_signals(matrix, None if labelled else nodelist)
    if not isinstance(table, LocalTable) or table.local_rows != len(table.nodes):
        shape = f"{table.local_rows} rows and {len(table.nodes)} columns"
        raise ValueError(f"the matrix must be square and in memory, but has {shape}")
    nodes = table.nodes
    size = _MATRICES * 8 * len(nodes) ** 2
    require_memory(size, f"a matrix of {len(nodes):,} nodes", "pass a part of it")
    values = dense(table.read(0, len(nodes))).astype(np.float64)
    values[np.isnan(values)] = np.nan  # R's NA is a NaN that arithmetic complains of
    values = _both_triangles(values[_row_order(table.index, nodes)])

    kept = _wanted(nodes, nodelist) if labelled else np.arange(len(nodes))
    between = values[np.ix_(kept, kept)]
    is_empty = np.all(np.isnan(between) | np.eye(len(kept), dtype=bool), axis=1)
    if is_empty.any() and not is_empty.all():
        names = listing([nodes[i] for i in kept[is_empty]], most=20)
        warn(f"left out the nodes whose rows of the matrix are empty: {names}")
        kept = kept[~is_empty]
    nodes = [nodes[i] for i in kept]
    values = _with_diagonal(values[np.ix_(kept, kept)])
    _refuse_impossible_entries(values, nodes)
    return nodes, (values + values.T) / 2


def _row_order(index: Any, nodes: list[Node]) -> list[int]:
    """Compared as text, since a CSV file gives numbers in the index and text in the header."""
    in_order = list(range(len(nodes)))
    labels = in_order if index is None else list(index)
    if index is None or (labels == in_order and set(labels) != set(nodes)):  # a mere counter
        return in_order
    position = {str(label): i for i, label in enumerate(labels)}
    if position.keys() == set(map(str, nodes)):
        return [position[str(node)] for node in nodes]
    mismatch = explain_mismatch(labels, nodes, "the matrix's rows", "its columns")
    raise ValueError(
        f"{mismatch}; if rows and columns are in the same order, pass "
        "matrix.set_axis(matrix.columns)"
    )


def _wanted(nodes: list[Node], nodelist: Iterable[Node] | None) -> Array:
    if nodelist is None:
        return np.arange(len(nodes))
    position = {node: i for i, node in enumerate(nodes)}
    wanted = read_nodelist(nodelist)
    if not wanted:
        raise ValueError("nodelist is empty; name at least one node of the matrix")
    absent = [node for node in wanted if node not in position]
    if absent:
        raise ValueError(f"nodelist names {listing(absent)}, which the matrix lacks")
    return np.array([position[node] for node in wanted])


def _both_triangles(values: Array) -> Array:
    """Mirror one triangle if the other is all blank or all zero."""
    above = ~np.tri(len(values), dtype=bool)
    for given in values, values.T:
        blank = given[above]
        if np.isnan(blank).all() or not (blank.any() or np.isnan(given.T[above]).all()):
            return np.where(above, given.T, given)
    return values


def _with_diagonal(values: Array) -> Array:
    """Put ones on a diagonal that was blanked, as is usual for matrices of connectivity."""
    diagonal = values.diagonal()
    others = np.abs(np.nan_to_num(values - np.diag(np.nan_to_num(diagonal, posinf=0)), posinf=0))
    if np.any(np.isfinite(diagonal) & (diagonal != 0)) or not others.any():
        return values
    as_fisher = "if it holds Fisher's z, pass np.tanh(matrix)"
    if others.max() > 1:
        raise ValueError(
            f"the matrix's diagonal is blank, and its entries are no correlations; {as_fisher}, "
            "and otherwise put the variances on its diagonal"
        )
    warn(f"the matrix's diagonal is blank, so it is read as correlations, with ones; {as_fisher}")
    np.fill_diagonal(values, 1)
    return values


def _refuse_impossible_entries(values: Array, nodes: list[Node]) -> None:
    def refuse(entries: Array, fault: str) -> None:
        if entries.any():
            i, j = np.argwhere(entries)[0]
            raise ValueError(f"the matrix's entry for {nodes[i]!r} and {nodes[j]!r} {fault}")

    refuse(~np.isfinite(values), "is missing or infinite; fill it, or drop a node")
    refuse(np.diag(values.diagonal() < 0), "is a variance, but negative")
    deviations = np.sqrt(values.diagonal())
    scale = np.outer(deviations, deviations)
    too_large = np.abs(values) > _LARGEST_CORRELATION * scale
    refuse(too_large, "far exceeds their variances on the diagonal, so it is no covariance")
    refuse(np.abs(values - values.T) > _ASYMMETRY * scale, "is not symmetric with its mirror image")


def warn_if_covariance(table: Table) -> None:
    if not (isinstance(table, LocalTable) and table.local_rows == len(table.nodes) > 2):
        return
    corner = dense(table.read(0, _CORNER))[:, :_CORNER]
    corner = _both_triangles(np.where(np.isfinite(corner), corner, np.nan))
    entries = corner[~np.eye(len(corner), dtype=bool)]
    varies = len(np.unique(entries[~np.isnan(entries)])) > 1
    mirrored = np.allclose(corner, corner.T, rtol=_ASYMMETRY, atol=0, equal_nan=True)
    if mirrored and varies and not np.any(corner.diagonal() < 0):
        warn(
            "the signals are square and symmetric, like a correlation matrix, but their rows are "
            "taken as observations; pass such a matrix through signals_from_covariance first"
        )
