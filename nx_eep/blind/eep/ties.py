"""Whether an EEP is an arbitrary pick among several that a symmetric graph has.

A symmetry is a renaming of the nodes that leaves the covariance as it is. It turns every EEP into
an EEP that fits equally well, so a search cannot choose between the two except by luck.
"""

from collections.abc import Iterator

import numpy as np

from nx_eep._floats import ROUNDING
from nx_eep._search.rounding import refines
from nx_eep._typing import Array
from nx_eep.blind.eep.search import Candidate, examine
from nx_eep.blind.inference.finer import is_white
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.statistics import EIGENGAP, FEW_COLUMNS, SEARCHED_ERRORS, STANDARD_ERRORS

# At least half of all symmetries change an arbitrary EEP, so this many miss it once in 256 times.
_SYMMETRIES = 8


def is_arbitrary(
    best: Candidate, others: list[Candidate], covariance: Covariance, rng: np.random.Generator
) -> bool:
    """Return whether the graph's symmetry gives a rival to the decisive `best` EEP.

    A rival is its image under a symmetry. If symmetries only exchange its classes, it is any of
    the `others`, found for other counts, that cuts across them, unless Ward's linkage agrees.
    """
    labels = best.labels
    exchanges_classes = False
    for symmetry in random_symmetries(covariance, rng):
        image = labels[symmetry]
        if refines(image, labels):
            exchanges_classes |= not np.array_equal(image, labels)
            continue
        # A covariance that is too noisy matches itself in any way, so the image must prove itself.
        if _is_rival(examine(best.posterior, image), best):
            return True
    if not exchanges_classes or is_wards(best):
        return False
    # Classes that mostly name single nodes of a symmetric graph have rivals, found or not.
    if len(others) > 1 and _are_mostly_alone(labels):
        return True
    return any(_is_rival(other, best) for other in others)


def lies_in_white_noise(labels: Array, covariance: Covariance, scale: Array) -> bool:
    """Return whether the class means differ only by the white noise that lies under some factors.

    Any rotation of that noise is a symmetry too. So classes that each take a fair sample of every
    factor's nodes are an EEP, and mean nothing. `scale` makes the nodes equally noisy. Returns
    False for a thin table.
    """
    from scipy.linalg import eigvalsh, helmert

    n = covariance.size
    m = covariance.samples
    if m <= n:
        return False
    matrix = covariance.matrix()
    spectrum = np.linalg.eigvalsh(matrix * np.outer(scale, scale))
    bulks = (spectrum[:size] for size in range(n, n // 2, -1))
    noise = next((bulk for bulk in bulks if is_white(bulk, m)), None)
    if noise is None:
        return False
    above = spectrum[len(noise) - 1 : -1]  # the last may be the constant vector's
    if not np.any(above[1:] > EIGENGAP * above[:-1]):  # a graph's spectrum rises gradually
        return False
    sizes = np.bincount(labels)
    contrasts = (helmert(len(sizes)) / sizes)[:, labels]  # of the class means
    of_noise = contrasts * (noise.mean() / scale**2) @ contrasts.T
    ratios = eigvalsh(contrasts @ matrix @ contrasts.T, of_noise)
    return bool(np.abs(ratios - 1).max() < SEARCHED_ERRORS * np.sqrt(2 / m))


def is_wards(candidate: Candidate) -> bool:
    """Return whether the classes are groups that Ward's linkage gives too, as it will each time."""
    posterior = candidate.posterior
    wards = posterior.background.ward_partition(posterior.count)
    return not _are_mostly_alone(candidate.labels) and refines(candidate.labels, wards)


def _are_mostly_alone(labels: Array) -> bool:
    return bool(np.mean(np.bincount(labels) == 1) > 1 / 2)


def _is_rival(other: Candidate, best: Candidate) -> bool:
    """Return whether `other` is an EEP with comparable evidence that cuts across `best`."""
    nested = refines(other.labels, best.labels) or refines(best.labels, other.labels)
    return other.is_decisive and other.evidence > best.evidence / 2 and not nested


def random_symmetries(covariance: Covariance, rng: np.random.Generator) -> Iterator[Array]:
    """Yield permutations of the nodes that keep the covariance within its sampling error.

    Two matrices are matched. The logarithm of the covariance shows the edges, and Fisher's
    transform of the correlations shows the longer paths. The entries of both err by at most about
    1 / sqrt(m - n), whatever the filter. Yields nothing for a thin table.
    """
    from scipy.spatial.distance import cdist

    n = covariance.size
    if covariance.samples <= n:
        return
    pairs = covariance.contrasts
    logarithm = pairs.matrix(np.log(pairs.values / pairs.values[0]))
    fisher = np.arctanh(np.clip(covariance.correlation(), ROUNDING - 1, 1 - ROUNDING))
    np.fill_diagonal(logarithm, 0)
    np.fill_diagonal(fisher, 0)
    features = np.stack([logarithm, fisher])
    tolerance = STANDARD_ERRORS * np.sqrt(2 / (covariance.samples - n))

    # A node and its image have the same entries in some order, and the largest tell the most.
    ranks = np.unique(np.geomspace(1, n, FEW_COLUMNS).astype(np.intp))
    profiles = np.hstack(list(np.sort(features, axis=2)[:, :, -ranks]))
    alike = cdist(profiles, profiles, "chebyshev") < tolerance
    if alike.sum() == n:
        return
    for _ in range(_SYMMETRIES):
        symmetry = _match(features, alike, tolerance, rng)
        if symmetry is not None:
            yield symmetry


def _match(
    features: Array, alike: Array, tolerance: float, rng: np.random.Generator
) -> Array | None:
    """Give each node in turn a random image that suits those before it; None at a dead end.

    `features` has shape (2, n, n), and the (n, n) mask `alike` says which images a node may have.
    """
    n = len(alike)
    images = np.full(n, -1)
    free = np.ones(n, dtype=bool)
    strongest_tie = np.full(n, -np.inf)  # of each node to those that have an image

    def suit(candidates: Array, node: int, others: Array) -> Array:
        """Return which `candidates` stand to the images of the `others` as `node` does to them."""
        theirs = features[:, candidates[:, None], images[others]]
        differences = theirs - features[:, [[node]], others]
        return np.abs(differences).max(axis=(0, 2), initial=0) < tolerance

    node = int(alike.sum(axis=1).argmin())
    for _ in range(n):
        done = np.flatnonzero(images >= 0)
        candidates = rng.permutation(np.flatnonzero(alike[node] & free))
        # The strongest ties rule out most candidates, and the first of the rest usually suits.
        nearest = done[np.argsort(-features[0, node, done])[:4]]
        candidates = candidates[suit(candidates, node, nearest)]
        image = next((each for each in candidates if suit(each[None], node, done)[0]), None)
        if image is None:
            return None
        images[node] = image
        free[images[node]] = False
        # The next node is a neighbour, which has the fewest choices.
        strongest_tie = np.maximum(strongest_tie, features[0, node])
        node = int(np.where(images < 0, strongest_tie, -np.inf).argmax())
    return images
