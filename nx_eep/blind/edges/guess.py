"""The best guess at the edges where no model fits, as on nearly every measured recording.

A model's own probabilities then mean little. What counts is whether an edge is strong beside its
nodes' other edges, and whether it comes back in each part of the rows.
"""

from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from nx_eep._floats import TINY
from nx_eep._runner import Runner
from nx_eep._typing import Array
from nx_eep.blind.edges.graph import HiddenGraph, Obstacle, bonferroni_bound
from nx_eep.blind.edges.lags import lagged_products, regress
from nx_eep.blind.table.statistics import LEVEL, kurtosis, standard_scores

_LEAST_STANDING = 0.15  # of its two nodes' strongest links, in explained variance
# The share of true edges on published recordings, among those seen in 0 to 4 quarters of the rows.
_PROBABILITIES = np.array([0.1, 0.2, 0.5, 0.8, 0.85])
_FEWEST_ROWS = 12  # for a regression


def best_guess(runs: list[Array], lags: int, runner: Runner) -> HiddenGraph:
    """Return the links that stand out, in the whole, the halves and the quarters of the rows."""
    from scipy.stats import rankdata

    rows = standard_scores(np.concatenate(runs))
    views = rows, standard_scores(ndtri(rankdata(rows, axis=0) / (len(rows) + 1)))
    starts = np.cumsum([0, *map(len, runs)])

    def shares_between(start: int, stop: int) -> Array:
        cuts = starts[(start < starts) & (starts < stop)] - start
        parts = [np.split(view[start:stop], cuts) for view in views]
        return sum(_signed_shares(part, lags, runner) for part in parts) / len(parts)  # type: ignore[return-value]

    shares = shares_between(0, len(rows))
    if np.abs(shares).max() * len(rows) < bonferroni_bound(LEVEL, shares.size) ** 2:
        shares[:] = 0  # the largest links of noise would stand out too
    standings = [[_standing(shares)]]
    for count in (2, 4) if len(rows) >= 4 * _FEWEST_ROWS else ():
        bounds = np.linspace(0, len(rows), count + 1).astype(int)
        standings.append([_standing(shares_between(*span)) for span in pairwise(bounds)])
    overall = np.mean([np.mean(parts, axis=0) for parts in standings], axis=0)
    # Parts of a table show links by chance more often, so the whole must show each one too.
    is_pair = (overall > _LEAST_STANDING) & (standings[0][0] > 0)
    quarters = np.sum(np.greater(standings[-1], _LEAST_STANDING), axis=0)

    # An arc keeps the way back only if that is not much weaker.
    totals = np.abs(shares).sum(axis=0)
    is_edge = is_pair & (totals > _LEAST_STANDING * totals.T)
    strongest = np.abs(shares).argmax(axis=0)
    signs = np.sign(np.take_along_axis(shares, strongest[None], axis=0)[0]).astype(int) * is_edge
    directed = not (
        np.array_equal(signs, signs.T)
        and np.array_equal(strongest * is_edge, (strongest * is_edge).T)
    )
    sizes = np.sqrt(totals if directed else totals + totals.T) * is_edge
    weights = sizes / np.median(sizes[is_edge]) if is_edge.any() else sizes
    obstacle = Obstacle.TOO_FEW_ROWS if strongest[is_edge].all() else Obstacle.WITHIN_ROW
    obstacle = obstacle if is_edge.any() else Obstacle.NO_EDGES
    return HiddenGraph(
        weights, weights, signs, strongest, _PROBABILITIES[quarters], directed, obstacle
    )


def _signed_shares(runs: list[Array], lags: int, runner: Runner) -> Array:
    """Return the variance that each chosen link explains, with its sign, by lag, u and v."""
    n = runs[0].shape[1]
    if sum(max(len(run) - lags, 0) for run in runs) < 3:
        return np.zeros((lags + 1, n, n))
    products = lagged_products(runs, lags, runner)
    # Long tails make a correlation vary as if the rows were fewer.
    tails = max((float(np.median(kurtosis(np.concatenate(runs)))) - 1) / 2, 1)
    fit = regress(products._replace(rows=products.rows / np.sqrt(tails)), runner, within_row=True)
    # A link whose sign opposes the plain correlation only corrects for another, as between two
    # causes of one effect.
    signs = np.sign(fit.coefficients)
    plain = products.matrix[:n].reshape(n, -1, n).swapaxes(0, 1)
    shares = signs * fit.shares * fit.chosen * (signs == np.sign(plain))
    shares[0] = (shares[0] + shares[0].T) / 2

    # The weaker kind of link is mostly an echo of the stronger, or of a common cause.
    within = np.abs(shares[0]).max(axis=1).mean()
    later = np.abs(shares[1:]).sum(axis=0)
    across = np.maximum(later, later.T).max(axis=1).mean()
    shares[0] *= (within / max(within, across, TINY)) ** 2
    shares[1:] *= (across / max(within, across, TINY)) ** 2
    return shares


def _standing(shares: Array) -> Array:
    """Return each pair's share over the geometric mean of its two nodes' best ones."""
    totals = np.abs(shares).sum(axis=0)
    totals = np.maximum(totals, totals.T)
    best = totals.max(axis=1)
    best = np.sqrt(np.maximum(best, 2 * _LEAST_STANDING * best.mean() + TINY))  # some have no edge
    return totals / best / best[:, None]
