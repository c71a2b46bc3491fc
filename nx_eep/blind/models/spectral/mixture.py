"""How well classes separate in an embedding, judged as a Gaussian mixture."""

from typing import NamedTuple

import numpy as np

from nx_eep._floats import ROUNDING
from nx_eep._search.rounding import one_hot
from nx_eep._typing import Array

_EM_STEPS = 20  # at most; only classes that overlap too much to be believed would take more
_EM_TOLERANCE = 2e-3  # change in a node's probabilities, on average, at which they stop
_LEAST_DIVISOR = 1e-9  # keeps an emptied class, or one without any spread, from a division by zero
_LEAST_LOG_ODDS = -50.0  # log odds; lower ones would be subnormal numbers, which are slow
_BORDERLINE_ODDS = 1 / 8  # over the squared distance of two means: the quarter midway between them


class Separation(NamedTuple):
    memberships: Array  # n x r probabilities
    evidence: float  # log likelihood ratio against one Gaussian cloud, less the BIC penalty
    explained: float  # the share of variance between classes, in the worst direction
    borderline: float  # the share of nodes about halfway to another class, however tight both are


def separation(points: Array, labels: Array) -> Separation:
    """Fit a mixture with one shared covariance, starting from `labels`.

    The n x d `points` are whitened first, so the covariance within classes is I less that between.
    """
    n, count = len(labels), int(labels.max()) + 1
    centred = points - points.mean(axis=0)
    powers, axes = np.linalg.eigh(centred.T @ centred / n)
    keep = powers > ROUNDING * max(powers.max(initial=0), 1 / n)
    if not keep.any():
        return Separation(np.full((n, count), 1 / count), 0.0, 0.0, 1.0)
    white = (axes[:, keep] / np.sqrt(powers[keep])).T @ centred.T
    membership = one_hot(labels, count).T
    # k-means cuts overlapping classes sharply; a few EM steps restore the overlap.
    for _ in range(_EM_STEPS):
        sizes = membership.sum(axis=1) + _LEAST_DIVISOR
        means = membership @ white.T / sizes[:, None]
        within, turn = np.linalg.eigh(np.eye(len(white)) - (means.T * sizes) @ means / n)
        within = np.maximum(within, _LEAST_DIVISOR)
        slopes = (means @ turn / within) @ turn.T
        logits = slopes @ white + (np.log(sizes / n) - (slopes * means).sum(axis=1) / 2)[:, None]
        peak = logits.max(axis=0)
        odds = np.exp(np.maximum(logits - peak, _LEAST_LOG_ODDS))
        total = odds.sum(axis=0)
        previous, membership = membership, odds / total
        if np.abs(membership - previous).sum() < _EM_TOLERANCE * n:
            break
    gain = np.sum(peak + np.log(total)) - n / 2 * np.sum(np.log(within) + 1 / within - 1)
    penalty = (count - 1) * (len(white) + 1) / 2 * np.log(n)
    own = labels, np.arange(n)
    inner = slopes @ means.T
    apart = inner.diagonal() + inner.diagonal()[:, None] - 2 * inner
    borderline = (logits[own] - logits < _BORDERLINE_ODDS * apart[:, labels]).any(axis=0).mean()
    explained = 1 - within.max()
    return Separation(membership.T, float(gain - penalty), float(explained), float(borderline))
