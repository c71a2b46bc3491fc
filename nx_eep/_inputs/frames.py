"""Tables whose columns have names: dicts of sequences, and frames from pandas, polars or Arrow."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from nx_eep._errors import listing, warn
from nx_eep._inputs.columns import PIVOT, TextError, is_index_counter, is_unnamed, read_column
from nx_eep._inputs.names import is_from, unique_names
from nx_eep._inputs.tables import DaskTable, LocalTable, Table
from nx_eep._inputs.times import is_time_name, with_row_labels
from nx_eep._typing import Array, Node


def local_table(nodes: list[Node], values: Any, columns: list[Node]) -> Table:
    if values.shape[0] == 0:
        raise ValueError("too few observations: the table has no rows")
    return LocalTable(nodes, values, columns=columns)


def from_columns(
    columns: Mapping[Node, Any], names: list[Node] | None = None, index: Any = None
) -> Table:
    """The rows' labels are `index`, unless the columns bring their own."""
    columns = dict(zip(unique_names(columns, "the signals"), columns.values(), strict=True))
    columns = select(columns, names)
    _refuse_tables(columns)
    columns, keys = _align(columns)
    index = index if keys is None else keys
    kept = _read_columns(columns)
    table = local_table(list(kept), _stack(kept), list(columns))
    left_out = [values for node, values in columns.items() if node not in kept]
    return with_row_labels(table, index, left_out)


def _refuse_tables(columns: Mapping[Node, Any]) -> None:
    for node, values in columns.items():
        if len(getattr(values, "shape", ())) > 1:
            raise ValueError(
                f"the signal of node {node!r} has shape {values.shape}; give one flat sequence. If "
                "these are recordings, pass list(signals.values()); if they are several variables "
                "of each node, pick one"
            )


def from_frame(frame: Any, names: list[Node] | None) -> Table:
    return _from_pandas(frame, names) if is_from(frame, "pandas") else _from_arrow(frame, names)


def _from_pandas(frame: Any, names: list[Node] | None) -> Table:
    nodes = unique_names(frame.columns.tolist(), "the columns")
    kinds = set(frame.dtypes)
    plain = all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in kinds)
    if plain and len(kinds) == 1 and names is None and not any(map(is_index_counter, nodes)):
        table = local_table(nodes, frame.to_numpy(), nodes)  # without a copy
        return with_row_labels(table, frame.index)
    return from_columns(_columns_of(frame), names)


def _from_arrow(frame: Any, names: list[Node] | None) -> Table:
    """From polars too. Arrow and Parquet keep a pandas index in columns, which are no nodes."""
    nodes = unique_names(getattr(frame, "column_names", None) or frame.columns, "the columns")
    listed = (getattr(frame.schema, "pandas_metadata", None) or {}).get("index_columns", [])
    saved = [name for name in nodes if name in listed or str(name).startswith("__index_level_")]
    saved = [name for name in saved if name not in (names or ())]
    index = frame[saved[0]] if saved else None
    with suppress(ImportError):
        index = frame.select(saved).to_pandas().index if listed else index
    return from_columns({node: frame[node] for node in nodes if node not in saved}, names, index)


def from_dask_frame(frame: Any, names: list[Node] | None) -> Table:
    from dask import delayed

    columns = select(_columns_of(frame._meta), names)
    nodes = list(_read_columns(columns))
    wanted = delayed(nodes, traverse=False)
    chunks = [delayed(_read_partition)(part, wanted) for part in frame.to_delayed()]
    table = DaskTable(nodes, chunks, columns=list(columns))
    dates = [node for node in columns if node not in nodes]
    if not dates and frame._meta.index.dtype.kind in "iuf" and not is_time_name(frame.index.name):
        return table
    # The first partition shows which way time runs, without computing the others.
    first = frame.partitions[0].compute()
    return replace(with_row_labels(table, first.index, [first[node] for node in dates]), index=None)


