"""Edges of one sign that act within one step, from the transition matrix.

This estimator serves flows, in which longer paths also act within a step, and nonlinear nodes.
"""

from dataclasses import replace

import numpy as np

from nx_eep._floats import TINY
from nx_eep._runner import Runner
from nx_eep._typing import Array
from nx_eep.blind.edges.graph import (
    FAINT_EDGE,
    HiddenGraph,
    Obstacle,
    bonferroni_bound,
    could_be_blurred,
    graph_of_links,
    of_one_sign,
)
from nx_eep.blind.edges.lags import MOST_LAGS, unit_sizes
from nx_eep.blind.edges.paths import TOLERANCE, Estimate, links_of_transition
from nx_eep.blind.table.moments.transition import Transition
from nx_eep.blind.table.statistics import LEVEL, standard_scores
from nx_eep.blind.table.trajectory import joined

_LEAST_OWN_SHARE = 0.02  # of a node's innovations, so that no error is taken for zero


def direct_links(transition: Transition, runner: Runner) -> tuple[Estimate, int]:
    """Return the links without the longer paths, made positive, and the sign that most had."""
    units = unit_sizes(transition.residual.diagonal())
    if np.any(units != 1):
        transition = replace(
            transition,
            matrix=transition.matrix * units / units[:, None],
            precision=transition.precision * np.outer(units, units),
            residual=transition.residual / np.outer(units, units),
        )
    values, errors = _without_shared_innovations(transition)
    sign = -1 if np.sum((values / errors) ** 3) < 0 else 1
    return links_of_transition(transition, Estimate(sign * values, errors), sign, runner), sign


def graph_of_transition(transition: Transition, links: Estimate, sign: int) -> HiddenGraph | None:
    """Return the graph of the `direct_links`, or None if it has both signs."""
    found = graph_of_links(Estimate(sign * links.values[None], links.errors[None]), first_lag=1)
    graph = of_one_sign(found, sign) if transition.is_linear else found
    if graph is None or not graph.weights.any():
        return graph
    is_edge = graph.weights > 0
    # A model that errs slightly, as with noisy sensors, can do so by a faint edge.
    has_faint_edge = graph.weights[is_edge].min() < FAINT_EDGE
    if transition.has_hidden_states or (has_faint_edge and transition.earlier_share > 0):
        return replace(graph, obstacle=Obstacle.HIDDEN_STATES)
    if transition.is_linear and _has_links_within_a_row(transition):
        return replace(graph, obstacle=Obstacle.WITHIN_ROW)
    # Nodes that remember their own readings have modes that do not fade within one step.
    memory = np.median(np.abs(transition.matrix.diagonal()))
    forgets = memory < 2 * np.median(np.abs(transition.matrix[is_edge]))
    if (forgets or graph.errors.any()) and could_be_blurred(graph):
        return replace(graph, obstacle=Obstacle.BLURRED)
    return graph


def has_later_edges(transition: Transition, graph: HiddenGraph, runs: list[Array]) -> bool:
    """Haugh's test: does a node's innovation show in another's, some rows later?

    The `runs` are those to which a linear transition matrix was fitted.
    """
    if transition.is_linear:
        rows = joined(runs)
        present, following = rows[:-1], rows[1:]
    else:
        assert transition.sample is not None
        _, present, following = transition.sample
    innovations = standard_scores(following - present @ transition.matrix.T).astype(np.float32)
    m, n = innovations.shape
    at_once = np.abs(transition.scores) * np.sqrt(m / transition.freedom)
    typical = np.median(at_once[graph.weights > 0])
    bound = bonferroni_bound(LEVEL, n * n * MOST_LAGS) * np.hypot(1, TOLERANCE * typical)
    # Noisy sensors leave an echo of each edge, which is weaker than the edge.
    is_linked = (graph.weights + graph.weights.T) > 0
    bounds = np.where(is_linked, np.maximum(max(bound, FAINT_EDGE * typical), at_once), bound)
    np.fill_diagonal(bounds, np.inf)
    scores = (innovations[k:].T @ innovations[:-k] / np.sqrt(m) for k in range(1, MOST_LAGS + 1))
    return any(np.any(np.abs(each) > bounds) for each in scores)


def _has_links_within_a_row(transition: Transition) -> bool:
    """Return whether two nodes share more innovation than their link or a common cause explains."""
    precision = np.linalg.inv(transition.innovation_correlation)
    partial = np.abs(precision) / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    n = len(partial)
    sizes = np.sqrt(transition.residual.diagonal())
    links = np.abs(transition.matrix) * sizes / sizes[:, None]
    noise = bonferroni_bound(LEVEL, n * n) / np.sqrt(transition.freedom)
    explained = links + links.T + 3 * np.median(partial)
    np.fill_diagonal(partial, 0)
    return bool(np.any(partial > explained + noise))


def _without_shared_innovations(transition: Transition) -> tuple[Array, Array]:
    """Return the links and their errors, after a Wiener filter.

    An innovation that many nodes share puts one error into all their rows, which the filter damps.
    """
    modes = transition.shared_innovations.vectors
    powers = transition.shared_innovations.values
    along = modes.T @ transition.scores
    damping = np.minimum(powers / np.maximum(np.mean(along**2, axis=1), TINY), 1)
    scores = transition.scores - (modes * damping) @ along
    own_shares = np.maximum(1 - modes**2 @ (powers * damping), _LEAST_OWN_SHARE)
    np.fill_diagonal(scores, 0)
    return scores * transition.errors, transition.errors * np.sqrt(own_shares)[:, None]
