"""How each row follows the one before: x(t + 1) = F x(t) + e, fitted by least squares.

docs/derivations.md has the formulas, under "Dynamics".
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nx_eep._floats import ROUNDING, TINY, power_of_two
from nx_eep._inputs.tables import Table
from nx_eep._runner import Runner
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array
from nx_eep.blind.moments import tiles
from nx_eep.blind.moments.covariance import Covariance
from nx_eep.blind.moments.pairs import Differ, PairTests, squared_distances
from nx_eep.blind.preprocessing.robust import STANDARD_ERRORS, mean, pooled_scores

_BLOCK_ENTRIES, _FEWEST_BLOCK_ROWS = 2**21, 2048  # 16 MB, and long beside a slow mode's memory
_OWN_MEAN_ROWS = 50  # a run this long gets its own intercept, which biases F by under 4%
_FILLED_ROWS = 3  # through which a reading stands in for those that are missing after it
_LEAST_PIVOT = 1e-10  # of a node's variance that the others leave unexplained; less is rounding
_PROBED_NODES = 96  # links show in any set of nodes, and this many take milliseconds
_PROBED_ROWS = 20  # for each node of the table; links that need more would place no node
_FEWEST_PROBED_ROWS = 6000  # however few the nodes; each half then gives a correlation to 0.02
_RESPONSE_SPREAD = 0.2  # a node that is often infected has that much less room to respond
_BIAS = 2.5  # from simulated consensus: it keeps the level down to four memory spans a node
_TREND_ROWS = 33  # a mean over these holds what is left of a trend, and little of a link
_RECIPROCAL = 0.8  # correlation of F with its transpose; uneven rates alone leave more


class Misfit(NamedTuple):
    deviance: float  # chi-squared for an EEP
    freedom: int
    worst_node: float  # its p-value, corrected for the number of nodes


@dataclass(frozen=True)
class Transition:
    """Row u of `matrix` says whom u listens to. Its error has the covariance s_u^2 `precision`."""

    matrix: Array
    precision: Array  # the inverse scatter of the earlier rows
    residual: Array  # the scatter of the kicks e
    freedom: int
    discrete: bool = False  # states such as spins or infections, for which F is only a linear fit

    @cached_property
    def errors(self) -> Array:
        variances = np.outer(self.residual.diagonal() / self.freedom, self.precision.diagonal())
        return np.sqrt(np.maximum(variances, ROUNDING))

    @cached_property
    def scores(self) -> Array:
        """The links between different nodes, in standard errors. Gains do not change them."""
        return (self.matrix - np.diag(self.matrix.diagonal())) / self.errors

    @property
    def inflation(self) -> float:
        """Of squared errors. Least squares on a slow process is biased until it has many rows."""
        memories = 1 / np.maximum(1 - self.matrix.diagonal() ** 2, 1 / self.freedom)
        return float(1 + _BIAS * np.median(memories) * len(memories) / self.freedom)

    @property
    def is_directed(self) -> bool:
        n, total = len(self.matrix), np.vdot(self.scores, self.scores)
        mutual, power = np.vdot(self.scores, self.scores.T), total - n * (n - 1)
        return bool(mutual + STANDARD_ERRORS * np.sqrt(2 * total) < _RECIPROCAL * power)

    @property
    def explains_more_than_kicks(self) -> bool:
        """Whether nodes are tied more by listening to each other than by simultaneous kicks."""
        n, sizes = len(self.matrix), np.sqrt(np.maximum(self.residual.diagonal(), TINY))
        shared = self.freedom * (np.sum((self.residual / sizes / sizes[:, None]) ** 2) - n)
        return bool(np.vdot(self.scores, self.scores) > shared)

    def strongest_link(self, labels: Array) -> float:
        """Between two different classes, in standard errors."""
        indicator = one_hot(labels, labels.max() + 1)
        links, kicks, precision = (
            indicator.T @ each @ indicator for each in (self.matrix, self.residual, self.precision)
        )
        errors = np.sqrt(np.outer(kicks.diagonal() / self.freedom, precision.diagonal()))
        return float(np.max(np.abs(links - np.diag(links.diagonal())) / errors))

    def misfit(self, labels: Array) -> Misfit:
        """Wald's test that classmates have the same sums of F over every other class."""
        from scipy.special import chdtrc

        indicator = one_hot(labels, r := labels.max() + 1)
        sums, between = self.matrix @ indicator, indicator.T @ self.precision @ indicator
        inverse, deviance, worst = np.linalg.inv(between), 0.0, 0.0
        for k in np.flatnonzero(np.bincount(labels) > 1):
            # The inverse of `between` without class k, and of the kicks without their mean.
            metric = inverse - np.outer(inverse[k], inverse[k]) / inverse[k, k]
            kicks = self.residual[np.ix_(labels == k, labels == k)]
            if self.discrete:  # a random effect on each node's responsiveness
                profile = sums[labels == k].mean(axis=0)
                noise = kicks.diagonal().mean() / self.freedom / _RESPONSE_SPREAD**2
                along = metric @ profile
                metric -= np.outer(along, along) / (along @ profile + noise)
            weights = np.linalg.inv(kicks) * (self.freedom - len(kicks)) / self.inflation
            weights -= np.outer(weights.sum(axis=0), weights.sum(axis=0)) / weights.sum()
            weighted = weights @ sums[labels == k]
            deviance += np.vdot(weighted @ metric, sums[labels == k])
            by_node = np.sum(weighted @ metric * weighted, axis=1)
            worst = max(worst, np.max(by_node / np.maximum(weights.diagonal(), TINY)))
        n = len(labels)
        return Misfit(float(deviance), (n - r) * (r - 1), min(n * float(chdtrc(r - 1, worst)), 1))


