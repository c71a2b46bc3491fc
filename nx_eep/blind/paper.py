"""The paper's Algorithm 2: round the top eigenvectors with one of its three solvers.

Each solver takes the (n, r) embedding, r and a generator. It returns the labels, and whether it
has converged.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from nx_eep._errors import warn
from nx_eep._floats import ROUNDING, TINY
from nx_eep._search import budget
from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._search.rounding import fit_kmeans, largest_entries, pivot_rows, within_scatter
from nx_eep._typing import Array
from nx_eep.blind.claim import Claim
from nx_eep.blind.inference.mixture import fit_mixture, mixture_claim
from nx_eep.blind.table.moments.eigenpairs import without_constant
from nx_eep.blind.table.statistics import row_products

# Classes that explain this share of the variance stand out, even among too few nodes to earn
# evidence.
_OBVIOUS_SHARE = 0.9

_PENALTY_ROUNDS = 300  # this and the schedule in `_penalize` are the authors'
# A cost above this share of one direction's spread may mean that two classes have merged, which
# costs about all of it.
_SHARED_COLUMN = 0.25

PSNMF_NODES = 20_000  # each iteration takes time n**2, about a second at this size
_PSNMF_ITERATIONS = 2000


def rounded_classes(pairs: Eigenpairs, count: int, solver: str, rng: np.random.Generator) -> Claim:
    """Round the `count` largest of the covariance's eigenpairs with the named solver."""
    if not pairs.converged:
        warn(f"the top {count} eigenvectors did not converge: no clear eigengap follows them")
    top = pairs.largest(count)
    # The eigenvector of a zero eigenvalue is arbitrary, and would tell identical nodes apart.
    embedding = top.vectors * (top.values > ROUNDING * top.values[-1])
    labels, converged = SOLVERS[solver](embedding[:, ::-1], count, rng)
    if not converged:
        warn(f"method={solver!r} did not converge within its limit; the classes may be poor")
    mixture = fit_mixture(without_constant(top).vectors, labels)
    favoured = mixture.evidence > 0 or mixture.explained > _OBVIOUS_SHARE
    claim = mixture_claim("paper", labels, mixture, favoured)
    return claim.judged("approximate") if favoured else claim.doubted()  # no EEP is tested


def solve_kmeans(embedding: Array, count: int, rng: np.random.Generator) -> tuple[Array, bool]:
    """Run k-means, whose cost on the rows of the embedding is the paper's own."""
    fitted = fit_kmeans(embedding, count, rng, restarts=10)
    return fitted.labels_.astype(np.intp), fitted.n_iter_ < fitted.max_iter


def solve_ep4orth(embedding: Array, count: int, rng: np.random.Generator) -> tuple[Array, bool]:
    """Run the exact penalty method of Jiang, Meng, Wen and Chen.

    A non-negative X with unit columns is orthonormal exactly when its row sums have the squared
    length r. The excess is penalized, more heavily each round, until it vanishes. The inner solver
    is our own, and of first order; the authors' default is of second order.
    """
    # Eigenvectors have no sign of their own, and the wrong ones can shift a class onto the origin.
    embedding = embedding * np.where(embedding.sum(axis=0) < 0, -1, 1)
    # From here on the matrices are transposed, which keeps the long axis contiguous.
    target = np.ascontiguousarray((embedding - min(embedding.min(), 0)).T)
    target /= np.linalg.norm(target)
    start = np.linalg.svd(target, full_matrices=False)[2]
    start *= np.where(row_products(start, np.abs(start)) < 0, -1, 1)[:, None]
    factor, converged = _penalize(target, _project(start))
    labels = largest_entries(factor.T)

    # A cost this high may mean that two classes share a column: try once from rows far apart.
    cost = within_scatter(embedding, labels)
    if cost > _SHARED_COLUMN * np.sum(embedding**2) / count:
        start = embedding[pivot_rows(embedding, count)] @ embedding.T
        factor, also_converged = _penalize(target, _project(start))
        other = largest_entries(factor.T)
        if within_scatter(embedding, other) < cost:
            return other, also_converged
    return labels, converged


