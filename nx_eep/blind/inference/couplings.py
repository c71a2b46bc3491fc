"""The quotient graph of a network whose edges nobody saw."""

from collections.abc import Iterable

import networkx as nx
import numpy as np

from nx_eep._floats import TINY
from nx_eep._inputs.filters import read_filter
from nx_eep._inputs.options import (
    read_flag,
    read_number,
    read_preprocess,
    read_runner,
    read_switch,
    require_memory,
)
from nx_eep._inputs.partitions import Classes, class_graph
from nx_eep._runner import serial_blas
from nx_eep._typing import Array, Node, Partition, Response, Signals
from nx_eep.blind.inference.classed import read_table_and_partition, take_classed
from nx_eep.blind.inference.inversion import DRAWS, estimate_couplings
from nx_eep.blind.inference.rates import estimate_rates
from nx_eep.blind.moments.gram import class_covariance
from nx_eep.blind.preprocessing.steps import Plan

# In standard errors. Those come from 200 draws and a guess at the noise, so the margins are wide.
_RESOLVED = 5.0
_CLEAR = 7.0
_ZERO = 3.5  # a true zero strays further once in 2,000 arcs
_SQUARES_PER_DRAW, _COLUMNS_PER_CLASS = 6, 4  # the arrays of doubles that are held at once


def estimate_quotient_graph(
    signals: Signals,
    partition: Partition,
    *,
    graph_filter: Response | None = None,
    noise: float | None = None,
    center: bool = True,
    preprocess: bool | str = "auto",
    dynamics: bool | str = "auto",
    nodelist: Iterable[Node] | None = None,
    signal: str = "signal",
    n_jobs: int | None = None,
    progress: bool = False,
) -> nx.DiGraph:
    """Estimate the quotient graph of an EEP from signals alone.

    Parameters
    ----------
    signals : dict, graph, DataFrame or 2-D array
    partition : dict, str or iterable of sets
    graph_filter : callable, optional
        The filter that made the signals, decreasing over the spectrum. With it, the weights
        estimate the numbers of neighbours ``b_ij``. Without it they are relative couplings, the
        largest being 1. The names ``"strong"`` and ``"weak"`` cannot be used, because they
        depend on the unseen maximum degree.
    noise : float, optional
        The standard deviation of the sensor noise. By default it is bounded from the data, which
        leaves more couplings unresolved.
    center, preprocess, dynamics, nodelist, signal, n_jobs, progress
        As in :func:`blind_eep_extraction`.

    Returns
    -------
    DiGraph
        As from :func:`quotient_graph`, with the graph attribute ``relative`` in place of
        ``is_eep``. An arc with ``resolved=True`` has a ``weight`` and its standard error
        ``stderr``. An arc with ``resolved=False`` is a coupling that noise hides, and both are
        NaN. Every arc has the ``correlation`` of its two class means. There is no arc where the
        coupling is shown to be near zero.

    Notes
    -----
    The covariance of the normalized class sums is ``h(Ls)**2 + noise**2 I``, where ``Ls`` is the
    symmetric form of the quotient Laplacian; ``h`` is inverted on its eigenvalues. Without a
    filter the logarithm takes the place of that inverse, which is exact up to scale for
    diffusion and close for weak filters. Standard errors assume Gaussian rows.

    A filter in time keeps ``h`` only if every frequency holds the same graph filter. Where they
    differ, as under dynamics, a given `graph_filter` is taken to describe the rows as they were
    recorded, and they are not filtered in time.

    Where the signals are read as dynamics, arcs may go one way. As in :func:`quotient_graph`, an
    arc from i to j means that the nodes of class i listen to class j. The weights are relative.
    They come from the logarithm of the classes' transition matrix if that has no negative rate, as
    in continuous time, and otherwise from the matrix itself. With a `graph_filter` or `noise`,
    ``dynamics="auto"`` is False.

    Examples
    --------
    >>> G, h = nx_eep.teng_li_graph(), nx_eep.heat_filter(0.2)
    >>> signals = nx_eep.low_pass_signals(G, 20_000, graph_filter=h, noise=0.01, seed=0)
    >>> truth = nx.get_node_attributes(G, "block")
    >>> Q = nx_eep.estimate_quotient_graph(signals, truth, graph_filter=h)
    >>> [(i, j, round(b)) for i, j, b in Q.edges(data="weight")]
    [(0, 1, 3), (1, 0, 2), (1, 2, 2), (2, 1, 1)]
    """
    response = None if graph_filter is None else read_filter(graph_filter, None)
    level = None if noise is None else read_number(noise, "noise")
    runner = read_runner(n_jobs, progress)
    center, plan = read_flag(center, "center"), Plan() if read_preprocess(preprocess) else None
    lags = read_switch(dynamics, "dynamics")
    if response is not None or level is not None:
        if lags:
            raise ValueError("graph_filter and noise describe the covariance; omit dynamics=True")
        lags = False
    table, assignment = read_table_and_partition(signals, partition, nodelist, signal)
    with serial_blas():
        recording, classes, everyone = take_classed(table, assignment, center, plan, runner, lags)
        if response is not None and "frequencies" in recording.report:
            plan = Plan(whiten=False)
            recording, classes, everyone = take_classed(table, assignment, center, plan, runner)
        covariance, r = recording.covariance, len(classes.names)
        if covariance.survey.rows - center < r:
            raise ValueError(f"too few observations for {r} classes: {covariance.survey.rows}")
        entries = _SQUARES_PER_DRAW * DRAWS * r * r + _COLUMNS_PER_CLASS * covariance.size * r
        require_memory(8 * entries, f"{r} classes", "use fewer")
        Q = class_graph(everyone)
        Q.graph["relative"] = response is None
        if r > 1:
            covariance = recording.whole if recording.transition else covariance
            between, samples = class_covariance(covariance, classes.indicator(normalized=True))
            if recording.transition is None:
                weights, errors = estimate_couplings(
                    recording, classes, between, max(samples, r), response, level
                )
            else:
                weights, errors = estimate_rates(recording.transition, classes)
            _add_arcs(Q, classes, weights, errors, _correlations(between))
    return Q


def _correlations(between: Array) -> Array:
    deviations = np.sqrt(np.maximum(between.diagonal(), TINY))
    return np.clip(between / deviations / deviations[:, None], -1, 1)  # gaps can overshoot


def _add_arcs(
    Q: nx.DiGraph, classes: Classes, weights: Array, errors: Array, correlations: Array
) -> None:
    between = ~np.eye(len(weights), dtype=bool)
    resolved = between & (np.abs(weights) > _RESOLVED * errors)
    # Zero is a finding only if a coupling half as strong as the weakest clear one would have shown.
    clear = np.abs(weights[between & (np.abs(weights) > _CLEAR * errors)])
    detectable = clear.min() / 2 if len(clear) else 0
    absent = (np.abs(weights) <= _ZERO * errors) & (_ZERO * errors < detectable)
    for i, j in np.argwhere(between & (resolved | ~absent)):
        weight, error = (weights[i, j], errors[i, j]) if resolved[i, j] else (np.nan, np.nan)
        Q.add_edge(
            classes.names[i],
            classes.names[j],
            weight=float(weight),
            stderr=float(error),
            resolved=bool(resolved[i, j]),
            correlation=float(correlations[i, j]),
        )
