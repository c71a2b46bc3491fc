"""Signals in every accepted form, as a table with one column per node."""

from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._errors import listing
from nx_eep._inputs.axes import check_three_axes, is_data_array, warn_if_nodes_are_times
from nx_eep._inputs.columns import complex_refusal, read_column
from nx_eep._inputs.frames import (
    from_columns,
    from_dask_frame,
    from_frame,
    local_table,
    select,
)
from nx_eep._inputs.graphs import read_nodes
from nx_eep._inputs.names import (
    canonical,
    is_from,
    is_mapping,
    node_value_pairs,
    read_nodelist,
    unique_names,
)
from nx_eep._inputs.partitions import explain_mismatch, read_node_attribute
from nx_eep._inputs.runs import join
from nx_eep._inputs.tables import DaskTable, LocalTable, Table, as_block, dense
from nx_eep._inputs.times import with_row_labels
from nx_eep._typing import Array, Node, Signals


def read_signals(
    signals: Signals, nodelist: Iterable[Node] | None = None, signal: str = "signal"
) -> Table:
    """Check the form and types of `signals`. Numeric arrays are neither copied nor scanned."""
    names = None if nodelist is None else read_nodelist(nodelist)
    runs = _as_runs(signals)
    if runs is not None:
        check_three_axes(signals)
        return _from_runs(runs, names, signal)
    table = _read_table(signals, names, signal)
    if names is None:
        warn_if_nodes_are_times(signals, table.nodes)
    return table


def _read_table(signals: Signals, names: list[Node] | None, signal: str) -> Table:
    if isinstance(signals, nx.Graph):
        read_nodes(signals)
        signals = _signals_on_graph(signals if names is None else signals.subgraph(names), signal)
    if is_mapping(signals):
        return from_columns(signals, names)
    pairs = node_value_pairs(signals)
    if pairs is not None:
        unique_names((node for node, _ in pairs), "the signals")
        return from_columns(dict(pairs), names)
    if _has_node_coordinate(signals):
        return _from_data_array(signals, names)
    if _is_frame(signals):
        lazy = is_from(signals, "dask")
        return from_dask_frame(signals, names) if lazy else from_frame(signals, names)
    return _from_array(signals.data if is_from(signals, "xarray") else signals, names)


def _signals_on_graph(G: nx.Graph, signal: str) -> dict[Node, Any]:
    others = list(dict.fromkeys(key for _, data in G.nodes(data=True) for key in data))
    if others and signal not in others:
        raise ValueError(
            f"the node attribute {signal!r} is missing from every node; they have "
            f"{listing(others)}, so name the right one with signal="
        )
    return read_node_attribute(G, signal, ValueError)


def read_complete_signals(
    signals: Signals, nodes: list[Node], nodelist: Iterable[Node] | None, signal: str
) -> Array:
    """An n x m array in the order of a graph's `nodes`, which unnamed columns follow."""
    if nodelist is None and not has_node_names(signals):
        nodelist = nodes
    table = read_signals(signals, nodelist, signal)
    nodes = list(map(canonical, nodes))
    if set(table.nodes) != set(nodes):
        raise ValueError(explain_mismatch(table.nodes, nodes, "the signals", "the graph"))
    position = {node: i for i, node in enumerate(table.nodes)}
    values = _node_rows(table)[[position[node] for node in nodes]]
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        fault = "a gap" if np.isnan(values[row, column]) else "an infinite value"
        raise ValueError(
            f"node {nodes[row]!r} has {fault} in observation {column}, which a filter would "
            "spread to every node; fill it or drop that observation"
        )
    return values


def read_node_vectors(vectors: Any, nodelist: Iterable[Node] | None) -> tuple[list[Node], Array]:
    """Nodes, and a complete matrix with one row for each: an embedding rather than a table."""
    if _is_frame(vectors):
        raise TypeError("give the vectors as {node: row}, for example dict(frame.iterrows())")
    by_node = has_node_names(vectors) and not is_from(vectors, "xarray")
    table = read_signals(vectors if by_node else np.transpose(vectors), nodelist)
    rows = _node_rows(table)
    if not np.isfinite(rows).all():
        node = table.nodes[np.argwhere(~np.isfinite(rows))[0, 0]]
        raise ValueError(f"the vector of node {node!r} holds NaN or an infinite value")
    return table.nodes, rows


def read_node_values(G: nx.Graph, values: Any) -> Array:
    """One number for each node of `G`, in its order, with NaN for gaps."""
    pairs = node_value_pairs(values)
    if isinstance(values, str):
        values = read_node_attribute(G, values, ValueError)
    elif pairs is not None:
        values = dict(pairs)
    else:
        values = list(values)
        if len(values) != len(G):
            raise ValueError(f"there are {len(values)} values for {len(G)} nodes")
        values = dict(zip(G, values, strict=True))
    if values.keys() != set(G):
        raise ValueError(explain_mismatch(values, list(G), "the values", "the graph"))
    numbers = []
    for node in G:
        column = read_column([values[node]] if np.ndim(values[node]) == 0 else values[node], node)
        if column is None or len(column) != 1 or np.isinf(column[0]):
            raise ValueError(
                f"the value of node {node!r} is not one finite number; to pick an observation, "
                "pass {node: signals[node][0] for node in G}"
            )
        numbers.append(column[0])
    if np.isnan(numbers).all():
        raise ValueError("every value is a gap, so there is nothing to show")
    return np.array(numbers, dtype=np.float64)


def is_list_of_recordings(signals: Signals) -> bool:
    return _as_runs(signals) is not None


def has_node_names(signals: Signals) -> bool:
    runs = _as_runs(signals)
    if runs:
        return has_node_names(runs[0])
    if isinstance(signals, nx.Graph) or is_mapping(signals) or _is_frame(signals):
        return True
    return _has_node_coordinate(signals) or node_value_pairs(signals) is not None


