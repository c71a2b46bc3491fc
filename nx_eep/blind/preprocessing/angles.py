"""Phases that wrap round, in radians or degrees."""

from dataclasses import dataclass

import numpy as np

from nx_eep._typing import Array, Node
from nx_eep.blind.preprocessing.robust import mean, zero_filled
from nx_eep.blind.preprocessing.step import Sample, Step, which_nodes

_ROUNDING_SHARE = 1e-3  # of a turn, by which a rounded angle may pass its bound
_COVERED_SHARE = 0.9  # of a turn, that a column which wraps must span
# The length of the mean of the steps as unit vectors. Independent Gaussian readings that span a
# turn give at most 0.6, and steps under 0.75 radians give more than this.
_STEADY_RESULTANT = 0.75


@dataclass
class Angles(Step):
    name = "angles"
    turn: float
    columns: Array

    def apply(self, rows: Array) -> Array:
        angles = rows[:, self.columns]
        last = np.maximum.accumulate(~np.isnan(angles) * np.arange(len(rows))[:, None], axis=0)
        steps = zero_filled(np.diff(np.take_along_axis(angles, last, axis=0), axis=0))
        angles[1:] -= self.turn * np.cumsum(np.round(steps / self.turn), axis=0)
        rows[:, self.columns] = angles
        return rows

    def describe(self, nodes: list[Node]) -> str:
        unit = "degrees" if self.turn == 360 else "radians"
        return f"unwrapped {which_nodes(self.columns, nodes)} as phases in {unit}"


def fit_angles(sample: Sample) -> Angles | None:
    """For columns that stay within one turn and move steadily, if some jump from end to end."""
    for turn in 2 * np.pi, 360.0:
        low, high = sample.extremes / turn
        ends = np.where(low < -_ROUNDING_SHARE, 0.5, 1.0) + _ROUNDING_SHARE
        columns = ~sample.tied & (np.maximum(-low, high) <= ends)
        if not (columns & (high - low > _COVERED_SHARE)).any():
            continue
        steps = np.concatenate([np.diff(run[:, columns], axis=0) for run in sample.runs]) / turn
        resultant = np.hypot(mean(np.cos(2 * np.pi * steps)), mean(np.sin(2 * np.pi * steps)))
        steady = resultant > _STEADY_RESULTANT
        wraps = (np.abs(steps) > 3 / 4).any(axis=0) & ((high - low)[columns] > _COVERED_SHARE)
        if (steady & wraps).any():
            columns[columns] = steady
            return Angles(turn, columns)
    return None
