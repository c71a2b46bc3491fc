"""The exact classes of an unseen graph, by colour refinement from signals."""

from collections.abc import Iterable

import networkx as nx
import numpy as np
from scipy.special import fdtrc

from nx_eep._errors import listing, warn
from nx_eep._inputs.options import (
    read_flag,
    read_number,
    read_preprocess,
    read_runner,
    read_seed,
    read_switch,
    require_memory,
)
from nx_eep._inputs.partitions import read_assignment, write_partition
from nx_eep._inputs.signals import read_signals
from nx_eep._search.splitting import stable_colouring
from nx_eep._typing import Array, Node, Partition, Seed, Signals
from nx_eep.blind.dynamics.in_step import pattern_of
from nx_eep.blind.edges.graph import HiddenGraph
from nx_eep.blind.evidence import Evidence
from nx_eep.blind.given import classes_of
from nx_eep.blind.inference.pairs import PairTests, pair_tests
from nx_eep.blind.inference.symmetry import refine
from nx_eep.blind.table.moments.observations import Observations
from nx_eep.blind.table.preprocessing.nodes import THIN_SHARE
from nx_eep.blind.table.preprocessing.plan import Plan
from nx_eep.blind.table.recording import Recording, record_table
from nx_eep.blind.table.statistics import LEVEL

_MATRICES = 9  # so many n x n matrices are held at once when nearly every node is alone
_WALK_LENGTHS = (3, 4, 5)  # floats count walks of these lengths exactly, on any graph that fits
# More single nodes than this share get a warning. Real graphs with symmetry leave up to three
# quarters alone.
_ALONE_SHARE = 0.9
_IN_STEP = 0.02  # variance of the difference of two nodes, over the largest in their class


