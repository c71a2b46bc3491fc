"""Exact F tests of whether two nodes differ, for many pairs at a time.

docs/derivations.md derives them, under "Refinement". Pairs come as two arrays of nodes, u and v.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.special import betaincinv

from nx_eep._floats import TINY
from nx_eep._search import budget
from nx_eep._typing import Array
from nx_eep.blind.table.moments.estimates import invertible_covariance
from nx_eep.blind.table.moments.gaps import predict_gaps
from nx_eep.blind.table.moments.observations import Observations
from nx_eep.blind.table.moments.tiles import cholesky_inverse
from nx_eep.blind.table.moments.transition import Transition
from nx_eep.blind.table.statistics import LIKELY_ERRORS, kurtosis, kurtosis_error, row_products

Differ = Callable[[Array, Array], Array]  # from u and v to the mask of the pairs that differ


@dataclass(frozen=True)
class PairTests(ABC):
    """Tests on the rows of an (n, n) matrix in which classmates have the same class sums."""

    matrix: Array
    freedom: float
    inflation: Array  # (n,): the factor by which long tails, gaps or bias widen a node's errors

    @abstractmethod
    def on_the_diagonal(self, level: float) -> Differ:
        """Return the test of equal diagonal entries."""

    def toward_classes(self, indicator: sparse.csr_array, nodes: Array, level: float) -> Differ:
        """Return the test of equal class sums, for pairs among `nodes`.

        Half of the `level` goes to all the classes at once, and half to each class alone.
        """
        from scipy.linalg import cholesky, solve_triangular

        n, r = indicator.shape
        row_of = np.zeros(n, dtype=np.intp)
        row_of[nodes] = np.arange(len(nodes))
        sums, between = self._class_sums(indicator, nodes)
        singly = sums / np.sqrt(between.diagonal())
        root = cholesky(between.T, lower=True, overwrite_a=True, check_finite=False)
        jointly = solve_triangular(root, sums.T, lower=True, overwrite_b=True, check_finite=False).T

        def differ(u: Array, v: Array) -> Array:
            difference = jointly[row_of[u]] - jointly[row_of[v]]
            explained = row_products(difference, difference)
            found = self._exceeds(explained, self._residual(u, v, explained), u, v, r, level / 2)
            rest = ~found
            if rest.any():
                u = u[rest]
                v = v[rest]
                explained = np.square(singly[row_of[u]] - singly[row_of[v]]).max(axis=1)
                residual = self._residual(u, v, explained)
                found[rest] = self._exceeds(explained, residual, u, v, 1, level / 2 / r)
            return found

        return differ

    @abstractmethod
    def _class_sums(self, indicator: sparse.csr_array, nodes: Array) -> tuple[Array, Array]:
        """Return the (k, r) class sums of the `nodes`, and the (r, r) shape of their errors."""

    @abstractmethod
    def _residual(self, u: Array, v: Array, explained: Array) -> Array:
        """Return the residual sum of squares of each pair's regression."""

    @abstractmethod
    def _residual_freedom(self, regressors: int) -> float: ...

    def _exceeds(
        self, explained: Array, residual: Array, u: Array, v: Array, regressors: int, level: float
    ) -> Array:
        """Return for each pair whether its F statistic is significant at the `level`."""
        freedom = self._residual_freedom(regressors)
        if freedom < 1:
            return np.zeros(len(u), dtype=bool)
        share = _least_residual_share(freedom, regressors, level)
        inflation = np.maximum(self.inflation[u], self.inflation[v])
        return explained * share > np.maximum(residual * (1 - share) * inflation, TINY)


