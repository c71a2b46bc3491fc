"""Whether a partition is equitable, and if not, where and by how much it fails."""

from collections.abc import Hashable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from nx_eep._arcs import Arcs
from nx_eep._inputs.graphs import read_graph
from nx_eep._inputs.options import read_tolerance
from nx_eep._inputs.partitions import Classes, read_graph_partition
from nx_eep._search.counts import ClassCounts, class_counts, dispersion
from nx_eep._typing import Array, Node, Partition, Weight


class Violation(NamedTuple):
    """`node`, of `node_class`, has `found` neighbours in `target_class`; its peers have `usual`."""

    node: Node
    node_class: Hashable
    target_class: Hashable
    found: Any
    usual: Any


class LayerViolation(NamedTuple):
    """A `Violation` among the edges of one type and direction."""

    node: Node
    node_class: Hashable
    target_class: Hashable
    found: Any
    usual: Any
    edge_type: Hashable
    direction: str


def is_external_equitable_partition(
    G: nx.Graph,
    partition: Partition,
    *,
    weight: Weight = "weight",
    direction: str = "out",
    edge_type: Hashable | None = None,
    tolerance: float = 0,
) -> bool:
    """Return whether members of a class have equally many neighbours in each other class.

    Parameters
    ----------
    G : NetworkX graph
        Parallel edges add up.
    partition : dict, str or iterable of sets
        ``{node: label}``, the name of a node attribute, or the classes.
    weight : str, callable or None, default "weight"
        The edge attribute to sum, or a function ``weight(u, v, data)`` of one edge.
        A missing weight is 1.
    direction : {"out", "in", "both"}, default "out"
        Which edges of a node count in a directed graph. Use ``"in"`` if an arc means that its
        tail drives its head. ``"both"`` asks for each.
    edge_type : hashable, optional
        An edge attribute, such as a sign or a layer, whose values are counted apart. Every edge
        must have it.
    tolerance : number, default 0
        How far the counts of two classmates into one class may differ.

    Returns
    -------
    bool

    See Also
    --------
    eep_violations, eep_error, is_equitable_partition

    Notes
    -----
    Integer, ``Fraction`` and ``Decimal`` weights are compared exactly. Float counts are equal
    if they differ by at most 1e-9 of the absolute weight summed, or by four units in the last
    place of a narrower type such as float32.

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
    return _holds(read_graph(G, weight, direction, edge_type), labels, tolerance, external=True)


def is_equitable_partition(
    G: nx.Graph,
    partition: Partition,
    *,
    weight: Weight = "weight",
    direction: str = "out",
    edge_type: Hashable | None = None,
    tolerance: float = 0,
) -> bool:
    """Return whether members of a class have equally many neighbours in every class.

    Unlike an external equitable partition, this also counts neighbours in a node's own class.
    A self-loop counts once, as on the diagonal of the adjacency matrix.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets
    weight : str, callable or None, default "weight"
    direction : {"out", "in", "both"}, default "out"
    edge_type : hashable, optional
    tolerance : number, default 0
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
    return _holds(read_graph(G, weight, direction, edge_type), labels, tolerance, external=False)


def eep_violations(
    G: nx.Graph,
    partition: Partition,
    *,
    weight: Weight = "weight",
    direction: str = "out",
    edge_type: Hashable | None = None,
    tolerance: float = 0,
) -> list[Violation | LayerViolation]:
    """List the nodes whose count of neighbours in another class is not their class's usual one.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets
    weight : str, callable or None, default "weight"
    direction : {"out", "in", "both"}, default "out"
    edge_type : hashable, optional
    tolerance : number, default 0
        As in :func:`is_external_equitable_partition`.

    Returns
    -------
    list of named tuples
        ``(node, node_class, target_class, found, usual)``, ordered by the two classes. `usual`
        is the most common count in `node_class`, the smallest if several tie. The list is empty
        exactly for an external equitable partition. With a `tolerance`, `usual` is the low end of
        the most common range of that width. With `edge_type`, or both directions of a directed
        graph, the tuples end in two more fields, ``edge_type`` and ``direction``.

    Examples
    --------
    >>> G = nx_eep.teng_li_graph()
    >>> G.remove_edge(5, 11)
    >>> for violation in nx_eep.eep_violations(G, "block"):
    ...     print(violation)
    Violation(node=5, node_class=1, target_class=2, found=1, usual=2)
    Violation(node=11, node_class=2, target_class=1, found=0, usual=1)
    """
    classes, graph = read_graph_partition(G, partition), read_graph(G, weight, direction, edge_type)
    allowed = graph.in_weight_units(read_tolerance(tolerance))
    return list(_violations(graph, classes, class_counts(graph, classes.labels), allowed))


def eep_error(
    G: nx.Graph,
    partition: Partition,
    *,
    weight: Weight = "weight",
    direction: str = "out",
    edge_type: Hashable | None = None,
) -> float:
    r"""Return how far a partition is from being external equitable.

    Parameters
    ----------
    G : NetworkX graph
    partition : dict, str or iterable of sets
    weight : str, callable or None, default "weight"
    direction : {"out", "in", "both"}, default "out"
    edge_type : hashable, optional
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
    return dispersion(read_graph(G, weight, direction, edge_type), labels)


def _holds(graph: Arcs, labels: Array, tolerance: float, *, external: bool) -> bool:
    allowed = graph.in_weight_units(read_tolerance(tolerance))
    return not class_counts(graph, labels, external=external).uneven(allowed).any()


def require_eep(graph: Arcs, classes: Classes, counts: ClassCounts, way_out: str) -> None:
    for node, own, target, found, usual, *_ in _violations(graph, classes, counts, 0):
        raise nx.NetworkXError(
            f"not an external equitable partition: node {node!r} of class {own!r} has a count of "
            f"{found} in class {target!r}, where {usual} is usual. eep_violations lists every "
            f"such node; {way_out}"
        )


def _violations(
    graph: Arcs, classes: Classes, counts: ClassCounts, tolerance: Any
) -> Iterator[Violation | LayerViolation]:
    def in_user_units(amount: Any) -> Any:
        return amount if graph.denominator == 1 else Fraction(amount, graph.denominator)

    by_class = classes.members()
    for pair in counts.by_source[counts.uneven(tolerance)[counts.by_source]]:
        members = by_class[counts.sources[pair]]
        amounts, rounding = counts.of_members(pair, members)
        usual, agrees = _most_common(amounts, rounding, tolerance)
        names = classes.names[counts.sources[pair]], classes.names[counts.targets[pair]]
        for member, amount in zip(members[~agrees], amounts[~agrees].tolist(), strict=True):
            fields = graph.nodes[member], *names, in_user_units(amount), in_user_units(usual)
            if graph.layers is None:
                yield Violation(*fields)
            else:
                layer = counts.entries.layers[counts.starts[pair]]
                yield LayerViolation(*fields, *graph.layer_names[layer])


def _most_common(amounts: Array, rounding: Array, tolerance: Any) -> tuple[Any, Array]:
    """The least of the largest set of amounts that agree, and who is in that set.

    Each amount allows an interval for the low end of their range; the set shares a point.
    """
    low, high = amounts - rounding - tolerance, amounts + rounding
    points = np.sort(high)
    support = np.searchsorted(np.sort(low), points, side="right") - np.searchsorted(points, points)
    point = points[np.argmax(support)]
    agrees = np.asarray((low <= point) & (point <= high), dtype=bool)
    return np.sort(amounts[agrees]).item(0), agrees
