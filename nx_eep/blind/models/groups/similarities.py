"""The correlations between nodes, and the embeddings and measures that come from them."""

from functools import cached_property

import numpy as np

from nx_eep._floats import ROUNDING, TINY
from nx_eep._runner import serial_scikit_learn
from nx_eep._search.rounding import one_hot, unit_rows, without_empty_classes
from nx_eep._typing import Array
from nx_eep.blind.chance import EIGENGAP, noise_edge
from nx_eep.blind.models.groups.flags import without_difficulty
from nx_eep.blind.moments.gram import Gram, Spectrum, top_eigenpairs
from nx_eep.blind.moments.wishart import fit_prior

_NEIGHBOUR_SHARE = 0.25  # of an average class: the rank at which a link has fallen to 1 / e
_FEWEST_NEIGHBOURS = 1.5  # keeps a chain connected through its second neighbours
_NO_LINK = 40.0  # smaller weights would be subnormal numbers, which are slow
_FAINT_GAP = 1.2  # the eigenvalues of uneven noise lie within a tenth of the next
_SOFTENING = 0.25  # between equal weight for all directions (0) and the signals' own (1/2)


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
        return float((np.trace(links) - chance) / max(1 - chance, ROUNDING))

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
        self.signs = np.ones(len(vectors), dtype=np.intp)
        self.correlation = (vectors * values) @ vectors.T
        # The eigenvalues that independent nodes would not give, or that an eigengap sets apart.
        top = values[::-1][: len(vectors) // 2 + 1]
        beyond = np.count_nonzero(values > noise_edge(len(vectors), samples))
        apart = np.flatnonzero(top[:-1] > np.maximum(EIGENGAP * top[1:], 1)) + 1
        self.factors = int(beyond and max([beyond, *apart]))

    @classmethod
    def of(cls, gram: Gram, most: int, rates: Array | None = None) -> "Similarities":
        """With the `rates` of the nodes that are flags."""
        if rates is not None:
            scale = gram.diagonal**-0.5
            gram = Gram(
                without_difficulty(gram.square * scale * scale[:, None], rates), gram.samples
            )
        return cls(gram.spectrum(gram.diagonal**-0.5), gram.samples, most)

    def has_faint_factor(self, rank: int) -> bool:
        """Whether that eigenvalue stands above the next, though strong factors keep it small."""
        values = self.spectrum.values[::-1]
        return rank < len(values) / 2 and bool(values[rank - 1] > _FAINT_GAP * values[rank])

    @cached_property
    def views(self) -> tuple[View, View]:
        """R, and the logarithm of I + R, which discounts what is shared through other nodes."""
        values, vectors = self.spectrum
        direct = (vectors * np.log1p(values)) @ vectors.T
        np.fill_diagonal(direct, 0)
        return View(self.correlation, self.most), View(direct, self.most)

    def contrast(self, labels: Array) -> float:
        """The top eigenvalue on the span of the classes, over the edge of Wigner's semicircle."""
        indicator, links = one_hot(labels, labels.max() + 1), self._links
        basis = np.linalg.qr((indicator - indicator.mean(axis=0))[:, 1:])[0]
        edge = 2 * np.linalg.norm(links) / np.sqrt(len(links))
        return float(np.linalg.eigvalsh(basis.T @ links @ basis)[-1] / max(edge, TINY))

    @cached_property
    def _links(self) -> Array:
        """An estimate of the adjacency matrix, centred.

        The logarithm undoes a strong filter, under which any graph would pass the edge.
        """
        values, vectors = self.spectrum
        ridge = min(fit_prior(values, len(vectors), self.samples).ridge, 1)
        links = (vectors * np.log1p(values / ridge)) @ vectors.T
        np.fill_diagonal(links, 0)
        links = View(links, self.most).centred
        np.fill_diagonal(links, 0)
        return links

    def silhouette(self, labels: Array, signs: Array) -> float:
        """Rousseeuw's mean silhouette, with 1 - R as the distance."""
        from sklearn.metrics import silhouette_score

        if labels.max() + 1 == len(labels):
            return 0.0
        distances = np.maximum(1 - self.correlation * signs * signs[:, None], 0)
        np.fill_diagonal(distances, 0)
        with serial_scikit_learn():
            return float(silhouette_score(distances, labels, metric="precomputed"))

    def leaders(self, count: int) -> Array:
        """n x `count` correlations with the most typical node of each of Ward's clusters.

        Signs are ignored in the clustering, and a node has 0 for the clusters of others.
        """
        from scipy.cluster.hierarchy import fcluster

        labels = without_empty_classes(fcluster(self._tree, count, "maxclust") - 1, count)
        indicator = one_hot(labels, count)
        typical = (self.correlation**2 @ indicator * indicator).argmax(axis=0)
        return self.correlation[:, typical] * indicator

    @cached_property
    def _tree(self) -> Array:
        from scipy.cluster.hierarchy import ward
        from scipy.spatial.distance import squareform

        distances = squareform(1 - np.abs(self.correlation), checks=False)
        return ward(np.sqrt(np.maximum(distances, 0)))

    def loadings(self, count: int) -> Array:
        values, vectors = self.spectrum
        loadings = vectors[:, -count:] * np.sqrt(values[-count:])
        return np.pad(loadings, ((0, 0), (count - loadings.shape[1], 0)))

    def reversed(self, signs: Array) -> "Similarities":
        """With the nodes turned round whose sign is -1."""
        if signs.min() > 0:
            return self
        values, vectors = self.spectrum
        turned = Similarities(Spectrum(values, vectors * signs[:, None]), self.samples, self.most)
        turned.signs = signs
        return turned
