"""A brief search for finer classes, which says whether the thorough one is worth its time.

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
from nx_eep.blind.eep.background import SpectralBackground
from nx_eep.blind.eep.posterior import Posterior
from nx_eep.blind.eep.search import examine
from nx_eep.blind.inference.finer import has_inner_structure
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.statistics import doubly_centred

# Rounding a Gaussian vector to two levels keeps this share of its variance. With k entries, chance
# adds 1 / sqrt(k) to that about once in 500 times.
_GAUSSIAN_STEP_SHARE = 2 / np.pi
# A cut needs this mean confidence. Finer classes win only if no node is in doubt, so a blurred one
# is of no use.
_SURE = 0.95
# Noise passes Gordon's bound by this many standard errors under once in a thousand times.
_CHANCE_ERRORS = 2.5


def has_two_kinds_of_members(covariance: Covariance, labels: Array) -> bool:
    """Return whether the members of some class vary with the classes in two distinct ways."""
    matrix = covariance.matrix()
    indicator = one_hot(labels)
    # The (n, r) covariances of the nodes with whitened class sums. Classmates of an EEP agree.
    with_classes = matrix @ indicator
    powers, axes = np.linalg.eigh(indicator.T @ with_classes)
    varies = powers > ROUNDING * powers[-1]
    with_classes = with_classes @ axes[:, varies] / np.sqrt(powers[varies])
    for k in range(labels.max() + 1):
        members = labels == k
        variance = doubly_centred(matrix[np.ix_(members, members)]).diagonal().mean()
        if _has_two_kinds(with_classes[members], np.sqrt(variance / covariance.samples)):
            return True
    return False


def has_finer_eep(covariance: Covariance, labels: Array) -> bool:
    """Return whether a brief search of each class that has inner structure finds an EEP there."""
    matrix = covariance.matrix()
    for k in range(labels.max() + 1):
        block = matrix[np.ix_(labels == k, labels == k)]
        if not has_inner_structure(block, covariance.samples):
            continue
        if _has_an_eep(Covariance.of(block, covariance.samples)):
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
    descents = 2  # from the best of the starts
    scorings = 10  # enough for a descent from a start that has four nodes in five right

    background = SpectralBackground(covariance)
    posterior = Posterior(background, 2)
    starts = [posterior(two_levels(vector).astype(np.intp)) for vector in _guesses(background)]
    for start in sorted(starts, key=lambda state: state.energy)[:descents]:
        peak = descend(posterior, start.labels, budget=scorings)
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
