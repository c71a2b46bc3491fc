"""Few classes whose members' counts differ by at most a tolerance.

There is no unique coarsest such partition. As in Kayali and Suciu's quasi-stable colouring, the
classes with the widest spread are split first. Several ways to cut them are tried, and classes
that turn out to agree are merged again.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from nx_eep._arcs import Arcs
from nx_eep._search.counts import ClassCounts, node_counts, unsettled_counts
from nx_eep._search.splitting import Refiner
from nx_eep._typing import Array
from nx_eep.partitions.merging import merge_classes

Cut = Callable[[Array, Any], Any]  # (a class's counts, tolerance) -> the most that stays behind

_WIDEST = 0.9  # share of the widest spread; narrower ones may vanish once those are split
_MANY_CLASSES = 256  # past this the rounds are dear, so each takes spreads half as wide too
_BATCH = 16  # one class in this many is split in a round: a split often spares others theirs
_REASSIGNED_CLASSES = 32  # with more, reassigning costs more than all the splitting
_REASSIGN_STEPS = 5  # after each split, which unsettles few nodes
_CHAIN_ROUNDS = 30  # rounds of a single split or two, after which the worklist takes over


def refine_within(graph: Arcs, initial: Array, tolerance: Any, *, external: bool) -> Array:
    best = np.arange(len(initial))
    for cut in _midrange, _top, _otsu:
        # Merging seldom saves more than a third, so a try is given up well past the best.
        most = 3 * (best.max() + 3) // 2
        labels = _split_until_within(graph, initial, tolerance, external, cut, most)
        if labels is not None:
            labels = merge_classes(graph, labels, initial, tolerance, external=external)
            best = min(labels, best, key=np.max)
    return best


def _split_until_within(
    graph: Arcs, initial: Array, tolerance: Any, external: bool, cut: Cut, most: int
) -> Array | None:
    labels, slow_rounds = initial, 0
    while (count := labels.max() + 1) <= most:
        counts = unsettled_counts(graph, labels, external=external)
        if not counts.uneven(tolerance).any():
            return labels
        labels = _split_widest(counts, labels, tolerance, cut)
        slow_rounds += labels.max() + 1 - count < count // _BATCH // 2
        if slow_rounds == _CHAIN_ROUNDS:  # a long chain would need a round for each node
            refiner, slow_rounds = Refiner(graph, external=external, gap=tolerance), 0
            labels = np.array(refiner.refine(labels.tolist()))
        if cut is _otsu and count < _REASSIGNED_CLASSES:
            labels = _reassign(graph, labels, initial, external)
    return None


def _split_widest(counts: ClassCounts, labels: Array, tolerance: Any, cut: Cut) -> Array:
    spreads, sizes = counts.spreads, np.bincount(labels)
    share = _WIDEST if len(sizes) < _MANY_CLASSES else _WIDEST / 2
    pairs = np.flatnonzero(counts.uneven(tolerance) & (spreads / spreads.max() >= share))
    pairs = pairs[np.argsort(-spreads[pairs], kind="stable")]
    first_of_class = np.sort(np.unique(counts.sources[pairs], return_index=True)[1])
    order, ends, labels = np.argsort(labels, kind="stable"), sizes.cumsum(), labels.copy()
    for new, pair in enumerate(pairs[first_of_class[: 1 + len(sizes) // _BATCH]], start=len(sizes)):
        source = counts.sources[pair]
        members = order[ends[source] - sizes[source] : ends[source]]
        amounts = counts.of_members(pair, members)[0]
        labels[members[amounts > cut(amounts, tolerance)]] = new
    return labels


def _midrange(amounts: Array, tolerance: Any) -> Any:
    """Halves the spread, and tends to split off few nodes, into which all counts are small."""
    return amounts[2 * (amounts - amounts.min()) <= amounts.max() - amounts.min()].max()


def _top(amounts: Array, tolerance: Any) -> Any:
    """Splits off as many of the highest as agree: the fewest parts, for this one count."""
    return amounts[amounts.max() - amounts > tolerance].max()


def _otsu(amounts: Array, tolerance: Any) -> Any:
    """Leaves the least variance on the two sides, and so follows classes that really exist."""
    values, times = np.unique(amounts, return_counts=True)
    offsets = ((values - values[0]) / (values[-1] - values[0])).astype(np.float64)
    below = times.cumsum()[:-1]
    sums = np.cumsum(times * (offsets - offsets @ times / len(amounts)))[:-1]
    return values[np.argmax(sums**2 / (below * (len(amounts) - below)))]


def _reassign(graph: Arcs, labels: Array, initial: Array, external: bool) -> Array:
    """Lloyd's steps on the counts: a node that a missing edge misled rejoins its like."""
    n, count = len(labels), labels.max() + 1
    family = np.empty(count, dtype=np.intp)
    family[labels] = initial
    for _ in range(_REASSIGN_STEPS):
        entries = node_counts(graph, labels, external=False)
        amounts = (entries.amounts / (np.abs(entries.amounts).max() or 1)).astype(np.float64)
        rows = sparse.csr_array(
            (amounts, (entries.nodes, entries.layers * count + entries.targets)),
            shape=(n, (entries.layers.max() + 1) * count),
        )
        averaging = sparse.csr_array((1 / np.bincount(labels)[labels], (labels, np.arange(n))))
        centres = (averaging @ rows).toarray()
        distances = np.sum(centres**2, axis=1) - 2 * (rows @ centres.T)
        if external:  # what a node sends to the class that it would join is free
            by_layer = [slice(start, start + count) for start in range(0, rows.shape[1], count)]
            distances -= sum(
                (rows[:, k].toarray() - centres[:, k].diagonal()) ** 2 for k in by_layer
            )
        distances[initial[:, None] != family] = np.inf
        nearest = distances.argmin(axis=1)
        if np.array_equal(nearest, labels) or not np.bincount(nearest, minlength=count).all():
            break
        labels = nearest
    return labels
