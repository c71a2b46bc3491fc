"""The one call of ``nx.draw_networkx``, with our defaults fitted to whatever the user passes."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from nx_eep._errors import listing
from nx_eep._typing import Array
from nx_eep.drawing.canvas import Canvas
from nx_eep.drawing.style import grey, ink_on, make_plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ARROWS = 1000  # one patch for each of more edges would take minutes


def edge_weight(data: Mapping[str, Any]) -> Any:
    """Return an edge's weight, or 1 if that is no finite number. A picture needs none."""
    weight = data.get("weight", 1)
    return weight if isinstance(weight, Real) and np.isfinite(float(weight)) else 1


def spacings(pos: Mapping[Any, Array], box: Array) -> Array:
    """Return the distance in points from each place to the nearest, once they fill the `box`."""
    from scipy.spatial import KDTree

    points = np.unique(np.reshape(list(pos.values()), (-1, 2)), axis=0)
    if len(points) < 2:
        return box
    return KDTree(points).query(points, k=2)[0][:, 1] / np.max(np.ptp(points, axis=0) / box)


def edge_ink(ax: "Axes", pos: Mapping[Any, Array], edges: list[Any]) -> tuple[float, ...]:
    """Return a grey that is the fainter, the more of the picture the edges cover."""
    spans = [pos[u] - pos[v] for u, v, *_ in edges if u in pos and v in pos]
    extent = np.ptp(list(pos.values()), axis=0).max() if spans else 0
    length = np.linalg.norm(spans, axis=1).sum() / extent if extent else 0
    return (*grey(ax, 0.7), float(np.clip(4 / np.sqrt(length + 1), 0.06, 0.85)))


def chosen_edges(G: nx.Graph, kwds: Mapping[str, Any]) -> list[Any]:
    """The `edgelist`, or else the edges among the nodes that are drawn."""
    if kwds.get("edgelist") is not None:
        return list(kwds["edgelist"])
    nodes = G if kwds.get("nodelist") is None else set(kwds["nodelist"])
    edges = G.edges(keys=True) if G.is_multigraph() else G.edges
    return [edge for edge in edges if edge[0] in nodes and edge[1] in nodes]


def draw_network(
    G: nx.Graph,
    pos: Mapping[Any, Any],
    ax: "Axes",
    by_node: Mapping[str, Mapping[Any, Any]],
    defaults: Mapping[str, Any],
    kwds: Mapping[str, Any],
) -> Canvas:
    """`by_node` has each node's ``node_color`` and ``node_size``, and the ``labels`` to write."""
    kwds = {key: value for key, value in kwds.items() if value is not None or key == "edgecolors"}
    nodes, edges = list(kwds.get("nodelist", G)), chosen_edges(G, kwds)
    if unknown := [node for node in nodes if node not in G]:
        raise nx.NetworkXError(f"nodelist names {listing(unknown)}, which the graph lacks")
    if unplaced := [node for node in nodes if node not in pos]:
        raise nx.NetworkXError(f"pos has no position for {listing(unplaced)}")
    sizes = np.array([by_node["node_size"][node] for node in nodes])
    # NetworkX looks up the sizes of both ends of an arrow in nodelist, unless there is just one.
    drawn = set(nodes)
    closed = {end for edge in edges for end in edge[:2]} <= drawn
    ours: dict[str, Any] = {
        "node_color": np.array([by_node["node_color"][node] for node in nodes]).reshape(-1, 3),
        "node_size": sizes if closed and len(set(sizes)) > 1 else sizes.max(initial=1),
        "labels": {node: text for node, text in by_node["labels"].items() if node in drawn},
        "font_color": grey(ax, 1),
    }
    options = {**ours, **defaults, **kwds, "nodelist": nodes, "edgelist": edges}
    if "node_color" not in kwds:  # Matplotlib warns of a colour scale beside plain colours
        options = {key: v for key, v in options.items() if key not in ("cmap", "vmin", "vmax")}
    texts_before, patches_before, first = len(ax.texts), len(ax.patches), len(ax.collections)
    # NetworkX cannot combine a shape for each node with a colour or size for each.
    shapes = (
        options.pop("node_shape")
        if isinstance(kwds.get("node_shape"), (list, np.ndarray))
        else None
    )
    if shapes is not None and len(shapes) != len(nodes):
        raise ValueError(f"node_shape has {len(shapes)} entries for {len(nodes)} nodes")
    nx.draw_networkx(G, pos, ax=ax, **options)
    if shapes is not None and nodes:
        _set_shapes(ax.collections[first], shapes)
    texts = dict(zip(options["labels"], ax.texts[texts_before:], strict=False))
    make_plain(texts.values())

    radii = np.sqrt(np.broadcast_to(options["node_size"], len(nodes))) / 2
    hidden = dict.fromkeys([*texts, *(end for edge in edges for end in edge[:2])], 0.0)
    radius_of = hidden | dict(zip(nodes, radii.tolist(), strict=True))
    is_placed = {"bbox", "horizontalalignment", "verticalalignment"} & kwds.keys()
    names = {node: text for node, text in texts.items() if text.get_text() and not is_placed}
    patches = _patches_of(edges, ax.patches[patches_before:])
    canvas = Canvas(ax, pos, radius_of, names, patches, keep_names="labels" in kwds)
    for node in names.keys() - canvas.beside.keys() if "font_color" not in kwds else ():
        is_ours = "node_color" not in kwds and node in drawn
        names[node].set_color(ink_on(by_node["node_color"][node]) if is_ours else "black")
    return canvas


def _patches_of(edges: list[Any], patches: Any) -> dict[Any, Any]:
    """Return each edge's patch. NetworkX makes one for every edge, or for the loops alone."""
    ends = [edge[:2] for edge in edges]
    patched = ends if len(patches) == len(edges) else [(u, v) for u, v in ends if u == v]
    return dict.fromkeys(ends) | dict(zip(patched, patches, strict=False))


def _set_shapes(discs: Any, shapes: Any) -> None:
    from matplotlib.markers import MarkerStyle

    markers = map(MarkerStyle, shapes)
    discs.set_paths([each.get_path().transformed(each.get_transform()) for each in markers])
