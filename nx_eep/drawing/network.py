"""The one call of ``nx.draw_networkx``, with our defaults fitted to whatever the user passes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import networkx as nx
import numpy as np

from nx_eep._errors import listing
from nx_eep.drawing.labels import Canvas, loop_patches
from nx_eep.drawing.style import grey, ink_on, make_plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SNUG = 1.05  # a text's corners may poke this far out of its disc


class Drawn(NamedTuple):
    canvas: Canvas
    loop_tips: dict[Any, Any]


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
) -> Drawn:
    """`by_node` has each node's ``node_color``, ``node_size`` and ``labels``."""
    kwds = {key: value for key, value in kwds.items() if value is not None or key == "edgecolors"}
    nodes, edges = list(kwds.get("nodelist", G)), chosen_edges(G, kwds)
    if unknown := [node for node in nodes if node not in G]:
        raise nx.NetworkXError(f"nodelist names {listing(unknown)}, which the graph lacks")
    if unplaced := [node for node in nodes if node not in pos]:
        raise nx.NetworkXError(f"pos has no position for {listing(unplaced)}")
    sizes = np.array([by_node["node_size"][node] for node in nodes])
    # NetworkX looks up the sizes of both ends of an arrow in nodelist, unless there is just one.
    closed = {end for edge in edges for end in edge[:2]} <= set(nodes)
    ours: dict[str, Any] = {
        "node_color": np.array([by_node["node_color"][node] for node in nodes]).reshape(-1, 3),
        "node_size": sizes if closed and len(set(sizes)) > 1 else sizes.max(initial=1),
        "labels": {node: by_node["labels"][node] for node in nodes},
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
    loops = loop_patches(edges, ax.patches[patches_before:])
    hidden = dict.fromkeys([*texts, *(end for edge in edges for end in edge[:2])], 0.0)
    canvas = Canvas(ax, pos, hidden | dict(zip(nodes, radii.tolist(), strict=True)))
    tips = {node: canvas.bend_loop(node, patch) for node, patch in loops}
    if not {"bbox", "horizontalalignment", "verticalalignment"} & kwds.keys():
        _fit_texts(canvas, texts, None if "node_color" in kwds else by_node["node_color"], kwds)
    return Drawn(canvas, tips)


def _set_shapes(discs: Any, shapes: Any) -> None:
    from matplotlib.markers import MarkerStyle

    markers = map(MarkerStyle, shapes)
    discs.set_paths([each.get_path().transformed(each.get_transform()) for each in markers])


def _fit_texts(
    canvas: Canvas,
    texts: Mapping[Any, Any],
    colours: Mapping[Any, Any] | None,
    kwds: Mapping[str, Any],
) -> None:
    """A text that fits its disc is inked to show on it, and any other stands beside it."""
    outside = {
        node: text
        for node, text in texts.items()
        if canvas.size_of(text)[0] > _SNUG * 2 * canvas.radii[node]
    }
    if 2 * len(outside) > len(texts):  # a few left on their discs would look lost
        outside = dict(texts)
    for node, text in texts.items():
        text.set_clip_on(False)
        if node not in outside and "font_color" not in kwds:
            text.set_color("black" if colours is None else ink_on(colours[node]))
    canvas.put_beside(outside)