def _as_runs(signals: Signals) -> list[Signals] | None:
    """The tables in a list of them, or along the first of three axes."""
    if isinstance(signals, (list, tuple)):
        return list(signals) if signals and _is_table(signals[0]) else None
    if getattr(signals, "ndim", 0) != 3:
        return None
    return [signals[k] for k in range(signals.shape[0])]


def _is_table(item: Any) -> bool:
    if isinstance(item, nx.Graph) or _is_frame(item) or getattr(item, "ndim", 0) == 2:
        return True
    parts = item.values() if is_mapping(item) else item if isinstance(item, (list, tuple)) else ()
    first = next(iter(parts), None)
    return hasattr(first, "__len__") and not isinstance(first, (str, bytes))


def _from_runs(runs: list[Signals], names: list[Node] | None, signal: str) -> Table:
    tables: list[Table] = []
    for number, run in enumerate(runs):
        try:
            table = read_signals(run, names, signal)
        except (TypeError, ValueError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"in recording {number}: {error}") from None
        nodes = tables[0].nodes if tables else table.nodes
        if table.nodes != nodes:
            if set(table.nodes) != set(nodes):
                mismatch = explain_mismatch(
                    table.nodes, nodes, f"recording {number}", "recording 0"
                )
                raise ValueError(f"{mismatch}; every recording needs the same nodes")
            table = read_signals(run, nodes, signal)
        tables += table.runs
    if not tables:
        raise ValueError("too few observations: there are no recordings")
    return join(tables)


def _is_frame(signals: Signals) -> bool:
    if hasattr(type(signals), "collect"):
        raise TypeError("the signals are a lazy query; call .collect() on it first")
    return hasattr(signals, "columns") and not is_from(signals, "xarray")


def _has_node_coordinate(signals: Signals) -> bool:
    return is_data_array(signals) and signals.dims[1] in signals.indexes


def _from_data_array(array: Any, names: list[Node] | None) -> Table:
    """A `nodelist` selects among the second dimension's coordinates, or else replaces them."""
    (rows, columns), indexes = array.dims, array.indexes
    nodes = unique_names(indexes[columns].tolist(), f"the coordinate {columns!r}")
    values = array.data
    if names is not None and (len(names) != len(nodes) or not set(names).isdisjoint(nodes)):
        positions = select({node: i for i, node in enumerate(nodes)}, names)
        values = values[:, list(positions.values())]
    return with_row_labels(_from_array(values, names or nodes), indexes.get(rows))


def _node_rows(table: Table) -> Array:
    if len(table.runs) > 1:
        raise ValueError("this function takes one table; call it on each recording in turn")
    if not isinstance(table, LocalTable):
        raise TypeError("this function works in memory; call .compute() on the Dask table first")
    return dense(as_block(table.values)).T


def _from_array(values: Any, names: list[Node] | None) -> Table:
    lazy = is_from(values, "dask")
    if not (lazy or sparse.issparse(values) or isinstance(values, np.ma.MaskedArray)):
        values = _as_array(values)
    if values.ndim != 2:
        raise ValueError(
            f"the signals have shape {values.shape}. Reshape your data to two dimensions: one "
            "row per observation and one column per node (or three, with the recordings first)"
        )
    if np.isnan(values.shape[1]):
        raise ValueError(
            "the Dask array has an unknown number of columns; call .compute_chunk_sizes() on it"
        )
    nodes = _name_columns(values.shape, names)
    if values.dtype.kind == "c" and (lazy or sparse.issparse(values)):
        raise complex_refusal("the table")
    if lazy:
        if values.dtype.kind not in "biuf":
            raise TypeError(f"a Dask array of signals must be numeric, not {values.dtype}")
        if values.numblocks[1] > 1:
            known = not np.isnan(values.shape[0])
            values = values.rechunk({0: "auto", 1: -1} if known else {1: -1})
        return DaskTable(nodes, list(values.to_delayed().ravel()), columns=nodes)
    if sparse.issparse(values):
        return local_table(nodes, sparse.csr_array(values), nodes)
    if values.dtype.kind in "biuf":
        return local_table(nodes, values, nodes)
    if values.dtype.kind == "c":
        first = int(np.argmax(values.imag.any(axis=0)))
        raise complex_refusal(f"column {nodes[first]!r}")
    return from_columns(dict(zip(nodes, values.T, strict=True)))


def _as_array(values: Any) -> Array:
    if isinstance(values, (list, tuple)):
        if any(hasattr(row, "keys") for row in values):
            raise TypeError("a list of Series or dicts names no axis; make a DataFrame of it")
        if any(isinstance(row, np.ma.MaskedArray) for row in values):
            return np.ma.stack(values)
    elif not hasattr(values, "__array__"):
        raise TypeError(
            "signals must be {node: sequence}, a graph with a signal on each node, a data "
            f"frame or a 2-D array, not {type(values).__name__}"
        )
    try:
        return np.asarray(values)
    except ValueError:
        raise ValueError("the rows have unequal lengths; mark gaps with NaN") from None


def _name_columns(shape: tuple[int, int], names: list[Node] | None) -> list[Node]:
    m, n = shape
    if n == 0:
        raise ValueError(
            f"the signals have no nodes: 0 feature(s) (shape={shape}) while a minimum of 1 is "
            "required."
        )
    if names is None:
        return list(range(n))
    if len(names) != n:
        advice = "transpose it" if len(names) == m else "give one name per column in nodelist"
        raise ValueError(
            f"there are {len(names)} nodes to name (nodelist) but the array has {n} columns and "
            f"{m} rows; each row must be an observation, so {advice}"
        )
    return names
