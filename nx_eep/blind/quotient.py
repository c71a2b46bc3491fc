"""The quotient graph of a network whose edges nobody saw."""

from collections.abc import Iterable

import networkx as nx
import numpy as np

from nx_eep._errors import warn
from nx_eep._floats import ROUNDING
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
from nx_eep._search.levels import DRAWS
from nx_eep._typing import Array, Node, Partition, Response, Signals
from nx_eep.blind.dynamics.in_step import are_in_step
from nx_eep.blind.edges.graph import HiddenGraph, Obstacle
from nx_eep.blind.evidence import Evidence
from nx_eep.blind.given import classes_of, members_with_classes, read_table_and_partition
from nx_eep.blind.inference.inversion import estimate_couplings
from nx_eep.blind.table.moments.estimates import class_covariance
from nx_eep.blind.table.moments.transition import Transition
from nx_eep.blind.table.preprocessing.frequencies import Frequencies
from nx_eep.blind.table.preprocessing.plan import Plan
from nx_eep.blind.table.recording import record_table
from nx_eep.blind.table.statistics import STANDARD_ERRORS

# A coupling of so many standard errors sets the scale for calling others zero. The errors come from
# a bootstrap and a guess at the noise, so the margin is wide.
_CLEAR = 7.0
_ZERO = 3.5  # standard errors; a coupling that is truly zero strays further once in 2,000 arcs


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
    ``dynamics="auto"`` is False. If one row does not explain the next, as when oscillators have
    variables that were not recorded, no arc is resolved and none is left out.

    Without a `graph_filter`, the weights come from the edges wherever :func:`estimate_graph`
    resolves them. If those are all equal, ``stderr`` is 0.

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
    center = read_flag(center, "center")
    plan = Plan(keep_common_mode=True) if read_preprocess(preprocess) else None
    use_dynamics = read_switch(dynamics, "dynamics")
    if response is not None or level is not None:
        if use_dynamics:
            raise ValueError("graph_filter and noise describe the covariance; omit dynamics=True")
        use_dynamics = False
    table, assignment = read_table_and_partition(signals, partition, nodelist, signal)

    with runner.working():
        recording = record_table(table, center, plan, runner, use_dynamics)
        if response is not None and recording.steps.find(Frequencies):
            plan = Plan(filter_in_time=False, keep_common_mode=True)
            recording = record_table(table, center, plan, runner)
        observations = recording.all_nodes
        classes = classes_of(table, assignment, observations.nodes)
        Q = class_graph(classes)
        Q.graph["relative"] = response is None
        evidence = Evidence(recording)
        if response is None:
            evidence.warn_of_times()
        transition = evidence.transition
        # Weights in numbers of neighbours need the filter's scale, which the edges do not have.
        graph = evidence.resolved_graph if response is None else None
        if graph is None and transition is None:
            recording.warn_of_doubts()
            observations, classes = members_with_classes(recording, classes)

        r = len(classes.names)
        if observations.survey.rows - center < r:
            raise ValueError(f"too few observations for {r} classes: {observations.survey.rows}")
        # Six r x r arrays for each draw, and four n x r ones, are held at once.
        require_memory(8 * r * (6 * DRAWS * r + 4 * observations.size), f"{r} classes", "use fewer")
        if r == 1:
            return Q

        between = class_covariance(observations, classes.indicator(normalized=True))
        if graph is not None:
            weights, errors = couplings_of_edges(graph, classes)
        elif transition is None:
            weights, errors = estimate_couplings(
                observations, classes, between, response, level, is_rescaled=recording.is_rescaled
            )
        else:
            weights, errors = estimate_rates(transition, classes)
        hides_states = recording.transition and recording.transition.has_hidden_states
        obstacle = Obstacle.HIDDEN_STATES if graph is None and hides_states else None
        if obstacle := Obstacle.IN_STEP if are_in_step(recording) else obstacle:
            warn(f"no arc is resolved: {obstacle}")
            errors = np.full((r, r), np.inf)
        if (
            response is not None
            and level is None
            and np.isinf(errors[~np.eye(r, dtype=bool)]).all()
        ):
            warn(
                "the noise that the data allow could hide every coupling; give its level as noise="
            )
        correlations = np.clip(between.correlation(), -1, 1)  # gaps can overshoot
        _add_arcs(Q, classes, weights, errors, correlations)
    return Q


def couplings_of_edges(graph: HiddenGraph, classes: Classes) -> tuple[Array, Array]:
    """Return the (r, r) couplings of a resolved graph, the largest being 1, and their errors."""
    indicator = classes.indicator().toarray()
    averaging = (indicator / classes.sizes).T
    couplings = averaging @ (graph.signs * graph.weights) @ indicator
    np.fill_diagonal(couplings, 0)
    errors = np.sqrt(averaging**2 @ graph.errors**2 @ indicator)
    largest = max(np.abs(couplings).max(), ROUNDING)
    return couplings / largest, errors / largest


def estimate_rates(transition: Transition, classes: Classes) -> tuple[Array, Array]:
    """Return the (r, r) couplings of a trajectory, the largest being 1, and their errors."""
    r = len(classes.names)
    indicator = classes.indicator().toarray()
    averaging = (indicator / classes.sizes).T
    left = np.linalg.cholesky(averaging @ transition.residual @ averaging.T / transition.freedom)
    right = np.linalg.cholesky(indicator.T @ transition.precision @ indicator)
    # The draws only measure the errors, so the result repeats.
    errors = left @ np.random.default_rng(0).standard_normal((DRAWS, r, r)) @ right.T
    steps = averaging @ transition.matrix @ indicator + np.r_[np.zeros((1, r, r)), errors]

    # In continuous time a path of two arcs acts within one step, and the logarithm undoes that.
    # If it gives a negative rate, the process moves in discrete steps.
    between = ~np.eye(r, dtype=bool)
    rates = _logarithms(steps)
    if rates is None or np.any((rates[0] < -_ZERO * rates[1:].std(axis=0))[between]):
        rates = steps
    rates = rates / max(np.abs(rates[0][between]).max(), ROUNDING)
    return rates[0], rates[1:].std(axis=0)


def _logarithms(matrices: Array) -> Array | None:
    """Return the logarithm of each matrix, or None if one has a mode that no flow in time gives."""
    values, vectors = np.linalg.eig(matrices)
    if values.real.min() <= 0:
        return None
    return (vectors * np.log(values)[:, None, :] @ np.linalg.inv(vectors)).real


def _add_arcs(
    Q: nx.DiGraph, classes: Classes, weights: Array, errors: Array, correlations: Array
) -> None:
    """Add an arc for each coupling that is not shown to be near zero. Arrays have shape (r, r)."""
    between = ~np.eye(len(weights), dtype=bool)
    sizes = np.abs(weights)
    resolved = between & (sizes > STANDARD_ERRORS * errors)
    # Zero is a finding only if a coupling half as strong as the weakest clear one would have shown.
    clear = sizes[between & (sizes > _CLEAR * errors)]
    detectable = clear.min() / 2 if len(clear) else 0
    absent = (sizes <= _ZERO * errors) & (_ZERO * errors <= detectable)
    for i, j in np.argwhere(between & ~absent):
        Q.add_edge(
            classes.names[i],
            classes.names[j],
            weight=float(weights[i, j] if resolved[i, j] else np.nan),
            stderr=float(errors[i, j] if resolved[i, j] else np.nan),
            resolved=bool(resolved[i, j]),
            correlation=float(correlations[i, j]),
        )
