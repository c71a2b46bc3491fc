"""Signs that the axes of a table are not rows x nodes."""

import re
from typing import Any

import numpy as np

from nx_eep._errors import warn
from nx_eep._inputs.names import is_from
from nx_eep._inputs.times import is_time_name, row_times
from nx_eep._typing import Node, Signals

_MOST_VARIABLES = 6  # of a node in a simulation; networks of so few nodes are rare
_NODE_WORDS = re.compile(
    r"(node|channel|sensor|station|site|region|variable)s?|lat.*|lon.*|[xy]", re.IGNORECASE
)
_NAMES_CHECKED = 5  # they show whether the names of the columns are dates


def is_data_array(signals: Signals) -> bool:
    return is_from(signals, "xarray") and getattr(signals, "ndim", 0) == 2


def warn_if_nodes_are_times(signals: Signals, nodes: list[Node]) -> None:
    if is_data_array(signals):
        are_times = _is_time_axis(signals, 1)
        where = repr(signals.dims[1])
    else:
        could_be_dates = len(nodes) > 1 and not str(nodes[0]).isdecimal()  # 2001 may be a site
        are_times = could_be_dates and row_times(nodes[:_NAMES_CHECKED]) is not None
        where = "the columns' names"
    if are_times:
        warn(f"the times in {where} are taken as the nodes; if they are the rows, pass .T")


def _is_time_axis(array: Any, axis: int) -> bool:
    name = array.dims[axis]
    return is_time_name(name) or row_times(array.indexes.get(name)) is not None


def check_three_axes(signals: Signals) -> None:
    """Time x node x variable has the same number of axes as runs x rows x nodes."""
    if getattr(signals, "ndim", 0) != 3:
        return
    runs, rows, nodes = signals.shape
    if is_from(signals, "xarray"):
        if not _is_time_axis(signals, 1) and any(_is_time_axis(signals, k) for k in (0, 2)):
            raise ValueError(
                f"the dimensions {signals.dims} are not runs x time x nodes; "
                "transpose them, pick one variable, or make nodes of several with .stack()"
            )
        is_suspect = _NODE_WORDS.fullmatch(str(signals.dims[0])) is not None
    else:
        is_suspect = nodes <= _MOST_VARIABLES and 2 * nodes < 2 * rows < runs
        if isinstance(signals, np.ndarray) and signals.dtype.kind == "f" and runs > 10 * rows:
            # Recordings do not resemble the one before them, as moments in time do.
            first = np.nan_to_num(signals[:500] - np.ma.masked_invalid(signals[:500]).mean(axis=0))
            is_suspect |= np.sum(first[1:] * first[:-1]) > np.sum(first**2) / 3
    if is_suspect:
        warn(
            f"the signals are read as {runs:,} recordings of {rows:,} rows on {nodes:,} nodes; if "
            "the axes are time x node x variable, pick one variable, as in signals[:, :, 0]; if "
            "they are time and a grid, reshape it to one axis of nodes; or else transpose them"
        )
