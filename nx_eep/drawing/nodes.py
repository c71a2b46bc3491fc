"""A graph with its nodes coloured by class or by signal."""

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from nx_eep._inputs.graphs import read_nodes
from nx_eep._inputs.options import read_choice
from nx_eep._inputs.partitions import read_graph_partition
from nx_eep._inputs.positions import read_positions
from nx_eep._inputs.signals import read_node_values
from nx_eep._typing import Array, Node, Partition
from nx_eep.drawing.groups import are_communities, layout_in_groups
from nx_eep.drawing.layout import layout_by_links
from nx_eep.drawing.network import (
    MOST_ARROWS,
    chosen_edges,
    draw_network,
    edge_ink,
    edge_weight,
    spacings,
)
from nx_eep.drawing.style import (
    MOST_LABELLED,
    PALETTE,
    add_legend,
    add_note,
    box_in_points,
    class_colours,
    class_title,
    grey,
    line_widths,
    neutral_classes,
    prepare_axes,
    room_for_names,
    wrapped,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SURE = 0.95  # an estimated edge with a lower probability is drawn as in doubt


def partition_colors(G: nx.Graph, partition: Partition) -> dict[Node, str]:
    """Return each node's colour, as :func:`draw_partition` and :func:`draw_quotient` give it.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets

    Returns
    -------
    dict
        ``{node: "#rrggbb"}``. Classes of one node all have a neutral colour.

    Examples
    --------
    >>> G = nx_eep.teng_li_graph()
    >>> colors = nx_eep.partition_colors(G, "block")
    >>> colors[1]
    '#0072b2'
    >>> nx.draw(G, node_color=[colors[v] for v in G])
    """
    from matplotlib.colors import to_hex

    classes = read_graph_partition(G, partition)
    names = [to_hex(colour) for colour in class_colours(classes.sizes)]
    return {node: names[label] for node, label in zip(classes.nodes, classes.labels, strict=True)}


def draw_partition(
    G: nx.Graph,
    partition: Partition,
    *,
    pos: Any = None,
    ax: "Axes | None" = None,
    legend: bool = True,
    **kwds: Any,
) -> "Axes":
    """Draw a graph with one colour per class, the same as in :func:`draw_quotient`.

    Classes of one node all have a neutral colour. Line widths show the weights, and negative edges
    are red. In a graph from :func:`estimate_graph`, edges that are in doubt are dashed.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets
    pos : dict, function, str or array, optional
        Node positions, or a layout such as ``nx.spring_layout``. By default, communities stand in
        the groups of :func:`partition_layout`, and other classes on the graph's own layout.
    ax : matplotlib Axes, optional
        By default the current axes if they are empty, and otherwise a new figure.
    legend : bool, default True
        Name the colours beside the graph, if there are at most 40.
    **kwds
        Passed to ``nx.draw_networkx``.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> ax = nx_eep.draw_partition(nx_eep.teng_li_graph(), "block")
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['0', '1', '2']
    """
    from matplotlib.lines import Line2D

    classes = read_graph_partition(G, partition)
    if pos is None and are_communities(G, classes):
        pos = layout_in_groups(G, classes)
    pos = layout_by_links(G, G.edges) if pos is None else read_positions(G, pos)
    across, down = _inches(G)
    ax = prepare_axes(ax, (across + room_for_names(_longest_line(classes.names)), down), pos)
    colours = class_colours(classes.sizes)
    _draw(G, pos, ax, colours[classes.labels], kwds)
    is_alone = neutral_classes(classes.sizes)
    entries = list(zip(map(wrapped, classes.names), colours, strict=True))
    if is_alone.sum() > 1:  # their colour no longer tells them apart
        # The numbers that remain are scattered, and would look like the names of nodes.
        titled = zip(map(class_title, classes.names), colours, strict=True)
        entries = [*compress(titled, ~is_alone), ("alone", colours[is_alone][0])]
    if legend and len(entries) <= MOST_LABELLED and "node_color" not in kwds:
        style: dict[str, Any] = {
            "marker": "o",
            "markersize": 9,
            "linestyle": "",
            "markeredgewidth": 0.6,
        }
        dots = [
            Line2D([], [], color=c, markeredgecolor=grey(ax, 0.75), **style) for _, c in entries
        ]
        add_legend(ax, dots, [name for name, _ in entries], None if is_alone.sum() > 1 else "class")
    return ax


def draw_signal(
    G: nx.Graph,
    values: Any,
    *,
    kind: str = "colors",
    pos: Any = None,
    ax: "Axes | None" = None,
    **kwds: Any,
) -> "Axes":
    """Draw one observation of a signal on a graph.

    Parameters
    ----------
    G : NetworkX graph
    values : dict, str or sequence
        One number per node: ``{node: value}``, the name of a node attribute, or a sequence in
        the order of `G`. A node with a gap is drawn grey.
    kind : {"colors", "bars"}, default "colors"
        Colour the nodes, or stand a bar on each as the paper's Figure 2 does.
    pos : dict, function, str or array, optional
        Node positions, or a layout such as ``nx.spring_layout``. By default they follow the edges.
    ax : matplotlib Axes, optional
        By default the current axes if they are empty, and otherwise a new figure.
    **kwds
        Passed to ``nx.draw_networkx``. ``cmap``, ``vmin`` and ``vmax`` set the colour scale.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> G = nx_eep.teng_li_graph()
    >>> signals = nx_eep.low_pass_signals(G, 5, seed=0)
    >>> ax = nx_eep.draw_signal(G, {node: signals[node][0] for node in G}, kind="bars")
    """
    nodes = read_nodes(G)
    heights = read_node_values(G, values)
    bars = read_choice(kind, "kind", ("colors", "bars")) == "bars"
    if pos is None:
        # Flattened, the graph reads as a floor on which the bars stand.
        own = layout_by_links(G, G.edges)
        pos = {node: point * (1, 0.55 if bars else 1) for node, point in own.items()}
    pos = read_positions(G, pos)
    ax = prepare_axes(ax, _inches(G), pos)
    if bars:
        colours = np.where(np.isnan(heights)[:, None], grey(ax, 0.3), grey(ax, 0.85))
        size = min(60, 6000 / len(nodes))
        _draw(G, pos, ax, colours, {"with_labels": "labels" in kwds, "node_size": size} | kwds)
        shown = set(nodes if kwds.get("nodelist") is None else kwds["nodelist"])
        chosen = [i for i, node in enumerate(nodes) if node in shown and not np.isnan(heights[i])]
        if chosen:
            _stand_bars(ax, np.array([pos[nodes[i]] for i in chosen], dtype=float), heights[chosen])
    else:
        scale = _colour_scale(heights, *(kwds.get(key) for key in ("cmap", "vmin", "vmax")))
        _draw(G, pos, ax, scale.to_rgba(heights)[:, :3], kwds)
        if "node_color" not in kwds:
            ax.figure.colorbar(scale, ax=ax, shrink=0.6)
    return ax


def _inches(G: nx.Graph) -> tuple[float, float]:
    names = room_for_names(_longest_line(G)) if len(G) <= MOST_LABELLED else 0
    side = float(np.clip(4 + 0.25 * np.sqrt(len(G)), 5, 9)) + names
    return 1.25 * side, side


def _longest_line(names: Iterable[Any]) -> int:
    return max(len(line) for name in names for line in wrapped(name).split("\n"))


def _draw(
    G: nx.Graph, pos: Mapping[Any, Any], ax: "Axes", colours: Array, kwds: dict[str, Any]
) -> None:
    labelled = kwds.get("with_labels", len(G) <= MOST_LABELLED or "labels" in kwds)
    spacing = float(np.quantile(spacings(pos, box_in_points(ax)), 0.25))
    even_spacing = box_in_points(ax).min() / np.sqrt(len(G))
    diameter = min(22, 0.4 * even_spacing, max(0.7 * spacing, 0.25 * even_spacing))
    font = float(np.clip(0.55 * diameter, 7, 10))
    if labelled and "labels" not in kwds and np.median([len(str(node)) for node in G]) > 3:
        diameter, font = min(diameter, 13), min(font, 9)  # the names stand beside the discs
    edge_style, notes = _edge_style(G, pos, ax, kwds)
    defaults = {
        "with_labels": labelled,
        "edgecolors": [grey(ax, 0.75)],
        "linewidths": min(0.6, diameter / 20),
        "font_size": font,
    }
    by_node: dict[str, Mapping[Any, Any]] = {
        "node_color": dict(zip(G, colours, strict=True)),
        "node_size": dict.fromkeys(G, diameter**2),
        "labels": {node: wrapped(node) for node in G},
    }
    canvas = draw_network(G, pos, ax, by_node, defaults | edge_style, kwds)
    canvas.place_names()
    add_note(ax, notes)
    canvas.frame()


def _edge_style(
    G: nx.Graph, pos: Mapping[Any, Array], ax: "Axes", kwds: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """Return the keywords that show what is known of the edges, and the notes that explain them."""
    from matplotlib.colors import to_rgba

    edges = chosen_edges(G, kwds)
    data = [G.get_edge_data(*edge[: 2 + G.is_multigraph()], default={}) for edge in edges]
    weights = np.array([edge_weight(each) for each in data], dtype=float)
    plain = edge_ink(ax, pos, edges)
    usual = 1.4 if len(edges) < 200 else 0.8
    style: dict[str, Any] = {"edge_color": [plain], "width": 0.7 * usual}
    notes = []
    if len(edges) > MOST_ARROWS:
        style["arrows"] = False
    if len(np.unique(np.abs(weights))) > 1:
        style["width"] = line_widths(np.abs(weights), usual).tolist()

    is_negative = (weights < 0) != [each.get("sign") == -1 for each in data]
    if is_negative.any() and "edge_color" not in kwds:
        red = to_rgba(PALETTE[5], plain[3])
        style["edge_color"] = [red if negative else plain for negative in is_negative]
        notes.append("red edges are negative")
    if "resolved" in G.graph and "style" not in kwds:
        in_doubt = [each.get("probability", 1) < _SURE for each in data]
        if any(in_doubt):
            style["style"] = ["--" if doubted else "-" for doubted in in_doubt]
            notes.append(f"dashed edges are in doubt (probability under {_SURE})")
    return style, notes


def _colour_scale(values: Array, cmap: Any, low: float | None, high: float | None) -> Any:
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    least, most = np.nanmin(values), np.nanmax(values)
    signed = least < 0 < most
    if signed:
        least, most = -max(-least, most), max(-least, most)
    elif least == most:
        least, most = least - (abs(least) or 1), most + (abs(most) or 1)
    colours = colormaps.get_cmap(cmap or ("RdBu_r" if signed else "viridis"))
    norm = Normalize(least if low is None else low, most if high is None else high)
    return ScalarMappable(norm, colours.with_extremes(bad="0.75"))


def _stand_bars(ax: "Axes", points: Array, values: Array) -> None:
    from matplotlib.lines import Line2D

    largest = np.abs(values).max()
    tops = points[:, 1] + values / (largest or 1) * 0.25 * (np.ptp(points, axis=0).max() or 1)
    up, down = PALETTE[0], PALETTE[5]
    width = float(np.clip(16 / np.sqrt(len(values)), 0.8, 4))
    colours = np.where(values >= 0, up, down).tolist()
    ax.vlines(
        points[:, 0], points[:, 1], tops, colors=colours, linewidth=width, zorder=1.5, clip_on=False
    )
    extremes = [(up, values.max())] * bool(values.max() >= 0)
    extremes += [(down, values.min())] * bool(values.min() < 0)
    marks = [
        Line2D([], [], marker="|", markersize=12, markeredgewidth=4, linestyle="", color=colour)
        for colour, _ in extremes
    ]
    add_legend(ax, marks, [f"{value:.3g}" for _, value in extremes], "longest bar")
