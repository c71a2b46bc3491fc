"""The order of the steps on rows. Each is fitted only if the sample shows a need for it."""

from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple, TypeVar

import numpy as np

from nx_eep._floats import power_of_two
from nx_eep._typing import Array, Node
from nx_eep.blind.preprocessing.angles import Angles, fit_angles
from nx_eep.blind.preprocessing.baselines import fit_baselines
from nx_eep.blind.preprocessing.codes import Codes, fit_codes
from nx_eep.blind.preprocessing.curves import fit_curves
from nx_eep.blind.preprocessing.cycles import fit_cycle
from nx_eep.blind.preprocessing.frequencies import fit_bands, fit_lines, independent_share
from nx_eep.blind.preprocessing.jumps import fit_jumps
from nx_eep.blind.preprocessing.logarithms import Logarithms, fit_logarithms
from nx_eep.blind.preprocessing.outliers import Outliers, fit_outliers
from nx_eep.blind.preprocessing.repeats import fit_repeats
from nx_eep.blind.preprocessing.robust import mean
from nx_eep.blind.preprocessing.serial import (
    POOLED_COLUMNS,
    fit_autoregression,
    is_free_of_noise,
    rows_are_dependent,
)
from nx_eep.blind.preprocessing.step import Sample, Step, has_ties
from nx_eep.blind.preprocessing.tails import fit_normal_scores
from nx_eep.blind.preprocessing.volatility import fit_volatility

FEWEST_ROWS = 20  # too few to tell a wild reading or a trend from chance
SomeStep = TypeVar("SomeStep", bound=Step)


class Plan(NamedTuple):
    """What the caller needs of the rows."""

    whiten: bool = True  # whether dependent rows are filtered in time
    even: bool = False  # rows of one size, as a test needs, and not weighted by what they hold
    alike: bool = False  # no step that is fitted to each node, since that would part equal ones
    curves: bool = False  # whether slow changes may stay if they are what tells the classes apart


EXTRACTION_PLAN = Plan(curves=True)  # also for whatever shows the signals as the extraction does


@dataclass
class Steps:
    """The fitted steps. Between the two lists, columns are centred and brought to unit size."""

    on_readings: list[Step] = field(default_factory=list)
    on_rows: list[Step] = field(default_factory=list)
    origin: Array | float = 0.0  # NaN for a node that the sample lacks
    unit: Array | float = 1.0  # powers of two, so that nothing is rounded
    dependent: bool = False  # whether the rows were
    unmended_worth: float = 1.0  # what they are worth if they still are
    doubts: list[str] = field(default_factory=list)

    @property
    def all(self) -> list[Step]:
        return self.on_readings + self.on_rows

    @property
    def worth(self) -> float:
        return self.unmended_worth * prod(step.worth for step in self.all)

    def find(self, kind: type[SomeStep]) -> SomeStep | None:
        return next((step for step in self.all if isinstance(step, kind)), None)

    @property
    def codes(self) -> dict[float, Array]:
        return step.columns if (step := self.find(Codes)) else {}

    def read(self, rows: Array) -> Array:
        """Only the steps on readings, which leave the order in time as it was."""
        for step in self.on_readings:
            rows = step.apply(rows)
        return rows

    def keeping_time(self, rows: Array) -> Array:
        """The readings as a model of dynamics needs them: with no filter, and without spikes."""
        rows = self.read(rows)
        if self.on_rows and isinstance(outliers := self.on_rows[0], Outliers):
            rows = self.restore(outliers.apply(self.normalize(rows)), center=False)
        return rows

    def apply(self, rows: Array, center: bool) -> Array:
        """To consecutive float64 rows, in place."""
        rows = self.normalize(self.read(rows))
        for step in self.on_rows:
            rows = step.apply(rows) if len(rows) else rows
        return self.restore(rows, center)

    def normalize(self, rows: Array) -> Array:
        rows /= self.unit
        unknown = np.isnan(self.origin)
        rows -= np.where(unknown, mean(rows), self.origin) if unknown.any() else self.origin
        return rows

    def restore(self, rows: Array, center: bool) -> Array:
        if not center:
            rows += np.nan_to_num(self.origin)
        rows *= self.unit
        return rows

    def describe(self, nodes: list[Node]) -> dict[str, str]:
        return {step.name: step.describe(nodes) for step in self.all}


