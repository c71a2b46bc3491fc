"""Signals in every accepted form, as a table with one column per node."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._errors import listing, warn
from nx_eep._inputs.columns import complex_refusal, is_index_counter, read_column
from nx_eep._inputs.graphs import read_nodes
from nx_eep._inputs.partitions import explain_mismatch, read_node_attribute
from nx_eep._inputs.tables import DaskTable, LocalTable, Table, as_block, dense
from nx_eep._typing import Array, Node, Signals


def read_signals(
    signals: Signals, nodelist: Iterable[Node] | None = None, signal: str = "signal"
) -> Table:
    """Check the form and types of `signals`. Numeric arrays are neither copied nor scanned."""
    names = None if nodelist is None else read_nodelist(nodelist)
    if isinstance(signals, nx.Graph):
        read_nodes(signals)
        graph = signals if names is None else signals.subgraph(names)
        signals = read_node_attribute(graph, signal, ValueError)
    if _is_mapping(signals):
        return _from_columns(_align(_select(signals, names)))
    if _is_from(signals, "pandas") and signals.ndim == 2:
        return _from_frame(signals, names)
    if _is_from(signals, "dask") and hasattr(signals, "columns"):
        return _from_dask_frame(signals, names)
    return _from_array(signals, names)


def read_complete_signals(
    signals: Signals, nodes: list[Node], nodelist: Iterable[Node] | None, signal: str
) -> Array:
    """An n x m array in the order of a graph's `nodes`, which unnamed columns follow."""
    if nodelist is None and not has_node_names(signals):
        nodelist = nodes
    table = read_signals(signals, nodelist, signal)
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
    if hasattr(vectors, "columns"):
        raise TypeError("give the vectors as {node: row}, for example dict(frame.iterrows())")
    table = read_signals(vectors if has_node_names(vectors) else np.transpose(vectors), nodelist)
    rows = _node_rows(table)
    if not np.isfinite(rows).all():
        node = table.nodes[np.argwhere(~np.isfinite(rows))[0, 0]]
        raise ValueError(f"the vector of node {node!r} holds NaN or an infinite value")
    return table.nodes, rows


def read_node_values(G: nx.Graph, values: Any) -> Array:
    """One number for each node of `G`, in its order, with NaN for gaps."""
    if isinstance(values, str):
        values = read_node_attribute(G, values, ValueError)
    elif hasattr(values, "items"):
        values = dict(values.items())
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


def read_nodelist(names: Iterable[Node]) -> list[Node]:
    return _unique(names.tolist() if isinstance(names, np.ndarray) else list(names), "nodelist")


def has_node_names(signals: Signals) -> bool:
    return _is_mapping(signals) or isinstance(signals, nx.Graph) or hasattr(signals, "columns")


def _is_mapping(signals: Signals) -> bool:
    return isinstance(signals, Mapping) and not sparse.issparse(signals)  # a DOK matrix is a dict


def _node_rows(table: Table) -> Array:
    if not isinstance(table, LocalTable):
        raise TypeError("this function works in memory; call .compute() on the Dask table first")
    return dense(as_block(table.values)).T


def _is_from(value: Any, package: str) -> bool:
    return any(kind.__module__.partition(".")[0] == package for kind in type(value).__mro__)


def _unique(names: list[Node], where: str) -> list[Node]:
    if len(set(names)) < len(names):
        repeats = [name for name, times in Counter(names).items() if times > 1]
        raise ValueError(f"duplicate names in {where}: {listing(repeats)}; give each node its own")
    return names


def _select(columns: Mapping[Node, Any], names: list[Node] | None) -> Mapping[Node, Any]:
    if names is None:
        return columns
    if absent := [name for name in names if name not in columns]:
        raise ValueError(f"nodelist names {listing(absent)}, which the signals lack")
    return {name: columns[name] for name in names}


def _align(columns: Mapping[Node, Any]) -> Mapping[Node, Any]:
    """Line up Series, and dicts of observations, on their keys."""
    kinds = {kind for kind in set(map(type, columns.values())) if hasattr(kind, "keys")}
    keyed = {node: column for node, column in columns.items() if type(column) in kinds}
    if not keyed:
        return columns
    first = next(iter(keyed.values())).keys()
    if all(_is_from(c, "pandas") and c.index.equals(first) for c in keyed.values()):
        return columns
    if len(keyed) < len(columns):
        node = next(node for node in columns if node not in keyed)
        raise ValueError(
            f"the signal of node {node!r} has no index to align with the others'; make it a Series"
        )
    rows: dict[Any, None] = {}
    for node, column in keyed.items():
        rows.update(dict.fromkeys(_unique(list(column.keys()), f"the index of node {node!r}")))
    return {node: list(map(dict(column.items()).get, rows)) for node, column in keyed.items()}


