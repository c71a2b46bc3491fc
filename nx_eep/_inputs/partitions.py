"""Partitions in every accepted form, as an array of class numbers, and back."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from nx_eep._errors import listing
from nx_eep._inputs.graphs import read_nodes
from nx_eep._inputs.names import builtin, canonical, node_value_pairs
from nx_eep._typing import Array, Node, Partition

_MOST_LISTED = 8  # a quotient names the members of a class up to this size


@dataclass(frozen=True)
class Classes:
    """``nodes[i]`` is in the class that the user calls ``names[labels[i]]``."""

    nodes: list[Node]
    labels: Array
    names: list[Hashable]

    @property
    def sizes(self) -> Array:
        return np.bincount(self.labels)

    def indicator(self, *, normalized: bool = False) -> sparse.csr_array:
        n = len(self.labels)
        values = self.sizes[self.labels] ** -0.5 if normalized else np.ones(n, dtype=np.int64)
        return sparse.csr_array((values, self.labels, np.arange(n + 1)), (n, len(self.names)))

    def members(self) -> list[Array]:
        """The positions of each class's nodes, ascending."""
        return np.split(np.argsort(self.labels, kind="stable"), np.cumsum(self.sizes)[:-1])

    def cells(self) -> list[list[Node]]:
        cells: list[list[Node]] = [[] for _ in self.names]
        for node, label in zip(self.nodes, self.labels.tolist(), strict=True):
            cells[label].append(node)
        return cells


def read_graph_partition(G: nx.Graph, partition: Partition) -> Classes:
    nodes = read_nodes(G)
    return number_classes(read_assignment(partition, G), nodes, "the graph")


def read_partition(partition: Partition) -> Classes:
    """A partition that brings its own nodes."""
    assignment = read_assignment(partition)
    if not assignment:
        raise nx.NetworkXError("the partition has no nodes")
    return number_classes(assignment, list(assignment), "the partition")


def read_assignment(partition: Partition, G: nx.Graph | None = None) -> Mapping[Node, Any]:
    """Any partition form as ``{node: label}``."""
    if isinstance(partition, str):
        if G is None:
            raise nx.NetworkXError(
                f"there is no graph here to read the attribute {partition!r} from; pass "
                f"nx.get_node_attributes(G, {partition!r})"
            )
        return _without_sets(read_node_attribute(G, partition, nx.NetworkXError), G)
    if isinstance(partition, Mapping):
        return _without_sets(partition, G)
    if not isinstance(partition, Iterable):
        raise nx.NetworkXError(f"{partition!r} is not a partition; {_FORMS}")
    pairs = node_value_pairs(partition)
    if pairs is None:
        pairs = [(node, i) for i, cell in enumerate(partition) for node in _members(cell, i)]
    try:
        assignment = dict(pairs)
    except TypeError:
        raise nx.NetworkXError(f"a class holds something that cannot be a node; {_FORMS}") from None
    if len(assignment) < len(pairs):
        repeats = [node for node, times in Counter(node for node, _ in pairs).items() if times > 1]
        raise nx.NetworkXError(
            f"the partition repeats {listing(repeats)}; a node belongs to exactly one class"
        )
    return _without_sets(assignment, G)


def _without_sets(assignment: Mapping[Node, Any], G: nx.Graph | None) -> Mapping[Node, Any]:
    """Number the classes if each node holds its own as a set, as NetworkX's LFR graphs do."""
    if not isinstance(next(iter(assignment.values()), None), Set):
        return assignment
    if not all(isinstance(cell, Set) and node in cell for node, cell in assignment.items()):
        if _are_set_labels(assignment, G):
            return assignment
        raise nx.NetworkXError(_INVERTED)
    # Classmates often share one set, which then needs freezing only once.
    frozen = {key: frozenset(cell) for key, cell in {id(c): c for c in assignment.values()}.items()}
    numbers = {cell: number for number, cell in enumerate(dict.fromkeys(frozen.values()))}
    labels = {node: numbers[frozen[id(cell)]] for node, cell in assignment.items()}
    for cell, number in numbers.items():
        for member in cell:
            # The sets on a subgraph may still hold nodes that it lacks.
            if member not in labels and (G is None or member in G):
                raise nx.NetworkXError(_INVERTED)
            if labels.get(member, number) != number:
                raise nx.NetworkXError(
                    f"node {member!r} is in two of the sets; a node belongs to exactly one class"
                )
    return labels


def _are_set_labels(assignment: Mapping[Node, Any], G: nx.Graph | None) -> bool:
    """Whether frozensets are mere labels. Classes of nodes would be disjoint, and not empty."""
    labels = list(assignment.values())
    if not all(isinstance(label, Hashable) for label in labels):
        return False
    sets = [label for label in labels if isinstance(label, Set)]
    members = set().union(*sets)
    are_cells = len(sets) == len(labels) and all(sets) and sum(map(len, sets)) == len(members)
    return not are_cells or (G is not None and members.isdisjoint(G))


def read_node_attribute(G: nx.Graph, name: str, error: type[Exception]) -> dict[Node, Any]:
    values = nx.get_node_attributes(G, name)
    if len(values) < len(G):
        lacking = [node for node in G if node not in values]
        raise error(
            f"the node attribute {name!r} is missing from {listing(lacking)}; set it, or take "
            f"G.subgraph(nx.get_node_attributes(G, {name!r}))"
        )
    return values


