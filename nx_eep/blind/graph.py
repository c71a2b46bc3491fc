"""The edges of an unseen graph, from signals on its nodes."""

from collections.abc import Iterable
from itertools import compress

import networkx as nx
import numpy as np

from nx_eep._errors import listing, warn
from nx_eep._floats import ROUNDING
from nx_eep._inputs.options import read_flag, read_preprocess, read_runner, read_seed, read_switch
from nx_eep._inputs.signals import read_signals
from nx_eep._search import budget
from nx_eep._typing import Array, Node, Seed, Signals
from nx_eep.blind.dynamics.in_step import are_in_step
from nx_eep.blind.edges.graph import HiddenGraph, Obstacle
from nx_eep.blind.evidence import Evidence
from nx_eep.blind.table.preprocessing.plan import Plan
from nx_eep.blind.table.recording import Recording, record_table
from nx_eep.blind.table.statistics import has_ties, nonzero, standard_scores

_FEWEST_ROWS = 4  # three rows give every correlation the size 1, or nearly


def estimate_graph(
    signals: Signals,
    *,
    center: bool = True,
    preprocess: bool | str = "auto",
    dynamics: bool | str = "auto",
    nodelist: Iterable[Node] | None = None,
    signal: str = "signal",
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> nx.Graph:
    """Recover the edges of a graph from signals on its nodes.

    The signals may be trajectories of a sparse linear process with several lags, of nonlinear nodes
    or of phases. They may also be independent rows that have passed through a low-pass filter. Any
    other table gets its strongest direct links, as a best guess.

    Parameters
    ----------
    signals : dict, graph, DataFrame or 2-D array
        As in :func:`blind_eep_extraction`, with at most 3,000 nodes.
    center, preprocess, dynamics, nodelist, signal, n_jobs, progress
        As in :func:`blind_eep_extraction`.
    seed : None, int, RandomState or Generator
        Accepted as elsewhere. The result does not depend on it.

    Returns
    -------
    Graph or DiGraph
        A DiGraph if some link is one-way, or differs between its directions. An arc from u to v
        means that u listens to v, as in ``nx.laplacian_matrix``. Each edge has

        - a positive ``weight`` relative to the median edge, which is 1 for all if the data show no
          difference;
        - a ``sign`` of 1 or -1;
        - a ``lag``: the number of rows after which it acts most, or 0 for a link within a row;
        - a ``probability``, which is at most 0.9 unless the graph is resolved.

        ``G.graph["resolved"]`` is True only if the graph explains the data, and no edge is likely
        to be wrong or missing. Otherwise the graph is the best guess.

    Warns
    -----
    EEPWarning
        If the graph is not resolved. The warning says what would help.

    See Also
    --------
    blind_eep_refinement, estimate_quotient_graph

    Notes
    -----
    Every node that drives another must have been recorded, and no edge may take over six rows.
    ``resolved`` is meant to be wrong in under 1 fit in 50. It cannot know of an edge that is far
    weaker than all the others and also lost in the noise.

    Examples
    --------
    >>> G = nx.Graph(nx.karate_club_graph().edges)  # without its weights
    >>> h = nx_eep.heat_filter(0.1)
    >>> signals = nx_eep.low_pass_signals(G, 5000, graph_filter=h, noise=0.01, seed=0)
    >>> found = nx_eep.estimate_graph(signals)
    >>> found.graph["resolved"], nx.utils.edges_equal(found.edges, G.edges)
    (True, True)
    """
    read_seed(seed)
    center = read_flag(center, "center")
    use_dynamics = read_switch(dynamics, "dynamics")
    runner = read_runner(n_jobs, progress)
    preprocess = read_preprocess(preprocess)
    table = read_signals(signals, nodelist, signal)
    if not budget.can_decompose(len(table.nodes)):
        raise ValueError(
            f"{len(table.nodes):,} nodes are too many to estimate the edges of, since that takes "
            "all eigenvectors of an n x n matrix; pass at most 3,000, or as many as memory allows"
        )
    with runner.working():
        plan = (
            Plan(equal_rows=True, nodes_alike=True, keep_common_mode=True) if preprocess else None
        )
        recording = record_table(table, center, plan, runner, use_dynamics)
        if recording.all_nodes.size < 2:
            raise ValueError("an edge needs two nodes, but only one column holds a signal")
        rows = recording.all_nodes.survey.rows
        if rows < _FEWEST_ROWS:
            raise ValueError(
                f"too few observations: {rows}, where at least {_FEWEST_ROWS} are needed; each "
                "row must be an observation and each column a node"
            )
        whole = recording
        nodes = recording.all_nodes.nodes
        is_copy = _copies(recording)
        if 0 < is_copy.sum() < len(nodes) - 1:
            copies = listing(list(compress(nodes, is_copy)))
            warn(f"these columns only repeat others, so they get no edges: {copies}")
            table = recording.trajectory.table_of(~is_copy)
            recording = record_table(table, center, plan, runner, use_dynamics)
        found = Evidence(recording).best_graph()
        if np.any(found.lags * found.weights):
            whole.warn_of_times()
        if are_in_step(recording):
            found = found.doubted(Obstacle.IN_STEP)
    if found.obstacle is not None:
        warn(f"the graph is only the best guess: {found.obstacle}")
    G = nx.empty_graph(nodes, nx.DiGraph if found.directed else nx.Graph)
    _add_edges(G, found, recording.all_nodes.nodes)
    return G


def _copies(recording: Recording) -> Array:
    """Mark the nodes whose column is an earlier one's, in whatever units."""
    rows = recording.trajectory.first_rows(budget.BLOCK_ROWS)
    scores = standard_scores(rows)
    scores /= nonzero(np.linalg.norm(scores, axis=0))
    is_copy = np.tril(np.abs(scores.T @ scores), -1).max(axis=1) > 1 - ROUNDING
    return is_copy & ~has_ties(rows)  # flags and counts can agree for a while by chance


def _add_edges(G: nx.Graph, found: HiddenGraph, nodes: list[Node]) -> None:
    G.graph["resolved"] = found.is_resolved
    for u, v in np.argwhere(found.weights if found.directed else np.triu(found.weights)):
        weight = float(found.weights[u, v])
        probability = float(found.probabilities[u, v])
        sign, lag = int(found.signs[u, v]), int(found.lags[u, v])
        G.add_edge(nodes[u], nodes[v], weight=weight, probability=probability, sign=sign, lag=lag)
