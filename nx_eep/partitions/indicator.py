"""Conversions between partitions, indicator matrices and lists of sets."""

from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._inputs.names import read_nodelist
from nx_eep._inputs.partitions import read_graph_partition, read_partition, write_partition
from nx_eep._typing import Node, Partition


def indicator_matrix(
    G: nx.Graph, partition: Partition, *, normalized: bool = False
) -> sparse.csr_array:
    """Return the matrix ``H`` with ``H[v, k] = 1`` where node v is in class k.

    Parameters
    ----------
    G : NetworkX graph
        Its node order is the order of the rows.
    partition : dict, str or iterable of sets
        The columns follow the order of :func:`partition_cells`.
    normalized : bool, default False
        Scale each column to unit length.

    Returns
    -------
    scipy.sparse.csr_array

    Examples
    --------
    >>> print(nx_eep.indicator_matrix(nx.path_graph(3), [{0, 2}, {1}]).toarray())
    [[1 0]
     [0 1]
     [1 0]]
    """
    return read_graph_partition(G, partition).indicator(normalized=normalized)


def partition_from_indicator(H: Any, nodelist: Iterable[Node] | None = None) -> dict[Node, int]:
    """Return the partition that an indicator matrix encodes (the paper's Algorithm 1).

    Parameters
    ----------
    H : array or sparse matrix
        One row per node, with exactly one non-zero entry.
    nodelist : iterable, optional
        The nodes of the rows; 0..n-1 by default.

    Returns
    -------
    dict
        ``{node: class}``, with classes numbered by first appearance.

    Examples
    --------
    >>> nx_eep.partition_from_indicator([[0, 1], [1, 0], [0, 1]], "abc")
    {'a': 0, 'b': 1, 'c': 0}
    """
    matrix = H if sparse.issparse(H) else np.asarray(H, dtype=np.float64)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise nx.NetworkXError(f"H must have a row per node and a column per class: {matrix.shape}")
    n = matrix.shape[0]
    nodes: list[Node] = list(range(n)) if nodelist is None else read_nodelist(nodelist)
    if len(nodes) != n:
        raise ValueError(f"nodelist has {len(nodes)} nodes, but H has {n} rows")
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    faulty = (np.diff(matrix.indptr) != 1) | ~np.isfinite(matrix.sum(axis=1))
    if faulty.any():
        raise nx.NetworkXError(
            f"the row of node {nodes[np.argmax(faulty)]!r} must have exactly one non-zero entry, "
            "and no NaN; to round a soft assignment, take each row's argmax"
        )
    return write_partition(nodes, matrix.indices)


def partition_cells(partition: Partition) -> list[set[Node]]:
    """Return the classes as a list of sets, the form that ``nx.community`` takes.

    Parameters
    ----------
    partition : dict or iterable of sets

    Returns
    -------
    list of sets
        Ordered by label, or by first appearance if the labels do not sort. An iterable of sets
        keeps its order.

    Examples
    --------
    >>> nx_eep.partition_cells({1: "b", 2: "a", 3: "b"})
    [{2}, {1, 3}]
    """
    return [set(cell) for cell in read_partition(partition).cells()]
