"""Colour refinement, with a test in place of each count of neighbours."""

from itertools import count as rounds
from operator import methodcaller

import numpy as np
from scipy import sparse

from nx_eep._runner import Runner
from nx_eep._typing import Array
from nx_eep.blind.moments.blocks import LEAST_ERRORS, classes_covary
from nx_eep.blind.moments.gram import Gram
from nx_eep.blind.moments.pairs import Differ, PairTests, covariance_tests, misfit
from nx_eep.blind.moments.transition import TransitionTests
from nx_eep.blind.proposal import Check, Proposal, finest, fits, most_classes
from nx_eep.blind.recording import Recording

_ALPHA = 1e-4  # in the default, where a wrong split would cost the whole result
_ROWS_PER_NODE = 3  # even a star needs about as many
_LARGEST_ORBIT = 8  # nodes, as in a square grid; so few hold no communities worth a search
_TAIL_ROWS = 1024  # they give a kurtosis to within 5%
_EARLY_ROUNDS = 4  # they get half of alpha; round k gets the share 4 / (k + 4) / (k + 5)


def refine(tests: list[PairTests], initial: Array | None, alpha: float, runner: Runner) -> Array:
    """Split classes into the connected parts of their pairs that do not differ, until none splits.

    To part a true class of k nodes, at least k - 1 of its k (k - 1) / 2 tests must err. By Markov's
    inequality that has at most k / 2 times the chance of one error, so a round shares its part of
    `alpha` among half the nodes, and not among all the pairs.
    """
    n = len(tests[0].matrix)
    labels = np.zeros(n, dtype=np.intp) if initial is None else initial
    for k in rounds():
        if len(nodes := np.flatnonzero(np.bincount(labels)[labels] > 1)) == 0:
            break
        share = _EARLY_ROUNDS / (k + _EARLY_ROUNDS) / (k + _EARLY_ROUNDS + 1)
        level = alpha * share / (len(nodes) / 2) / len(tests)
        if k == 0 and initial is None:  # the single class is an EEP, and would never split
            differs = [each.on_the_diagonal(level) for each in tests]
        else:
            toward = methodcaller("toward_classes", _indicator(labels), nodes, level)
            differs = list(runner.map(toward, tests))
        before, labels = labels, _connected_parts(labels, differs)
        del differs  # they hold n x r arrays
        runner.report(f"refining: {labels.max() + 1} classes")
        if labels.max() == before.max():
            break
    return labels


def _connected_parts(labels: Array, differs: list[Differ]) -> Array:
    """A breadth-first search in all classes at once, which tests only the pairs that it needs."""
    n = len(labels)
    roots, waiting = np.full(n, -1), np.zeros(n, dtype=bool)
    while len(free := np.flatnonzero(roots < 0)):
        # Each class goes on from a node that it has reached, or else starts a new part.
        pivots = np.empty(n, dtype=np.intp)
        pivots[labels[free]] = free
        pivots[labels[waiting]] = np.flatnonzero(waiting)
        sources = pivots[labels[free]]
        roots[sources] = np.where(roots[sources] < 0, sources, roots[sources])
        waiting[sources] = False
        sources, free = sources[sources != free], free[sources != free]
        for differ in differs:
            if len(free):
                alike = ~differ(sources, free)
                sources, free = sources[alike], free[alike]
        roots[free], waiting[free] = roots[sources], True
    return np.unique(roots, return_inverse=True)[1]


def propose_symmetry(
    recording: Recording, count: int | None, rng: np.random.Generator
) -> Proposal | None:
    """The classes of nodes that no test tells apart, if there are as many as were asked for."""
    covariance = recording.covariance
    n, m = covariance.size, covariance.survey.rows
    if m < _ROWS_PER_NODE * n or not covariance.is_decomposable:
        return None
    lagged = recording.follows_dynamics
    # Dividing by fitted gains evens out the row sums, and so fakes the fit of a giant class.
    if not lagged and (covariance.samples < _ROWS_PER_NODE * n or recording.gains is not None):
        return None
    tests = pair_tests(recording)
    labels = refine(tests, None, _ALPHA, recording.runner)
    n, r = len(labels), int(labels.max()) + 1
    if r in (1, n) or (r != count if count else r > most_classes(n, m)):
        return None
    if lagged and recording.transition is not None:
        deviance, freedom, _ = recording.transition.misfit(labels)
        score = recording.transition.strongest_link(labels)
        covary = Check(
            score > LEAST_ERRORS, f"the classes are linked by {score:.1f} standard errors"
        )
    else:
        assert recording.gram is not None
        deviance, freedom = misfit(tests, _indicator(labels)), r * (n - r)
        covary = classes_covary(recording.gram, labels)
    whole = bool(count) or not any(_may_divide(tests[0], labels == k) for k in range(r))
    checks = {
        "fits": fits(deviance, freedom),
        "covary": covary,
        "finest": finest(whole),
    }
    # Schwarz's approximation, for the parameters that an EEP sets to zero.
    evidence = ((r - 1) * (n - r) * np.log(m) - deviance) / 2
    return Proposal(labels, None, checks, {r: evidence}, lagged=lagged)


def _may_divide(tests: PairTests, members: Array) -> bool:
    """Whether a large class has structure inside, by John's test of sphericity."""
    block, size = tests.matrix[np.ix_(members, members)], np.count_nonzero(members)
    if size <= _LARGEST_ORBIT:
        return False
    block -= block.mean(axis=0)
    block -= block.mean(axis=1, keepdims=True)
    # Twice what chance gives.
    return bool(
        (size - 1) * np.vdot(block, block) > (1 + 2 * size / tests.freedom) * block.trace() ** 2
    )


def pair_tests(recording: Recording) -> list[PairTests]:
    if recording.follows_dynamics and recording.transition is not None:
        return [TransitionTests.of(recording.transition)]
    covariance, rows = recording.covariance, None
    if (source := covariance.scatter.source()) is not None:
        rows = source.cleaner.with_gaps(next(source.table.blocks(_TAIL_ROWS, source.runner)))
    if not covariance.survey.has_gaps:
        return covariance_tests(covariance.scatter.matrix().copy(), covariance.samples, rows)
    gram = recording.gram or Gram(covariance.matrix, covariance.samples)
    # Correcting for gaps can leave a negative eigenvalue. White noise lifts it, and keeps symmetry.
    lift = max(-2 * np.linalg.eigvalsh(gram.square)[0], 0)
    return covariance_tests(gram.square + lift * np.eye(gram.size), gram.samples, rows)


def _indicator(labels: Array) -> sparse.csr_array:
    """With unit columns."""
    return sparse.csr_array((np.bincount(labels)[labels] ** -0.5, labels, range(len(labels) + 1)))
