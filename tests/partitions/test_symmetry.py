"""EEPs up to symmetry, against the orbits under every permutation of the nodes."""

from itertools import permutations

import networkx as nx
import numpy as np
import pytest

import nx_eep

WEIGHTED = nx.cycle_graph(6)
WEIGHTED.add_edges_from([(0, 1), (3, 4)], weight=2.5)


@pytest.mark.parametrize("direction", ["out", "both"])
@pytest.mark.parametrize(
    "G", [nx.complete_graph(5), nx.wheel_graph(6), nx.cycle_graph(6, nx.DiGraph), WEIGHTED]
)
def test_each_orbit_comes_once(G, direction):
    A = nx.to_numpy_array(G)
    symmetries = [p for p in permutations(G) if np.array_equal(A[np.ix_(p, p)], A)]

    def orbit(partition):
        cells = nx_eep.partition_cells(partition)
        return frozenset(frozenset(frozenset(p[v] for v in c) for c in cells) for p in symmetries)

    every = nx_eep.all_external_equitable_partitions(G, direction=direction)
    some = list(
        nx_eep.all_external_equitable_partitions(G, up_to_symmetry=True, direction=direction)
    )
    assert len(some) == len(set(map(orbit, some))) == len(set(map(orbit, every)))