def _read_columns(columns: Mapping[Node, Any]) -> dict[Node, Array]:
    """The columns that can be signals, with a warning about the rest."""
    read = {node: read_column(values, node) for node, values in columns.items()}
    kept = {
        n: column for n, column in read.items() if column is not None and not is_index_counter(n)
    }
    if times := [node for node, column in read.items() if column is None]:
        warn(f"left out datetime columns: {listing(times)}")
    if counters := [n for n, column in read.items() if column is not None and n not in kept]:
        warn(f"left out the row counter {listing(counters)}; read the file with index_col=0")
    if not kept:
        raise ValueError("the signals have no nodes; give one column of numbers per node")
    return kept


def _stack(columns: Mapping[Node, Array]) -> Array:
    lengths = Counter(map(len, columns.values()))
    usual = lengths.most_common(1)[0][0]
    if len(lengths) > 1:
        node = next(node for node, column in columns.items() if len(column) != usual)
        raise ValueError(
            f"unequal lengths: node {node!r} has {len(columns[node])} observations where others "
            f"have {usual}; mark gaps with NaN, or give Series, which align on their index"
        )
    single = all(column.dtype == np.float32 for column in columns.values())
    return np.array(list(columns.values()), dtype=np.float32 if single else np.float64).T


def _from_columns(columns: Mapping[Node, Any]) -> Table:
    kept = _read_columns(columns)
    return _local(list(kept), _stack(kept), list(columns))


def _local(nodes: list[Node], values: Any, columns: list[Node]) -> Table:
    if values.shape[0] == 0:
        raise ValueError("too few observations: the table has no rows")
    return LocalTable(nodes, values, columns=columns)


def _frame_columns(frame: Any, names: list[Node] | None) -> Mapping[Node, Any]:
    _unique(frame.columns.tolist(), "the columns")
    return _select(dict(frame.items()), names)


def _from_frame(frame: Any, names: list[Node] | None) -> Table:
    nodes = _unique(frame.columns.tolist(), "the columns")
    kinds = set(frame.dtypes)
    uniform = len(kinds) == 1 and all(isinstance(k, np.dtype) and k.kind in "biuf" for k in kinds)
    if uniform and names is None and not any(map(is_index_counter, nodes)):
        table = _local(nodes, frame.to_numpy(), nodes)
    else:
        table = _from_columns(_frame_columns(frame, names))
    if len(frame) >= 10 and nodes[0] == table.nodes[0]:
        first = frame.iloc[:, 0]
        if first.dtype.kind in "iu" and first.diff().iloc[1:].eq(1).fillna(False).all():
            warn(
                f"column {nodes[0]!r} counts the rows, yet is taken as a node; if it is not one, "
                "read the file with index_col=0"
            )
    return table


def _from_dask_frame(frame: Any, names: list[Node] | None) -> Table:
    from dask import delayed

    columns = _frame_columns(frame._meta, names)
    nodes = list(_read_columns(columns))
    wanted = delayed(nodes, traverse=False)
    chunks = [delayed(_read_partition)(part, wanted) for part in frame.to_delayed()]
    return DaskTable(nodes, chunks, columns=list(columns))


def _read_partition(frame: Any, nodes: list[Node]) -> Array:
    columns = {}
    for node, values in _frame_columns(frame, nodes).items():
        column = read_column(values, node)
        columns[node] = np.full(len(frame), np.nan) if column is None else column
    return _stack(columns)


def _from_array(values: Any, names: list[Node] | None) -> Table:
    lazy = _is_from(values, "dask")
    if not (lazy or sparse.issparse(values) or isinstance(values, np.ma.MaskedArray)):
        values = _as_array(values)
    if values.ndim != 2:
        raise ValueError(
            f"the signals have shape {values.shape}. Reshape your data to two dimensions: one "
            "row per observation and one column per node"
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
        return _local(nodes, sparse.csr_array(values), nodes)
    if values.dtype.kind in "biuf":
        return _local(nodes, values, nodes)
    if values.dtype.kind == "c":
        first = int(np.argmax(values.imag.any(axis=0)))
        raise complex_refusal(f"column {nodes[first]!r}")
    return _from_columns(dict(zip(nodes, values.T, strict=True)))


def _as_array(values: Any) -> Array:
    if isinstance(values, (list, tuple)):
        if any(hasattr(row, "keys") for row in values):
            raise TypeError("a list of Series or dicts names no axis; make a DataFrame of it")
        if any(isinstance(row, np.ma.MaskedArray) for row in values):
            return np.ma.stack(values)
    elif hasattr(values, "columns") or not hasattr(values, "__array__"):
        raise TypeError(
            "signals must be {node: sequence}, a graph with a signal on each node, a pandas "
            f"DataFrame or a 2-D array, not {type(values).__name__}"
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
