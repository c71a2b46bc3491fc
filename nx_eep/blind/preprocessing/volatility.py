"""Weights on single rows. They act alike on all nodes, so an EEP stays intact."""

from dataclasses import dataclass

import numpy as np

from nx_eep._typing import Array, Node
from nx_eep.blind.preprocessing.robust import (
    BULK,
    STANDARD_ERRORS,
    mean,
    nonzero,
    robust_spread,
    zero_filled,
)
from nx_eep.blind.preprocessing.step import Sample, Step

POOLED_COLUMNS = 256  # enough to measure a row, and quick to square
_WASTED_SHARE = 0.1  # excess kurtosis of the rows, which is about the share of them that is wasted
_QUIETEST_SPREAD = 0.05  # of the median; a row with less has nothing but rounding to lift
_MOST_TIED_SHARE = 0.1  # of the columns: a weight that follows the readings breaks their ties


@dataclass
class Volatility(Step):
    name = "volatility"
    changes_scale = True
    columns: Array  # those by which a row is measured
    spread: Array  # of each of them
    centre: Array
    metric: Array  # in which the median row has length 1
    floor: float  # a quiet row may hold only noise, so it is not lifted without need

    def spreads(self, rows: Array) -> Array:
        across = _across_nodes(rows[:, self.columns] / self.spread) - self.centre
        return np.sqrt(np.einsum("ij,ij->i", across @ self.metric, across))

    def apply(self, rows: Array) -> Array:
        """Rows over their spreads, about the weighted mean: the plain one follows the loudest."""
        spreads = np.maximum(self.spreads(rows), self.floor)[:, None]
        weights = np.where(np.isnan(rows), np.nan, spreads**-2)
        return (rows - mean(rows * weights) / nonzero(mean(weights))) / spreads

    def describe(self, nodes: list[Node]) -> str:
        return "rows differ in spread; divided each by its own"


def fit_volatility(sample: Sample, *, even: bool = False) -> Volatility | None:
    """If the rows' sizes vary more than Gaussian ones. With `even`, quiet rows are lifted too."""
    if sample.tied.mean() > _MOST_TIED_SHARE:
        return None
    columns = sample.some_columns(POOLED_COLUMNS, ~sample.tied)
    chosen = np.concatenate(sample.pooled(POOLED_COLUMNS, ~sample.tied))
    chosen = chosen[~np.isnan(chosen).all(axis=1)]
    if len(chosen) == 0:
        return None
    spread = robust_spread(chosen - mean(chosen), BULK)
    rows = _across_nodes(chosen / spread)
    energies = np.einsum("ij,ij->i", *[rows - rows.mean(axis=0)] * 2)
    if not np.median(energies) > 0:
        return None
    # Mardia's kurtosis. Gaussian rows with covariance C have E|y|^4 = (tr C)^2 + 2 tr C^2.
    m, total, fourth = len(rows), energies.sum(), energies @ energies
    kernel = rows.T @ rows - m * np.outer(*[rows.mean(axis=0)] * 2)
    shared = max(np.vdot(kernel, kernel) - fourth, 0) / total**2  # tr C^2 / (tr C)^2
    kurtosis = m * fourth / total**2 / (1 + 2 * shared)
    if kurtosis < 1 + _WASTED_SHARE + 2 * STANDARD_ERRORS * np.sqrt(shared / m):
        return None
    calm = np.maximum(energies, np.median(energies)) ** -1.0
    rows -= (centre := calm @ rows / calm.sum())
    metric = tyler_metric(rows)
    metric /= np.median(np.einsum("ij,ij->i", rows @ metric, rows))
    return Volatility(columns, spread, centre, metric, _QUIETEST_SPREAD if even else 1.0)


def _across_nodes(scores: Array) -> Array:
    """Each row less its mean, and scaled so that its length does not depend on its gaps."""
    readings = np.count_nonzero(~np.isnan(scores), axis=1)
    return zero_filled(scores - mean(scores.T)[:, None]) / np.sqrt(nonzero(readings))[:, None]


def tyler_metric(rows: Array) -> Array:
    """After one step of Tyler's estimator. Plain norms would follow the few strongest modes."""
    directions = rows / nonzero(np.linalg.norm(rows, axis=1, keepdims=True))
    scatter = directions.T @ directions
    return np.linalg.inv(scatter + (scatter.trace() or 1) / len(scatter) * np.eye(len(scatter)))
