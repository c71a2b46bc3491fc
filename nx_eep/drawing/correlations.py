"""The correlations between nodes, ordered and framed by class."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from nx_eep._errors import listing
from nx_eep._inputs.options import read_flag, read_preprocess, read_runner
from nx_eep._inputs.partitions import Classes, read_assignment
from nx_eep._runner import serial_blas
from nx_eep._typing import Array, Node, Partition, Signals
from nx_eep.blind.given import classes_of, read_table_and_partition
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.estimates import estimate_covariance
from nx_eep.blind.table.preprocessing.plan import EXTRACTION_PLAN
from nx_eep.blind.table.recording import record_table
from nx_eep.drawing.ordering import reversed_nodes, similar_together
from nx_eep.drawing.style import (
    box_in_points,
    class_colours,
    grey,
    make_plain,
    prepare_axes,
    room_for_names,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CELLS = 500  # along a side: about one for each pixel
_PRODUCT_ENTRIES = 2**22  # in the vectors of one pass over the table
_SATURATED = 0.995  # quantile; a few twins must not bleach everything else
_STRIP = 0.025  # the width of the classes' colour strips, as a share of the side
_SMALLEST_FONT = 5.5  # points
_MOST_NAMED = 120  # nodes, for which a new figure grows to 12 inches
_LINE_OF_TEXT = 1 / 32  # of the side


def draw_correlations(
    signals: Signals,
    partition: Partition | Sequence[Partition],
    *,
    center: bool = True,
    preprocess: bool | str = "auto",
    nodelist: Iterable[Node] | None = None,
    signal: str = "signal",
    ax: "Axes | None" = None,
    n_jobs: int | None = None,
    **kwds: Any,
) -> "Axes":
    """Draw the correlation matrix that extraction sees, ordered by class.

    Each class is framed in its colour from :func:`draw_partition`, and similar nodes stand next to
    each other inside it. A node that follows its class in reverse is turned round, and marked with
    a triangle. Nodes are named as long as their names fit. Beyond 500 nodes a cell is the mean
    correlation of two runs of nodes, so that a table of any width can be drawn.

    Parameters
    ----------
    signals : dict, graph, DataFrame or 2-D array
    partition : dict, str, iterable of sets, or list of dicts
        A list from :func:`blind_eep_hierarchy` is drawn nested: the finest level in colour, and
        the coarser ones in black frames.
    center, preprocess, nodelist, signal, n_jobs
        As in :func:`blind_eep_extraction`.
    ax : matplotlib Axes, optional
        By default the current axes if they are empty, and otherwise a new figure.
    **kwds
        Passed to ``Axes.imshow``, such as ``cmap``, ``vmin`` and ``vmax``.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> G = nx_eep.planted_eep_graph([20, 20, 20], 1, internal_degree=12, seed=0)
    >>> signals = nx_eep.low_pass_signals(G, 200, noise=0.01, seed=0)
    >>> ax = nx_eep.draw_correlations(signals, nx.get_node_attributes(G, "block"))
    >>> ax.images[0].get_array().shape
    (60, 60)
    """
    center = read_flag(center, "center")
    plan = EXTRACTION_PLAN if read_preprocess(preprocess) else None
    levels = _as_levels(partition)
    table, assignment = read_table_and_partition(signals, levels[-1], nodelist, signal)
    with serial_blas():
        recording = record_table(table, center, plan, read_runner(n_jobs))
        observations = recording.all_nodes
        classes = classes_of(table, assignment, observations.nodes)
        recording.warn_of_doubts()
        coarser = [classes_of(table, read_assignment(each), classes.nodes) for each in levels[:-1]]
        order = _nested_order([*coarser, classes])
        n = len(order)
        hold = n <= _MOST_CELLS or observations.is_decomposable
        covariance = estimate_covariance(observations, hold=hold)
        signs = np.ones(n)
        if hold:
            correlation = covariance.correlation()
            for members in _runs(order, classes):
                block = correlation[np.ix_(order[members], order[members])]
                signs[order[members]] = own = reversed_nodes(block, covariance.samples)
                order[members] = order[members][similar_together(block * own * own[:, None])]
        cells = _mean_correlations(covariance, observations.shared_rows, order, signs)

    side = max(5.8, 0.102 * n) if n <= _MOST_NAMED else 5.8
    longest = max(len(str(name)) for name in (classes.nodes if n <= _MOST_NAMED else classes.names))
    ax = prepare_axes(ax, (side + 1.2 + room_for_names(longest), side))
    extent = (-0.5, n - 0.5, n - 0.5, -0.5)
    placement = {"extent": extent, "origin": "upper"}  # whatever the style, as the frames assume
    options: dict[str, Any] = {**placement, **_colour_scale(cells, "norm" in kwds), **kwds}
    image = ax.imshow(cells, **options)
    label = (
        "correlation" if len(cells) == n else f"mean correlation, {n / len(cells):.0f} nodes a cell"
    )
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label=label, extend="both")
    _frame_classes(ax, classes, order)
    for depth, level in enumerate(coarser):
        _frame(ax, _runs(order, level), [grey(ax, 1)] * len(level.names), 2.4 / (1 + depth), 1.5)
    _mark_reversed(ax, np.flatnonzero(signs[order] < 0), n)
    _name_rows(ax, classes, order)
    return ax


def _as_levels(partition: Any) -> list[Partition]:
    if not isinstance(partition, (list, tuple)):
        return [partition]
    if not partition:
        raise nx.NetworkXError(
            "the list of classes or levels is empty, so there is nothing to frame"
        )
    return list(partition) if all(isinstance(each, Mapping) for each in partition) else [partition]


def _nested_order(levels: list[Classes]) -> Array:
    for coarse, fine in pairwise(levels):
        pairs = np.unique(np.c_[fine.labels, coarse.labels], axis=0)
        if len(torn := np.flatnonzero(np.bincount(pairs[:, 0]) > 1)):
            raise nx.NetworkXError(
                f"class {listing([fine.names[k] for k in torn])} lies in several classes of the "
                "level before it; give nested partitions, coarsest first"
            )
    return np.lexsort([level.labels for level in levels[::-1]])


def _runs(order: Array, classes: Classes) -> list[slice]:
    """The positions of each class in `order`."""
    starts = np.unique(classes.labels[order], return_index=True)[1].tolist()
    return [slice(start, start + size) for start, size in zip(starts, classes.sizes, strict=True)]


def _colour_scale(cells: Array, has_norm: bool) -> dict[str, Any]:
    """Diverging about 0, unless all correlations are well above it. Unknown ones are grey."""
    from matplotlib import colormaps

    known = cells[~np.eye(len(cells), dtype=bool) & ~np.isnan(cells)]
    low, high = np.quantile(known, [1 - _SATURATED, _SATURATED]) if len(known) else (-1, 1)
    positive = 0 < low < high
    limit = max(-low, high) or 1.0
    limits = {"vmin": low if positive else -limit, "vmax": limit}
    colours = colormaps["Reds" if positive else "RdBu_r"].with_extremes(bad="0.6")
    return {"cmap": colours} | ({} if has_norm else limits)


def _mean_correlations(
    covariance: Covariance, shared_rows: Array | None, order: Array, signs: Array
) -> Array:
    """Between runs of the nodes in `order`, without each node's correlation with itself."""
    n, scale = covariance.size, signs / covariance.deviations
    if n <= _MOST_CELLS:
        matrix = np.clip(covariance.matrix() * np.outer(scale, scale), -1, 1)
        if shared_rows is not None:
            matrix[shared_rows == 0] = np.nan
        return matrix[np.ix_(order, order)]
    count = -(-n // -(-n // _MOST_CELLS))
    run = np.empty(n, dtype=np.intp)
    run[order] = np.arange(n) * count // n
    sizes = np.bincount(run)
    sums = []
    for runs in np.array_split(np.arange(count), min(count, -(-count * n // _PRODUCT_ENTRIES))):
        products = covariance.times((run == runs[:, None]) * scale) * scale
        sums.append(np.add.reduceat(products[:, order], sizes.cumsum() - sizes, axis=1))
    pairs = np.outer(sizes, sizes) - np.diag(sizes)
    return np.where(pairs > 0, (np.vstack(sums) - np.diag(sizes)) / np.maximum(pairs, 1), 1)


def _frame(ax: "Axes", runs: list[slice], colours: Any, width: float, zorder: float) -> None:
    from matplotlib.patches import Rectangle

    for run, colour in zip(runs, colours, strict=True):
        corner, size = (run.start - 0.5,) * 2, run.stop - run.start
        style: dict[str, Any] = {"ec": colour, "lw": width, "zorder": zorder, "clip_on": False}
        ax.add_patch(Rectangle(corner, size, size, fill=False, **style))


def _frame_classes(ax: "Axes", classes: Classes, order: Array) -> None:
    runs, n, colours = _runs(order, classes), len(order), class_colours(classes.sizes)
    _frame(ax, runs, colours, 2.2, 1)
    # Strips along two edges, since a frame alone is lost on a cell of its own hue.
    starts, ends = np.transpose([(run.start, run.stop) for run in runs]) - 0.5
    edge = np.full(len(runs), -0.5 - 0.8 * _STRIP * n)
    style: dict[str, Any] = {"colors": colours, "linewidth": 7, "clip_on": False}
    ax.vlines(edge, starts, ends, **style)
    ax.hlines(edge, starts, ends, **style)
    ax.set(xlim=(edge[0] - 0.6 * _STRIP * n, n - 0.5), ylim=(n - 0.5, edge[0] - 0.6 * _STRIP * n))


def _mark_reversed(ax: "Axes", rows: Array, n: int) -> None:
    if len(rows):
        size = float(np.clip(0.6 * box_in_points(ax).min() / n, 3, 7))
        edge = np.full(len(rows), n - 0.5 + 0.7 * _STRIP * n)
        ax.plot(edge, rows, "<", markersize=size, color=grey(ax, 1), clip_on=False, scalex=False)
        ax.set_xlabel("\N{BLACK LEFT-POINTING TRIANGLE} reversed: drawn with its sign turned round")


def _name_rows(ax: "Axes", classes: Classes, order: Array) -> None:
    """Nodes down the side and classes along the top; with many nodes, classes down the side."""
    n = len(order)
    middles = np.array([(run.start + run.stop - 1) / 2 for run in _runs(order, classes)])
    named, last = [], -np.inf
    for k in np.argsort(middles):
        if middles[k] - last >= _LINE_OF_TEXT * n:
            named.append(k)
            last = middles[k]
    names = [str(classes.names[k]) for k in named]
    ax.set_axis_on()
    ax.set_frame_on(False)
    ax.grid(False)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    if (font := min(10, box_in_points(ax).min() / n)) >= _SMALLEST_FONT:
        ax.set_yticks(range(n), [str(classes.nodes[i]) for i in order], fontsize=font)
        ax.set_xticks(middles[named], names, rotation=90 * (max(map(len, names)) > 3))
    else:
        ax.set_yticks(middles[named], names)
        ax.set_xticks([])
    make_plain([*ax.get_xticklabels(), *ax.get_yticklabels()])
