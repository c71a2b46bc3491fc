"""The most probable EEP of a matrix of links, which may be directed and noisy."""

from collections.abc import Iterable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from nx_eep._search import budget
from nx_eep._search.dispersion import external_scatter, product
from nx_eep._search.local import Scored, descend
from nx_eep._search.rounding import kmeans, one_hot, without_empty_classes
from nx_eep._search.spectra import LinkSpectra
from nx_eep._search.starts import invariant_partitions, window_partitions
from nx_eep._typing import Array

# The variance at which a Gaussian gives one whole count the density 1.
_COUNT_VARIANCE = 1 / (2 * np.pi)
_PRIOR_LINKS = 0.5  # in every block (Jeffreys's prior), so that no rate is zero

_FIRST_SCORINGS = 20  # for each start; a good one has shown itself by then
_THOROUGH_CLASSES = 6  # every pair of them is split anew, which is too slow for more
# The false peaks around a hidden EEP have an unevenness between these two. With less, the peak is
# the EEP; with more, the graph has none.
_EVEN = 0.015
_HOPELESS = 0.4


class _Blocks(NamedTuple):
    """The links of n nodes, counted by r classes."""

    labels: Array
    indicator: Array  # (n, r)
    sizes: Array  # (r,)
    sent: Array  # (n, r): the links from each node to each class
    received: Array  # (n, r)
    totals: Array  # (r, r)
    rates: Array  # (r, r): the links for each pair of nodes
    random_scatter: float  # of the external counts, if links fell at random inside each block


class LinkEnergy:
    """Minus the log likelihood ratio of an EEP against links that fall at random.

    The first term is a Poisson block model, which leads a search toward the classes. The second
    credits external counts that vary less than random ones, and places the last nodes.

    The (n, n) `links` may be sparse. They have no diagonal, and are in units of one edge.
    `error_share` is the share of a count's variance that is error; counts cannot truly be more even
    than that.
    """

    def __init__(self, links: Array | sparse.csr_array, error_share: float = 0.0) -> None:
        # On a large dense matrix the time goes into reading it, which single precision halves.
        is_large = not sparse.issparse(links) and budget.should_project(links.shape[0])
        self.links = links.astype(np.float32) if is_large else links
        self.squares = self.links * self.links
        self.error_share = error_share
        self.symmetric = (links != links.T).sum() == 0
        degrees = links.sum(axis=1)
        binomial_variance = degrees.mean() * (1 - degrees.mean() / len(degrees))
        self.regularity = max(1 - degrees.var() / max(binomial_variance, _COUNT_VARIANCE), 0)

    def __call__(self, labels: Array) -> Scored:
        """Score `labels`, which must leave no class empty."""
        blocks = self._count(labels)
        model_energy, model_changes = self._block_model(blocks)
        evenness_energy, evenness_changes = self._evenness(blocks)
        changes = model_changes + evenness_changes
        changes[blocks.sizes[labels] == 1] = np.inf  # no class may be emptied
        changes[np.arange(len(labels)), labels] = 0
        return Scored(labels, model_energy + evenness_energy, changes)

    def unevenness(self, labels: Array) -> float:
        """Return the variance of the external counts over that of random ones: 0 for an EEP."""
        blocks = self._count(labels)
        means = (blocks.totals / blocks.sizes[:, None])[labels]
        scatter = np.sum((blocks.sent - means) ** 2 * (1 - blocks.indicator))
        return float(scatter / (blocks.random_scatter + _COUNT_VARIANCE * len(labels)))

    def _count(self, labels: Array) -> _Blocks:
        indicator = one_hot(labels)
        sizes = indicator.sum(axis=0)
        sent = product(self.links, indicator)
        received = sent if self.symmetric else product(self.links.T, indicator)
        totals = indicator.T @ sent
        pairs = np.outer(sizes, sizes) - np.diag(sizes)
        rates = (totals + _PRIOR_LINKS) / np.maximum(pairs, 1)
        # Binomial counts about a fitted mean. Even degrees tie a node's counts to each other.
        class_degrees = np.maximum(totals.sum(axis=1, keepdims=True), _COUNT_VARIANCE)
        tied = self.regularity * totals / class_degrees
        scatters = totals * np.maximum(1 - rates, 0) * (1 - tied) * (1 - 1 / sizes)[:, None]
        random_scatter = scatters.sum() - scatters.trace()
        return _Blocks(labels, indicator, sizes, sent, received, totals, rates, random_scatter)

    def _block_model(self, blocks: _Blocks) -> tuple[float, Array]:
        """Return the Poisson model's energy, and its (n, r) changes with the rates held fixed."""
        n = len(blocks.labels)
        log_rates = np.log(blocks.rates)
        weight = 1 / 2 if self.symmetric else 1  # an undirected link appears twice
        total = blocks.totals.sum()
        gain = np.vdot(blocks.totals, log_rates) - xlogy(total, total / n / (n - 1))
        expected = (blocks.sizes - blocks.indicator) @ (blocks.rates + blocks.rates.T)
        fit = blocks.sent @ log_rates.T + blocks.received @ log_rates - expected
        own_fit = fit[np.arange(n), blocks.labels]
        return -weight * gain, weight * (own_fit[:, None] - fit)

    def _evenness(self, blocks: _Blocks) -> tuple[float, Array]:
        """Return the energy of the external counts' scatter, and its (n, r) changes."""
        external = blocks.totals - np.diag(blocks.totals.diagonal())
        # A count that is 0 throughout its class says nothing about evenness.
        informative = max(np.minimum(external, blocks.sizes[:, None]).sum(), 1)
        scatter, scatter_changes = external_scatter(
            self.links.T,
            blocks.indicator,
            blocks.labels,
            blocks.sent,
            blocks.received,
            product(self.squares.T, blocks.indicator),
        )
        floor = _COUNT_VARIANCE * informative + self.error_share * blocks.random_scatter
        found = scatter + floor
        expected = blocks.random_scatter + floor

        # The random scatter grows in proportion to the links that are cut.
        ties = blocks.sent + blocks.received
        cut_changes = ties[np.arange(len(ties)), blocks.labels][:, None] - ties
        random_changes = cut_changes * (
            blocks.random_scatter / max(external.sum(), _COUNT_VARIANCE)
        )
        found_after = found + scatter_changes + self.error_share * random_changes
        expected_after = expected + (1 + self.error_share) * random_changes
        ratios = np.maximum(found_after, _COUNT_VARIANCE)
        ratios /= np.maximum(expected_after, _COUNT_VARIANCE)
        energy = informative / 2 * np.log(found / expected)
        return energy, informative / 2 * np.log(ratios * expected / found)


