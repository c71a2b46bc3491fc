"""Graphs that can be filtered: undirected ones, and their quotients."""

from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._errors import DirectedGraphError
from nx_eep._inputs.graphs import read_graph, refuse_negative_weights
from nx_eep._typing import Array, Node, Weight

_BALANCED = 1e-6  # relative; mean counts are rounded, and files may keep only seven digits


class SymmetricForm(NamedTuple):
    """A Laplacian L as diag(roots) L inv(diag(roots)), where `roots` is None if L is symmetric."""

    nodes: list[Node]
    laplacian: sparse.csr_array
    roots: Array | None


def read_symmetric_form(G: nx.Graph, weight: Weight) -> SymmetricForm:
    """The quotient of an undirected graph has n_i b_ij = n_j b_ji, for class sizes n."""
    graph = read_graph(G, weight)
    if not graph.directed:
        refuse_negative_weights(graph)
        return SymmetricForm(graph.nodes, graph.laplacian, None)
    sizes = [size for _, size in G.nodes(data="size")]
    if not all(isinstance(size, (int, float, np.number)) and size > 0 for size in sizes):
        raise DirectedGraphError(
            "not implemented for a directed graph, whose Laplacian is not symmetric, unless it "
            "comes from quotient_graph; pass G.to_undirected()"
        )
    refuse_negative_weights(graph)
    roots = np.sqrt(np.array(sizes, dtype=np.float64))
    links = sparse.diags_array(roots) @ graph.adjacency @ sparse.diags_array(1 / roots)
    tails, heads = (abs(links - links.T) > _BALANCED * (links + links.T)).nonzero()
    if len(tails):
        raise DirectedGraphError(
            f"not implemented for this directed graph: size times weight differs between the "
            f"two arcs of {(graph.nodes[tails[0]], graph.nodes[heads[0]])!r}, so it is not the "
            "quotient of an undirected graph"
        )
    degrees = sparse.diags_array(graph.adjacency.sum(axis=1))
    return SymmetricForm(graph.nodes, sparse.csr_array(degrees - (links + links.T) / 2), roots)
