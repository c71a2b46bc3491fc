"""How each row follows the one before: x(t + 1) = F x(t) + e, fitted by least squares.

F is the transition matrix, and e holds the innovations. docs/derivations.md has the formulas,
under "Dynamics".
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nx_eep._floats import NEGLIGIBLE, ROUNDING, TINY, power_of_two
from nx_eep._inputs.tables import Block, Table
from nx_eep._runner import Runner
from nx_eep._search import budget
from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._typing import Array
from nx_eep.blind.table.moments import tiles
from nx_eep.blind.table.moments.nonlinear import OWN_TERMS, Triples, linearized
from nx_eep.blind.table.statistics import STANDARD_ERRORS, mean

# A block of consecutive rows has at least this many. That is long beside a slow mode's memory, and
# each block loses only one pair of rows.
TIME_BLOCK_ROWS = 2048
_OWN_MEAN_ROWS = 50  # a run this long gets its own intercept, which biases F by under 4%
_FILLED_ROWS = 3  # through which a reading stands in for those that are missing after it
# Least squares is biased on a slow process. This factor comes from simulated consensus, where it
# keeps the level of Wald's test down to four memory spans for each node.
_BIAS = 2.5
# An undirected network's F correlates with its transpose by more than this, even if the nodes'
# rates differ.
_RECIPROCAL = 0.8

# An eigenvalue of the innovations' correlations above this is a shared cause. Innovations that only
# spread along links reach about 2.
_SHARED_POWER = 3.0
_MOST_EARLIER_SHARE = 0.05  # noisy sensors give under 0.01, and chaotic oscillators 0.1 to 10
# This many rows for each node show an effect that is a tenth the size of a clear link.
_CHECKED_ROWS = 30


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
    is_linear: bool = True  # or else the nodes have dynamics of their own
    sample: Triples | None = None  # some of the rows, as they entered the regression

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
        beyond_one_row = np.median(memories) - 1  # a process without memory has no bias
        return float(1 + _BIAS * beyond_one_row * len(memories) / self.freedom)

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

    @property
    def has_hidden_states(self) -> bool:
        """Whether the next row depends on something that the last one does not hold.

        That shows in the row before. Or it shows in links that mostly run along an innovation which
        many nodes share: some node then only stands in for an unrecorded driver of them all.
        """
        along = self.shared_innovations.vectors.T @ self.scores
        if np.vdot(along, along) > np.vdot(self.scores, self.scores) / 2:
            return True
        return self.earlier_share > _MOST_EARLIER_SHARE

    @cached_property
    def shared_innovations(self) -> Eigenpairs:
        """The eigenpairs of the innovations' correlations that no links could explain."""
        from scipy.linalg import eigh

        correlation = self.innovation_correlation
        return Eigenpairs(*eigh(correlation, subset_by_value=(_SHARED_POWER, np.inf)))

    @cached_property
    def earlier_share(self) -> float:
        """How much the other nodes' readings two rows back tell, over what the last row tells.

        Both are sums of squared scores, less what chance gives. The share is 0 if one row is all
        that the next depends on, and large if the nodes have states that were not recorded.
        """
        n = len(self.matrix)
        if self.sample is None or len(self.sample.present) <= 3 * n:
            return 0.0
        earlier, present, following = self.sample.centred()
        rows = np.hstack([present, earlier, following])
        scatter = rows.T @ rows
        scatter[np.diag_indices(3 * n)] *= 1 + NEGLIGIBLE * n
        last_row = np.r_[:n, 2 * n : 3 * n]
        one_step = _least_squares(scatter[np.ix_(last_row, last_row)], n, len(rows) - 1)
        two_steps = _least_squares(scatter, 2 * n, len(rows) - 1)
        if one_step is None or two_steps is None:
            return np.inf
        between = ~np.eye(n, dtype=bool)
        from_earlier = (two_steps.matrix / two_steps.errors)[:, n:][between] ** 2
        from_present = one_step.scores[between] ** 2
        excess = from_earlier.mean() - 1 - STANDARD_ERRORS * np.sqrt(2 / len(from_earlier))
        return float(max(excess, 0) / max(from_present.mean() - 1, ROUNDING))


