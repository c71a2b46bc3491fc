"""Steps that make the rows Gaussian and of one size: outliers, long tails and volatility."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from nx_eep._typing import Array, Node
from nx_eep.blind.table.preprocessing.step import Sample, Step, name_columns
from nx_eep.blind.table.statistics import (
    FEW_COLUMNS,
    STANDARD_ERRORS,
    count_readings,
    kurtosis,
    kurtosis_error,
    mean,
    nonzero,
    quantile,
    robust_spread,
    row_products,
    zero_filled,
)

# Standard deviations beyond which a reading is an outlier: two Gaussian readings in a billion.
OUTLIER_DISTANCE = 6.0
_ROW_QUANTILE = 0.75  # this quantile gives a row's spread, and withstands outliers among few nodes
# A column with a higher kurtosis has a long tail. Small spikes in up to one reading in twenty give
# less.
_TAIL_KURTOSIS = 5.0
# If more than this share of a column is far out, that is a range which the sample lacked.
_MOST_OUTLIERS = 0.2

_HEAVY_KURTOSIS = 4.0  # as for Student's t with 10 degrees of freedom; a Gaussian has 3

# Rows are rescaled if their kurtosis is higher by this share, which is about the share of them that
# is wasted.
_WASTED_SHARE = 0.1
_QUIETEST_SPREAD = 0.05  # a row with under this share of the median spread holds only rounding
# If more of the columns have ties, rows are not rescaled, since that would break the ties.
_MOST_TIED_SHARE = 0.1


@dataclass
class Outliers(Step):
    """Wild readings among measurements become gaps."""

    name = "outliers"
    centre: Array  # (n,)
    spread: Array  # (n,), and infinite for a column that is left alone

    def find(self, rows: Array) -> Array:
        """Return the mask of the readings far outside both their column's spread and their row's.

        A row that is loud at many nodes is an event, and is left to the step for volatility. But
        if its typical reading is an outlier, the whole row is wild.
        """
        reach = OUTLIER_DISTANCE * self.spread
        far = (rows > self.centre + reach) | (rows < self.centre - reach)
        if not far.any():
            return far
        far &= far.mean(axis=0) <= max(_MOST_OUTLIERS, 1 / len(rows))
        loud = np.flatnonzero(far.any(axis=1))
        distances = np.abs(rows[loud] - self.centre) / self.spread
        distances[:, ~np.isfinite(self.spread)] = np.nan
        row_spreads = quantile(distances.T, _ROW_QUANTILE) / ndtri((1 + _ROW_QUANTILE) / 2)
        far[loud] &= distances > OUTLIER_DISTANCE * row_spreads[:, None]
        far[loud] |= (row_spreads > OUTLIER_DISTANCE)[:, None] & ~np.isnan(distances)
        return far

    def apply(self, rows: Array) -> Array:
        np.copyto(rows, np.nan, where=self.find(rows))
        return rows

    def describe(self, nodes: list[Node]) -> str:
        return f"treated readings over {OUTLIER_DISTANCE:g} standard deviations out as gaps"


def measure_outliers(values: Array, tied: Array) -> Outliers:
    """Measure the centre and spread of each column of `values` that can have outliers.

    A `tied` column cannot. Nor can one that has a long tail even without its extreme readings:
    those are the end of the tail, and are left to the normal scores.
    """
    centre = quantile(values, 0.5)
    scores = values - centre
    spread = robust_spread(scores)
    scores /= spread
    scores[np.abs(scores) > OUTLIER_DISTANCE] = np.nan
    judged = ~tied & (kurtosis(scores) < _TAIL_KURTOSIS) & (count_readings(scores) > 0)
    return Outliers(centre, np.where(judged, spread, np.inf))


def fit_outliers(sample: Sample, *, use_extremes: bool = False) -> Outliers | None:
    """Return the step if the sample has outliers, or if asked the whole table's extremes are."""
    step = measure_outliers(sample.spaced_rows(), sample.tied)
    if use_extremes and np.any(abs(sample.extremes - step.centre) > OUTLIER_DISTANCE * step.spread):
        return step
    return step if any(step.find(run).any() for run in sample.runs) else None


@dataclass
class NormalScores(Step):
    """Each reading of a column with a long tail becomes the Gaussian quantile of its rank."""

    name = "long tails"
    changes_scale = True
    curves: dict[int, tuple[Array, Array]]  # for some columns, ascending readings and their scores

    def apply(self, rows: Array) -> Array:
        for column, (readings, scores) in self.curves.items():
            rows[:, column] = np.interp(rows[:, column], readings, scores)
        return rows

    def describe(self, nodes: list[Node]) -> str:
        columns = np.isin(np.arange(len(nodes)), list(self.curves))
        return f"replaced the readings of {name_columns(columns, nodes)} by their normal scores"


