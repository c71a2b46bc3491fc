"""Classes read straight from a few eigenvectors at one end of a spectrum."""

from dataclasses import replace

import numpy as np

from nx_eep._search.rounding import kmeans, without_empty_classes
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.chance import noise_edge
from nx_eep.blind.models.spectral.mixture import Separation, separation
from nx_eep.blind.moments.blocks import classes_covary
from nx_eep.blind.moments.embedding import block_krylov, contrasts, counts_at_eigengaps
from nx_eep.blind.proposal import MOST_CLASSES, Check, Proposal, finest, most_classes
from nx_eep.blind.recording import Recording

_TIGHT_SHARE = 0.85  # of the variance between classes; cutting one Gaussian in two explains 0.64
_NOISE_FREE_SHARE = 1 - 1e-8  # the same, if classmates differ only by rounding
_BORDERLINE_SHARE = 5e-3  # of the nodes, that may lie halfway between clear classes
_BORDERLINE_SHARE_UNSEARCHED = 5e-2  # where no search could place them better
_NODES_PER_CLASS = 10  # fewer can look tight by chance
_SMALLEST_CLASS = 4  # nodes; a localized eigenvector sits on fewer
_SMALLEST_SHARE = 1 / 25  # of an average class
_PASSES = 12  # an eigenvalue that needs more lies too near the bulk to place the nodes
_OUTWARD_CLASS = 20  # nodes; a mixture finds smaller ones in any eigenvector
_OUTWARD_EVIDENCE = 1 / 8  # for each node: what classes four standard deviations apart earn
_RESTARTS = 3  # of k-means, where no search follows to mend it


def propose_leading(recording: Recording, count: int | None, rng: np.random.Generator) -> Proposal:
    """The k-means classes of the covariance's leading eigenvectors."""
    n, m = recording.covariance.size, recording.covariance.samples
    values, vectors, _ = recording.eigenpairs(count, rng)
    powers, points = contrasts(values, vectors, len(values) - 1)
    spectrum = np.pad(powers, (0, len(values) - 1 - len(powers)))[: most_classes(n, m - 1)]
    r = count or counts_at_eigengaps(spectrum)[-1]
    points = points[:, : r - 1] if len(powers) else np.zeros((n, 1))
    labels = kmeans(points, r, rng, restarts=0)
    found = separation(points, labels)
    noise_free = found.explained > _NOISE_FREE_SHARE
    most = _BORDERLINE_SHARE if budget.can_factorize(n, m) else _BORDERLINE_SHARE_UNSEARCHED
    apart = found.explained > _TIGHT_SHARE and found.borderline < most
    populous = n >= _NODES_PER_CLASS * r and _has_no_crumbs(labels, r)
    checks = {
        "separated": Check(
            noise_free or (apart and populous and not recording.covariance.is_drawn_out),
            f"they explain {found.explained:.0%}, {found.borderline:.0%} of nodes lie between two, "
            f"the smallest holds {np.bincount(labels).min():,}",
        ),
        "finest": finest(bool(count) or noise_free or not budget.is_small(n)),
    }
    return Proposal(labels, found.memberships, checks, {r: found.evidence})


def propose_streamed(
    recording: Recording, count: int | None, rng: np.random.Generator
) -> Proposal | None:
    """The k-means classes of the correlations' leading eigenvectors, for a large table."""
    covariance = recording.covariance
    if covariance.is_decomposable:
        return None
    n, m, scale = covariance.size, covariance.samples, 1 / covariance.deviations

    def times(vectors: Array) -> Array:
        product = covariance.times((vectors - vectors.mean(axis=1, keepdims=True)) * scale) * scale
        return product - product.mean(axis=1, keepdims=True)

    width = min(MOST_CLASSES if count is None else count - 1, m)
    passes = _PASSES // 2 if covariance.scatter.costly else _PASSES
    values, vectors, _ = block_krylov(times, n, width, rng, passes)
    proposals = []
    for r in [count] if count else counts_at_eigengaps(values):
        labels = kmeans(vectors[:, : r - 1], r, rng, _RESTARTS)
        found = separation(vectors[:, : r - 1], labels)
        favoured = found.evidence > 0 and _has_no_crumbs(labels, r)
        proposals.append(mixture_proposal(labels, found, favoured))
    best = max(proposals, key=lambda each: (each.checks["favoured"].passed, *each.scores.values()))
    edge = noise_edge(n, m) * np.mean(1 / covariance.seen)  # gaps add noise
    correlated = Check(
        bool(values[0] > edge),
        f"the top eigenvalue of the correlations is {values[0]:.3g}, and noise reaches {edge:.3g}",
    )
    scores = {r: score for each in proposals for r, score in each.scores.items()}
    return replace(best, checks={"correlated": correlated} | best.checks, scores=scores)


def propose_outward(
    recording: Recording, count: int | None, rng: np.random.Generator
) -> Proposal | None:
    """Groups that link to each other and not to themselves: the correlations' last eigenvectors."""
    n, gram = recording.covariance.size, recording.gram
    if count is None or gram is None or not _OUTWARD_CLASS * count <= n < gram.samples:
        return None
    points = gram.correlations.vectors[:, : count - 1]
    labels = without_empty_classes(kmeans(points, count, rng, _RESTARTS), count)
    found = separation(points, labels)
    favoured = found.evidence > _OUTWARD_EVIDENCE * n and _has_no_crumbs(labels, count)
    proposal = mixture_proposal(labels, found, favoured)
    return replace(proposal, checks=proposal.checks | {"covary": classes_covary(gram, labels)})


def mixture_proposal(labels: Array, found: Separation, favoured: bool) -> Proposal:
    finding = f"a mixture on the eigenvectors has the log evidence {found.evidence:.0f}"
    checks = {"favoured": Check(favoured, finding)}
    return Proposal(labels, found.memberships, checks, {int(labels.max()) + 1: found.evidence})


def _has_no_crumbs(labels: Array, count: int) -> bool:
    """Eigenvectors that sit on a few nodes also split cleanly, into one giant class and crumbs."""
    sizes = np.bincount(labels, minlength=count)
    return bool(sizes.min() >= max(_SMALLEST_CLASS, _SMALLEST_SHARE * sizes.mean()))
