"""A graph with its nodes coloured by class or by signal."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from nx_eep._inputs.graphs import read_nodes
from nx_eep._inputs.options import read_choice
from nx_eep._inputs.partitions import read_graph_partition
from nx_eep._inputs.signals import read_node_values
from nx_eep._typing import Array, Partition
from nx_eep.drawing.layout import partition_layout
from nx_eep.drawing.style import (
    PALETTE,
    add_legend,
    class_colours,
    ink_on,
    make_plain,
    prepare_axes,
    side_in_points,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELLED = 40


def draw_partition(
    G: nx.Graph,
    partition: Partition,
    *,
    pos: Mapping[Any, Any] | None = None,
    ax: "Axes | None" = None,
    legend: bool = True,
    **kwds: Any,
) -> "Axes":
    """Draw a graph with one colour per class, the same as in :func:`draw_quotient`.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets
    pos : dict, optional
        Node positions; :func:`partition_layout` by default.
    ax : matplotlib Axes, optional
        By default the current axes if they are empty, and otherwise a new figure.
    legend : bool, default True
        Name the classes beside the graph, if there are at most 40.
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
    if pos is None:
        pos = partition_layout(G, classes.cells())
    ax = prepare_axes(ax, (6.4, 5.2) if len(classes.names) <= 12 else (9.5, 8))
    colours = class_colours(len(classes.names))
    _draw(G, pos, ax, colours[classes.labels], kwds)
    if legend and len(colours) <= _MOST_LABELLED and "node_color" not in kwds:
        dots = [Line2D([], [], marker="o", markersize=9, linestyle="", color=c) for c in colours]
        add_legend(ax, dots, [str(name) for name in classes.names], "class")
    return ax


def draw_signal(
    G: nx.Graph,
    values: Any,
    *,
    kind: str = "colors",
    pos: Mapping[Any, Any] | None = None,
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
    pos : dict, optional
        Node positions; a spring layout by default.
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
        layout = nx.spring_layout(G, weight=None, seed=0, iterations=200 if len(G) < 500 else 30)
        # Flattened, the graph reads as a floor on which the bars stand.
        pos = {node: point * (1, 0.55 if bars else 1) for node, point in layout.items()}
    ax = prepare_axes(ax, (6.4, 5.2))
    if bars:
        colours = np.where(np.isnan(heights)[:, None], 0.75, np.full((len(nodes), 3), 0.15))
        size = min(60, 6000 / len(nodes))
        _draw(G, pos, ax, colours, {"with_labels": False, "node_size": size} | kwds)
        _stand_bars(ax, np.array([pos[node] for node in nodes], dtype=float), heights)
    else:
        scale = _colour_scale(heights, *(kwds.pop(key, None) for key in ("cmap", "vmin", "vmax")))
        _draw(G, pos, ax, scale.to_rgba(heights), kwds)
        ax.figure.colorbar(scale, ax=ax, shrink=0.6)
    return ax


def _draw(
    G: nx.Graph, pos: Mapping[Any, Any], ax: "Axes", colours: Array, kwds: dict[str, Any]
) -> None:
    n, edges, side = len(G), G.number_of_edges(), side_in_points(ax)
    labelled = kwds.get("with_labels", n <= _MOST_LABELLED or "labels" in kwds)
    by_node = dict(zip(G, colours, strict=True))
    diameter = min(24, side / np.sqrt(n) * (0.4 if labelled else 0.3))
    if 1 < n <= _MOST_LABELLED and all(node in pos for node in G):
        diameter = min(diameter, max(12, 0.62 * side * _closest_pair([pos[node] for node in G])))
    defaults = {
        "with_labels": labelled,
        "node_color": np.array([by_node[node] for node in kwds.get("nodelist", G)]),
        "node_size": diameter**2,
        "edgecolors": "0.25",
        "linewidths": min(0.6, diameter / 20),
        "edge_color": [(0.3, 0.3, 0.3, float(np.clip(8 / np.sqrt(edges + 1), 0.03, 0.8)))],
        "width": 1.0 if edges < 200 else 0.5,
        "font_size": min(10, 0.55 * diameter),
    }
    if edges > 1000:  # one patch for each arrow would take minutes
        defaults["arrows"] = False
    before = len(ax.texts)
    nx.draw_networkx(G, pos, ax=ax, **(defaults | kwds))
    make_plain(ax.texts[before:])
    if labelled and not {"font_color", "node_color"} & kwds.keys():
        for node, text in zip(kwds.get("labels", G), ax.texts[before:], strict=True):
            fits = len(text.get_text()) <= 3
            text.set_color(ink_on(by_node[node]) if fits else "black")
            text.set_clip_on(False)
            if not fits:
                text.set_bbox({"boxstyle": "round,pad=0.1", "fc": (1, 1, 1, 0.7), "lw": 0})
    ax.set_aspect("equal", adjustable="datalim")


def _closest_pair(points: list[Any]) -> float:
    """As a share of the layout's extent. Discs must be smaller, or they hide the edges."""
    from scipy.spatial.distance import pdist

    return float(pdist(points).min() / (np.ptp(points, axis=0).max() or 1))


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

    points, values = points[~np.isnan(values)], values[~np.isnan(values)]
    largest = np.abs(values).max()
    tops = points[:, 1] + values / (largest or 1) * 0.25 * (np.ptp(points, axis=0).max() or 1)
    up, down = PALETTE[0], PALETTE[5]
    width = float(np.clip(16 / np.sqrt(len(values)), 0.8, 4))
    colours = np.where(values >= 0, up, down).tolist()
    ax.vlines(points[:, 0], points[:, 1], tops, colors=colours, linewidth=width, zorder=1.5)
    extremes = [(up, values.max())] * bool(values.max() >= 0)
    extremes += [(down, values.min())] * bool(values.min() < 0)
    marks = [
        Line2D([], [], marker="|", markersize=12, markeredgewidth=4, linestyle="", color=colour)
        for colour, _ in extremes
    ]
    add_legend(ax, marks, [f"{value:.3g}" for _, value in extremes], "longest bar")
