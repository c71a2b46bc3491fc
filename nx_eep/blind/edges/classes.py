"""Classes read from the hidden graph itself, where the rows determine every edge."""

import numpy as np

from nx_eep._search.counts import class_counts
from nx_eep._search.links import LinkEnergy, search_links
from nx_eep._search.rounding import refines
from nx_eep._search.spectra import LinkSpectra
from nx_eep._search.splitting import stable_colouring
from nx_eep._typing import Array
from nx_eep.blind.edges.graph import HiddenGraph
from nx_eep.blind.inference.counts import most_classes


def classes_of_graph(
    graph: HiddenGraph, count: int | None, rng: np.random.Generator
) -> Array | None:
    """Return the graph's equitable partition, or an EEP of `count` classes that joins its classes.

    No symmetry of the graph changes those, so neither is an arbitrary pick. Returns None if there
    is none, or if it leaves most nodes alone although no count was given.
    """
    n = len(graph.weights)
    equitable = stable_colouring(graph.arcs, np.zeros(n, dtype=np.intp), external=False)
    labels = equitable
    if count is not None and count <= equitable.max():
        energy = LinkEnergy(graph.weights)
        labels = search_links(energy, LinkSpectra(graph.weights), count, rng).labels
        if class_counts(graph.arcs, labels).uneven().any() or not refines(equitable, labels):
            return None
    allowed = [count] if count else range(2, most_classes(n) + 1)
    return labels if labels.max() + 1 in allowed else None
