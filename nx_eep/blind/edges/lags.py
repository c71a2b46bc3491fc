"""Edges of any sparse linear process, by stepwise regression on several earlier rows.

The terms are numbered so that term k n + v is node v, k rows ago. The regressions need only the
products of those terms, whatever the number of rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nx_eep._floats import NEGLIGIBLE, TINY
from nx_eep._runner import Runner
from nx_eep._search import budget
from nx_eep._typing import Array
from nx_eep.blind.edges.graph import (
    HiddenGraph,
    Obstacle,
    bonferroni_bound,
    could_be_blurred,
    graph_of_links,
    has_faint_shortcut,
)
from nx_eep.blind.edges.paths import Estimate
from nx_eep.blind.table.statistics import STRICT_LEVEL, nonzero

MOST_LAGS = 6  # a bound on cost: the table of lagged products grows with its square
_REDUNDANT = 1e-7  # a term with a smaller share of its variance left would spoil the inverse
_OTHER_UNITS = 3.0  # nodes of one kind do not differ in their innovations by this factor


class Products(NamedTuple):
    """The covariance of the terms, and the number of rows behind it."""

    matrix: Array  # ((lags + 1) n, (lags + 1) n)
    nodes: int
    rows: float


class Regressions(NamedTuple):
    """Each node's regression. Entry (k, u, v) is for node v, k rows ago, in that of node u.

    A term that was not chosen has the figures that it would have if it were added.
    """

    coefficients: Array
    errors: Array
    chosen: Array
    own: Array  # (lags + 1, n): the coefficients of each node's own chosen terms
    variances: Array  # (n,) of the residuals
    rows: float

    @property
    def shares(self) -> Array:
        """The squared partial correlations."""
        squares = (self.coefficients / self.errors) ** 2
        return squares / (squares + self.rows)


def count_lags(runs: list[Array]) -> int:
    """Return as many as cost a tenth of a typical run, and as can be held."""
    typical = int(np.median([len(run) for run in runs]))
    return min(MOST_LAGS, max(typical // 10, typical > 2), budget.affordable_lags(runs[0].shape[1]))


def lagged_products(runs: list[Array], lags: int, runner: Runner) -> Products:
    """Return the covariance of the rows and their `lags` predecessors. The runs are centred."""
    runs = [run for run in runs if len(run) > lags]
    n = runs[0].shape[1]

    def stacked(lag: int) -> Array:
        parts = [run[lags - lag : len(run) - lag] for run in runs]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    present = stacked(0)
    blocks = np.empty((lags + 1, n, lags + 1, n))
    first = runner.map(lambda lag: present.T @ stacked(lag), range(lags + 1), "lags")
    # One row further back, each product gains a row at the start of each run, and loses the last.
    heads = np.array([run[:lags][::-1] for run in runs])
    tails = np.array([run[len(run) - lags :][::-1] for run in runs])
    for apart, block in enumerate(first):
        for i in range(lags + 1 - apart):
            j = i + apart
            blocks[i, :, j] = block
            blocks[j, :, i] = block.T
            if j < lags:
                block = block + heads[:, i].T @ heads[:, j] - tails[:, i].T @ tails[:, j]
    means = np.concatenate([stacked(lag).mean(axis=0) for lag in range(lags + 1)])
    matrix = blocks.reshape(len(means), -1) / len(present)
    matrix -= np.outer(means, means)
    return Products(matrix, n, len(present))


def regress(products: Products, runner: Runner, *, within_row: bool) -> Regressions:
    """Choose each node's terms by Schwarz's criterion, with a further cost for naming a node."""
    matrix, n, m = products
    lags = len(matrix) // n - 1
    costs = np.full((lags + 1, n), np.log(m) + 2 * np.log(n * max(lags, 1)))
    costs[0] = np.log(m) + np.log(n) / 2 if within_row else np.inf

    def of_node(node: int) -> tuple[Array, Array, Array, float]:
        own_costs = costs.copy()
        own_costs[1:, node] = np.log(m)
        own_costs[0, node] = np.inf
        return _stepwise(matrix, node, own_costs.ravel(), m)

    *figures, variances = zip(
        *(of_node(u) for u in runner.track(range(n), n, "edges")), strict=True
    )
    coefficients, errors, chosen = (np.reshape(each, (n, -1, n)).swapaxes(0, 1) for each in figures)
    others = ~np.eye(n, dtype=bool)
    own = np.diagonal(coefficients * chosen, axis1=1, axis2=2)
    return Regressions(coefficients * others, errors, chosen & others, own, np.array(variances), m)


def _stepwise(
    matrix: Array, target: int, costs: Array, m: float
) -> tuple[Array, Array, Array, float]:
    """Add or drop the term that gains most, until none gains more than it costs (Efroymson)."""
    diagonal = matrix.diagonal()
    floors = _REDUNDANT * np.maximum(diagonal, 1)
    terms: list[int] = []
    most = min(int(m) // 3, len(matrix))
    for _ in range(3 * most + 1):
        rows = matrix[terms]
        inverse = np.linalg.inv(rows[:, terms])
        slopes = inverse @ rows
        left = diagonal - np.sum(rows * slopes, axis=0)  # of each term's variance
        is_new = left > floors
        left = np.maximum(left, floors)
        variance = left[target]
        coefficients = is_new * (matrix[target] - rows[:, target] @ slopes) / left
        coefficients[terms] = slopes[:, target]
        left[terms] = 1 / inverse.diagonal()
        is_chosen = np.zeros(len(matrix), dtype=bool)
        is_chosen[terms] = True

        changes = coefficients**2 * left / variance
        ratios = np.where(is_chosen, 1 + changes, np.maximum(1 - changes, NEGLIGIBLE))
        gains = np.where(is_chosen, costs, -costs) - m * np.log(ratios)
        best = int(np.argmax(gains))
        if gains[best] <= 0 or len(terms) == most or not is_new[target]:
            break
        terms = [term for term in terms if term != best] if is_chosen[best] else [*terms, best]
    errors = np.sqrt(variance / left / max(m - len(terms) - 1, 1))
    return coefficients, errors, is_chosen, float(variance)


def _robust_errors(fit: Regressions, runs: list[Array]) -> Array:
    """Widen the errors of the chosen links by White's factor. Two spikes alone make no edge."""
    lags = len(fit.errors) - 1
    series = np.concatenate(runs).T.copy()
    steps = np.concatenate([np.arange(len(run)) for run in runs])
    now = np.flatnonzero(steps >= lags)
    errors = fit.errors.copy()
    for u, own in enumerate(series):
        ago, others = np.nonzero(fit.chosen[:, u])
        if len(others):
            terms = series[others[:, None], now - ago[:, None]]
            residuals = own[now] - fit.coefficients[ago, u, others] @ terms
            residuals -= fit.own[1:, u] @ own[now - np.arange(1, lags + 1)[:, None]]
            squares = np.square(terms)
            factors = squares @ residuals**2 / squares.mean(axis=1) / (residuals @ residuals + TINY)
            errors[ago, u, others] *= np.sqrt(np.maximum(factors, 1))
    return errors


