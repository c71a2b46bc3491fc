"""Groups read straight from a few eigenvectors at one end of the spectrum, by k-means."""

from dataclasses import replace

import numpy as np

from nx_eep._search.rounding import kmeans, without_empty_classes
from nx_eep.blind.claim import Check, Claim
from nx_eep.blind.inference.checks import check_beyond_noise
from nx_eep.blind.inference.counts import MOST_CLASSES
from nx_eep.blind.inference.mixture import (
    NODES_PER_CLASS,
    fit_mixture,
    has_tiny_class,
    mixture_claim,
)
from nx_eep.blind.inquiry import Inquiry
from nx_eep.blind.table.moments.eigenpairs import counts_at_eigengaps, leading_correlation_contrasts
from nx_eep.blind.table.statistics import noise_edge

_OUTWARD_EVIDENCE = 1 / 8  # for each node: what classes four standard deviations apart earn


def streamed_groups(inquiry: Inquiry, rng: np.random.Generator) -> Claim:
    """Cluster the leading eigenvectors of the correlations, in a few passes over a large table."""
    recording = inquiry.recording
    count = inquiry.count
    observations = recording.observations
    width = min(MOST_CLASSES if count is None else count - 1, observations.samples)
    pairs = leading_correlation_contrasts(observations, recording.covariance, width, rng)
    claims = []
    for r in [count] if count else counts_at_eigengaps(pairs.values):
        points = pairs.largest(r - 1).vectors
        labels = kmeans(points, r, rng)
        mixture = fit_mixture(points, labels)
        favoured = mixture.evidence > 0 and not has_tiny_class(labels, r)
        claims.append(mixture_claim("streamed", labels, mixture, favoured))
    best = max(claims, key=lambda each: (each.passes("favoured"), each.scores[each.count]))

    top = pairs.values[-1]
    edge = noise_edge(observations.size, observations.samples) * np.mean(1 / observations.seen)
    correlated = Check(
        top > edge,
        f"the top eigenvalue of the correlations is {top:.3g}, and noise reaches {edge:.3g}",
    )
    scores = {each.count: each.scores[each.count] for each in claims}
    return replace(best, scores=scores).checked(correlated=correlated)


def outward_groups(inquiry: Inquiry, rng: np.random.Generator) -> Claim | None:
    """Cluster the last eigenvectors of the correlations, which show groups that link outward.

    That needs a given `count`, large classes, and more rows than nodes.
    """
    count = inquiry.count
    covariance = inquiry.recording.full_covariance
    if count is None or covariance is None:
        return None
    n = covariance.size
    if not 2 * NODES_PER_CLASS * count <= n < covariance.samples:
        return None
    points = covariance.correlation_contrasts.lowest(count - 1).vectors
    labels = without_empty_classes(kmeans(points, count, rng), count)
    mixture = fit_mixture(points, labels)
    favoured = mixture.evidence > _OUTWARD_EVIDENCE * n and not has_tiny_class(labels, count)
    claim = mixture_claim("outward", labels, mixture, favoured)
    return claim.checked(beyond_noise=check_beyond_noise(covariance, labels))
