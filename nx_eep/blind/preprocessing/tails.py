"""Normal scores, for long tails: each reading becomes the Gaussian quantile of its rank."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from nx_eep._typing import Array, Node
from nx_eep.blind.preprocessing.robust import STANDARD_ERRORS, kurtosis
from nx_eep.blind.preprocessing.step import Sample, Step, which_nodes

_HEAVY_KURTOSIS = 4.0  # as for Student's t with 10 degrees of freedom; a Gaussian has 3
_POOLED_COLUMNS = 128  # plenty for a median


@dataclass
class NormalScores(Step):
    name = "long tails"
    changes_scale = True
    curves: dict[int, tuple[Array, Array]]  # for some columns, ascending readings and their scores

    def apply(self, rows: Array) -> Array:
        for column, curve in self.curves.items():
            rows[:, column] = np.interp(rows[:, column], *curve)
        return rows

    def describe(self, nodes: list[Node]) -> str:
        columns = np.isin(np.arange(len(nodes)), list(self.curves))
        return f"replaced the readings of {which_nodes(columns, nodes)} by their normal scores"


def fit_normal_scores(sample: Sample, *, singly: bool) -> NormalScores | None:
    """For all columns if the typical one has a long tail, or else `singly` for those that do."""
    typical = np.concatenate(sample.pooled(_POOLED_COLUMNS))
    everywhere = np.median(kurtosis(typical) - _most_kurtosis(typical, STANDARD_ERRORS)) > 0
    if not (everywhere or singly):
        return None
    values = sample.spaced_rows()
    # The kurtosis of one column has a long tail itself, so it must pass twice as many errors.
    heavy = everywhere | (kurtosis(values) > _most_kurtosis(values, 2 * STANDARD_ERRORS))
    curves = {}
    for column in np.flatnonzero(heavy).tolist():
        readings = values[~np.isnan(values[:, column]), column]
        distinct, times = np.unique(readings, return_counts=True)
        if len(distinct) > 2:  # a flag would only be rescaled
            scores = ndtri((times.cumsum() - times / 2) / len(readings))
            scores -= np.average(scores, weights=times)
            spread = np.sqrt(np.average(scores**2, weights=times))
            curves[column] = distinct, scores * readings.std() / spread
    return NormalScores(curves) if curves else None


def _most_kurtosis(values: Array, errors: float) -> Array:
    readings = np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
    return np.maximum(_HEAVY_KURTOSIS, 3 + errors * np.sqrt(24 / readings))
