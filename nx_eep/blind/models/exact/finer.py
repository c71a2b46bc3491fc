"""A quick look for finer classes inside classes that lie plainly apart.

A finer EEP shows in one of two ways. The covariance inside a class may have an EEP of its own. Or
the given classes are no EEP, because some members are linked to the outside unlike the others.
"""

from collections.abc import Iterator

import numpy as np

from nx_eep._floats import ROUNDING
from nx_eep._search.local import descend, mean_field
from nx_eep._search.rounding import one_hot, two_levels
from nx_eep._search.starts import step_embeddings
from nx_eep._typing import Array
from nx_eep.blind.models.exact.background import SpectralBackground
from nx_eep.blind.models.exact.posterior import Posterior
from nx_eep.blind.models.exact.search import examine
from nx_eep.blind.moments.covariance import Covariance
from nx_eep.blind.statistics import doubly_centred, is_spherical

# Of a Gaussian vector's variance, that rounding it to two levels keeps. With k entries, chance adds
# 1 / sqrt(k) to that about once in 500 times.
_GAUSSIAN_STEP_SHARE = 2 / np.pi
# Of the mean confidence. Finer classes win only if no node is in doubt, so a blurred cut is no use.
_SURE = 0.95
_CHANCE_ERRORS = 2.5  # beyond Gordon's bound: noise gets so far under once in a thousand times
_DESCENTS = 2  # from the best of the starts
_SCORINGS = 10  # for each; they are enough from a start that has four nodes in five right


def may_hold_finer_classes(covariance: Covariance, labels: Array) -> bool:
    """Return whether some class shows a sign of finer ones, so that a search is worth its time."""
    matrix = covariance.matrix()
    indicator = one_hot(labels)
    # The (n, r) covariances of the nodes with whitened class sums. Classmates of an EEP agree.
    with_classes = matrix @ indicator
    powers, axes = np.linalg.eigh(indicator.T @ with_classes)
    varies = powers > ROUNDING * powers[-1]
    with_classes = with_classes @ axes[:, varies] / np.sqrt(powers[varies])
    for k in range(labels.max() + 1):
        members = labels == k
        inside = Covariance.of(matrix[np.ix_(members, members)], covariance.samples)
        deviation = np.sqrt(doubly_centred(inside.matrix()).diagonal().mean())
        if _has_two_kinds(with_classes[members], deviation / np.sqrt(inside.samples)):
            return True
        if not is_spherical(inside.matrix(), inside.samples) and _has_an_eep(inside):
            return True
    return False


def _has_two_kinds(points: Array, error: float) -> bool:
    """Return whether the rows of `points`, each entry with this `error`, lie near two places."""
    shapes, sizes, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    # Gordon's bound on the largest singular value of a Gaussian matrix.
    if sizes[0] < error * (np.sqrt(points.shape).sum() + _CHANCE_ERRORS):
        return False
    upper = two_levels(shapes[:, 0])
    step = upper - upper.mean()
    kept_share = (shapes[:, 0] @ step) ** 2 / (step @ step)
    return bool(kept_share > _GAUSSIAN_STEP_SHARE + len(points) ** -0.5)


def _has_an_eep(covariance: Covariance) -> bool:
    """Return whether a brief search finds a decisive and sharp EEP with two classes."""
    background = SpectralBackground(covariance)
    posterior = Posterior(background, 2)
    starts = [posterior(two_levels(vector).astype(np.intp)) for vector in _guesses(background)]
    for start in sorted(starts, key=lambda state: state.energy)[:_DESCENTS]:
        peak = descend(posterior, start.labels, budget=_SCORINGS)
        is_sure = mean_field(peak).marginals.max(axis=1).mean() > _SURE
        if is_sure and examine(posterior, peak.labels).is_decisive:
            return True
    return False


def _guesses(background: SpectralBackground) -> Iterator[Array]:
    """Yield vectors that may part two classes: inward, outward, or from inside the spectrum."""
    yield background.adjacency.vectors[:, -1]
    yield background.adjacency.vectors[:, 0]
    for points in step_embeddings(background.covariance.contrasts.vectors, 1):
        yield points[:, 0]
