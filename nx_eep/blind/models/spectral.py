"""Classes read straight from a few eigenvectors at one end of a spectrum, by k-means."""

from dataclasses import dataclass, replace

import numpy as np

from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._search.rounding import kmeans, quick_kmeans, without_empty_classes
from nx_eep.blind.models.counts import MOST_CLASSES, most_classes
from nx_eep.blind.models.mixture import (
    NO_SPREAD,
    NODES_PER_CLASS,
    MixtureProposal,
    borderline_nodes,
    fit_mixture,
    has_tiny_class,
    mixture_proposal,
)
from nx_eep.blind.models.proposal import Check, Proposal, check_beyond_noise, check_finest
from nx_eep.blind.moments.eigenpairs import (
    counts_at_eigengaps,
    leading_correlation_contrasts,
    without_constant,
)
from nx_eep.blind.recording import Recording
from nx_eep.blind.statistics import EIGENGAP, noise_edge

_TIGHT_SHARE = 0.85  # of the variance between classes; cutting one Gaussian in two explains 0.64
_BORDERLINE_SHARE = 5e-3  # of the nodes; ten times as many where no search could place them better
_WIDE_EIGENGAP = EIGENGAP**4  # the sparse spectrum of a small graph has many narrower ones
_OUTWARD_EVIDENCE = 1 / 8  # for each node: what classes four standard deviations apart earn
_RESTARTS = 3  # of k-means, where no search follows to mend it


@dataclass(frozen=True, kw_only=True)
class LeadingProposal(Proposal):
    separated: Check  # no node is in doubt, and no class is tiny
    finest: Check  # no search for finer classes is called for


def leading_classes(
    pairs: Eigenpairs, recording: Recording, count: int | None, rng: np.random.Generator
) -> LeadingProposal:
    """Cluster the leading eigenvectors `pairs` of the covariance.

    With no `count`, it takes them up to the last eigengap, or in a graph's signals else up to
    the widest.
    """
    contrasts = without_constant(pairs)
    spectrum = np.pad(contrasts.values, (len(pairs.values) - 1 - len(contrasts.values), 0))
    counts = [count] if count else []
    if count is None:
        top = spectrum[-most_classes(recording.covariance.size, recording.covariance.samples - 1) :]
        counts += counts_at_eigengaps(top)[-1:] + counts_at_eigengaps(top, least_ratio=np.inf)[-1:]
    for r in dict.fromkeys(counts):
        has_eigengap = len(spectrum) >= r and spectrum[1 - r] > _WIDE_EIGENGAP * spectrum[-r]
        proposal = _cluster_leading(recording, contrasts, r, rng, has_eigengap, count is not None)
        # In other tables, the widest eigengap may only part the reversed nodes from the rest.
        if proposal.separated or count or not recording.could_be_graph:
            break
    return proposal


def _cluster_leading(
    recording: Recording,
    contrasts: Eigenpairs,
    r: int,
    rng: np.random.Generator,
    has_eigengap: bool,
    given: bool,
) -> LeadingProposal:
    """Run k-means for `r` classes on the leading `contrasts`, and check how well they separate."""
    n = recording.covariance.size
    points = contrasts.largest(r - 1).vectors if len(contrasts.values) else np.zeros((n, 1))
    labels = quick_kmeans(points, r, rng)
    mixture = fit_mixture(points, labels)
    noise_free = mixture.explained > 1 - NO_SPREAD
    most_borderline = _BORDERLINE_SHARE if recording.is_searchable else 10 * _BORDERLINE_SHARE
    tight = mixture.explained > _TIGHT_SHARE and mixture.borderline < most_borderline
    # Small classes can look tight by chance, and one odd member can pull their mean its way.
    beyond_chance = not has_tiny_class(labels, r) and (
        n >= NODES_PER_CLASS * r or (has_eigengap and not borderline_nodes(points, labels).any())
    )
    separated = Check(
        noise_free or (tight and beyond_chance and not recording.observations.is_mostly_redundant),
        f"they explain {mixture.explained:.0%}, {mixture.borderline:.0%} of nodes lie between two, "
        f"the smallest holds {np.bincount(labels).min():,}",
    )
    finest = check_finest(given or noise_free or not recording.is_small)
    return LeadingProposal(
        model="spectral",
        labels=labels,
        memberships=mixture.memberships,
        scores={r: mixture.evidence},
        separated=separated,
        finest=finest,
    )


def streamed_groups(
    recording: Recording, count: int | None, rng: np.random.Generator
) -> MixtureProposal:
    """Cluster the leading eigenvectors of the correlations, in a few passes over a large table."""
    observations = recording.observations
    width = min(MOST_CLASSES if count is None else count - 1, observations.samples)
    pairs = leading_correlation_contrasts(observations, recording.covariance, width, rng)
    proposals = []
    for r in [count] if count else counts_at_eigengaps(pairs.values):
        points = pairs.largest(r - 1).vectors
        labels = kmeans(points, r, rng, _RESTARTS)
        mixture = fit_mixture(points, labels)
        favoured = mixture.evidence > 0 and not has_tiny_class(labels, r)
        proposals.append(mixture_proposal("streamed", labels, mixture, favoured))
    best = max(proposals, key=lambda each: (bool(each.favoured), each.scores[each.count]))

    top = pairs.values[-1]
    edge = noise_edge(observations.size, observations.samples) * np.mean(1 / observations.seen)
    correlated = Check(
        top > edge,
        f"the top eigenvalue of the correlations is {top:.3g}, and noise reaches {edge:.3g}",
    )
    scores = {each.count: each.scores[each.count] for each in proposals}
    return replace(best, favoured=correlated & best.favoured, scores=scores)


def outward_groups(
    recording: Recording, count: int | None, rng: np.random.Generator
) -> MixtureProposal | None:
    """Cluster the last eigenvectors of the correlations, which show groups that link outward.

    That needs a given `count`, large classes, and more rows than nodes.
    """
    covariance = recording.full_covariance
    if count is None or covariance is None:
        return None
    n = covariance.size
    if not 2 * NODES_PER_CLASS * count <= n < covariance.samples:
        return None
    points = covariance.correlation_contrasts.lowest(count - 1).vectors
    labels = without_empty_classes(kmeans(points, count, rng, _RESTARTS), count)
    mixture = fit_mixture(points, labels)
    favoured = mixture.evidence > _OUTWARD_EVIDENCE * n and not has_tiny_class(labels, count)
    proposal = mixture_proposal("outward", labels, mixture, favoured)
    return replace(proposal, favoured=proposal.favoured & check_beyond_noise(covariance, labels))
