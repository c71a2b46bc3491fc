"""A stochastic block model of which pairs have an edge, and of the ranks of their weights.

Either each pair of classes has its own rate of edges and mean weight, or there is one of each
inside the classes and one between them. docs/derivations.md has more, under "Levels".
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import betaln, gammaln, ndtri

from nx_eep._typing import Array

MOST_RATED = 128  # classes; more only get the two rates, which need nothing r x r


@dataclass(frozen=True)
class Links:
    """A graph without loops. Its weights count by rank, so no single edge outweighs the rest."""

    edges: sparse.csr_array  # 1 for each arc
    scores: sparse.csr_array  # the normal scores of their weights
    directed: bool

    @classmethod
    def of(cls, adjacency: sparse.csr_array) -> "Links":
        _, kinds, counts = np.unique(adjacency.data, return_inverse=True, return_counts=True)
        ranks = (np.cumsum(counts) - counts / 2) / adjacency.nnz
        scores = ndtri(ranks)[kinds]
        edges, centred = (
            sparse.csr_array((data, adjacency.indices, adjacency.indptr), adjacency.shape)
            for data in (np.ones(adjacency.nnz), scores - scores.mean())
        )
        return cls(edges, centred, bool((adjacency != adjacency.T).nnz))

    @property
    def size(self) -> int:
        return self.edges.shape[0]

    @cached_property
    def tails(self) -> Array:
        return np.repeat(np.arange(self.size), np.diff(self.edges.indptr))

    @cached_property
    def is_weighted(self) -> bool:
        return bool(self.scores.data.any())

    @cached_property
    def strengths(self) -> sparse.csr_array:
        """A positive stand-in for the weights, in their order."""
        return sparse.csr_array(self.edges + self.scores.tanh())

    def evidence(self, pairs: Array, edges: Array, sums: Array) -> float:
        """Return the log integrated likelihood of groups of pairs of nodes.

        Each has so many `edges`, whose scores have these `sums`. Its rate has Jeffreys' prior, and
        its mean score a prior that is worth one edge. A score has the variance 1, even if most
        weights are equal, or one odd weight would stand out without bound.
        """
        of_edges = betaln(edges + 1 / 2, pairs - edges + 1 / 2) - np.log(np.pi)
        of_scores = (sums**2 / (edges + 1) - np.log1p(edges)) / 2
        return float(of_edges.sum() + self.is_weighted * of_scores.sum())


@dataclass(frozen=True)
class Blocks:
    """What lies between classes of these `sizes`. An undirected edge counts as two arcs."""

    links: Links
    sizes: Array
    arcs: Array  # (2, r, r): their number, and the sum of their scores

    def joined(self, groups: Array) -> "Blocks":
        indicator = np.eye(groups.max() + 1)[groups]
        return Blocks(self.links, self.sizes @ indicator, indicator.T @ self.arcs @ indicator)

    @cached_property
    def totals(self) -> Array:
        """The (3, r, r) pairs of nodes, arcs and sums of scores."""
        pairs = np.outer(self.sizes, self.sizes) - np.diag(self.sizes)
        return np.concatenate([pairs[None], self.arcs])

    @cached_property
    def by_pair(self) -> Array:
        """The totals of each pair of classes, with each edge once."""
        if self.links.directed:
            return self.totals.reshape(3, -1)
        rows, columns = np.triu_indices(len(self.sizes))
        return self.totals[:, rows, columns] / np.where(rows == columns, 2, 1)

    @cached_property
    def evidences(self) -> tuple[float, float]:
        """Those of the model with two rates, and of the one with all."""
        inside = np.trace(self.totals, axis1=1, axis2=2)
        by_side = _by_side(self.links, inside)
        return self.links.evidence(*by_side), self.links.evidence(*self.by_pair)

    @property
    def score(self) -> float:
        return max(self.evidences) - _cost_of_naming(self.sizes)


@dataclass(frozen=True)
class Fit:
    """The model for one partition, whose `labels` have no gaps."""

    links: Links
    labels: Array

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.labels).astype(float)

    @cached_property
    def blocks(self) -> Blocks:
        r = len(self.sizes)
        cells = self.labels[self.links.tails] * r + self.labels[self.links.edges.indices]
        arcs = [np.bincount(cells, each, r * r) for each in (None, self.links.scores.data)]
        return Blocks(self.links, self.sizes, np.reshape(arcs, (2, r, r)))

    @cached_property
    def by_side(self) -> Array:
        is_inside = self.labels[self.links.tails] == self.labels[self.links.edges.indices]
        inside = self.sizes @ (self.sizes - 1), is_inside.sum(), self.links.scores.data @ is_inside
        return _by_side(self.links, np.array(inside))

    @cached_property
    def score(self) -> float:
        """The log of the joint probability of the graph and the classes."""
        if len(self.sizes) <= MOST_RATED:
            return self.blocks.score
        return self.links.evidence(*self.by_side) - _cost_of_naming(self.sizes)

    def _with_two_rates(self) -> tuple[float, sparse.csr_array]:
        """Return what a pair of nodes gains by being in one class, and what their edges add."""
        links = self.links
        inside, between = _log_likelihoods(self.by_side).T
        per_pair, per_edge, per_score = inside - between
        ties = per_edge * links.edges + per_score * links.scores
        return (2 * per_pair, ties + ties.T) if links.directed else (per_pair, ties)

    def merged_pieces(self) -> Array:
        """Return labels in which each class has joined the larger one with which it gains most."""
        per_pair, ties = self._with_two_rates()
        ties = ties.tocoo()
        ends = self.labels[ties.row], self.labels[ties.col]
        between = sparse.csr_array((ties.data, ends)).tocoo()
        own, other = self.sizes[between.row], self.sizes[between.col]
        naming = gammaln(own + other + 1) - gammaln(own + 1) - gammaln(other + 1)
        gains = (between.data + per_pair * own * other + naming) * (own < other)
        best = np.arange(len(self.sizes))
        ascending = np.argsort(gains)[np.sum(gains <= 0) :]
        best[between.row[ascending]] = between.col[ascending]
        return best[self.labels]

    def best_classes(self) -> Array:
        """Return the class that suits each node best, if the others and the rates stay."""
        links, labels = self.links, self.labels
        n, r = links.size, len(self.sizes)
        indicator = sparse.csr_array((np.ones(n), labels, np.arange(n + 1)), (n, r))
        if r > MOST_RATED or np.argmax(self.blocks.evidences) == 0:
            per_pair, ties = self._with_two_rates()
            if per_pair <= 0:  # a node can then gain only in the class of a neighbour
                return _best_of_neighbours(ties @ indicator, per_pair, labels, self.sizes)
            if r > MOST_RATED:
                return labels
        per_pair, per_edge, per_score = _log_likelihoods(self.blocks.totals)
        others = self.sizes - indicator.toarray()
        gains = np.log(others + 1)
        tails, heads = links.tails, links.edges.indices
        ways: list[Any] = [(tails, heads, np.transpose), (heads, tails, np.asarray)]
        for own, other, turned in ways[: 1 + links.directed]:
            cells = own * r + labels[other]
            gains += others @ turned(per_pair)
            gains += np.bincount(cells, None, n * r).reshape(n, r) @ turned(per_edge)
            gains += np.bincount(cells, links.scores.data, n * r).reshape(n, r) @ turned(per_score)
        return gains.argmax(axis=1)


def exact_score(links: Links, labels: Array) -> float:
    """Return the score of an equitable partition, if its edges are any pairing of their ends."""
    sizes = np.bincount(labels).astype(float)
    r = len(sizes)
    cells, arcs = np.unique(
        labels[links.tails] * r + labels[links.edges.indices], return_counts=True
    )
    pairings = gammaln(arcs + 1)
    for ends in sizes[cells // r], sizes[cells % r]:
        pairings -= ends * gammaln(arcs / ends + 1)
    cost = np.sum(np.maximum(pairings, 0) + np.log(r * arcs)) / (1 if links.directed else 2)
    return -float(cost) - _cost_of_naming(sizes)


def _by_side(links: Links, inside: Array) -> Array:
    """Return the (3, 2) totals inside and between the classes, with each edge once."""
    everything = np.array([links.size * (links.size - 1), links.edges.nnz, 0])
    return np.column_stack([inside, everything - inside]) / (1 if links.directed else 2)


def _log_likelihoods(totals: Array) -> Array:
    """Return what a pair of nodes, an edge and a unit of its score add, at the fitted rates."""
    pairs, edges, sums = totals
    rates = (edges + 1 / 2) / (pairs + 1)
    means = sums / (edges + 1)
    per_edge = np.log(rates / (1 - rates)) - means**2 / 2
    return np.array([np.log1p(-rates), per_edge, means])


def _best_of_neighbours(
    ties: sparse.csr_array, per_pair: float, labels: Array, sizes: Array
) -> Array:
    entries = ties.tocoo()
    others = sizes[entries.col] - (entries.col == labels[entries.row])
    gains = entries.data + per_pair * others + np.log(others + 1)
    most = np.full(len(labels), -np.inf)
    np.maximum.at(most, entries.row, gains)
    best = labels.copy()
    is_best = gains == most[entries.row]
    best[entries.row[is_best]] = entries.col[is_best]
    return best


def _cost_of_naming(sizes: Array) -> float:
    """Return the nats that it takes to give the sizes, and then the members (Peixoto, 2017)."""
    n, r = sizes.sum(), len(sizes)
    of_sizes = gammaln(n) - gammaln(r) - gammaln(n - r + 1)
    return float(of_sizes + gammaln(n + 1) - gammaln(sizes + 1).sum() - gammaln(r + 1))
