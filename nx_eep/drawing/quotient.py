"""A quotient graph, with the sizes of its classes and the weights of its arcs."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Set
from contextlib import suppress
from itertools import compress
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._inputs.graphs import read_graph, read_nodes
from nx_eep._inputs.options import read_flag
from nx_eep._inputs.positions import read_positions
from nx_eep._typing import Array
from nx_eep.drawing.layout import circle_of_classes
from nx_eep.drawing.network import Drawn, chosen_edges, draw_network
from nx_eep.drawing.style import (
    add_legend,
    background,
    box_in_points,
    class_colours,
    grey,
    make_plain,
    prepare_axes,
    room_for_names,
    toward_ink,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NUMBERED = 140  # arcs, if all are shown
_ALWAYS_NUMBERED = 26  # arcs, if some are left out or all weigh the same
_ALWAYS_SHOWN = 12  # arcs: every one among four classes
_MOST_EXACT = 56  # arcs: every one among eight classes
_ARCS_PER_CLASS = 2  # that a reader can follow
_HEAVY_QUANTILE, _HEAVIEST = 0.9, 1.5  # the weight of a full line, and the most lines' worth
_LARGEST_SIDE = 60  # points an inch: discs do not grow into the room that is kept for names
_PLACES = (0.5, 0.28, 0.38, 0.18, 0.6, 0.72)  # for a number along its arc
_MOST_MEMBERS = 3  # listed in the name of a class that is a set
_LETTER = 0.62  # the width of a character, in font sizes
_FOR_EACH_ARC = {"width", "edge_color", "style", "arrowsize", "arrowstyle"}
_CORRELATION_NOTE = "correlations of the class means, not counts"


def draw_quotient(
    Q: nx.DiGraph,
    *,
    pos: Any = None,
    ax: "Axes | None" = None,
    all_arcs: bool = False,
    **kwds: Any,
) -> "Axes":
    """Draw a quotient graph: each class with its size, and each arc with its weight.

    The quotient of an EEP has all its arcs drawn, up to 56. With more, or over 12 in any other
    quotient, only the known and strong ones are, and a note says what was left out.
    An unresolved coupling is a dashed arc marked "?". If no coupling is resolved, dashed lines
    show the correlations of the class means instead. Where numbers would cover each other, a legend
    gives the weights by line width.

    Parameters
    ----------
    Q : NetworkX graph
        From :func:`quotient_graph`, :func:`estimate_quotient_graph` or ``nx.quotient_graph``.
        Parallel arcs are drawn as one.
    pos : dict, str or array, optional
        Positions of the classes; on a circle by default.
    ax : matplotlib Axes, optional
        By default the current axes if they are empty, and otherwise a new figure.
    all_arcs : bool, default False
        Draw every arc, however many there are.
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
    names, arcs = read_nodes(Q), _arcs_to_show(Q)
    inches = 5.2 if len(names) <= 5 else min(11, 5.2 + 0.45 * (len(names) - 3))
    longest = max(len(_caption(name, None)) for name in names)
    ax = prepare_axes(ax, (inches + room_for_names(longest), inches + room_for_names(longest) / 2))
    by_node, font = _discs(
        Q, min(box_in_points(ax).min(), _LARGEST_SIDE * inches), kwds.get("font_size")
    )

    edges = [edge[:2] for edge in chosen_edges(arcs, kwds)]
    if unknown := [edge for edge in edges if not arcs.has_edge(*edge)]:
        raise nx.NetworkXError(f"edgelist names {unknown[0]!r}, which is no arc of the quotient")
    weights = np.array([arcs.edges[edge]["weight"] for edge in edges], dtype=float)
    correlations, notes = arcs.graph["correlations"], []
    # Every arc of an exact quotient is a fact, and a missing one would say that there is no link.
    is_small_and_exact = Q.graph.get("is_eep") and len(edges) <= _MOST_EXACT
    if not (
        read_flag(all_arcs, "all_arcs") or is_small_and_exact or kwds.get("edgelist") is not None
    ):
        shown = _worth_showing(edges, weights, len(names))
        notes = _left_out(weights[~shown])
        for key in _FOR_EACH_ARC & kwds.keys():
            if not shown.all() and not isinstance(kwds[key], str) and np.iterable(kwds[key]):
                values = list(kwds[key])
                kwds[key] = list(compress(values, shown)) if len(values) == len(edges) else values
        edges = list(compress(edges, shown))
        weights = weights[shown]
    if pos is not None:
        pos = read_positions(Q, pos)
    else:
        drawn_arcs = nx.empty_graph(arcs, nx.DiGraph)
        drawn_arcs.add_edges_from(edges if notes else arcs.edges)
        links = sparse.csr_array(read_graph(drawn_arcs, None).adjacency)
        pos = dict(zip(names, circle_of_classes(links), strict=True))
    varied = not notes and len(np.unique(weights)) > 1
    numbered = len(weights) <= (_MOST_NUMBERED if varied else _ALWAYS_NUMBERED)
    known = np.abs(weights[~np.isnan(weights)])
    heaviest = float(np.quantile(known, _HEAVY_QUANTILE)) if len(known) else 0.0
    thickest = 2.2 if len(weights) <= 50 else 1.4 if len(weights) <= _MOST_NUMBERED else 1.0
    # Where arcs cross, each takes a shade of its tail's colour, and so does its number.
    crowded = len(names) > 3 and len(weights) > (1 + arcs.is_directed()) * len(names)
    inks = [
        tuple(toward_ink(ax, by_node["node_color"][tail], 0.3))
        if crowded and Q.nodes[tail].get("size") != 1
        else grey(ax, 0.75)
        for tail, _ in edges
    ]
    defaults = {
        "font_size": font,
        "edgecolors": [grey(ax, 0.75)],  # a neutral disc would not show without
        "linewidths": 0.6,
        "edge_color": inks if numbered and inks else [grey(ax, 0.4)],
        "width": _widths(np.nan_to_num(weights), heaviest, thickest).tolist() or 1,
        "style": ["--" if correlations or np.isnan(weight) else "-" for weight in weights] or "-",
    }
    if arcs.is_directed() if kwds.get("arrows") is None else kwds["arrows"]:
        bend = 0.14 if len(names) <= 12 or not numbered else 0.3
        defaults["arrowsize"] = round(1.5 * font) if numbered else 6
        defaults["connectionstyle"] = f"arc3,rad={bend}"
    drawn = draw_network(arcs, pos, ax, by_node, defaults, kwds | {"edgelist": edges})

    if numbered:
        texts = [_number(weight, correlations) for weight in weights]
        style = kwds.get("connectionstyle") or defaults.get("connectionstyle", "arc3")
        # Arcs cross near the middle, and opposite straight ones overlap: numbers move to the tails.
        near_tail = crowded or (arcs.is_directed() and style == "arc3")
        size = font * (0.8 if crowded and len(edges) > 40 else 1)
        _number_arcs(drawn, arcs, pos, zip(edges, texts, inks, strict=True), near_tail, size, style)
    else:
        _explain_widths(ax, weights, heaviest, thickest, correlations)
    if correlations or Q.graph.get("relative"):
        notes.insert(0, _CORRELATION_NOTE if correlations else "relative couplings")
    if note := "\n".join(notes):
        ax.text(0.5, 0, note, transform=ax.transAxes, ha="center", va="top", color=grey(ax, 0.7))
    drawn.canvas.frame()
    return ax


