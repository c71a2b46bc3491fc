"""Colour refinement, with a test in place of each count of neighbours."""

import itertools

import numpy as np
from scipy import sparse

from nx_eep._runner import Runner
from nx_eep._typing import Array
from nx_eep.blind.inference.pairs import CovarianceTests, Differ, PairTests

# The first four rounds get half of alpha. Round k gets the share 4 / (k + 4) / (k + 5), and these
# shares add up to 1.
_EARLY_ROUNDS = 4


def refine(tests: list[PairTests], initial: Array | None, alpha: float, runner: Runner) -> Array:
    """Split classes into the connected parts of their pairs that do not differ, until none splits.

    To part a true class of k nodes, at least k - 1 of its k (k - 1) / 2 tests must err. By Markov's
    inequality that has at most k / 2 times the chance of one error, so a round shares its part of
    `alpha` among half the nodes, and not among all the pairs.
    """
    labels = np.zeros(len(tests[0].matrix), dtype=np.intp) if initial is None else initial
    for k in itertools.count():
        nodes = np.flatnonzero(np.bincount(labels)[labels] > 1)
        if len(nodes) == 0:
            break
        share = _EARLY_ROUNDS / (k + _EARLY_ROUNDS) / (k + _EARLY_ROUNDS + 1)
        level = alpha * share / (len(nodes) / 2)
        if k == 0 and initial is None:  # the single class is an EEP, and would never split
            differs = [each.on_the_diagonal(level / len(tests)) for each in tests]
        else:
            differs = _tests_on_classes(tests, labels, nodes, level, runner, initial is None)
        before = labels
        labels = _connected_parts(labels, differs)
        del differs  # they hold (n, r) arrays
        runner.report(f"refining: {labels.max() + 1} classes")
        if labels.max() == before.max():
            break
    return labels


def _tests_on_classes(
    tests: list[PairTests],
    labels: Array,
    nodes: Array,
    level: float,
    runner: Runner,
    seeks_symmetry: bool,
) -> list[Differ]:
    """Return the tests of one round for pairs among `nodes`, which share the `level`."""
    indicator = unit_indicator(labels)
    differs = []
    # Symmetric nodes deviate alike from their class mean. Mere classmates of an EEP need not.
    if seeks_symmetry and isinstance(tests[0], CovarianceTests):
        differs.append(tests[0].on_deviations(indicator, level / (len(tests) + 1)))
    level /= len(tests) + len(differs)
    return differs + list(
        runner.map(lambda each: each.toward_classes(indicator, nodes, level), tests)
    )


def _connected_parts(labels: Array, differs: list[Differ]) -> Array:
    """Label the parts of each class that pairs which do not differ connect.

    It is a breadth-first search in all classes at once, which tests only the pairs that it needs.
    """
    n = len(labels)
    roots = np.full(n, -1)  # the node from which each part was reached
    waiting = np.zeros(n, dtype=bool)  # reached, but not yet compared with the others
    while roots.min() < 0:
        # Each class goes on from a node that it has reached, or else starts a new part.
        targets = np.flatnonzero(roots < 0)
        source_of_class = np.empty(n, dtype=np.intp)
        source_of_class[labels[targets]] = targets
        source_of_class[labels[waiting]] = np.flatnonzero(waiting)
        sources = source_of_class[labels[targets]]
        roots[sources] = np.where(roots[sources] < 0, sources, roots[sources])
        waiting[sources] = False

        alike = sources != targets
        for differ in differs:
            if alike.any():
                alike[alike] = ~differ(sources[alike], targets[alike])
        roots[targets[alike]] = roots[sources[alike]]
        waiting[targets[alike]] = True
    return np.unique(roots, return_inverse=True)[1]


def unit_indicator(labels: Array) -> sparse.csr_array:
    """Return the (n, r) indicator matrix, with columns of length 1."""
    return sparse.csr_array((np.bincount(labels)[labels] ** -0.5, labels, range(len(labels) + 1)))
