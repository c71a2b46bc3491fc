"""The hidden graph: which links are edges, and whether the rows leave no doubt about that."""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np
from scipy.special import betainc, chdtrc, ndtr, ndtri

from nx_eep._arcs import Arcs
from nx_eep._runner import Runner
from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._typing import Array, Node
from nx_eep.blind.edges.links import Links, are_mutual, denoised_links
from nx_eep.blind.edges.paths import (
    TOLERANCE,
    Estimate,
    are_clear,
    are_equal,
    first_links_of_covariance,
    links_of_covariance,
    typical_link,
)
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.transition import Transition
from nx_eep.blind.table.statistics import LEVEL, STRICT_LEVEL

MOST_DOUBT = 0.005  # pairs of nodes expected to be wrong; a quarter of the 1 in 50 that is promised
_FAINT_EDGE = 0.25  # of the median edge; what a model gets slightly wrong can look like one
_BLURRED_EQUAL = 0.99  # transitivity; a blur leaves edges equal only if it is complete
_BLURRED_UNEQUAL = 0.8


class Obstacle(StrEnum):
    """What keeps a graph from being resolved, and what would help."""

    TOO_FEW_ROWS = "the rows leave some edges in doubt; record more of them, or with less noise"
    FAINT_EDGES = "there seem to be further edges, too faint to name; record more rows"
    NO_EDGES = "the rows show no edge; if there are some, record more rows, or with less noise"
    HIDDEN_STATES = (
        "one row does not explain the next, so the nodes have states or drivers that were not "
        "recorded; record those too, or take the rows at a shorter or a longer step"
    )
    INHIBITION = "some nodes act as if their edge were negative, which no edge can be"
    BLURRED = (
        "it consists of cliques, which is how any graph looks once its single edges have faded; "
        "a milder filter, or rows that are closer in time, would tell them apart"
    )
    NO_FILTER = (
        "no filter of this graph gives the covariance: the filter may be so strong that it "
        "hides edges, or the nodes differ in gain or noise; try a milder filter or equal sensors"
    )


@dataclass(frozen=True)
class HiddenGraph:
    """The most probable graph on n nodes. Entry (u, v) is for an arc along which u listens to v."""

    weights: Array  # (n, n): 0 for no edge, and relative to the median edge
    errors: Array  # (n, n): of those weights; 0 if all edges are equal
    probabilities: Array  # (n, n)
    directed: bool
    doubt: float  # the number of pairs that are expected to be wrong
    obstacle: Obstacle | None

    @property
    def is_resolved(self) -> bool:
        return self.obstacle is None

    @property
    def is_countable(self) -> bool:
        """Whether it is resolved and its edges are equal, so that counts of them are exact."""
        return self.is_resolved and not self.errors.any()

    @cached_property
    def arcs(self) -> Arcs:
        """The edges with the weight 1, for the array code that serves known graphs."""
        tails, heads = np.nonzero(self.weights)
        nodes: list[Node] = list(range(len(self.weights)))
        return Arcs(nodes, tails, heads, np.ones(len(tails), dtype=np.int64), 1, self.directed)


def graph_of_trajectory(transition: Transition, links: Links) -> HiddenGraph:
    """Return the graph behind a transition matrix with these `links`."""
    graph = _graph(links, _obstacle(links))
    if graph.obstacle not in (None, Obstacle.INHIBITION):
        return graph
    # A model that errs slightly, as with noisy sensors, can do so by a faint edge.
    is_edge = graph.weights > 0
    has_faint_edge = graph.weights[is_edge].min() < _FAINT_EDGE
    if transition.has_hidden_states or (has_faint_edge and transition.earlier_share > 0):
        return replace(graph, obstacle=Obstacle.HIDDEN_STATES)
    # Nodes that remember their own readings have modes that do not fade within one step.
    memory = np.median(np.abs(transition.matrix.diagonal()))
    forgets = memory < 2 * np.median(np.abs(transition.matrix[is_edge]))
    if (forgets or graph.errors.any()) and _could_be_blurred(graph):
        return replace(graph, obstacle=Obstacle.BLURRED)
    return graph


def could_show_edges(covariance: Covariance) -> bool:
    """Return whether the edges could be resolved, at the cost of one decomposition.

    Half of a typical link must at least exceed what the errors of all the pairs rarely reach.
    """
    values, errors = first_links_of_covariance(_eigenpairs(covariance), _freedom(covariance))
    largest_error = errors[0, 0] * -ndtri(MOST_DOUBT / (values.size / 2))
    return bool(typical_link(values) / 2 > largest_error)


def graph_of_covariance(covariance: Covariance, runner: Runner) -> HiddenGraph:
    """Return the graph behind independent rows that have passed through an unknown filter."""
    pairs = _eigenpairs(covariance)
    samples = _freedom(covariance)
    estimate = first_links_of_covariance(pairs, samples)
    if are_clear(estimate):
        estimate = links_of_covariance(pairs, samples)
    links = denoised_links(estimate, runner)
    graph = _graph(links, _obstacle(links))
    if graph.obstacle not in (None, Obstacle.INHIBITION):
        return graph
    if not _is_filtered_by(graph.weights, covariance):
        return replace(graph, obstacle=Obstacle.NO_FILTER)
    return replace(graph, obstacle=Obstacle.BLURRED) if _could_be_blurred(graph) else graph


