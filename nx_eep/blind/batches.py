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
from nx_eep._inputs.times import in_time_order
from nx_eep._search import budget
from nx_eep._typing import Array, Node
from nx_eep.blind.means import node_totals
from nx_eep.blind.pipeline import Extraction, Request, extract, extract_from_table
from nx_eep.blind.released import migrate_accumulator
from nx_eep.blind.table.moments.observations import Observations, common_unit
from nx_eep.blind.table.moments.sums import SKETCH_ROWS, Moments, SumSource, block_moments
from nx_eep.blind.table.preprocessing.plan import (
    EXTRACTION_PLAN,
    STILL_DEPENDENT,
    needs_preparing,
    prepare_table,
)
from nx_eep.blind.table.preprocessing.readings import Codes, gap_codes
from nx_eep.blind.table.preprocessing.step import Steps
from nx_eep.blind.table.recording import SORTED, record_observations

_MOST_PIECES = 256  # of waiting rows; more are joined, so that adding one stays cheap


class Accumulator:
    """The latest rows, and the sums of those before them. Its attributes are a pickled format."""

    def __init__(self, nodes: list[Node]) -> None:
        n = len(nodes)
        self.nodes = nodes
        self.waiting: tuple[Array, ...] = ()  # pieces of rows that are not yet summed
        self.joins = np.zeros(0, dtype=np.intp)  # the waiting rows at which a recording starts

        # The rest describes the summed rows.
        self.moments: Moments | None = None  # of the prepared rows, less `shift` and over `unit`
        self.shift = np.zeros(n)
        self.unit = 0.0
        self.profile = profile_rows(np.empty((0, n)))
        self.prints = np.zeros(n, dtype=np.uint64)  # a hash of each column
        self.totals = np.zeros((2, n))  # the sum and the number of each node's raw readings
        self.steps = Steps()  # on readings, which later rows must get as well
        self.rows_lost = 0.0  # the rows, less their effective sample size
        self.report: dict[str, str] = {}
        self.has_unread_labels = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Accumulator(state["nodes"])) | migrate_accumulator(state))

    def add(self, batch: Table, order: Array, request: Request, *, separate: bool) -> None:
        """Take a `batch`, in which the nodes stand at the positions `order`.

        If it is `separate`, or has to be sorted, it does not continue the rows before it.
        """
        runner = request.runner
        order_matters = request.preprocess or request.dynamics is not False
        ordered = in_time_order(batch) if order_matters else batch
        if ordered is not batch:
            batch = ordered
            separate = True
            self.report = SORTED | self.report
        self.has_unread_labels |= any(run.has_unread_labels for run in batch.runs)
        batch.quiet_gaps()
        room = budget.held_rows(len(self.nodes))
        if batch.count_rows(runner) > room:
            self._sum_waiting_rows(request)
            self._prepare_and_sum(batch, order, request)
            return

        pieces = batch.fold(lambda block, _: [dense(block)[:, order]], runner, "copy")
        values = np.concatenate(pieces)
        refuse_infinities(profile_rows(values), self.nodes)
        waiting_rows = sum(map(len, self.waiting))
        if separate:
            lengths = [run.count_rows(runner) for run in batch.runs]
            self.joins = np.r_[self.joins, np.cumsum([waiting_rows, *lengths])]
        self.waiting += (values,)

        if waiting_rows + len(values) > room:  # half stay, so that the last run is never short
            earlier, later = np.array_split(np.concatenate(self.waiting), 2)
            later_joins = self.joins[self.joins > len(earlier)] - len(earlier)
            self.waiting = (earlier,)
            self._sum_waiting_rows(request)
            self.waiting = (later.copy(),)
            self.joins = later_joins
        elif len(self.waiting) > _MOST_PIECES:
            self.waiting = (np.concatenate(self.waiting),)

    def extract(self, request: Request) -> tuple[Extraction, Array | None]:
        """Find the classes of all rows so far. If the rows are gone, also return their `totals`."""
        if self.moments is None:
            table = self._waiting_table()
            table.runs[0].has_unread_labels = self.has_unread_labels
            found = extract_from_table(table, request)
            found.recording.report.update(self.report)
            return found, None

        summed = copy(self)  # here the waiting rows go on waiting for the next batch
        with request.runner.working():
            summed._sum_waiting_rows(request)
            observations = summed._observations(request.center)
            recording = record_observations(observations, summed.report, request.preprocess)
        kept = observations.survey.kept
        codes = {code: columns[kept] for code, columns in gap_codes(summed.steps).items()}
        recording = replace(recording, runner=request.runner, steps=Steps([Codes(codes)]))
        found = extract(recording, request)

        unsure = found.claim.verdict in ("approximate", "none")
        may_have_dynamics = request.dynamics is None and "dependent rows" in summed.report
        if request.dynamics or (may_have_dynamics and unsure):
            warn(
                "partial_fit no longer holds the rows, so it read the covariance and not the "
                "dynamics; pass a memory map or a Dask array to fit, or dynamics=False to accept "
                "that"
            )
        return found, summed.totals[:, kept]

    def _waiting_table(self) -> Table:
        runs = np.split(np.concatenate(self.waiting), self.joins)
        return join([LocalTable(self.nodes, run, columns=self.nodes) for run in runs if len(run)])

    def _observations(self, center: bool) -> Observations:
        """Return the observations behind the sums."""
        assert self.moments is not None
        profile = self.profile
        kept = usable_columns(profile, self.nodes)
        ordinary = np.zeros(len(self.nodes), dtype=bool)  # no raw values are left to multiply
        survey = survey_of(Scan(profile, ordinary, self.prints, None), kept)
        unit = common_unit(survey, center)
        origin = ((profile.mean if center else 0) - self.shift) / self.unit
        scale = np.full(len(kept), self.unit / unit)
        source = SumSource(self.moments, profile.readings, origin, kept, scale)
        nodes = [self.nodes[i] for i in kept]
        return Observations(nodes, survey, center, unit, source, 1 - self.rows_lost / survey.rows)

    def _sum_waiting_rows(self, request: Request) -> None:
        if self.waiting:
            self._prepare_and_sum(self._waiting_table(), np.arange(len(self.nodes)), request)
            self.waiting = ()
            self.joins = self.joins[:0]

    def _prepare_and_sum(self, table: Table, order: Array, request: Request) -> None:
        runner = request.runner
        prepared = None
        effective_share = 1.0
        if request.preprocess:
            scan = scan_table(table, runner, probe=True)
            if self.steps.all or needs_preparing(table, scan.probe):
                earlier = None if self.moments is None else self.steps
                prepared, steps = prepare_table(
                    table, scan, order, request.center, EXTRACTION_PLAN, runner, earlier
                )
                if steps.dependent_share < 1:
                    warn(STILL_DEPENDENT)
                effective_share = steps.effective_share
                self.steps = Steps(steps.on_readings)
                self.report = self.report | steps.describe(self.nodes)

        rows_before = self.profile.rows
        if prepared is None:
            self._sum(table, order, request)
        else:
            self._sum(prepared, np.arange(len(order)), request)
        self.totals = self.totals + node_totals(table, order, gap_codes(self.steps), runner)
        self.rows_lost += (1 - effective_share) * (self.profile.rows - rows_before)

    def _sum(self, table: Table, order: Array, request: Request) -> None:
        salt = self.profile.rows << 44  # clear of the bits that number the blocks of one batch
        task = partial(_survey_block, order, salt)
        profile, prints = table.fold(task, request.runner, "survey", merge=_merge_surveys, rows=8)
        refuse_infinities(profile, self.nodes)

        # Each node is measured from its first values, so that a large offset costs no precision.
        known = self.profile.readings > 0
        shift = np.where(known, self.shift, profile.mean)
        # Each stretch is prepared on its own, so all are put at the mean of the earlier ones.
        recentre = request.center and request.preprocess
        offset = np.where(known & recentre, profile.mean - self.profile.mean, 0)
        profile = profile._replace(mean=profile.mean - offset)
        unit = self.unit or float(np.max(np.abs(profile.mean) + profile.deviation))
        sum_block = partial(block_moments, order, shift + offset, unit or 1.0)
        moments = table.fold(sum_block, request.runner, "covariance", rows=2 * SKETCH_ROWS)

        self.moments = moments if self.moments is None else self.moments + moments
        self.profile = merge_profiles(self.profile, profile)
        self.prints = self.prints + prints
        self.shift = shift
        self.unit = unit


def _survey_block(order: Array, salt: int, block: Block, number: int) -> tuple[Profile, Array]:
    values = dense(block)[:, order]
    return profile_rows(values), fingerprint(values, salt + number)


def _merge_surveys(a: tuple[Profile, Array], b: tuple[Profile, Array]) -> tuple[Profile, Array]:
    return merge_profiles(a[0], b[0]), a[1] + b[1]
