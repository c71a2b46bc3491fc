"""The readings as a course in time, and the model of it that suits their nodes."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from nx_eep._errors import listing, warn
from nx_eep._floats import TINY, power_of_two
from nx_eep._inputs.runs import join
from nx_eep._inputs.tables import Block, LocalTable, Table
from nx_eep._runner import Runner
from nx_eep._search import budget
from nx_eep._typing import Array
from nx_eep.blind.table.moments.nonlinear import PROBED_NODES, has_momentum, nonlinear_share
from nx_eep.blind.table.moments.transition import (
    Transition,
    first_triples,
    fit_nonlinear_transition,
    fit_transition,
    redundant_columns,
)
from nx_eep.blind.table.preprocessing.plan import copy_rows, read_course
from nx_eep.blind.table.preprocessing.step import Steps
from nx_eep.blind.table.statistics import evenly_spaced, has_ties

# Nodes follow a law of their own if a curve explains this share of what a linear fit leaves.
_MAP_SHARE = 0.25
# The states are discrete if this share of the nodes have ties. A few flags among measurements do no
# harm.
_DISCRETE_SHARE = 0.2


@dataclass(frozen=True)
class Trajectory:
    """The usable `columns` of a table in time order. Of the `steps`, no filter in time applies."""

    table: Table
    columns: Array
    steps: Steps
    runner: Runner

    @property
    def is_map(self) -> bool:
        """Whether each node's next reading is mostly a nonlinear function of its present one."""
        return self._nonlinear_share > _MAP_SHARE

    def fit(self) -> Transition | None:
        """Fit the transition matrix, with the nodes' own dynamics if they have any."""
        if not budget.can_decompose(len(self.columns)):
            return None
        linear = fit_transition(self.table, self._read, self.runner, self._is_discrete)
        sample = None if linear is None else linear.sample
        if self._nonlinear_share == 0 and (sample is None or not has_momentum(sample)):
            return linear
        # A map's law, and so its coupling, acts on the readings as they were recorded.
        read = partial(self._read, logarithms=not self.is_map)
        triples = first_triples(self.table, read, self.runner, budget.held_rows(len(self.columns)))
        return fit_nonlinear_transition(triples, self.runner) or linear

    def first_rows(self, count: int) -> Array:
        """Return about `count` rows from the start. A row of gaps parts each two recordings."""
        rows = joined(self.first_runs(count, as_read=True))
        return rows / power_of_two(np.nanmax(np.abs(rows), initial=TINY))

    def first_runs(self, count: int, *, as_read: bool = False) -> list[Array]:
        """Return up to `count` rows from the start, by recording. `as_read` takes no logarithms."""
        runs = []
        for run in self.table.runs:
            parts = []
            for block in run.blocks(count, self.runner) if count > 0 else ():
                parts.append(self._read(block[:count], logarithms=not as_read))
                count -= len(parts[-1])
                if count <= 0:
                    break
            runs += parts if len(parts) < 2 else [np.concatenate(parts)]
        return runs

    def table_of(self, is_kept: Array) -> Table:
        """Return a table of some columns, with as many of the first rows as can be held."""
        nodes = [self.table.nodes[i] for i in self.columns[is_kept]]
        runs = self.first_runs(budget.copied_rows(len(self.columns)), as_read=True)
        return join([LocalTable(nodes, run[:, is_kept], columns=nodes) for run in runs])

    def warn_of_redundant_nodes(self) -> None:
        """Say so if a node that the others determine is why `fit` has failed."""
        if not budget.can_decompose(len(self.columns)):
            return
        rows = first_triples(self.table, self._read, self.runner, 3 * len(self.columns)).present
        nodes = [self.table.nodes[i] for i in self.columns[redundant_columns(rows)]]
        if nodes:
            warn(
                "the rows seem to cause each other, but their dynamics cannot be read while "
                f"{listing(nodes)} is a copy or a sum of others, as after an average reference; "
                "leave it out or undo the reference, or pass dynamics=False"
            )

    def refusal(self) -> ValueError:
        """Return the error for a user who has asked for a fit that is not possible."""
        cause = "they are too many"
        if budget.can_decompose(len(self.columns)):
            cause = (
                "that takes twice as many complete pairs of consecutive rows as nodes, and no node "
                "that is a copy or a sum of others"
            )
        return ValueError(
            f"dynamics=True cannot fit how {len(self.columns):,} nodes follow each other: {cause}; "
            'pass dynamics="auto" to use the covariance where that is so'
        )

    def _read(self, block: Block, logarithms: bool = True) -> Array:
        return read_course(self.columns, self.steps, block, logarithms=logarithms)

    @cached_property
    def _is_discrete(self) -> bool:
        """Whether the nodes have a few states, such as spins."""
        first_rows = copy_rows(
            self.columns, next(self.table.blocks(budget.MEASURED_ROWS, self.runner))
        )
        return bool(has_ties(first_rows).mean() > _DISCRETE_SHARE)

    @cached_property
    def _nonlinear_share(self) -> float:
        """How much of what a linear fit leaves is a curve in each node's own reading."""
        if not budget.can_decompose(len(self.columns)):
            return 0.0
        probed = evenly_spaced(len(self.columns), PROBED_NODES)
        triples = first_triples(
            self.table, lambda block: self._read(block)[:, probed], self.runner, wanted=0
        )
        share = nonlinear_share(triples)
        return 0.0 if share and self._is_discrete else share


def joined(runs: list[Array]) -> Array:
    """Return the runs in one table, with a row of gaps between each two."""
    separator = np.full((1, runs[0].shape[1]), np.nan)
    parts = [part for run in runs for part in (separator, run)][1:]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
