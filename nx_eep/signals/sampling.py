"""Random signals from the paper's model."""

import numbers
from collections.abc import Callable

import networkx as nx
import numpy as np

from nx_eep._inputs.options import read_count, read_number, read_runner, read_seed, require_memory
from nx_eep._inputs.signals import read_complete_signals
from nx_eep._typing import Array, Node, Response, Seed, Signals, Weight
from nx_eep.signals.filtering import fill_signals, read_graph_and_filter

Source = Callable[[np.random.Generator, slice], Array]


def low_pass_signals(
    G: nx.Graph,
    num_samples: int,
    *,
    graph_filter: str | Response = "strong",
    noise: float = 0.0,
    excitation: Signals = None,
    weight: Weight = "weight",
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> dict[Node, Array]:
    """Sample signals ``y = h(L) x + w``: a filtered excitation plus white sensor noise.

    Parameters
    ----------
    G : undirected NetworkX graph with non-negative weights
    num_samples : int
        The number of independent observations.
    graph_filter : {"strong", "weak"} or callable, default "strong"
        ``"strong"`` is ``heat_filter(10 / max_degree)`` and ``"weak"`` is
        ``resolvent_filter(0.5 / max_degree)``, with weighted degrees that leave out self-loops.
        Any function of the eigenvalue will do.
    noise : float, default 0.0
        The standard deviation of ``w``.
    excitation : int or signals, optional
        By default ``x`` is standard Gaussian white noise. An int k makes it of rank k: k white
        sources, mixed by a fixed random matrix so that each node has variance 1 on average.
        Signals with `num_samples` observations are used as ``x`` directly.
    weight : str, callable or None, default "weight"
        As in :func:`is_external_equitable_partition`.
    seed : None, int, RandomState or Generator
    n_jobs : int, optional
        The number of threads: by default the cores, or your limit on BLAS if that is lower. The
        result does not depend on it.
    progress : bool, default False
        Report progress on standard error.

    Returns
    -------
    dict
        ``{node: array of num_samples}``.

    See Also
    --------
    filter_signals, blind_eep_extraction

    Examples
    --------
    >>> signals = nx_eep.low_pass_signals(nx.path_graph("abc"), 100, noise=0.1, seed=0)
    >>> list(signals), signals["a"].shape
    (['a', 'b', 'c'], (100,))
    """
    count, level = read_count(num_samples, "num_samples"), read_number(noise, "noise")
    runner, rng = read_runner(n_jobs, progress), read_seed(seed)
    graph, response = read_graph_and_filter(G, graph_filter, weight)
    n = len(graph.nodes)
    require_memory(8 * n * count, f"num_samples={count} on {n} nodes", "sample in batches")
    source = _source(excitation, graph.nodes, count, rng)
    entropy = rng.integers(2**32, size=4).tolist()

    def make(apply: Callable[[Array], Array], columns: slice) -> Array:
        # A stream per block keeps the result independent of the threads' order.
        stream = np.random.default_rng([*entropy, columns.start])
        block = apply(source(stream, columns))
        if level:
            block += stream.normal(scale=level, size=block.shape)
        return block

    return fill_signals(graph, response, count, make, runner)


def _source(excitation: Signals, nodes: list[Node], count: int, rng: np.random.Generator) -> Source:
    def white(rows: int, stream: np.random.Generator, columns: slice) -> Array:
        return stream.standard_normal((rows, columns.stop - columns.start))

    if excitation is None:
        return lambda stream, columns: white(len(nodes), stream, columns)
    if isinstance(excitation, numbers.Number):
        rank = read_count(excitation, "excitation", most=len(nodes))
        require_memory(8 * len(nodes) * rank, f"excitation={rank}", "lower the rank")
        mixing = rng.normal(scale=rank**-0.5, size=(len(nodes), rank))
        return lambda stream, columns: mixing @ white(rank, stream, columns)
    given = read_complete_signals(excitation, nodes, None, "signal")
    if given.shape[1] != count:
        raise ValueError(f"excitation has {given.shape[1]} observations, but num_samples={count}")
    return lambda stream, columns: given[:, columns]
