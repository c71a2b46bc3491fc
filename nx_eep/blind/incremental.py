"""Batches of observations: the rows themselves while they are few, and then their sums."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from nx_eep._errors import warn
from nx_eep._inputs.runs import join
from nx_eep._inputs.survey import (
    Profile,
    Scan,
    fingerprint,
    merge_profiles,
    profile_rows,
    refuse_infinities,
    scan_table,
    survey_of,
    usable_columns,
)
from nx_eep._inputs.tables import Block, LocalTable, Table, dense
from nx_eep._runner import Runner
from nx_eep._typing import Array, Node
from nx_eep.blind.means import node_totals
from nx_eep.blind.moments.covariance import Covariance, common_unit

# Released pickles look for Moments in this module.
from nx_eep.blind.moments.summed import SKETCH_ROWS, Moments, SummedScatter, block_moments
from nx_eep.blind.preprocessing.notes import RowNotes
from nx_eep.blind.preprocessing.steps import EXTRACTION_PLAN, Steps
from nx_eep.blind.preprocessing.tables import (
    BLOCK_ROWS,
    SAMPLE_ENTRIES,
    UNMENDED,
    needs_preparing,
    prepare_table,
)

_MOST_PIECES = 256  # of waiting rows; more are joined, so that adding one stays cheap


class Accumulator:
    """The latest rows, and the sums of those before them."""

    def __init__(self, nodes: list[Node]) -> None:
        self.nodes = nodes
        self.waiting: tuple[Array, ...] = ()
        self.joins = np.zeros(0, dtype=np.intp)  # the waiting rows at which a recording starts
        self.profile = profile_rows(np.empty((0, len(nodes))))
        self.prints = np.zeros(len(nodes), dtype=np.uint64)
        self.totals = np.zeros((2, len(nodes)))  # of the raw readings, and their number
        self.shift, self.unit = np.zeros(len(nodes)), 0.0
        self.moments: Moments | None = None
        self.steps, self.rows_lost = Steps(), 0.0
        self.report: dict[str, str] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "steps" not in state:  # from version 0.2, or from 0.1, which had no preprocessing
            notes = state.pop("notes", RowNotes())
            steps = notes.steps(len(state["nodes"]))
            report = steps.describe(state["nodes"]) | notes.report()
            state |= {"steps": steps, "rows_lost": notes.rows_lost, "report": report}
        vars(self).update(vars(Accumulator(state["nodes"])) | state)

    def add(
        self, batch: Table, order: Array, center: bool, preprocess: bool, runner: Runner
    ) -> None:
        """`order` gives the position in `batch` of each node."""
        room = max(SAMPLE_ENTRIES // len(self.nodes), BLOCK_ROWS)
        if batch.count_rows(runner) > room:
            self._flush(center, preprocess, runner)
            self._take(batch, order, center, preprocess, runner)
            return
        values = np.concatenate(batch.fold(lambda b, _: [dense(b)[:, order]], runner, "copy"))
        refuse_infinities(profile_rows(values), self.nodes)
        if len(batch.runs) > 1:
            lengths = [sum(map(len, self.waiting)), *(run.count_rows(runner) for run in batch.runs)]
            self.joins = np.r_[self.joins, np.cumsum(lengths)]
        self.waiting += (values,)
        if sum(map(len, self.waiting)) > room:  # half stay, so that the last run is never short
            first, second = np.array_split(np.concatenate(self.waiting), 2)
            self.waiting, later = (first,), self.joins[self.joins > len(first)] - len(first)
            self._flush(center, preprocess, runner)
            self.waiting, self.joins = (second.copy(),), later
        elif len(self.waiting) > _MOST_PIECES:
            self.waiting = (np.concatenate(self.waiting),)

    def waiting_table(self) -> Table:
        runs = np.split(np.concatenate(self.waiting), self.joins)
        return join([LocalTable(self.nodes, run, columns=self.nodes) for run in runs if len(run)])

    def finished(self, center: bool, preprocess: bool, runner: Runner) -> "Accumulator":
        """A copy with every row summed. Here they go on waiting for the next batch."""
        done = copy(self)
        done._flush(center, preprocess, runner)
        return done

    def covariance(self, center: bool) -> Covariance:
        """Of the rows that were summed."""
        assert self.moments is not None
        profile, kept = self.profile, usable_columns(self.profile, self.nodes)
        ordinary = np.zeros(len(self.nodes), dtype=bool)  # no raw values are left to multiply
        survey = survey_of(Scan(profile, ordinary, self.prints, None), kept)
        unit = common_unit(survey, center)
        origin = (profile.mean * center - self.shift) / self.unit
        scale = np.full(len(kept), self.unit / unit)
        scatter = SummedScatter(self.moments, profile.readings, origin, kept, scale)
        covariance = Covariance([self.nodes[i] for i in kept], survey, center, unit, scatter)
        return replace(covariance, independent_share=1 - self.rows_lost / survey.rows)

    def _flush(self, center: bool, preprocess: bool, runner: Runner) -> None:
        if self.waiting:
            self._take(self.waiting_table(), np.arange(len(self.nodes)), center, preprocess, runner)
            self.waiting, self.joins = (), self.joins[:0]

    def _take(
        self, table: Table, order: Array, center: bool, preprocess: bool, runner: Runner
    ) -> None:
        worth, before, raw = 1.0, self.profile.rows, (table, order)
        scan = scan_table(table, runner, probe=True) if preprocess else None
        if (
            scan
            and scan.probe
            and (self.steps.all or len(table.runs) > 1 or needs_preparing(scan.probe))
        ):
            earlier = None if self.moments is None else self.steps
            prepared, steps = prepare_table(
                table, scan, order, center, EXTRACTION_PLAN, runner, earlier
            )
            self.steps, worth = Steps(steps.on_readings), steps.worth
            if steps.unmended_worth < 1:
                warn(UNMENDED)
            self.report = self.report | steps.describe(self.nodes)
            if prepared is not None:
                table, order = prepared, np.arange(len(order))
        self._sum(table, order, runner, recentre=center and preprocess)
        self.totals = self.totals + node_totals(*raw, self.steps.codes, runner)
        self.rows_lost += (1 - worth) * (self.profile.rows - before)

    def _sum(self, batch: Table, order: Array, runner: Runner, *, recentre: bool) -> None:
        salt = self.profile.rows << 44  # clear of the bits that number the blocks of one batch
        profile, prints = batch.fold(
            partial(_look, order, salt),
            runner,
            "survey",
            merge=lambda a, b: (merge_profiles(a[0], b[0]), a[1] + b[1]),
            rows=8,
        )
        refuse_infinities(profile, self.nodes)
        # Each node is measured from its first values, so that a large offset costs no precision.
        known = self.profile.readings > 0
        shift = np.where(known, self.shift, profile.mean)
        # Each run is prepared on its own, so all are put at the mean of the earlier ones.
        moved = np.where(known & recentre, profile.mean - self.profile.mean, 0)
        profile = profile._replace(mean=profile.mean - moved)
        unit = self.unit or float(np.max(np.abs(profile.mean) + profile.deviation))
        task = partial(block_moments, order, shift + moved, unit or 1.0)
        moments = batch.fold(task, runner, "covariance", rows=2 * SKETCH_ROWS)
        self.moments = moments if self.moments is None else self.moments + moments
        self.profile, self.prints = merge_profiles(self.profile, profile), self.prints + prints
        self.shift, self.unit = shift, unit


def _look(order: Array, salt: int, block: Block, number: int) -> tuple[Profile, Array]:
    values = dense(block)[:, order]
    return profile_rows(values), fingerprint(values, salt + number)