def _penalize(target: Array, factor: Array) -> tuple[Array, bool]:
    """Minimize |A - XC|^2 plus the penalty, for the (r, n) `target` A' and `factor` X'."""
    count = len(factor)
    for done in range(_PENALTY_ROUNDS):
        penalty = 1e-3 * 1.05**done
        tolerance = 0.1 * 0.98**done
        gram = factor @ factor.T + ROUNDING * np.eye(count)
        loadings = np.maximum(np.linalg.solve(gram, factor @ target.T), 0)
        curvature = loadings @ loadings.T + penalty / count
        factor = _projected_gradient(curvature, loadings @ target, factor, tolerance)
        infeasibility = np.sum(factor.sum(axis=0) ** 2) / count - 1
        if infeasibility <= 1e-8:
            return factor, True
    return factor, False


def _projected_gradient(
    curvature: Array,
    linear: Array,
    factor: Array,
    tolerance: float,
    *,
    steps: int = 100,
    memory: int = 5,
    sufficient_decrease: float = 1e-4,
    halvings: int = 30,
    longest_step: float = 1e10,
) -> Array:
    """Minimize <X, curvature X> / 2 - <X, linear> by Barzilai and Borwein's steps.

    The keywords are the usual settings of a non-monotone line search.
    """
    gradient = curvature @ factor - linear
    recent_values = deque([np.vdot(factor, gradient - linear) / 2], maxlen=memory)
    step = 1 / curvature.trace()
    for done in range(steps):
        for _ in range(halvings):
            trial = _project(factor - step * gradient)
            trial_gradient = curvature @ trial - linear
            value = np.vdot(trial, trial_gradient - linear) / 2
            move = trial - factor
            squared_length = np.vdot(move, move)
            if value <= max(recent_values) - sufficient_decrease * squared_length / step:
                break
            step /= 2
        else:
            break
        bend = np.vdot(move, trial_gradient - gradient)
        factor = trial
        gradient = trial_gradient
        recent_values.append(value)
        if (done > 0 and squared_length <= tolerance**2) or bend <= 0:
            break
        step = min(squared_length / bend, longest_step)
    return factor


def _project(rows: Array) -> Array:
    """Return the nearest non-negative unit vector to each row."""
    positive = np.maximum(rows, 0)
    lengths = np.sqrt(row_products(positive, positive))
    if not lengths.all():
        empty = np.flatnonzero(lengths == 0)
        positive[empty, rows[empty].argmax(axis=1)] = 1
        lengths[empty] = 1
    return positive / lengths[:, None]


def solve_psnmf(embedding: Array, count: int, rng: np.random.Generator) -> tuple[Array, bool]:
    """Run projective semi-NMF: the paper's multiplicative update, with its two repairs."""
    tolerance = 1e-3  # on the change of a factor with unit columns
    lift = 0.2  # of the mean entry: enough to escape zero, and too little to spoil the start
    vanished = 1e-100  # products of smaller entries would be subnormal numbers, which are slow

    times_positive_part = _positive_kernel(embedding)
    # The kernel's columns at rows far apart, made strictly positive because zeros never recover.
    factor = np.maximum(embedding @ embedding[pivot_rows(embedding, count)].T, 0)
    factor += lift * factor.mean() * (0.5 + rng.random(factor.shape))
    factor /= np.linalg.norm(factor, axis=0)
    for _ in range(_PSNMF_ITERATIONS):
        positive = times_positive_part(factor)
        negative = np.maximum(positive - embedding @ (embedding.T @ factor), 0)
        numerator = positive + factor @ (factor.T @ negative)
        denominator = negative + factor @ (factor.T @ positive)
        # The square root damps the update, which otherwise oscillates in scale.
        updated = factor * np.sqrt(numerator / np.maximum(denominator, TINY))
        updated[updated < vanished] = 0
        # The repairs: stop before any node loses its last entry, and keep one entry for each node.
        if not updated.any(axis=1).all():
            return largest_entries(factor), True
        if np.linalg.norm(updated - factor) <= tolerance:
            return largest_entries(updated), True
        factor = updated
    return largest_entries(factor), False


def _positive_kernel(embedding: Array) -> Callable[[Array], Array]:
    """Return the product with the kernel's positive part, which exists one block at a time."""
    n = len(embedding)
    rows = max(1, 4 * budget.CACHED_ENTRIES // n)

    def block(first: int) -> Array:
        kernel = embedding[first : first + rows] @ embedding.T
        return np.maximum(kernel, 0, out=kernel)

    if rows >= n:
        return block(0).dot
    return lambda factor: np.vstack([block(first) @ factor for first in range(0, n, rows)])


SOLVERS = {"kmeans": solve_kmeans, "ep4orth": solve_ep4orth, "psnmf": solve_psnmf}
