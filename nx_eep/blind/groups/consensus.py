"""Classes for signals that no exact EEP explains: a vote among clusterings of the correlations.

Real tables have smooth gradients and uneven loadings. There the likelihood chases the misfit,
and no single clustering is reliably better.
"""

from functools import cached_property
from statistics import fmean
from typing import NamedTuple

import numpy as np

from nx_eep._runner import Runner
from nx_eep._search.rounding import agreement, kmeans, one_hot, unit_rows, without_empty_classes
from nx_eep._typing import Array
from nx_eep.blind.groups.variable_clustering import cluster_variables, component_loadings
from nx_eep.blind.moments.gram import Gram, Spectrum, top_eigenpairs
from nx_eep.blind.moments.wishart import noise_edge

_RESTARTS = 5
_SCAN_RESTARTS = 2
_TIE = 0.02  # agreements this close are equal, given how much they vary with the seed
_OVERSHOOT = 3
_PATIENCE = 2
_NEIGHBOUR_SHARE = 0.25  # of an average class: the rank at which a link has fallen to 1 / e
_FEWEST_NEIGHBOURS = 1.5
_NO_LINK = 40.0  # smaller weights would be subnormal numbers, which are slow
_REVERSAL_GAIN = 1.1  # with no node reversed, ignoring signs explains at most 6% more
_STRAY_SIGNS = 0.2  # up to this share of nodes can load negatively by being weak
_SOFTENING = 0.25  # between equal weight for all directions (0) and the signals' own (1/2)


class Vote(NamedTuple):
    labels: Array
    ballots: list[Array]  # each voter's labels
    cohesion: float  # how far nearest neighbours share a class: 0 by chance, 1 always
    contrasts: Array  # the strength of each contrast of classes; a random graph has none above 1


class View:
    """One similarity matrix, and its embeddings: made once, for up to `most` classes."""

    def __init__(self, similarity: Array, most: int) -> None:
        self.similarity, self.most = similarity, most
        self._graphs: dict[int, tuple[Array, Spectrum]] = {}

    @cached_property
    def centred(self) -> Array:
        centred = self.similarity - self.similarity.mean(axis=0)
        return centred - centred.mean(axis=1, keepdims=True)

    def embeddings(self, count: int) -> list[Array]:
        """By the centred similarities, and by the nearest neighbours (Ng, Jordan and Weiss)."""
        values, vectors = self._principal
        by_similarity = (vectors * values**_SOFTENING)[:, -count:]
        values, vectors = self._neighbours(count)[1]
        return [unit_rows(by_similarity), unit_rows((vectors * values)[:, -count - 1 :])]

    def cohesion(self, labels: Array) -> float:
        """Newman's assortativity of the classes in the graph of nearest neighbours."""
        indicator = one_hot(labels, labels.max() + 1)
        links = indicator.T @ self._neighbours(labels.max() + 1)[0] @ indicator
        links /= links.sum()
        chance = np.sum(links.sum(axis=0) ** 2)
        return float((np.trace(links) - chance) / max(1 - chance, 1e-12))

    def contrasts(self, labels: Array) -> Array:
        """Eigenvalues on the span of the classes, over the edge of Wigner's semicircle."""
        hollow = self.centred - np.diag(self.centred.diagonal())
        indicator = one_hot(labels, labels.max() + 1)
        basis = np.linalg.qr((indicator - indicator.mean(axis=0))[:, 1:])[0]
        edge = 2 * np.linalg.norm(hollow) / np.sqrt(len(hollow))
        return np.linalg.eigvalsh(basis.T @ hollow @ basis) / max(edge, 1e-300)

    @cached_property
    def _principal(self) -> Spectrum:
        return top_eigenpairs(self.centred, self.most)

    @cached_property
    def _ranks(self) -> Array:
        """[i, j]: the place of j among the neighbours of i."""
        n = len(self.similarity)
        order = np.argsort(np.where(np.eye(n, dtype=bool), np.inf, -self.similarity), axis=1)
        ranks = np.empty((n, n), dtype=np.float32)
        np.put_along_axis(ranks, order, np.r_[: n - 1, np.inf], axis=1)
        return ranks

    def _neighbours(self, count: int) -> tuple[Array, Spectrum]:
        """A graph whose weights fall with the rank, and its normalized spectrum."""
        octave = 2 ** round(np.log2(count))  # similar counts share one graph
        if octave not in self._graphs:
            scale = max(_FEWEST_NEIGHBOURS, _NEIGHBOUR_SHARE * len(self.similarity) / octave)
            graph = np.exp(-np.minimum(self._ranks / scale, _NO_LINK), dtype=np.float64)
            graph += graph.T
            roots = np.sqrt(graph.sum(axis=1))
            width = min(self.most, 2 * octave) + 1
            self._graphs[octave] = graph, top_eigenpairs(graph / roots / roots[:, None], width)
        return self._graphs[octave]


