"""Classes read from the hidden graph itself, where the rows determine every edge."""

import numpy as np

from nx_eep._search.counts import class_counts
from nx_eep._search.links import LinkEnergy, search_links
from nx_eep._search.rounding import refines
from nx_eep._search.spectra import LinkSpectra
from nx_eep._search.splitting import stable_colouring
from nx_eep._typing import Array
from nx_eep.blind.models.counts import most_classes
from nx_eep.blind.models.proposal import LARGEST_ORBIT, Check, RefinedProposal, check_finest
from nx_eep.blind.moments.edges import HiddenGraph
from nx_eep.blind.recording import Recording


def classes_of_edges(
    recording: Recording, count: int | None, rng: np.random.Generator
) -> RefinedProposal | None:
    """Propose the graph's equitable partition, or an EEP of `count` classes that joins its classes.

    No symmetry of the graph changes those, so neither is an arbitrary pick. Returns None if there
    is none, or if the edges are not resolved and equal.
    """
    graph = recording.resolved_graph
    if graph is None or not graph.is_countable:
        return None
    n = len(graph.weights)
    equitable = stable_colouring(graph.arcs, np.zeros(n, dtype=np.intp), external=False)
    labels = equitable
    if count is not None and count <= equitable.max():
        recording.runner.report(f"searching the edges for {count} classes")
        labels = search_links(
            LinkEnergy(graph.weights), LinkSpectra(graph.weights), count, rng
        ).labels
        if class_counts(graph.arcs, labels).uneven().any() or not refines(equitable, labels):
            return None
    r = int(labels.max()) + 1
    if r not in ([count] if count else range(2, most_classes(n) + 1)):
        return None

    structured = (_has_structure(graph, labels == k) for k in range(r))
    finest = check_finest(count is not None or not any(structured))
    edges = np.count_nonzero(graph.weights) // (1 if graph.directed else 2)
    return RefinedProposal(
        model="edges",
        labels=labels,
        scores={r: float(-LinkEnergy(graph.weights)(labels).energy)},
        from_dynamics=recording.transition is not None,
        favoured=Check(True, f"the rows determine all {edges:,} edges"),
        fits=Check(True, "the classes are an EEP of those edges"),
        settled=Check(True, f"the chance that an edge is wrong or missing is {graph.doubt:.1g}"),
        finest=finest,
    )


def _has_structure(graph: HiddenGraph, members: Array) -> bool:
    """Return whether a class is large, and has some edges inside but not all."""
    size = np.count_nonzero(members)
    inside = np.count_nonzero(graph.weights[np.ix_(members, members)])
    return bool(size > LARGEST_ORBIT and 0 < inside < size * (size - 1))
