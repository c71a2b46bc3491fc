"""The search for the most probable EEP with a given number of classes."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from nx_eep._search.descent import Scored, descend
from nx_eep._search.rounding import kmeans, largest_entries, one_hot, without_empty_classes
from nx_eep._search.starts import end_embeddings, mixed_embeddings, step_embeddings
from nx_eep._typing import Array
from nx_eep.blind.exact.misfit import misfit
from nx_eep.blind.exact.model import Background, Posterior
from nx_eep.blind.exact.sampler import Sample, sample
from nx_eep.blind.moments.covariance import SQUARE_LIMIT

_TRIAL_STEPS = 30
_FINAL_STEPS = 160
_ANCHOR = 0.5
_DECISIVE = 10.0  # log Bayes factor at which the search stops widening


class Candidate(NamedTuple):
    posterior: Posterior
    sample: Sample
    fits: bool
    evidence: float  # for comparing with other numbers of classes

    @property
    def count(self) -> int:
        return self.posterior.count

    @property
    def convincing(self) -> bool:
        return self.fits and self.evidence > 0

    @property
    def rank(self) -> tuple[bool, float]:
        return self.convincing, self.sample.evidence

    @property
    def decisive(self) -> bool:
        """A tiny class is often a search that found only some of the classes."""
        sizes = np.bincount(self.sample.state.labels)
        return self.fits and self.evidence > _DECISIVE and sizes.min() > sizes.mean() / 6


def search(background: Background, count: int, rng: np.random.Generator) -> Candidate:
    """Try the ends of the spectrum; look further only if they give no convincing EEP."""
    posterior = Posterior(background, count)
    best = _best_from(_first_starts(background, count, rng), posterior, rng)
    if not best.decisive and background.gram.size <= SQUARE_LIMIT:
        further = _best_from(_further_starts(background, count, rng), posterior, rng)
        best = max(best, further, key=lambda candidate: candidate.rank)
    return best


def settle(candidate: Candidate, rng: np.random.Generator) -> tuple[Array, Array]:
    """Labels and their probabilities, from a long run. Large graphs average out sooner."""
    posterior, state = candidate.posterior, candidate.sample.state
    n, count = state.changes.shape
    steps = int(np.clip(3e5 / n, _TRIAL_STEPS, _FINAL_STEPS // (2 if candidate.decisive else 1)))
    marginals = sample(posterior, state, steps, rng).marginals
    if not candidate.decisive:
        # A chain drifts on a flat posterior, so the top eigenvectors break its near ties.
        start = next(_first_starts(posterior.background, count, rng))
        anchor = one_hot(_climb(posterior, start).labels, count)
        anchor = anchor[:, linear_sum_assignment(-marginals.T @ anchor)[1]]
        marginals += _ANCHOR * (1 - marginals.max(axis=1, keepdims=True)) * (anchor - marginals)
    labels = largest_entries(marginals)
    return labels, marginals[np.arange(n), labels]


def evidence_at(posterior: Posterior, state: Scored) -> float:
    """The evidence from one partition and its single moves, comparable between counts."""
    return _comparable(posterior, sample(posterior, state, 0, np.random.default_rng(0)))


def _comparable(posterior: Posterior, run: Sample) -> float:
    labels = run.state.labels
    return run.evidence - posterior.shape_credit(labels) + posterior.vagueness_cost(labels)


def _climb(posterior: Posterior, start: Array) -> Scored:
    return descend(posterior, without_empty_classes(start, posterior.count), budget=25)


def _best_from(
    starts: Iterable[Array], posterior: Posterior, rng: np.random.Generator
) -> Candidate:
    peaks: dict[float, Sample] = {}
    for start in starts:
        state = _climb(posterior, start)
        peaks[round(state.energy, 6)] = sample(posterior, state, 0, rng)
    candidates = []
    for peak in sorted(peaks.values(), key=lambda peak: -peak.evidence)[:3]:
        run = sample(posterior, descend(posterior, peak.state.labels), _TRIAL_STEPS, rng)
        labels = run.state.labels
        evidence = _comparable(posterior, run)
        fits = misfit(posterior, labels).acceptable(evidence)
        candidates.append(Candidate(posterior, run, fits, evidence))
        # A partition that fits is beaten only by more evidence, and the next peaks have less.
        if candidates[-1].decisive or (fits and len(candidates) > 1):
            break
    return max(candidates, key=lambda candidate: candidate.rank)


def _first_starts(background: Background, count: int, rng: np.random.Generator) -> Iterator[Array]:
    embeddings = [
        background.gram.correlations.vectors[:, 1 - count :],
        *end_embeddings(*background.adjacency, count - 1),
        *islice(mixed_embeddings(background.adjacency.vectors, count - 1), 1),
    ]
    # The two estimates agree unless the spectrum reaches well past the ridge.
    if background.plain.values[-1] > 5 * background.plain_ridge:
        embeddings.append(background.flat_adjacency.vectors[:, 1 - count :])
    elif background.gram.samples > background.gram.size:
        embeddings.append(background.strong_links.vectors[:, 1 - count :])
    for embedding in embeddings:
        yield kmeans(embedding, count, rng, restarts=2)


def _further_starts(
    background: Background, count: int, rng: np.random.Generator
) -> Iterator[Array]:
    n, width = background.gram.size, count - 1
    embeddings = [
        background.plain.vectors[:, -width:],
        background.log_residuals[:, None],
        *end_embeddings(*background.levelled_adjacency, width),
        *mixed_embeddings(background.levelled_adjacency.vectors, width),
    ]
    # Only the top of the spectrum means anything unless every direction has been observed.
    if background.gram.samples > n:
        embeddings.append(background.strong_links.vectors[:, :width])
        embeddings += step_embeddings(background.plain.vectors, width)
    for embedding in embeddings:
        yield kmeans(embedding, count, rng, restarts=0)
    for _ in range(min(60, 40_000 // n**2)):
        yield rng.integers(count, size=n)
