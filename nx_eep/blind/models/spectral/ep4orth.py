"""The exact penalty method of Jiang, Meng, Wen and Chen, with a first-order inner solver.

That solver is our own; the authors' default is of second order.

A non-negative X with unit columns is orthonormal exactly when its row sums have squared length
r. The excess is penalized, more heavily each round, until it vanishes.
"""

from collections import deque

import numpy as np

from nx_eep._floats import ROUNDING
from nx_eep._search.rounding import largest_entries, pivot_rows, within_scatter
from nx_eep._typing import Array

_MAX_STEPS = 100  # in a round; the next one goes on from where it stops
# The authors' schedule: when to stop, where each starts, and its factor for each round.
MAX_ROUNDS, _FEASIBLE = 300, 1e-8
_PENALTY, _PENALTY_GROWTH = 1e-3, 1.05
_TOLERANCE, _TOLERANCE_DECAY = 0.1, 0.98
# The usual settings of a non-monotone line search.
_MEMORY, _SUFFICIENT_DECREASE, _HALVINGS, _LONGEST_STEP = 5, 1e-4, 30, 1e10
_SHARED_COLUMN = 0.25  # of one direction's spread; merging two classes costs about all of it


def solve(embedding: Array, count: int, rng: np.random.Generator) -> tuple[Array, bool]:
    # Eigenvectors have no sign of their own, and the wrong ones can shift a class onto the origin.
    embedding = embedding * np.where(embedding.sum(axis=0) < 0, -1, 1)
    # Rows are columns here, which keeps the long axis contiguous.
    target = np.ascontiguousarray((embedding - min(embedding.min(), 0)).T)
    target /= np.linalg.norm(target)
    start = np.linalg.svd(target, full_matrices=False)[2]
    start *= np.where(np.sum(start * np.abs(start), axis=1) < 0, -1, 1)[:, None]
    factor, converged = _penalize(target, _project(start))
    labels = largest_entries(factor.T)
    # A cost this high may mean that two classes share a column: try once from rows far apart.
    if within_scatter(embedding, labels) > _SHARED_COLUMN * np.sum(embedding**2) / count:
        start = embedding[pivot_rows(embedding, count)] @ embedding.T
        factor, also_converged = _penalize(target, _project(start))
        other = largest_entries(factor.T)
        if within_scatter(embedding, other) < within_scatter(embedding, labels):
            return other, also_converged
    return labels, converged


def _penalize(target: Array, factor: Array) -> tuple[Array, bool]:
    """Minimize |A - XC|^2 plus the penalty, for the r x n `target` A' and `factor` X'."""
    count = len(factor)
    penalty, tolerance = _PENALTY, _TOLERANCE
    for _ in range(MAX_ROUNDS):
        gram = factor @ factor.T + ROUNDING * np.eye(count)
        loadings = np.maximum(np.linalg.solve(gram, factor @ target.T), 0)
        curvature = loadings @ loadings.T + penalty / count
        factor = _minimize(curvature, loadings @ target, factor, tolerance)
        if np.sum(factor.sum(axis=0) ** 2) / count - 1 <= _FEASIBLE:
            return factor, True
        penalty, tolerance = _PENALTY_GROWTH * penalty, _TOLERANCE_DECAY * tolerance
    return factor, False


def _minimize(curvature: Array, linear: Array, factor: Array, tolerance: float) -> Array:
    """Projected gradient on <X, curvature X> / 2 - <X, linear>, with Barzilai-Borwein steps."""
    gradient = curvature @ factor - linear
    recent = deque([np.vdot(factor, gradient - linear) / 2], maxlen=_MEMORY)
    step = 1 / curvature.trace()
    for done in range(_MAX_STEPS):
        for _ in range(_HALVINGS):  # non-monotone line search
            trial = _project(factor - step * gradient)
            move, new_gradient = trial - factor, curvature @ trial - linear
            value, length = np.vdot(trial, new_gradient - linear) / 2, np.vdot(move, move)
            if value <= max(recent) - _SUFFICIENT_DECREASE * length / step:
                break
            step /= 2
        else:
            break
        bend = np.vdot(move, new_gradient - gradient)
        factor, gradient = trial, new_gradient
        recent.append(value)
        if (done and length <= tolerance**2) or bend <= 0:
            break
        step = min(length / bend, _LONGEST_STEP)
    return factor


def _project(rows: Array) -> Array:
    """The nearest non-negative unit vector to each row."""
    positive = np.maximum(rows, 0)
    lengths = np.sqrt(np.einsum("ij,ij->i", positive, positive))
    if not lengths.all():
        dead = np.flatnonzero(lengths == 0)
        positive[dead, rows[dead].argmax(axis=1)] = lengths[dead] = 1
    return positive / lengths[:, None]
