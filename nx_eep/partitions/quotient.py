"""The small graph on a partition's classes, and its Laplacian."""

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._arcs import Arcs
from nx_eep._inputs.graphs import read_graph, read_one_direction
from nx_eep._inputs.options import read_flag, require_memory
from nx_eep._inputs.partitions import Classes, class_graph, read_graph_partition
from nx_eep._search.counts import ClassCounts, class_counts
from nx_eep._typing import Array, Partition, Weight
from nx_eep.partitions.checks import require_eep

_BYTES_PER_ARC = 300  # in a MultiDiGraph's dicts


def quotient_laplacian(
    G: nx.Graph,
    partition: Partition,
    *,
    strict: bool = False,
    weight: Weight = "weight",
    direction: str = "out",
) -> sparse.csr_array:
    """Return the Laplacian of the quotient graph.

    For an external equitable partition with indicator matrix ``H``, the result ``Lq`` satisfies
    ``L @ H == H @ Lq``. With ``direction="in"``, ``L`` is that of the reversed graph.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets
    strict : bool, default False
        Raise ``NetworkXError`` unless the partition is an EEP. Otherwise each class's mean
        count is used.
    weight : str, callable or None, default "weight"
    direction : {"out", "in"}, default "out"
        As in :func:`is_external_equitable_partition`.

    Returns
    -------
    scipy.sparse.csr_array
        One row and column per class, in the order of :func:`partition_cells`. It holds integers
        if the weights are exact and every mean is whole, and floats otherwise.

    See Also
    --------
    quotient_graph, indicator_matrix

    Examples
    --------
    >>> print(nx_eep.quotient_laplacian(nx_eep.teng_li_graph(), "block").toarray())
    [[ 3 -3  0]
     [-2  4 -2]
     [ 0 -1  1]]
    """
    graph, classes, counts = _count(G, partition, strict, weight, direction)
    return laplacian_from_counts(graph, classes, counts)


def quotient_graph(
    G: nx.Graph,
    partition: Partition,
    *,
    strict: bool = False,
    multigraph: bool = False,
    self_loops: bool = False,
    weight: Weight = "weight",
    direction: str = "out",
) -> nx.DiGraph:
    """Return the directed graph that has one node per class.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets
    strict : bool, default False
        Raise ``NetworkXError`` unless the partition is an EEP.
    multigraph : bool, default False
        Return a MultiDiGraph with ``b_ij`` parallel arcs of weight 1, as the paper draws it.
        Every ``b_ij`` must then be a non-negative whole number.
    self_loops : bool, default False
        Also give each class a loop with its mean count inside itself. For an ordinary equitable
        partition, the weights are then its divisor matrix.
    weight : str, callable or None, default "weight"
    direction : {"out", "in"}, default "out"
        As in :func:`is_external_equitable_partition`.

    Returns
    -------
    DiGraph
        Its nodes are the class labels, each with a ``size``. A class of up to eight nodes names
        them in the text ``members``. The arc from i to j has the ``weight`` ``b_ij``: the mean
        number of neighbours in class j of a node in class i. The graph attribute ``is_eep`` tells
        whether every node has exactly that number. A directed graph's quotient also records its
        ``direction``. Arcs keep the way of the edges, so with ``"in"`` ``b_ij`` is on the arc from
        j to i.

    See Also
    --------
    quotient_laplacian, estimate_quotient_graph, draw_quotient

    Examples
    --------
    >>> Q = nx_eep.quotient_graph(nx_eep.teng_li_graph(), "block")
    >>> list(Q.edges(data="weight"))
    [(0, 1, 3), (1, 0, 2), (1, 2, 2), (2, 1, 1)]
    >>> dict(Q.nodes(data="size")), Q.graph
    ({0: 2, 1: 3, 2: 6}, {'is_eep': True})
    """
    graph, classes, counts = _count(G, partition, strict, weight, direction)
    is_eep = not counts.uneven().any()
    if read_flag(self_loops, "self_loops"):
        counts = class_counts(graph, classes.labels, external=False)
    ends = zip(counts.sources.tolist(), counts.targets.tolist(), strict=True)
    means = _mean_counts(graph, classes, counts).tolist()
    names = classes.names
    arcs = [(names[i], names[j], mean) for (i, j), mean in zip(ends, means, strict=True) if mean]
    Q = class_graph(classes, nx.MultiDiGraph if multigraph else nx.DiGraph)
    Q.graph["is_eep"] = is_eep
    if graph.directed:
        Q.graph["direction"] = direction
    Q.add_weighted_edges_from(_unit_arcs(arcs, graph.precision) if multigraph else arcs)
    return Q.reverse() if direction == "in" and graph.directed else Q


def laplacian_from_counts(graph: Arcs, classes: Classes, counts: ClassCounts) -> sparse.csr_array:
    means, r = _mean_counts(graph, classes, counts), len(classes.names)
    if means.dtype == object:
        means = means.astype(np.int64 if np.abs(means).sum() < 2**63 else np.float64)
    rows, columns = np.r_[counts.sources, counts.sources], np.r_[counts.sources, counts.targets]
    laplacian = sparse.csr_array((np.r_[means, -means], (rows, columns)), shape=(r, r))
    laplacian.eliminate_zeros()
    return laplacian


def _count(
    G: nx.Graph, partition: Partition, strict: bool, weight: Weight, direction: str
) -> tuple[Arcs, Classes, ClassCounts]:
    classes = read_graph_partition(G, partition)
    graph = read_graph(G, weight, read_one_direction(direction, "a quotient"))
    counts = class_counts(graph, classes.labels)
    if strict:
        require_eep(graph, classes, counts, "strict=False uses each class's mean count")
    return graph, classes, counts


def _mean_counts(graph: Arcs, classes: Classes, counts: ClassCounts) -> Array:
    totals, sizes = counts.totals, classes.sizes[counts.sources]
    if not graph.exact:
        # Weights that cancel leave rounding dust, which is not an arc.
        dust = 2 * np.add.reduceat(counts.entries.rounding, counts.starts)
        return np.where(np.abs(totals) > dust, totals / sizes, 0.0)
    if graph.denominator != 1:
        totals, sizes = totals.astype(object), sizes.astype(object) * graph.denominator
    return (totals / sizes).astype(np.float64) if (totals % sizes).any() else totals // sizes


def _unit_arcs(arcs: list[tuple], precision: float) -> list[tuple]:
    for source, target, mean in arcs:
        if mean < 0 or abs(mean - round(mean)) > precision * mean:
            raise nx.NetworkXError(
                f"class {source!r} has a mean count of {mean} in class {target!r}, which is not "
                "a number of parallel arcs; use multigraph=False"
            )
    total = sum(round(mean) for _, _, mean in arcs)
    require_memory(_BYTES_PER_ARC * total, f"a multigraph of {total} arcs", "use multigraph=False")
    return [(source, target, 1) for source, target, mean in arcs for _ in range(round(mean))]
