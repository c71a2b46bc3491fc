"""The finest classes that a block model supports, and that the graph singles out."""

from collections.abc import Iterator
from itertools import combinations

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from nx_eep._runner import Runner
from nx_eep._search.rounding import agreement, quick_kmeans, unit_rows
from nx_eep._typing import Array
from nx_eep.partitions.block_model import MOST_RATED, Fit, Links

_WIDTH = 36  # singular vectors; Louvain's method looks for more classes than that
_QUICK_ARCS = 20_000  # it takes a tenth of a second on so many, so there it always runs
_MOST_SEARCHES = 6  # a bound on time, where the searches keep disagreeing
_SAME = 0.9  # adjusted Rand index; two tilings of a lattice reach about 0.7
# Two searches disagree about a class if one puts at least this share of it elsewhere. Nodes that
# are merely hard to place are fewer.
_DISPUTED = 0.2
_SMALLEST_SPLIT = 10  # nodes


def finest_classes(links: Links, rng: np.random.Generator, runner: Runner) -> Array:
    """Return the best classes that two searches find, or else what all searches agree on.

    The tiles of a lattice have evidence too, but they do not come back.
    """
    single = Fit(links, np.zeros(links.size, dtype=np.intp))
    points, count = _embedding(links, rng)
    fits: list[Fit] = []
    for search in runner.track(range(_MOST_SEARCHES), _MOST_SEARCHES, "searching"):
        starts = []
        if 1 < count < _WIDTH:
            starts.append(_clustered(points, count, rng, is_first=search == 0))
        if count >= _WIDTH or links.edges.nnz <= _QUICK_ARCS:
            starts += _louvain_levels(links, rng)
        moved = (_after_moves(_fit(links, start), rng) for start in starts)
        found = _improved(max(moved, key=lambda fit: fit.score, default=single), rng)
        # A core and its periphery show only in a split of the single class.
        fits.append(found if found.score > single.score else _improved(single, rng))
        best = max(fits, key=lambda fit: fit.score)
        if sum(agreement(best.labels, fit.labels) > _SAME for fit in fits) > 1:
            return best.labels
    joined = Fit(links, _undisputed(best.labels, [fit.labels for fit in fits])[best.labels])
    pairs = combinations(fits, 2)
    recurring = [fit for fit, other in pairs if agreement(fit.labels, other.labels) > _SAME]
    return max([single, joined, *recurring], key=lambda fit: fit.score).labels


def _fit(links: Links, labels: Array) -> Fit:
    return Fit(links, np.unique(labels, return_inverse=True)[1])


def _embedding(links: Links, rng: np.random.Generator) -> tuple[Array, int]:
    """Return the singular vectors of the edges and the scores that stand out, and their classes.

    Dividing by the degrees plus their mean keeps hubs and leaves from holding vectors of their own.
    """
    from sklearn.utils.extmath import randomized_svd

    n = links.size
    left, right = (
        sparse.diags_array((degrees + degrees.mean()) ** -0.5)
        for degrees in (links.edges.sum(axis=1), links.edges.sum(axis=0))
    )
    columns = []
    counts = []
    for matrix, emptiness in (links.edges, 1 - links.edges.nnz / n / (n - 1)), (links.scores, 1):
        scaled = sparse.csr_array(left @ matrix @ right)
        if not scaled.data.any() or emptiness == 0:
            continue
        seed = int(rng.integers(2**31))
        width = min(_WIDTH, n)
        sent, values, received = randomized_svd(scaled, width, n_iter=8, random_state=seed)
        wigner_edge = 2 * np.sqrt(emptiness * (scaled.data @ scaled.data) / n)
        stands_out = values > (1 + n ** (-2 / 3)) * wigner_edge
        # The edges' first vector is nearly constant. That of the scores already parts two classes.
        counts.append(int(stands_out.sum()) + (matrix is links.scores))
        columns += [sent[:, stands_out], received[stands_out].T][: 1 + links.directed]
    return np.hstack([np.zeros((n, 0)), *columns]), max(counts, default=1)


def _clustered(points: Array, count: int, rng: np.random.Generator, *, is_first: bool) -> Array:
    """Return k-means, or for a later search the nearest of three times as many random nodes."""
    directions = unit_rows(points) if points.shape[1] > 1 else points
    if is_first:
        return quick_kmeans(
            directions, min(count, len(np.unique(directions.round(6), axis=0))), rng
        )
    centres = directions[rng.permutation(len(points))[: 3 * count]]
    return np.argmax(directions @ centres.T - np.sum(centres**2, axis=1) / 2, axis=1)


def _louvain_levels(links: Links, rng: np.random.Generator) -> Iterator[Array]:
    order = rng.permutation(links.size)  # its ties go by the order of the nodes
    G = nx.from_scipy_sparse_array(
        sparse.triu((links.strengths + links.strengths.T)[order][:, order])
    )
    for level in nx.community.louvain_partitions(G, threshold=1e-3, seed=int(rng.integers(2**31))):
        labels = np.empty(links.size, dtype=np.intp)
        for label, community in enumerate(level):
            labels[order[list(community)]] = label
        yield labels


