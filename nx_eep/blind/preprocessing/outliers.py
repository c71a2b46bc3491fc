"""Wild readings among measurements become gaps."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from nx_eep._typing import Array, Node
from nx_eep.blind.preprocessing.robust import BULK, kurtosis, quantile, robust_spread
from nx_eep.blind.preprocessing.step import Sample, Step

# Standard deviations beyond which a reading is an outlier: two Gaussian readings in a billion.
OUTLIER_DISTANCE = 6.0
_ROW_SHARE = 0.75  # a row may have few nodes, so its spread must withstand more
_TAIL_KURTOSIS = 5.0  # the spikes too small to be caught leave less, up to one reading in twenty
_MOST_SHARE = 0.2  # of a column's rows; more are no spikes, but a range that the sample lacked


@dataclass
class Outliers(Step):
    name = "outliers"
    centre: Array
    spread: Array  # infinite for a column that is left alone

    def find(self, rows: Array) -> Array:
        """Readings far outside both their column's spread and their row's, and wholly wild rows.

        A row that is loud at many nodes is an event, which is left to the step for volatility.
        """
        reach = OUTLIER_DISTANCE * self.spread
        far = (rows > self.centre + reach) | (rows < self.centre - reach)
        if not far.any():
            return far
        far &= far.mean(axis=0) <= max(_MOST_SHARE, 1 / len(rows))
        loud, judged = np.flatnonzero(far.any(axis=1)), np.isfinite(self.spread)
        sizes = np.where(judged, np.abs(rows[loud] - self.centre), np.nan) / self.spread
        row_spread = (quantile(sizes.T, _ROW_SHARE) / ndtri((1 + _ROW_SHARE) / 2))[:, None]
        far[loud] &= sizes > OUTLIER_DISTANCE * row_spread
        far[loud] |= (row_spread > OUTLIER_DISTANCE) & ~np.isnan(sizes)
        return far

    def apply(self, rows: Array) -> Array:
        np.copyto(rows, np.nan, where=self.find(rows))
        return rows

    def describe(self, nodes: list[Node]) -> str:
        return f"treated readings over {OUTLIER_DISTANCE:g} standard deviations out as gaps"


def measure_outliers(values: Array, tied: Array) -> Outliers:
    """If a column has a long tail even without them, they are its end, and get ranked."""
    centre = quantile(values, 0.5)
    deviations = values - centre
    spread = robust_spread(deviations, BULK)
    deviations /= spread
    deviations[np.abs(deviations) > OUTLIER_DISTANCE] = np.nan
    judged = ~tied & (kurtosis(deviations) < _TAIL_KURTOSIS) & ~np.isnan(deviations).all(axis=0)
    return Outliers(centre, np.where(judged, spread, np.inf))


def fit_outliers(sample: Sample, extremes: Array | None = None) -> Outliers | None:
    """If the sample has any, or the whole table's `extremes` are far out."""
    step = measure_outliers(sample.spaced_rows(), sample.tied)
    if extremes is not None and np.any(
        abs(extremes - step.centre) > OUTLIER_DISTANCE * step.spread
    ):
        return step
    return step if any(step.find(run).any() for run in sample.runs) else None
