"""The quotient graph of a network whose edges nobody saw."""

from collections.abc import Callable, Iterable

import networkx as nx
import numpy as np

from nx_eep._errors import warn
from nx_eep._inputs.filters import evaluate_filter, read_filter
from nx_eep._inputs.options import (
    read_flag,
    read_number,
    read_preprocess,
    read_runner,
    require_memory,
)
from nx_eep._inputs.partitions import Classes, class_graph
from nx_eep._runner import serial_blas
from nx_eep._typing import Array, Node, Partition, Response, Signals
from nx_eep.blind.inference.classed import read_table_and_partition, take_classed
from nx_eep.blind.inference.noise import Noise, infer_noise
from nx_eep.blind.intake import Intake
from nx_eep.blind.moments.gaps import class_covariance
from nx_eep.blind.moments.wishart import wishart_draws
from nx_eep.blind.preprocessing.rows import Plan

_DRAWS = 200


def estimate_quotient_graph(
    signals: Signals,
    partition: Partition,
    *,
    graph_filter: Response | None = None,
    noise: float | None = None,
    center: bool = True,
    preprocess: bool | str = "auto",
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
    center, preprocess, nodelist, signal, n_jobs, progress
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
    table, assignment = read_table_and_partition(signals, partition, nodelist, signal)
    with serial_blas():
        intake, classes, everyone = take_classed(table, assignment, center, plan, runner)
        if response is not None and intake.notes.rows_lost:
            plan = Plan(whiten=False, bands=False)
            intake, classes, everyone = take_classed(table, assignment, center, plan, runner)
        covariance, r = intake.covariance, len(classes.names)
        if covariance.survey.rows - center < r:
            raise ValueError(f"too few observations for {r} classes: {covariance.survey.rows}")
        require_memory(8 * r * (6 * _DRAWS * r + 4 * covariance.size), f"{r} classes", "use fewer")
        Q = class_graph(everyone)
        Q.graph["relative"] = response is None
        if r > 1:
            between, samples = class_covariance(covariance, classes.indicator(normalized=True))
            weights, errors = _estimate(intake, classes, between, max(samples, r), response, level)
            _add_arcs(Q, classes, weights, errors, _correlations(between))
    return Q


def _correlations(between: Array) -> Array:
    deviations = np.sqrt(np.maximum(between.diagonal(), 1e-300))
    return np.clip(between / deviations / deviations[:, None], -1, 1)  # gaps can overshoot


def _estimate(
    intake: Intake,
    classes: Classes,
    between: Array,
    m: int,
    response: Response | None,
    level: float | None,
) -> tuple[Array, Array]:
    """The couplings, and their standard errors: infinite where noise hides them."""
    rng = np.random.default_rng(0)  # the draws only measure the errors, so the result repeats
    covariance, r = intake.covariance, len(classes.names)
    excess = classes.indicator().T @ covariance.excess / classes.sizes
    draws = _resampled(between, excess, m, rng)

    constant = np.sqrt(classes.sizes / covariance.size)
    frame = np.linalg.qr(constant[:, None], mode="complete")[0][:, 1:]
    powers, modes = np.linalg.eigh(frame.T @ draws @ frame)
    modes, common = frame @ modes, draws @ constant @ constant
    # Sampling can lift an eigenvalue by about this factor.
    reach = (1 + np.sqrt((r - 2) / m)) ** 2 + 3 * np.sqrt(2 / m)
    if not common.min() > 0 or common[0] * reach**2 < powers[0, -1]:
        warn(
            "the mean over all nodes varies less than the classes differ, which no low-pass "
            "filter allows (was it subtracted?), so no coupling is resolved"
        )
        return np.zeros((r, r)), np.full((r, r), np.inf)

    gain = None if response is None else _gain_at_zero(response) / covariance.unit
    if level is None:
        noise = infer_noise(covariance, between, common[0], gain)
    else:
        noise = Noise.exactly((level / covariance.unit) ** 2)
    floors = np.r_[noise.values @ noise.weights, rng.choice(noise.values, _DRAWS, p=noise.weights)]
    full = np.maximum(common - floors, 1e-13 * common + 1e-300)
    if gain is not None and noise.agrees(gain, common[0], m):
        full[:] = gain**2
    elif gain is not None and not intake.notes.changes_scale and intake.gains is None:
        warn(
            "the signals' scale does not match graph_filter applied to an excitation of "
            "variance 1, so the scale is estimated from the mean over all nodes"
        )
    shares = np.maximum(powers - floors[:, None], 1e-3 * np.abs(powers) + 1e-300) / full[:, None]
    eigenvalues = -np.log(shares) if response is None else _inverse(response)(shares)
    hidden = (powers[0] <= noise.ceiling * reach + 1e-13 * common[0]) | np.isnan(eigenvalues).any(
        axis=0
    )
    eigenvalues[:, hidden] = 0
    laplacians = (modes * eigenvalues[:, None, :]) @ modes.transpose(0, 2, 1)
    couplings = -laplacians * constant / constant[:, None]

    # Hidden modes mix freely, so they touch every pair of classes that they both reach.
    exposure = np.sqrt(np.sum(modes[0][:, hidden] ** 2, axis=1))
    unknown = np.outer(exposure, exposure) > 0.02 / r
    if response is None:
        largest = np.where(unknown | np.eye(r, dtype=bool), 0, np.abs(couplings[0])).max()
        couplings /= largest or 1.0
    return couplings[0], np.where(unknown, np.inf, couplings[1:].std(axis=0))


def _resampled(between: Array, excess: Array, samples: int, rng: np.random.Generator) -> Array:
    """`between`, then Wishart draws around it. Gaps add the noise `excess` to each class."""
    draws = wishart_draws(between + np.diag(excess), samples, _DRAWS, rng) - np.diag(excess)
    return np.concatenate([[between], draws])


def _gain_at_zero(response: Response) -> float:
    return abs(float(evaluate_filter(response, np.zeros(1))[0]))


def _inverse(response: Response) -> Callable[[Array], Array]:
    """From a share of the power at 0 back to the eigenvalue; NaN below what the filter reaches."""
    grid = np.r_[0, np.geomspace(1e-20, 1e20, 100_001)]
    gains = np.abs(evaluate_filter(response, grid, finite=False))
    falling = np.logical_and.accumulate((gains[1:] <= gains[:-1] * (1 + 1e-12)) & (gains[1:] > 0))
    length = 1 + int(falling.sum())
    if not gains[length - 1] < gains[0] * (1 - 1e-9):
        raise ValueError("graph_filter must decrease from the eigenvalue 0 on, to be inverted")
    losses = 2 * (np.log(gains[0]) - np.log(gains[:length]))
    return lambda shares: np.interp(-np.log(shares), losses, grid[:length], right=np.nan)


def _add_arcs(
    Q: nx.DiGraph, classes: Classes, weights: Array, errors: Array, correlations: Array
) -> None:
    between = ~np.eye(len(weights), dtype=bool)
    resolved = between & (np.abs(weights) > 5 * errors)
    # Zero is a finding only if a coupling half as strong as the weakest clear one would have shown.
    clear = np.abs(weights[between & (np.abs(weights) > 7 * errors)])
    absent = (np.abs(weights) <= 3.5 * errors) & (
        3.5 * errors < (clear.min() / 2 if len(clear) else 0)
    )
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
