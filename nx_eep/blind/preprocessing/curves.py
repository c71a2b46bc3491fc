"""Tables whose slow changes are the classes themselves, so that no filter may remove them."""

import numpy as np

from nx_eep._floats import ROUNDING
from nx_eep._search.rounding import one_hot, unit_rows, ward_clusters
from nx_eep._typing import Array, Node
from nx_eep.blind.chance import EIGENGAP, noise_edge
from nx_eep.blind.preprocessing.robust import STANDARD_ERRORS, pooled_scores, standardized
from nx_eep.blind.preprocessing.serial import POOLED_COLUMNS
from nx_eep.blind.preprocessing.step import Sample, Step

_FEWEST_FOLLOWERS = 3  # of a curve; any two nodes have a mean, and a difference that may be noise


class Curves(Step):
    name = "curves"

    def apply(self, rows: Array) -> Array:
        return rows

    def describe(self, nodes: list[Node]) -> str:
        return "groups of nodes each follow a curve of their own, so slow changes were kept"


def fit_curves(sample: Sample) -> Curves | None:
    """If one curve for each of several groups leaves nothing but white noise.

    A filter would take the classes away and keep the noise. Trends and seasons that hide classes
    do not pass: each node has its own blend of them, and the hidden classes are left over.
    """
    scores = pooled_scores(np.concatenate(sample.pooled(POOLED_COLUMNS)), POOLED_COLUMNS)
    (m, n), correlation = scores.shape, scores.T @ scores / len(scores)
    values, vectors = (part[..., ::-1] for part in np.linalg.eigh(correlation))
    top = np.maximum(values[: min(n // _FEWEST_FOLLOWERS, m // 2) + 1], ROUNDING)
    count = int(np.max(np.flatnonzero(top[:-1] > EIGENGAP * top[1:]), initial=0)) + 1
    if count == 1:
        return None
    labels = ward_clusters(unit_rows(vectors[:, :count] * np.sqrt(top[:count])), count)
    sizes = np.bincount(labels)
    if sizes.min() < _FEWEST_FOLLOWERS:
        return None
    curves = standardized(scores @ one_hot(labels, count))[0][:, labels]
    left = standardized(scores - curves * np.mean(scores * curves, axis=0))[0]
    # Deviations from the mean of k nodes share their variance among k - 1 directions.
    left *= np.sqrt(1 - 1 / sizes)[labels]
    memory = np.vdot(left[1:], left[:-1]) / (np.vdot(left, left) + ROUNDING)
    white = memory * np.sqrt(m * (n - count)) < STANDARD_ERRORS
    independent = np.linalg.eigvalsh(left.T @ left / m)[-1] < noise_edge(n, m - 2)
    return Curves() if white and independent else None