def number_classes(assignment: Mapping[Node, Any], nodes: list[Node], owner: str) -> Classes:
    """Check that `assignment` covers exactly `nodes`, which belong to `owner`."""
    given, keys = _distinct_labels(assignment), nodes
    if not _covers(assignment, keys):
        assignment = {canonical(node): label for node, label in assignment.items()}
        keys = list(map(canonical, nodes))
        if not _covers(assignment, keys):
            raise nx.NetworkXError(_explain_partition_mismatch(assignment, keys, owner))
    name_of = {label: builtin(canonical(label)) for label in given}
    names = list(dict.fromkeys(name_of.values()))
    with suppress(TypeError):
        names = sorted(names)  # type: ignore[type-var]
    position = {name: i for i, name in enumerate(names)}
    number = {label: position[name] for label, name in name_of.items()}
    labels = map(number.__getitem__, map(assignment.__getitem__, keys))
    return Classes(nodes, np.fromiter(labels, np.intp, len(nodes)), names)


def _covers(assignment: Mapping[Node, Any], nodes: list[Node]) -> bool:
    # By membership: looking a node up in a defaultdict would invent a label for it.
    return len(assignment) == len(nodes) and all(map(assignment.__contains__, nodes))


def by_first_appearance(labels: Array) -> Array:
    """Renumber small non-negative labels 0, 1, ... in the order in which they first occur."""
    places = np.arange(len(labels))
    first = np.full(labels.max() + 1, len(labels))
    np.minimum.at(first, labels, places)
    return np.cumsum(first[labels] == places)[first[labels]] - 1


def write_partition(nodes: Sequence[Node], labels: Array) -> dict[Node, int]:
    return dict(zip(nodes, by_first_appearance(labels).tolist(), strict=True))


def class_graph(classes: Classes, kind: type[nx.DiGraph] = nx.DiGraph) -> nx.DiGraph:
    """The nodes of a quotient graph. Members are text, since no file format takes a list."""
    Q = kind()
    for name, cell in zip(classes.names, classes.cells(), strict=True):
        Q.add_node(name, size=len(cell))
        if len(cell) <= _MOST_LISTED:
            Q.nodes[name]["members"] = ", ".join(map(_printable, cell))
    return Q


def _printable(node: Node) -> str:
    """A node's name without the control characters that XML forbids."""
    return str(node) if str(node).isprintable() else repr(str(node))[1:-1]


def explain_mismatch(given: Iterable[Node], nodes: Sequence[Node], what: str, owner: str) -> str:
    """Say how the nodes `given` in `what` differ from `owner`'s."""
    known, offered = set(nodes), list(given)
    invented = [node for node in offered if node not in known]
    present = set(offered)
    missing = [node for node in nodes if node not in present]
    faults = []
    if missing:
        faults.append(f"nodes of {owner} are missing from {what}: {listing(missing)}")
    if invented:
        faults.append(f"nodes of {what} are not in {owner}: {listing(invented)}")
    by_text = {str(node): node for node in missing}
    for node in invented:
        if str(node) in by_text:
            twin = by_text[str(node)]
            faults.append(
                f"{node!r} ({type(node).__name__}) is not the same node as {twin!r} "
                f"({type(twin).__name__}): convert one to the other's type"
            )
            break
    return "; ".join(faults)


_FORMS = "give {node: label}, a node attribute's name, or an iterable of node sets"
_INVERTED = "the partition looks like {label: set of nodes}, not {node: label}; pass its .values()"


def _members(cell: Any, position: int) -> list[Node]:
    if isinstance(cell, (str, bytes)) or not isinstance(cell, Iterable):
        raise nx.NetworkXError(
            f"class {position} of the partition is {cell!r}, not a set of nodes; {_FORMS} "
            "(for one label per node, dict(zip(G, labels)))"
        )
    if isinstance(cell, Mapping) and not any(isinstance(each, Mapping) for each in cell.values()):
        raise nx.NetworkXError(
            "this is a list of partitions, such as the levels of a hierarchy; pick one level, for "
            "example the finest with [-1]"
        )
    members = list(cell)
    if not members:
        raise nx.NetworkXError(f"class {position} of the partition is empty; remove it")
    return members


def _distinct_labels(assignment: Mapping[Node, Any]) -> list[Any]:
    try:
        names = list(dict.fromkeys(assignment.values()))
    except TypeError:
        raise nx.NetworkXError(_INVERTED) from None
    for name in names:
        if name is None or type(name).__name__ == "NAType" or name != name:
            node = next((node for node, label in assignment.items() if label is name), None)
            where = "a node" if node is None else f"node {node!r}"
            raise nx.NetworkXError(f"{where} has the label {name!r}; give it a class")
    return names


def _explain_partition_mismatch(
    assignment: Mapping[Node, Any], nodes: list[Node], owner: str
) -> str:
    known = set(nodes)
    values = assignment.values()
    if all(isinstance(v, (tuple, range)) for v in values) and set().union(*values) == known:
        return _INVERTED
    message = explain_mismatch(assignment, nodes, "the partition", owner)
    if owner == "the graph" and known.issuperset(assignment):
        message += "; to leave them out, use G.subgraph(partition) with a {node: label} partition"
    return message
