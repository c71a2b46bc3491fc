"""The model with no classes at all, in which every node is independent of the others."""

from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, ndtr

from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep.blind.models.proposal import Check, Proposal
from nx_eep.blind.moments import tiles
from nx_eep.blind.moments.covariance import Covariance
from nx_eep.blind.moments.eigenpairs import ritz_pairs
from nx_eep.blind.recording import Recording
from nx_eep.blind.statistics import lower_noise_edge, noise_edge

_LEVEL = 1e-3  # of each test; a false alarm costs only the time of a search
_LANCZOS_STEPS = 60  # enough for an eigenvalue that lies 1% beyond the bulk


@dataclass(frozen=True, kw_only=True)
class IndependenceProposal(Proposal):
    at_chance: Check  # the correlations are those of noise


def independent_nodes(
    leading: Eigenpairs, recording: Recording, count: int | None, rng: np.random.Generator
) -> IndependenceProposal | None:
    """Propose a single class if no `count` is given, and the correlations are those of noise.

    Many faint edges would show in their sum of squares, a tiny class in their largest, and large
    classes at one end of their spectrum. `leading` are the covariance's largest eigenpairs.
    """
    n = recording.covariance.size
    # The correlations' top eigenvalue is at least this, which settles most tables at no cost.
    top = leading.values[-1] / (leading.vectors[:, -1] ** 2 @ recording.covariance.variances)
    if count is not None or top > noise_edge(n, _fewest_shared_rows(recording)):
        return None
    covariance = _with_gaps_as_zeros(recording)
    if covariance is None:
        return None
    recording.runner.report("testing whether the nodes are independent")
    at_chance = _check_pairs(covariance) & _check_spectrum(covariance)
    if not at_chance:
        return None
    labels = np.zeros(n, dtype=np.intp)
    return IndependenceProposal(model="independence", labels=labels, at_chance=at_chance)


def _fewest_shared_rows(recording: Recording) -> float:
    observations = recording.observations
    return observations.samples * float(observations.seen.min()) ** 2


def _with_gaps_as_zeros(recording: Recording) -> Covariance | None:
    """Return a covariance whose correlations err as a complete table's, if one is affordable."""
    observations = recording.observations
    if observations.is_decomposable or recording.should_factorize:
        return Covariance.of(observations.source.single_precision(), observations.samples)
    return recording.full_covariance  # of a thin table, whose gaps only rescale it


def _check_pairs(covariance: Covariance) -> Check:
    """Test the sum of the squared correlations (Schott, 2005), and the largest (Bonferroni)."""
    n = covariance.size
    m = covariance.samples
    total = 0.0
    largest = 0.0
    for rows in tiles.strips(n):
        squares = np.triu(covariance.correlation_rows(rows), rows.start + 1) ** 2
        total += squares.sum()
        largest = max(largest, squares.max())
    pairs = n * (n - 1) / 2
    # Each squared correlation has the distribution Beta(1 / 2, (m - 1) / 2).
    variance = 2 * (m - 1) / (m**2 * (m + 2))
    of_total = ndtr(-(total - pairs / m) / np.sqrt(pairs * variance))
    of_largest = pairs * betainc((m - 1) / 2, 1 / 2, max(1 - largest, 0))
    pvalue = min(of_total, of_largest)
    return Check(pvalue > _LEVEL, f"the correlations are as small as chance's (p = {pvalue:.2g})")


def _check_spectrum(covariance: Covariance) -> Check:
    """Check that the eigenvalues of the correlations stay inside the Marchenko-Pastur bulk."""
    n = covariance.size
    # A fixed start, which leaves the random numbers of the other models as they are.
    rng = np.random.default_rng(0)
    steps = int(min(_LANCZOS_STEPS, n - 1, covariance.samples))  # no more than the rank
    pairs, _ = ritz_pairs(covariance.correlation_times, n, 1, steps, rng)
    low = lower_noise_edge(n, covariance.samples)
    high = noise_edge(n, covariance.samples)
    return Check(
        low < pairs.values[0] and pairs.values[-1] < high, "no eigenvalue of theirs stands out"
    )
