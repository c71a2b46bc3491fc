"""NetworkX graphs as arrays of arcs."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from operator import itemgetter, methodcaller
from typing import Any

import networkx as nx
import numpy as np

from nx_eep._arcs import Arcs
from nx_eep._errors import DirectedGraphError, NullGraphError, warn
from nx_eep._inputs.names import canonical
from nx_eep._inputs.options import read_choice
from nx_eep._inputs.weights import precision_of, read_weights
from nx_eep._typing import Array, Node, Weight

_NODES_IN_CACHE = 256  # whose adjacency dicts are read together


def read_nodes(G: nx.Graph) -> list[Node]:
    if not isinstance(G, nx.Graph):
        raise TypeError(
            f"G must be a NetworkX graph, not {type(G).__name__}; convert a matrix with "
            "nx.from_scipy_sparse_array or nx.from_numpy_array"
        )
    if len(G) == 0:
        raise NullGraphError("the graph has no nodes")
    return list(G)


def read_graph(
    G: nx.Graph, weight: Weight, direction: str = "out", edge_type: Hashable | None = None
) -> Arcs:
    """The arcs lead from each node to the neighbours that `direction` counts for it."""
    nodes = read_nodes(G)
    read_choice(direction, "direction", ("out", "in", "both"))
    # A view is frozen. Only its edges are reliable: its adjacency may be lopsided, or miscounted.
    by_edges = callable(weight) or edge_type is not None or nx.is_frozen(G)
    graph = (
        _from_edges(G, nodes, weight, edge_type) if by_edges else _from_adjacency(G, nodes, weight)
    )
    named = not callable(weight) and weight not in (None, "weight") and len(graph.tails) > 0
    if named and all(weight not in data for *_, data in G.edges(data=True)):
        warn(f"no edge has the attribute {weight!r}, so every weight is taken as 1")
    _warn_of_default_weight(G, weight)
    return graph if direction == "out" or not graph.directed else _turned(graph, direction)


def _warn_of_default_weight(G: nx.Graph, weight: Weight) -> None:
    """NetworkX keeps the defaults of a GraphML file beside the graph, and never applies them."""
    defaults = G.graph.get("edge_default")
    if not isinstance(defaults, dict) or defaults.get(weight, 1) == 1:
        return
    if any(weight not in data for *_, data in G.edges(data=True)):
        warn(
            f"edges without {weight!r} count as 1, as in NetworkX, though the file's default is "
            f"{defaults[weight]!r}; to use that, pass "
            f"weight=lambda u, v, data: data.get({weight!r}, {defaults[weight]!r})"
        )


def read_one_direction(direction: str, job: str) -> str:
    if direction == "both":
        raise ValueError(f"direction must be 'out' or 'in' for {job}, which has one set of counts")
    return read_choice(direction, "direction", ("out", "in"))


def _turned(graph: Arcs, direction: str) -> Arcs:
    inward = tuple((kind, "in") for kind, _ in graph.layer_names)
    if direction == "in":
        return replace(graph, tails=graph.heads, heads=graph.tails, layer_names=inward)
    layers = np.zeros(len(graph.tails), np.intp) if graph.layers is None else graph.layers
    names = graph.layer_names + inward or ((None, "out"), (None, "in"))
    return replace(
        graph,
        tails=np.r_[graph.tails, graph.heads],
        heads=np.r_[graph.heads, graph.tails],
        weights=np.tile(graph.weights, 2),
        layers=np.r_[layers, layers + len(names) // 2],
        layer_names=names,
    )


def _from_adjacency(G: nx.Graph, nodes: list[Node], weight: Weight) -> Arcs:
    """The quick way, which makes no Python object for an edge unless it has a weight."""
    neighbours = list(map(itemgetter(1), G.adjacency()))
    tails = np.repeat(np.arange(len(nodes)), np.fromiter(map(len, neighbours), np.intp, len(nodes)))
    heads = _heads_of_bare_graph(neighbours, tails, weight) if type(G) is nx.Graph else None
    if heads is not None:
        return Arcs(nodes, tails, heads, np.ones(len(tails), dtype=np.int64), 1, False)
    heads = _positions(nodes, chain.from_iterable(neighbours), len(tails))
    if G.is_multigraph():
        copies = np.fromiter(map(len, _values(neighbours)), np.intp, len(tails))
        tails, heads = np.repeat(tails, copies), np.repeat(heads, copies)

    def attributes() -> Iterator[dict[Any, Any]]:
        return _values(_values(neighbours)) if G.is_multigraph() else _values(neighbours)

    if weight is None or not any(attributes()):
        return Arcs(nodes, tails, heads, np.ones(len(tails), dtype=np.int64), 1, G.is_directed())
    values = [data.get(weight, 1) for data in attributes()]
    weights = read_weights(values, lambda arc: (nodes[tails[arc]], nodes[heads[arc]]))
    return Arcs(nodes, tails, heads, *weights, G.is_directed(), precision_of(values))


def _heads_of_bare_graph(neighbours: list[Any], tails: Array, weight: Weight) -> Array | None:
    """For an undirected graph with no weights to read; else None.

    The two arcs of an edge share one attribute dict, so its identity pairs them. Looking up each
    neighbour's name takes three times as long, nearly all of it in cache misses.
    """
    identities = [np.zeros(0, np.uintp)]
    for start in range(0, len(neighbours), _NODES_IN_CACHE):
        batch = list(
            chain.from_iterable(map(dict.values, neighbours[start : start + _NODES_IN_CACHE]))
        )
        if weight is not None and any(batch):
            return None
        identities.append(np.fromiter(map(id, batch), np.uintp, len(batch)))
    keys = np.concatenate(identities)
    order = np.argsort(keys)
    twins = np.flatnonzero(np.diff(keys[order]) == 0)
    if np.any(np.diff(twins) == 1):  # several edges share a dict
        return None
    first, second, heads = order[twins], order[twins + 1], tails.copy()  # a loop has no twin
    heads[first], heads[second] = tails[second], tails[first]
    return heads


def _from_edges(G: nx.Graph, nodes: list[Node], weight: Weight, edge_type: Hashable | None) -> Arcs:
    """Each edge is read once, so that an undirected graph stays symmetric."""
    edges = list(iter(G.edges(data=True)))
    if callable(weight):
        values = [weight(*edge) for edge in edges]
    else:
        values = [1 if weight is None else data.get(weight, 1) for *_, data in edges]
    weights = read_weights(values, lambda i: edges[i][:2])
    tails, heads = (_positions(nodes, (edge[end] for edge in edges), len(edges)) for end in (0, 1))
    graph = Arcs(nodes, tails, heads, *weights, G.is_directed(), precision_of(values))
    if edge_type is not None:
        layers, kinds = _read_types(edges, edge_type)
        graph = replace(graph, layers=layers, layer_names=tuple((kind, "out") for kind in kinds))
    if graph.directed:
        return graph
    back = np.flatnonzero(tails != heads)
    graph = graph.subset(np.r_[: len(edges), back])
    return replace(graph, tails=np.r_[tails, heads[back]], heads=np.r_[heads, tails[back]])


def _read_types(edges: list[Any], edge_type: Hashable) -> tuple[Array, list[Hashable]]:
    if not isinstance(edge_type, Hashable):
        raise TypeError(f"edge_type must be the name of an edge attribute, not {edge_type!r}")
    numbers: dict[Hashable, int] = {}
    layers = np.empty(len(edges), dtype=np.intp)
    for i, (u, v, data) in enumerate(edges):
        if edge_type not in data:
            raise nx.NetworkXError(
                f"edge {(u, v)!r} has no attribute {edge_type!r}; give every edge a type"
            )
        try:
            layers[i] = numbers.setdefault(canonical(data[edge_type]), len(numbers))
        except TypeError:
            raise nx.NetworkXError(
                f"edge {(u, v)!r} has the type {data[edge_type]!r}, which is not hashable; make "
                "it a string, a tuple or a frozenset"
            ) from None
    return layers, list(numbers)


def read_undirected_graph(G: nx.Graph, weight: Weight) -> Arcs:
    """For work that needs a symmetric Laplacian."""
    graph = read_graph(G, weight)
    if graph.directed:
        raise DirectedGraphError(
            "not implemented for a directed graph, whose Laplacian is not symmetric; "
            "pass G.to_undirected()"
        )
    return graph


def refuse_negative_weights(graph: Arcs) -> None:
    if (graph.adjacency.data < 0).any():
        tails, heads = (graph.adjacency < 0).nonzero()
        raise nx.NetworkXError(
            f"edge {(graph.nodes[tails[0]], graph.nodes[heads[0]])!r} has a negative weight, and "
            "filtering needs non-negative ones; pass weight=None, or a callable such as "
            "lambda u, v, data: abs(data['weight'])"
        )


def _values(mappings: Iterable[Any]) -> Iterator[Any]:
    return chain.from_iterable(map(methodcaller("values"), mappings))


def _positions(nodes: list[Node], wanted: Iterable[Node], count: int) -> Array:
    if nodes != list(range(len(nodes))):
        wanted = map(dict(zip(nodes, range(len(nodes)), strict=True)).__getitem__, wanted)
    return np.fromiter(wanted, np.intp, count)