def fit_steps(sample: Sample, plan: Plan, earlier: Steps | None = None) -> Steps:
    """The `sample` is left as the steps make it, before `restore`.

    The `earlier` steps are those of rows that came before. What a reading means stays as it was.
    """
    steps = Steps(doubts=sample.doubts)
    if sample.rows < FEWEST_ROWS and earlier is None:
        return steps
    _fit_on_readings(sample, steps.on_readings, plan, earlier)
    values = sample.spaced_rows()
    steps.unit = power_of_two(np.fmax.reduce(np.abs(values), axis=0, initial=0))
    steps.origin = np.where(np.isnan(values).all(axis=0), np.nan, mean(values / steps.unit))
    del values
    sample.runs = [steps.normalize(run) for run in sample.runs]
    sample.extremes = sample.extremes / steps.unit - steps.origin
    if sample.rows >= FEWEST_ROWS and len(sample.nodes) > 1:
        _fit_on_rows(sample, steps, plan)
    return steps


def _add(step: Step | None, steps: list[Step], sample: Sample) -> bool:
    if step is not None:
        steps.append(step)
        sample.runs = [rows for run in sample.runs if len(rows := step.apply(run))]
    return step is not None


def _fit_on_readings(sample: Sample, steps: list[Step], plan: Plan, earlier: Steps | None) -> None:
    if _add(fit_codes(sample, earlier.find(Codes) if earlier else None), steps, sample):
        known = [steps[0].apply(sample.extremes.copy()), *sample.runs]
        ends = [[end.reduce(rows, axis=0) for rows in known] for end in (np.fmin, np.fmax)]
        sample.extremes = np.array([np.fmin.reduce(ends[0]), np.fmax.reduce(ends[1])])
    _add(fit_repeats(sample), steps, sample)
    sample.tied = has_ties(sample.spaced_rows())
    if earlier is None:
        step: Step | None = fit_angles(sample) or fit_logarithms(sample, all_or_none=plan.alike)
    else:
        step = earlier.find(Angles) or earlier.find(Logarithms)
    if _add(step, steps, sample):
        sample.extremes = steps[-1].apply(sample.extremes)


def _fit_on_rows(sample: Sample, steps: Steps, plan: Plan) -> None:
    """Toward rows that are independent, Gaussian and of one size."""

    def add(step: Step | None) -> bool:
        return _add(step, steps.on_rows, sample)

    def dependent() -> bool:
        return rows_are_dependent(sample.pooled(POOLED_COLUMNS), centred=centred)

    centred = sample.separate and add(fit_baselines(sample))
    steps.dependent = in_time = dependent()
    if in_time and is_free_of_noise(sample.pooled(POOLED_COLUMNS)):  # no step's assumptions hold
        steps.unmended_worth = independent_share(np.concatenate(sample.pooled(POOLED_COLUMNS)))
        return
    curves = in_time and plan.curves and add(fit_curves(sample))
    if curves or (in_time and add(fit_jumps(sample))):
        steps.dependent = in_time = False
    # A series that wanders has extremes far from any sample, and its spikes show after the filter.
    if add(fit_outliers(sample, None if in_time or steps.on_rows else sample.extremes)):
        steps.dependent = in_time = not curves and dependent()
    if in_time and plan.whiten and not plan.alike:
        add(fit_normal_scores(sample, singly=False))  # a linear filter cannot undo a skew
    if in_time and add(fit_cycle(sample)):
        in_time = dependent()
    model = fit_autoregression(sample) if in_time and plan.whiten else None
    filtered = model is not None and model.span > 0 and add(model)
    if in_time and model is None:
        steps.unmended_worth = independent_share(np.concatenate(sample.pooled(POOLED_COLUMNS)))
    if add(fit_volatility(sample, even=plan.even)):
        add(fit_outliers(sample))
    if not plan.alike:
        add(fit_normal_scores(sample, singly=True))
    if filtered:
        add(fit_lines(sample))
    if filtered and not plan.even:
        add(fit_bands(sample))
