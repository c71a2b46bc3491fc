"""Applying a filter to signals, and measuring its strength on a graph."""

from collections.abc import Callable, Iterable

import networkx as nx
import numpy as np

from nx_eep._inputs.filters import evaluate_filter, read_filter
from nx_eep._inputs.options import DENSE_LIMIT, read_count, read_runner
from nx_eep._inputs.quotients import SymmetricForm, read_symmetric_form
from nx_eep._inputs.signals import read_complete_signals
from nx_eep._runner import Runner
from nx_eep._typing import Array, Node, Response, Signals, Weight
from nx_eep.signals.operator import filter_operator, restore_zeros

_BLOCK_ENTRIES = 2**17  # 1 MB, which stays in cache
_FEWEST_COLUMNS = 8  # where SciPy's sparse product is fastest on large graphs


def filter_signals(
    G: nx.Graph,
    signals: Signals,
    graph_filter: str | Response,
    *,
    nodelist: Iterable[Node] | None = None,
    signal: str = "signal",
    weight: Weight = "weight",
    n_jobs: int | None = None,
    progress: bool = False,
) -> dict[Node, Array]:
    """Apply the filter ``h(L)`` to each observation.

    Parameters
    ----------
    G : undirected NetworkX graph with non-negative weights, or its quotient
        For an EEP, filtering class values on the :func:`quotient_graph` gives what filtering them
        on the graph would: ``h(L) H = H h(Lq)``. A quotient needs the filter as a function.
    signals : dict, graph, DataFrame or 2-D array
        A sequence for every node of `G`, without gaps.
    graph_filter : {"strong", "weak"} or callable
        As in :func:`low_pass_signals`.
    nodelist : iterable, optional
        The nodes of an array's columns; by default those of `G`, in order.
    signal : str, default "signal"
        The node attribute to read if `signals` is a graph.
    weight : str, callable or None, default "weight"
        As in :func:`is_external_equitable_partition`.
    n_jobs : int, optional
        The number of threads: by default the cores, or your limit on BLAS if that is lower.
    progress : bool, default False
        Report progress on standard error.

    Returns
    -------
    dict
        ``{node: 1-D array}``.

    Notes
    -----
    Up to 500 nodes the filter is applied exactly. Beyond that it is expanded in Chebyshev
    polynomials, to an error of 1e-10 of its largest gain. A filter too sharp for that is applied
    exactly up to 10,000 nodes, and refused on larger graphs.

    Examples
    --------
    >>> one_step = nx_eep.polynomial_filter([1, -0.25])
    >>> smooth = nx_eep.filter_signals(nx.path_graph(3), {0: [0], 1: [4], 2: [0]}, one_step)
    >>> [round(float(values[0]), 6) for values in smooth.values()]
    [1.0, 2.0, 1.0]
    """
    graph, response = read_graph_and_filter(G, graph_filter, weight)
    runner = read_runner(n_jobs, progress)
    values = read_complete_signals(signals, graph.nodes, nodelist, signal)

    def make(apply: Callable[[Array], Array], columns: slice) -> Array:
        return apply(values[:, columns])

    return fill_signals(graph, response, values.shape[1], make, runner)


def low_pass_ratio(
    G: nx.Graph, graph_filter: str | Response, num_classes: int, *, weight: Weight = "weight"
) -> float:
    """Return the paper's ratio eta_r, which measures how strongly a filter is low-pass.

    It is the largest absolute gain beyond the r lowest eigenvalues, over the smallest among
    them: near 0 for a strong filter, near 1 for a weak one, and 1 or more if the filter is not
    r-low-pass.

    Parameters
    ----------
    G : undirected NetworkX graph with non-negative weights
        At most 10,000 nodes, since the whole spectrum is needed.
    graph_filter : {"strong", "weak"} or callable
        As in :func:`low_pass_signals`.
    num_classes : int
        r, from 1 to n - 1.
    weight : str, callable or None, default "weight"
        As in :func:`is_external_equitable_partition`.

    Returns
    -------
    float

    Examples
    --------
    >>> round(nx_eep.low_pass_ratio(nx.complete_graph(4), nx_eep.resolvent_filter(1), 1), 6)
    0.2
    """
    graph, response = read_graph_and_filter(G, graph_filter, weight)
    n = len(graph.nodes)
    r = read_count(num_classes, "num_classes", most=n - 1)
    if n > DENSE_LIMIT:
        raise ValueError(
            f"{n} nodes are past the limit of {DENSE_LIMIT:,} for a dense spectrum; for a "
            "decreasing filter h, find the r + 1 lowest eigenvalues with "
            "scipy.sparse.linalg.lobpcg and take h(last) / h(last but one)"
        )
    eigenvalues = restore_zeros(np.linalg.eigvalsh(graph.laplacian.toarray()), graph.laplacian)
    gains = np.abs(evaluate_filter(response, eigenvalues))
    stopped, passed = float(gains[r:].max()), float(gains[:r].min())
    if passed == stopped == 0:
        raise ValueError(
            f"graph_filter vanishes within the {r} lowest eigenvalues and on all the others, so "
            "the ratio is 0 / 0; use a gentler filter"
        )
    return stopped / passed if passed else np.inf


def read_graph_and_filter(
    G: nx.Graph, graph_filter: str | Response, weight: Weight
) -> tuple[SymmetricForm, Response]:
    graph = read_symmetric_form(G, weight)
    max_degree = float(graph.laplacian.diagonal().max()) if graph.roots is None else None
    return graph, read_filter(graph_filter, max_degree)


def fill_signals(
    graph: SymmetricForm,
    response: Response,
    count: int,
    make: Callable[[Callable[[Array], Array], slice], Array],
    runner: Runner,
) -> dict[Node, Array]:
    """Build `count` observations from blocks ``make(filter, columns)`` that fit in cache."""
    n = len(graph.nodes)
    width = max(_FEWEST_COLUMNS, _BLOCK_ENTRIES // n)
    result = np.empty((n, count))

    def apply(block: Array) -> Array:
        if graph.roots is None:
            return symmetric(block)
        return symmetric(block * graph.roots[:, None]) / graph.roots[:, None]

    def fill(start: int) -> None:
        columns = slice(start, min(start + width, count))
        result[:, columns] = make(apply, columns)

    with runner.working():
        symmetric = filter_operator(graph.laplacian, response)
        runner.each(fill, range(0, count, width), "filtering")
    return dict(zip(graph.nodes, result, strict=True))
