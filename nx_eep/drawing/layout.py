"""Positions that keep each class together."""

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._inputs.graphs import read_graph
from nx_eep._inputs.partitions import Classes, read_graph_partition
from nx_eep._typing import Array, Node, Partition
from nx_eep.drawing.style import MOST_LABELLED

_MOST_ON_ARCS = 16
_MOST_SEATED = 300  # the assignment of seats takes cubic time
_MOST_BY_DISTANCE = 150  # Kamada and Kawai's layout keeps nodes apart, but takes cubic time


def partition_layout(G: nx.Graph, partition: Partition) -> dict[Node, Array]:
    """Position the nodes in one group per class, with the groups on a circle.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets

    Returns
    -------
    dict
        ``{node: (x, y)}``, for any NetworkX drawing function. The groups stand where
        :func:`draw_quotient` puts the classes. The layout is not random.

    Examples
    --------
    >>> pos = nx_eep.partition_layout(nx_eep.teng_li_graph(), "block")
    >>> len(pos), pos[1].shape
    (11, (2,))
    """
    return class_layout(G, read_graph_partition(G, partition), on_circle=False)


def class_layout(G: nx.Graph, classes: Classes, *, on_circle: bool) -> dict[Node, Array]:
    adjacency = read_graph(G, None).adjacency
    indicator, sizes = classes.indicator(), classes.sizes
    centres = circle_of_classes(sparse.csr_array(indicator.T @ adjacency @ indicator))
    room = 0.68 * np.sin(np.pi / len(sizes)) if len(sizes) > 1 else 1.0
    members = classes.members()
    points = np.empty((len(G), 2))
    for nodes, centre in zip(members, centres, strict=True):
        if on_circle:
            points[nodes] = _share_of_circle(centre, centres, sizes, len(nodes))
        elif len(G) <= _MOST_ON_ARCS and len(sizes) > 1:
            points[nodes] = _arc(centre, len(nodes), 1.5 * np.pi / len(sizes) / max(len(nodes), 3))
        else:
            points[nodes] = centre + room * np.sqrt(len(nodes) / sizes.max()) * _disc(len(nodes))
    _shorten_edges(points, sparse.csr_array(adjacency + adjacency.T), members)
    return dict(zip(classes.nodes, points, strict=True))


def longest_name(G: nx.Graph) -> int:
    """Among the names that are drawn by default."""
    return max(len(str(node)) for node in G) if len(G) <= MOST_LABELLED else 0


def circle_of_classes(links: sparse.csr_array) -> Array:
    """Points on the unit circle, clockwise, in an order that follows the `links`."""
    count = links.shape[0]
    if count == 1:
        return np.zeros((1, 2))
    skeleton = nx.empty_graph(count)
    tails, heads = (links + links.T).nonzero()
    skeleton.add_edges_from(sorted(zip(tails.tolist(), heads.tolist(), strict=True)))
    turns = np.argsort(list(nx.dfs_preorder_nodes(skeleton))) / count
    angles = np.pi / 2 + np.pi / count - 2 * np.pi * turns
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _arc(centre: Array, count: int, spacing: float) -> Array:
    """Points along the circle, so that no straight edge runs through a third node."""
    angles = np.arctan2(centre[1], centre[0]) + spacing * (np.arange(count) - (count - 1) / 2)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _share_of_circle(centre: Array, centres: Array, sizes: Array, count: int) -> Array:
    """Evenly spaced places, with one left free between classes, so that names can stand outside."""

    def clockwise(points: Array) -> Array:
        return (first - np.arctan2(*points.T[::-1]) + 1e-9) % (2 * np.pi)

    first = np.arctan2(*centres[0, ::-1])
    before = np.sum((sizes + 1)[clockwise(centres) < clockwise(centre)]) - (sizes[0] - 1) / 2
    angles = first - 2 * np.pi * (before + np.arange(count)) / np.sum(sizes + (len(sizes) > 1))
    return np.column_stack([np.cos(angles), np.sin(angles)])


def spring_layout(G: nx.Graph) -> dict[Node, Array]:
    """Each component on its own, in rows. Together, the small ones would crush the largest."""
    order = {node: i for i, node in enumerate(G)}
    links = nx.Graph(G.edges())
    links.add_nodes_from(G)
    parts = sorted(nx.connected_components(links), key=len, reverse=True)
    width = 1.9 * np.sqrt(len(G))
    pos: dict[Node, Array] = {}
    x = y = height = 0.0
    for part in parts:
        piece = nx.empty_graph(sorted(part, key=order.__getitem__))
        piece.add_edges_from(links.edges(piece))
        radius = np.sqrt(len(part)) - 0.5
        if x and x + 2 * radius > width:
            x, y, height = 0.0, y - height, 0.0
        centre = x + radius, y - radius
        if 1 < len(part) <= _MOST_BY_DISTANCE:
            pos |= nx.kamada_kawai_layout(piece, scale=radius, center=centre)
        else:
            pos |= nx.spring_layout(piece, scale=radius, center=centre, seed=0)
        x, height = x + 2 * radius + 1, max(height, 2 * radius + 1)
    return pos


def _disc(count: int) -> Array:
    """A ring of a few points, so that edges miss the nodes, or a sunflower of many."""
    steps = np.arange(count)
    if count <= 12:
        radii, angles = np.full(count, 0.85 * (count > 1)), 2 * np.pi * steps / count + 0.9
    else:
        radii, angles = np.sqrt((steps + 0.5) / count), np.pi * (3 - np.sqrt(5)) * steps
    return radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])


def _shorten_edges(points: Array, links: sparse.csr_array, members: list[Array]) -> None:
    """Reseat each class, in place, so that its nodes face their neighbours."""
    from scipy.optimize import linear_sum_assignment

    for nodes in 4 * [nodes for nodes in members if 1 < len(nodes) <= _MOST_SEATED]:
        rows, seats = links[nodes], points[nodes]
        cost = np.outer(rows.sum(axis=1), np.sum(seats**2, axis=1)) - 2 * (rows @ points) @ seats.T
        points[nodes] = seats[linear_sum_assignment(cost)[1]]
