"""What a recording can be evidence of: a graph's filter, a network's dynamics, or its edges."""

from dataclasses import dataclass, replace
from functools import cached_property

from nx_eep.blind.edges.graph import (
    HiddenGraph,
    Obstacle,
    could_show_edges,
    graph_of_covariance,
    graph_of_trajectory,
)
from nx_eep.blind.edges.links import Links, transition_links
from nx_eep.blind.table.moments.estimates import invertible_covariance
from nx_eep.blind.table.moments.transition import Transition
from nx_eep.blind.table.preprocessing.nodes import row_sums_differ
from nx_eep.blind.table.recording import Recording

_ROWS_FOR_EDGES = 3  # for each node; with fewer, no covariance has shown all the edges


@dataclass(frozen=True)
class Evidence:
    recording: Recording

    @cached_property
    def could_be_graph(self) -> bool:
        """Whether the covariance is as a graph's: with equal row sums, and no copied column.

        Fitted gains and shared gaps both hide the row sums, so neither passes.
        """
        recording = self.recording
        if recording.gains is not None or recording.observations.shared_rows is not None:
            return False
        if row_sums_differ(recording.observations):
            return False
        covariance = recording.square_covariance
        return covariance is None or not covariance.copies.any()

    @cached_property
    def transition(self) -> Transition | None:
        """The transition matrix if it is the evidence, or None if the covariance is.

        The covariance of a trajectory holds its EEPs only if the process is undirected, linear
        and stationary, with equal row sums. Even then, the transition matrix says more where links
        tie the nodes more than shared innovations do.
        """
        recording = self.recording
        transition = recording.transition
        if transition is None or recording.dynamics or transition.links_dominate:
            return transition
        if transition.is_directed or recording.has_short_runs or recording.trajectory.is_map:
            return transition
        return transition if row_sums_differ(recording.observations) else None

    @cached_property
    def links(self) -> Links:
        """What the recording, which must be a trajectory, says about each link."""
        assert self.recording.transition is not None
        self.recording.runner.report("estimating the links")
        return transition_links(self.recording.transition, self.recording.runner)

    @cached_property
    def resolved_graph(self) -> HiddenGraph | None:
        """The graph on all nodes if the rows determine it. A table that cannot pays little."""
        recording = self.recording
        if recording.transition is not None:
            graph = graph_of_trajectory(recording.transition, self.links)
        elif self._could_show_edges():
            assert recording.square_covariance is not None
            recording.runner.report("estimating the edges")
            graph = graph_of_covariance(recording.square_covariance, recording.runner)
        else:
            return None
        return graph if graph.is_resolved else None

    def best_graph(self) -> HiddenGraph:
        """Return the most probable graph, whether or not it is resolved."""
        recording = self.recording
        if recording.transition is not None:
            graph = graph_of_trajectory(recording.transition, self.links)
            if graph.is_resolved:
                return graph
            if self.transition is not None:
                is_hidden = self.transition.has_hidden_states
                return replace(graph, obstacle=Obstacle.HIDDEN_STATES) if is_hidden else graph
        elif recording.dynamics is None and recording.steps.dependent:
            # The quick test for dynamics misses faint links, which the whole fit may still show.
            fitted = recording.trajectory.fit()
            if fitted is not None:
                graph = graph_of_trajectory(fitted, transition_links(fitted, recording.runner))
                if graph.is_resolved or fitted.links_dominate:
                    return graph
        recording.runner.report("estimating the edges")
        return graph_of_covariance(invertible_covariance(recording.all_nodes), recording.runner)

    def _could_show_edges(self) -> bool:
        recording = self.recording
        observations = recording.observations
        if observations.samples < _ROWS_FOR_EDGES * observations.size:
            return False
        if observations is not recording.all_nodes or not self.could_be_graph:
            return False
        covariance = recording.square_covariance
        return covariance is not None and could_show_edges(covariance)
