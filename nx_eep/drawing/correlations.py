"""The correlations between nodes, ordered and framed by class."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from nx_eep._inputs.options import read_flag, read_preprocess, read_runner
from nx_eep._inputs.partitions import Classes
from nx_eep._runner import serial_blas
from nx_eep._typing import Array, Node, Partition, Signals
from nx_eep.blind.inference.classed import read_table_and_partition, take_classed
from nx_eep.blind.moments.covariance import Covariance
from nx_eep.blind.preprocessing.steps import Plan
from nx_eep.drawing.style import (
    MOST_LABELLED,
    class_colours,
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
_LINE_OF_TEXT = 1 / 32  # of the side


def draw_correlations(
    signals: Signals,
    partition: Partition,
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

    Each class is framed in its colour from :func:`draw_partition`. Up to 40 nodes are named.
    Beyond 500 nodes a cell is the mean correlation of two runs of nodes, so that a table of any
    width can be drawn.

    Parameters
    ----------
    signals : dict, graph, DataFrame or 2-D array
    partition : dict, str or iterable of sets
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
    center, plan = read_flag(center, "center"), Plan() if read_preprocess(preprocess) else None
    table, assignment = read_table_and_partition(signals, partition, nodelist, signal)
    with serial_blas():
        recording, _, classes = take_classed(table, assignment, center, plan, read_runner(n_jobs))
        order = np.argsort(classes.labels, kind="stable")
        cells = _mean_correlations(recording.whole, order)

    n = len(order)
    longest = max(
        len(str(name)) for name in (classes.nodes if n <= MOST_LABELLED else classes.names)
    )
    ax = prepare_axes(ax, (7 + room_for_names(longest), 5.8))
    extent = (-0.5, n - 0.5, n - 0.5, -0.5)
    options: dict[str, Any] = {"extent": extent, **_colour_scale(cells, "norm" in kwds), **kwds}
    image = ax.imshow(cells, **options)
    label = (
        "correlation" if len(cells) == n else f"mean correlation, {n / len(cells):.0f} nodes a cell"
    )
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label=label, extend="both")
    _frame_classes(ax, classes)
    _name_rows(ax, classes, order)
    return ax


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


def _mean_correlations(covariance: Covariance, order: Array) -> Array:
    """Between runs of the nodes in `order`, without each node's correlation with itself."""
    n, scale = covariance.size, 1 / covariance.deviations
    if n <= _MOST_CELLS:
        matrix = np.clip(covariance.matrix * np.outer(scale, scale), -1, 1)
        if covariance.shared_rows is not None:
            matrix[covariance.shared_rows == 0] = np.nan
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


def _frame_classes(ax: "Axes", classes: Classes) -> None:
    from matplotlib.patches import Rectangle

    sizes, n = classes.sizes, len(classes.labels)
    starts, colours, strip = sizes.cumsum() - sizes - 0.5, class_colours(len(sizes)), _STRIP * n
    for start, size, colour in zip(starts, sizes, colours, strict=True):
        ax.add_patch(
            Rectangle((start, start), size, size, fill=False, ec=colour, lw=2.2, clip_on=False)
        )
    # Strips along two edges, since a frame alone is lost on a cell of its own hue.
    edge, ends = -0.5 - 0.8 * strip, starts + sizes
    style: dict[str, Any] = {"colors": colours, "linewidth": 7, "clip_on": False}
    ax.vlines(np.full(len(sizes), edge), starts, ends, **style)
    ax.hlines(np.full(len(sizes), edge), starts, ends, **style)
    ax.set(xlim=(edge - 0.6 * strip, n - 0.5), ylim=(n - 0.5, edge - 0.6 * strip))


def _name_rows(ax: "Axes", classes: Classes, order: Array) -> None:
    """Nodes down the side and classes along the top; with many nodes, classes down the side."""
    n, sizes = len(order), classes.sizes
    middles, named, last = sizes.cumsum() - sizes / 2 - 0.5, [], -np.inf
    for k, middle in enumerate(middles):
        if n <= MOST_LABELLED or middle - last >= _LINE_OF_TEXT * n:
            named.append(k)
            last = middle
    names = [str(classes.names[k]) for k in named]
    ax.set_axis_on()
    ax.set_frame_on(False)
    ax.grid(False)
    ax.tick_params(length=0, labeltop=True, labelbottom=False)
    if n <= MOST_LABELLED:
        ax.set_yticks(range(n), [str(classes.nodes[i]) for i in order], fontsize=min(10, 280 / n))
        ax.set_xticks(middles, names, rotation=90 * (max(map(len, names)) > 3))
    else:
        ax.set_yticks(middles[named], names)
        ax.set_xticks([])
    make_plain([*ax.get_xticklabels(), *ax.get_yticklabels()])
