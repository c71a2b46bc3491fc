"""The classes of the transition matrix, their number, and the checks on them."""

import numpy as np

from nx_eep._search.directed import search_links
from nx_eep._search.links import LinkEnergy
from nx_eep._search.rounding import largest_entries, merges
from nx_eep._search.sampler import sample
from nx_eep._search.starts import DirectedStarts
from nx_eep._typing import Array
from nx_eep.blind.models.dynamics.denoising import denoised_links
from nx_eep.blind.moments.blocks import LEAST_ERRORS
from nx_eep.blind.moments.transition import Misfit, Transition
from nx_eep.blind.proposal import (
    CLASS_MARGIN,
    Check,
    Proposal,
    complete,
    fits,
    most_classes,
    settled,
    toward_chance,
)
from nx_eep.blind.recording import Recording

_TRIAL_STEPS, _FINAL_STEPS = 60, 200  # they redraw each node about 20 and 70 times
_FEW_CLASSES = 3  # a thorough search for more is dear, and ordinary time series would pay for it
_MOST_MERGED = 12  # classes; with more, trying every pair costs more than the search
_PATIENCE = 2  # counts that are tried beyond the best one
# Log evidence for each node and each nat of its label. A search makes the counts of a random graph
# even enough to earn up to half of this.
_LUCK = 0.5
_MOST_UNEVEN = 0.5  # of the variance of Poisson counts, which is what a mere block model has
_KNOWN_SHARE = 0.03  # of that variance; the errors of a count are then well under half a link
_ALPHA = 1e-4  # for the node that fits worst, which a test of all nodes would overlook


def propose_dynamics(
    recording: Recording, count: int | None, rng: np.random.Generator
) -> Proposal | None:
    if (transition := recording.transition) is None:
        return None
    links, blur = denoised_links(transition)
    energy, carried = LinkEnergy(links, 2, blur), transition.explains_more_than_kicks
    starts, runs, scores = DirectedStarts(links), {}, {}
    counts = [count] if count else range(2, most_classes(len(links), np.inf) + 1)
    for r in counts:
        recording.runner.report(f"searching the dynamics for {r} classes")
        energy = energy.with_count(r)
        peak = search_links(
            energy, starts, rng, thorough=bool(count) or carried or r <= _FEW_CLASSES
        )
        runs[r] = sample(energy, peak, _TRIAL_STEPS, rng)
        scores[r] = runs[r].evidence - _penalty(links, r)
        if r >= (best := max(scores, key=scores.__getitem__)) + _PATIENCE:
            break
    energy = energy.with_count(best)
    memberships = sample(energy, runs[best].state, _FINAL_STEPS, rng).marginals
    labels = largest_entries(memberships)
    unevenness, misfit = energy.unevenness(labels), transition.misfit(labels)
    fit = fits(misfit.deviance, misfit.freedom)
    counted = bool(fit.passed) and _counts_are_equal(transition, labels, misfit, unevenness, blur)
    supported = _supported_classes(energy, labels, rng) if count and not counted else best
    # The sampler sees one peak. With evidence that luck could give, another may be the true one.
    trust = 1 if counted else np.clip(2 / 3 + scores[best] / len(links), 1 / 2, 1)
    memberships = toward_chance(memberships, trust * (supported - 1) / (best - 1))
    of_evidence = f"the log evidence in the dynamics is {scores[best]:,.0f}"
    checks = {
        "favoured": Check(
            counted or scores[best] > 0, of_evidence + ", and the links can be counted" * counted
        ),
        "fits": fit,
        "even": Check(
            unevenness < _MOST_UNEVEN,
            f"the links to other classes vary {unevenness:.2f} times as much as random ones",
        ),
        "complete": complete(supported, best),
        "settled": settled(memberships, labels),
        "carried": Check(
            carried, f"nodes are tied mostly by {'links' if carried else 'shared kicks'}"
        ),
    }
    return Proposal(labels, memberships, checks, scores, lagged=True)


def _counts_are_equal(
    transition: Transition, labels: Array, misfit: Misfit, unevenness: float, blur: float
) -> bool:
    """Whether the links are known well enough to count, and show an EEP of linked classes.

    Evidence asks whether luck could give such classes. In a small or sparse graph it could, and
    they are an EEP all the same.
    """
    return bool(
        max(unevenness, blur) < _KNOWN_SHARE
        and misfit.worst_node > _ALPHA
        and transition.strongest_link(labels) > LEAST_ERRORS
    )


def _supported_classes(energy: LinkEnergy, labels: Array, rng: np.random.Generator) -> int:
    """The number of classes left after merging pairs for as long as that raises the evidence."""

    def evidence(labels: Array) -> float:
        own = energy.with_count(labels.max() + 1)
        return sample(own, own(labels), 0, rng).evidence - _penalty(own.links, own.count)

    while 1 < labels.max() < _MOST_MERGED:
        merged = max(merges(labels), key=evidence)
        if evidence(merged) < evidence(labels):
            break
        labels = merged
    return int(labels.max()) + 1


def _penalty(links: Array, count: int) -> float:
    """For the rates between classes (Schwarz's, and Akaike's for empty blocks), and for luck."""
    rates = (count**2 - 1) / 2 * (1 + np.log1p(links.sum() / count**2))
    return float(rates + _LUCK * len(links) * np.log(count) + CLASS_MARGIN * count)
