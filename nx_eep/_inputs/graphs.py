"""NetworkX graphs as arrays of arcs."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from operator import methodcaller
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._errors import DirectedGraphError, NullGraphError, warn
from nx_eep._inputs.weights import read_weights
from nx_eep._typing import Array, Node, Weight


@dataclass(frozen=True)
class Arcs:
    """A graph on 0..n-1. Parallel edges stay apart; an undirected edge gives two arcs, a loop one.

    An arc's true weight is ``weights / denominator``.
    """

    nodes: list[Node]
    tails: Array
    heads: Array
    weights: Array
    denominator: int
    directed: bool

    @property
    def exact(self) -> bool:
        return self.weights.dtype != np.float64

    def to_float(self, amounts: Array) -> Array:
        """Sums of `weights` as floats in the user's units."""
        if self.denominator == 1:
            return amounts.astype(np.float64)
        return (amounts.astype(object) / self.denominator).astype(np.float64)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """Float adjacency matrix. Loops are dropped first, so a heavy one costs no precision."""
        keep = self.tails != self.heads
        n = len(self.nodes)
        index = np.int32 if max(n, len(keep)) < 2**31 - n else np.int64
        ends = self.tails[keep].astype(index), self.heads[keep].astype(index)
        matrix = sparse.csr_array((self.to_float(self.weights[keep]), ends), shape=(n, n))
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(self.adjacency.sum(axis=1)) - self.adjacency)


def read_nodes(G: nx.Graph) -> list[Node]:
    if not isinstance(G, nx.Graph):
        raise TypeError(
            f"G must be a NetworkX graph, not {type(G).__name__}; convert a matrix with "
            "nx.from_scipy_sparse_array or nx.from_numpy_array"
        )
    if len(G) == 0:
        raise NullGraphError("the graph has no nodes")
    return list(G)


def read_graph(G: nx.Graph, weight: Weight) -> Arcs:
    nodes = read_nodes(G)
    if callable(weight):
        return _weigh_by_function(G, nodes, weight)

    neighbours = [adjacent for _, adjacent in G.adjacency()]
    tails = np.repeat(np.arange(len(nodes)), np.fromiter(map(len, neighbours), np.intp, len(nodes)))
    heads = _positions(nodes, chain.from_iterable(neighbours), len(tails))
    if G.is_multigraph():
        copies = np.fromiter(map(len, _values(neighbours)), np.intp, len(tails))
        tails, heads = np.repeat(tails, copies), np.repeat(heads, copies)

    def attributes() -> Iterator[dict[Any, Any]]:
        return _values(_values(neighbours)) if G.is_multigraph() else _values(neighbours)

    weights, denominator = np.ones(len(tails), dtype=np.int64), 1
    if weight is not None and any(attributes()):
        weights, denominator = read_weights(
            [data.get(weight, 1) for data in attributes()],
            lambda arc: (nodes[tails[arc]], nodes[heads[arc]]),
        )
    if weight not in (None, "weight") and len(tails) and all(weight not in d for d in attributes()):
        warn(f"no edge has the attribute {weight!r}, so every weight is taken as 1")
    return Arcs(nodes, tails, heads, weights, denominator, G.is_directed())


def read_undirected_graph(G: nx.Graph, weight: Weight, *, signed: bool) -> Arcs:
    """For work that needs a symmetric Laplacian, and unless `signed` a semidefinite one."""
    graph = read_graph(G, weight)
    if graph.directed:
        raise DirectedGraphError(
            "not implemented for a directed graph, whose Laplacian is not symmetric; "
            "pass G.to_undirected()"
        )
    if not signed and (graph.adjacency.data < 0).any():
        tails, heads = (graph.adjacency < 0).nonzero()
        raise nx.NetworkXError(
            f"edge {(graph.nodes[tails[0]], graph.nodes[heads[0]])!r} has a negative weight, and "
            "filtering needs non-negative ones; pass weight=None, or a callable such as "
            "lambda u, v, data: abs(data['weight'])"
        )
    return graph


def _values(mappings: Iterable[Any]) -> Iterator[Any]:
    return chain.from_iterable(map(methodcaller("values"), mappings))


def _positions(nodes: list[Node], wanted: Iterable[Node], count: int) -> Array:
    if nodes != list(range(len(nodes))):
        wanted = map(dict(zip(nodes, range(len(nodes)), strict=True)).__getitem__, wanted)
    return np.fromiter(wanted, np.intp, count)


def _weigh_by_function(G: nx.Graph, nodes: list[Node], weight: Callable[..., Any]) -> Arcs:
    """Call `weight` once an edge, so that an undirected graph stays symmetric."""
    edges = list(G.edges(data=True))
    weights, denominator = read_weights([weight(*edge) for edge in edges], lambda i: edges[i][:2])
    tails, heads = (_positions(nodes, (edge[end] for edge in edges), len(edges)) for end in (0, 1))
    if not G.is_directed():
        back = tails != heads
        tails, heads = np.r_[tails, heads[back]], np.r_[heads, tails[back]]
        weights = np.r_[weights, weights[back]]
    return Arcs(nodes, tails, heads, weights, denominator, G.is_directed())
