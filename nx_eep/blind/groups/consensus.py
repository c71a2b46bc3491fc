"""Classes for signals that no exact EEP explains: a vote among several spectral clusterings.

Real tables have unequal gains, dependent rows and smooth gradients. There the likelihood chases
the misfit, and clustering the correlations does better.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nx_eep._search.rounding import kmeans, one_hot, unit_rows
from nx_eep._typing import Array
from nx_eep.blind.moments.gram import Gram


class Consensus(NamedTuple):
    labels: Array
    agreement: Array  # the share of votes that put each node in each class
    cohesion: float  # how far nearest neighbours share a class: 0 by chance, 1 always
    stands_out: bool  # more cohesive than the best cut of a random graph tends to be


def consensus(gram: Gram, count: int, rng: np.random.Generator) -> Consensus:
    values, vectors = gram.spectrum(gram.diagonal**-0.5)
    correlation = (vectors * values) @ vectors.T
    # The logarithm discounts what is shared through other nodes.
    direct = (vectors * np.log1p(values * gram.size / values.sum())) @ vectors.T
    np.fill_diagonal(direct, 0)
    graphs = [_neighbour_graph(similarity, count) for similarity in (correlation, direct)]
    views = [
        *_views(correlation, graphs[0], count),
        *_views(direct, graphs[1], count),
        (vectors * np.sqrt(values))[:, -4 * count :],  # the standardized signals, denoised
        gram.contrasts.vectors[:, 1 - count :],  # the paper's embedding
        unit_rows(_top(_centred(direct), count)[1]),  # weak directions on equal terms
    ]
    votes = [one_hot(kmeans(view, count, rng, restarts=10), count) for view in views]
    ballots = np.hstack([vote / np.sqrt(np.maximum(vote.sum(axis=0), 1)) for vote in votes])
    labels = kmeans(
        unit_rows(np.linalg.svd(ballots, full_matrices=False)[0][:, :count]), count, rng, 10
    )

    indicator = one_hot(labels, count)
    shares = [vote @ (vote.T @ indicator) / (vote @ vote.sum(axis=0))[:, None] for vote in votes]
    links = indicator.T @ graphs[0] @ indicator / graphs[0].sum()
    chance = np.sum(links.sum(axis=0) ** 2)
    cohesion = (np.trace(links) - chance) / max(1 - chance, 1e-12)
    stands_out = bool(cohesion > min(0.65, 1.2 / np.sqrt(_reach(gram.size, count))))
    return Consensus(labels, np.mean(shares, axis=0), float(cohesion), stands_out)


def _views(similarity: Array, graph: Array, count: int) -> Iterator[Array]:
    values, vectors = _top(_centred(similarity), count)
    yield unit_rows(vectors * values**0.25)
    scale = graph.sum(axis=1) ** -0.5
    values, vectors = _top(graph * np.outer(scale, scale), count + 1)
    yield unit_rows(vectors * values)


def _centred(matrix: Array) -> Array:
    return matrix - matrix.mean(axis=0) - matrix.mean(axis=1, keepdims=True) + matrix.mean()


def _top(matrix: Array, count: int) -> tuple[Array, Array]:
    from scipy.linalg import eigh

    values, vectors = eigh(matrix, subset_by_index=(max(len(matrix) - count, 0), len(matrix) - 1))
    return np.maximum(values, 0), vectors


def _reach(n: int, count: int) -> float:
    """A quarter of an average class."""
    return max(1.5, n / count / 4)


def _neighbour_graph(similarity: Array, count: int) -> Array:
    """Weights that fall with the rank of a neighbour."""
    n = len(similarity)
    order = np.argsort(np.where(np.eye(n, dtype=bool), np.inf, -similarity), axis=1)
    graph = np.empty((n, n))
    falloff = np.exp(-np.arange(n) / _reach(n, count))
    np.put_along_axis(graph, order, np.r_[falloff[:-1], 0], axis=1)
    return graph + graph.T