def _arcs_to_show(Q: nx.Graph) -> nx.Graph:
    """With a float `weight` on each: parallel arcs summed, NaN if unresolved, or a correlation."""
    read_graph(Q, lambda u, v, data: 1 if _is_unresolved(data) else data.get("weight", 1))
    everything = list(Q.edges(data=True))
    correlations = bool(everything) and all(
        _is_unresolved(data) and "correlation" in data for *_, data in everything
    )
    arcs = nx.empty_graph(Q, nx.DiGraph if Q.is_directed() and not correlations else nx.Graph)
    arcs.graph["correlations"] = correlations
    for tail, head, data in everything:
        if correlations:
            weight = data["correlation"]
        else:
            weight = np.nan if _is_unresolved(data) else float(data.get("weight", 1))
            weight += arcs.get_edge_data(tail, head, {"weight": 0})["weight"]
        arcs.add_edge(tail, head, weight=float(weight))
    return arcs


def _worth_showing(edges: list[Any], weights: Array, classes: int) -> Array:
    """The strongest known arcs, and each class's strongest. Equal ones stay or go together."""
    sizes = np.abs(weights)
    known = np.sort(sizes[~np.isnan(sizes)])[::-1]
    if len(edges) <= _ALWAYS_SHOWN or len(known) == 0:
        return np.ones(len(edges), dtype=bool)
    if len(known) <= (most := max(_ARCS_PER_CLASS * classes, _ALWAYS_SHOWN)):
        return ~np.isnan(sizes)
    strongest: dict[Any, float] = defaultdict(float)
    for edge, size in zip(edges, np.nan_to_num(sizes), strict=True):
        strongest |= {end: max(strongest[end], size) for end in edge}
    return (sizes > known[most]) | (sizes >= [min(map(strongest.__getitem__, e)) for e in edges])


def _left_out(weights: Array) -> list[str]:
    unknown = np.isnan(weights)
    parts = [f"{np.count_nonzero(unknown)} unresolved"] * bool(unknown.any())
    if len(weak := np.abs(weights[~unknown])):
        parts.insert(0, f"{len(weak)} weaker (up to {_number(weak.max(), False)})")
    return [f"not shown: {' and '.join(parts)}; see all_arcs=True"] if parts else []


