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
from nx_eep.blind.inference.finer import inner_spectrum, is_white
from nx_eep.blind.inference.mixture import has_tiny_class
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.statistics import EIGENGAP, doubly_centred, gaussian_norm_bound

# Rounding a Gaussian vector to two levels keeps this share of its variance. With k entries, chance
# adds 1 / sqrt(k) to that about once in 500 times.
_GAUSSIAN_STEP_SHARE = 2 / np.pi
# A cut needs this mean confidence. Finer classes win only if no node is in doubt, so a blurred one
# is of no use.
_SURE = 0.95


def has_two_kinds_of_members(covariance: Covariance, labels: Array) -> bool:
    """Return whether the members of some class vary with the classes in two distinct ways."""
    matrix = covariance.matrix()
    with_classes = _covariances_with_classes(matrix, labels)
    for k in range(labels.max() + 1):
        members = labels == k
        variance = doubly_centred(matrix[np.ix_(members, members)]).diagonal().mean()
        if _has_two_kinds(with_classes[members], np.sqrt(variance / covariance.samples)):
            return True
    return False


def has_inner_classes(covariance: Covariance, labels: Array) -> bool:
    """Return whether some class has several factors, or a brief search cuts it sharply in two."""
    matrix = covariance.matrix()
    # Members may follow the known classes unequally, as a block model's do. That is no new class,
    # so the class sums are regressed out.
    with_classes = _covariances_with_classes(matrix, labels)
    samples = max(covariance.samples - with_classes.shape[1], 1)
    for k in range(labels.max() + 1):
        members = labels == k
        block = matrix[np.ix_(members, members)] - with_classes[members] @ with_classes[members].T
        spectrum = inner_spectrum(block)
        if is_white(spectrum, samples):
            continue
        if _has_several_factors(spectrum, samples):
            return True
        if _has_a_sharp_cut(Covariance.of(block, samples)):
            return True
    return False


def _covariances_with_classes(matrix: Array, labels: Array) -> Array:
    """Return the nodes' covariances with the whitened class sums. Classmates of an EEP agree."""
    indicator = one_hot(labels)
    with_sums = matrix @ indicator
    powers, axes = np.linalg.eigh(indicator.T @ with_sums)
    varies = powers > ROUNDING * powers[-1]
    return with_sums @ axes[:, varies] / np.sqrt(powers[varies])


def _has_several_factors(spectrum: Array, samples: float) -> bool:
    """Return whether two eigenvalues or more stand above an eigengap, with only noise below.

    The edges inside a graph's class give a spectrum that falls gradually. And one factor may only
    mean that members follow their class unequally.
    """
    most = min(len(spectrum), int(samples)) // 4
    is_gap = spectrum[::-1][:most] > EIGENGAP * spectrum[::-1][1 : most + 1]
    factors = int(np.flatnonzero(is_gap).max(initial=0)) + 1
    return factors > 1 and is_white(spectrum[:-factors], samples - factors)


def _has_two_kinds(points: Array, error: float) -> bool:
    """Return whether the rows of `points`, each entry with this `error`, lie near two places."""
    shapes, sizes, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    if sizes[0] < error * gaussian_norm_bound(*points.shape):
        return False
    upper = two_levels(shapes[:, 0])
    step = upper - upper.mean()
    kept_share = (shapes[:, 0] @ step) ** 2 / (step @ step)
    return bool(kept_share > _GAUSSIAN_STEP_SHARE + len(points) ** -0.5)


def _has_a_sharp_cut(covariance: Covariance) -> bool:
    """Return whether the nodes surely form two classes: an EEP, or groups with strong evidence."""
    descents = 2  # from the best of the starts
    scorings = 10  # enough for a descent from a start that has four nodes in five right

    background = SpectralBackground(covariance)
    posterior = Posterior(background, 2)
    starts = [posterior(two_levels(vector).astype(np.intp)) for vector in _guesses(background)]
    for start in sorted(starts, key=lambda state: state.energy)[:descents]:
        peak = descend(posterior, start.labels, budget=scorings)
        is_sure = mean_field(peak).marginals.max(axis=1).mean() > _SURE
        if not is_sure:
            continue
        cut = examine(posterior, peak.labels)
        if cut.is_decisive or (cut.is_strong and not has_tiny_class(peak.labels, 2)):
            return True
    return False


def _guesses(background: SpectralBackground) -> Iterator[Array]:
    """Yield vectors that may part two classes: inward, outward, or from inside the spectrum."""
    yield background.adjacency.vectors[:, -1]
    yield background.adjacency.vectors[:, 0]
    for points in step_embeddings(background.covariance.contrasts.vectors, 1):
        yield points[:, 0]
