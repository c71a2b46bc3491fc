"""A quotient graph, with the members of its classes and the weights of its arcs."""

from collections.abc import Mapping, Set
from contextlib import suppress
from itertools import chain, compress
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from nx_eep._inputs.graphs import read_nodes
from nx_eep._inputs.options import read_flag
from nx_eep._inputs.positions import read_positions
from nx_eep._typing import Array, Node
from nx_eep.drawing.canvas import Canvas
from nx_eep.drawing.links import Links, read_links
from nx_eep.drawing.network import MOST_ARROWS, chosen_edges, draw_network, edge_ink, spacings
from nx_eep.drawing.style import (
    MOST_LABELLED,
    add_legend,
    add_note,
    box_in_points,
    class_colours,
    class_title,
    grey,
    line_widths,
    prepare_axes,
    wrapped,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEW_CLASSES = 4  # up to so many have room for an arrow each way
_MOST_NUMBERS = 100  # on the arcs of one picture, and as many names


def draw_quotient(
    Q: nx.DiGraph,
    *,
    pos: Any = None,
    ax: "Axes | None" = None,
    all_arcs: bool = False,
    **kwds: Any,
) -> "Axes":
    """Draw a quotient graph: each class with its members or size, and each arc with its weight.

    In an undirected graph's quotient with over four classes, a pair of arcs is one line. The number
    at each end says how many neighbours a member of that class has at the other end.

    The quotient of an EEP is drawn whole. Any other with many arcs shows the known and strong ones,
    and a note says what was left out. An unresolved arc is dashed. If no arc is resolved, dashed
    lines show the correlations of the class means instead. Where numbers would cover each other, a
    legend gives the weights by line width.

    Parameters
    ----------
    Q : NetworkX graph
        From :func:`quotient_graph`, :func:`estimate_quotient_graph` or ``nx.quotient_graph``.
        Parallel arcs are drawn as one.
    pos : dict, function, str or array, optional
        Positions of the classes, or a layout such as ``nx.circular_layout``. By default they
        follow the arcs.
    ax : matplotlib Axes, optional
        By default the current axes if they are empty, and otherwise a new figure.
    all_arcs : bool, default False
        Draw every arc, however many there are.
    **kwds
        Passed to ``nx.draw_networkx``. An ``edgelist``, a keyword for arrows, or a value for each
        arc keeps the arcs of a pair apart.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> ax = nx_eep.draw_quotient(nx_eep.quotient_graph(nx_eep.teng_li_graph(), "block"))
    >>> len(ax.patches)
    4
    """
    read_nodes(Q)
    all_arcs = read_flag(all_arcs, "all_arcs")
    links = read_links(Q)
    pos = links.layout() if pos is None else read_positions(Q, pos)
    edges = [edge[:2] for edge in chosen_edges(links.arcs, kwds)]
    _check_arcs(links.arcs, edges, pos)
    for_each_arc = _keywords_for_each_arc(kwds, len(edges))
    about_arrows = {"edgelist", "arrows", "arrowstyle", "arrowsize", "connectionstyle"}
    is_customized = for_each_arc or any(kwds.get(key) is not None for key in about_arrows)
    as_lines = links.is_paired and len(Q) > _FEW_CLASSES and not is_customized

    notes = ["relative couplings"] if Q.graph.get("relative") else []
    if links.are_correlations:
        notes = ["correlations of the class means, not counts"]
    shown = links.worth_showing(edges)
    is_pruned = not (all_arcs or shown.all() or kwds.get("edgelist") is not None)
    if is_pruned:
        notes.append(_left_out(links.strengths(edges)[~shown]))
        kwds |= {key: list(compress(kwds[key], shown)) for key in for_each_arc}
        edges = list(compress(edges, shown))
    if as_lines:
        order = {name: i for i, name in enumerate(Q)}
        edges = [
            (tail, head)
            for tail, head in edges
            if order[tail] <= order[head] or not Q.has_edge(head, tail)
        ]

    inches = float(np.clip(3.5 + 0.8 * np.sqrt(len(Q)), 5, 10))
    ax = prepare_axes(ax, (1.15 * inches, inches), pos)
    sizes = links.strengths(edges) if as_lines else np.abs(links.weights(edges))
    widths = line_widths(sizes, float(np.clip(12 / np.sqrt(len(edges) + 1), 0.6, 2)))
    by_node, font = _discs(Q, pos, box_in_points(ax), kwds.get("font_size"))
    is_directed = links.arcs.is_directed() and not as_lines
    defaults: dict[str, Any] = {
        "font_size": font,
        "edgecolors": [grey(ax, 0.75)],  # a neutral disc would not show without
        "linewidths": 0.6,
        "edge_color": [edge_ink(ax, pos, edges)],
        "width": widths.tolist() or 1,
        "style": ["--" if links.are_correlations or np.isnan(w) else "-" for w in sizes] or "-",
        "arrows": len(edges) <= MOST_ARROWS,  # NetworkX can bend a line only as an arrow
    }
    if defaults["arrows"] and kwds.get("arrows") is not False:
        defaults["arrowstyle"] = "-|>" if is_directed else "-"
        defaults["arrowsize"] = round(1.4 * font)
    canvas = draw_network(links.arcs, pos, ax, by_node, defaults, kwds | {"edgelist": edges})
    if kwds.get("connectionstyle") is None:
        canvas.bend_around_discs(is_directed)

    numbers = _numbers(links, edges, as_lines)
    others = [number for number in numbers if number[2] != "1"]
    omits_ones = len(numbers) > MOST_LABELLED and len(others) < 2 / 3 * len(numbers)
    numbers = others if omits_ones else numbers
    is_legible = max(len(numbers), len(Q)) <= _MOST_NUMBERS
    is_numbered = is_legible and canvas.number_edges(numbers, 0.9 * font)
    canvas.place_names()
    if is_numbered and omits_ones:
        notes.append("where no number stands, it is 1")
    if edges and (is_pruned or not is_numbered):
        title = "correlation" if links.are_correlations else "weight"
        _explain_widths(canvas, sizes, widths, "larger weight" if as_lines else title)
    add_note(ax, notes)
    canvas.frame()
    return ax


def _check_arcs(arcs: nx.Graph, edges: list[Any], pos: Mapping[Node, Array]) -> None:
    for tail, head in edges:
        if not arcs.has_edge(tail, head):
            raise nx.NetworkXError(
                f"edgelist names {(tail, head)!r}, which is no arc of the quotient"
            )
        is_placed = tail != head and tail in pos and head in pos
        if is_placed and np.allclose(pos[tail], pos[head], rtol=1e-9, atol=1e-15):
            raise nx.NetworkXError(
                f"the classes {tail!r} and {head!r} have the same position, so the arc between "
                "them cannot be drawn; move one, or leave pos out"
            )


def _keywords_for_each_arc(kwds: Mapping[str, Any], arcs: int) -> list[str]:
    values = {key: kwds.get(key) for key in ("width", "edge_color", "style", "arrowsize")}
    values["arrowstyle"] = kwds.get("arrowstyle")
    return [
        key
        for key, value in values.items()
        if hasattr(value, "__len__") and not isinstance(value, str) and len(value) == arcs  # type: ignore[arg-type]
    ]


def _left_out(strengths: Array) -> str:
    unknown = np.isnan(strengths)
    parts = []
    if not unknown.all():
        parts.append(f"{np.sum(~unknown)} weaker arcs (up to {_number(np.nanmax(strengths))})")
    if unknown.any():
        parts.append(f"{unknown.sum()} unresolved")
    return f"not shown: {' and '.join(parts)}"


def _discs(
    Q: nx.Graph, pos: Mapping[Node, Array], box: Array, font: Any
) -> tuple[dict[str, Mapping[Any, Any]], float]:
    """Return each class's colour, area and caption, and the size of the font."""
    counts = [data.get("size", data.get("nnodes")) for _, data in Q.nodes(data=True)]
    sizes = np.array([count or 1 for count in counts])
    spacing = max(np.quantile(spacings(pos, box), 0.25), 0.6 * box.min() / np.sqrt(len(Q)))
    widest = min(58, 0.44 * float(spacing))
    diameters = widest * np.maximum(np.sqrt(sizes / sizes.max()), 0.85 if len(Q) <= 20 else 0.65)
    if not isinstance(font, (int, float)):
        font = float(np.clip(widest / 5, 7.5, 10))

    # Names are placed in this order, so the largest classes and the hubs get the room.
    count_of = dict(zip(Q, counts, strict=True))
    largest = sorted(Q, key=lambda name: -(count_of[name] or 1))
    hubs = sorted(Q, key=Q.degree, reverse=True)
    ranked = list(dict.fromkeys(chain.from_iterable(zip(largest, hubs, strict=True))))
    most_names = int(np.clip(box.prod() / (6 * font) ** 2, 16, _MOST_NUMBERS))
    if len(Q) > most_names:
        ranked = ranked[: min(most_names, MOST_LABELLED) // 2]
    letters = np.clip(box[0] / (1.5 * font), 8, 60) * (1 if len(Q) > 30 else 0.6)
    return {
        "node_color": dict(zip(Q, class_colours(counts), strict=True)),
        "node_size": dict(zip(Q, diameters**2, strict=True)),
        "labels": {name: _caption(Q, name, count_of[name], letters) for name in ranked},
    }, font


def _caption(Q: nx.Graph, name: Any, size: int | None, letters: float) -> str:
    """Return a class's name, with its members if they fit in `letters`, or else its size."""
    if isinstance(name, Set):  # as from nx.quotient_graph
        nodes = sorted(name, key=str)
        with suppress(TypeError):
            nodes.sort()
        listed = ", ".join([*map(str, nodes[:3]), *["\N{HORIZONTAL ELLIPSIS}"] * (len(nodes) > 3)])
        return wrapped(f"{{{listed}}}") + f"\nn={len(nodes)}" * (len(nodes) > 3)
    if size is None:
        return wrapped(name)
    title = class_title(name)
    members = Q.nodes[name].get("members")
    if members is None or (size > 1 and len(members) > letters):
        return title if size == 1 else f"{title}\nn={size}"
    listed = wrapped(members if size == 1 else f"{{{members}}}")
    # A number says nothing that the members do not, and only few classes have room for both.
    is_numbered = title != wrapped(name)
    if members == str(name) or (is_numbered and (size == 1 or len(Q) > 2 * _FEW_CLASSES)):
        return listed
    return f"{title}\n{listed}"


def _numbers(links: Links, edges: list[Any], as_lines: bool) -> list[tuple[Any, float, str]]:
    """Return each edge, the share of its length at which its number should stand, and the text."""
    if links.are_correlations:
        return [(edge, 0.5, f"r={links.arcs.edges[edge]['weight']:.2f}") for edge in edges]
    # Arcs cross near their middles, so in a larger quotient the numbers move to the tails.
    is_larger = links.arcs.is_directed() and len(links.arcs) >= _FEW_CLASSES
    share = 0.15 if as_lines else 0.3 if is_larger else 0.5
    numbers = [(edge, share, _number(links.arcs.edges[edge]["weight"])) for edge in edges]
    if as_lines:
        back = [(u, v) for u, v in edges if u != v and links.arcs.has_edge(v, u)]
        numbers += [((u, v), 1 - share, _number(links.arcs[v][u]["weight"])) for u, v in back]
    return numbers


def _number(weight: float) -> str:
    if np.isnan(weight):
        return "?"
    return f"{weight:.0f}" if 100 <= abs(weight) < 1e7 else f"{weight:.{2 + (abs(weight) >= 1)}g}"


def _explain_widths(canvas: Canvas, sizes: Array, widths: Array, title: str) -> None:
    from matplotlib.lines import Line2D

    # Up to four lines, evenly spaced in width so that they can be told apart.
    known = np.flatnonzero(~np.isnan(sizes))
    known = known[np.argsort(sizes[known], kind="stable")]
    wanted = np.linspace(widths.min(), widths.max(), 4)
    chosen = [known[np.abs(widths[known] - width).argmin()] for width in wanted if len(known)]
    chosen = [*dict.fromkeys(chosen), *np.flatnonzero(np.isnan(sizes))[:1]]
    ink = grey(canvas.ax, 0.7)
    lines = [
        Line2D([], [], color=ink, lw=widths[i], linestyle="--" if np.isnan(sizes[i]) else "-")
        for i in chosen
    ]
    add_legend(canvas.ax, lines, [_number(sizes[i]) for i in chosen], title)
