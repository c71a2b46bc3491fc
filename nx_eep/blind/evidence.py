"""What a recording can be evidence of: a graph's filter, a network's dynamics, or its edges."""

from dataclasses import dataclass
from functools import cached_property

from nx_eep.blind.edges.choice import Edges
from nx_eep.blind.edges.graph import HiddenGraph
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
    def edges(self) -> Edges:
        return Edges(self.recording)

    def warn_of_times(self) -> None:
        """Say what casts doubt on the order of the rows, if that is what the evidence rests on."""
        graph = self.resolved_graph
        if self.transition is not None or (graph is not None and graph.lags.any()):
            self.recording.warn_of_times()

    def best_graph(self) -> HiddenGraph:
        return self.edges.best(by_covariance=self.transition is None)

    @cached_property
    def resolved_graph(self) -> HiddenGraph | None:
        """The graph on all nodes, if the rows determine it."""
        recording = self.recording
        observations = recording.observations
        could_be_filtered = (
            recording.transition is None
            and observations.samples >= _ROWS_FOR_EDGES * observations.size
            and observations is recording.all_nodes
            and self.could_be_graph
        )
        return self.edges.resolved(recording.square_covariance if could_be_filtered else None)