@dataclass(frozen=True, kw_only=True)
class TransitionTests(PairTests):
    """Tests on pairs of rows of F. They need no undirected graph, and no equal kicks."""

    transition: Transition

    @classmethod
    def of(cls, transition: Transition) -> "TransitionTests":
        matrix = transition.matrix
        return cls(
            matrix,
            transition.freedom,
            np.full(len(matrix), transition.inflation),
            transition=transition,
        )

    def on_the_diagonal(self, level: float) -> Differ:
        own, kicks, P = self.matrix.diagonal(), self.transition.residual, self.transition.precision

        def differ(u: Array, v: Array) -> Array:
            errors = kicks[u, u] * P[u, u] + kicks[v, v] * P[v, v] - 2 * kicks[u, v] * P[u, v]
            return self._exceeds((own[u] - own[v]) ** 2, errors, u, v, 1, level)

        return differ

    def _class_sums(self, indicator: sparse.csr_array, nodes: Array) -> tuple[Array, Array]:
        between = indicator.T @ (indicator.T @ self.transition.precision).T
        return np.ascontiguousarray(self.matrix[nodes] @ indicator), between

    def _residual(self, u: Array, v: Array, explained: Array) -> Array:
        return squared_distances(self.transition.residual, u, v)

    def _left_over(self, regressors: int) -> float:
        return self.freedom


def fit_transition(
    table: Table, read: Callable[..., Array], runner: Runner, discrete: bool
) -> Transition | None:
    """From the rows that `read` makes of each block. None if they do not determine F."""
    from scipy.linalg import cho_solve

    scatter, samples = _lagged_scatter(table, read, runner)
    n = len(scatter) // 2
    before, across, after = scatter[:n, :n], scatter[n:, :n], scatter[n:, n:]
    if samples <= 2 * n:
        return None
    try:
        root = np.linalg.cholesky(before)
    except np.linalg.LinAlgError:
        return None
    if np.any(root.diagonal() ** 2 <= _LEAST_PIVOT * before.diagonal()):
        return None
    matrix = cho_solve((root, True), across.T).T
    residual = (
        after - matrix @ across.T + _LEAST_PIVOT * np.diag(before.diagonal() + after.diagonal())
    )
    return Transition(matrix, cho_solve((root, True), np.eye(n)), residual, samples - n, discrete)


