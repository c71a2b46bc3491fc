"""What every estimator of the edges returns, and the one test of whether that is resolved."""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np
from scipy.special import betainc, chdtrc, expit, logit, ndtr, ndtri

from nx_eep._arcs import Arcs
from nx_eep._typing import Array, Node
from nx_eep.blind.edges.paths import TOLERANCE, Estimate, are_equal
from nx_eep.blind.table.statistics import LEVEL, LIKELY_ERRORS, STRICT_ERRORS

# The chances that noise alone puts a false edge into a graph, and that it casts doubt on one.
_EDGE_LEVEL = 1e-4
_DOUBT_LEVEL = 0.05
_MISSED_LEVEL = 0.01  # the chance that a weak edge goes unnoticed
_WEAK_EDGE = 0.4  # of the median edge
_MOST_UNPROVEN = 0.9  # no edge of an unresolved graph gets a higher probability
FAINT_EDGE = 0.25  # of the median edge; what a model gets slightly wrong can look like one


class Obstacle(StrEnum):
    """What keeps a graph from being resolved, and what would help."""

    TOO_FEW_ROWS = "the rows leave some edges in doubt; record more of them, or with less noise"
    FAINT_EDGES = "there seem to be further edges, too faint to name; record more rows"
    NO_EDGES = "the rows show no edge; if there are some, record more rows, or with less noise"
    HIDDEN_STATES = (
        "one row does not explain the next, so the nodes have states or drivers that were not "
        "recorded; record those too, or take the rows at a shorter or a longer step"
    )
    WITHIN_ROW = (
        "nodes are tied within a row, and no filter of one graph explains how. A fast link and an "
        "unrecorded common cause look alike there, however many rows there are; rows that are "
        "closer in time would tell them apart"
    )
    LOCKED = (
        "some phases are locked, which hides who pulls whom; disturb them, or record several "
        "runs from random phases"
    )
    IN_STEP = (
        "some nodes are in step, so nothing shows which of them another node listens to; record "
        "the network where it is not synchronized, or disturb it"
    )
    BLURRED = (
        "it consists of cliques, which is how any graph looks once its single edges have faded; "
        "a milder filter, or rows that are closer in time, would tell them apart"
    )


@dataclass(frozen=True)
class HiddenGraph:
    """A graph on n nodes. Entry (u, v) of each matrix is for an arc along which u listens to v."""

    weights: Array  # 0 for no edge, and relative to the median edge
    errors: Array  # of those weights; 0 if all edges are equal
    signs: Array
    lags: Array
    probabilities: Array
    directed: bool
    obstacle: Obstacle | None
    doubt: float = np.inf  # the number of pairs that are expected to be wrong
    clarity: float = 0.0  # the median edge, in standard errors

    @property
    def is_resolved(self) -> bool:
        return self.obstacle is None

    @property
    def is_countable(self) -> bool:
        """Whether it is resolved and its edges are equal, so that counts of them are exact."""
        return self.is_resolved and not self.errors.any()

    def doubted(self, obstacle: Obstacle | None) -> "HiddenGraph":
        """Return the graph as unresolved, with no edge that is sure."""
        probabilities = np.minimum(self.probabilities, _MOST_UNPROVEN)
        return replace(self, obstacle=obstacle, probabilities=probabilities)

    @cached_property
    def arcs(self) -> Arcs:
        """The edges with the weight 1, for the code on known graphs. Each type is a layer."""
        tails, heads = np.nonzero(self.weights)
        nodes: list[Node] = list(range(len(self.weights)))
        ones = np.ones(len(tails), dtype=np.int64)
        kinds = (self.signs * (self.lags + 1))[tails, heads]
        types, layers = np.unique(kinds, return_inverse=True)
        if len(types) < 2:
            return Arcs(nodes, tails, heads, ones, 1, self.directed)
        names = tuple((kind, "out") for kind in types.tolist())
        return Arcs(nodes, tails, heads, ones, 1, self.directed, layers=layers, layer_names=names)