def select(columns: Mapping[Node, Any], names: list[Node] | None) -> Mapping[Node, Any]:
    if names is None:
        return columns
    absent = [name for name in names if name not in columns]
    if absent:
        raise ValueError(f"nodelist names {listing(absent)}, which the signals lack")
    return {name: columns[name] for name in names}


def _columns_of(frame: Any) -> dict[Node, Any]:
    nodes = unique_names(frame.columns.tolist(), "the columns")
    return dict(zip(nodes, (column for _, column in frame.items()), strict=True))


def _read_partition(frame: Any, nodes: list[Node]) -> Array:
    columns = {}
    for node, values in select(_columns_of(frame), unique_names(nodes, "the columns")).items():
        column = read_column(values, node)
        columns[node] = np.full(len(frame), np.nan) if column is None else column
    return _stack(columns)


def _align(columns: Mapping[Node, Any]) -> tuple[Mapping[Node, Any], Any]:
    """Line up Series, DataArrays and dicts of observations on their keys, and give those keys."""
    kinds = {type(column): column for column in columns.values()}
    labelled = {kind for kind, column in kinds.items() if is_from(column, "xarray")}
    if labelled:
        columns = {
            node: c.to_series() if type(c) in labelled and c.ndim == 1 and c.indexes else c
            for node, c in columns.items()
        }
    with_keys = {kind for kind in set(map(type, columns.values())) if hasattr(kind, "keys")}
    keyed = {node: column for node, column in columns.items() if type(column) in with_keys}
    if not keyed:
        return columns, None
    first = next(iter(keyed.values())).keys()
    if all(is_from(c, "pandas") and c.index.equals(first) for c in keyed.values()):
        return columns, first
    if len(keyed) < len(columns):
        node = next(node for node in columns if node not in keyed)
        raise ValueError(
            f"the signal of node {node!r} has no index to align with the others'; make it a Series"
        )
    keys = [unique_names(c.keys(), f"the index of node {node!r}") for node, c in keyed.items()]
    rows = _union_in_order(keys)
    aligned = {
        node: list(map(dict(zip(own, (value for _, value in c.items()), strict=True)).get, rows))
        for (node, c), own in zip(keyed.items(), keys, strict=True)
    }
    if is_from(first, "pandas") and all(is_from(c, "pandas") for c in keyed.values()):
        return aligned, first[:0].reindex(rows)[0]  # with its names and levels
    return aligned, rows


def _union_in_order(keys: list[list[Any]]) -> list[Any]:
    """Sorted, unless the keys are the same throughout, or are text in an order of its own."""
    longest = max(keys, key=len)
    rows = list(dict.fromkeys(key for own in [longest, *keys] for key in own))
    with suppress(TypeError):
        has_own_order = any(isinstance(key, str) for key in rows) and longest != sorted(longest)
        if not has_own_order and any(own != longest for own in keys):
            return sorted(rows)
    return rows


def _read_columns(columns: Mapping[Node, Any]) -> dict[Node, Array]:
    """The columns that can be signals, with a warning about the rest."""
    try:
        read = {node: read_column(values, node) for node, values in columns.items()}
    except TextError as error:
        if 2 * sum(map(is_unnamed, list(columns)[1:])) < len(columns):
            raise
        raise ValueError(
            f"{error.fault}, and most columns have no name; if a title stands above the header, "
            "read the file with skiprows"
        ) from None
    kept = {
        n: column for n, column in read.items() if column is not None and not is_index_counter(n)
    }
    times = [node for node, column in read.items() if column is None]
    if times:
        stamps = list(columns[times[0]]) if len(times) == 1 else []
        repeats = len(set(map(str, stamps))) < len(stamps) / 2 + 1 < len(stamps)
        warn(
            f"left out datetime columns: {listing(times)}"
            + f"; its times repeat, so {PIVOT}" * repeats
        )
    counters = [n for n, column in read.items() if column is not None and n not in kept]
    if counters:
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
