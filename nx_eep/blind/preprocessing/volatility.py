"""Weights on single rows. They act alike on all nodes, so an EEP stays intact."""

import numpy as np

from nx_eep._typing import Array
from nx_eep.blind.preprocessing.robust import (
    BULK,
    SIGNIFICANT,
    mean,
    nonzero,
    robust_spread,
    some_columns,
    zero_filled,
)

POOLED_COLUMNS = 400  # enough to measure a row, and quick to square
_UNEVEN = 0.1  # excess kurtosis of the rows, which is about the share of them that is wasted


def row_spreads(values: Array) -> Array | None:
    """Each row's spread across the nodes, with median 1; None if Gaussian rows vary as much."""
    chosen = some_columns(values, POOLED_COLUMNS)
    chosen = chosen - mean(chosen)
    chosen /= robust_spread(chosen, BULK)
    readings = np.count_nonzero(~np.isnan(chosen), axis=1)
    rows = zero_filled(chosen - mean(chosen.T)[:, None]) / np.sqrt(nonzero(readings))[:, None]
    energies = np.einsum("ij,ij->i", rows, rows)
    if not np.median(energies) > 0:
        return None
    # Mardia's kurtosis. Gaussian rows with covariance C have E|y|^4 = (tr C)^2 + 2 tr C^2.
    kernel = rows.T @ rows
    m, total, fourth = len(rows), energies.sum(), energies @ energies
    shared = max(np.vdot(kernel, kernel) - fourth, 0) / total**2  # tr C^2 / (tr C)^2
    kurtosis = m * fourth / total**2 / (1 + 2 * shared)
    if kurtosis < 1 + _UNEVEN + 2 * SIGNIFICANT * np.sqrt(shared / m):
        return None
    calm = np.maximum(energies, np.median(energies)) ** -1.0
    spreads = np.sqrt(whitened_energies(rows - calm @ rows / calm.sum()))
    return spreads / np.median(spreads)


def levelled(values: Array, spreads: Array) -> Array:
    """Rows over their spreads, about the weighted mean: the plain one follows the loudest rows."""
    weights = np.where(np.isnan(values), np.nan, spreads[:, None] ** -2)
    return (values - mean(values * weights) / nonzero(mean(weights))) / spreads[:, None]


def whitened_energies(rows: Array) -> Array:
    """After one step of Tyler's estimator. Plain norms would follow the few strongest modes."""
    directions = rows / nonzero(np.linalg.norm(rows, axis=1, keepdims=True))
    scatter = directions.T @ directions
    metric = np.linalg.inv(scatter + (scatter.trace() or 1) / len(scatter) * np.eye(len(scatter)))
    return np.einsum("ij,ij->i", rows @ metric, rows)
