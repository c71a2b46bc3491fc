"""Edges among oscillators that pull at each other's phases, as in Kuramoto's model."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri_exp

from nx_eep._floats import NEGLIGIBLE, TINY
from nx_eep._runner import Runner
from nx_eep._search import budget
from nx_eep._typing import Array
from nx_eep.blind.edges.graph import HiddenGraph, Obstacle, graph_of_links, has_faint_shortcut
from nx_eep.blind.edges.paths import Estimate

_LOCKED = 0.9  # the mean of exp(i (x_u - x_v)) is longer than this if two phases keep together


def graph_of_phases(rows: Array, runner: Runner) -> HiddenGraph | None:
    """Regress each node's steps on the sines and cosines of its differences from the others.

    The (m, n) `rows` are unwrapped phases in radians, with NaN for gaps.
    """
    steps = np.diff(rows, axis=0)
    is_complete = ~np.isnan(steps).any(axis=1)
    steps = steps[is_complete]
    m, n = steps.shape
    if m < 4 * n or not budget.can_fit_every_pair(n):
        return None
    turns = np.exp(1j * rows[:-1][is_complete])

    def links_of(node: int) -> tuple[Array, Array]:
        differences = np.delete(turns, node, axis=1) * turns[:, [node]].conj()
        design = np.hstack([differences.imag, differences.real])
        design -= design.mean(axis=0)
        response = steps[:, node] - steps[:, node].mean()
        inverse = np.linalg.inv(design.T @ design + NEGLIGIBLE * m * np.eye(2 * n - 2))
        coefficients = inverse @ (design.T @ response)
        variance = np.sum((response - design @ coefficients) ** 2) / (m - 2 * n + 1) + TINY
        # Wald's test of both coefficients of each other node, as a normal score.
        both = np.arange(2 * n - 2).reshape(2, -1).T
        covariances = variance * inverse[both[:, :, None], both[:, None, :]]
        pairs = coefficients[both]
        squares = np.sum(pairs * np.linalg.solve(covariances, pairs[..., None])[..., 0], axis=1)
        errors = np.linalg.norm(pairs, axis=1) / np.sqrt(squares + TINY) + TINY
        scores = -ndtri_exp(-squares / 2 - np.log(2))
        values = np.sign(pairs[:, 0]) * scores * errors
        return np.insert(values, node, 0), np.insert(errors, node, errors.max())

    values, errors = np.array(list(runner.map(links_of, range(n), "phases"))).swapaxes(0, 1)
    graph = graph_of_links(Estimate(values[None], errors[None]), first_lag=1)
    # An edge explains why two phases keep together. Without one, the lock may hide it.
    is_locked = np.triu(np.abs(turns.conj().T @ turns), 1) > _LOCKED * m
    is_hidden = is_locked & (graph.weights + graph.weights.T == 0)
    if is_hidden.any() or (is_locked.any() and not graph.is_resolved):
        return replace(graph, obstacle=Obstacle.LOCKED)
    return replace(graph, obstacle=Obstacle.HIDDEN_STATES) if has_faint_shortcut(graph) else graph
