"""The lines of a quotient's picture: its arcs or pairs of arcs, and which of them to show."""

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from nx_eep._inputs.graphs import read_graph
from nx_eep._typing import Array, Node
from nx_eep.drawing.layout import layout_by_links

_ALWAYS_SHOWN = 12  # links; beyond them, a reader can follow about two for each class


@dataclass(frozen=True)
class Links:
    """The arcs of a quotient, each with a float ``weight``, which is NaN if it is unresolved."""

    arcs: nx.Graph
    is_exact: bool
    is_paired: bool  # as the arcs of an undirected graph's quotient are
    are_correlations: bool  # of the class means, which stand in if no arc is resolved

    def weights(self, edges: list[Any]) -> Array:
        return np.array([self.arcs.edges[edge]["weight"] for edge in edges], dtype=float)

    def strengths(self, edges: list[Any]) -> Array:
        """Return the size of each arc's weight, or the larger of its pair's."""
        sizes = np.abs(self.weights(edges))
        if self.is_paired:
            partners = [(v, u) if self.arcs.has_edge(v, u) else (u, v) for u, v in edges]
            return np.fmax(sizes, np.abs(self.weights(partners)))
        return sizes

    def worth_showing(self, edges: list[Any]) -> Array:
        """Mark the arcs that reach one strength, which lets each class keep its strongest.

        Every arc of an exact quotient is a fact, and a missing one would say that there is no link.
        """
        strengths = self.strengths(edges)
        known = np.sort(strengths[~np.isnan(strengths)])[::-1]
        arcs_per_link = 1 + self.is_paired
        if self.is_exact or len(edges) <= _ALWAYS_SHOWN * arcs_per_link or len(known) == 0:
            return np.ones(len(edges), dtype=bool)
        affordable = known[: arcs_per_link * max(2 * len(self.arcs), _ALWAYS_SHOWN)]
        strongest: dict[Node, float] = {}
        for (tail, head), strength in zip(edges, strengths, strict=True):
            for end in (tail,) if self.arcs.is_directed() else (tail, head):
                if tail != head and strength > strongest.get(end, 0):
                    strongest[end] = strength
        return strengths >= min([affordable[-1], *strongest.values()]) * (1 - 1e-9)

    def layout(self) -> dict[Node, Array]:
        """Return positions that follow the arcs which are worth showing."""
        edges = [(tail, head) for tail, head in self.arcs.edges if tail != head]
        shown = [edge for edge, kept in zip(edges, self.worth_showing(edges), strict=True) if kept]
        return layout_by_links(self.arcs, shown)


def read_links(Q: nx.Graph) -> Links:
    """Add up parallel arcs, and see what kind of quotient this is."""
    read_graph(Q, lambda u, v, data: 1 if _is_unresolved(data) else data.get("weight", 1))
    everything = list(Q.edges(data=True))
    correlations = bool(everything) and all(
        _is_unresolved(data) and "correlation" in data for *_, data in everything
    )
    arcs = nx.empty_graph(Q, nx.DiGraph if Q.is_directed() and not correlations else nx.Graph)
    for tail, head, data in everything:
        if correlations:
            weight = data["correlation"]
        else:
            weight = np.nan if _is_unresolved(data) else float(data.get("weight", 1))
            weight += arcs.get_edge_data(tail, head, {"weight": 0})["weight"]
        arcs.add_edge(tail, head, weight=float(weight))
    is_paired = arcs.is_directed() and "direction" not in Q.graph and _is_balanced(Q, arcs)
    return Links(arcs, bool(Q.graph.get("is_eep")), is_paired, correlations)


def _is_unresolved(data: dict[str, Any]) -> bool:
    return not data.get("resolved", True)


def _is_balanced(Q: nx.Graph, arcs: nx.DiGraph) -> bool:
    """Return whether both arcs between two classes count the same edges: n_i b_ij = n_j b_ji.

    An unresolved arc may lack its partner.
    """
    sizes = dict(Q.nodes(data="size"))
    if None in sizes.values():
        return False
    lacking = {"weight": np.nan}
    forth = [sizes[u] * arcs[u][v]["weight"] for u, v in arcs.edges]
    back = [sizes[v] * arcs.get_edge_data(v, u, lacking)["weight"] for u, v in arcs.edges]
    return bool(np.allclose(forth, back, atol=0, equal_nan=True))
