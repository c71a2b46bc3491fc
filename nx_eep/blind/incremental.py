"""A summary of batches of observations, from which the covariance can be had at any time."""

from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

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
from nx_eep.blind.moments.covariance import Covariance, common_unit

# Released pickles look for Moments in this module.
from nx_eep.blind.moments.summed import SKETCH_ROWS, Moments, SummedScatter, block_moments
from nx_eep.blind.preprocessing.notes import RowNotes
from nx_eep.blind.preprocessing.rows import FEWEST_ROWS, Plan
from nx_eep.blind.preprocessing.tables import BLOCK_ROWS, needs_preparing, prepare_table

_WAITING_ENTRIES = 2**20  # at most twice this waits: 16 MB
_LONGEST_RUN = 2048  # rows; enough for the longest filter in time
_MOVED = 8.0  # standard errors: out of chance's reach, however many nodes and batches there are


class Accumulator:
    """Sums of the rows so far, and the latest rows while they wait for preprocessing."""

    # Defaults on the class, which estimators pickled before preprocessing existed fall back on.
    waiting: tuple[Array, ...] = ()
    notes = RowNotes()

    def __init__(self, nodes: list[Node]) -> None:
        self.nodes = nodes
        self.profile = profile_rows(np.empty((0, len(nodes))))
        self.prints = np.zeros(len(nodes), dtype=np.uint64)
        self.shift, self.unit = np.zeros(len(nodes)), 0.0
        self.moments: Moments | None = None

    def add(
        self, batch: Table, order: Array, center: bool, preprocess: bool, runner: Runner
    ) -> None:
        """`order` gives the position in `batch` of each node."""
        n, rows = len(self.nodes), batch.local_rows
        run = int(np.clip(_WAITING_ENTRIES // n, SKETCH_ROWS, _LONGEST_RUN))
        if not preprocess:
            self._sum(batch, order, runner)
        elif rows is None or rows >= 2 * run:
            self._flush(center, runner)
            self._prepare(batch, order, center, runner)
        else:
            values = np.concatenate(batch.fold(lambda b, _: [dense(b)[:, order]], runner, "copy"))
            refuse_infinities(profile_rows(values), self.nodes)
            self.waiting += (values,)
            self._release(run, center, runner)

    def waiting_table(self) -> Table:
        return self._table(np.concatenate(self.waiting))

    def covariance(self, center: bool, runner: Runner) -> tuple[Covariance, int, RowNotes]:
        """The covariance so far, the number of distinct nodes, and what was done to the rows."""
        done = copy(self)  # the waiting rows go on waiting for the next batch
        done._flush(center, runner)
        assert done.moments is not None
        profile, kept = done.profile, usable_columns(done.profile, done.nodes)
        ordinary = np.zeros(len(done.nodes), dtype=bool)  # no raw values are left to multiply
        survey = survey_of(Scan(profile, ordinary, done.prints, None), kept)
        unit = common_unit(survey, center)
        origin = (profile.mean * center - done.shift) / done.unit
        scale = np.full(len(kept), done.unit / unit)
        scatter = SummedScatter(done.moments, profile.readings, origin, kept, scale)
        logged = frozenset(np.flatnonzero(np.isin(kept, list(done.notes.logged))).tolist())
        covariance = Covariance([done.nodes[i] for i in kept], survey, center, unit, scatter)
        return covariance, survey.distinct, replace(done.notes, logged=logged)

    def _table(self, values: Array) -> Table:
        return LocalTable(self.nodes, values, columns=self.nodes)

    def _release(self, run: int, center: bool, runner: Runner) -> None:
        """Clean rows go as soon as they are known to be; others wait to form a long run."""
        rows = sum(map(len, self.waiting))
        enough = min(BLOCK_ROWS, run)
        if rows >= 2 * run:  # half of them stay, so that the last run is never short
            values = np.concatenate(self.waiting)
            self.waiting = (values[-run:].copy(),)
            self._prepare(self._table(values[:-run]), np.arange(len(self.nodes)), center, runner)
        elif rows - len(self.waiting[-1]) < enough <= rows:
            table = self.waiting_table()
            if not self._needs_preparing(scan_table(table, runner, probe=True)):
                self._sum(table, np.arange(len(self.nodes)), runner)
                self.waiting = ()

    def _flush(self, center: bool, runner: Runner) -> None:
        if self.waiting:
            self._prepare(self.waiting_table(), np.arange(len(self.nodes)), center, runner)
            self.waiting = ()

    def _needs_preparing(self, scan: Scan, order: Array | slice = slice(None)) -> bool:
        assert scan.probe is not None
        return bool(self.notes) or needs_preparing(scan.probe) or self._has_moved(scan, order)

    def _has_moved(self, scan: Scan, order: Array | slice) -> bool:
        """Whether some node's level differs from that in the earlier batches."""
        old, new = self.profile, scan.profile
        readings = np.minimum(old.readings, new.readings[order])
        errors = np.hypot(old.deviation, new.deviation[order]) / np.sqrt(np.maximum(readings, 1))
        moved = np.abs(new.mean[order] - old.mean) > _MOVED * errors
        return bool(np.any(moved & (readings >= FEWEST_ROWS)))

    def _prepare(self, table: Table, order: Array, center: bool, runner: Runner) -> None:
        scan = scan_table(table, runner, probe=True)
        if scan.profile.rows and self._needs_preparing(scan, order):
            # Every run is put at the level of the earlier ones.
            level = np.where(self.profile.readings > 0, self.profile.mean, scan.profile.mean[order])
            plan = Plan(self.notes.logged if self.moments else None)
            moved = center and self._has_moved(scan, order)
            force = moved or bool(self.notes)
            prepared, notes = prepare_table(table, order, level, plan, runner, force=force)
            self.notes += notes + RowNotes(recentred=moved)
            if prepared is not None:
                table, order = prepared, np.arange(len(order))
        self._sum(table, order, runner)

    def _sum(self, batch: Table, order: Array, runner: Runner) -> None:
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
        shift = np.where(self.profile.readings > 0, self.shift, profile.mean)
        unit = self.unit or float(np.max(np.abs(profile.mean) + profile.deviation))
        task = partial(block_moments, order, shift, unit or 1.0)
        moments = batch.fold(task, runner, "covariance", rows=2 * SKETCH_ROWS)
        self.moments = moments if self.moments is None else self.moments + moments
        self.profile, self.prints = merge_profiles(self.profile, profile), self.prints + prints
        self.shift, self.unit = shift, unit


def _look(order: Array, salt: int, block: Block, number: int) -> tuple[Profile, Array]:
    values = dense(block)[:, order]
    return profile_rows(values), fingerprint(values, salt + number)