@dataclass(frozen=True)
class CovarianceTests(PairTests):
    """Tests on a covariance, or on its inverse."""

    inverse: bool = False

    def on_the_diagonal(self, level: float) -> Differ:
        """Pitman and Morgan's test: for equal variances, sum and difference are uncorrelated."""
        own = self.matrix.diagonal()

        def differ(u: Array, v: Array) -> Array:
            determinant = own[u] * own[v] - self.matrix[u, v] ** 2
            return self._exceeds((own[u] - own[v]) ** 2, 4 * determinant, u, v, 1, level)

        return differ

    def on_deviations(self, indicator: sparse.csr_array, level: float) -> Differ:
        """The same test on two classmates' deviations from the mean of their class.

        What a class shares can be far larger than its deviations, and hides them from the diagonal.
        """
        labels = indicator.indices
        sums = indicator.T @ self.matrix
        with_mean = sums[labels, np.arange(len(labels))] * indicator.data
        of_mean = (indicator.T @ with_mean)[labels] * indicator.data
        own = self.matrix.diagonal() - 2 * with_mean + of_mean
        is_pair = np.bincount(labels)[labels] == 2  # its two deviations are always opposite

        def differ(u: Array, v: Array) -> Array:
            shared = self.matrix[u, v] - with_mean[u] - with_mean[v] + of_mean[u]
            determinant = own[u] * own[v] - shared**2
            found = self._exceeds((own[u] - own[v]) ** 2, 4 * determinant, u, v, 1, level)
            return found & ~is_pair[u]

        return differ

    def _class_sums(self, indicator: sparse.csr_array, nodes: Array) -> tuple[Array, Array]:
        sums = indicator.T @ self.matrix
        return np.ascontiguousarray(sums[:, nodes].T), indicator.T @ sums.T

    def _residual(self, u: Array, v: Array, explained: Array) -> Array:
        return _squared_distances(self.matrix, u, v) - explained

    def _residual_freedom(self, regressors: int) -> float:
        if self.inverse:  # it has paid for every possible regressor already
            regressors = len(self.matrix) - 1
        return self.freedom - regressors


@dataclass(frozen=True)
class TransitionTests(PairTests):
    """Tests on a transition matrix. They need no undirected graph, and no equal innovations."""

    transition: Transition

    def on_the_diagonal(self, level: float) -> Differ:
        own = self.matrix.diagonal()
        E = self.transition.residual
        P = self.transition.precision

        def differ(u: Array, v: Array) -> Array:
            errors = E[u, u] * P[u, u] + E[v, v] * P[v, v] - 2 * E[u, v] * P[u, v]
            return self._exceeds((own[u] - own[v]) ** 2, errors, u, v, 1, level)

        return differ

    def _class_sums(self, indicator: sparse.csr_array, nodes: Array) -> tuple[Array, Array]:
        between = indicator.T @ (indicator.T @ self.transition.precision).T
        return np.ascontiguousarray(self.matrix[nodes] @ indicator), between

    def _residual(self, u: Array, v: Array, explained: Array) -> Array:
        return _squared_distances(self.transition.residual, u, v)

    def _residual_freedom(self, regressors: int) -> float:
        return self.freedom


def pair_tests(observations: Observations, transition: Transition | None) -> list[PairTests]:
    """Return the tests on the `transition` matrix, or without one on the covariance."""
    if transition is not None:
        inflation = np.full(len(transition.matrix), transition.inflation)
        return [TransitionTests(transition.matrix, transition.freedom, inflation, transition)]
    covariance = invertible_covariance(observations)
    source = observations.rows
    rows = None if source is None else source.first_rows(budget.BLOCK_ROWS)
    return covariance_tests(covariance.matrix(), covariance.samples, rows)


def covariance_tests(matrix: Array, samples: float, rows: Array | None) -> list[PairTests]:
    """Return the tests on `matrix`, and if there are more samples than nodes on its inverse.

    The inverse undoes a low-pass filter, and so shows local differences far sooner. Some centred
    `rows`, with their gaps, show how far the signals are from Gaussian.
    """
    from scipy.linalg import cholesky

    n = len(matrix)
    tests: list[PairTests] = [CovarianceTests(matrix, samples, _inflation(rows, n))]
    if samples > n:
        inverse = cholesky_inverse(cholesky(matrix.T, check_finite=False).T)
        if rows is not None:
            filled = np.nan_to_num(rows)
            predict_gaps(filled, np.isnan(rows), inverse)
            rows = filled @ inverse
        tests.append(CovarianceTests(inverse, samples, _inflation(rows, n), inverse=True))
    return tests


def _inflation(rows: Array | None, n: int) -> Array:
    """Return how much more each node's sample variance errs than a Gaussian's, by its kurtosis."""
    if rows is None:
        return np.ones(n)
    tails = kurtosis(np.nan_to_num(rows))
    own = tails - LIKELY_ERRORS * kurtosis_error(len(rows))
    return np.maximum((np.maximum(own, tails.mean()) - 1) / 2, 1)


@lru_cache(maxsize=16)
def _least_residual_share(freedom: float, regressors: int, level: float) -> float:
    """Return what 1 - R^2, which is Beta distributed, falls below with the probability `level`."""
    return float(betaincinv(freedom / 2, regressors / 2, level))


def _squared_distances(matrix: Array, u: Array, v: Array) -> Array:
    return matrix[u, u] + matrix[v, v] - 2 * matrix[u, v]
