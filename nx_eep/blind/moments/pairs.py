"""Exact F tests of whether two nodes differ, for many pairs at a time.

docs/derivations.md derives them, under "Refinement".
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from nx_eep._floats import TINY
from nx_eep._typing import Array
from nx_eep.blind.moments.gaps import predict_gaps
from nx_eep.blind.preprocessing.robust import kurtosis

Differ = Callable[[Array, Array], Array]  # for two arrays of nodes, which pairs differ

_RIDGE = 1e-10  # of the mean variance: above rounding, and white noise disturbs no symmetry
_KURTOSIS_ERRORS = 3.0  # standard errors by which a node must pass the others to keep its own


@dataclass(frozen=True)
class PairTests:
    """Tests on a scatter matrix or its inverse. Classmates have the same class sums in both."""

    matrix: Array
    freedom: float
    inflation: Array  # for each node, by how much long tails and gaps widen its errors
    inverse: bool = False

    def on_the_diagonal(self, level: float) -> Differ:
        """Pitman and Morgan's test: for equal variances, sum and difference are uncorrelated."""
        own = self.matrix.diagonal()

        def differ(u: Array, v: Array) -> Array:
            determinant = own[u] * own[v] - self.matrix[u, v] ** 2
            return self._exceeds((own[u] - own[v]) ** 2, 4 * determinant, u, v, 1, level)

        return differ

    def toward_classes(self, indicator: sparse.csr_array, nodes: Array, level: float) -> Differ:
        """Regress the difference on all class means, and on each alone. Only for these `nodes`."""
        from scipy.linalg import cholesky, solve_triangular

        r, row = indicator.shape[1], np.zeros(indicator.shape[0], dtype=np.intp)
        row[nodes] = np.arange(len(nodes))
        sums, between = self._class_sums(indicator, nodes)
        singly = sums / np.sqrt(between.diagonal())
        root = cholesky(between.T, lower=True, overwrite_a=True, check_finite=False)
        jointly = solve_triangular(root, sums.T, lower=True, overwrite_b=True, check_finite=False).T

        def differ(u: Array, v: Array) -> Array:
            apart = jointly[row[u]] - jointly[row[v]]
            by_all = np.einsum("ij,ij->i", apart, apart)
            found = self._exceeds(by_all, self._residual(u, v, by_all), u, v, r, level / 2)
            if len(u := u[rest := ~found]):
                by_one = np.square(singly[row[u]] - singly[row[v := v[rest]]]).max(axis=1)
                found[rest] = self._exceeds(
                    by_one, self._residual(u, v, by_one), u, v, 1, level / 2 / r
                )
            return found

        return differ

    def _class_sums(self, indicator: sparse.csr_array, nodes: Array) -> tuple[Array, Array]:
        """Those of the `nodes`, and the r x r matrix that their errors are proportional to."""
        sums = indicator.T @ self.matrix
        return np.ascontiguousarray(sums[:, nodes].T), indicator.T @ sums.T

    def _residual(self, u: Array, v: Array, explained: Array) -> Array:
        return squared_distances(self.matrix, u, v) - explained

    def _left_over(self, regressors: int) -> float:
        """The residual's degrees of freedom. An inverse has paid for every regressor already."""
        return self.freedom - (len(self.matrix) - 1 if self.inverse else regressors)

    def _exceeds(
        self, explained: Array, residual: Array, u: Array, v: Array, regressors: int, level: float
    ) -> Array:
        if (freedom := self._left_over(regressors)) < 1:
            return np.zeros(len(u), dtype=bool)
        share = _least_residual_share(freedom, regressors, level)
        inflation = np.maximum(self.inflation[u], self.inflation[v])
        return explained * share > np.maximum(residual * (1 - share) * inflation, TINY)


@lru_cache(maxsize=16)
def _least_residual_share(freedom: float, regressors: int, level: float) -> float:
    """1 - R^2 is Beta distributed, and falls below this with the probability `level`."""
    from scipy.special import betaincinv

    return float(betaincinv(freedom / 2, regressors / 2, level))


def squared_distances(matrix: Array, u: Array, v: Array) -> Array:
    return matrix[u, u] + matrix[v, v] - 2 * matrix[u, v]


def covariance_tests(scatter: Array, freedom: float, rows: Array | None) -> list[PairTests]:
    """On the `scatter`, which is changed, and if there are more rows than nodes on its inverse.

    The inverse undoes a low-pass filter, and so shows local differences far sooner. Some centred
    `rows`, with their gaps, show how far the signals are from Gaussian.
    """
    n = len(scatter)
    scatter[np.diag_indices(n)] += _RIDGE * scatter.trace() / n
    tests = [PairTests(scatter, freedom, _inflation(rows, n))]
    if freedom > n:
        inverse = symmetric_inverse(scatter)
        if rows is not None:
            gaps, rows = np.isnan(rows), np.nan_to_num(rows)
            predict_gaps(rows, gaps, inverse)
            rows = rows @ inverse
        tests.append(PairTests(inverse, freedom, _inflation(rows, n), inverse=True))
    return tests


def symmetric_inverse(matrix: Array) -> Array:
    """Of a positive definite matrix, in one copy."""
    from scipy.linalg import cholesky, lapack

    inverse = lapack.dpotri(cholesky(matrix.T, check_finite=False), overwrite_c=True)[0].T
    inverse += np.tril(inverse, -1).T
    return inverse


def _inflation(rows: Array | None, n: int) -> Array:
    """A sample variance errs with the variance (kurtosis - 1) / m, which is 2 / m if Gaussian."""
    if rows is None:
        return np.ones(n)
    tails = kurtosis(np.nan_to_num(rows))
    own = tails - _KURTOSIS_ERRORS * np.sqrt(24 / len(rows))
    return np.maximum((np.maximum(own, tails.mean()) - 1) / 2, 1)


def misfit(tests: list[PairTests], indicator: sparse.csr_array) -> float:
    """Bartlett's form of Wilks' lambda. For an EEP it is chi-squared with r (n - r) degrees."""
    first, n = tests[0], indicator.shape[0]
    total = sum(np.linalg.slogdet(indicator.T @ each.matrix @ indicator)[1] for each in tests)
    return (first.freedom - (n + 1) / 2) * total
