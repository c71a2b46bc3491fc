"""Edges behind independent rows that have passed through an unknown filter of a graph."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep._typing import Array
from nx_eep.blind.edges.graph import (
    HiddenGraph,
    Obstacle,
    bonferroni_bound,
    could_be_blurred,
    graph_of_links,
    of_one_sign,
)
from nx_eep.blind.edges.paths import (
    Estimate,
    are_clear,
    first_links_of_covariance,
    links_of_covariance,
    typical_link,
)
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.statistics import LEVEL, STRICT_LEVEL


def could_show_edges(covariance: Covariance) -> bool:
    """Return whether the edges could be resolved, at the cost of one decomposition.

    Half of a typical link must at least exceed what the errors of all the pairs rarely reach.
    """
    values, errors = first_links_of_covariance(_eigenpairs(covariance), _freedom(covariance))
    return bool(
        typical_link(values) / 2 > errors[0, 0] * bonferroni_bound(10 * LEVEL, values.size // 2)
    )


def graph_of_filter(covariance: Covariance) -> HiddenGraph | None:
    """Return the graph, or None if no filter of it gives the covariance."""
    pairs = _eigenpairs(covariance)
    samples = _freedom(covariance)
    links = first_links_of_covariance(pairs, samples)
    if are_clear(links):
        links = links_of_covariance(pairs, samples)
    links = Estimate(links.values[None], links.errors[None])
    graph = of_one_sign(graph_of_links(links, first_lag=0), 1)
    if graph is None:
        return None
    # Where edges are in doubt, a failed test may be the fault of the graph and not of the model.
    if graph.is_resolved and not _is_filtered_by(graph.weights, covariance):
        return None
    return replace(graph, obstacle=Obstacle.BLURRED) if could_be_blurred(graph) else graph


def _freedom(covariance: Covariance) -> float:
    """The logarithm of a sample covariance errs as much as if half a row were lost to each node."""
    return max(covariance.samples - covariance.size / 2, 1)


def _eigenpairs(covariance: Covariance) -> Eigenpairs:
    values, vectors = np.linalg.eigh(covariance.matrix())
    values = values / values[-1]
    return Eigenpairs(np.maximum(values, np.finfo(float).eps), vectors)


def _is_filtered_by(weights: Array, covariance: Covariance) -> bool:
    """Test that the covariance is diagonal in the eigenvectors of the Laplacian or the adjacency.

    It is Bartlett's test of a correlation matrix. An edge that a strong filter has hidden fails it.
    """
    n = len(weights)
    for matrix in np.diag(weights.sum(axis=1)) - weights, weights:
        modes = np.linalg.eigh(matrix)[1]
        rotated = Covariance.of(modes.T @ covariance.matrix() @ modes, covariance.samples)
        sign, log_determinant = np.linalg.slogdet(rotated.correlation())
        statistic = -(covariance.samples - (2 * n + 5) / 6) * log_determinant
        if sign > 0 and chdtrc(n * (n - 1) / 2, statistic) > STRICT_LEVEL:
            return True
    return False
