"""The model with no classes at all, in which every node is independent of the others."""

import numpy as np
from scipy.special import betainc, ndtr

from nx_eep.blind.claim import Check, Claim, Grade
from nx_eep.blind.inquiry import Inquiry, Room
from nx_eep.blind.table.moments import tiles
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.eigenpairs import ritz_pairs
from nx_eep.blind.table.recording import Recording
from nx_eep.blind.table.statistics import LEVEL, lower_noise_edge, noise_edge


def independent_nodes(inquiry: Inquiry, rng: np.random.Generator) -> Claim | None:
    """Propose a single class if no count is given, and the correlations are those of noise.

    Many faint edges would show in their sum of squares, a tiny class in their largest, and large
    classes at one end of their spectrum.
    """
    recording = inquiry.recording
    leading = inquiry.leading
    n = recording.covariance.size
    # The correlations' top eigenvalue is at least this, which settles most tables at no cost.
    top = leading.values[-1] / (leading.vectors[:, -1] ** 2 @ recording.covariance.variances)
    if inquiry.count is not None or top > noise_edge(n, _fewest_shared_rows(recording)):
        return None
    covariance = _with_gaps_as_zeros(recording)
    if covariance is None:
        return None
    recording.runner.report("testing whether the nodes are independent")
    at_chance = _check_pairs(covariance) & _check_spectrum(covariance, rng)
    if not at_chance:
        return None
    labels = np.zeros(n, dtype=np.intp)
    return Claim(model="independence", labels=labels, checks={"at_chance": at_chance})


def _fewest_shared_rows(recording: Recording) -> float:
    observations = recording.observations
    return observations.samples * float(observations.seen.min()) ** 2


def _with_gaps_as_zeros(recording: Recording) -> Covariance | None:
    """Return a covariance whose correlations err as a complete table's, if one is affordable."""
    observations = recording.observations
    if observations.is_decomposable or observations.should_factorize:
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
    return Check(pvalue > LEVEL, f"the correlations are as small as chance's (p = {pvalue:.2g})")


def _check_spectrum(covariance: Covariance, rng: np.random.Generator) -> Check:
    """Check that the eigenvalues of the correlations stay inside the Marchenko-Pastur bulk."""
    lanczos_steps = 60  # enough for an eigenvalue that lies 1% beyond the bulk

    n = covariance.size
    steps = int(min(lanczos_steps, n - 1, covariance.samples))  # no more than the rank
    pairs, _ = ritz_pairs(covariance.correlation_times, n, 1, steps, rng)
    low = lower_noise_edge(n, covariance.samples)
    high = noise_edge(n, covariance.samples)
    return Check(
        low < pairs.values[0] and pairs.values[-1] < high, "no eigenvalue of theirs stands out"
    )


NOISE: Room = {Grade.CERTAIN: lambda inquiry: inquiry.ask(independent_nodes)}
