"""A graph with its nodes coloured by class or by signal."""

from collections.abc import Mapping
from itertools import compress
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from nx_eep._inputs.graphs import read_nodes
from nx_eep._inputs.options import read_choice
from nx_eep._inputs.partitions import read_graph_partition
from nx_eep._inputs.positions import read_positions
from nx_eep._inputs.signals import read_node_values
from nx_eep._typing import Array, Partition
from nx_eep.drawing.layout import class_layout, longest_name, spring_layout
from nx_eep.drawing.network import draw_network
from nx_eep.drawing.style import (
    MOST_LABELLED,
    PALETTE,
    SHORT_NAME,
    add_legend,
    box_in_points,
    class_colours,
    grey,
    neutral_classes,
    prepare_axes,
    room_for_names,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ARROWS = 1000  # one patch for each would take minutes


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

    Classes of one node all have a neutral colour.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets
    pos : dict, str or array, optional
        Node positions; by default :func:`partition_layout`, or a circle if there are long names
        to write around it.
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
    if pos is None:
        pos = class_layout(G, classes, on_circle=longest_name(G) > SHORT_NAME)
    pos = read_positions(G, pos)
    inches = np.array((6.4, 5.2) if len(classes.names) <= 12 else (9.5, 8))
    ax = prepare_axes(
        ax,
        tuple(
            inches
            + 2 * room_for_names(longest_name(G))
            + [room_for_names(max(len(str(name)) for name in classes.names)), 0]
        ),
    )
    colours = class_colours(classes.sizes)
    _draw(G, pos, ax, colours[classes.labels], kwds)
    entries = [(str(name), colour) for name, colour in zip(classes.names, colours, strict=True)]
    is_alone = neutral_classes(classes.sizes)
    if is_alone.sum() > 1:  # their colour no longer tells them apart
        entries = [*compress(entries, ~is_alone), ("alone", colours[is_alone][0])]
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
        add_legend(ax, dots, [name for name, _ in entries], "class")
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
    pos : dict, str or array, optional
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
        # Flattened, the graph reads as a floor on which the bars stand.
        pos = {node: point * (1, 0.55 if bars else 1) for node, point in spring_layout(G).items()}
    pos = read_positions(G, pos)
    ax = prepare_axes(ax, tuple(np.add((6.4, 5.2), room_for_names(longest_name(G)))))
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


def _draw(
    G: nx.Graph, pos: Mapping[Any, Any], ax: "Axes", colours: Array, kwds: dict[str, Any]
) -> None:
    n, edges, side = len(G), G.number_of_edges(), box_in_points(ax).min()
    labelled = kwds.get("with_labels", n <= MOST_LABELLED or "labels" in kwds)
    diameter = min(24, side / np.sqrt(n) * (0.4 if labelled else 0.3))
    if 1 < n <= MOST_LABELLED and all(node in pos for node in G):
        diameter = min(diameter, max(12, 0.62 * side * _closest_pair([pos[node] for node in G])))
    font = min(10, max(0.55 * diameter, 7))
    if labelled and "labels" not in kwds and np.median([len(str(node)) for node in G]) > SHORT_NAME:
        diameter, font = min(diameter, 13), min(font, 9)  # the names stand beside the discs
    defaults = {
        "with_labels": labelled,
        "edgecolors": [grey(ax, 0.75)],
        "linewidths": min(0.6, diameter / 20),
        "edge_color": [(*grey(ax, 0.7), float(np.clip(8 / np.sqrt(edges + 1), 0.03, 0.8)))],
        "width": 1.0 if edges < 200 else 0.5,
        "font_size": font,
    }
    if edges > _MOST_ARROWS:
        defaults["arrows"] = False
    by_node: dict[str, Mapping[Any, Any]] = {
        "node_color": dict(zip(G, colours, strict=True)),
        "node_size": dict.fromkeys(G, diameter**2),
        "labels": {node: node for node in G},
    }
    draw_network(G, pos, ax, by_node, defaults, kwds).canvas.frame()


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