def _lagged_scatter(table: Table, read: Callable[..., Array], runner: Runner) -> tuple[Array, int]:
    """Of the rows [x(t), x(t + 1)], and its degrees of freedom. Short runs share one mean."""
    scatter, samples, unit = np.zeros((0, 0)), 0, 1.0
    for pairs in _centred_pairs(table, read, runner):
        if samples == 0:
            scatter, unit = np.zeros((pairs.shape[1],) * 2), float(power_of_two(abs(pairs).max()))
        pairs /= unit
        tiles.add_products(scatter, pairs, pairs, runner)
        samples += len(pairs) - 1
    tiles.mirror(scatter)
    return scatter, samples


def _centred_pairs(table: Table, read: Callable[..., Array], runner: Runner) -> Iterator[Array]:
    rows = max(_BLOCK_ENTRIES // len(table.nodes), _FEWEST_BLOCK_ROWS)
    total, short, waiting = -(-table.count_rows(runner) // rows), [], 0
    for block in runner.track(table.blocks(rows, runner), max(total, len(table.runs)), "dynamics"):
        values = _filled_forward(read(block))
        complete = np.isfinite(values.sum(axis=1))
        pairs = np.hstack([values[:-1], values[1:]])[complete[:-1] & complete[1:]]
        if len(pairs) < _OWN_MEAN_ROWS:
            short.append(pairs)
            if (waiting := waiting + len(pairs)) < rows:
                continue
            pairs, short, waiting = np.concatenate(short), [], 0
        yield pairs - pairs.mean(axis=0)
    if waiting > 1:
        yield (pairs := np.concatenate(short)) - pairs.mean(axis=0)


def _filled_forward(values: Array) -> Array:
    """A missing reading is the one before, moved as the other nodes moved on average."""
    for _ in range(_FILLED_ROWS if np.isnan(values).any() else 0):
        moved = values[:-1] + mean(np.diff(values, axis=0).T)[:, None]
        gaps = np.isnan(values[1:])
        np.copyto(values[1:], moved, where=gaps & ~gaps.all(axis=1, keepdims=True))
    return values


def nodes_lead_each_other(covariance: Covariance) -> bool:
    """Whether the prepared rows of one node help to predict the next rows of another.

    The whitened lag-one covariances of the first and the second half then agree. The test is
    self-normalized, so long tails do not fool it.
    """
    table, cleaner, runner = covariance.source
    wanted, parts = max(_PROBED_ROWS * covariance.size, _FEWEST_PROBED_ROWS), []
    columns = np.unique(np.linspace(0, covariance.size - 1, _PROBED_NODES).astype(np.intp))
    for block in table.blocks(_FEWEST_BLOCK_ROWS, runner):
        parts += [cleaner.of_nodes(columns).with_gaps(block), np.full((1, len(columns)), np.nan)]
        if (wanted := wanted - block.shape[0]) <= 0:
            break
    first, second = map(_whitened_lag, np.array_split(np.concatenate(parts), 2))
    products = (first * second)[~np.eye(len(columns), dtype=bool)]
    return bool(products.sum() > STANDARD_ERRORS * np.linalg.norm(products))


def _whitened_lag(rows: Array) -> Array:
    """Symmetric whitening keeps each node in its place, and its own memory on the diagonal."""
    from scipy.ndimage import uniform_filter1d

    rows = pooled_scores(rows, _PROBED_NODES)
    rows -= uniform_filter1d(rows, _TREND_ROWS, axis=0)
    powers, modes = np.linalg.eigh(rows.T @ rows)
    whitener = modes / np.sqrt(np.maximum(powers, _LEAST_PIVOT * powers[-1] + TINY)) @ modes.T
    return whitener @ (rows[1:].T @ rows[:-1]) @ whitener
