"""Local search among partitions: descent to a peak of the posterior, and sampling around it.

Both need an energy that scores a partition and every single move away from it at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from nx_eep._floats import LEAST_LOG_ODDS, NEGLIGIBLE
from nx_eep._typing import Array

# Of the Dirichlet prior on the classes' shares, which then differ by about a third.
CONCENTRATION = 8.0
TRIAL_STEPS = 30  # of the sampler, to compare peaks; they redraw each node about ten times
FINAL_STEPS = 160  # for the memberships; they redraw each node about 45 times after the burn-in


class Scored(NamedTuple):
    """A partition of n nodes into r classes, with its energy."""

    labels: Array  # (n,)
    energy: float
    changes: Array  # (n, r): what moving node v alone to class k would add to the energy


class Sample(NamedTuple):
    """What a run of the sampler found."""

    state: Scored  # where the chain stopped
    marginals: Array  # (n, r): the probability of each node's being in each class
    evidence: float  # a lower estimate of the log Bayes factor, summed over nearby partitions


Energy = Callable[[Array], Scored]


def descend(score: Energy, labels: Array, *, min_size: int = 1, budget: int = 150) -> Scored:
    """Move nodes for as long as that lowers the energy, within `budget` calls of `score`.

    The best moves are made together, and their number is halved until the energy falls. No class
    shrinks below `min_size`. A descent ends within a few dozen calls,
    unless rounding makes it creep.
    """
    state = score(labels)
    batch = len(labels)
    while True:
        targets = state.changes.argmin(axis=1)
        movers = _improving_nodes(state, min_size)
        batch = min(len(movers), 2 * batch)
        while True:
            if batch == 0 or budget == 0:
                return state
            labels = state.labels.copy()
            labels[movers[:batch]] = targets[movers[:batch]]
            trial = score(labels)
            budget -= 1
            if trial.energy < state.energy:
                state = trial
                break
            batch //= 2


def _improving_nodes(state: Scored, min_size: int) -> Array:
    """Return the nodes that gain by moving, best first, as far as their classes can spare them."""
    gains = state.changes.min(axis=1)
    movers = np.flatnonzero(gains < -NEGLIGIBLE * abs(state.energy))
    movers = movers[np.argsort(gains[movers])]

    sources = state.labels[movers]
    by_class = np.argsort(sources, kind="stable")
    class_starts = np.searchsorted(sources[by_class], sources[by_class])
    rank_in_class = np.empty(len(movers), dtype=np.intp)
    rank_in_class[by_class] = np.arange(len(movers)) - class_starts
    return movers[rank_in_class < np.bincount(state.labels)[sources] - min_size]


def sample(score: Energy, state: Scored, steps: int, rng: np.random.Generator) -> Sample:
    """Average over the posterior by Gibbs sampling, which is more accurate than its peak.

    Each step redraws a random share of the nodes at once. That is exact only if their moves do not
    interact, so a step that costs clearly more than the sum of its moves is undone, and the share
    is halved.
    """
    largest_share = 0.35  # of the nodes redrawn in a step; neighbours then seldom move together
    recovery = 1.2  # the share grows by this after a good step, so four make up for a halving
    allowance = 3.0  # log odds by which a step may cost more than its moves, plus 1/2 for each
    burn_in_share = 0.2  # of the steps, which are not averaged

    n, count = state.changes.shape
    burn_in = int(burn_in_share * steps)
    share = largest_share
    current = mean_field(state)
    marginals = np.zeros((n, count))
    evidence = 0.0
    for step in range(steps):
        labels = _redraw(current, share, rng)
        moved = np.count_nonzero(labels != current.state.labels)
        if moved and np.bincount(labels, minlength=count).all():
            trial = score(labels)
            sum_of_moves = current.state.changes[np.arange(n), labels].sum()
            interaction = trial.energy - current.state.energy - sum_of_moves
            if interaction < allowance + moved / 2:
                current = mean_field(trial)
                share = min(largest_share, recovery * share)
            else:
                share /= 2
        if step >= burn_in:
            marginals += current.marginals
            evidence += current.evidence
    averaged = steps - burn_in
    return Sample(current.state, marginals / averaged, evidence / averaged)


def _redraw(current: Sample, share: float, rng: np.random.Generator) -> Array:
    """Return the labels with a random `share` of the nodes drawn anew from their marginals."""
    labels = current.state.labels.copy()
    drawn = np.flatnonzero(rng.random(len(labels)) < share)
    cumulative = current.marginals[drawn, :-1].cumsum(axis=1)
    labels[drawn] = (cumulative < rng.random(len(drawn))[:, None]).sum(axis=1)
    return labels


def mean_field(state: Scored) -> Sample:
    """Estimate the posterior from one partition and its single moves, without sampling.

    The marginals are each node's class probabilities given all the other nodes. The evidence is
    the mean-field bound: the log posterior of `state`, plus the entropy of those marginals.
    """
    labels = state.labels
    sizes = np.bincount(labels) + CONCENTRATION
    logits = np.log(sizes) - state.changes
    logits[np.arange(len(labels)), labels] = np.log(sizes - 1)[labels]
    logits = np.maximum(logits - logits.max(axis=1, keepdims=True), LEAST_LOG_ODDS)
    odds = np.exp(logits)
    totals = odds.sum(axis=1)
    marginals = odds / totals[:, None]
    entropy = np.log(totals).sum() - np.einsum("ij,ij->", marginals, logits)
    return Sample(state, marginals, log_prior(labels) - state.energy + entropy)


def log_prior(labels: Array) -> float:
    """Return the Dirichlet-multinomial log probability of a partition, however it is labelled."""
    sizes = np.bincount(labels)
    count = len(sizes)
    return float(
        np.sum(gammaln(sizes + CONCENTRATION) - gammaln(CONCENTRATION))
        - gammaln(len(labels) + count * CONCENTRATION)
        + gammaln(count * CONCENTRATION)
        + gammaln(count + 1)
    )
