"""The posterior of an EEP of a weighted directed graph: a block model, and even external counts."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from nx_eep._search.descent import Scored
from nx_eep._search.dispersion import external_scatter
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array

_GRAIN = 1 / (2 * np.pi)  # the variance at which a Gaussian gives one whole count the density 1
_PRIOR_LINKS = 0.5  # in every block (Jeffreys's prior), so that no rate is zero


class _Blocks(NamedTuple):
    labels: Array
    indicator: Array  # n x r
    sizes: Array
    sent: Array  # n x r: the links from each node to each class
    received: Array
    totals: Array  # r x r
    rates: Array  # r x r: the links for each pair of nodes
    random_scatter: float  # of the external counts, if links fell at random inside each block


class LinkEnergy:
    """Minus the log likelihood ratio of an EEP against links that fall at random.

    The first term is a Poisson block model, which leads a search toward the classes. The second
    credits external counts that vary less than random ones, and places the last nodes. The `links`
    have no diagonal, and are in units of one edge. `blur` is the share of a count's variance that
    is error; counts cannot truly be more even than that.
    """

    def __init__(self, links: Array, count: int, blur: float = 0.0) -> None:
        self.links, self.squares, self.count = links, links * links, count
        self.blur = blur
        self.symmetric = not abs(links - links.T).max() > 0
        degrees = links.sum(axis=1)
        binomial = max(degrees.mean() * (1 - degrees.mean() / len(degrees)), _GRAIN)
        self.regularity = max(1 - degrees.var() / binomial, 0)

    def __call__(self, labels: Array) -> Scored:
        blocks = self._count(labels)
        lead, (energy, changes) = self._block_model(blocks), self._evenness(blocks)
        return Scored(labels, lead.energy + energy, lead.changes + changes)

    def with_count(self, count: int) -> "LinkEnergy":
        other = copy(self)
        other.count = count
        return other

    def unevenness(self, labels: Array) -> float:
        """The variance of the external counts over that of random ones: 0 for an EEP."""
        blocks = self._count(labels)
        means = (blocks.totals / blocks.sizes[:, None])[labels]
        scatter = np.sum((blocks.sent - means) ** 2 * (1 - blocks.indicator))
        return float(scatter / (blocks.random_scatter + _GRAIN * len(labels)))

    def _count(self, labels: Array) -> _Blocks:
        indicator = one_hot(labels, self.count)
        sizes, sent = indicator.sum(axis=0), self.links @ indicator
        received = sent if self.symmetric else self.links.T @ indicator
        totals, pairs = indicator.T @ sent, np.outer(sizes, sizes) - np.diag(sizes)
        rates = (totals + _PRIOR_LINKS) / np.maximum(pairs, 1)
        # Binomial counts about a fitted mean. Even degrees tie a node's counts to each other.
        tied = self.regularity * totals / np.maximum(totals.sum(axis=1, keepdims=True), _GRAIN)
        spreads = totals * np.maximum(1 - rates, 0) * (1 - tied) * (1 - 1 / sizes)[:, None]
        return _Blocks(
            labels, indicator, sizes, sent, received, totals, rates, spreads.sum() - spreads.trace()
        )

    def _block_model(self, blocks: _Blocks) -> Scored:
        """Moves are scored with the rates held, as in classification EM."""
        labels, indicator, sizes, sent, received, totals, rates, _ = blocks
        n, logs, share = len(labels), np.log(rates), 1 / 2 if self.symmetric else 1
        gain = np.vdot(totals, logs) - xlogy(totals.sum(), totals.sum() / n / (n - 1))
        fit = sent @ logs.T + received @ logs - (sizes - indicator) @ (rates + rates.T)
        changes = share * (fit[np.arange(n), labels][:, None] - fit)
        changes[sizes[labels] == 1] = np.inf  # no class may be emptied
        changes[np.arange(n), labels] = 0
        return Scored(labels, -share * gain, changes)

    def _evenness(self, blocks: _Blocks) -> tuple[float, Array]:
        labels, indicator, sizes, sent, received, totals, *_ = blocks
        own, external = (np.arange(len(labels)), labels), totals - np.diag(totals.diagonal())
        counts = max(np.minimum(external, sizes[:, None]).sum(), 1)  # but for those that are all 0
        squares = self.squares.T @ indicator
        scatter, moves = external_scatter(self.links.T, indicator, labels, sent, received, squares)
        floor = _GRAIN * counts + self.blur * blocks.random_scatter
        found, expected = scatter + floor, blocks.random_scatter + floor
        cut_moves = (sent + received)[own][:, None] - sent - received
        cut_moves *= blocks.random_scatter / max(external.sum(), _GRAIN)
        ratios = np.maximum(found + moves + self.blur * cut_moves, _GRAIN)
        ratios /= np.maximum(expected + (1 + self.blur) * cut_moves, _GRAIN)
        changes = counts / 2 * np.log(ratios * expected / found)
        changes[own] = 0
        return counts / 2 * np.log(found / expected), changes