def _after_moves(fit: Fit, rng: np.random.Generator) -> Fit:
    """Move all nodes to their best class, or half of them if that overshoots, while it helps."""
    for _ in range(20):
        wanted = fit.best_classes()
        if np.array_equal(wanted, fit.labels):
            break
        moved = _fit(fit.links, wanted)
        if moved.score <= fit.score:
            moved = _fit(fit.links, np.where(rng.random(len(wanted)) < 1 / 2, wanted, fit.labels))
        if moved.score <= fit.score:
            break
        fit = moved
    return fit


def _improved(fit: Fit, rng: np.random.Generator) -> Fit:
    """Merge classes, split them and move nodes, in turn, while that helps."""
    while True:
        if len(fit.sizes) > MOST_RATED:
            changed = _after_moves(_fit(fit.links, fit.merged_pieces()), rng)
        else:
            changed = _after_splits(_after_moves(_after_merges(fit), rng), rng)
        if changed.score <= fit.score + 1e-6:
            break
        fit = changed
    return fit


def _after_merges(fit: Fit) -> Fit:
    """Merge the classes whose rates differ least, while one of those pairs raises the score."""
    blocks = fit.blocks
    groups = np.arange(len(fit.sizes))
    while (r := len(blocks.sizes)) > 1:
        pairs, edges, sums = blocks.totals
        roots = np.sqrt(blocks.sizes)
        # In these units, the variance of each entry is the same.
        rates = 2 * np.arcsin(np.sqrt((edges + 1 / 4) / (pairs + 1 / 2)))
        means = sums / (edges + 1) * np.sqrt(edges / np.maximum(pairs, 1))
        profiles = np.hstack([rates * roots, rates.T * roots, means * roots, means.T * roots])
        lengths = np.sum(profiles**2, axis=1)
        distances = lengths + lengths[:, None] - 2 * profiles @ profiles.T
        losses = distances / (1 / blocks.sizes + 1 / blocks.sizes[:, None])
        firsts, seconds = np.triu_indices(r, 1)
        nearest = np.argsort((losses / (blocks.sizes + blocks.sizes[:, None]))[firsts, seconds])
        classes = np.arange(r)
        for first, second in zip(firsts[nearest[:6]], seconds[nearest[:6]], strict=True):
            merge = np.where(classes == second, first, classes - (classes > second))
            merged = blocks.joined(merge)
            if merged.score > blocks.score:
                blocks, groups = merged, merge[groups]
                break
        else:
            break
    return Fit(fit.links, groups[fit.labels])


def _after_splits(fit: Fit, rng: np.random.Generator) -> Fit:
    """Halve the classes by degree or by their inner links, where that raises the score."""
    links, labels = fit.links, fit.labels
    r = len(fit.sizes)

    def centred(values: Array) -> Array:
        deviations = values - (np.bincount(labels, values) / fit.sizes)[labels]
        return deviations / np.sqrt(np.bincount(labels, deviations**2) + 1e-300)[labels]

    inner = links.strengths.copy()
    inner.data *= labels[links.tails] == labels[inner.indices]
    inner = inner + inner.T
    leading = rng.standard_normal(links.size)
    for _ in range(30):  # the power method, in all classes at once
        leading = centred(inner @ leading)
    degrees = links.strengths.sum(axis=0) + links.strengths.sum(axis=1)

    best = fit
    for feature in leading, centred(np.log(degrees)):
        is_upper = feature > 1e-9
        uppers = np.bincount(labels, is_upper)
        splittable = np.flatnonzero((fit.sizes >= _SMALLEST_SPLIT) & (uppers > 0))
        is_upper &= np.isin(labels, splittable)
        halved = np.where(is_upper, r + np.searchsorted(splittable, labels), labels)
        blocks = Fit(links, halved).blocks
        rejoining = np.r_[np.arange(r), splittable]
        scores = [
            blocks.joined(np.where(np.arange(len(rejoining)) == r + k, r, rejoining)).score
            for k in range(len(splittable))
        ]
        if scores:
            # The most promising split is tried even without a gain, since moves may give it one.
            worth = splittable[np.array(scores) >= min(max(scores), fit.score)]
            split = _after_moves(_fit(links, np.where(np.isin(labels, worth), halved, labels)), rng)
            best = max(best, split, key=lambda each: each.score)
    return best


def _undisputed(labels: Array, others: list[Array]) -> Array:
    """Return the group of each class. One that the `others` cut joins those across the cut."""
    r = labels.max() + 1
    ties = sparse.eye_array(r)
    for other in others:
        shares = sparse.csr_array((1 / np.bincount(labels)[labels], (labels, other)))
        is_part = (shares >= _DISPUTED).astype(int)
        is_cut = is_part - (shares > 1 - _DISPUTED).astype(int)
        ties += is_cut @ is_part.T
    return connected_components(ties > 0, directed=False)[1]
