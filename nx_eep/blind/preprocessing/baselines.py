"""Recordings that each have a baseline of their own, as sessions or subjects do."""

from dataclasses import dataclass

import numpy as np

from nx_eep._typing import Array, Node
from nx_eep.blind.preprocessing.robust import mean, nonzero
from nx_eep.blind.preprocessing.step import Sample, Step

_POOLED_COLUMNS = 256  # plenty for a ratio of variances
_LEAST_RATIO = 2.0  # Fisher's F; past it, the baselines add more error than centring costs


@dataclass
class Baselines(Step):
    name = "baselines"
    worth: float

    def apply(self, rows: Array) -> Array:
        rows -= mean(rows)
        return rows if len(rows) > 1 else rows[:0]

    def describe(self, nodes: list[Node]) -> str:
        return "the recordings differ in their means; centred each on its own"


def fit_baselines(sample: Sample) -> Baselines | None:
    """By an analysis of variance between the runs, averaged over the nodes."""
    runs, count = sample.pooled(_POOLED_COLUMNS), len(sample.runs)
    if not 1 < count <= sample.rows / 2:
        return None
    total = mean((rows := np.concatenate(runs) - mean(np.concatenate(runs))) ** 2)
    within = np.mean(mean(np.concatenate([run - mean(run) for run in runs]) ** 2) / nonzero(total))
    between = (np.mean(total > 0) - within) / (count - 1)
    differ = between > _LEAST_RATIO * within / (len(rows) - count)
    return Baselines(1 - count / len(rows)) if differ else None
