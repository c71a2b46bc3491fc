"""The one rule that chooses among the estimators of the edges.

The first estimator whose graph is resolved wins. They come in order of how much they assume, since
a stronger model that fits needs fewer rows, and a weaker one would take its longer paths for edges.
Failing that, the first clear graph of a model that fits is the answer, and else the best guess.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nx_eep._inputs.runs import join
from nx_eep._inputs.tables import LocalTable
from nx_eep._search import budget
from nx_eep._typing import Array
from nx_eep.blind.edges.course import cleaned
from nx_eep.blind.edges.filters import could_show_edges, graph_of_filter
from nx_eep.blind.edges.graph import HiddenGraph, Obstacle
from nx_eep.blind.edges.guess import best_guess
from nx_eep.blind.edges.heat import graph_of_heat
from nx_eep.blind.edges.lags import count_lags, graph_of_lags
from nx_eep.blind.edges.paths import Estimate
from nx_eep.blind.edges.phases import graph_of_phases
from nx_eep.blind.edges.transition import direct_links, graph_of_transition, has_later_edges
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.estimates import invertible_covariance
from nx_eep.blind.table.moments.transition import Transition
from nx_eep.blind.table.preprocessing.nodes import row_sums_differ
from nx_eep.blind.table.preprocessing.readings import Angles
from nx_eep.blind.table.preprocessing.step import Steps
from nx_eep.blind.table.recording import Recording
from nx_eep.blind.table.statistics import SEARCHED_ERRORS, STANDARD_ERRORS, mean
from nx_eep.blind.table.trajectory import Trajectory, joined

_ONLY_ROWS_LACK = (Obstacle.TOO_FEW_ROWS, Obstacle.FAINT_EDGES)
# Why a guess is no more. More rows help if any one model fits, whatever the others say.
_CAUSES = (
    Obstacle.LOCKED,
    Obstacle.BLURRED,
    *_ONLY_ROWS_LACK,
    Obstacle.WITHIN_ROW,
    Obstacle.HIDDEN_STATES,
)


@dataclass(frozen=True)
class Edges:
    """What a recording says about its edges."""

    recording: Recording

    @cached_property
    def direct_links(self) -> tuple[Estimate, int]:
        """Those of the recording's transition matrix, which it must have."""
        assert self.recording.transition is not None
        self.recording.runner.report("estimating the links")
        return direct_links(self.recording.transition, self.recording.runner)

    def resolved(self, covariance: Covariance | None) -> HiddenGraph | None:
        """Return the graph if the rows determine it. A table that cannot pays little.

        The `covariance` is None if it cannot be a graph's.
        """
        transition = self.recording.transition
        graphs: Iterator[HiddenGraph | None] = iter(())
        if transition is not None or self.recording.steps.find(Angles):
            graphs = self._of_course(thorough=False)
        elif covariance is not None:
            graphs = self._of_covariance(covariance, thorough=False)
        return next((graph for graph in graphs if graph and graph.is_resolved), None)

    def best(self, *, by_covariance: bool) -> HiddenGraph:
        """Return the most probable graph, resolved or not. The covariance may be no evidence."""
        tried = []
        for graph in filter(None, self._all(by_covariance)):
            if graph.is_resolved:
                return graph
            tried.append(graph)
        sound = [graph for graph in tried if graph.obstacle in (*_ONLY_ROWS_LACK, Obstacle.LOCKED)]
        clear = [graph for graph in sound if graph.clarity > STANDARD_ERRORS]
        if clear:
            return clear[0].doubted(clear[0].obstacle)
        lags = 0 if self.recording.dynamics is False else count_lags(self._runs)
        guess = best_guess(self._runs, lags, self.recording.runner)
        obstacles = [graph.obstacle for graph in tried if guess.weights.any()]
        return replace(
            guess, obstacle=next(filter(obstacles.__contains__, _CAUSES), guess.obstacle)
        )

    def _all(self, by_covariance: bool) -> Iterator[HiddenGraph | None]:
        recording = self.recording
        in_time = self._of_course(thorough=True) if recording.dynamics is not False else iter(())
        if recording.steps.dependent:
            yield from in_time
        if by_covariance and not row_sums_differ(recording.all_nodes):
            yield from self._of_covariance(
                invertible_covariance(recording.all_nodes), thorough=True
            )
        yield from in_time

    def _of_covariance(
        self, covariance: Covariance, *, thorough: bool
    ) -> Iterator[HiddenGraph | None]:
        self.recording.runner.report("estimating the edges")
        of_filter = (
            graph_of_filter(covariance) if thorough or could_show_edges(covariance) else None
        )
        if of_filter and of_filter.is_resolved:
            yield of_filter
        yield graph_of_heat(covariance, self.recording.runner, thorough=thorough)
        yield of_filter

    def _of_course(self, *, thorough: bool) -> Iterator[HiddenGraph | None]:
        """Unless `thorough`, stop where the transition matrix shows that the rows are too few."""
        recording = self.recording
        runner = recording.runner
        transition = recording.transition
        if (phases := self._phases()) is not None:
            yield graph_of_phases(phases, runner)
        if not thorough and (
            transition is None or np.abs(transition.scores).max() < SEARCHED_ERRORS
        ):
            return

        if transition is None or (transition.is_linear and self._runs is not self._readings):
            transition = self._refitted() if recording.steps.dependent or transition else None
            links = transition and direct_links(transition, runner)
        else:
            links = self.direct_links
        graph = graph_of_transition(transition, *links) if transition and links else None
        if transition and graph and graph.obstacle in (None, *_ONLY_ROWS_LACK):
            if (thorough or graph.is_resolved) and has_later_edges(
                transition, graph, joined(self._runs)
            ):
                graph = None
            elif not thorough:
                yield graph
                return
        yield graph
        if count_lags(self._runs) and (transition is None or transition.is_linear or thorough):
            yield graph_of_lags(self._runs, runner)

    @cached_property
    def _readings(self) -> list[Array]:
        return self.recording.trajectory.first_runs(
            budget.copied_rows(self.recording.all_nodes.size)
        )

    @cached_property
    def _runs(self) -> list[Array]:
        return cleaned(self._readings, self.recording.steps)

    def _refitted(self) -> Transition | None:
        nodes = self.recording.all_nodes.nodes
        table = join([LocalTable(nodes, run, columns=nodes) for run in self._runs])
        return Trajectory(table, np.arange(len(nodes)), Steps(), self.recording.runner).fit()

    def _phases(self) -> Array | None:
        """Return the readings in radians if they wrap round, or if they all keep advancing."""
        trajectory = self.recording.trajectory
        angles = self.recording.steps.find(Angles)
        if angles is None or not angles.columns.all():
            steps = np.diff(trajectory.first_rows(budget.BLOCK_ROWS), axis=0)
            if np.median(np.abs(mean(np.sign(steps)))) < 1 / 2:
                return None
        runs = trajectory.first_runs(budget.held_rows(len(trajectory.columns)), as_read=True)
        return joined(runs) * (2 * np.pi / angles.turn if angles else 1)
