"""The default method: look, search for an exact EEP, and failing that, for groups.

Each step proposes classes, and `verdict` judges them. `budget` says which steps are affordable.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nx_eep._runner import Runner
from nx_eep._search.descent import descend
from nx_eep._search.extreme import Eigenpairs
from nx_eep._typing import Array
from nx_eep.blind import budget
from nx_eep.blind.exact.background import Background, SpectralBackground
from nx_eep.blind.exact.counts import search_counts, supported_classes
from nx_eep.blind.exact.factored import FactoredBackground
from nx_eep.blind.exact.model import Posterior
from nx_eep.blind.exact.search import Candidate, evidence_at, search, settle
from nx_eep.blind.groups.consensus import Vote, vote
from nx_eep.blind.groups.counting import choose_count
from nx_eep.blind.groups.covariation import blocks_differ
from nx_eep.blind.groups.replication import Replication, replicate
from nx_eep.blind.groups.similarities import Similarities
from nx_eep.blind.groups.spectral import (
    MOST_CLASSES,
    Grouping,
    best_separated,
    clear_classes,
    counts_at_gaps,
    streamed_classes,
)
from nx_eep.blind.moments.covariance import Covariance
from nx_eep.blind.moments.embedding import contrasts
from nx_eep.blind.moments.gaps import gram_in_memory, single_precision_gram
from nx_eep.blind.moments.gram import Gram
from nx_eep.blind.moments.halves import half_grams
from nx_eep.blind.verdict import (
    Finding,
    is_unanimous,
    judge_exact,
    judge_mixture,
    judge_vote,
    single_class,
    stands_out,
    tempered,
)

_NOTHING_TO_GAIN = 0.99  # mean confidence at which the quick search's EEP is final
_STRONG = 2.0  # log evidence per node; merging reversed items by their sign earns about 1
_NEAR_MISS = 0.5  # log evidence per node; a partition that explains nothing loses about 1
_SMALLEST_GROUP = 3  # nodes in an average class; any table falls into pairs
_POLISH = 0.1  # the share of nodes that the likelihood may move after a vote
_POLISH_BUDGET = 20  # scorings; a descent that needs more is moving too many nodes anyway
_OUTWARD_CLASS = 20  # nodes; a mixture finds smaller ones in any eigenvector
_OUTWARD_EVIDENCE = 1 / 8  # per node: what classes four standard deviations apart earn


@dataclass
class DefaultMethod:
    covariance: Covariance
    count: int | None
    rng: np.random.Generator
    runner: Runner

    def find(self, pairs: Eigenpairs) -> Finding:
        """`pairs` are the covariance's leading eigenpairs, roughly."""
        n = self.covariance.size
        powers = contrasts(pairs.values, pairs.vectors, len(pairs.values) - 1)[0]
        if len(powers) == 0 or n == 2:  # nothing but a constant, or nothing to compare with
            return single_class(n, {})
        if clear := self._look(pairs, powers):
            return judge_mixture(clear)

        quick = self._quick_search()
        if quick and quick.verdict == "eep" and quick.confidence.mean() >= _NOTHING_TO_GAIN:
            return quick
        if self._gram is None:
            return self._narrowed(quick, "classes whose eigenvalue lies inside the spectrum")
        background = SpectralBackground(self._gram)
        candidate, exact = self._search(background)
        if exact.verdict == "eep" and (self._is_final(exact) or not budget.can_decompose(n)):
            return exact
        if not budget.can_decompose(n):
            return self._narrowed(quick or exact, "groups that are no exact EEP")
        self.runner.report("no exact EEP; clustering the correlations")
        return replace(self._groups(background, candidate, exact), evidence=exact.evidence)

    @cached_property
    def _gram(self) -> Gram | None:
        return gram_in_memory(self.covariance)

    def _is_final(self, exact: Finding) -> bool:
        """With the count open, a weak EEP that covariances do not show may cut across groups."""
        assert self._gram is not None
        strong = exact.evidence[exact.count] > _STRONG * self._gram.size
        return bool(self.count) or strong or blocks_differ(self._gram, exact.labels)

    def _look(self, pairs: Eigenpairs, powers: Array) -> Grouping | None:
        n, m, count = self.covariance.size, self.covariance.samples, self.count
        if count is None:
            if len(powers) < min(len(pairs.values), m) - 1:  # free of noise
                count = len(powers) + 1
            elif budget.is_small(n):  # searched anyway, for a finer level that is less clear
                return None
            else:
                count = counts_at_gaps(powers)[-1]
        return clear_classes(pairs, count, self.rng, lenient=not budget.can_factorize(n, m))

    def _quick_search(self) -> Finding | None:
        covariance, n = self.covariance, self.covariance.size
        if not (budget.should_factorize(n, covariance.survey.rows) and covariance.scatter.whole):
            return None
        if covariance.survey.has_gaps and budget.can_decompose(n) and self._gram is not None:
            gram = self._gram.in_single_precision()  # it has the gaps predicted
        else:
            gram = single_precision_gram(covariance)
        try:
            background = FactoredBackground(gram, self.count or MOST_CLASSES, self.rng, self.runner)
        except np.linalg.LinAlgError:  # gaps or rounding have left it indefinite
            return None
        return self._search(background)[1]

    def _search(self, background: Background) -> tuple[Candidate, Finding]:
        gram, count = background.gram, self.count
        if count is None:
            most = int(max(2, min(MOST_CLASSES, gram.size // 2, gram.samples)))
            # The last eigenvalues of a small matrix fall steeply, with or without classes.
            values = background.correlations.values[::-1]
            gaps = counts_at_gaps(values[: len(values) // 2 + 1])
            candidate, evidence = search_counts(background, gaps, most, self.rng, self.runner)
        else:
            candidate = search(background, count, self.rng, self.runner)
            evidence = {count: candidate.evidence}
        labels, confidence = settle(candidate, self.rng)
        supported = supported_classes(candidate, labels) if count else candidate.count
        found = judge_exact(gram, candidate, labels, confidence, supported)
        return candidate, replace(found, evidence=evidence)

    def _narrowed(self, exact: Finding | None, unsearched: str) -> Finding:
        """The best that is affordable. `unsearched` is what even `exact` could not have found."""
        if exact is None:
            found, unsearched = self._streamed(), "classes that link sparsely or outward"
        elif {"together", "fits", "complete"} <= exact.passed:
            found = exact
        else:
            found = self._streamed()
            found = exact if found.verdict == "none" != exact.verdict else found
        return found if found.verdict == "eep" else replace(found, unsearched=unsearched)

    def _streamed(self) -> Finding:
        return judge_mixture(streamed_classes(self.covariance, self.count, self.rng))

    def _groups(
        self, background: SpectralBackground, candidate: Candidate, exact: Finding
    ) -> Finding:
        """The first to convince of: groups that link inward, outward, and the `exact` model's."""
        gram = background.gram
        inward, finer = self._inward_groups(gram)
        fits = {"together", "fits"} <= exact.passed
        if inward and stands_out(inward):
            # An EEP that fits is right as far as it goes, unless all voters see what it lacks.
            complete = "complete" in exact.passed and self._is_final(exact)
            if fits and (complete or not is_unanimous(inward)):
                return tempered(exact, self._replicate(gram, exact.labels))
            return replace(self._judge_inward(background, inward), finer=finer)
        if fits:
            return exact
        if outward := self._outward_groups(background):
            return outward
        # If nothing convinces, a given count still needs its best guess.
        near_miss = candidate.fits or candidate.evidence > -_NEAR_MISS * gram.size
        if exact.verdict == "none" and inward and self.count and not near_miss:
            return self._judge_inward(background, inward)
        return exact

    def _inward_groups(self, gram: Gram) -> tuple[Vote | None, tuple[Array, ...]]:
        """The vote, unless the nodes look independent, and any finer levels."""
        most = self.count or max(2, min(MOST_CLASSES, gram.size // _SMALLEST_GROUP))
        similarities = Similarities.of(gram, most)
        if not similarities.factors:
            return None, ()
        if self.count:
            return vote(similarities, self.count, self.rng), ()
        count, finer = choose_count(similarities, self.rng, self.runner)
        return vote(similarities, count, self.rng), finer

    def _judge_inward(self, background: Background, inward: Vote) -> Finding:
        labels = _polished(background, inward)
        return judge_vote(inward, labels, self._replicate(background.gram, labels))

    def _replicate(self, gram: Gram, labels: Array) -> Replication:
        return replicate(half_grams(self.covariance, gram, self.rng), labels, self.rng)

    def _outward_groups(self, background: SpectralBackground) -> Finding | None:
        """Groups that link to each other and not to themselves, at the bottom of the spectrum."""
        n, count = background.gram.size, self.count
        if count is None or not _OUTWARD_CLASS * count <= n < background.gram.samples:
            return None
        found = best_separated(background.adjacency.vectors, [count], self.rng)
        convinces = found.favoured and found.evidence[count] > _OUTWARD_EVIDENCE * n
        # The noisiest nodes gather at the bottom too.
        together = convinces and blocks_differ(background.gram, found.labels)
        return judge_mixture(found) if together else None


def _polished(background: Background, inward: Vote) -> Array:
    """The likelihood places single nodes better than the vote, if it agrees on the whole."""
    posterior = Posterior(background, inward.labels.max() + 1)
    state = descend(posterior, inward.labels, budget=_POLISH_BUDGET)
    agrees = np.mean(state.labels != inward.labels) <= _POLISH and evidence_at(posterior, state) > 0
    return state.labels if agrees else inward.labels
