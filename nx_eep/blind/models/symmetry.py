"""Colour refinement, with a test in place of each count of neighbours."""

import itertools

import numpy as np
from scipy import sparse

from nx_eep._runner import Runner
from nx_eep._typing import Array
from nx_eep.blind.inference.pairs import CovarianceTests, Differ, PairTests, pair_tests
from nx_eep.blind.inference.partition_tests import (
    strongest_link,
    transition_misfit,
    wilks_loss,
    wilks_test,
)
from nx_eep.blind.models.counts import most_classes
from nx_eep.blind.models.proposal import (
    BEYOND_SEARCH,
    LARGEST_ORBIT,
    Check,
    RefinedProposal,
    check_beyond_noise,
    check_finest,
    check_fit,
)
from nx_eep.blind.recording import Recording
from nx_eep.blind.statistics import is_spherical

# A wrong split would cost the whole result, so the second level is used only where the first has
# stopped at classes that are too few, or are no EEP.
_ALPHAS = (1e-4, 1e-2)
_ROWS_PER_NODE = 1.5  # with fewer, the inverse covariance has too few degrees of freedom left
_EARLY_ROUNDS = 4  # they get half of alpha; round k gets the share 4 / (k + 4) / (k + 5)


def symmetric_classes(
    recording: Recording, count: int | None, rng: np.random.Generator
) -> RefinedProposal | None:
    """Propose the classes of nodes that no test tells apart.

    Returns None if the rows are too few, or the refinement ends at another number of classes.
    """
    observations = recording.observations
    transition = recording.preferred_transition()
    rows = observations.samples if transition is None else observations.survey.rows
    if rows < _ROWS_PER_NODE * observations.size or not observations.is_decomposable:
        return None
    # Sluggish series that share their innovations all lead each other a little, and alike.
    if transition is not None and not (transition.links_dominate or recording.dynamics):
        return None
    tests = pair_tests(recording)
    n = len(tests[0].matrix)
    most = min(count or most_classes(n, rows), n - 1)
    proposal = None
    for alpha in _ALPHAS:
        labels = refine(tests, None, alpha, recording.runner)
        r = int(labels.max()) + 1
        if not 1 < r <= most:
            break
        if count in (None, r):
            proposal = _proposal(recording, tests, labels, rows, is_count_given=count is not None)
            if proposal is None or proposal.fits:
                break
    return proposal


def _proposal(
    recording: Recording, tests: list[PairTests], labels: Array, rows: int, *, is_count_given: bool
) -> RefinedProposal | None:
    transition = recording.preferred_transition()
    n = len(labels)
    r = int(labels.max()) + 1
    if transition is not None:
        misfit = transition_misfit(transition, labels)
        score = strongest_link(transition, labels)
        finding = f"the classes are linked by {score:.1f} standard errors"
        favoured = Check(score > BEYOND_SEARCH, finding)
    else:
        if len(tests) < 2 or recording.full_covariance is None:  # gaps have left too few rows
            return None
        # The constant vector stays in the test. Without it, one giant class would always fit.
        loss = wilks_loss(tests[0].matrix, tests[1].matrix, _unit_indicator(labels))
        misfit = wilks_test(loss, r, n - r, tests[0].freedom)
        favoured = check_beyond_noise(recording.full_covariance, labels)

    structured = (_has_structure(tests[0], labels == k) for k in range(r))
    finest = check_finest(is_count_given or not any(structured))
    # Schwarz's approximation, for the parameters that an EEP sets to zero.
    evidence = (r - 1) * (n - r) * (np.log(rows) - misfit.statistic) / 2
    return RefinedProposal(
        model="symmetry",
        labels=labels,
        scores={r: evidence},
        from_dynamics=transition is not None,
        favoured=favoured,
        fits=check_fit(misfit.overall_pvalue),
        settled=Check(True, "each node was parted from the others by a test"),
        finest=finest,
    )


def _has_structure(tests: PairTests, members: Array) -> bool:
    """Return whether a large class has structure inside."""
    block = tests.matrix[np.ix_(members, members)]
    return len(block) > LARGEST_ORBIT and not is_spherical(block, tests.freedom)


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
    indicator = _unit_indicator(labels)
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


def _unit_indicator(labels: Array) -> sparse.csr_array:
    """Return the (n, r) indicator matrix, with columns of length 1."""
    return sparse.csr_array((np.bincount(labels)[labels] ** -0.5, labels, range(len(labels) + 1)))
