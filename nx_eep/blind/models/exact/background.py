"""What the covariance looks like with no classes in it: each node has its own residual variance.

That is what the other nodes leave unexplained, and it differs with the degree. A prior that ignored
this would take any node of unusual degree for a class. docs/derivations.md has the model.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nx_eep._floats import ROUNDING, TINY
from nx_eep._search.starts import (
    end_embeddings,
    mixed_embeddings,
    step_embeddings,
)
from nx_eep._typing import Array
from nx_eep.blind.models.exact.forms import Form, Symmetric
from nx_eep.blind.moments.gram import Gram, Spectrum
from nx_eep.blind.moments.wishart import Prior, fit_prior

_LOG_RESIDUAL_RANGE = 10.0  # further from the median, they make determinants singular in floats
_LEAST_LEVERAGE = 1e-3  # of the median; a node that never varied has none
_SHARP_ROWS = 15  # for each node; with fewer, noise mixes all the eigenvectors inside the spectrum
_LEAST_DEGREE = 1e-3  # of the mean, added so that a node without strong links can be normalized


class Resolvent(NamedTuple):
    """K = inv(I + A / ridge), for the equalized scatter A, and the prior that goes with it."""

    matrix: Symmetric
    freedom: float
    ridge: float
    log_determinant: float  # of I + A / ridge
    trace_of_square: float
    rank: int  # of A


class Background(ABC):
    gram: Gram
    contrasts: Symmetric  # the scatter without the constant vector
    floor: float  # the scale of the prior on the class means, worth about one observation
    log_residuals: Array  # of each node's variance, given the other nodes
    scale: Array  # what equalizes those: A = diag(scale) S diag(scale), without that direction
    prior: Prior  # of A

    @cached_property
    def between(self) -> Form:
        n = self.gram.size
        return Form(self.contrasts.plus(self.floor, [np.ones(n)], [-self.floor / n]))

    @property
    @abstractmethod
    def correlations(self) -> Spectrum:
        """At least the top of the spectrum of the doubly centred correlations."""

    @abstractmethod
    def resolvent(self, count: int) -> Resolvent:
        """For the deviations from the means of `count` classes."""

    @abstractmethod
    def first_embeddings(self, width: int) -> Iterator[Array]:
        """n x `width` embeddings from the ends of the spectrum, in which the classes may show."""

    def further_embeddings(self, width: int) -> Iterator[Array]:
        return iter(())

    @property
    def sharp_vectors(self) -> Array:
        """All the eigenvectors, or none if they are unknown or noise has mixed them."""
        return np.empty((self.gram.size, 0))

    def _set_residuals(self, leverages: Array) -> None:
        """`leverages` is the diagonal of S inv(S + ridge).

        A ridge regression on all other nodes leaves a node ridge * leverage / (1 - leverage).
        """
        n, m = self.gram.size, self.gram.samples
        leverages = leverages * n / (n - 1)  # the constant vector took its share
        leverages = np.clip(leverages, _LEAST_LEVERAGE * np.median(leverages) + TINY, 1 - ROUNDING)
        logs = np.log(leverages / (1 - leverages))
        logs = np.clip(logs - np.median(logs), -_LOG_RESIDUAL_RANGE, _LOG_RESIDUAL_RANGE)
        self.log_residuals = logs - logs.mean()
        # James and Stein's shrinkage: sampling alone gives a log variance the variance 2 / m.
        trust = max(0.0, 1 - 2 / m / max(self.log_residuals.var(), TINY))
        self.scale = np.exp(-trust * self.log_residuals / 2)


class SpectralBackground(Background):
    """From whole eigendecompositions, which reach classes anywhere in the spectrum."""

    def __init__(self, gram: Gram) -> None:
        self.gram, n, m = gram, gram.size, gram.samples
        self.plain = values, vectors = gram.contrasts
        self.contrasts = Symmetric.of_eigenpairs(0, vectors, values)
        self.floor = float(np.median(values)) / max(m, n)
        ridge = fit_prior(values, n - 1, m).ridge
        self._set_residuals(vectors**2 @ (values / (values + ridge)))
        uneven = np.ptp(self.scale) > 0
        self.equalized = gram.spectrum(self.scale, without=self.scale) if uneven else self.plain
        self.prior = fit_prior(self.equalized.values, n - 1, m)

    @property
    def correlations(self) -> Spectrum:
        return self.gram.correlations

    @property
    def sharp_vectors(self) -> Array:
        sharp = self.gram.samples >= _SHARP_ROWS * self.gram.size
        return self.plain.vectors if sharp else super().sharp_vectors

    def resolvent(self, count: int) -> Resolvent:
        (values, vectors), n = self.equalized, self.gram.size
        # The count - 1 largest eigenvalues may be structural, and must not widen the prior.
        bulk = np.minimum(values, values[max(len(values) - count, 0)])[: n - count]
        freedom, ridge, _ = fit_prior(bulk, n - count, self.gram.samples)
        kept = ridge / (values + ridge)
        matrix = Symmetric.of_eigenpairs(1, vectors, kept - 1)
        square = n - len(values) + float(kept @ kept)
        return Resolvent(matrix, freedom, ridge, -np.log(kept).sum(), square, len(values))

    def first_embeddings(self, width: int) -> Iterator[Array]:
        yield self.correlations.vectors[:, -width:]
        yield from end_embeddings(*self.adjacency, width)

    def further_embeddings(self, width: int) -> Iterator[Array]:
        yield self.plain.vectors[:, -width:]
        yield self.log_residuals[:, None]
        yield from mixed_embeddings(self.adjacency.vectors, width)
        # Only the top of the spectrum means anything unless every direction has been observed.
        if self.gram.samples > self.gram.size:
            yield self.strong_links[:, :width]
            yield self.strong_links[:, -width:]
            yield from step_embeddings(self.plain.vectors, width)

    @cached_property
    def adjacency(self) -> Spectrum:
        """The spectrum of an estimate of the unseen adjacency matrix."""
        return self.equalized.hollow(np.log1p(self.equalized.values / self.prior.ridge))

    @cached_property
    def strong_links(self) -> Array:
        """The eigenvectors of the largest covariances, which are edges if they rise above noise."""
        values, vectors = self.equalized
        links = np.maximum((vectors * values) @ vectors.T, 0) ** 2
        np.fill_diagonal(links, 0)
        degrees = links.sum(axis=1)
        roots = np.sqrt(degrees + _LEAST_DEGREE * degrees.mean() + TINY)
        return np.linalg.eigh(links / roots / roots[:, None])[1][:, :-1]
