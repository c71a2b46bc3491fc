"""The rows in time order as a linear model needs them: without cycles, baselines or gaps."""

import numpy as np

from nx_eep._floats import NEGLIGIBLE
from nx_eep._typing import Array
from nx_eep.blind.table.preprocessing.step import Steps
from nx_eep.blind.table.preprocessing.time import Cycle
from nx_eep.blind.table.statistics import mean, nonzero, zero_filled


def cleaned(runs: list[Array], steps: Steps) -> list[Array]:
    """Return the `runs`, or mended copies if they need it. Their units stay."""
    cycle = steps.find(Cycle)
    if cycle is not None:
        runs = [cycle.apply(run.copy()) for run in runs]
    if _have_own_baselines(runs):
        runs = [run - mean(run) for run in runs]
    return _completed(runs) if any(np.isnan(run).any() for run in runs) else runs


def _have_own_baselines(runs: list[Array]) -> bool:
    """Return whether an intercept for each run improves the fit from row to row (Fisher's F).

    The runs' mean readings would also differ if they only started from different states.
    """
    slowest = 4.0  # F is about this for a random walk (Dickey and Fuller), and less otherwise

    pairs = [np.hstack([run[:-1], run[1:]]) for run in runs if len(run) > 2]
    rows = sum(map(len, pairs))
    if len(pairs) < 2 or rows < 2 * runs[0].shape[1] + len(pairs):
        return len(pairs) > 1

    def unexplained(table: Array) -> Array:
        present, following = np.hsplit(zero_filled(table), 2)
        slopes = np.linalg.lstsq(present.T @ present, present.T @ following, rcond=None)[0]
        return np.sum((following - present @ slopes) ** 2, axis=0)

    pooled = np.concatenate(pairs)
    shared = unexplained(pooled - mean(pooled))
    own = nonzero(unexplained(np.concatenate([each - mean(each) for each in pairs])))
    return bool(np.median(shared / own - 1) * (rows - len(pairs)) > slowest * (len(pairs) - 1))


def _completed(runs: list[Array]) -> list[Array]:
    """Draw the gaps from a fitted process x(t + 1) = F x(t) + e, by stochastic EM.

    Interpolating would let the future leak into the past, which shows as reversed arcs. Each draw
    solves the least squares problem with disturbed innovations (Papandreou and Yuille, 2010).
    """
    from scipy.sparse.linalg import LinearOperator, cg

    rounds = 6
    rng = np.random.default_rng(0)
    readings = np.concatenate(runs)
    origin = mean(readings)
    unit = nonzero(np.sqrt(mean((readings - origin) ** 2)))
    gaps = np.isnan(readings)
    rows = np.where(gaps, 0, (readings - origin) / unit)
    m, n = rows.shape
    starts = np.cumsum([0, *map(len, runs[:-1])])
    times = np.arange(m)
    for column, is_gap in zip(rows.T, gaps.T, strict=True):
        if not is_gap.all():
            column[is_gap] = np.interp(times[is_gap], times[~is_gap], column[~is_gap])

    def earlier(table: Array) -> Array:
        shifted = np.roll(table, 1, axis=0)
        shifted[starts] = 0
        return shifted

    def draw() -> Array:
        before = earlier(rows)
        ridge = n * np.eye(n)  # it matters only if the rows are hardly more than the nodes
        matrix = np.linalg.solve(before.T @ before + ridge * n / m, before.T @ rows)
        innovations = rows - before @ matrix
        scatter = innovations.T @ innovations
        scatter += np.diag(scatter.diagonal() * (n / m) ** 2 + NEGLIGIBLE * m)
        whitener = np.linalg.cholesky(np.linalg.inv(scatter / m))

        def forward(table: Array) -> Array:
            return (table - earlier(table) @ matrix) @ whitener

        def backward(table: Array) -> Array:
            weighted = table @ whitener.T
            later = weighted @ matrix.T
            later[starts] = 0
            return (weighted - np.roll(later, -1, axis=0))[gaps]

        def normal(values: Array) -> Array:
            table = np.zeros((m, n))
            table[gaps] = values
            return backward(forward(table))

        target = backward(rng.standard_normal((m, n)) - forward(np.where(gaps, 0, rows)))
        operator = LinearOperator((len(target),) * 2, normal, dtype=float)
        return cg(operator, target, rows[gaps], rtol=1e-2, maxiter=20)[0]

    for _ in range(rounds):
        rows[gaps] = draw()
    return np.split(origin + unit * rows, starts[1:])
