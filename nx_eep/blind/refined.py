"""Two models that use colour refinement: on the recovered edges, and with tests in their place.

Both read the covariance or the transition matrix, whichever is the evidence. So they serve the
room of each.
"""

from functools import partial

import numpy as np

from nx_eep._floats import ROUNDING
from nx_eep._search.links import LinkEnergy
from nx_eep._typing import Array
from nx_eep.blind.claim import Check, Claim
from nx_eep.blind.edges.classes import classes_of_graph
from nx_eep.blind.exactness import confirmed
from nx_eep.blind.inference.checks import check_beyond_noise, check_fit
from nx_eep.blind.inference.counts import most_classes, scores_by_merging
from nx_eep.blind.inference.finer import inner_spectrum, is_white
from nx_eep.blind.inference.pairs import PairTests, TransitionTests, pair_tests
from nx_eep.blind.inference.partition_tests import (
    ROWS_PER_NODE,
    Misfit,
    strongest_link,
    transition_misfit,
    wilks_loss,
    wilks_test,
)
from nx_eep.blind.inference.symmetry import refine, unit_indicator
from nx_eep.blind.inquiry import Inquiry
from nx_eep.blind.table.statistics import SEARCHED_ERRORS

# A wrong split would cost the whole result, so the second level is used only where the first has
# stopped at classes that are too few, or are no EEP.
_ALPHAS = (1e-4, 1e-2)
# Symmetric nodes can have a pattern among themselves, as the eight of a square grid do. In a class
# of up to this size, that is no sign of finer classes.
_LARGEST_ORBIT = 8


def refined_classes(inquiry: Inquiry) -> Claim | None:
    """Return the classes of the edges where those are known, and otherwise those of the tests."""
    return inquiry.ask(classes_of_edges) or inquiry.ask(symmetric_classes)


def classes_of_edges(inquiry: Inquiry, rng: np.random.Generator) -> Claim | None:
    """Propose an EEP of the hidden graph, if its edges are resolved and equal."""
    graph = inquiry.evidence.resolved_graph
    if graph is None or not graph.is_countable:
        return None
    inquiry.recording.runner.report("refining the edges")
    labels = classes_of_graph(graph, inquiry.count, rng)
    if labels is None:
        return None

    energy = LinkEnergy(graph.weights)
    edges = np.count_nonzero(graph.weights) // (1 if graph.directed else 2)
    doubt = f"the chance that an edge is wrong or missing is {graph.doubt:.1g}"
    claim = Claim(
        model="edges",
        labels=labels,
        scores=scores_by_merging(labels, graph.weights, lambda each: -energy(each).energy),
        from_dynamics=inquiry.recording.transition is not None,
        checks={
            "favoured": Check(True, f"the rows determine all {edges:,} edges"),
            "fits": Check(True, "the classes are an EEP of those edges"),
            "settled": Check(True, doubt),
        },
    )
    if inquiry.count is not None:
        return claim
    laplacian = np.diag(graph.weights.sum(axis=1)) - graph.weights
    return claim.checked(finest=_check_finest(labels, laplacian, samples=1 / ROUNDING))


def symmetric_classes(inquiry: Inquiry, rng: np.random.Generator) -> Claim | None:
    """Propose the classes of nodes that no test tells apart.

    Returns None if the tests cannot be made, or end at another number of classes.
    """
    recording = inquiry.recording
    observations = recording.observations
    transition = inquiry.evidence.transition
    rows = observations.samples if transition is None else observations.survey.rows
    if rows < ROWS_PER_NODE * observations.size:
        return None
    # Dividing by fitted gains makes the row sums equal, and so fakes the fit of a giant class.
    if transition is None and recording.gains is not None:
        return None
    if not observations.is_decomposable:
        inquiry.skip("the small classes of a graph's symmetry")
        return None
    tests = pair_tests(observations, transition)
    if transition is None and len(tests) < 2:  # gaps have left too few rows for the inverse
        return None

    n = len(tests[0].matrix)
    most = min(inquiry.count or most_classes(n, rows), n - 1)
    claim = None
    for alpha in _ALPHAS:
        labels = refine(tests, None, alpha, recording.runner)
        r = int(labels.max()) + 1
        if not 1 < r <= most:
            break
        if inquiry.count in (None, r):
            claim = _claim_of_tests(inquiry, tests, labels, rows)
            if claim.passes("fits"):
                break
    return claim and confirmed(claim, inquiry, rng)


def _claim_of_tests(inquiry: Inquiry, tests: list[PairTests], labels: Array, rows: int) -> Claim:
    transition = inquiry.evidence.transition
    if transition is None:
        assert inquiry.recording.full_covariance is not None
        favoured = check_beyond_noise(inquiry.recording.full_covariance, labels)
    else:
        score = strongest_link(transition, labels)
        finding = f"the classes are linked by {score:.1f} standard errors"
        favoured = Check(score > SEARCHED_ERRORS, finding)
        # Sluggish series that share their innovations all lead each other a little, and alike.
        if not (transition.links_dominate or inquiry.recording.dynamics):
            favoured = Check(False, "nodes are tied mostly by shared innovations")
    claim = Claim(
        model="symmetry",
        labels=labels,
        scores=scores_by_merging(labels, tests[0].matrix, partial(_evidence, tests, rows)),
        from_dynamics=transition is not None,
        checks={
            "favoured": favoured,
            "fits": check_fit(_misfit(tests, labels).overall_pvalue),
            "settled": Check(True, "each node was parted from the others by a test"),
        },
    )
    if inquiry.count is not None:
        return claim
    return claim.checked(finest=_check_finest(labels, tests[0].matrix, tests[0].freedom))


def _misfit(tests: list[PairTests], labels: Array) -> Misfit:
    if isinstance(tests[0], TransitionTests):
        return transition_misfit(tests[0].transition, labels)
    # The constant vector stays in the test. Without it, one giant class would always fit.
    loss = wilks_loss(tests[0].matrix, tests[1].matrix, unit_indicator(labels))
    r = int(labels.max()) + 1
    return wilks_test(loss, r, len(labels) - r, tests[0].freedom)


def _evidence(tests: list[PairTests], rows: int, labels: Array) -> float:
    """Return Schwarz's approximation, for the parameters that an EEP sets to zero."""
    r = int(labels.max()) + 1
    parameters = (r - 1) * (len(labels) - r)
    return parameters * (np.log(rows) - _misfit(tests, labels).statistic) / 2


def _check_finest(labels: Array, matrix: Array, samples: float) -> Check:
    for k in np.flatnonzero(np.bincount(labels) > _LARGEST_ORBIT):
        members = labels == k
        if not is_white(inner_spectrum(matrix[np.ix_(members, members)]), samples):
            return Check(False, "a search may find finer classes")
    return Check(True, "no class shows a sign of finer ones")
