"""Classes read straight from a few leading eigenvectors, at any size of table."""

import numpy as np

from nx_eep._search.extreme import Eigenpairs
from nx_eep._search.rounding import kmeans
from nx_eep._typing import Array
from nx_eep.blind.finding import Finding
from nx_eep.blind.groups.mixture import separation
from nx_eep.blind.moments.covariance import SQUARE_LIMIT, Covariance
from nx_eep.blind.moments.embedding import block_krylov, contrasts

# The most classes that are considered when their number is not given.
MOST_CLASSES = 40
_WIDE_GAP = 1.5


def clear_classes(pairs: Eigenpairs, count: int, rng: np.random.Generator) -> Finding | None:
    """The k-means classes of the leading contrasts, if they leave no node in doubt."""
    points = contrasts(pairs.values, pairs.vectors, count - 1)[1]
    if points.shape[1] == 0:
        return None
    n, labels = len(points), kmeans(points, count, rng, restarts=0)
    if np.count_nonzero(np.bincount(labels)) < count:
        return None
    found = separation(points, labels)
    # A full search of a large table is too slow to spend on one node in a hundred.
    doubt = 5e-3 if n <= SQUARE_LIMIT else 5e-2
    apart = found.explained > 0.85 and found.borderline < doubt
    apart = apart and 1 - found.confidence.mean() < doubt / 5
    if (apart and n >= 10 * count and is_spread(labels)) or found.explained > 1 - 1e-8:
        return Finding(labels, found.confidence, "clear", {count: found.evidence})
    return None


def is_spread(labels: Array) -> bool:
    """Eigenvectors that sit on a few nodes also split cleanly, into one giant class and crumbs."""
    sizes = np.bincount(labels)
    return bool(sizes.min() >= max(4, len(labels) / (25 * len(sizes))))


def counts_at_gaps(values: Array) -> list[int]:
    """Numbers of classes that gaps in these descending contrast eigenvalues suggest, ascending."""
    values = values[: MOST_CLASSES + 1]
    if len(values) < 2:
        return [2]
    ratios = values[:-1] / np.maximum(values[1:], 1e-12 * values[0])
    return (np.flatnonzero(ratios >= min(_WIDE_GAP, ratios.max())) + 2).tolist()


def exceeds_noise(top: float, mean: float, n: int, samples: float) -> bool:
    """Whether a top eigenvalue lies clearly beyond the Marchenko-Pastur edge for this `mean`."""
    roots = np.sqrt([n, samples])
    tracy_widom = (1 / roots).sum() ** (1 / 3) / roots.sum()
    return bool(top > mean * roots.sum() ** 2 / samples * (1.02 + 3 * tracy_widom))


def best_separated(vectors: Array, counts: list[int], rng: np.random.Generator) -> Finding:
    """Among `counts`, the k-means classes of these contrasts that a mixture supports best."""
    findings = {}
    for count in counts:
        points = vectors[:, : count - 1]
        labels = kmeans(points, count, rng, restarts=3)
        found = separation(points, labels)
        real = found.evidence > 0 and is_spread(labels)
        findings[count] = (real, found.evidence), labels, found.confidence
    (real, _), labels, confidence = max(findings.values(), key=lambda finding: finding[0])
    evidence = {count: finding[0][1] for count, finding in findings.items()}
    return Finding(labels, confidence, "approximate" if real else "none", evidence)


def streamed_classes(
    covariance: Covariance, count: int | None, rng: np.random.Generator
) -> Finding:
    """Cluster the correlations of a table too large for the full search."""
    n, variances = covariance.size, covariance.variances
    scale = np.maximum(variances, 1e-12 * variances.max()) ** -0.5

    def times(vectors: Array) -> Array:
        product = covariance.times((vectors - vectors.mean(axis=1, keepdims=True)) * scale) * scale
        return product - product.mean(axis=1, keepdims=True)

    width = min(MOST_CLASSES if count is None else count - 1, covariance.samples)
    values, vectors, _ = block_krylov(times, n, width, rng, 6 if covariance.scatter.costly else 12)
    counts = counts_at_gaps(values) if count is None else [count]
    found = best_separated(vectors, counts, rng)
    if exceeds_noise(values[0], float(np.mean(1 / covariance.seen)), n, covariance.samples):
        return found
    return Finding(found.labels, np.full(n, 1 / (found.labels.max() + 1)), "none", found.evidence)
