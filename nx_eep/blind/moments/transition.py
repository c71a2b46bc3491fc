"""How each row follows the one before: x(t + 1) = F x(t) + e, fitted by least squares.

F is the transition matrix, and e holds the innovations. docs/derivations.md has the formulas,
under "Dynamics".
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nx_eep._floats import ROUNDING, TINY, power_of_two
from nx_eep._inputs.tables import Block, Table
from nx_eep._runner import Runner
from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.moments import tiles
from nx_eep.blind.moments.observations import TableSource
from nx_eep.blind.statistics import STANDARD_ERRORS, evenly_spaced, mean, standard_scores

_FEWEST_BLOCK_ROWS = 2048  # long beside a slow mode's memory
_OWN_MEAN_ROWS = 50  # a run this long gets its own intercept, which biases F by under 4%
_FILLED_ROWS = 3  # through which a reading stands in for those that are missing after it
_LEAST_PIVOT = 1e-10  # of a node's variance that the others leave unexplained; less is rounding
_BIAS = 2.5  # from simulated consensus: it keeps the level down to four memory spans a node
_RECIPROCAL = 0.8  # correlation of F with its transpose; uneven rates alone leave more

_PROBED_NODES = 96  # this many take milliseconds
_PROBED_ROWS = 20  # for each node of the table; links that need more would place no node
_FEWEST_PROBED_ROWS = 6000  # however few the nodes; each half then gives a correlation to 0.02
_TREND_ROWS = 33  # a mean over these holds what is left of a trend, and little of a link


@dataclass(frozen=True)
class Transition:
    """A fitted F, whose row u says whom u listens to. All matrices have shape (n, n).

    The error of row u has the covariance `precision` times the variance of u's innovations.
    """

    matrix: Array
    precision: Array  # the inverse scatter of the earlier rows
    residual: Array  # the scatter of the innovations
    freedom: int
    discrete: bool = False  # states such as spins or infections, for which F is only a linear fit

    @cached_property
    def errors(self) -> Array:
        """The standard error of each entry of F."""
        variances = np.outer(self.residual.diagonal() / self.freedom, self.precision.diagonal())
        return np.sqrt(np.maximum(variances, ROUNDING))

    @cached_property
    def scores(self) -> Array:
        """The links between different nodes, in standard errors. Gains do not change them."""
        return (self.matrix - np.diag(self.matrix.diagonal())) / self.errors

    @property
    def innovation_correlation(self) -> Array:
        sizes = np.sqrt(np.maximum(self.residual.diagonal(), TINY))
        return self.residual / sizes / sizes[:, None]

    @property
    def inflation(self) -> float:
        """The factor on squared errors, for the bias of least squares on a slow process."""
        memories = 1 / np.maximum(1 - self.matrix.diagonal() ** 2, 1 / self.freedom)
        return float(1 + _BIAS * np.median(memories) * len(memories) / self.freedom)

    @property
    def is_directed(self) -> bool:
        """Whether the links are certainly less alike in both directions than undirected ones."""
        n = len(self.matrix)
        total = np.vdot(self.scores, self.scores)
        signal = total - n * (n - 1)
        mutual = np.vdot(self.scores, self.scores.T)
        return bool(mutual + STANDARD_ERRORS * np.sqrt(2 * total) < _RECIPROCAL * signal)

    @property
    def links_dominate(self) -> bool:
        """Whether nodes are tied more by listening to each other than by shared innovations."""
        shared = self.freedom * (np.sum(self.innovation_correlation**2) - len(self.matrix))
        return bool(np.vdot(self.scores, self.scores) > shared)


def fit_transition(
    table: Table, read: Callable[[Block], Array], runner: Runner, discrete: bool
) -> Transition | None:
    """Fit F to the rows that `read` makes of each block. None if they do not determine it."""
    from scipy.linalg import cho_solve

    scatter, samples = _lagged_scatter(table, read, runner)
    n = len(scatter) // 2
    if samples <= 2 * n:
        return None
    before = scatter[:n, :n]
    across = scatter[n:, :n]
    after = scatter[n:, n:]
    try:
        root = np.linalg.cholesky(before)
    except np.linalg.LinAlgError:
        return None
    if np.any(root.diagonal() ** 2 <= _LEAST_PIVOT * before.diagonal()):
        return None
    matrix = cho_solve((root, True), across.T).T
    residual = after - matrix @ across.T
    residual[np.diag_indices(n)] += _LEAST_PIVOT * (before.diagonal() + after.diagonal())
    return Transition(matrix, tiles.cholesky_inverse(root), residual, samples - n, discrete)


def _lagged_scatter(
    table: Table, read: Callable[[Block], Array], runner: Runner
) -> tuple[Array, int]:
    """Return the (2n, 2n) scatter of the rows [x(t), x(t + 1)], and its degrees of freedom."""
    scatter = np.zeros((0, 0))
    samples = 0
    for pairs in _consecutive_pairs(table, read, runner):
        pairs -= pairs.mean(axis=0)
        if samples == 0:
            scatter = np.zeros((pairs.shape[1], pairs.shape[1]))
            unit = float(power_of_two(abs(pairs).max()))
        pairs /= unit
        tiles.add_products(scatter, pairs, pairs, runner)
        samples += len(pairs) - 1
    tiles.mirror(scatter)
    return scatter, samples


def _consecutive_pairs(
    table: Table, read: Callable[[Block], Array], runner: Runner
) -> Iterator[Array]:
    """Yield blocks of complete rows [x(t), x(t + 1)], each to be centred. Short runs share one."""
    rows = max(budget.held_rows(2 * len(table.nodes)), _FEWEST_BLOCK_ROWS)
    blocks = max(-(-table.count_rows(runner) // rows), len(table.runs))
    short_runs = []
    waiting = 0
    for block in runner.track(table.blocks(rows, runner), blocks, "dynamics"):
        values = _filled_forward(read(block))
        complete = np.isfinite(values.sum(axis=1))
        pairs = np.hstack([values[:-1], values[1:]])[complete[:-1] & complete[1:]]
        if len(pairs) >= _OWN_MEAN_ROWS:
            yield pairs
            continue
        short_runs.append(pairs)
        waiting += len(pairs)
        if waiting >= rows:
            yield np.concatenate(short_runs)
            short_runs = []
            waiting = 0
    if waiting > 1:
        yield np.concatenate(short_runs)


def _filled_forward(values: Array) -> Array:
    """Fill short gaps in place with the reading before, moved as the other nodes moved."""
    if not np.isnan(values).any():
        return values
    for _ in range(_FILLED_ROWS):
        moved = values[:-1] + mean(np.diff(values, axis=0).T)[:, None]
        gaps = np.isnan(values[1:])
        np.copyto(values[1:], moved, where=gaps & ~gaps.all(axis=1, keepdims=True))
    return values


def nodes_lead_each_other(source: TableSource) -> bool:
    """Test whether the rows of one node help to predict the next rows of another.

    The whitened lag-one covariances of the first and the second half then agree. The test is
    self-normalized, so long tails do not fool it.
    """
    n = len(source.reader.columns)
    reader = source.reader.of_nodes(evenly_spaced(n, _PROBED_NODES))
    separator = np.full((1, len(reader.columns)), np.nan)
    wanted = max(_PROBED_ROWS * n, _FEWEST_PROBED_ROWS)
    parts = []
    for block in source.table.blocks(_FEWEST_BLOCK_ROWS, source.runner):
        parts += [reader.with_gaps(block), separator]
        wanted -= block.shape[0]
        if wanted <= 0:
            break
    first, second = np.array_split(np.concatenate(parts), 2)
    products = _whitened_lag(first) * _whitened_lag(second)
    np.fill_diagonal(products, 0)
    return bool(products.sum() > STANDARD_ERRORS * np.linalg.norm(products))


def _whitened_lag(rows: Array) -> Array:
    """Return the covariance of each row with the one before, after symmetric whitening.

    That keeps each node in its place, and its own memory on the diagonal.
    """
    from scipy.ndimage import uniform_filter1d

    rows = standard_scores(rows)
    rows -= uniform_filter1d(rows, _TREND_ROWS, axis=0)
    pairs = Eigenpairs(*np.linalg.eigh(rows.T @ rows))
    floor = _LEAST_PIVOT * pairs.values[-1] + TINY
    whitener = pairs.matrix(np.maximum(pairs.values, floor) ** -0.5)
    return whitener @ (rows[1:].T @ rows[:-1]) @ whitener
