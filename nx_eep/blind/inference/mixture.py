"""How well classes separate in an embedding, judged as a Gaussian mixture."""

from typing import NamedTuple

import numpy as np

from nx_eep._floats import LEAST_LOG_ODDS, ROUNDING
from nx_eep._search.rounding import MOST_ROUNDS, one_hot, unit_rows
from nx_eep._typing import Array
from nx_eep.blind.claim import Check, Claim
from nx_eep.blind.table.statistics import row_products

NO_SPREAD = 1e-8  # classmates that differ only by rounding have under this share of the variance
NODES_PER_CLASS = 10  # classes of fewer nodes can look tight by chance
_SMALLEST_CLASS = 4  # a localized eigenvector sits on fewer nodes than this
_SMALLEST_SHARE = 1 / 25  # in a large graph, it sits on under this share of an average class
_EM_TOLERANCE = 2e-3  # the fit ends when a node's probabilities change by less, on average


class Mixture(NamedTuple):
    memberships: Array  # (n, r)
    evidence: float  # the log likelihood ratio against one Gaussian, less Schwarz's penalty
    explained: float  # the share of variance between classes, in the worst direction
    borderline: float  # the share of nodes in the middle quarter between two class means


def mixture_claim(model: str, labels: Array, mixture: Mixture, favoured: bool) -> Claim:
    finding = f"a mixture on the eigenvectors has the log evidence {mixture.evidence:.0f}"
    return Claim(
        model=model,
        labels=labels,
        memberships=mixture.memberships,
        scores={int(labels.max()) + 1: mixture.evidence},
        checks={"favoured": Check(favoured, finding)},
    )


def fit_mixture(points: Array, labels: Array) -> Mixture:
    """Fit a Gaussian mixture with one shared covariance to the (n, d) `points`, from `labels`.

    This is scikit-learn's `GaussianMixture(covariance_type="tied")`. It is several times quicker,
    because after whitening the covariance within classes is I less that between them.
    """
    n = len(labels)
    count = int(labels.max()) + 1
    centred = points - points.mean(axis=0)
    powers, axes = np.linalg.eigh(centred.T @ centred / n)
    varies = powers > ROUNDING * max(powers.max(initial=0), 1 / n)
    if not varies.any():
        return Mixture(np.full((n, count), 1 / count), evidence=0.0, explained=0.0, borderline=1.0)
    white = (axes[:, varies] / np.sqrt(powers[varies])).T @ centred.T  # (d, n)

    # k-means cuts overlapping classes sharply; a few EM steps restore the overlap.
    memberships = one_hot(labels).T  # (r, n)
    for _ in range(MOST_ROUNDS):
        sizes = memberships.sum(axis=1) + ROUNDING
        means = memberships @ white.T / sizes[:, None]
        within, rotation = np.linalg.eigh(np.eye(len(white)) - (means.T * sizes) @ means / n)
        within = np.maximum(within, NO_SPREAD / 10)
        slopes = (means @ rotation / within) @ rotation.T
        intercepts = np.log(sizes / n) - row_products(slopes, means) / 2
        logits = slopes @ white + intercepts[:, None]
        peaks = logits.max(axis=0)
        odds = np.exp(np.maximum(logits - peaks, LEAST_LOG_ODDS))
        totals = odds.sum(axis=0)
        previous = memberships
        memberships = odds / totals
        if np.abs(memberships - previous).sum() < _EM_TOLERANCE * n:
            break

    gain = np.sum(peaks + np.log(totals)) - n / 2 * np.sum(np.log(within) + 1 / within - 1)
    penalty = (count - 1) * (len(white) + 1) / 2 * np.log(n)
    # The middle quarter between two means is where the log odds are under an eighth of their
    # squared Mahalanobis distance.
    inner = slopes @ means.T
    distances = inner.diagonal() + inner.diagonal()[:, None] - 2 * inner
    borderline = (logits[labels, np.arange(n)] - logits < distances[:, labels] / 8).any(axis=0)
    return Mixture(memberships.T, float(gain - penalty), 1 - within.max(), borderline.mean())


def borderline_nodes(points: Array, labels: Array) -> Array:
    """Return the mask of the nodes that are not twice as near to one class mean as to any other."""
    from scipy.spatial.distance import cdist

    indicator = one_hot(labels)
    distances = cdist(points, indicator.T @ points / indicator.sum(axis=0)[:, None])
    two_nearest = np.partition(distances, 1, axis=1)
    return 2 * two_nearest[:, 0] >= two_nearest[:, 1]


def least_gap(points: Array, labels: Array) -> float:
    """Return the least distance of two class means, over the sum of the spreads along that line."""
    classes = [points[labels == k] for k in range(labels.max() + 1)]
    means = np.array([members.mean(axis=0) for members in classes])
    lines = means[:, None] - means
    spreads = np.array(
        [np.std(each @ unit_rows(lines[k]).T, axis=0) for k, each in enumerate(classes)]
    )
    gaps = np.linalg.norm(lines, axis=2) / np.maximum(spreads + spreads.T, ROUNDING)
    return float(gaps[np.triu_indices(len(classes), 1)].min())


def has_tiny_class(labels: Array, count: int) -> bool:
    """An eigenvector that sits on a few nodes also splits cleanly, into a giant class and them."""
    sizes = np.bincount(labels, minlength=count)
    return bool(sizes.min() < max(_SMALLEST_CLASS, _SMALLEST_SHARE * sizes.mean()))
