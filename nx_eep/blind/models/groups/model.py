"""Groups of correlated nodes, their number, and the checks on them."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from nx_eep._runner import Runner
from nx_eep._search.rounding import agreement, one_hot
from nx_eep._typing import Array
from nx_eep.blind.models.groups.similarities import Similarities
from nx_eep.blind.models.groups.voting import Vote, node_signs, plain_groups, vote
from nx_eep.blind.moments.halves import half_grams
from nx_eep.blind.proposal import Check, Proposal, most_classes
from nx_eep.blind.recording import Recording

_SPARE_COUNTS = 5  # beyond the factors, which miss small classes; or as many again, if that is more
# What the best cuts of random graphs mostly stay under.
_CHANCE_COHESION, _CHANCE_UNANIMITY = 0.6, 0.85
_CHANCE_PEAK = 0.75  # the same for the unanimity at a count that was not singled out
_CHANCE_CONTRAST = 0.35  # times the cohesion; a gradient passes Wigner's edge too, but with less
_CHANCE_AGREEMENT = 0.1  # adjusted Rand index of two halves of noise; its mean is 0


def propose_groups(
    recording: Recording, count: int | None, rng: np.random.Generator
) -> Proposal | None:
    covariance = recording.covariance
    if not covariance.is_decomposable or recording.gram is None:
        return None
    most = count or most_classes(covariance.size, np.inf)
    similarities = Similarities.of(recording.gram, most, recording.flag_rates)
    if not similarities.factors:  # the nodes look independent
        return None
    recording.runner.report("clustering the correlations")
    votes = _votes(similarities, count, recording.runner)
    unanimities = {r: each.unanimity for r, each in votes.items()}
    scores = {
        r: unanimities[r] * similarities.silhouette(v.labels, v.signs) for r, v in votes.items()
    }
    r = max(scores, key=scores.__getitem__)
    labels, _, signs, plain = votes[r]
    similarities = similarities.reversed(signs)

    halves = [
        _votes(Similarities.of(half, r, recording.flag_rates), r, Runner())[r]
        for half in half_grams(covariance, recording.gram, rng)
    ]
    returns = agreement(*(half.labels for half in halves)) if halves else 0.0
    cohesion, contrast = similarities.views[0].cohesion(labels), similarities.contrast(labels)
    # Small classes cannot pass the edge, however tight they are, and nor can sparse ones.
    past_the_edge = contrast > 1 and contrast * cohesion > _CHANCE_CONTRAST
    unanimous = unanimities[r] > _CHANCE_UNANIMITY
    checks = {
        "plain": Check(plain, ("each" if plain else "not every") + " group follows one factor"),
        "stands out": Check(
            unanimous or past_the_edge or cohesion > _CHANCE_COHESION,
            f"five clusterings agree to {unanimities[r]:.2f} of 1; cohesion {cohesion:.2f}, "
            f"contrast {contrast:.1f}",
        ),
        "returns": Check(
            returns > _CHANCE_AGREEMENT, f"the two halves of the rows agree to {returns:.2f} of 1"
        ),
    }
    levels = [labels]
    for finer in [] if plain else finer_peaks(unanimities, r):
        levels.append(inside(levels[-1], votes[finer].labels, similarities.correlation))
    ballots = [ballot for half in halves for ballot in half.ballots]
    return Proposal(labels, ballot_shares(labels, ballots), checks, scores, signs, (*levels[1:],))


def _votes(similarities: Similarities, count: int | None, runner: Runner) -> dict[int, Vote]:
    """For each count that gives plain groups, or if none does, a vote for every count."""
    factors = similarities.factors
    most = min(similarities.most, factors + max(factors, _SPARE_COUNTS))
    counts = [count] if count else range(2, most + 1)
    if plain := {
        r: found for r in counts if (found := plain_groups(similarities, r, given=bool(count)))
    }:
        return plain
    similarities = similarities.reversed(node_signs(similarities, count or min(factors, most)))
    return {r: vote(similarities, r) for r in runner.track(counts, len(counts), "voting")}


def ballot_shares(labels: Array, ballots: list[Array]) -> Array:
    """n x r: the share of the ballots that put each node in each class, once they are matched."""
    count = labels.max() + 1
    # One more ballot, cast at random, keeps a few agreeing ones from claiming certainty.
    total = np.full((len(labels), count), 1 / count)
    for ballot in ballots:
        indicator = one_hot(ballot, count)
        total += indicator[:, linear_sum_assignment(-one_hot(labels, count).T @ indicator)[1]]
    return total / (len(ballots) + 1)


def finer_peaks(unanimities: dict[int, float], best: int) -> list[int]:
    """Counts past `best` that beat the count before them, every later one, and chance."""
    last = max(unanimities)
    return [
        r
        for r in range(best + 1, last)
        if unanimities[r] > _CHANCE_PEAK
        and r == max(range(r - 1, last + 1), key=unanimities.__getitem__)
    ]


def inside(coarse: Array, fine: Array, correlation: Array) -> Array:
    """`fine`, changed so that each of its classes lies inside one of `coarse`.

    A class belongs to the coarse one that holds most of it. Its other members move to the class
    that they resemble most among those of their own coarse one.
    """
    indicator = one_hot(fine, fine.max() + 1)
    parents = (indicator.T @ one_hot(coarse, coarse.max() + 1)).argmax(axis=1)
    allowed = parents == coarse[:, None]
    nearest = np.where(allowed, correlation @ indicator / indicator.sum(axis=0), -np.inf)
    moved = np.where(allowed.any(axis=1), nearest.argmax(axis=1), len(parents) + coarse)
    return np.unique(np.where(parents[fine] == coarse, fine, moved), return_inverse=True)[1]