def graph_of_links(links: Estimate, first_lag: int) -> HiddenGraph:
    """Return the graph of `links` with shape (lags, n, n), resolved if these all hold.

    Every link is plainly an edge or plainly none, by Bonferroni's bounds. A weak edge would hardly
    have gone unnoticed. And the other links together look like noise. Whether
    the model itself fits is for its estimator to say.
    """
    values, errors = _pooled_if_mutual(_widened(links))
    n = values.shape[1]
    is_symmetric = np.array_equal(values, values.swapaxes(-1, -2))
    tested = np.broadcast_to(
        np.tri(n, k=-1, dtype=bool) if is_symmetric else ~np.eye(n, dtype=bool), values.shape
    )
    tests = int(tested.sum())
    doubtful, certain = (bonferroni_bound(level, tests) for level in (_DOUBT_LEVEL, _EDGE_LEVEL))

    sizes = np.abs(values) * ~np.eye(n, dtype=bool)
    typical = _typical_edge(sizes, errors, doubtful)
    if not typical:
        nothing = np.zeros((n, n))
        return HiddenGraph(nothing, nothing, nothing, nothing, nothing, False, Obstacle.NO_EDGES)
    # A node that averages many neighbours has only small edges.
    strongest = np.max(sizes * (sizes > certain * errors), axis=(0, 2))
    usual = np.where(strongest > 0, np.minimum(strongest, typical), typical)[:, None]
    usual = np.maximum(usual, usual.T) if is_symmetric else usual
    slack = np.hypot(errors, TOLERANCE * usual)
    scores = sizes / slack
    clarities = usual / slack

    # The posterior odds of an edge whose size is the typical one, or else its own.
    density = np.clip(
        np.mean(scores[tested] > np.minimum(clarities[tested] / 2, doubtful)), 1e-9, 1 / 2
    )
    odds = logit(density) + clarities * (scores - clarities / 2)
    doubt = float(expit(-np.abs(odds[tested])).sum())
    odds = np.maximum(odds, (scores**2 - (certain + doubtful) ** 2 / 4) / 2)
    is_edge = (odds > 0) & (sizes > 0)

    obstacle = None
    is_unclear = np.where(is_edge, expit(-odds) > _DOUBT_LEVEL / 10, scores > doubtful)
    # By Laplace's rule, the chance of a weak edge falls with the number of strong ones.
    unnoticed = np.mean(ndtr(doubtful - _WEAK_EDGE * clarities[tested]))
    is_blind = unnoticed / (np.sum(is_edge & tested) + 2) > _MISSED_LEVEL
    if is_unclear.any() or is_blind or clarities[tested].min() < doubtful:
        obstacle = Obstacle.TOO_FEW_ROWS
    elif any(_has_too_many_high((sign * values / slack)[tested & ~is_edge]) for sign in (1, -1)):
        obstacle = Obstacle.FAINT_EDGES

    lags = np.argmax(sizes * is_edge, axis=0)
    values, errors, odds, is_edge = (
        np.take_along_axis(each, lags[None], axis=0)[0] for each in (values, errors, odds, is_edge)
    )
    signs = np.where(values < 0, -1, 1) * is_edge
    weights, errors = _edge_weights(Estimate(np.abs(values), errors), is_edge)
    margins = np.hypot(errors, TOLERANCE * np.maximum(weights, 1))
    is_alike = np.array_equal(signs, signs.T) and np.array_equal(lags, lags.T)
    directed = not (is_alike and are_mutual(Estimate(weights, margins)))
    if not directed:
        weights = (weights + weights.T) / 2
        errors = np.maximum(errors, errors.T)
    clarity = float(np.median(clarities))
    return HiddenGraph(
        weights, errors, signs, lags + first_lag, expit(odds), directed, obstacle, doubt, clarity
    )


def bonferroni_bound(level: float, tests: int) -> float:
    """Return the size that one of so many standard normal scores passes with this chance."""
    return float(-ndtri(level / 2 / max(tests, 1)))


