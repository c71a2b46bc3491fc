"""Classes read from the hidden graph itself, where the rows determine every edge."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from nx_eep._search import budget
from nx_eep._search.counts import class_counts
from nx_eep._search.dispersion import DispersionEnergy
from nx_eep._search.links import LinkEnergy, search_links
from nx_eep._search.local import descend
from nx_eep._search.rounding import refines, without_empty_classes
from nx_eep._search.spectra import LinkSpectra
from nx_eep._search.splitting import stable_colouring
from nx_eep._search.starts import invariant_partitions
from nx_eep._typing import Array
from nx_eep.blind.edges.graph import HiddenGraph
from nx_eep.blind.inference.counts import most_classes


def classes_of_graph(
    graph: HiddenGraph, count: int | None, rng: np.random.Generator
) -> Array | None:
    """Return the graph's equitable partition, or an EEP of `count` classes that parts no roles.

    No symmetry of the graph changes those, so neither is an arbitrary pick. Returns None if there
    is none, or if it leaves most nodes alone although no count was given.
    """
    n = len(graph.weights)
    equitable = stable_colouring(graph.arcs, np.zeros(n, dtype=np.intp), external=False)
    if count is None:
        return equitable if 1 <= equitable.max() < most_classes(n) else None
    if count > equitable.max():
        return equitable if count == equitable.max() + 1 else None

    # A symmetry also keeps who listens to a node, which tells more nodes of a directed graph apart.
    reverse = replace(graph, weights=graph.weights.T, signs=graph.signs.T, lags=graph.lags.T)
    roles = stable_colouring(reverse.arcs, equitable, external=False)

    def is_wanted(labels: Array) -> bool:
        if len(np.unique(labels)) != count or not refines(roles, labels):
            return False
        return not class_counts(graph.arcs, labels).uneven().any()

    spectra = LinkSpectra(graph.weights)
    peak = search_links(LinkEnergy(graph.weights), spectra, count, rng).labels
    if is_wanted(peak):
        return peak
    # That energy can prefer tight groups to an EEP. This one asks only for even counts.
    energy = DispersionEnergy(sparse.csr_array(graph.weights), count)
    starts = invariant_partitions(spectra.whole_laplacian.vectors, count)
    starts += list(rng.integers(count, size=(budget.random_restarts(n, most=50), n)))
    peaks = (descend(energy, without_empty_classes(start, count)).labels for start in starts)
    return next(filter(is_wanted, peaks), None)
