"""Colour refinement by a worklist: split cells until their members' counts agree.

It never revisits the largest part of a split cell, and so takes O(edges log n).
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nx_eep._arcs import Arcs
from nx_eep._search.counts import unsettled_arcs, unsettled_counts
from nx_eep._search.hashing import split_by_hash
from nx_eep._typing import Array


def stable_colouring(graph: Arcs, labels: Array, *, external: bool) -> Array:
    """Return the coarsest refinement of `labels` that is equitable, or with `external` an EEP."""
    if graph.weights.dtype == np.int64:
        labels, stable = split_by_hash(graph, labels, external=external)
        if stable and not unsettled_counts(graph, labels, external=external).uneven().any():
            return labels
    refiner = Refiner(unsettled_arcs(graph, labels), external=external)
    return np.array(refiner.refine(labels.tolist()))


class Lists(NamedTuple):
    """Arcs grouped by one end, in Python lists, which are quicker than arrays to walk."""

    starts: list[int]
    others: list[int]
    weights: list[Any]
    layers: list[int]

    @classmethod
    def build(cls, graph: Arcs, ends: Array, others: Array) -> "Lists":
        order = np.argsort(ends, kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(ends, minlength=len(graph.nodes)))]
        weights = graph.weights[order]
        if not graph.exact:  # the imaginary part carries how far rounding may have moved a sum
            weights = weights + 1j * graph.precision / 2 * np.abs(weights)
        layers = [0] * len(order) if graph.layers is None else graph.layers[order].tolist()
        return cls(starts.tolist(), others[order].tolist(), weights.tolist(), layers)


class Refiner:
    """Refines partitions of one graph. With a `gap`, only counts further apart than it split."""

    def __init__(self, graph: Arcs, *, external: bool, gap: Any = 0) -> None:
        self.external, self.exact, self.gap = external, graph.exact, gap
        self.incoming = Lists.build(graph, graph.heads, graph.tails)
        self.outgoing = Lists.build(graph, graph.tails, graph.heads) if external else self.incoming

    def refine(self, labels: Sequence[int], new: Iterable[int] | None = None) -> list[int]:
        """The coarsest stable refinement of `labels`, which run from 0 without gaps.

        If they are a stable partition but for some cells split off, name those in `new`.
        """
        cells = _Cells(labels, new)
        while True:
            count = len(cells.members)
            self._drain(cells)
            # A float count that was inferred by subtraction can hide beside a much larger one.
            if self.exact or self.gap or (new is None and len(cells.members) == count):
                return cells.labels
            cells.queue, new = list(range(len(cells.members))), None

    def _drain(self, cells: "_Cells") -> None:
        while cells.queue:
            cell = cells.queue.pop()
            members = list(cells.members[cell])
            self._split_by_arcs_into(cells, members)
            if self.external and len(members) > 1:
                self._split_by_arcs_from(cells, cell, members)

    def _split_by_arcs_into(self, cells: "_Cells", members: list[int]) -> None:
        starts, tails, weights, layers = self.incoming
        by_layer: dict[int, dict[int, Any]] = {}
        layer = None
        for member in members:
            for arc in range(starts[member], starts[member + 1]):
                if layers[arc] != layer:
                    layer = layers[arc]
                    counts = by_layer.setdefault(layer, {})
                tail = tails[arc]
                counts[tail] = counts.get(tail, 0) + weights[arc]
        for counts in by_layer.values():
            if self.external:
                for member in members:
                    counts.pop(member, None)
            self._split(cells, counts)

    def _split_by_arcs_from(self, cells: "_Cells", cell: int, members: list[int]) -> None:
        """Arcs into the part that this cell left were internal, and now count."""
        starts, heads, weights, layers = self.outgoing
        by_target: dict[tuple[int, int], dict[int, Any]] = defaultdict(dict)
        for member in members:
            for arc in range(starts[member], starts[member + 1]):
                target = cells.labels[heads[arc]]
                if target != cell:
                    counts = by_target[target, layers[arc]]
                    counts[member] = counts.get(member, 0) + weights[arc]
        for counts in by_target.values():
            self._split(cells, counts)

    def _split(self, cells: "_Cells", counts: dict[int, Any]) -> None:
        labels, members = cells.labels, cells.members
        touched: dict[int, dict[Any, list[int]]] = {}
        for node, count in counts.items():
            cell = labels[node]
            if count and len(members[cell]) > 1:
                touched.setdefault(cell, {}).setdefault(count, []).append(node)
        for cell, by_count in touched.items():
            if self.exact and not self.gap:
                cells.split(cell, list(by_count.values()))
            else:
                has_zeros = sum(map(len, by_count.values())) < len(members[cell])
                cells.split(cell, _merge_close(by_count, has_zeros, self.gap))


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


def _merge_close(by_count: dict[Any, list[int]], has_zeros: bool, gap: Any) -> list[list[int]]:
    """Group counts that are equal within rounding, or else have no `gap` between them.

    The group of the nodes without a count is left out.
    """
    parts: list[list[int]] = []
    ceiling, with_zeros = None, None  # the highest value that agrees with the present group
    for count in sorted({*by_count, *[0] * has_zeros}, key=lambda count: count.real):
        if ceiling is None or count.real - count.imag > ceiling:
            ceiling = count.real + count.imag
            parts.append([])
        ceiling = count.real + count.imag + gap if gap else min(ceiling, count.real + count.imag)
        parts[-1] += by_count.get(count, ())
        with_zeros = parts[-1] if count == 0 else with_zeros
    return [part for part in parts if part is not with_zeros]
