"""A vote among clusterings of the correlations. It draws no random numbers.

Real tables have smooth gradients and uneven loadings. There a likelihood chases the misfit, and no
single clustering is reliably better.
"""

from functools import cached_property
from statistics import fmean
from typing import NamedTuple

import numpy as np

from nx_eep._floats import LEAST_LOG_ODDS, ROUNDING
from nx_eep._search.eigenpairs import Eigenpairs, largest_eigenpairs
from nx_eep._search.rounding import agreement, one_hot, unit_rows, ward_kmeans
from nx_eep._typing import Array
from nx_eep.blind.groups.factors import cluster_variables, principal_loadings, varimax
from nx_eep.blind.table.statistics import doubly_centred

VOTERS = 5
# A link has fallen to 1 / e at the neighbour whose rank is this share of an average class.
_NEIGHBOUR_SHARE = 0.25
_FEWEST_NEIGHBOURS = 1.5  # that rank is at least this, so that a chain stays connected
# Eigenvectors are weighted by this power of their eigenvalues, midway between equal weights (0) and
# the signals' own (1/2).
_SOFTENING = 0.25


class Vote(NamedTuple):
    labels: Array
    ballots: list[Array]  # each voter's labels

    @property
    def unanimity(self) -> float:
        """The mean adjusted Rand index of the ballots with the result."""
        return fmean(agreement(self.labels, ballot) for ballot in self.ballots)


class Voters:
    """Variable clustering, and two embeddings of each of two measures of similarity.

    Those are the correlations R, given by their eigenpairs, and the logarithm of I + R, which
    discounts what is shared through other nodes.
    """

    def __init__(self, pairs: Eigenpairs, most: int) -> None:
        self.pairs = pairs
        self.correlation = pairs.matrix()
        direct = pairs.matrix(np.log1p(pairs.values))
        np.fill_diagonal(direct, 0)
        self.by_correlation = Embedder(self.correlation, most)
        self.by_direct_ties = Embedder(direct, most)

    def vote(self, count: int) -> Vote:
        """Cluster the nodes by how often the voters put them together."""
        start = varimax(principal_loadings(self.pairs, count))
        ballots = [cluster_variables(self.correlation, start)[0]]
        for embedder in self.by_correlation, self.by_direct_ties:
            ballots += [ward_kmeans(points, count) for points in embedder.embeddings(count)]
        return Vote(ward_kmeans(co_association_embedding(ballots, count), count), ballots)


def co_association_embedding(ballots: list[Array], count: int) -> Array:
    """Embed the nodes by the sum of HH' over the ballots' indicators H, with unit columns."""
    indicators = [one_hot(ballot, count) for ballot in ballots]
    stacked = np.hstack([each / np.sqrt(np.maximum(each.sum(axis=0), 1)) for each in indicators])
    return unit_rows(stacked @ largest_eigenpairs(stacked.T @ stacked, count).vectors)


class Embedder:
    """Embeds the nodes of an (n, n) similarity matrix, for up to `most` classes."""

    def __init__(self, similarity: Array, most: int) -> None:
        self.similarity = similarity
        self.most = most
        self._graphs: dict[int, tuple[Array, Eigenpairs]] = {}

    def embeddings(self, count: int) -> list[Array]:
        """Embed by the centred similarities, and by nearest neighbours (Ng, Jordan and Weiss)."""
        principal = self._principal.largest(count)
        _, neighbours = self.neighbour_graph(count)
        neighbours = neighbours.largest(count + 1)
        return [
            unit_rows(principal.vectors * principal.values**_SOFTENING),
            unit_rows(neighbours.vectors * neighbours.values),
        ]

    def assortativity(self, labels: Array) -> float:
        """Return Newman's assortativity of the classes in the graph of nearest neighbours."""
        indicator = one_hot(labels)
        graph, _ = self.neighbour_graph(indicator.shape[1])
        links = indicator.T @ graph @ indicator
        links /= links.sum()
        chance = np.sum(links.sum(axis=0) ** 2)
        return float((np.trace(links) - chance) / max(1 - chance, ROUNDING))

    def neighbour_graph(self, count: int) -> tuple[Array, Eigenpairs]:
        """Return a graph whose weights fall with the rank, and its normalized spectrum."""
        octave = 2 ** round(np.log2(count))  # similar counts share one graph
        if octave not in self._graphs:
            reach = max(_FEWEST_NEIGHBOURS, _NEIGHBOUR_SHARE * len(self.similarity) / octave)
            graph = np.exp(np.maximum(-self._ranks / reach, LEAST_LOG_ODDS), dtype=np.float64)
            graph += graph.T
            roots = np.sqrt(graph.sum(axis=1))
            width = min(self.most, 2 * octave) + 1
            self._graphs[octave] = (
                graph,
                largest_eigenpairs(graph / roots / roots[:, None], width),
            )
        return self._graphs[octave]

    @cached_property
    def _principal(self) -> Eigenpairs:
        return largest_eigenpairs(doubly_centred(self.similarity), self.most)

    @cached_property
    def _ranks(self) -> Array:
        """Entry [i, j] is the place of j among the neighbours of i, and infinite for i itself."""
        n = len(self.similarity)
        order = np.argsort(np.where(np.eye(n, dtype=bool), np.inf, -self.similarity), axis=1)
        ranks = np.empty((n, n), dtype=np.float32)
        np.put_along_axis(ranks, order, np.r_[: n - 1, np.inf], axis=1)
        return ranks
