"""Groups of correlated nodes, their number, and the checks on them."""

from functools import partial

import numpy as np

from nx_eep._floats import TINY
from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._search.rounding import agreement, matched_indicator, one_hot, silhouette
from nx_eep._typing import Array
from nx_eep.blind.claim import Check, Claim
from nx_eep.blind.groups.factors import count_factors, node_signs, plain_partitions
from nx_eep.blind.groups.flags import flag_rates, without_difficulty
from nx_eep.blind.groups.sampled import on_a_sample
from nx_eep.blind.groups.voting import VOTERS, Vote, Voters
from nx_eep.blind.inference.counts import most_classes, scores_by_merging
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.estimates import half_covariances
from nx_eep.blind.table.moments.wishart import fit_prior
from nx_eep.blind.table.recording import Recording
from nx_eep.blind.table.statistics import doubly_centred

# Small groups have no factor that stands out. So the counts that are tried go this far beyond the
# number of factors, or to twice that number if it is more.
_SPARE_COUNTS = 5
_CHANCE_ASSORTATIVITY = 0.6  # the best cut of a random graph mostly has a lower assortativity
_CHANCE_UNANIMITY = 0.85  # the voters mostly agree less than this on a random graph
_CHANCE_PEAK = 0.75  # they mostly agree less than this at a count that was not chosen as the best
# A smooth gradient passes Wigner's edge, as groups do. But its contrast times its assortativity
# stays under this.
_CHANCE_CONTRAST = 0.35
_CHANCE_AGREEMENT = 0.1  # two halves of noise have a lower adjusted Rand index; its mean is 0
# So many counts are tried on the halves. Each costs two votes, and gives noise another chance.
_COUNTS_CHECKED = 6
# Voters agree more easily on fewer classes. On real tables their agreement falls with about this
# power of the count, or 7% for each doubling.
_ALLOWANCE = 0.1


@on_a_sample
def plain_groups(recording: Recording, count: int | None, rng: np.random.Generator) -> Claim | None:
    """Propose groups that each follow one factor, with the best silhouette; None if none do."""
    if recording.square_covariance is None:
        return None
    rates = flag_rates(recording)
    covariance = _corrected(recording.square_covariance, rates)
    if count_factors(covariance) == 0:  # the nodes look independent
        return None
    recording.runner.report("looking for groups that each follow one factor")
    found = list(plain_partitions(covariance, _counts(covariance, count), given=count is not None))
    if not found:
        return None

    correlation = covariance.correlation()
    silhouettes = [silhouette(correlation * np.outer(s, s), labels) for labels, s in found]
    labels, signs = found[int(np.argmax(silhouettes))]
    index, memberships = _replicate(_halves(recording, rates, rng), labels)
    correlation *= np.outer(signs, signs)
    scores = scores_by_merging(labels, correlation, partial(silhouette, correlation))
    scores |= {int(each.max()) + 1: s for (each, _), s in zip(found, silhouettes, strict=True)}
    return Claim(
        model="groups",
        labels=labels,
        memberships=memberships,
        scores=dict(sorted(scores.items())),
        signs=signs,
        agreement=index,
        checks={
            "stands_out": Check(True, "each group follows one factor"),
            "reproducible": _check_reproducible(index),
        },
    )


@on_a_sample
def voted_groups(recording: Recording, count: int | None, rng: np.random.Generator) -> Claim | None:
    """Propose the groups on which several clusterings agree; None if the nodes look independent.

    The score of a count is the voters' unanimity, with an allowance for more classes. The best
    count is taken whose groups return in both halves of the rows.
    """
    if recording.square_covariance is None:
        return None
    rates = flag_rates(recording)
    covariance = _corrected(recording.square_covariance, rates)
    if count_factors(covariance) == 0:
        return None
    recording.runner.report("clustering the correlations")
    voters, signs = _voters(covariance, count)
    counts = _counts(covariance, count)
    votes = {r: voters.vote(r) for r in recording.runner.track(counts, len(counts), "voting")}
    unanimities = {r: vote.unanimity for r, vote in votes.items()}
    scores = {r: unanimities[r] * (r / counts[-1]) ** _ALLOWANCE for r in counts}
    halves = _halves(recording, rates, rng)

    def claim(r: int) -> Claim:
        levels = [votes[r].labels]
        for finer in finer_peaks(unanimities, r):
            levels.append(fitted_inside(levels[-1], votes[finer].labels, voters.correlation))
        index, memberships = _replicate(halves, levels[0])
        return Claim(
            model="groups",
            labels=levels[0],
            memberships=memberships,
            scores=scores,
            signs=signs,
            finer=tuple(levels[1:]),
            agreement=index,
            checks={
                "stands_out": _check_stands_out(voters, votes[r], covariance.samples),
                "reproducible": _check_reproducible(index),
            },
        )

    # Each half can join the true groups in its own way, and still agree on more of them. But rows
    # that count as only a few would agree on some count by chance.
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    tries = 1 if recording.observations.is_mostly_redundant else _COUNTS_CHECKED
    standing_out = (
        r for r in ranked[:tries] if _check_stands_out(voters, votes[r], covariance.samples)
    )
    convincing = (each for each in map(claim, standing_out) if each.passes("reproducible"))
    return next(convincing, None) or claim(ranked[0])


