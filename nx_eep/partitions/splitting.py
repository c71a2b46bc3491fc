"""Colour refinement on arrays: split cells until their members' counts agree.

Whole-graph rounds in NumPy do the bulk of the splitting. A worklist, which never revisits the
largest part of a split cell, then finishes and verifies it in O(edges log n).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nx_eep._inputs.graphs import Arcs
from nx_eep._typing import Array
from nx_eep.partitions.counts import TOLERANCE


@dataclass(frozen=True)
class Lists:
    """Arcs grouped by one end, in Python lists, which are quicker than arrays to walk."""

    starts: list[int]
    others: list[int]
    weights: list[Any]

    @classmethod
    def build(cls, n: int, ends: Array, others: Array, weights: Array) -> "Lists":
        order = np.argsort(ends, kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(ends, minlength=n))]
        return cls(starts.tolist(), others[order].tolist(), weights[order].tolist())


class Refiner:
    """Refines partitions of one graph. Only nodes marked `splittable` may share a cell."""

    def __init__(self, graph: Arcs, *, external: bool, splittable: Array | None = None) -> None:
        keep = slice(None) if splittable is None else splittable[graph.tails]
        tails, heads, weights = graph.tails[keep], graph.heads[keep], graph.weights[keep]
        n = len(graph.nodes)
        self.external, self.exact = external, graph.exact
        if not graph.exact:
            # The imaginary part carries the absolute weight summed, which sets the tolerance.
            weights = weights + 1j * np.abs(weights)
        self.incoming = Lists.build(n, heads, tails, weights)
        self.outgoing = Lists.build(n, tails, heads, weights) if external else self.incoming

    def refine(self, labels: Sequence[int], new: Iterable[int] | None = None) -> list[int]:
        """The coarsest stable refinement of `labels`, which run from 0 without gaps.

        If they are a stable partition but for some cells split off, name those in `new`.
        """
        cells = _Cells(labels, new)
        while True:
            count = len(cells.members)
            self._drain(cells)
            # A float count that was inferred by subtraction can hide beside a much larger one.
            if self.exact or (new is None and len(cells.members) == count):
                return cells.labels
            cells.queue, new = list(range(len(cells.members))), None

    def _drain(self, cells: "_Cells") -> None:
        while cells.queue:
            cell = cells.queue.pop()
            members = list(cells.members[cell])
            self._split_by_arcs_into(cells, cell, members)
            if self.external and len(members) > 1:
                self._split_by_arcs_from(cells, cell, members)

    def _split_by_arcs_into(self, cells: "_Cells", cell: int, members: list[int]) -> None:
        starts, tails, weights = self.incoming.starts, self.incoming.others, self.incoming.weights
        counts: dict[int, Any] = {}
        for member in members:
            for arc in range(starts[member], starts[member + 1]):
                tail = tails[arc]
                counts[tail] = counts.get(tail, 0) + weights[arc]
        self._split(cells, counts, spare=cell if self.external else -1)

    def _split_by_arcs_from(self, cells: "_Cells", cell: int, members: list[int]) -> None:
        """Arcs into the part that this cell left were internal, and now count."""
        starts, heads, weights = self.outgoing.starts, self.outgoing.others, self.outgoing.weights
        by_target: dict[int, dict[int, Any]] = {}
        for member in members:
            for arc in range(starts[member], starts[member + 1]):
                target = cells.labels[heads[arc]]
                if target != cell:
                    counts = by_target.setdefault(target, {})
                    counts[member] = counts.get(member, 0) + weights[arc]
        for counts in by_target.values():
            self._split(cells, counts, spare=-1)

    def _split(self, cells: "_Cells", counts: dict[int, Any], spare: int) -> None:
        labels, members = cells.labels, cells.members
        touched: dict[int, dict[Any, list[int]]] = {}
        for node, count in counts.items():
            cell = labels[node]
            if count and cell != spare and len(members[cell]) > 1:
                touched.setdefault(cell, {}).setdefault(count, []).append(node)
        for cell, by_count in touched.items():
            cells.split(cell, list(by_count.values()) if self.exact else _merge_close(by_count))


class _Cells:
    """A partition, and the cells that have yet to be compared with the others."""

    def __init__(self, labels: Sequence[int], new: Iterable[int] | None) -> None:
        self.labels = list(labels)
        # Dicts of ints rather than sets: the garbage collector does not have to track them.
        self.members: list[dict[int, None]] = [{} for _ in range(max(labels) + 1)]
        for node, label in enumerate(labels):
            self.members[label][node] = None
        self.queue = list(range(len(self.members)) if new is None else new)

    def split(self, cell: int, parts: list[list[int]]) -> None:
        """Separate `parts` from the rest of `cell`; the largest piece keeps the cell's number."""
        members = self.members[cell]
        rest = len(members) - sum(map(len, parts))
        if len(parts) == 1 and not rest:
            return
        for part in parts:
            for node in part:
                del members[node]
        parts.sort(key=len)
        if parts and len(parts[-1]) > rest:
            self.members[cell] = dict.fromkeys(parts.pop())
            if rest:
                parts.append(list(members))
        for part in parts:
            number = len(self.members)
            self.members.append(dict.fromkeys(part))
            self.queue.append(number)
            for node in part:
                self.labels[node] = number


def _merge_close(by_count: dict[complex, list[int]]) -> list[list[int]]:
    """Group float counts that are equal within tolerance, leaving out those equal to zero."""
    parts: list[list[int]] = []
    first = 0j
    for count in sorted(by_count, key=lambda count: count.real):
        if abs(count.real) <= TOLERANCE * count.imag:
            continue
        if not parts or count.real - first.real > TOLERANCE * max(count.imag, first.imag):
            first = count
            parts.append([])
        parts[-1] += by_count[count]
    return parts


def coarsest_refinement(graph: Arcs, labels: Array, *, external: bool) -> Array:
    if graph.weights.dtype == np.int64:
        labels = _split_by_hash(graph, labels, external)
    refiner = Refiner(graph, external=external, splittable=np.bincount(labels)[labels] > 1)
    return np.array(refiner.refine(labels.tolist()))


def _split_by_hash(graph: Arcs, labels: Array, external: bool) -> Array:
    """Split whole rounds at a time while that pays.

    Equal counts give equal hashes, so no split is wrong; a collision only leaves one to the
    worklist.
    """
    rng = np.random.default_rng(0)
    weights, n = graph.weights.view(np.uint64), len(labels)
    for _ in range(n.bit_length()):
        count = labels.max() + 1
        colours = rng.integers(2**64, size=count, dtype=np.uint64)[labels]
        seen = colours[graph.heads] - colours[graph.tails] if external else colours[graph.heads]
        hashes = np.zeros(n, dtype=np.uint64)
        np.add.at(hashes, graph.tails, seen * weights)
        order = np.lexsort((hashes, labels))
        differs = (np.diff(labels[order]) != 0) | (np.diff(hashes[order]) != 0)
        labels = np.empty(n, dtype=np.intp)
        labels[order] = np.r_[0, np.cumsum(differs)]
        if labels.max() + 1 < 1.5 * count:
            break
    return labels
