"""How much weight each node, and each class, sends to each class."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nx_eep._inputs.graphs import Arcs
from nx_eep._typing import Array

# Float counts agree if they differ by less than this share of the absolute weight summed.
TOLERANCE = 1e-9


class NodeCounts(NamedTuple):
    """One entry for each node and each class that it has an arc into."""

    nodes: Array
    targets: Array
    amounts: Array
    magnitudes: Array  # the same sums over absolute weights


@dataclass(frozen=True)
class ClassCounts:
    """Node counts grouped by ordered pair of classes. A node without an entry counts zero."""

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
    def slack(self) -> Array:
        """How far two counts of each pair may differ and still be equal."""
        if self.entries.amounts.dtype != np.float64:
            return np.zeros(len(self.starts), dtype=np.int64)
        return TOLERANCE * np.maximum.reduceat(self.entries.magnitudes, self.starts)

    @property
    def uneven(self) -> Array:
        """Whether the members of the source class disagree, for each pair."""
        high = np.maximum.reduceat(self.entries.amounts, self.starts)
        low = np.minimum.reduceat(self.entries.amounts, self.starts)
        high = np.where(self.absent > 0, np.maximum(high, 0), high)
        low = np.where(self.absent > 0, np.minimum(low, 0), low)
        return high - low > self.slack


def group(keys: Array) -> tuple[Array, Array]:
    """An order that sorts `keys`, and where each run of equal keys starts in it."""
    order = np.argsort(keys, kind="stable")
    return order, np.flatnonzero(np.diff(keys[order], prepend=-1))


def node_counts(graph: Arcs, labels: Array, *, external: bool) -> NodeCounts:
    tails, targets, weights = graph.tails, labels[graph.heads], graph.weights
    if external:
        leaves = labels[tails] != targets
        tails, targets, weights = tails[leaves], targets[leaves], weights[leaves]
    order, starts = group(tails * (labels.max() + 1) + targets)
    weights, first = weights[order], order[starts]
    amounts = np.add.reduceat(weights, starts)
    magnitudes = amounts if graph.exact else np.add.reduceat(np.abs(weights), starts)
    return NodeCounts(tails[first], targets[first], amounts, magnitudes)


def class_counts(graph: Arcs, labels: Array, *, external: bool = True) -> ClassCounts:
    sizes = np.bincount(labels)
    entries = node_counts(graph, labels, external=external)
    order, starts = group(labels[entries.nodes] * len(sizes) + entries.targets)
    entries = NodeCounts(*(column[order] for column in entries))
    sources = labels[entries.nodes[starts]]
    absent = sizes[sources] - np.diff(starts, append=len(order))
    return ClassCounts(entries, starts, sources, entries.targets[starts], absent)


def dispersion(graph: Arcs, labels: Array) -> float:
    """The array form of `eep_error`."""
    counts = class_counts(graph, labels)
    uneven = counts.uneven
    if not uneven.any():
        return 0.0
    leaves = labels[graph.tails] != labels[graph.heads]
    order, starts = group(graph.tails[leaves] * len(labels) + graph.heads[leaves])
    links = np.add.reduceat(graph.weights[leaves][order], starts)
    unit = np.abs(links).max()

    # Measured from a member's count, so that integers beyond 2**53 keep their differences.
    amounts, lengths = counts.entries.amounts, counts.lengths
    origin = amounts[counts.starts]
    offsets = ((amounts - np.repeat(origin, lengths)) / unit).astype(np.float64)
    zero = (-origin / unit).astype(np.float64)
    mean = (np.add.reduceat(offsets, counts.starts) + counts.absent * zero) / (
        lengths + counts.absent
    )
    scatter = np.add.reduceat((offsets - np.repeat(mean, lengths)) ** 2, counts.starts)
    scatter += counts.absent * (zero - mean) ** 2
    return float(np.sqrt(scatter[uneven].sum() / np.sum((links / unit).astype(np.float64) ** 2)))