def _corrected(covariance: Covariance, rates: Array | None) -> Covariance:
    """Return the covariance, or if some nodes are flags with these `rates`, its corrected form."""
    if rates is None:
        return covariance
    return Covariance.of(without_difficulty(covariance.correlation(), rates), covariance.samples)


def _counts(covariance: Covariance, count: int | None) -> list[int]:
    """Return the numbers of groups to try."""
    if count is not None:
        return [count]
    factors = count_factors(covariance)
    most = min(most_classes(covariance.size), factors + max(factors, _SPARE_COUNTS))
    return list(range(2, most + 1))


def _voters(covariance: Covariance, count: int | None) -> tuple[Voters, Array]:
    """Return the voters on the correlations with reversed nodes turned round, and the signs."""
    pairs = covariance.factors
    most = count or most_classes(covariance.size)
    signs = node_signs(pairs, count or min(count_factors(covariance), most))
    return Voters(Eigenpairs(pairs.values, pairs.vectors * signs[:, None]), most), signs


def _check_stands_out(voters: Voters, vote: Vote, samples: float) -> Check:
    """Check that the groups beat the cuts of a random graph, in any one of three ways."""
    unanimity = vote.unanimity
    assortativity = voters.by_correlation.assortativity(vote.labels)
    contrast = spectral_contrast(voters.pairs, samples, vote.labels)
    # Small classes cannot pass the edge, however tight they are, and nor can sparse ones.
    past_the_edge = contrast > 1 and contrast * assortativity > _CHANCE_CONTRAST
    return Check(
        unanimity > _CHANCE_UNANIMITY or assortativity > _CHANCE_ASSORTATIVITY or past_the_edge,
        f"five clusterings agree to {unanimity:.2f} of 1, and the nodes' nearest neighbours share "
        f"their class to {assortativity:.2f} of 1",
    )


def spectral_contrast(pairs: Eigenpairs, samples: float, labels: Array) -> float:
    """Return the links' top eigenvalue on the span of the classes, over Wigner's edge.

    The links are a logarithm of the correlations with these `pairs`. It undoes a strong filter,
    under which any graph would pass the edge.
    """
    n = len(labels)
    ridge = min(fit_prior(pairs.values, n, samples).ridge, 1)
    links = pairs.matrix(np.log1p(pairs.values / ridge))
    np.fill_diagonal(links, 0)
    links = doubly_centred(links)
    np.fill_diagonal(links, 0)
    indicator = one_hot(labels)
    basis = np.linalg.qr((indicator - indicator.mean(axis=0))[:, 1:])[0]
    edge = 2 * np.linalg.norm(links) / np.sqrt(n)
    return float(np.linalg.eigvalsh(basis.T @ links @ basis)[-1] / max(edge, TINY))


def _halves(
    recording: Recording, rates: Array | None, rng: np.random.Generator
) -> list[Covariance]:
    assert recording.square_covariance is not None
    halves = half_covariances(recording.observations, recording.square_covariance, rng)
    return [_corrected(half, rates) for half in halves]


def _replicate(halves: list[Covariance], labels: Array) -> tuple[float, Array]:
    """Cluster each half of the rows anew. Return how well they agree, and the memberships."""
    votes = [_cluster(half, int(labels.max()) + 1) for half in halves]
    index = agreement(votes[0].labels, votes[1].labels) if votes else 0.0
    ballots = [ballot for vote in votes for ballot in vote.ballots]
    return index, ballot_shares(labels, ballots)


def _check_reproducible(index: float) -> Check:
    return Check(index > _CHANCE_AGREEMENT, f"the two halves of the rows agree to {index:.2f} of 1")


def _cluster(covariance: Covariance, count: int) -> Vote:
    """Return the plain groups as a unanimous vote, or else hold a real one."""
    for labels, _ in plain_partitions(covariance, [count], given=True):
        return Vote(labels, [labels] * VOTERS)
    voters, _ = _voters(covariance, count)
    return voters.vote(count)


def ballot_shares(labels: Array, ballots: list[Array]) -> Array:
    """Return the (n, r) shares of the ballots that put each node in each class of `labels`."""
    indicator = one_hot(labels)
    # One more ballot, cast at random, keeps a few agreeing ones from claiming certainty.
    total = np.full(indicator.shape, 1 / indicator.shape[1])
    for ballot in ballots:
        total += matched_indicator(ballot, indicator)
    return total / (len(ballots) + 1)


def finer_peaks(unanimities: dict[int, float], best: int) -> list[int]:
    """Return the counts past `best` that beat the one before them, every later one, and chance."""
    last = max(unanimities)
    return [
        r
        for r in range(best + 1, last)
        if unanimities[r] > _CHANCE_PEAK
        and r == max(range(r - 1, last + 1), key=unanimities.__getitem__)
    ]


def fitted_inside(coarse: Array, fine: Array, correlation: Array) -> Array:
    """Return the labels `fine`, changed so that each class lies inside one of `coarse`.

    A class belongs to the coarse one that holds most of it. Its other members move to the class
    that they resemble most among those of their own coarse one, or else form a new class.
    """
    indicator = one_hot(fine)
    parents = (indicator.T @ one_hot(coarse)).argmax(axis=1)
    allowed = parents == coarse[:, None]
    resemblance = np.where(allowed, correlation @ indicator / indicator.sum(axis=0), -np.inf)
    moved = np.where(allowed.any(axis=1), resemblance.argmax(axis=1), len(parents) + coarse)
    return np.unique(np.where(parents[fine] == coarse, fine, moved), return_inverse=True)[1]
