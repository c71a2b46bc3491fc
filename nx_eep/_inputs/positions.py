"""The positions of nodes in a drawing."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import networkx as nx
import numpy as np

from nx_eep._inputs.names import is_from, node_value_pairs
from nx_eep._inputs.partitions import read_node_attribute
from nx_eep._typing import Array, Node


def read_positions(G: nx.Graph, pos: Any) -> Mapping[Node, Array]:
    """From a dict, a layout function, the name of a node attribute, a frame, or rows of x and y.

    As in NetworkX, row k belongs to node k. Rows for other nodes follow the order of the graph.
    """
    if callable(pos) and not isinstance(pos, Iterable):  # NetworkX's views are callable too
        pos = pos(G)
    if isinstance(pos, str):
        pos = read_node_attribute(G, pos, nx.NetworkXError)
    pairs = node_value_pairs(pos)
    if pairs is None and is_from(pos, "pandas"):
        pairs = list(zip(pos.index, pos.to_numpy(), strict=True))
    if pairs is None:
        rows = list(pos)
        is_numbered = set(G) <= set(range(len(rows)))
        if not is_numbered and len(rows) != len(G):
            raise nx.NetworkXError(f"pos has {len(rows)} rows for {len(G)} nodes")
        pairs = list(enumerate(rows) if is_numbered else zip(G, rows, strict=True))
    return {node: _point(node, point) for node, point in pairs if node in G}


def _point(node: Node, point: Any) -> Array:
    with suppress(TypeError, ValueError):
        return np.asarray_chkfinite(point, dtype=np.float64).reshape(2)
    raise nx.NetworkXError(
        f"the position of node {node!r} is {point!r}; give two finite numbers, x and y"
    )
