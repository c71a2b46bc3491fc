"""The names of nodes and classes, and containers that map nodes to values."""

from collections import Counter
from collections.abc import Hashable, ItemsView, Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._errors import listing
from nx_eep._typing import Node

_PAIRS = nx.classes.reportviews.NodeDataView, nx.classes.reportviews.DiDegreeView, ItemsView


def is_from(value: Any, package: str) -> bool:
    """Whether `value` is of a type from `package`, which need not be imported to tell."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(value).__mro__)


def node_value_pairs(values: Any) -> list[tuple[Node, Any]] | None:
    """From a dict, a Series, a degree or node view, or a 1-D DataArray; else None."""
    if isinstance(values, _PAIRS):
        return list(values)
    if is_from(values, "xarray") and getattr(values, "ndim", 0) == 1 and values.indexes:
        values = values.to_series()
    if is_mapping(values) or (
        is_from(values, "pandas") and values.ndim == 1 and hasattr(values, "items")
    ):
        return list(values.items())
    return None


def is_mapping(values: Any) -> bool:
    return isinstance(values, Mapping) and not sparse.issparse(values)  # a DOK matrix is a dict


def canonical(name: Any) -> Hashable:
    """With the same NaN object throughout: NaN equals nothing, but containers try identity."""
    if type(name) is tuple:
        return tuple(map(canonical, name))
    return np.nan if isinstance(name, (float, np.floating)) and name != name else name


def builtin(name: Any) -> Hashable:
    """A NumPy scalar as Python's, unless that would turn a date into a count of nanoseconds."""
    if not isinstance(name, np.generic):
        return name
    plain = name.item()
    return name if name.dtype.kind in "mM" and isinstance(plain, int) else plain


def read_nodelist(names: Iterable[Node]) -> list[Node]:
    if is_from(names, "xarray"):
        names = names.to_index()  # type: ignore[attr-defined]
    elif is_from(names, "pyarrow"):
        names = names.to_pylist()  # type: ignore[attr-defined]
    elif isinstance(names, np.ndarray):
        names = map(builtin, names) if names.dtype.kind in "mM" else names.tolist()
    return unique_names(names, "nodelist")


def unique_names(names: Iterable[Node], where: str) -> list[Node]:
    nodes = list(names)
    if not {int, str}.issuperset(map(type, nodes)):
        nodes = list(map(canonical, nodes))
    if len(set(nodes)) < len(nodes):
        repeats = [name for name, times in Counter(nodes).items() if times > 1]
        raise ValueError(f"duplicate names in {where}: {listing(repeats)}; give each its own")
    return nodes
