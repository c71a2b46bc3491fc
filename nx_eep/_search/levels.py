"""The coarser levels of some classes: the cuts of their linkage that sampling could not change."""

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from nx_eep._typing import Array

DRAWS = 200  # of a bootstrap; they give a standard error to within 5%, and a share to within 0.02


def recurring_cuts(
    distances: Array, draws: Iterable[Array], support: Callable[[int], float], rise: float
) -> list[Array]:
    """Return the group of each class at every coarser level, the coarsest first.

    The levels are those cuts of the average linkage of the (r, r) `distances` that recur in the
    bootstrap `draws` of them. `support` gives the share of draws that a cut needs, for its number
    of merges beyond the last level. The next merge must be higher by the factor `rise`.
    """
    if len(distances) < 3:
        return []
    cuts = _cuts(distances)
    if not any(following > rise * last for last, following in cuts.values()):
        return []
    drawn = [_cuts(draw) for draw in draws]
    recurrences = Counter(cut for each in drawn for cut in each)
    levels = []
    merges = 0
    for cut, (last_height, next_height) in cuts.items():
        merges += 1
        if recurrences[cut] >= support(merges) * len(drawn) and next_height > rise * last_height:
            levels.append(np.array(cut))
            merges = 0
    return levels[::-1]


def _cuts(distances: Array) -> dict[tuple[int, ...], tuple[float, float]]:
    """Return the cuts into r - 1, ..., 2 groups, with the heights of the merges around each."""
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    tree = linkage(squareform(distances, checks=False), "average")
    firsts = list(range(len(distances)))  # each cluster is named by its first class
    groups = np.arange(len(distances))
    cuts = {}
    for step, pair in enumerate(tree[:-1, :2].astype(np.intp).tolist()):
        kept, merged = sorted(firsts[cluster] for cluster in pair)
        firsts.append(kept)
        groups[groups == merged] = kept
        numbers = np.cumsum(groups == np.arange(len(groups))) - 1
        cuts[tuple(numbers[groups].tolist())] = (tree[step, 2], tree[step + 1, 2])
    return cuts
