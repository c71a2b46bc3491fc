"""The prepared recording, which every model and every test starts from."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from nx_eep._errors import warn
from nx_eep._inputs.tables import Block, Table
from nx_eep._runner import Runner
from nx_eep._search.extreme import Eigenpairs
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.evening import row_sums_differ
from nx_eep.blind.moments.covariance import Covariance
from nx_eep.blind.moments.embedding import leading_eigenpairs
from nx_eep.blind.moments.gram import Gram, gram_in_memory
from nx_eep.blind.moments.transition import Transition, fit_transition, nodes_lead_each_other
from nx_eep.blind.preprocessing.step import has_ties
from nx_eep.blind.preprocessing.steps import Steps
from nx_eep.blind.preprocessing.tables import copy_rows
from nx_eep.blind.proposal import MOST_CLASSES

_ROWS_FOR_DYNAMICS = 5  # for each node; with fewer, even strong links drown in the errors
_TIE_ROWS = 256  # they show whether a tenth of the readings are equal
_DISCRETE_SHARE = 0.2  # of the nodes; a few flags among measurements bend nothing
_RATE_ENTRIES = 2**21  # 16 MB, and at least 700 rows of a table that is small enough for groups
_SHORT_RUN = 100  # rows; a shorter run is rather a transient than a trend or a cycle
_UNDETERMINED = (
    "that takes twice as many complete pairs of consecutive rows as nodes, and no node that is a "
    "copy or a sum of others"
)
_QUICK_PASSES = 4  # clear classes converge in two or three


@dataclass(frozen=True)
class Recording:
    """`covariance` is that of the `members` among the nodes of `whole`, rid of their gains."""

    whole: Covariance
    covariance: Covariance
    members: Array
    gains: Array | None = None
    steps: Steps = field(default_factory=Steps)
    report: dict[str, str] = field(default_factory=dict)
    runner: Runner = field(default_factory=Runner)
    doubts: tuple[str, ...] = ()  # warnings that matter only if the covariance is used
    dynamics: bool | None = False  # as the user asked; None leaves it to the evidence
    readings: tuple[Table, Array] | None = None  # the table as it came, and the columns of `whole`

    @cached_property
    def shows_dynamics(self) -> bool:
        """Whether they were asked for, or else the rows are many and the nodes lead each other."""
        if self.dynamics is not None or self.readings is None:
            return bool(self.dynamics)
        if not self.whole.survey.rows >= _ROWS_FOR_DYNAMICS * self.whole.size > _ROWS_FOR_DYNAMICS:
            return False
        # The test looks past trends and cycles, but is blinded by the steps that answer dynamics.
        return (
            self._is_restarted or "frequencies" in self.report or nodes_lead_each_other(self.whole)
        )

    @cached_property
    def transition(self) -> Transition | None:
        if not self.shows_dynamics or self.readings is None:
            return None
        (table, columns), n, found = self.readings, self.whole.size, None
        if budget.can_decompose(n):
            found = fit_transition(
                table, partial(_read, columns, self.steps), self.runner, self.is_discrete
            )
        if found is None and self.dynamics:
            raise ValueError(
                f"dynamics=True cannot fit how {n:,} nodes follow each other: "
                + (_UNDETERMINED if budget.can_decompose(n) else "they are too many")
                + '; pass dynamics="auto" to use the covariance where that is so'
            )
        return found

    @cached_property
    def needs_dynamics(self) -> bool:
        """Whether they were asked for, or the covariance of such a process cannot be trusted."""
        if (found := self.transition) is None:
            return False
        asked = bool(self.dynamics) or self._is_restarted
        return asked or found.is_directed or row_sums_differ(self.covariance)

    @cached_property
    def follows_dynamics(self) -> bool:
        """Whether they are needed, or else say more about the links than the covariance does."""
        found = self.transition
        return self.needs_dynamics or (found is not None and found.explains_more_than_kicks)

    @property
    def _is_restarted(self) -> bool:
        runs = len(self.readings[0].runs) if self.readings else 1
        return self.steps.dependent and self.whole.survey.rows < _SHORT_RUN * runs

    def warn_of_doubts(self) -> None:
        for doubt in self.doubts:
            warn(doubt)

    @cached_property
    def gram(self) -> Gram | None:
        return gram_in_memory(self.covariance)

    @cached_property
    def is_discrete(self) -> bool:
        """Whether many nodes are flags, ratings or low counts."""
        if self.readings is None:
            return False
        table, columns = self.readings
        rows = next(table.blocks(_TIE_ROWS, self.runner))
        return bool(has_ties(copy_rows(columns, rows)).mean() > _DISCRETE_SHARE)

    @cached_property
    def flag_rates(self) -> Array | None:
        """For each member with two values, the share of the higher one. None if no two have."""
        if self.readings is None or not self.covariance.center:
            return None
        table, columns = self.readings
        runs = table.stretches(_RATE_ENTRIES // len(columns), self.runner)
        rows = np.concatenate([self.steps.read(copy_rows(columns, run)) for run in runs])
        lows, highs = (np.sum(rows == end.reduce(rows), axis=0) for end in (np.fmin, np.fmax))
        flags = (lows + highs == np.sum(~np.isnan(rows), axis=0)) & (lows > 0)
        rates = np.where(flags, highs / np.maximum(lows + highs, 1), np.nan)[self.members]
        return rates if np.count_nonzero(flags[self.members]) > 1 else None

    def eigenpairs(self, count: int | None, rng: np.random.Generator) -> Eigenpairs:
        """The leading ones, roughly. The first call finds them: enough for `count` classes."""
        if "_eigenpairs" not in vars(self):
            covariance = self.covariance
            width = count or min(MOST_CLASSES + 2, covariance.size, covariance.survey.rows)
            found = leading_eigenpairs(covariance, width, rng, passes=_QUICK_PASSES)
            vars(self)["_eigenpairs"] = found
        return vars(self)["_eigenpairs"]

    @property
    def is_rescaled(self) -> bool:
        return self.gains is not None or any(step.changes_scale for step in self.steps.all)

    def with_strays(self) -> "Recording":
        everyone = np.arange(self.whole.size)
        if len(self.members) == len(everyone):
            return self
        if self.gains is None:
            return replace(self, covariance=self.whole, members=everyone)
        gains = np.ones(len(everyone))
        gains[self.members] = self.gains
        covariance = self.whole.rescaled(everyone, 1 / gains)
        return replace(self, covariance=covariance, members=everyone, gains=gains)


def _read(columns: Array, steps: Steps, block: Block) -> Array:
    return steps.keeping_time(copy_rows(columns, block))
