"""The coarsest equitable and external equitable partitions of a graph."""

from collections.abc import Hashable, Iterable

import networkx as nx
import numpy as np

from nx_eep._arcs import Arcs
from nx_eep._errors import listing
from nx_eep._inputs.graphs import read_graph
from nx_eep._inputs.options import read_tolerance
from nx_eep._inputs.partitions import read_graph_partition, write_partition
from nx_eep._search.splitting import stable_colouring
from nx_eep._typing import Array, Node, Partition, Weight
from nx_eep.partitions.tolerant import refine_within


def coarsest_equitable_partition(
    G: nx.Graph,
    initial: Partition | None = None,
    *,
    weight: Weight = "weight",
    direction: str = "out",
    edge_type: Hashable | None = None,
    tolerance: float = 0,
) -> dict[Node, int]:
    """Return the equitable partition with the fewest classes, by colour refinement.

    This is the stable colouring of the one-dimensional Weisfeiler-Leman algorithm. It has
    nothing to do with ``nx.equitable_color``, which balances the sizes of a proper colouring.

    Parameters
    ----------
    G : NetworkX graph
    initial : dict, str or iterable of sets, optional
        Classes that the result may split but not merge; by default a single one.
    weight : str, callable or None, default "weight"
    direction : {"out", "in", "both"}, default "out"
    edge_type : hashable, optional
    tolerance : number, default 0
        As in :func:`is_external_equitable_partition`.

    Returns
    -------
    dict
        ``{node: class}``, with classes numbered by first appearance.

    See Also
    --------
    coarsest_external_equitable_partition, is_equitable_partition

    Notes
    -----
    The result is exact and takes O(edges log n) time. Self-loops count, as in
    :func:`is_equitable_partition`.

    With a `tolerance` there is no unique answer. The result then passes the check at that
    tolerance, and has few classes, though not provably the fewest.

    Examples
    --------
    >>> nx_eep.coarsest_equitable_partition(nx.path_graph(5))
    {0: 0, 1: 1, 2: 2, 3: 1, 4: 0}
    """
    graph = read_graph(G, weight, direction, edge_type)
    labels = _initial_labels(G, graph, initial)
    return write_partition(graph.nodes, _refine(graph, labels, tolerance, external=False))


def coarsest_external_equitable_partition(
    G: nx.Graph,
    initial: Partition | None = None,
    *,
    leaders: Iterable[Node] | None = None,
    weight: Weight = "weight",
    direction: str = "out",
    edge_type: Hashable | None = None,
    tolerance: float = 0,
) -> dict[Node, int]:
    """Return the EEP with the fewest classes that refines a given partition.

    A single class is always an EEP, so the search needs `initial`, `leaders` or both.

    Parameters
    ----------
    G : NetworkX graph
    initial : dict, str or iterable of sets, optional
        Classes that the result may split but not merge.
    leaders : iterable of nodes, optional
        Nodes that each stand alone in a class.
    weight : str, callable or None, default "weight"
    direction : {"out", "in", "both"}, default "out"
    edge_type : hashable, optional
    tolerance : number, default 0
        As in :func:`is_external_equitable_partition`.

    Returns
    -------
    dict
        ``{node: class}``, with classes numbered by first appearance.

    See Also
    --------
    coarsest_equitable_partition, all_external_equitable_partitions

    Notes
    -----
    The result is unique and exact, and takes O(edges log n) time. With a `tolerance` it passes
    the check at that tolerance, and has few classes, though not provably the fewest.

    Examples
    --------
    >>> nx_eep.coarsest_external_equitable_partition(nx.cycle_graph(6), leaders=[0])
    {0: 0, 1: 1, 2: 2, 3: 3, 4: 2, 5: 1}

    Where an arc means that its tail drives its head, in-edges count:

    >>> chain = nx.path_graph(4, nx.DiGraph)
    >>> nx_eep.coarsest_external_equitable_partition(chain, leaders=[0], direction="in")
    {0: 0, 1: 1, 2: 2, 3: 3}
    """
    graph = read_graph(G, weight, direction, edge_type)
    if initial is None and leaders is None:
        raise TypeError("give initial or leaders: the coarsest EEP of all is the single class")
    labels = _initial_labels(G, graph, initial)
    if leaders is not None:
        labels = _isolate(leaders, graph.nodes, labels)
    return write_partition(graph.nodes, _refine(graph, labels, tolerance, external=True))


def _refine(graph: Arcs, labels: Array, tolerance: float, *, external: bool) -> Array:
    if allowed := graph.in_weight_units(read_tolerance(tolerance)):
        return refine_within(graph, labels, allowed, external=external)
    return stable_colouring(graph, labels, external=external)


def _initial_labels(G: nx.Graph, graph: Arcs, initial: Partition | None) -> Array:
    if initial is None:
        return np.zeros(len(graph.nodes), dtype=np.intp)
    return read_graph_partition(G, initial).labels


def _isolate(leaders: Iterable[Node], nodes: list[Node], labels: Array) -> Array:
    if isinstance(leaders, str) or not isinstance(leaders, Iterable):
        raise TypeError(f"leaders must be a collection of nodes, such as [{leaders!r}]")
    chosen = set(leaders)
    if unknown := list(chosen.difference(nodes)):
        raise nx.NetworkXError(f"the leaders {listing(unknown)} are not in the graph")
    leads = np.fromiter(map(chosen.__contains__, nodes), bool, len(nodes))
    return np.unique(np.where(leads, -1 - np.arange(len(nodes)), labels), return_inverse=True)[1]
