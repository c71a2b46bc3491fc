"""The one rule that chooses among the estimators of the edges.

The first estimator whose graph is resolved wins. They come in order of how much they assume, since
a stronger model that fits needs fewer rows, and a weaker one would take its longer paths for edges.
Failing that, the first clear graph of a model that fits is the answer, and else the best guess.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nx_eep._floats import TINY, power_of_two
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
        graphs = self._promising_graphs(covariance)
        return next((graph for graph in graphs if graph and graph.is_resolved), None)

    def best(self, *, by_covariance: bool) -> HiddenGraph:
        """Return the most probable graph, resolved or not. The covariance may be no evidence."""
        tried = []
        for graph in filter(None, self._all_graphs(by_covariance)):
            if graph.is_resolved:
                return graph
            tried.append(graph)
        sound = [graph for graph in tried if graph.obstacle in (*_ONLY_ROWS_LACK, Obstacle.LOCKED)]
        for graph in sound:
            if graph.clarity > STANDARD_ERRORS:
                return graph.doubted(graph.obstacle)

        lags = 0 if self.recording.dynamics is False else count_lags(self._runs)
        guess = best_guess(self._runs, lags, self.recording.runner)
        causes = [cause for cause in _CAUSES if any(graph.obstacle == cause for graph in tried)]
        return replace(guess, obstacle=causes[0]) if causes and guess.weights.any() else guess

    def _promising_graphs(self, covariance: Covariance | None) -> Iterator[HiddenGraph | None]:
        recording = self.recording
        transition = recording.transition
        if transition is not None or recording.steps.find(Angles):
            yield self._of_phases()
        if transition is not None and np.abs(transition.scores).max() > SEARCHED_ERRORS:
            # Where shared innovations tie the nodes most, no mending and no further lag helps.
            is_sparse_process = transition.is_linear and transition.links_dominate
            graph = self._of_transition(mended=is_sparse_process)
            yield graph
            if is_sparse_process and (graph is None or graph.obstacle not in _ONLY_ROWS_LACK):
                yield self._of_lags()
        if covariance is not None:
            recording.runner.report("estimating the edges")
            yield graph_of_filter(covariance) if could_show_edges(covariance) else None
            yield graph_of_heat(covariance, recording.runner, thorough=False)

    def _all_graphs(self, by_covariance: bool) -> Iterator[HiddenGraph | None]:
        """The rows' course comes first if they depend on each other, and otherwise last."""
        recording = self.recording
        in_time = self._graphs_in_time()
        if recording.steps.dependent or recording.transition is not None:
            yield from in_time
        if by_covariance and not row_sums_differ(recording.all_nodes):
            recording.runner.report("estimating the edges")
            covariance = invertible_covariance(recording.all_nodes)
            of_filter = graph_of_filter(covariance)
            if of_filter is None or not of_filter.is_resolved:
                yield graph_of_heat(covariance, recording.runner, thorough=True)
            yield of_filter
        yield from in_time

    def _graphs_in_time(self) -> Iterator[HiddenGraph | None]:
        if self.recording.dynamics is not False:
            yield self._of_phases()
            yield self._of_transition(mended=True)
            yield self._of_lags()

    def _of_transition(self, *, mended: bool) -> HiddenGraph | None:
        """With `mended`, fit anew where the rows needed mending, or the quick test saw no links."""
        recording = self.recording
        transition = recording.transition
        is_linear = transition.is_linear if transition else recording.steps.dependent
        if mended and is_linear and (transition is None or self._runs is not self._readings):
            transition = self._refitted()
            links = transition and direct_links(transition, recording.runner)
        else:
            links = transition and self.direct_links
        if transition is None or not links:
            return None
        graph = graph_of_transition(transition, *links)
        if graph is None or graph.obstacle not in (None, *_ONLY_ROWS_LACK):
            return graph
        return None if has_later_edges(transition, graph, self._runs) else graph

    def _of_lags(self) -> HiddenGraph | None:
        return graph_of_lags(self._runs, self.recording.runner) if count_lags(self._runs) else None

    def _of_phases(self) -> HiddenGraph | None:
        """The readings are phases if they wrap round, or if they all keep advancing."""
        trajectory = self.recording.trajectory
        angles = self.recording.steps.find(Angles)
        if angles is None or not angles.columns.all():
            steps = np.diff(trajectory.first_rows(budget.MEASURED_ROWS), axis=0)
            if np.median(np.abs(mean(np.sign(steps)))) < 1 / 2:
                return None
        runs = trajectory.first_runs(budget.held_rows(len(trajectory.columns)), as_read=True)
        radians = joined(runs) * (2 * np.pi / angles.turn if angles else 1)
        return graph_of_phases(radians, self.recording.runner)

    @cached_property
    def _readings(self) -> list[Array]:
        """The first rows, in a unit near their size. An empty one matters only in a trajectory."""
        recording = self.recording
        runs = recording.trajectory.first_runs(budget.copied_rows(recording.all_nodes.size))
        unit = power_of_two(max(np.nanmax(np.abs(run), initial=TINY) for run in runs))
        if not recording.steps.dependent and recording.transition is None:
            runs = [run[~np.isnan(run).all(axis=1)] for run in runs]
        return [run / unit for run in runs if len(run)]

    @cached_property
    def _runs(self) -> list[Array]:
        return cleaned(self._readings, self.recording.steps)

    def _refitted(self) -> Transition | None:
        nodes = self.recording.all_nodes.nodes
        table = join([LocalTable(nodes, run, columns=nodes) for run in self._runs])
        return Trajectory(table, np.arange(len(nodes)), Steps(), self.recording.runner).fit()