def are_mutual(estimate: Estimate) -> bool:
    """Return whether no pair of nodes differs in its two directions by more than chance."""
    values, errors = estimate
    squares = (values - values.swapaxes(-1, -2)) ** 2 / (errors**2 + errors.swapaxes(-1, -2) ** 2)
    return bool(squares.size / 2 * chdtrc(1, squares.max()) > LEVEL)


def of_one_sign(graph: HiddenGraph, sign: int) -> HiddenGraph | None:
    """Return the graph without edges of the other sign, or None if one of those is certain."""
    is_kept = graph.signs == sign
    if np.any((graph.signs == -sign) & (graph.probabilities > 1 - LEVEL)):
        return None
    return replace(graph, weights=graph.weights * is_kept, signs=graph.signs * is_kept)


def could_be_blurred(graph: HiddenGraph) -> bool:
    """Return whether nearly every path of two edges has a shortcut.

    Cliques are like that. But so does any graph look once its finer modes have faded, and all that
    is left are the paths. A blur leaves the edges equal only if it is complete.
    """
    adjacency = np.sign(graph.weights)
    paths = adjacency @ adjacency
    np.fill_diagonal(paths, 0)
    most = 0.8 if graph.errors.any() else 0.99
    return bool(np.vdot(paths, adjacency) > most * paths.sum())


def has_faint_shortcut(graph: HiddenGraph) -> bool:
    """Return whether a faint edge runs beside a path of two others, which may be all that it is."""
    is_faint = (graph.weights > 0) & (graph.weights < FAINT_EDGE)
    return bool(is_faint.any() and (graph.weights @ graph.weights)[is_faint].any())


def _widened(links: Estimate) -> Estimate:
    """Widen the errors if the small links scatter more than they allow (Efron's empirical null).

    Faint edges add to the scatter of their own sign, so the other sign measures it.
    """
    values, errors = links
    between = np.broadcast_to(~np.eye(values.shape[1], dtype=bool), values.shape)
    sizes = np.abs(values)[between]
    scores = (values / errors)[between]
    typical = _typical_edge(sizes, errors[between], STRICT_ERRORS)
    small = scores[(sizes < typical / 3) | (np.abs(scores) < LIKELY_ERRORS)]
    sides = [side for side in (small[small > 0], -small[small < 0]) if len(side)]
    # Each median is lowered by its own standard error.
    spreads = [np.median(side) / ndtri(3 / 4) / (1 + 1.2 / np.sqrt(len(side))) for side in sides]
    return Estimate(values, errors * max(min(spreads, default=1), 1))


def _pooled_if_mutual(links: Estimate) -> Estimate:
    """Average the two directions of each link, if they measure the same."""
    values, errors = links
    if np.allclose(values, values.swapaxes(-1, -2)):
        return Estimate((values + values.swapaxes(-1, -2)) / 2, errors)
    if not are_mutual(Estimate(values, np.hypot(errors, TOLERANCE * np.abs(values)))):
        return links
    scores = values / errors
    # One-way links that are each too faint to differ from their way back show together.
    if np.vdot(scores, scores.swapaxes(-1, -2)) < (np.vdot(scores, scores) - scores.size) / 2:
        return links
    precisions = errors**-2 + errors.swapaxes(-1, -2) ** -2
    weighted = values / errors**2
    return Estimate((weighted + weighted.swapaxes(-1, -2)) / precisions, precisions**-0.5)


def _typical_edge(sizes: Array, errors: Array, bound: float) -> float:
    """Return the median of the links that pass the `bound` and are not faint beside it, or 0."""
    found = sizes[sizes > bound * errors]
    if len(found) == 0:
        return 0.0
    typical = np.quantile(found, 0.9)
    for _ in range(5):
        typical = np.median(found[found > FAINT_EDGE * typical])
    return float(typical)


def _has_too_many_high(scores: Array) -> bool:
    """Berk and Jones's test: are the k highest standard normal scores too high, for any k?

    Edges that are each too faint to be seen can show together.
    """
    tails = ndtr(-np.sort(scores)[::-1][: len(scores) // 2])
    ranks = np.arange(1, len(tails) + 1)
    return bool(np.any(betainc(ranks, len(scores) + 1 - ranks, tails) < LEVEL / 4))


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
