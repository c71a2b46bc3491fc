"""How much weight each node, and each class, sends to each class, in each layer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nx_eep._arcs import Arcs
from nx_eep._typing import Array


class NodeCounts(NamedTuple):
    """One entry for each node, and each class and layer that it has an arc into."""

    nodes: Array
    targets: Array
    layers: Array
    amounts: Array
    rounding: Array  # how far a float amount may lie from its true value; 0 if exact


@dataclass(frozen=True)
class ClassCounts:
    """Node counts grouped by target class, layer and source class: a *pair*, for short.

    A node without an entry counts zero.
    """

    entries: NodeCounts
    starts: Array
    sources: Array
    targets: Array
    absent: Array  # members of the source class without an entry

    @property
    def lengths(self) -> Array:
        return np.diff(self.starts, append=len(self.entries.nodes))

    @property
    def totals(self) -> Array:
        return np.add.reduceat(self.entries.amounts, self.starts)

    @property
    def by_source(self) -> Array:
        """The pairs in the order in which people read them."""
        return np.argsort(self.sources, kind="stable")

    @cached_property
    def spreads(self) -> Array:
        """How far the members of the source class disagree, beyond rounding, for each pair."""
        amounts, rounding = self.entries.amounts, self.entries.rounding
        high = np.maximum.reduceat(amounts - rounding, self.starts)
        low = np.minimum.reduceat(amounts + rounding, self.starts)
        high = np.where(self.absent > 0, np.maximum(high, 0), high)
        return high - np.where(self.absent > 0, np.minimum(low, 0), low)

    def uneven(self, tolerance: Any = 0) -> Array:
        return np.asarray(self.spreads > tolerance, dtype=bool)

    def of_members(self, pair: int, members: Array) -> tuple[Array, Array]:
        """The amounts and their rounding, for all `members` of the pair's source, ascending."""
        stop = self.starts[pair + 1] if pair + 1 < len(self.starts) else None
        span = slice(self.starts[pair], stop)
        found = np.zeros((2, len(members)), dtype=self.entries.amounts.dtype)
        places = np.searchsorted(members, self.entries.nodes[span])
        found[:, places] = self.entries.amounts[span], self.entries.rounding[span]
        return found[0], found[1]


def node_counts(graph: Arcs, labels: Array, *, external: bool) -> NodeCounts:
    """Sorted by target class, layer, the node's own class, and the node."""
    if external:
        graph = _external_arcs(graph, labels)
    n, width = len(labels), max(len(graph.layer_names), 1)
    by_class, places = np.argsort(labels, kind="stable"), np.empty(n, dtype=np.int64)
    places[by_class] = np.arange(n)
    columns = (
        labels[graph.heads] if graph.layers is None else labels[graph.heads] * width + graph.layers
    )
    keys = columns * n + places[graph.tails]
    order = np.argsort(keys)
    keys, weights = keys[order], graph.weights[order]
    starts = _run_starts(keys)
    amounts = np.add.reduceat(weights, starts)
    if graph.exact:
        rounding = np.zeros_like(amounts)
    else:
        rounding = graph.precision / 2 * np.add.reduceat(np.abs(weights), starts)
    first = order[starts]
    layers = np.zeros_like(first) if graph.layers is None else graph.layers[first]
    return NodeCounts(graph.tails[first], labels[graph.heads[first]], layers, amounts, rounding)


def class_counts(graph: Arcs, labels: Array, *, external: bool = True) -> ClassCounts:
    entries = node_counts(graph, labels, external=external)
    sources = labels[entries.nodes]
    starts = _run_starts(sources, entries.targets, entries.layers)
    absent = np.bincount(labels)[sources[starts]] - np.diff(starts, append=len(sources))
    return ClassCounts(entries, starts, sources[starts], entries.targets[starts], absent)


def _run_starts(*columns: Array) -> Array:
    is_start = np.ones(len(columns[0]), dtype=bool)
    is_start[1:] = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return np.flatnonzero(is_start)


def unsettled_counts(graph: Arcs, labels: Array, *, external: bool) -> ClassCounts:
    return class_counts(unsettled_arcs(graph, labels), labels, external=external)


def unsettled_arcs(graph: Arcs, labels: Array) -> Arcs:
    """Without those that leave a class of one node, which cannot disagree."""
    shared = np.bincount(labels)[labels] > 1
    return graph.subset(np.flatnonzero(shared[graph.tails]))


def _external_arcs(graph: Arcs, labels: Array) -> Arcs:
    return graph.subset(np.flatnonzero(labels[graph.tails] != labels[graph.heads]))


def dispersion(graph: Arcs, labels: Array) -> float:
    """The array form of `eep_error`: the root of a within-class sum of squares, over a null one.

    If the arcs between two classes had random tails, a node's count would be nearly Poisson, and
    the expected sum of squares the sum of the squared weights of those arcs.
    """
    counts = class_counts(graph, labels)
    uneven = counts.uneven()
    if not uneven.any():
        return 0.0
    between = _external_arcs(graph, labels)
    links = node_counts(between, np.arange(len(labels)), external=False).amounts  # parallels summed
    unit = np.abs(links).max()

    # Measured from a member's count, so that integers beyond 2**53 keep their differences.
    amounts, lengths = counts.entries.amounts, counts.lengths
    origin = amounts[counts.starts]
    offsets = ((amounts - np.repeat(origin, lengths)) / unit).astype(np.float64)
    zero = (-origin / unit).astype(np.float64)  # the offset of a member without an entry
    total = np.add.reduceat(offsets, counts.starts) + counts.absent * zero
    mean = total / (lengths + counts.absent)
    scatter = np.add.reduceat((offsets - np.repeat(mean, lengths)) ** 2, counts.starts)
    scatter += counts.absent * (zero - mean) ** 2
    return float(np.sqrt(scatter[uneven].sum() / np.sum((links / unit).astype(np.float64) ** 2)))