def fit_normal_scores(sample: Sample, *, singly: bool) -> NormalScores | None:
    """Fit them to all columns if the typical one has a long tail, or `singly` to those that do."""
    typical = np.concatenate(sample.pooled(2 * FEW_COLUMNS))
    everywhere = np.median(_excess_kurtosis(typical, STANDARD_ERRORS)) > 0
    if not (everywhere or singly):
        return None
    values = sample.spaced_rows()
    # The kurtosis of one column has a long tail itself, so it must pass twice as many errors.
    heavy = everywhere | (_excess_kurtosis(values, 2 * STANDARD_ERRORS) > 0)
    curves = {}
    for column in np.flatnonzero(heavy).tolist():
        readings = values[~np.isnan(values[:, column]), column]
        distinct, times = np.unique(readings, return_counts=True)
        if len(distinct) > 2:  # a flag would only be rescaled
            scores = ndtri((times.cumsum() - times / 2) / len(readings))
            scores -= np.average(scores, weights=times)
            spread = np.sqrt(np.average(scores**2, weights=times))
            curves[column] = (distinct, scores * readings.std() / spread)
    return NormalScores(curves) if curves else None


def _excess_kurtosis(values: Array, errors: float) -> Array:
    """Return by how much each column's kurtosis is both heavy and `errors` beyond a Gaussian's."""
    by_chance = 3 + errors * kurtosis_error(count_readings(values))
    return kurtosis(values) - np.maximum(_HEAVY_KURTOSIS, by_chance)


@dataclass
class Volatility(Step):
    """Each row is divided by its own spread. That acts alike on all nodes, and keeps an EEP."""

    name = "volatility"
    changes_scale = True
    columns: Array  # the positions of the k columns by which a row is measured
    spread: Array  # (k,): of each of them
    centre: Array  # (k,)
    metric: Array  # (k, k): in which the median row has length 1
    floor: float  # a quiet row may hold only noise, so it is not lifted without need

    def spreads(self, rows: Array) -> Array:
        across = _across_nodes(rows[:, self.columns] / self.spread) - self.centre
        return np.sqrt(row_products(across @ self.metric, across))

    def apply(self, rows: Array) -> Array:
        spreads = np.maximum(self.spreads(rows), self.floor)[:, None]
        # The plain mean would follow the loudest rows.
        weights = np.where(np.isnan(rows), np.nan, spreads**-2)
        weighted_mean = mean(rows * weights) / nonzero(mean(weights))
        return (rows - weighted_mean) / spreads

    def describe(self, nodes: list[Node]) -> str:
        return "rows differ in spread; divided each by its own"


def fit_volatility(sample: Sample, *, lift_quiet_rows: bool = False) -> Volatility | None:
    """Return the step if the sizes of the rows vary more than those of Gaussian ones."""
    if sample.tied.mean() > _MOST_TIED_SHARE:
        return None
    values = np.concatenate(sample.pooled(among=~sample.tied))
    values = values[~np.isnan(values).all(axis=1)]
    if len(values) == 0:
        return None
    spread = robust_spread(values - mean(values))
    rows = _across_nodes(values / spread)
    centred = rows - rows.mean(axis=0)
    energies = row_products(centred, centred)
    if not np.median(energies) > 0 or not _has_loud_rows(centred, energies):
        return None

    weights = 1 / np.maximum(energies, np.median(energies))
    centre = weights @ rows / weights.sum()
    rows -= centre
    metric = tyler_metric(rows)
    metric /= np.median(row_products(rows @ metric, rows))
    floor = _QUIETEST_SPREAD if lift_quiet_rows else 1.0
    return Volatility(sample.some_columns(among=~sample.tied), spread, centre, metric, floor)


def _has_loud_rows(centred: Array, energies: Array) -> bool:
    """Test Mardia's kurtosis of the rows, whose squared lengths are the `energies`.

    Gaussian rows with the covariance C have E|y|^4 = (tr C)^2 + 2 tr C^2.
    """
    m = len(centred)
    total = energies.sum()
    fourth_moment = energies @ energies
    scatter = centred.T @ centred
    concentration = max(np.vdot(scatter, scatter) - fourth_moment, 0) / total**2  # tr C^2/(tr C)^2
    ratio = m * fourth_moment / total**2 / (1 + 2 * concentration)
    standard_error = 2 * np.sqrt(concentration / m)
    return bool(ratio >= 1 + _WASTED_SHARE + STANDARD_ERRORS * standard_error)


def _across_nodes(scores: Array) -> Array:
    """Return each row less its mean, and scaled so that its length does not depend on its gaps."""
    deviations = zero_filled(scores - mean(scores.T)[:, None])
    return deviations / np.sqrt(nonzero(count_readings(scores.T)))[:, None]


def tyler_metric(rows: Array) -> Array:
    """Return the inverse scatter after one step of Tyler's estimator, with a ridge.

    It measures the size of a row. The plain norm would follow the few strongest modes.
    """
    directions = rows / nonzero(np.linalg.norm(rows, axis=1, keepdims=True))
    scatter = directions.T @ directions
    ridge = (scatter.trace() or 1) / len(scatter)
    return np.linalg.inv(scatter + ridge * np.eye(len(scatter)))
