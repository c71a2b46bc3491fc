"""Forming a covariance from observations, in the way that their size and their gaps allow."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from nx_eep._search import budget
from nx_eep._typing import Array
from nx_eep.blind.table.moments import gaps, tiles
from nx_eep.blind.table.moments.covariance import NOISE_FLOOR, Covariance
from nx_eep.blind.table.moments.observations import Observations
from nx_eep.blind.table.moments.wishart import wishart_draws

_FEWEST_SAMPLES = 3  # in a half; fewer give every correlation the size 1


def estimate_covariance(observations: Observations, *, hold: bool = False) -> Covariance:
    """Return the quick estimate, for a table of any size. Gaps only rescale it.

    The matrix is formed if it is small, if gaps are shared, or if the caller asks to `hold` it.
    Otherwise each product is a pass over the table.
    """
    source = observations.source
    rows = observations.survey.rows
    has_gaps = observations.survey.has_gaps

    def times(vectors: Array) -> Array:
        if not has_gaps:
            return source.times(vectors) / rows
        product = source.times(vectors / observations.seen) / (observations.seen * rows)
        return product - vectors * observations.gap_noise

    small = budget.is_small(observations.size, costly=source.is_costly)
    if not (hold or small or observations.shared_rows is not None):
        return Covariance(times, observations.variances, observations.samples)
    matrix = gaps.pairwise_matrix(observations) if has_gaps else source.products.scatter / rows
    return Covariance(matrix, observations.variances, observations.samples)


def full_covariance(observations: Observations) -> Covariance | None:
    """Return the best estimate, whose eigenpairs can all be found. Gaps are predicted.

    Returns None if both the nodes and the rows are too many to decompose.
    """
    n = observations.size
    m = observations.survey.rows
    table = observations.rows if budget.can_copy(n, m) else None
    if observations.survey.has_gaps and observations.is_decomposable:
        predicted = gaps.predicted_covariance(observations, None if table is None else table.copy)
        return _with_noise_floor(predicted.matrix(), predicted.samples)
    if table is not None and m < n and budget.can_decompose(m):
        factor = np.nan_to_num(table.copy(), copy=False)
        factor /= observations.seen * np.sqrt(m)
        return Covariance.of(factor, observations.samples)
    if observations.is_decomposable:
        return _with_noise_floor(observations.source.products.scatter / m, observations.samples)
    return None


def _with_noise_floor(matrix: Array, samples: float) -> Covariance:
    """Add white noise just above rounding to `matrix`, in place. That disturbs no EEP.

    In signals without noise, the smallest eigenvalues are otherwise rounding errors, which the
    models would take for structure.
    """
    n = len(matrix)
    variances = matrix.diagonal()  # that of a node with a single reading is 0
    matrix[np.diag_indices(n)] += NOISE_FLOOR * n * (np.median(variances) or variances.max())
    return Covariance.of(matrix, samples)


def single_precision_covariance(observations: Observations, quick: Covariance) -> Covariance:
    """Return the matrix in float32, with little memory beside it. Gaps only rescale it.

    `quick` is from `estimate_covariance`, and spares a pass if it is held.
    """
    if quick.is_held:
        matrix = observations.source.products.scatter.astype(np.float32)
    else:
        matrix = observations.source.single_precision()
    tiles.scale_in_place(matrix, 1 / (observations.seen * np.sqrt(observations.survey.rows)))
    noise = observations.gap_noise
    matrix[np.diag_indices(len(matrix))] -= noise - gaps.even_noise(noise)
    return Covariance.of(matrix, observations.samples)


def invertible_covariance(observations: Observations) -> Covariance:
    """Return the matrix in double precision at any size, made positive definite by white noise."""
    if observations.survey.has_gaps and observations.is_decomposable:
        estimate = full_covariance(observations)
        assert estimate is not None
    else:
        estimate = estimate_covariance(observations, hold=True)
    matrix = estimate.matrix()  # it was made for this call, and so may be changed
    if observations.survey.has_gaps:  # correcting for them can leave a negative eigenvalue
        matrix[np.diag_indices(len(matrix))] += max(-2 * np.linalg.eigvalsh(matrix)[0], 0)
    return _with_noise_floor(matrix, estimate.samples)


def class_covariance(observations: Observations, basis: sparse.csr_array) -> Covariance:
    """Return B'SB, the covariance of the r weighted class sums in the (n, r) `basis` B."""
    # Covariances taken on different rows disagree about the common mode, which swamps the rest.
    estimate = None if observations.shared_rows is None else full_covariance(observations)
    if estimate is None:
        estimate = estimate_covariance(observations)
    return Covariance.of(basis.T @ estimate.times(basis.T.toarray()).T, estimate.samples)


def half_covariances(
    observations: Observations, full: Covariance, rng: np.random.Generator
) -> list[Covariance]:
    """Return the full estimates from the earlier and the later rows; none if they are too short.

    The halves are consecutive, so that a change over time counts as well. Where the rows were not
    kept, they are simulated from the `full` covariance, as in a parametric bootstrap.
    """
    if full.samples < 2 * _FEWEST_SAMPLES:
        return []
    rows = observations.rows
    if rows is None:
        samples = int(full.samples / 2)
        draws = wishart_draws(full.matrix(), samples, 2, rng)
        return [Covariance.of(draw, samples) for draw in draws]

    halves = []
    for table in rows.table.halves(rows.runner):
        half = Observations.scanned(table, rows.reader.columns, observations.center, rows.runner)
        if half.survey.rows <= _FEWEST_SAMPLES or np.count_nonzero(half.survey.deviation) < 2:
            return []
        estimate = full_covariance(replace(half, effective_share=observations.effective_share))
        if estimate is None:
            return []
        halves.append(estimate)
    return halves