def unit_sizes(variances: Array) -> Array:
    """Return 1 for each node, or the relative size of its innovations if it has other units."""
    sizes = np.sqrt(variances / np.sort(variances)[len(variances) // 2])
    return np.where(np.abs(np.log(sizes)) > np.log(_OTHER_UNITS), sizes, 1.0)


def graph_of_lags(runs: list[Array], runner: Runner) -> HiddenGraph:
    """Return the graph of the edges that act a row or more later. The runs have no gaps."""
    rows = np.concatenate(runs)
    units = nonzero(rows.std(axis=0))
    rows -= rows.mean(axis=0)
    rows /= units
    scores = np.split(rows, np.cumsum([len(run) for run in runs[:-1]]))
    products = lagged_products(scores, count_lags(runs), runner)
    fit = regress(products, runner, within_row=False)
    errors = _robust_errors(fit, scores)
    units = units / unit_sizes(fit.variances * units**2)
    scale = units[:, None] / units
    graph = graph_of_links(Estimate(fit.coefficients[1:] * scale, errors[1:] * scale), 1)

    # Two innovations are correlated if the present reading of one node adds to the other's fit.
    n = len(units)
    ties = np.abs(fit.coefficients[0]) / fit.errors[0]
    if np.minimum(ties, ties.T).max() > bonferroni_bound(STRICT_LEVEL, n * n // 2):
        return replace(graph, obstacle=Obstacle.WITHIN_ROW)
    # Noisy sensors and hidden states spread each edge over several lags, and onto longer paths.
    has_echoes = fit.chosen.sum() > 1.5 * fit.chosen.any(axis=0).sum() and graph.errors.any()
    if has_echoes or has_faint_shortcut(graph):
        return replace(graph, obstacle=Obstacle.HIDDEN_STATES)
    if could_be_blurred(graph):
        return replace(graph, obstacle=Obstacle.BLURRED)
    # Nothing here shows that the process is linear, so an unresolved graph claims no clarity.
    return graph if graph.is_resolved else replace(graph, clarity=0)
