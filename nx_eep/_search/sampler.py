"""Averaging over the posterior, which is more accurate than its peak and gives probabilities."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from nx_eep._search.descent import Scored
from nx_eep._typing import Array

# Of the Dirichlet prior on the shares of the classes: they differ by about a third.
CONCENTRATION = 8.0
_LARGEST_SHARE = 0.35  # of the nodes redrawn in a step; neighbours then seldom move together
_RECOVERY = 1.2  # growth of that share after a good step: four of them make up for a halving
_INTERACTION = 3.0  # log odds by which a step may cost more than its moves, plus 1/2 for each
_BURN_IN = 5  # the first step in this many is not averaged
_LEAST_LOG_ODDS = -60.0  # log odds; lower ones would be subnormal numbers, which are slow


class Sample(NamedTuple):
    state: Scored  # where the chain stopped
    marginals: Array
    evidence: float  # a lower estimate of the log Bayes factor, summed over nearby partitions


def sample(
    posterior: Callable[[Array], Scored], state: Scored, steps: int, rng: np.random.Generator
) -> Sample:
    """Gibbs sampling, with a random share of the nodes redrawn at once.

    That is exact only if their moves do not interact, so a step that costs clearly more than
    the sum of its moves is undone, and the share is halved. With no steps, this is the
    estimate at `state` alone.
    """
    n, count = state.changes.shape
    nodes, share = np.arange(n), _LARGEST_SHARE
    marginals, evidence, kept = np.zeros((n, count)), 0.0, 0
    chances, local = _conditionals(state)
    for step in range(steps):
        drawn = np.flatnonzero(rng.random(n) < share)
        labels = state.labels.copy()
        ladder = chances[drawn, :-1].cumsum(axis=1)
        labels[drawn] = (ladder < rng.random(len(drawn))[:, None]).sum(axis=1)
        moved = np.count_nonzero(labels != state.labels)
        if moved and np.bincount(labels, minlength=count).all():
            trial = posterior(labels)
            interaction = trial.energy - state.energy - state.changes[nodes, labels].sum()
            if interaction < _INTERACTION + moved / 2:
                state, share = trial, min(_LARGEST_SHARE, _RECOVERY * share)
                chances, local = _conditionals(state)
            else:
                share /= 2
        if step >= steps // _BURN_IN:
            marginals, evidence, kept = marginals + chances, evidence + local, kept + 1
    if not kept:
        return Sample(state, chances, local)
    return Sample(state, marginals / kept, evidence / kept)


def log_prior(labels: Array) -> float:
    """Of the partition, whatever the names of its classes."""
    r, sizes = labels.max() + 1, np.bincount(labels)
    return float(
        np.sum(gammaln(sizes + CONCENTRATION) - gammaln(CONCENTRATION))
        - gammaln(len(labels) + r * CONCENTRATION)
        + gammaln(r * CONCENTRATION)
        + gammaln(r + 1)
    )


def _conditionals(state: Scored) -> tuple[Array, float]:
    """Each node's class probabilities given all the others, and the evidence that they imply.

    That is the mean-field bound: the log posterior here, plus the entropy of the n x r `chances`.
    """
    labels = state.labels
    sizes = np.bincount(labels) + CONCENTRATION
    logits = np.log(sizes) - state.changes
    logits[np.arange(len(labels)), labels] = np.log(sizes - 1)[labels]
    logits = np.maximum(logits - logits.max(axis=1, keepdims=True), _LEAST_LOG_ODDS)
    odds = np.exp(logits)
    totals = odds.sum(axis=1)
    chances = odds / totals[:, None]
    entropy = np.log(totals).sum() - np.einsum("ij,ij->", chances, logits)
    return chances, log_prior(labels) - state.energy + entropy
