"""Signals together with a given partition of their nodes."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from nx_eep._inputs.names import canonical
from nx_eep._inputs.partitions import Classes, number_classes, read_assignment
from nx_eep._inputs.signals import read_signals
from nx_eep._inputs.tables import Table
from nx_eep._runner import Runner
from nx_eep._typing import Node, Partition, Signals
from nx_eep.blind.intake import take_table
from nx_eep.blind.preprocessing.steps import Plan
from nx_eep.blind.recording import Recording


class ClassedSignals(NamedTuple):
    recording: Recording
    classes: Classes  # of the nodes of `recording.covariance`
    all_classes: Classes  # with the strays


def read_table_and_partition(
    signals: Signals, partition: Partition, nodelist: Iterable[Node] | None, signal: str
) -> tuple[Table, Mapping[Node, Any]]:
    table = read_signals(signals, nodelist, signal)
    return table, read_assignment(partition, signals if isinstance(signals, nx.Graph) else None)


def take_classed(
    table: Table,
    assignment: Mapping[Node, Any],
    center: bool,
    plan: Plan | None,
    runner: Runner,
    dynamics: bool | None = False,
    *,
    if_needed: bool = False,
) -> ClassedSignals:
    """The recording keeps its transition only where that should be used, or `if_needed` must."""
    recording = take_table(table, center, plan, runner, dynamics)
    classes = classes_of(table, assignment, recording.whole.nodes)
    if recording.needs_dynamics if if_needed else recording.follows_dynamics:
        return ClassedSignals(recording, classes, classes)
    recording.warn_of_doubts()
    recording = replace(recording, dynamics=False)
    if len(np.unique(classes.labels[recording.members])) < len(classes.names):
        recording = recording.with_strays()  # they are a class of their own
    members = Classes(recording.covariance.nodes, classes.labels[recording.members], classes.names)
    return ClassedSignals(recording, members, classes)


def classes_of(table: Table, assignment: Mapping[Node, Any], nodes: list[Node]) -> Classes:
    """Columns that carry no signal are left out, whether or not the partition names them."""
    if left_out := set(table.columns).difference(nodes):
        assignment = {
            node: label for node, label in assignment.items() if canonical(node) not in left_out
        }
    return number_classes(assignment, nodes, "the signals")
