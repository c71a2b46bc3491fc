"""The likelihood-ratio test that class means and deviations are uncorrelated."""

import numpy as np

from nx_eep._inputs.partitions import Classes
from nx_eep._typing import Array

_SINGULAR = 1e-11  # smallest eigenvalue over the largest, past which determinants are rounding


def wilks_test(
    covariance: Array, m: int, classes: Classes, *, free_gains: bool = False
) -> tuple[float, float] | None:
    """Rao's F and a p-value, or None if the n x n `covariance` is too near singular."""
    n, r = len(covariance), len(classes.names)
    basis = classes.indicator(normalized=True).toarray()
    # An orthonormal frame without the constant vector: r - 1 contrasts, then n - r deviations.
    frame = np.linalg.qr(np.column_stack([np.ones(n), basis[:, 1:]]), mode="complete")[0][:, 1:]
    if free_gains and not _is_singular(covariance):
        covariance = _with_fitted_gains(covariance, basis, classes)
    matrix, p, q = frame.T @ covariance @ frame, r - 1, n - r
    if _is_singular(matrix):
        return None
    statistic, overall = independence_test(matrix, p, m)
    deviations = frame[classes.sizes[classes.labels] > 1, p:].T
    single = q * _least_pvalue(matrix, p, deviations, m)  # Bonferroni's correction
    smaller = min(overall, single)
    return statistic, float(smaller * (2 - smaller))  # Sidak's correction for two tests


def _least_pvalue(matrix: Array, p: int, deviations: Array, m: int) -> float:
    """Among the regressions of each node's deviation on the `p` contrasts that lead `matrix`.

    A column of `deviations` gives one in terms of the other variables. Under an EEP, its R^2 is
    Beta(p / 2, (m - p) / 2).
    """
    from scipy.special import betainc

    between, across, within = matrix[:p, :p], matrix[:p, p:], matrix[p:, p:]
    shared = across @ deviations
    explained = np.sum(shared * np.linalg.solve(between, shared), axis=0)
    worst = np.max(explained / np.sum(deviations * (within @ deviations), axis=0))
    return float(betainc((m - p) / 2, p / 2, max(1 - worst, 0)))


def independence_test(matrix: Array, p: int, m: int) -> tuple[float, float]:
    """Of the first `p` variables from the rest, by Rao's F approximation to Wilks' lambda."""
    from scipy.special import fdtrc

    q = len(matrix) - p
    parts = matrix[:p, :p], matrix[p:, p:], matrix
    first, rest, whole = (np.linalg.slogdet(part)[1] for part in parts)
    power = np.sqrt((p * p * q * q - 4) / (p * p + q * q - 5)) if p * p + q * q > 5 else 1.0
    freedom = (m - (p + q + 1) / 2) * power - p * q / 2 + 1
    statistic = np.expm1(max(first + rest - whole, 0) / power) * freedom / (p * q)
    return float(statistic), float(fdtrc(p * q, freedom, statistic))


def _is_singular(matrix: Array) -> bool:
    values = np.linalg.eigvalsh(matrix)
    return bool(values[0] < _SINGULAR * values[-1])


def _with_fitted_gains(covariance: Array, basis: Array, classes: Classes) -> Array:
    """DSD for the diagonal D under which the partition is most likely.

    Gains estimated without the partition are slightly off, and that alone would reject it. Minus
    the log of Wilks' lambda is logdet(H'DSDH) + logdet(H'inv(DSD)H), for the n x r `basis` H.
    """
    from scipy.optimize import minimize

    precision = np.linalg.inv(covariance)

    def loss(logs: Array) -> tuple[float, Array]:
        total, gradient = 0.0, np.zeros(len(logs))
        for sign, matrix in (1, covariance), (-1, precision):
            scaled = basis * np.exp(sign * logs)[:, None]
            image = matrix @ scaled
            small = scaled.T @ image
            total += np.linalg.slogdet(small)[1]
            gradient += 2 * sign * np.einsum("ij,ij->i", image @ np.linalg.inv(small), scaled)
        return total, gradient

    n = len(covariance)
    logs = minimize(loss, np.zeros(n), jac=True, method="L-BFGS-B", bounds=[(-1, 1)] * n).x
    # A gain shared by a whole class changes nothing here, and was settled by the row sums.
    scale = np.exp(logs - (np.bincount(classes.labels, logs) / classes.sizes)[classes.labels])
    return covariance * np.outer(scale, scale)
