"""A quotient graph, with the sizes of its classes and the weights of its arcs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._inputs.graphs import read_graph, read_nodes
from nx_eep._typing import Array
from nx_eep.drawing.layout import circle_of_classes
from nx_eep.drawing.style import (
    add_legend,
    class_colours,
    ink_on,
    make_plain,
    prepare_axes,
    side_in_points,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NUMBERED = 140
_INK = "0.3"


def draw_quotient(
    Q: nx.DiGraph, *, pos: Mapping[Any, Any] | None = None, ax: "Axes | None" = None, **kwds: Any
) -> "Axes":
    """Draw a quotient graph: each class with its size, and each arc with its weight.

    An unresolved coupling is a dashed arc marked "?". Beyond 140 arcs, numbers would cover each
    other, so a legend gives the weights by line width.

    Parameters
    ----------
    Q : DiGraph or MultiDiGraph
        From :func:`quotient_graph` or :func:`estimate_quotient_graph`. Parallel arcs are drawn
        as one.
    pos : dict, optional
        Positions of the classes; on a circle by default.
    ax : matplotlib Axes, optional
        By default the current axes if they are empty, and otherwise a new figure.
    **kwds
        Passed to ``nx.draw_networkx``.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> ax = nx_eep.draw_quotient(nx_eep.quotient_graph(nx_eep.teng_li_graph(), "block"))
    >>> len(ax.patches)
    4
    """
    names, arcs = read_nodes(Q), _merged_arcs(Q)
    if pos is None:
        links = sparse.csr_array(read_graph(Q, None).adjacency)
        pos = dict(zip(names, circle_of_classes(links), strict=True))
    inches = 5.2 if len(names) <= 5 else min(11, 5.2 + 0.45 * (len(names) - 3))
    ax = prepare_axes(ax, (inches, inches))
    sizes = np.array([size for _, size in Q.nodes(data="size", default=1)])
    widest = side_in_points(ax) * min(0.2, 1.3 / len(names))
    diameters = widest * np.maximum(np.sqrt(sizes / sizes.max()), 0.6 if len(names) < 12 else 0.9)
    font = kwds.get("font_size", float(np.clip(max(widest / 4.2, diameters.min() / 3.2), 6, 11)))
    captions = {name: _caption(name, size) for name, size in Q.nodes(data="size")}
    letters = np.array([max(map(len, text.split("\n"))) for text in captions.values()])
    needed = (0.62 * letters + 1) * font
    diameters = np.maximum(diameters, np.minimum(needed, 1.4 * widest))
    colours = class_colours(len(names))

    edgelist = kwds.get("edgelist", list(arcs.edges))
    weights = np.array([arcs.edges[arc[:2]]["weight"] for arc in edgelist], dtype=float)
    numbered = len(weights) <= _MOST_NUMBERED
    heaviest = np.nanmax(np.abs(weights), initial=0) or 1.0
    thickest = 2.2 if len(weights) <= 20 else 1.4 if numbered else 0.9
    bend = 0.14 if len(names) <= 12 or not numbered else 0.3
    # Where arcs cross, each takes a dark shade of its tail's colour, and so does its number.
    crowded = len(names) > 3 and len(weights) > 2 * len(names)
    shades = dict(
        zip(names, 0.7 * colours if crowded else np.full_like(colours, 0.25), strict=True)
    )
    inks = [shades[arc[0]].tolist() for arc in edgelist]
    defaults = {
        "node_color": colours,
        "node_size": diameters**2,
        "labels": captions,
        "font_size": font,
        "edge_color": inks if numbered and inks else "0.6",
        "width": _widths(np.nan_to_num(weights), heaviest, thickest).tolist(),
        "style": ["--" if np.isnan(weight) else "-" for weight in weights] or "-",
        "arrowsize": round(1.5 * font) if numbered else 6,
        "connectionstyle": f"arc3,rad={bend}",
    }
    options, before = defaults | kwds, len(ax.texts)
    nx.draw_networkx(arcs, pos, ax=ax, **options)
    if not {"font_color", "node_color", "labels"} & kwds.keys():
        for text, colour, fits in zip(
            ax.texts[before:], colours, needed <= diameters, strict=False
        ):
            _make_legible(text, colour, fits=fits)
    if numbered:
        labels = {arc[:2]: _number(weight) for arc, weight in zip(edgelist, weights, strict=True)}
        for arc, text in _number_arcs(ax, arcs, pos, labels, crowded, options).items():
            text.set_color(shades[arc[0]])
    else:
        _explain_widths(ax, weights, heaviest, thickest)
    make_plain(ax.texts[before:])
    if Q.graph.get("relative"):
        ax.text(0.5, 0, "relative couplings", transform=ax.transAxes, ha="center", color=_INK)
    _frame(ax, np.array([pos[name] for name in names], dtype=float), diameters.max())
    return ax


def _merged_arcs(Q: nx.Graph) -> nx.DiGraph:
    read_graph(Q, lambda u, v, data: 1 if _is_unresolved(data) else data.get("weight", 1))
    arcs = nx.DiGraph()
    arcs.add_nodes_from(Q)
    for tail, head, data in Q.to_directed(as_view=True).edges(data=True):
        earlier = arcs.get_edge_data(tail, head, {"weight": 0})["weight"]
        weight = np.nan if _is_unresolved(data) else float(data.get("weight", 1))
        arcs.add_edge(tail, head, weight=earlier + weight)
    return arcs


def _is_unresolved(data: dict[str, Any]) -> bool:
    return not data.get("resolved", True)


def _caption(name: Any, size: int | None) -> str:
    return str(name) if size is None else f"{name}\nn={size}"


def _number(weight: float) -> str:
    if np.isnan(weight):
        return "?"
    return f"{weight:.0f}" if 100 <= abs(weight) < 1e7 else f"{weight:.{2 + (abs(weight) >= 1)}g}"


def _widths(weights: Array, heaviest: float, thickest: float) -> Array:
    return thickest * (0.35 + 0.65 * np.abs(weights) / heaviest)


def _make_legible(text: Any, colour: Array, *, fits: bool) -> None:
    text.set(color=ink_on(colour.tolist()), clip_on=False)
    if not fits:
        text.set_bbox({"boxstyle": "round,pad=0.2", "fc": colour, "lw": 0})


def _number_arcs(
    ax: "Axes",
    arcs: nx.DiGraph,
    pos: Mapping[Any, Any],
    labels: dict[Any, str],
    crowded: bool,
    options: dict[str, Any],
) -> dict[Any, Any]:
    # Long arcs cross near the middle of the circle, so there the numbers move toward their tails.
    return nx.draw_networkx_edge_labels(
        arcs,
        pos,
        labels,
        ax=ax,
        label_pos=0.28 if crowded else 0.5,
        rotate=False,
        font_size=options["font_size"] * (0.8 if crowded and len(labels) > 40 else 1),
        bbox={"boxstyle": "round,pad=0.12", "fc": "white", "lw": 0},
        node_size=options["node_size"],
        connectionstyle=options["connectionstyle"],
        clip_on=False,
    )


def _explain_widths(ax: "Axes", weights: Array, heaviest: float, thickest: float) -> None:
    from matplotlib.lines import Line2D

    known = np.unique(weights[~np.isnan(weights)])
    shown = known if len(known) <= 4 else known[np.linspace(0, len(known) - 1, 4).astype(int)]
    lines = [Line2D([], [], color=_INK, linewidth=w) for w in _widths(shown, heaviest, thickest)]
    labels = [_number(weight) for weight in shown]
    if np.isnan(weights).any():
        lines.append(Line2D([], [], color=_INK, linewidth=0.35 * thickest, linestyle="--"))
        labels.append("?")
    add_legend(ax, lines, labels, "weight")


def _frame(ax: "Axes", points: Array, diameter: float) -> None:
    """Leave room for the discs, whose size is in points and not in data units."""
    span = np.ptp(points, axis=0).max() or 1.0
    share = diameter / side_in_points(ax)
    margin = span * (0.06 + 0.6 * share / (1 - share))
    ax.update_datalim([points.min(axis=0) - margin, points.max(axis=0) + margin])
    ax.margins(0)
    ax.set_aspect("equal", adjustable="datalim")
