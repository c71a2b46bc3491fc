"""Signals that stand in for a published covariance or correlation matrix."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from nx_eep._errors import warn
from nx_eep._inputs.matrices import read_covariance
from nx_eep._inputs.options import read_count, read_seed, require_memory
from nx_eep._runner import serial_blas
from nx_eep._search.rounding import unit_rows
from nx_eep._typing import Array, Node, Seed

_ROUNDING = 1e-6  # of the top eigenvalue: what single precision leaves
# Of the total variance. Two decimals, or correlations taken pair by pair, misplace far less.
_MOST_MENDED = 0.1
_SLIGHT = 0.05  # change in a correlation; rounding to two decimals leads to a fifth of it
_FLOOR = 0.1  # of the largest error; an eigenvalue of 0 would claim a direction free of noise


def signals_from_covariance(
    matrix: Any, num_samples: int, *, nodelist: Iterable[Node] | None = None, seed: Seed = None
) -> dict[Node, Array]:
    """Make signals whose sample covariance is exactly a given matrix.

    Use it when all that you have is a covariance or correlation matrix. The result goes into any
    function that takes signals.

    Parameters
    ----------
    matrix : DataFrame, dict of dicts or 2-D array
        Square and symmetric, or one triangle. A labelled matrix keeps its labels. A diagonal that
        is all blank or zero is read as ones, and a node whose row is blank is left out.
    num_samples : int
        The number of independent observations behind the matrix. It decides how much the matrix
        is trusted, so do not overstate it.
    nodelist : iterable, optional
        The names of an array's columns, 0..n-1 by default. For a labelled matrix, the ones to use.
    seed : None, int, RandomState or Generator

    Returns
    -------
    dict
        ``{node: array of num_samples}``, each with mean 0.

    Warns
    -----
    EEPWarning
        If no such signals exist, because the matrix is slightly indefinite or its rank is too
        high for `num_samples`. The nearest valid eigenvalues are used, and the variances are kept.
        If that moves an entry by much, as after a typing error, the warning names it.

    Notes
    -----
    The rows are ``sqrt(m - 1) Q S**0.5``, for a random orthonormal Q whose columns sum to zero.
    Gaussian observations with the sample covariance S have this same distribution. The rows carry
    no order in time, so they show no dynamics.

    Examples
    --------
    >>> R = [[1, 0.6, 0, 0], [0.6, 1, 0, 0], [0, 0, 1, 0.7], [0, 0, 0.7, 1]]
    >>> signals = nx_eep.signals_from_covariance(R, 200, nodelist="abcd", seed=0)
    >>> np.allclose(np.cov(list(signals.values())), R)
    True
    >>> nx_eep.blind_eep_extraction(signals, 2, seed=0)
    {'a': 0, 'b': 0, 'c': 1, 'd': 1}
    """
    nodes, covariance = read_covariance(matrix, nodelist)
    m, rng = read_count(num_samples, "num_samples", least=2), read_seed(seed)
    require_memory(4 * 8 * m * len(nodes), f"a table of {m:,} rows", "pass a lower num_samples")
    deviations = np.sqrt(covariance.diagonal())
    scale = np.where(deviations > 0, deviations, 1)
    with serial_blas():
        loadings = _loadings(covariance / scale / scale[:, None], m, nodes) * deviations[:, None]
        draws = rng.standard_normal((m, loadings.shape[1]))
        basis, triangle = np.linalg.qr(draws - draws.mean(axis=0))
        signals = np.sqrt(m - 1) * (loadings * np.sign(triangle.diagonal())) @ basis.T
    return dict(zip(nodes, signals, strict=True))


def _loadings(correlation: Array, m: int, nodes: list[Node]) -> Array:
    """A square root with fewer than `m` columns, and rows of length 1."""
    values, vectors = np.linalg.eigh(correlation)
    surplus = max(len(values) - (m - 1), 0)
    errors = np.r_[values[:surplus], np.minimum(values[surplus:], 0)]
    is_valid = np.abs(errors).max() <= _ROUNDING * values[-1]
    floor = 0 if is_valid else max(-_FLOOR * values[0], 0)
    loadings = vectors[:, surplus:] * np.sqrt(np.maximum(values[surplus:], floor))
    loadings = unit_rows(loadings)
    if is_valid:
        return loadings

    fault = f"has a higher rank than {m:,} observations can give"
    if -values[values < 0].sum() > np.abs(errors).sum() / 2:
        fault = f"is indefinite (its correlations have the eigenvalue {values[0]:.2g})"
    if np.abs(errors).sum() > _MOST_MENDED * values.sum():
        raise ValueError(
            f"the matrix {fault}, by too much to mend; check num_samples, and that it holds "
            "covariances or correlations and not distances"
        )
    changes = np.triu(np.abs(loadings @ loadings.T - correlation), 1)
    i, j = np.unravel_index(changes.argmax(), changes.shape)
    if changes[i, j] <= _SLIGHT:
        warn(
            f"the matrix {fault}, as rounded or pairwise ones often are, so it was mended slightly"
        )
    else:
        warn(
            f"the matrix {fault}, and was mended; check the correlation of {nodes[i]!r} and "
            f"{nodes[j]!r}, which had to move most, from {correlation[i, j]:.2f} to "
            f"{loadings[i] @ loadings[j]:.2f}"
        )
    return loadings
