"""Classes that the leading eigenvectors of the covariance separate plainly, found by k-means."""

from dataclasses import replace

import numpy as np

from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._search.rounding import quick_kmeans, within_scatter
from nx_eep._typing import Array
from nx_eep.blind.claim import Check, Claim
from nx_eep.blind.eep.finer import has_inner_classes, has_two_kinds_of_members
from nx_eep.blind.inference.counts import most_classes, scores_by_merging
from nx_eep.blind.inference.mixture import (
    NO_SPREAD,
    NODES_PER_CLASS,
    borderline_nodes,
    fit_mixture,
    has_tiny_class,
)
from nx_eep.blind.inquiry import Inquiry
from nx_eep.blind.table.moments.eigenpairs import counts_at_eigengaps, without_constant
from nx_eep.blind.table.statistics import EIGENGAP

# Clear classes explain at least this share of the variance. Cutting one Gaussian cloud in two
# explains 0.64.
_TIGHT_SHARE = 0.85
_BORDERLINE_SHARE = 5e-3  # of the nodes; with more between two classes, a search places them better
_MISFIT = 4.0  # times the first-order error; a narrow eigengap alone can nearly give as much
_WIDE_EIGENGAP = EIGENGAP**4  # the sparse spectrum of a small graph has many narrower ones


def separated_classes(inquiry: Inquiry) -> Claim | None:
    """Return the leading classes if they lie plainly apart, and the user accepts such classes."""
    if inquiry.method == "exact":
        return None
    leading = inquiry.ask(leading_classes)
    return leading if leading.passes("separated") else None


def leading_classes(inquiry: Inquiry, rng: np.random.Generator) -> Claim:
    """Cluster the leading eigenvectors of the covariance.

    With the count open, it takes them up to the last eigengap, or in a graph's signals else up to
    the widest.
    """
    covariance = inquiry.recording.covariance
    contrasts = without_constant(inquiry.leading)
    spectrum = np.pad(
        contrasts.values, (len(inquiry.leading.values) - 1 - len(contrasts.values), 0)
    )
    if inquiry.count is not None:
        return _cluster(inquiry, contrasts, spectrum, inquiry.count, rng)

    top = spectrum[-most_classes(covariance.size, covariance.samples - 1) :]
    last = counts_at_eigengaps(top)[-1]
    widest = counts_at_eigengaps(top, least_ratio=np.inf)[-1]
    claim = _cluster(inquiry, contrasts, spectrum, last, rng)
    # In other tables, the widest eigengap may only part the reversed nodes from the rest.
    if not claim.passes("separated") and widest != last and inquiry.evidence.could_be_graph:
        claim = _cluster(inquiry, contrasts, spectrum, widest, rng)
    return claim


def _cluster(
    inquiry: Inquiry, contrasts: Eigenpairs, spectrum: Array, r: int, rng: np.random.Generator
) -> Claim:
    """Run k-means for `r` classes on the leading `contrasts`, and check how well they separate."""
    observations = inquiry.recording.observations
    n = observations.size
    points = contrasts.largest(r - 1).vectors if len(contrasts.values) else np.zeros((n, 1))
    labels = quick_kmeans(points, r, rng)
    mixture = fit_mixture(points, labels)
    noise_free = mixture.explained > 1 - NO_SPREAD
    tight = mixture.explained > _TIGHT_SHARE and mixture.borderline < _BORDERLINE_SHARE
    # Small classes can look tight by chance, and one odd member can pull their mean its way.
    has_eigengap = len(spectrum) >= r and spectrum[1 - r] > _WIDE_EIGENGAP * spectrum[-r]
    beyond_chance = not has_tiny_class(labels, r) and (
        n >= NODES_PER_CLASS * r or (has_eigengap and not borderline_nodes(points, labels).any())
    )
    separated = Check(
        noise_free or (tight and beyond_chance and not observations.is_mostly_redundant),
        f"they explain {mixture.explained:.0%}, {mixture.borderline:.0%} of nodes lie between two, "
        f"the smallest holds {np.bincount(labels).min():,}",
    )
    claim = Claim(
        model="spectral",
        labels=labels,
        memberships=mixture.memberships,
        scores={r: mixture.evidence},
        checks={"separated": separated},
    )
    if not separated:
        return claim
    if inquiry.count is not None:
        return (
            claim if noise_free else _checked_for_misfit(claim, contrasts.largest(r - 1), inquiry)
        )
    scores = scores_by_merging(labels, points, lambda each: fit_mixture(points, each).evidence)
    claim = replace(claim, scores=scores)
    return claim if noise_free else _checked_for_finer_classes(claim, inquiry)


def _checked_for_misfit(claim: Claim, contrasts: Eigenpairs, inquiry: Inquiry) -> Claim:
    """Fail the check "finest" if a graph's classes are plainly no EEP, since another may exist.

    In an EEP the eigenvectors are constant on each class. To first order, sampling gives the one
    with the eigenvalue v a squared error of the rest of the trace, over v times the rows.
    """
    covariance = inquiry.recording.covariance
    rest = max(covariance.variances.sum() - inquiry.leading.values.sum(), 0)
    by_chance = rest * np.sum(1 / contrasts.values) / covariance.samples
    found = within_scatter(contrasts.vectors, claim.labels)
    if found < _MISFIT * by_chance or not inquiry.evidence.could_be_graph:
        return claim
    return claim.checked(finest=Check(False, "the classes are no exact EEP"))


def _checked_for_finer_classes(claim: Claim, inquiry: Inquiry) -> Claim:
    recording = inquiry.recording
    # Only the covariance of a graph's independent rows can show that there is nothing to find.
    if not inquiry.evidence.could_be_graph or recording.rows_cause_each_other:
        return claim.checked(finest=Check(False, "a search may find finer classes"))
    covariance = recording.square_covariance
    if covariance is None:
        inquiry.skip("finer classes inside these")
        return claim
    recording.runner.report("looking for finer classes")
    if has_inner_classes(covariance, claim.labels):
        divided = Check(False, "a class holds finer ones")
        return claim.checked(finest=divided, whole=divided)
    if has_two_kinds_of_members(covariance, claim.labels):
        return claim.checked(finest=Check(False, "a class has members of two kinds"))
    return claim.checked(finest=Check(True, "no class shows a sign of finer ones"))