def _freedom(covariance: Covariance) -> float:
    """The logarithm of a sample covariance errs as much as if half a row were lost to each node."""
    return max(covariance.samples - covariance.size / 2, 1)


def _eigenpairs(covariance: Covariance) -> Eigenpairs:
    values, vectors = np.linalg.eigh(covariance.matrix())
    values = values / values[-1]
    return Eigenpairs(np.maximum(values, np.finfo(float).eps), vectors)


def _doubt(links: Links) -> float:
    """Return the expected number of wrong pairs, counting an undirected one once."""
    wrong = np.minimum(links.probabilities, 1 - links.probabilities).sum()
    return float(wrong / 2 if np.allclose(links.weights, links.weights.T) else wrong)


def _obstacle(links: Links) -> Obstacle | None:
    """Return what the links themselves say against their graph."""
    is_edge = links.probabilities > 1 / 2
    if not is_edge.any():
        return Obstacle.NO_EDGES
    values, errors = links.estimate
    tolerance = TOLERANCE * np.median(values[is_edge])
    scores = (values / np.hypot(errors, tolerance))[~is_edge]
    if len(scores) * ndtr(scores.min()) < STRICT_LEVEL / 2:
        return Obstacle.INHIBITION
    if _doubt(links) > MOST_DOUBT:
        return Obstacle.TOO_FEW_ROWS
    if np.array_equal(is_edge, is_edge.T) and not np.allclose(values, values.T):
        values = (values + values.T) / 2  # both directions measure the same link
        errors = np.hypot(errors, errors.T) / 2
    pairs = np.triu(~is_edge, 1) if np.allclose(values, values.T) else ~is_edge
    return (
        Obstacle.FAINT_EDGES
        if _has_too_many_high((values / np.hypot(errors, tolerance))[pairs])
        else None
    )


def _has_too_many_high(scores: Array) -> bool:
    """Berk and Jones's test: are the k highest standard normal scores too high, for any k?

    Edges that are each too faint to be seen can show together.
    """
    tails = ndtr(-np.sort(scores)[::-1][: len(scores) // 2])
    ranks = np.arange(1, len(tails) + 1)
    return bool(np.any(betainc(ranks, len(scores) + 1 - ranks, tails) < LEVEL / 2))


def _graph(links: Links, obstacle: Obstacle | None) -> HiddenGraph:
    probabilities = links.probabilities
    is_edge = probabilities > 1 / 2
    weights, errors = _edge_weights(links.estimate, is_edge)
    slack = np.hypot(errors, TOLERANCE * np.maximum(weights, 1))
    directed = not np.array_equal(is_edge, is_edge.T) or not are_mutual(Estimate(weights, slack))
    if not directed:
        weights = (weights + weights.T) / 2
        errors = np.maximum(errors, errors.T)
        probabilities = np.maximum(probabilities, probabilities.T)
    return HiddenGraph(weights, errors, probabilities, directed, _doubt(links), obstacle)


def _edge_weights(estimate: Estimate, is_edge: Array) -> Estimate:
    """Return weights relative to the median edge, or exactly 1 if the data show no difference.

    A node that averages its neighbours listens less to each if it has many. Its edges are equal.
    """
    values, errors = estimate
    degrees = is_edge.sum(axis=1, keepdims=True)
    for scale in 1, degrees:
        if are_equal((values * scale)[is_edge], (errors * scale)[is_edge]):
            return Estimate(is_edge.astype(float), np.zeros(values.shape))
    sizes = np.maximum(values, errors)
    unit = np.median(sizes[is_edge])
    return Estimate(is_edge * sizes / unit, is_edge * errors / unit)


def _could_be_blurred(graph: HiddenGraph) -> bool:
    """Return whether nearly every path of two edges has a shortcut.

    Cliques are like that. But so does any graph look once its finer modes have faded, and all that
    is left are the paths.
    """
    adjacency = np.sign(graph.weights)
    paths = adjacency @ adjacency
    np.fill_diagonal(paths, 0)
    most = _BLURRED_UNEQUAL if graph.errors.any() else _BLURRED_EQUAL
    return bool(np.vdot(paths, adjacency) > most * paths.sum())


def _is_filtered_by(weights: Array, covariance: Covariance) -> bool:
    """Test that the covariance is diagonal in the eigenvectors of the Laplacian or the adjacency.

    It is Bartlett's test of a correlation matrix. An edge that a strong filter has hidden fails it.
    """
    n = len(weights)
    for matrix in np.diag(weights.sum(axis=1)) - weights, weights:
        modes = np.linalg.eigh(matrix)[1]
        rotated = Covariance.of(modes.T @ covariance.matrix() @ modes, covariance.samples)
        sign, log_determinant = np.linalg.slogdet(rotated.correlation())
        statistic = -(covariance.samples - (2 * n + 5) / 6) * log_determinant
        if sign > 0 and chdtrc(n * (n - 1) / 2, statistic) > STRICT_LEVEL:
            return True
    return False
