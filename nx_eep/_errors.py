"""The package's warning category, and wording shared by its messages."""

import sys
import warnings
from collections.abc import Sequence
from types import FrameType
from typing import Any

import networkx as nx


class EEPWarning(UserWarning):
    """The category of every warning that nx_eep gives.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", nx_eep.EEPWarning)
    ...     nx_eep.eep_error(nx.path_graph(2), [{0}, {1}], weight="misspelt")
    0.0
    """


# NetworkX's habitual exceptions for these faults do not derive from NetworkXError.
class NullGraphError(nx.NetworkXPointlessConcept, nx.NetworkXError):
    """The graph has no nodes."""


class DirectedGraphError(nx.NetworkXNotImplemented, nx.NetworkXError):
    """The function needs an undirected graph."""


class MultigraphError(nx.NetworkXNotImplemented, nx.NetworkXError):
    """The function needs a graph without parallel edges."""


def warn(message: str) -> None:
    """Give an EEPWarning that points at the first caller outside the package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith("nx_eep."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, EEPWarning, stacklevel=level)


def listing(items: Sequence[Any], most: int = 8) -> str:
    """The first few items, for a message."""
    shown = ", ".join(repr(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