def blind_eep_refinement(
    signals: Signals,
    initial: Partition | None = None,
    *,
    alpha: float = 0.01,
    center: bool = True,
    preprocess: bool | str = "auto",
    dynamics: bool | str = "auto",
    nodelist: Iterable[Node] | None = None,
    signal: str = "signal",
    seed: Seed = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> dict[Node, int]:
    """Find the nodes that play the same role in a graph, with no edges known.

    This is colour refinement, on the edges if :func:`estimate_graph` resolves them and finds them
    equal, and otherwise with a statistical test in place of each count of neighbours. It needs no
    number of classes, and finds classes of any size, single nodes included.

    Parameters
    ----------
    signals : dict, graph, DataFrame or 2-D array
    initial : dict, str or iterable of sets, optional
        Classes that the result may split but not merge. With them, the result is what
        :func:`coarsest_external_equitable_partition` gives on the hidden graph. Without them it
        is what :func:`coarsest_equitable_partition` gives, or the finer classes of the graph's
        symmetry where the signals tell those apart.
    alpha : float, default 0.01
        The chance, at most, that the result parts any two nodes that are symmetric (or, with
        `initial`, that belong together). Too few rows give coarser classes, not wrong splits.
    center, preprocess, dynamics, nodelist, signal, n_jobs, progress
        As in :func:`blind_eep_extraction`. Preprocessing does not rescale single nodes here,
        because their variances tell them apart.
    seed : None, int, RandomState or Generator
        Accepted as elsewhere. The result does not depend on it.

    Returns
    -------
    dict
        ``{node: class}``, with classes numbered by first appearance.

    Warns
    -----
    EEPWarning
        If nearly every node ends alone, there are no more rows than nodes, or the nodes seem to
        differ in noise or gain.

    See Also
    --------
    blind_eep_extraction : A few large classes, also where they are no symmetry.

    Notes
    -----
    The guarantee assumes that symmetric nodes are excited and recorded alike: with the same
    gain, and the same level of independent noise. Two nodes whose sensors differ are parted. Gaps
    must fall at random. The tests are exact for Gaussian signals, and are widened for long tails.

    Nodes that are in step, as in cluster synchronization, are never parted.

    Examples
    --------
    >>> G = nx.Graph(nx.karate_club_graph().edges)  # without its weights
    >>> h = nx_eep.heat_filter(0.1)
    >>> signals = nx_eep.low_pass_signals(G, 5000, graph_filter=h, noise=0.01, seed=0)
    >>> classes = nx_eep.blind_eep_refinement(signals)
    >>> [sorted(cell) for cell in nx_eep.partition_cells(classes) if len(cell) > 1]
    [[4, 10], [5, 6], [17, 21], [14, 15, 18, 20, 22]]
    >>> classes == nx_eep.coarsest_equitable_partition(G)
    True
    """
    if not read_number(alpha, "alpha", positive=True) < 1:
        raise ValueError(f"alpha is a probability, and must be below 1, not {alpha!r}")
    read_seed(seed)
    center = read_flag(center, "center")
    runner = read_runner(n_jobs, progress)
    plan = Plan(equal_rows=True, nodes_alike=True) if read_preprocess(preprocess) else None
    table = read_signals(signals, nodelist, signal)
    G = signals if isinstance(signals, nx.Graph) else None
    assignment = None if initial is None else read_assignment(initial, G)
    size = _MATRICES * 8 * len(table.nodes) ** 2
    require_memory(size, f"refining {len(table.nodes):,} nodes", "pass fewer nodes")
    with runner.working():
        recording = record_table(table, center, plan, runner, read_switch(dynamics, "dynamics"))
        nodes = recording.all_nodes.nodes
        start = None if assignment is None else classes_of(table, assignment, nodes).labels
        pattern = pattern_of(recording)
        if pattern is not None and pattern.passes("lawful"):
            return write_partition(nodes, _refine_in_step(recording, pattern.labels, start, alpha))
        evidence = Evidence(recording)
        evidence.warn_of_times()
        graph = evidence.resolved_graph
        if graph is not None and graph.is_countable and graph.doubt < alpha:
            labels = _refine_edges(graph, start)
            _warn_if_nearly_all_are_alone(labels, start)
            return write_partition(nodes, labels)
        tests = pair_tests(recording.observations, evidence.transition)
        labels = refine(tests, start, float(alpha), runner)
        if evidence.transition is None:
            recording.warn_of_doubts()
            _warn_of_thin_nodes(recording.all_nodes)
            _warn_of_clusters_apart(tests[0].matrix, labels, nodes)
    _warn_of_doubts(tests, labels, start)
    return write_partition(nodes, labels)


def _refine_in_step(
    recording: Recording, clusters: Array, start: Array | None, alpha: float
) -> Array:
    """Refine by tests on the covariance, and then join again whatever is in step.

    The tests assume that each node has innovations of its own, so they can part such nodes.
    """
    from scipy.sparse.csgraph import connected_components

    tests = pair_tests(recording.observations, None)
    labels = refine(tests, start, float(alpha), recording.runner)
    together = clusters == clusters[:, None]
    if start is not None:
        together &= start == start[:, None]
    labels = connected_components(together | (labels == labels[:, None]), directed=False)[1]
    _warn_of_clusters_apart(tests[0].matrix, labels, recording.all_nodes.nodes)
    return labels


def _refine_edges(graph: HiddenGraph, start: Array | None) -> Array:
    """Run colour refinement on the recovered edges, as for a known graph."""
    if start is not None:
        return stable_colouring(graph.arcs, start, external=True)
    labels = np.zeros(len(graph.weights), dtype=np.intp)
    if np.ptp(graph.weights.sum(axis=1)) == 0:
        # Degrees cannot split a regular graph. Closed walks can, and symmetric nodes share them.
        walks = [np.linalg.matrix_power(graph.weights, k).diagonal() for k in _WALK_LENGTHS]
        labels = np.unique(np.column_stack(walks), axis=0, return_inverse=True)[1].ravel()
    return stable_colouring(graph.arcs, labels, external=False)


def _warn_of_doubts(tests: list[PairTests], labels: Array, start: Array | None) -> None:
    n = len(labels)
    rows = tests[0].freedom
    if rows <= n:
        warn(
            f"the signals are worth only {rows:,.0f} independent rows for {n:,} nodes, so the "
            "classes are likely far too coarse; record several times as many rows as nodes"
        )
    if _warn_if_nearly_all_are_alone(labels, start):
        return
    if n > 1 and len(tests) > 1 and _row_sums_pvalue(*tests) < LEVEL:
        warn(
            "the covariance has unequal row sums, which no filter of a Laplacian gives; if that is "
            "because the nodes differ in noise or gain, symmetric nodes may have been parted"
        )


def _warn_of_thin_nodes(observations: Observations) -> None:
    """All tests share one number of rows, which the node with the fewest readings pulls down."""
    readings = observations.survey.readings
    thin = np.flatnonzero(readings < THIN_SHARE * np.median(readings))
    if len(thin):
        warn(
            f"the nodes {listing([observations.nodes[i] for i in thin])} have few readings, which "
            "weakens the tests on all nodes, so the classes may be far too coarse; leave them out"
        )


def _warn_of_clusters_apart(covariance: Array, labels: Array, nodes: list[Node]) -> None:
    """Clusters that are each in step, but not with each other, can be symmetric."""
    for k in np.flatnonzero(np.bincount(labels) > 3):
        members = np.flatnonzero(labels == k)
        block = covariance[np.ix_(members, members)]
        distances = block.diagonal() + block.diagonal()[:, None] - 2 * block
        nearest = np.partition(distances, 1, axis=1)[:, 1]
        if np.median(nearest) < _IN_STEP * distances.max():
            warn(
                f"the class of {nodes[members[0]]!r} holds clusters that are each in step, but not "
                "with each other; they play the same role, and blind_eep_extraction parts them"
            )
            return


def _warn_if_nearly_all_are_alone(labels: Array, start: Array | None) -> bool:
    """Return whether it has warned."""
    n = len(labels)
    alone = np.count_nonzero(np.bincount(labels) == 1)
    has_split = start is None or start.max() < labels.max()
    if n == 1 or alone <= _ALONE_SHARE * n or not has_split:
        return False
    warn(
        f"{alone:,} of the {n:,} nodes are alone in their class: the signals show little or no "
        "symmetry, or the nodes differ in noise or gain; blind_eep_extraction finds groups"
    )
    return True


def _row_sums_pvalue(direct: PairTests, inverse: PairTests) -> float:
    """Test equal row sums, by regressing the sum of all nodes on their differences.

    An F test of the whole regression and a test of its largest coefficient share the p-value.
    """
    n = len(direct.matrix)
    freedom = direct.freedom - n + 1
    weights = inverse.matrix.sum(axis=1)
    explained_ratio = direct.matrix.sum() * weights.sum() / n**2 - 1
    overall = freedom * explained_ratio / (n - 1) / inverse.inflation.mean()
    variances = inverse.matrix.diagonal() * weights.sum() * inverse.inflation / freedom
    largest = np.max((weights - weights.mean()) ** 2 / variances)
    return float(2 * min(fdtrc(n - 1, freedom, overall), n * fdtrc(1, freedom, largest)))