class Similarities:
    """The correlations of a scatter matrix, and what the voters derive from them."""

    def __init__(self, spectrum: Spectrum, samples: float, most: int) -> None:
        self.spectrum, self.samples, self.most = spectrum, samples, most
        values, vectors = spectrum
        self.correlation = (vectors * values) @ vectors.T
        # The number of eigenvalues that independent nodes would not give.
        self.factors = int(np.count_nonzero(values > noise_edge(len(vectors), samples)))

    @classmethod
    def of(cls, gram: Gram, most: int) -> "Similarities":
        return cls(gram.spectrum(gram.diagonal**-0.5), gram.samples, most)

    @cached_property
    def views(self) -> tuple[View, View]:
        """R, and the logarithm of I + R, which discounts what is shared through other nodes."""
        values, vectors = self.spectrum
        direct = (vectors * np.log1p(values)) @ vectors.T
        np.fill_diagonal(direct, 0)
        return View(self.correlation, self.most), View(direct, self.most)

    def loadings(self, count: int) -> Array:
        values, vectors = self.spectrum
        loadings = vectors[:, -count:] * np.sqrt(values[-count:])
        return np.pad(loadings, ((0, 0), (count - loadings.shape[1], 0)))

    def reversed(self, signs: Array) -> "Similarities":
        values, vectors = self.spectrum
        return Similarities(Spectrum(values, vectors * signs[:, None]), self.samples, self.most)


def vote(
    similarities: Similarities, count: int, rng: np.random.Generator, restarts: int = _RESTARTS
) -> Vote:
    """Five voters: variable clustering, and two embeddings of each of the two views."""
    by_components, fit = cluster_variables(similarities.correlation, similarities.loadings(count))
    ballots = [by_components]
    if _has_reversed_nodes(similarities, fit, count, rng):
        similarities = similarities.reversed(np.where(fit < 0, -1, 1))
    elif np.mean(fit < 0) > _STRAY_SIGNS:
        ballots = []  # it has merged opposite classes
    plain, direct = similarities.views
    for points in plain.embeddings(count) + direct.embeddings(count):
        ballots.append(kmeans(points, count, rng, restarts))
    indicators = [one_hot(ballot, count) for ballot in ballots]
    stacked = np.hstack([each / np.sqrt(np.maximum(each.sum(axis=0), 1)) for each in indicators])
    shared = unit_rows(stacked @ top_eigenpairs(stacked.T @ stacked, count).vectors)
    labels = without_empty_classes(kmeans(shared, count, rng, restarts), count)
    return Vote(labels, ballots, plain.cohesion(labels), direct.contrasts(labels))


def most_agreed_count(similarities: Similarities, rng: np.random.Generator, runner: Runner) -> int:
    """The largest number of classes on which the voters agree about as well as on any."""
    agreements: dict[int, float] = {}
    for count in runner.track(range(2, similarities.most + 1), similarities.most - 1, "counting"):
        result = vote(similarities, count, rng, restarts=_SCAN_RESTARTS)
        agreements[count] = fmean(agreement(result.labels, ballot) for ballot in result.ballots)
        best = max(r for r, value in agreements.items() if value >= max(agreements.values()) - _TIE)
        # Small classes hide under the noise edge, so the factors are only a first guess.
        if count >= max(_OVERSHOOT * similarities.factors, best + _PATIENCE):
            break
    return best


def _has_reversed_nodes(
    similarities: Similarities, fit: Array, count: int, rng: np.random.Generator
) -> bool:
    """Whether some nodes follow their class with the sign reversed, as reworded items do.

    With fewer factors than classes, opposite nodes are rather classes of their own.
    """
    if fit.min() >= 0 or count > similarities.factors:
        return False
    labels = kmeans(unit_rows(similarities.loadings(count)), count, rng, _RESTARTS)
    positive = np.maximum(similarities.correlation, 0)
    signed = component_loadings(positive, labels, np.ones(len(fit)))[np.arange(len(fit)), labels]
    # Each class explains one node's worth of variance by construction.
    return bool(fit @ fit - count > _REVERSAL_GAIN * (signed @ signed - count))
