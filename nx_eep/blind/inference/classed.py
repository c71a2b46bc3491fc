"""Signals together with a given partition of their nodes."""

from collections.abc import Iterable

import networkx as nx

from nx_eep._inputs.partitions import Classes, number_classes, read_assignment
from nx_eep._inputs.signals import read_signals
from nx_eep._inputs.survey import survey_table
from nx_eep._runner import Runner
from nx_eep._typing import Node, Partition, Signals
from nx_eep.blind.moments.covariance import Covariance, table_covariance


def read_classed_signals(
    signals: Signals,
    partition: Partition,
    nodelist: Iterable[Node] | None,
    signal: str,
    center: bool,
    runner: Runner,
) -> tuple[Covariance, Classes]:
    """Columns that carry no signal are left out, whether or not the partition names them."""
    table = read_signals(signals, nodelist, signal)
    assignment = read_assignment(partition, signals if isinstance(signals, nx.Graph) else None)
    covariance = table_covariance(table, survey_table(table, runner), center, runner)
    if left_out := set(table.columns).difference(covariance.nodes):
        assignment = {node: label for node, label in assignment.items() if node not in left_out}
    return covariance, number_classes(assignment, covariance.nodes, "the signals")