def _is_unresolved(data: dict[str, Any]) -> bool:
    return not data.get("resolved", True)


def _discs(Q: nx.Graph, side: float, font: Any) -> tuple[dict[str, Mapping[Any, Any]], float]:
    """Each class's colour, area and caption, and the size of the font."""
    counts = [data.get("size", data.get("nnodes")) for _, data in Q.nodes(data=True)]
    sizes = np.array([count or 1 for count in counts])
    widest = side * min(0.2, 1.3 / len(Q))
    diameters = widest * np.maximum(np.sqrt(sizes / sizes.max()), 0.6 if len(Q) < 12 else 0.9)
    if not isinstance(font, (int, float)):
        font = float(np.clip(max(widest / 4.2, diameters.min() / 3.2), 6, 11))
    captions = [_caption(name, count) for name, count in zip(Q, counts, strict=True)]
    needed = font * (1 + _LETTER * np.array([max(map(len, c.split("\n"))) for c in captions]))
    if needed.max() <= 1.4 * widest:  # or else the names stand beside the discs
        diameters = np.maximum(diameters, needed)
    columns = {"node_color": class_colours(counts), "node_size": diameters**2, "labels": captions}
    return {key: dict(zip(Q, column, strict=True)) for key, column in columns.items()}, font


def _caption(name: Any, size: int | None) -> str:
    if isinstance(name, Set):  # as from nx.quotient_graph
        members = sorted(name, key=str)
        with suppress(TypeError):
            members.sort()
        shown = [
            *map(str, members[:_MOST_MEMBERS]),
            *["\N{HORIZONTAL ELLIPSIS}"] * (len(name) > _MOST_MEMBERS),
        ]
        name = "{" + ", ".join(shown) + "}"
    return str(name) if size is None else f"{name}\nn={size}"


def _number(weight: float, correlation: bool) -> str:
    if correlation:
        return f"r={weight:.2f}"
    if np.isnan(weight):
        return "?"
    return f"{weight:.0f}" if 100 <= abs(weight) < 1e7 else f"{weight:.{2 + (abs(weight) >= 1)}g}"


def _widths(weights: Array, heaviest: float, thickest: float) -> Array:
    return thickest * (0.3 + 0.7 * np.minimum(np.abs(weights) / (heaviest or 1), _HEAVIEST))


def _number_arcs(
    drawn: Drawn,
    arcs: nx.Graph,
    pos: Mapping[Any, Any],
    numbers: Iterable[tuple[Any, str, Any]],
    near_tail: bool,
    font: float,
    connectionstyle: Any,
) -> None:
    canvas, ax = drawn.canvas, drawn.canvas.ax
    from matplotlib.patches import ConnectionStyle

    one = connectionstyle if isinstance(connectionstyle, str) else connectionstyle[0]
    bend = getattr(ConnectionStyle(one), "rad", 0)
    box = {"boxstyle": "round,pad=0.12", "fc": background(ax), "lw": 0}
    for (tail, head), number, ink in numbers:
        if tail == head:
            x, y = pos[tail]
            text = ax.text(x, y, number, size=font, ha="center", va="center", bbox=box)
            canvas.shift(text, drawn.loop_tips[tail])
        else:
            size = font * np.array([_LETTER * len(number) + 0.3, 1.3])
            place = canvas.free_place((tail, head), bend, size, _PLACES[near_tail:])
            (text,) = nx.draw_networkx_edge_labels(
                arcs,
                pos,
                {(tail, head): number},
                ax=ax,
                label_pos=place,
                rotate=False,
                font_size=font,
                bbox=box,
                nodelist=[tail, head],
                node_size=[(2 * canvas.radii.get(end, 0)) ** 2 for end in (tail, head)],
                connectionstyle=connectionstyle,
                clip_on=False,
            ).values()
        text.set_color(ink)
        make_plain([text])


def _explain_widths(
    ax: "Axes", weights: Array, heaviest: float, thickest: float, correlations: bool
) -> None:
    from matplotlib.lines import Line2D

    known, ink = np.unique(weights[~np.isnan(weights)]), grey(ax, 0.7)
    widths, shown = _widths(known, heaviest, thickest), known
    if len(known) > 4:  # evenly spaced in width, so that they can be told apart
        wanted = np.linspace(widths.min(), widths.max(), 4)[:, None]
        shown = known[np.unique(np.abs(widths - wanted).argmin(axis=1))]
    lines = [Line2D([], [], color=ink, linewidth=w) for w in _widths(shown, heaviest, thickest)]
    labels = [_number(weight, correlations) for weight in shown]
    if np.isnan(weights).any():
        lines.append(Line2D([], [], color=ink, linewidth=0.3 * thickest, linestyle="--"))
        labels.append("?")
    add_legend(ax, lines, labels, "correlation" if correlations else "weight")
