"""The background from two matrix inversions in single precision, without any eigendecomposition.

It is tens of times faster than `SpectralBackground`, and holds two n x n float32 matrices. It sees
only the two ends of the spectrum.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from nx_eep._runner import Runner
from nx_eep._search.starts import end_embeddings
from nx_eep._typing import Array, Operator
from nx_eep.blind.models.exact.background import Background, Resolvent
from nx_eep.blind.models.exact.forms import Symmetric
from nx_eep.blind.moments import tiles
from nx_eep.blind.moments.gram import Gram, Spectrum
from nx_eep.blind.moments.lanczos import ritz_pairs
from nx_eep.blind.moments.wishart import fit_prior, prior_at

_BLOCK = 4  # vectors; a product with them costs about as much as with one
_STEPS = 28  # enough for an eigenvalue 2% beyond the bulk; half of them fit the prior
_STEPS_PER_CLASS = 1  # further steps: a block finds only so many close eigenvalues at a time
_LEAST_RIDGE = 1e-4  # of the top eigenvalue: leaves the inverse three of float32's seven digits


class FactoredBackground(Background):
    def __init__(self, gram: Gram, most: int, rng: np.random.Generator, runner: Runner) -> None:
        """`gram` is square and float32. Its search may ask for up to `most` classes."""
        self.gram, self._rng, self._runner = gram, rng, runner
        n, m = gram.size, gram.samples
        self._steps, self._rank = _STEPS + _STEPS_PER_CLASS * most, int(min(n - 1, m))
        self._scatter = Symmetric.around(gram.array, runner)
        self.contrasts = self._without(np.ones(n))
        self.floor = self.contrasts.diagonal.sum() / self._rank / max(m, n)

        self.plain, weights = self._ritz(self.contrasts.times, self._steps - _STEPS // 2)
        values = np.maximum(self.plain.values, 0)
        ridge = max(fit_prior(values, n - 1, m, weights).ridge, _LEAST_RIDGE * values[-1])
        inverse = np.empty_like(gram.array)
        self._invert(self.contrasts, ridge, inverse)
        diagonal = inverse.diagonal().astype(np.float64)
        self._set_residuals(1 - diagonal)
        # Minus the inverse, without its diagonal, resembles the adjacency matrix.
        self.adjacency = self._ritz(lambda v: v * diagonal - tiles.product(v, inverse, runner))[0]

        # The scales average to 1, so the same ridge serves.
        log_determinant = self._invert(self._without(self.scale), ridge, inverse)
        explained = n - inverse.diagonal().sum(dtype=np.float64)
        self.prior = prior_at(ridge, explained, log_determinant, n - 1, m)
        squares = sum(float(np.vdot(inverse[rows], inverse[rows])) for rows in tiles.strips(n))
        matrix = Symmetric.around(inverse, runner)
        self._resolvent = Resolvent(matrix, 0, ridge, log_determinant, squares, self._rank)

    @cached_property
    def correlations(self) -> Spectrum:
        return self._ritz(self._scatter.scaled(self.gram.diagonal**-0.5).times)[0]

    def resolvent(self, count: int) -> Resolvent:
        # The marginal of an inverse-Wishart loses a degree of freedom with each dimension.
        return self._resolvent._replace(freedom=self.prior.freedom - (count - 1))

    def first_embeddings(self, width: int) -> Iterator[Array]:
        yield from end_embeddings(*self.adjacency, width)
        yield self.plain.vectors[:, -width:]

    def _ritz(self, times: Operator, steps: int | None = None) -> tuple[Spectrum, Array]:
        n = self.gram.size
        return ritz_pairs(times, n, _BLOCK, min(steps or self._steps, (n - 1) // _BLOCK), self._rng)

    def _without(self, scale: Array) -> Symmetric:
        """PMP, for M = diag(scale) S diag(scale) and the projection P away from `scale`."""
        matrix, unit = self._scatter.scaled(scale), scale / np.linalg.norm(scale)
        image = matrix.times(unit[None])[0]
        image -= (image @ unit) / 2 * unit
        # PMP = M - uw' - wu', and that pair is a difference of two squares.
        size = np.linalg.norm(image) or 1.0
        return matrix.plus(0, [unit + image / size, unit - image / size], [-size / 2, size / 2])

    def _invert(self, matrix: Symmetric, ridge: float, out: Array) -> float:
        """Write inv(I + `matrix` / ridge) to `out`, and return the log determinant before that."""
        scale = (matrix.scale / np.sqrt(ridge)).astype(out.dtype)
        left = (matrix.vectors * matrix.gains / ridge).astype(out.dtype)
        right = matrix.vectors.T.astype(out.dtype)

        def strip(rows: slice) -> Array:
            return self.gram.array[rows] * scale * scale[rows, None] + left[rows] @ right

        tiles.fill(out, strip, self._runner)
        out[np.diag_indices(len(out))] += 1
        return tiles.invert(out, self._runner)
