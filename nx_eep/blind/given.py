"""Signals together with a given partition of their nodes."""

from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np

from nx_eep._inputs.names import canonical
from nx_eep._inputs.partitions import Classes, number_classes, read_assignment
from nx_eep._inputs.signals import read_signals
from nx_eep._inputs.tables import Table
from nx_eep._typing import Node, Partition, Signals
from nx_eep.blind.table.moments.observations import Observations
from nx_eep.blind.table.recording import Recording


def read_table_and_partition(
    signals: Signals, partition: Partition, nodelist: Iterable[Node] | None, signal: str
) -> tuple[Table, Mapping[Node, Any]]:
    table = read_signals(signals, nodelist, signal)
    return table, read_assignment(partition, signals if isinstance(signals, nx.Graph) else None)


def classes_of(table: Table, assignment: Mapping[Node, Any], nodes: list[Node]) -> Classes:
    """Return the classes of the usable `nodes`. The partition may name the other columns or not."""
    left_out = set(table.columns).difference(nodes)
    if left_out:
        assignment = {
            node: label for node, label in assignment.items() if canonical(node) not in left_out
        }
    return number_classes(assignment, nodes, "the signals")


def members_with_classes(recording: Recording, classes: Classes) -> tuple[Observations, Classes]:
    """Return the observations that the covariance describes, and the classes of their nodes.

    Uncorrelated nodes stay aside, unless some class holds no other nodes.
    """
    if len(np.unique(classes.labels[recording.members])) < len(classes.names):
        recording = recording.with_all_nodes()
    observations = recording.observations
    labels = classes.labels[recording.members]
    return observations, Classes(observations.nodes, labels, classes.names)
