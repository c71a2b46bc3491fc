"""The most probable EEP of a trajectory's links. See docs/trajectories.md."""

from typing import NamedTuple

import numpy as np

from nx_eep._search.links import LinkEnergy, search_links
from nx_eep._search.local import FINAL_STEPS, TRIAL_STEPS, Sample, mean_field, sample
from nx_eep._search.rounding import largest_entries
from nx_eep._search.spectra import LinkSpectra
from nx_eep._typing import Array
from nx_eep.blind.claim import Check, Claim, toward_chance
from nx_eep.blind.dynamics.links import transition_links
from nx_eep.blind.exactness import confirmed
from nx_eep.blind.inference.checks import check_fit, check_settled
from nx_eep.blind.inference.counts import CLASS_MARGIN, CountSearch, most_classes, supported_classes
from nx_eep.blind.inference.partition_tests import Misfit, strongest_link, transition_misfit
from nx_eep.blind.inquiry import Inquiry
from nx_eep.blind.table.moments.transition import Transition
from nx_eep.blind.table.statistics import SEARCHED_ERRORS, STRICT_LEVEL

# Where links do not dominate, only up to this many classes get a thorough search. Ordinary time
# series would otherwise pay for many.
_FEW_CLASSES = 3
# Luck is charged this log evidence for each node and each nat of its label. A search makes the
# counts of a random graph even enough to earn up to half of it.
_LUCK = 0.5
# To fit, the counts of links must have under this share of the variance that they have in a mere
# block model.
_MOST_UNEVEN = 0.5
# If errors add under this share of that variance, a count errs by well under half a link.
_KNOWN_SHARE = 0.03


class _Candidate(NamedTuple):
    sample: Sample
    evidence: float


def search_dynamics(inquiry: Inquiry, rng: np.random.Generator) -> Claim | None:
    """Propose the classes whose members have equal numbers of links to each other class."""
    recording = inquiry.recording
    count = inquiry.count
    transition = recording.transition
    if transition is None:
        if recording.rows_cause_each_other and not recording.observations.is_decomposable:
            inquiry.skip("classes in the dynamics")
        return None
    links = transition_links(transition, inquiry.evidence.edges.direct_links[0], recording.runner)
    energy = LinkEnergy(links.weights, links.error_share)
    spectra = LinkSpectra(links.weights)
    n = len(links.weights)
    links_dominate = transition.links_dominate

    def search(r: int) -> _Candidate:
        recording.runner.report(f"searching the dynamics for {r} classes")
        thorough = count is not None or links_dominate or r <= _FEW_CLASSES
        peak = search_links(energy, spectra, r, rng, thorough=thorough)
        run = sample(energy, peak, 2 * TRIAL_STEPS, rng)
        return _Candidate(run, _evidence(run, links.weights))

    counts = CountSearch(search, [count] if count else range(2, most_classes(n) + 1))
    counts.explore()
    scores = {r: evidence - CLASS_MARGIN * r for r, evidence in counts.evidence.items()}
    r = counts.best_count
    memberships = sample(energy, counts.best.sample.state, FINAL_STEPS, rng).marginals
    labels = largest_entries(memberships)

    unevenness = energy.unevenness(labels)
    misfit = transition_misfit(transition, labels)
    supported = r
    if _counts_are_equal(transition, labels, misfit, max(unevenness, links.error_share)):
        favoured = Check(True, "the links can be counted, and the counts are equal")
    else:
        favoured = Check(scores[r] > 0, f"the log evidence in the dynamics is {scores[r]:,.0f}")
        if count is not None:
            supported = supported_classes(
                labels,
                lambda _: energy,
                lambda state: (
                    _evidence(mean_field(state), links.weights)
                    - CLASS_MARGIN * state.changes.shape[1]
                ),
            )
        # The sampler sees one peak. With evidence that luck could give, another may be right.
        trust = np.clip(2 / 3 + scores[r] / n, 1 / 2, 1)
        memberships = toward_chance(memberships, trust * (supported - 1) / (r - 1))

    even = Check(
        unevenness < _MOST_UNEVEN,
        f"the links to other classes vary {unevenness:.2f} times as much as random ones",
    )
    ties = "links" if links_dominate else "shared innovations"
    claim = Claim(
        model="dynamics",
        labels=labels,
        memberships=memberships,
        scores=scores,
        from_dynamics=True,
        checks={
            "favoured": favoured,
            "fits": check_fit(misfit.overall_pvalue) & even,
            "settled": check_settled(labels, memberships, supported),
            "linked": Check(links_dominate, f"nodes are tied mostly by {ties}"),
        },
    )
    return confirmed(claim, inquiry, rng)


def _counts_are_equal(
    transition: Transition, labels: Array, misfit: Misfit, variation: float
) -> bool:
    """Return whether the links are known well enough to count, and show an EEP of linked classes.

    `variation` is the unevenness of the counts, or the share of it that errors could hide.
    Evidence asks whether luck could give such classes. In a small or sparse graph it could, and
    they are an EEP all the same.
    """
    fits_every_node = misfit.pvalue > STRICT_LEVEL
    linked = strongest_link(transition, labels) > SEARCHED_ERRORS
    return bool(variation < _KNOWN_SHARE and fits_every_node and linked)


def _evidence(run: Sample, links: Array) -> float:
    """Return the evidence of a run, less the cost of the rates between its classes and of luck.

    The rates cost Schwarz's penalty, or Akaike's where a block is empty.
    """
    n, r = run.marginals.shape
    rates = (r**2 - 1) / 2 * (1 + np.log1p(links.sum() / r**2))
    return float(run.evidence - rates - _LUCK * n * np.log(r))
