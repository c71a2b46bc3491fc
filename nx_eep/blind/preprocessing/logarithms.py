"""Logarithms, for readings whose changes grow with their size, as those of prices do."""

from dataclasses import dataclass

import numpy as np

from nx_eep._typing import Array, Node
from nx_eep.blind.preprocessing.robust import STANDARD_ERRORS, mean, zero_filled
from nx_eep.blind.preprocessing.step import Sample, Step, which_nodes

_LOG_SLOPE = 0.5  # halfway from changes of constant size (0) to proportional ones (1)
_POOLED_COLUMNS = 128  # plenty for a slope


@dataclass
class Logarithms(Step):
    name = "logarithms"
    changes_scale = True
    columns: Array

    def apply(self, rows: Array) -> Array:
        np.copyto(rows, np.nan, where=(rows <= 0) & self.columns)  # only in rows not yet seen
        return np.log(rows, out=rows, where=self.columns)

    def describe(self, nodes: list[Node]) -> str:
        return f"took logarithms of {which_nodes(self.columns, nodes)}, as changes grow with size"


def fit_logarithms(sample: Sample, *, all_or_none: bool = False) -> Logarithms | None:
    """By Tukey's spread-versus-level regression, pooled over the positive columns."""
    positive = ~(sample.extremes[0] <= 0)
    if all_or_none and not positive.all():
        return None
    runs = sample.pooled(_POOLED_COLUMNS, positive & ~sample.tied)
    changes = np.concatenate([np.abs(np.diff(run, axis=0)) for run in runs])
    changes[changes == 0] = np.nan
    if np.isnan(changes).all():
        return None
    sizes = np.concatenate([run[1:] / 2 + run[:-1] / 2 for run in runs])
    spread, size = np.log(changes), np.where(np.isnan(changes), np.nan, np.log(sizes))
    spread, size = zero_filled(spread - mean(spread)), zero_filled(size - mean(size))
    by_row = np.einsum("ij,ij->i", spread, size)
    least = max(_LOG_SLOPE * np.sum(size**2), STANDARD_ERRORS * np.linalg.norm(by_row))
    return Logarithms(positive) if by_row.sum() > least else None
