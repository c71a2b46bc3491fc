"""Coarser levels of a partition, from the covariance of its class means."""

from collections import Counter

import numpy as np

from nx_eep._inputs.partitions import by_first_appearance
from nx_eep._typing import Array
from nx_eep.blind.moments.wishart import wishart_draws

_DRAWS = 100  # they measure a support of 0.95 to within 0.02
# A cut must survive 19 draws in 20 with a quarter of the rows. That is 3.3 standard errors, so
# classes that are equally far apart are seldom grouped by the luck of the sample.
_SUPPORT = 0.95
_HANDICAP = 4
# The next merge must join classes this much further apart. Otherwise, with enough rows, the
# slightest difference between equal couplings would make a level.
_LEAST_RISE = 1.15


def coarser_levels(means: Array, samples: int, rng: np.random.Generator) -> list[Array]:
    """For each level, coarsest first, the group of every class.

    `means` is the r x r covariance of the class means. The levels are cuts of its average-linkage
    tree that recur in a parametric bootstrap.
    """
    r = len(means)
    if r < 3:
        return []
    draws = wishart_draws(means, max(samples // _HANDICAP, 1), _DRAWS, rng)
    recurs = Counter(cut for draw in draws for cut in _cuts(draw)[0])
    cuts, heights = _cuts(means)
    return [
        np.array(cut)
        for cut, below, above in zip(cuts, heights[-2::-1], heights[::-1], strict=False)
        if recurs[cut] >= _SUPPORT * _DRAWS and above > _LEAST_RISE * below
    ]


def _cuts(means: Array) -> tuple[list[tuple[int, ...]], Array]:
    """The cuts into 2, ..., r - 1 groups, and the ascending heights of the merges."""
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import squareform

    r = len(means)
    apart = np.maximum(means.diagonal() + means.diagonal()[:, None] - means - means.T, 0)
    tree = linkage(squareform(apart, checks=False), "average")
    groups, cuts = np.arange(r), []
    for step, pair in enumerate(tree[:-1, :2]):
        groups[np.isin(groups, pair)] = r + step
        cuts.append(tuple(by_first_appearance(groups).tolist()))
    return cuts[::-1], tree[:, 2]
