"""One of each set of partitions that the symmetries of a graph turn into each other."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import networkx as nx
import numpy as np
from networkx.algorithms.isomorphism import DiGraphMatcher

from nx_eep._arcs import Arcs
from nx_eep._typing import Array


def one_of_each_orbit(graph: Arcs, partitions: Iterable[Array]) -> Iterator[Array]:
    """Yield each partition that is no image of an earlier one.

    A match of two partitions is a symmetry of the graph. The images under those found so far need
    no match of their own, so few are made.
    """
    plain = _with_weights(graph)
    symmetries: list[Array] = []
    known: set[tuple[int, ...]] = set()
    by_colours: dict[tuple[int, ...], list[nx.DiGraph]] = defaultdict(list)
    for labels in partitions:
        if _canonical(labels) in known:
            continue
        marked = _with_classes(plain, labels)
        alike = by_colours[tuple(sorted(colour for _, colour in marked.nodes(data="colour")))]
        symmetry = next(filter(None, (_match(marked, other) for other in alike)), None)
        waiting = {_canonical(labels)}
        if symmetry is None:
            alike.append(marked)
            yield labels
        else:
            symmetries.append(np.array([symmetry[node] for node in plain]))
            waiting |= known
        while waiting:
            known |= waiting
            images = (np.take(each, moved) for each in waiting for moved in symmetries)
            waiting = set(map(_canonical, images)) - known


def _canonical(labels: Array) -> tuple[int, ...]:
    numbers: dict[int, int] = {}
    return tuple(numbers.setdefault(label, len(numbers)) for label in labels.tolist())


def _with_weights(graph: Arcs) -> nx.DiGraph:
    """Return the arcs with their total weights, as text that forgives the rounding of floats."""
    totals: dict[tuple[int, int], float] = defaultdict(int)
    first = graph if graph.layers is None else graph.subset(graph.layers == 0)
    for tail, head, weight in zip(
        *(each.tolist() for each in (first.tails, first.heads, first.weights)), strict=True
    ):
        totals[tail, head] += weight
    G = nx.empty_graph(len(graph.nodes), nx.DiGraph)
    for arc, total in totals.items():
        if total:
            G.add_edge(*arc, kind=str(total) if graph.exact else f"{total:.9g}")
    return G


def _with_classes(plain: nx.DiGraph, labels: Array) -> nx.DiGraph:
    """Add a node for each class, and colour all nodes by what colour refinement sees of them."""
    G = plain.copy()
    for node, label in enumerate(labels.tolist()):
        G.add_edges_from([(node, -1 - label), (-1 - label, node)], kind="member")
    colours = {node: int(node < 0) for node in G}
    for _ in range(3):
        heard = {u: sorted((edge["kind"], colours[v]) for v, edge in G[u].items()) for u in G}
        colours = {u: hash((colours[u], *heard[u])) for u in G}
    nx.set_node_attributes(G, colours, "colour")
    return G


def _match(G: nx.DiGraph, other: nx.DiGraph) -> dict[int, int] | None:
    matcher = DiGraphMatcher(G, other, node_match=dict.__eq__, edge_match=dict.__eq__)
    return matcher.mapping if matcher.is_isomorphic() else None
