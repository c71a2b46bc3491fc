"""Positions that follow the links: the most readable of NetworkX's layouts."""

from collections.abc import Iterable, Iterator
from typing import Any

import networkx as nx
import numpy as np

from nx_eep._typing import Array, Node

MOST_BY_DISTANCE = 600  # Kamada and Kawai's layout of more nodes takes over ten seconds
_MOST_COMPARED = 300  # edges; on more, no reader follows a single one


def layout_by_links(nodes: Iterable[Node], edges: Iterable[Any]) -> dict[Node, Array]:
    """Lay out each component on its own, in rows. Together, small ones would crush the largest."""
    numbers = {node: i for i, node in enumerate(nodes)}
    links = nx.empty_graph(len(numbers))
    links.add_edges_from(sorted((numbers[u], numbers[v]) for u, v, *_ in edges if u != v))
    width = 1.9 * np.sqrt(len(numbers))
    points = np.zeros((len(numbers), 2))
    x = y = height = 0.0
    for part in sorted(map(sorted, nx.connected_components(links)), key=len, reverse=True):
        places = {node: i for i, node in enumerate(part)}
        piece = nx.empty_graph(len(part))
        piece.add_edges_from((places[u], places[v]) for u, v in links.edges(part))
        box = _upright(_best_layout(piece)) * (2 * np.sqrt(len(part)) - 1)
        across, down = box.max(axis=0)
        if x and x + across > width:
            x, y, height = 0.0, y - height, 0.0
        points[part] = box + np.array([x, y - down])
        x += across + 1
        height = max(height, down + 1)
    return dict(zip(numbers, nx.rescale_layout(points), strict=True))


def distances_to_segments(points: Array, starts: Array, stops: Array) -> Array:
    """Return an array with a row for each segment, and a column for each point."""
    spans = (stops - starts)[:, None]
    offsets = points - starts[:, None]
    lengths = np.sum(spans**2, axis=2)
    along = np.sum(offsets * spans, axis=2) / np.where(lengths > 0, lengths, 1)
    return np.linalg.norm(offsets - np.clip(along, 0, 1)[..., None] * spans, axis=2)


def _best_layout(G: nx.Graph) -> Array:
    """Return the points of a connected graph whose nodes are 0 to n - 1."""
    if len(G) <= 2:
        return np.eye(len(G), 2)
    if len(G) > MOST_BY_DISTANCE:
        # Each step compares all pairs of nodes, so the largest graphs get few.
        steps = min(25, int(1e9 / len(G) ** 2))
        start = _rough_positions(G)
        return _points(nx.spring_layout(G, pos=start, iterations=steps, seed=0) if steps else start)
    if G.number_of_edges() > _MOST_COMPARED:
        return _points(nx.kamada_kawai_layout(G, pos=_rough_positions(G)))

    ends = np.array(G.edges)
    best = _points(nx.kamada_kawai_layout(G))
    most_crossings = _crossings(best, ends)
    least_clutter = most_crossings + _collisions(best, ends)
    for points in map(_points, _other_layouts(G) if least_clutter else ()):
        crossings = _crossings(points, ends)
        clutter = crossings + _collisions(points, ends)
        # The first layout shows symmetry best, so another must be plainly tidier.
        if crossings <= most_crossings and clutter < 0.85 * least_clutter:
            best, least_clutter = points, clutter
    return best


def _other_layouts(G: nx.Graph) -> Iterator[dict[int, Array]]:
    yield nx.circular_layout(list(nx.dfs_preorder_nodes(G)))
    starts = [_rough_positions(G), *(nx.spring_layout(G, seed=seed) for seed in range(3))]
    if nx.is_planar(G):
        starts.append(nx.planar_layout(G))
    for start in starts:
        yield nx.kamada_kawai_layout(G, pos=start)
        yield nx.spring_layout(G, pos=start, seed=0)
    yield from starts[1:]


def _rough_positions(G: nx.Graph) -> dict[int, Array]:
    """Return a start from which a layout does not fold: Brandes and Pich's pivot scaling."""
    from scipy.sparse.csgraph import shortest_path

    rng = np.random.default_rng(0)
    pivots = rng.permutation(len(G))[:50]
    squares = shortest_path(nx.adjacency_matrix(G).astype(float), indices=pivots).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    points = nx.rescale_layout(np.linalg.svd(squares, full_matrices=False).U[:, :2])
    return dict(enumerate(points + rng.normal(0, 0.1 / np.sqrt(len(G)), points.shape)))


def _points(pos: dict[int, Array]) -> Array:
    return nx.rescale_layout(np.array([pos[node] for node in range(len(pos))], dtype=float))


def _crossings(points: Array, ends: Array) -> int:
    """Count the pairs of edges that each have the other's ends on opposite sides."""
    starts, stops = points[ends.T]
    normals = (stops - starts) @ np.array([[0, 1], [-1, 0]])
    sides = normals @ points.T - np.sum(normals * starts, axis=1, keepdims=True)
    np.put_along_axis(sides, ends, 0, axis=1)
    straddles = sides[:, ends[:, 0]] * sides[:, ends[:, 1]] < 0
    return int(np.sum(straddles & straddles.T)) // 2


def _collisions(points: Array, ends: Array) -> float:
    """Weigh, in crossings, the edges that graze a third node and the nodes that crowd another."""
    from scipy.spatial.distance import pdist

    spacing = 2 / np.sqrt(len(points))  # of nodes that fill the square evenly
    clearances = distances_to_segments(points, *points[ends.T])
    np.put_along_axis(clearances, ends, np.inf, axis=1)
    crowding = np.maximum(1 - pdist(points) / (0.7 * spacing), 0)
    return float(np.sum(clearances < 0.12 * spacing) + 10 * np.sum(crowding**2))


def _upright(points: Array) -> Array:
    """Turn the points into their smallest box, lying on its long side, of width 1 at the origin."""
    plane = points[:, 0] + 1j * points[:, 1]
    turned = np.exp(1j * np.radians(np.arange(0, 180, 0.5)))[:, None] * plane
    widths, heights = np.ptp(turned.real, axis=1), np.ptp(turned.imag, axis=1)
    best = turned[np.argmin((widths + 1.01 * heights).round(6))]
    box = np.column_stack([best.real - best.real.min(), best.imag - best.imag.min()])
    return box / (box.max() or 1)
