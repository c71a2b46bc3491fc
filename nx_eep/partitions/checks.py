"""Whether a partition is equitable, and if not, where and by how much it fails."""

from collections.abc import Hashable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from nx_eep._inputs.graphs import Arcs, read_graph
from nx_eep._inputs.partitions import Classes, read_graph_partition
from nx_eep._typing import Array, Node, Partition, Weight
from nx_eep.partitions.counts import ClassCounts, class_counts, dispersion


class Violation(NamedTuple):
    """`node`, of `node_class`, has `found` neighbours in `target_class`; its peers have `usual`."""

    node: Node
    node_class: Hashable
    target_class: Hashable
    found: Any
    usual: Any


def is_external_equitable_partition(
    G: nx.Graph, partition: Partition, *, weight: Weight = "weight"
) -> bool:
    """Return whether members of a class have equally many neighbours in each other class.

    Parameters
    ----------
    G : NetworkX graph
        Parallel edges add up, and a directed graph uses out-edges.
    partition : dict, str or iterable of sets
        ``{node: label}``, the name of a node attribute, or the classes.
    weight : str, callable or None, default "weight"
        The edge attribute to sum, or a function ``weight(u, v, data)`` of one edge.
        A missing weight is 1.

    Returns
    -------
    bool

    See Also
    --------
    eep_violations, eep_error, is_equitable_partition

    Notes
    -----
    Integer, ``Fraction`` and ``Decimal`` weights are compared exactly. Float counts are equal
    if they differ by at most 1e-9 of the absolute weight summed.

    Examples
    --------
    >>> G = nx.star_graph(3)
    >>> G.add_edge(1, 2)
    >>> nx_eep.is_external_equitable_partition(G, [{0}, {1, 2, 3}])
    True
    >>> nx_eep.is_external_equitable_partition(G, [{0, 1}, {2, 3}])
    False
    """
    labels = read_graph_partition(G, partition).labels
    return not class_counts(read_graph(G, weight), labels).uneven.any()


def is_equitable_partition(G: nx.Graph, partition: Partition, *, weight: Weight = "weight") -> bool:
    """Return whether members of a class have equally many neighbours in every class.

    Unlike an external equitable partition, this also counts neighbours in a node's own class.
    A self-loop counts once, as on the diagonal of the adjacency matrix.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets
    weight : str, callable or None, default "weight"
        As in :func:`is_external_equitable_partition`.

    Returns
    -------
    bool

    Examples
    --------
    >>> nx_eep.is_equitable_partition(nx.path_graph(4), [{0, 3}, {1, 2}])
    True
    >>> nx_eep.is_equitable_partition(nx_eep.teng_li_graph(), "block")
    False
    """
    labels = read_graph_partition(G, partition).labels
    return not class_counts(read_graph(G, weight), labels, external=False).uneven.any()


def eep_violations(
    G: nx.Graph, partition: Partition, *, weight: Weight = "weight"
) -> list[Violation]:
    """List the nodes whose count of neighbours in another class is not their class's usual one.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets
    weight : str, callable or None, default "weight"
        As in :func:`is_external_equitable_partition`.

    Returns
    -------
    list of named tuples
        ``(node, node_class, target_class, found, usual)``, ordered by the two classes. `usual`
        is the most common count in `node_class`, the smallest if several tie. The list is empty
        exactly for an external equitable partition.

    Examples
    --------
    >>> G = nx_eep.teng_li_graph()
    >>> G.remove_edge(5, 11)
    >>> for violation in nx_eep.eep_violations(G, "block"):
    ...     print(violation)
    Violation(node=5, node_class=1, target_class=2, found=1, usual=2)
    Violation(node=11, node_class=2, target_class=1, found=0, usual=1)
    """
    classes, graph = read_graph_partition(G, partition), read_graph(G, weight)
    return list(_violations(graph, classes, class_counts(graph, classes.labels)))


def eep_error(G: nx.Graph, partition: Partition, *, weight: Weight = "weight") -> float:
    r"""Return how far a partition is from being external equitable.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets
    weight : str, callable or None, default "weight"
        As in :func:`is_external_equitable_partition`.

    Returns
    -------
    float
        0.0 exactly for an EEP, about 1 if the edges between classes fall at random, and more if
        they gather on a few nodes. Scaling all weights changes nothing.

    Notes
    -----
    With :math:`c_{vk}` the weight from node :math:`v` into class :math:`k`, and
    :math:`\bar c_{vk}` its mean over the class of :math:`v`, the error is

    .. math:: \sqrt{\sum_v \sum_{k \not\ni v} (c_{vk} - \bar c_{vk})^2 \Big/ \sum w_{uv}^2},

    where the last sum runs over the arcs between classes. That sum is the scatter that randomly
    placed edges would give, so cutting few edges does not by itself earn a low error.

    Examples
    --------
    >>> nx_eep.eep_error(nx.path_graph(4), [{0, 3}, {1, 2}])
    0.0
    >>> round(nx_eep.eep_error(nx.path_graph(4), [{0, 1}, {2, 3}]), 3)
    0.707
    """
    labels = read_graph_partition(G, partition).labels
    return dispersion(read_graph(G, weight), labels)


def require_eep(graph: Arcs, classes: Classes, counts: ClassCounts, way_out: str) -> None:
    for node, own, target, found, usual in _violations(graph, classes, counts):
        raise nx.NetworkXError(
            f"not an external equitable partition: node {node!r} of class {own!r} has a count of "
            f"{found} in class {target!r}, where {usual} is usual. eep_violations lists every "
            f"such node; {way_out}"
        )


def _violations(graph: Arcs, classes: Classes, counts: ClassCounts) -> Iterator[Violation]:
    def in_user_units(amount: Any) -> Any:
        return amount if graph.denominator == 1 else Fraction(amount, graph.denominator)

    by_class = classes.members()
    ends, slack = counts.starts + counts.lengths, counts.slack
    for pair in np.flatnonzero(counts.uneven):
        members, span = by_class[counts.sources[pair]], slice(counts.starts[pair], ends[pair])
        amounts = np.zeros(len(members), dtype=graph.weights.dtype)
        amounts[np.searchsorted(members, counts.entries.nodes[span])] = counts.entries.amounts[span]
        usual, agrees = _most_common(amounts, slack[pair])
        names = classes.names[counts.sources[pair]], classes.names[counts.targets[pair]]
        for member, amount in zip(members[~agrees], amounts[~agrees].tolist(), strict=True):
            yield Violation(
                graph.nodes[member], *names, in_user_units(amount), in_user_units(usual)
            )


def _most_common(amounts: Array, slack: Any) -> tuple[Any, Array]:
    """The lower end of the fullest window of width `slack`, and who falls in it."""
    ordered = np.sort(amounts)
    support = np.searchsorted(ordered, ordered + slack, side="right") - np.arange(len(ordered))
    usual = ordered.item(np.argmax(support))
    return usual, (amounts >= usual) & (amounts - usual <= slack)