def fit_transition(
    table: Table, read: Callable[[Block], Array], runner: Runner, discrete: bool
) -> Transition | None:
    """Fit F to the rows that `read` makes of each block. None if they do not determine it."""
    scatter, samples = _lagged_scatter(table, read, runner)
    n = len(scatter) // 2
    fitted = _least_squares(scatter, n, samples) if samples > 2 * n else None
    if fitted is None:
        return None
    sample = first_triples(table, read, runner, _CHECKED_ROWS * n, as_regressed=True)
    return replace(fitted, discrete=discrete, sample=sample)


def fit_nonlinear_transition(triples: Triples, runner: Runner) -> Transition | None:
    """Fit F together with the nodes' own dynamics. None if the rows do not determine it."""
    m, n = triples.present.shape
    if m <= 2 * (n + OWN_TERMS):
        return None
    sample = linearized(triples, runner)
    pairs = np.hstack([sample.present, sample.following])
    fitted = _least_squares(pairs.T @ pairs, n, m - 1 - OWN_TERMS)
    return None if fitted is None else replace(fitted, is_linear=False, sample=sample)


def _least_squares(scatter: Array, k: int, samples: int) -> Transition | None:
    """Regress the later columns of a `scatter` on the first `k`. None if those are dependent."""
    from scipy.linalg import cho_solve

    before = scatter[:k, :k]
    across = scatter[k:, :k]
    after = scatter[k:, k:]
    try:
        root = np.linalg.cholesky(before)
    except np.linalg.LinAlgError:
        return None
    if np.any(root.diagonal() ** 2 <= NEGLIGIBLE * before.diagonal()):
        return None
    matrix = cho_solve((root, True), across.T).T
    residual = after - matrix @ across.T
    n = len(after)
    residual[np.diag_indices(n)] += NEGLIGIBLE * (before.diagonal()[:n] + after.diagonal())
    return Transition(matrix, tiles.cholesky_inverse(root), residual, samples - k)


def first_triples(
    table: Table,
    read: Callable[[Block], Array],
    runner: Runner,
    wanted: int,
    *,
    as_regressed: bool = False,
) -> Triples:
    """Return the first triples of consecutive rows that have no gap, in a unit near their size.

    They are about `wanted`, or as many as can be held. `as_regressed` fills short gaps and centres
    long runs first, as the linear fit does.
    """
    n = len(table.nodes)
    left = min(max(wanted, TIME_BLOCK_ROWS), budget.copied_rows(3 * n))
    parts = []
    for block in table.blocks(TIME_BLOCK_ROWS, runner):
        values = _filled_forward(read(block)) if as_regressed else read(block)
        complete = np.isfinite(values.sum(axis=1))
        middles = np.flatnonzero(complete[:-2] & complete[1:-1] & complete[2:]) + 1
        if as_regressed and len(middles) >= _OWN_MEAN_ROWS:
            values -= values[middles].mean(axis=0)
        parts.append([values[middles + lag] for lag in (-1, 0, 1)])
        left -= len(middles) if len(middles) else len(values)  # a table of gaps is not read whole
        if left <= 0:
            break
    triples = [np.concatenate(part) for part in zip(*parts, strict=True)]
    unit = power_of_two(max(np.abs(part).max(initial=TINY) for part in triples))
    return Triples(*(part / unit for part in triples))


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
    rows = max(budget.held_rows(2 * len(table.nodes)), TIME_BLOCK_ROWS)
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


def redundant_columns(rows: Array) -> Array:
    """Return the positions of the columns that earlier ones determine, if the rows can tell."""
    if len(rows) <= 2 * rows.shape[1]:
        return np.zeros(0, dtype=np.intp)
    centred = rows - rows.mean(axis=0)
    unexplained = np.asarray(np.linalg.qr(centred, mode="r")).diagonal() ** 2
    return np.flatnonzero(unexplained <= NEGLIGIBLE * np.sum(centred**2, axis=0))
