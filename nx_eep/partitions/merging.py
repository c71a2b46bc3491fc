"""Merging the classes of a partition, for as long as their counts stay within a tolerance."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from nx_eep._arcs import Arcs
from nx_eep._search.counts import node_counts, unsettled_counts
from nx_eep._typing import Array

_MOST_PARTNERS = 24  # tried for each class; few merges are found beyond the first dozen
_MOST_LOOKS = 8 * _MOST_PARTNERS  # at candidates, most of which repeat; bounds the work at a hub

Column = tuple[int, int]  # a class and a layer
Range = tuple[Any, Any]  # bounds on the counts of a class's members in one column
_NONE: Range = (0, 0)


def merge_classes(
    graph: Arcs, labels: Array, initial: Array, tolerance: Any, *, external: bool
) -> Array:
    """Greedily, small classes first, and never across the classes of `initial`."""
    classes = _Classes(graph, labels, initial, tolerance, external)
    for cell in np.argsort(np.bincount(labels), kind="stable").tolist():
        any(classes.merge(cell, other) for other in islice(classes.partners(cell), _MOST_PARTNERS))
    merged = np.unique(classes.labels, return_inverse=True)[1]
    # Floats summed in another order can land just past the tolerance.
    holds = not unsettled_counts(graph, merged, external=external).uneven(tolerance).any()
    return merged if holds else labels


class _Classes:
    def __init__(
        self, graph: Arcs, labels: Array, initial: Array, tolerance: Any, external: bool
    ) -> None:
        self.tolerance, self.external, self.labels = tolerance, external, labels.tolist()
        self.family = dict(zip(self.labels, initial.tolist(), strict=True))
        self.members: dict[int, list[int]] = defaultdict(list)
        for node, label in enumerate(self.labels):
            self.members[label].append(node)
        # By target class, and then by node and layer.
        self.counts: dict[int, dict[tuple[int, int], Any]] = defaultdict(dict)
        found: dict[tuple[int, Column], list[Any]] = defaultdict(list)
        entries = (part.tolist() for part in node_counts(graph, labels, external=False)[:4])
        for node, target, layer, amount in zip(*entries, strict=True):
            self.counts[target][node, layer] = amount
            found[self.labels[node], (target, layer)].append(amount)
        self.ranges: dict[int, dict[Column, Range]] = defaultdict(dict)
        for (cell, column), amounts in found.items():
            amounts += [0] * (len(amounts) < len(self.members[cell]))
            self.ranges[cell][column] = min(amounts), max(amounts)

    def partners(self, cell: int) -> Iterator[int]:
        """Classes that send to where this one sends most, and then any."""
        row, seen = self.ranges[cell], {cell}
        columns = sorted(row, key=lambda column: (-row[column][1], len(self.counts[column[0]])))
        nearby = (self.labels[node] for target, _ in columns for node, _ in self.counts[target])
        for pool in nearby, self.members:
            for other in islice(pool, _MOST_LOOKS):
                if other not in seen and self.family[other] == self.family[cell]:
                    seen.add(other)
                    yield other

    def merge(self, a: int, b: int) -> bool:
        """Make `a` part of `b`, if the tolerance allows it."""
        row: dict[Column, Range] = {}
        of_a, of_b = self.ranges[a], self.ranges[b]
        for column in chain(of_a, of_b):
            if column[0] not in (a, b):
                if not (both := self._within(of_a.get(column, _NONE) + of_b.get(column, _NONE))):
                    return False
                row[column] = both
        if (into_both := self._ranges_into(a, b)) is None:
            return False

        for key, amount in self.counts.pop(a, {}).items():
            self.counts[b][key] = self.counts[b].get(key, 0) + amount
        for node in self.members[a]:
            self.labels[node] = b
        self.members[b] += self.members.pop(a)
        del self.ranges[a]
        self.ranges[b] = row
        for (cell, layer), bounds in into_both.items():
            self.ranges[cell].pop((a, layer), None)
            self.ranges[cell][b, layer] = bounds
        return True

    def _ranges_into(self, a: int, b: int) -> dict[Column, Range] | None:
        """Of each class and layer whose counts into `b` change; None if one gets too wide."""
        into_a, into_b = self.counts[a], self.counts[b]

        def joint(nodes: Iterable[int], layer: int) -> Iterator[Any]:
            return (into_a.get((v, layer), 0) + into_b.get((v, layer), 0) for v in nodes)

        senders: dict[Column, list[int]] = defaultdict(list)
        for node, layer in into_a:
            senders[b if self.labels[node] == a else self.labels[node], layer].append(node)
        for target, layer in chain(self.ranges[a], self.ranges[b]):
            if target == b:
                senders.setdefault((b, layer), [])
        ranges = {}
        for (cell, layer), nodes in senders.items():
            if cell == b and self.external:
                continue
            # The other members keep their counts, so the old range may already settle it.
            kept = self.ranges[cell].get((b, layer), _NONE)
            kept += self.ranges[a].get((b, layer), _NONE) if cell == b else ()
            everyone = chain(nodes, self.members[cell], self.members[a] if cell == b else ())
            bounds = self._within(chain(kept, joint(nodes, layer)))
            if not (bounds := bounds or self._within(joint(everyone, layer))):
                return None
            ranges[cell, layer] = bounds
        return ranges

    def _within(self, amounts: Iterable[Any]) -> Range | None:
        """Their range, or None as soon as it passes the tolerance."""
        rest = iter(amounts)
        low = high = next(rest)
        for amount in rest:
            low, high = min(low, amount), max(high, amount)
            if high - low > self.tolerance:
                return None
        return low, high