def search_links(
    energy: LinkEnergy,
    spectra: LinkSpectra,
    count: int,
    rng: np.random.Generator,
    *,
    thorough: bool = True,
) -> Scored:
    """Return the partition into `count` classes with the lowest energy that the search reaches.

    It descends from the ends of the spectra. If that ends on what may be a false peak, a
    `thorough` search goes on with starts from inside the spectrum.
    """

    def best_descent(starts: Iterable[Array], *others: Scored) -> Scored:
        complete = (without_empty_classes(start, count) for start in starts)
        peaks = [descend(energy, start, budget=_FIRST_SCORINGS) for start in complete]
        best = min([*others, *peaks], key=lambda state: state.energy)
        return best if any(best is each for each in others) else descend(energy, best.labels)

    def rounded(embeddings: Iterable[Array]) -> Iterator[Array]:
        return (kmeans(points, count, rng, restarts=0) for points in embeddings)

    def is_eep(peak: Scored) -> bool:
        """Return whether the counts are as even as the errors in the links allow."""
        return energy.unevenness(peak.labels) < max(_EVEN, energy.error_share / 2)

    best = best_descent(rounded(spectra.embeddings(count - 1)))
    if not spectra.is_whole and not is_eep(best):
        best = best_descent(rounded(spectra.inside_embeddings(count - 1)), best)
    if not thorough or is_eep(best) or energy.unevenness(best.labels) > _HOPELESS:
        return best
    vectors = spectra.whole_laplacian.vectors
    best = best_descent(invariant_partitions(vectors, count), best)
    if count > _THOROUGH_CLASSES or is_eep(best):
        return best
    best = best_descent(window_partitions(vectors, count, rng), best)
    for _ in range(count if count > 2 else 0):  # each round can settle one more class
        before = best
        best = best_descent(_split_pairs_anew(energy.links, best.labels), best)
        if best is before:
            break
    return best


def _split_pairs_anew(links: Array, labels: Array) -> Iterator[Array]:
    """Yield `labels` with two classes merged and cut anew. Alone, their cut stands out more."""
    for a, b in combinations(range(labels.max() + 1), 2):
        members = np.flatnonzero((labels == a) | (labels == b))
        if len(members) < 4:  # too few for two classes of two
            continue
        for points in LinkSpectra(links[np.ix_(members, members)]).embeddings(1):
            changed = labels.copy()
            changed[members] = np.where(points[:, 0] > 0, a, b)
            yield changed
