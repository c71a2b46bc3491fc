import networkx as nx
import numpy as np
import pytest
from reference import dense_laplacian

import nx_eep


@pytest.mark.parametrize(
    "G",
    [nx_eep.teng_li_graph(), nx_eep.planted_eep_graph([10, 20], [[0, 4], [2, 0]], seed=0)],
)
def test_the_two_kinds_make_up_the_spectrum(G):
    L = dense_laplacian(G)
    values, rows = nx_eep.structural_eigenvectors(G, "block")
    vectors = np.array([rows[node] for node in G])
    assert np.allclose(L @ vectors, vectors * values)
    assert np.allclose(vectors.T @ vectors, np.eye(len(values)))
    both = np.r_[values, nx_eep.transverse_eigenvalues(G, "block")]
    assert np.allclose(np.sort(both), np.linalg.eigvalsh(L))


def test_smallest_few_keep_their_multiplicity():
    G = nx.hypercube_graph(11)
    by_first_bit = {node: node[0] for node in G}
    assert np.allclose(nx_eep.transverse_eigenvalues(G, by_first_bit, k=12), [2] * 10 + [4] * 2)


def test_smallest_few_on_a_long_path():
    n = 12_000
    G, folded = nx.path_graph(n), {v: min(v, n - 1 - v) for v in range(n)}
    odd_modes = 4 * np.sin(np.pi * np.array([1, 3, 5]) / (2 * n)) ** 2
    assert np.allclose(nx_eep.transverse_eigenvalues(G, folded, k=3), odd_modes, rtol=1e-6, atol=0)
    with pytest.raises(ValueError, match=r"limit of 10,000.*k="):
        nx_eep.transverse_eigenvalues(G, folded)


def test_smallest_few_on_a_random_graph():
    G = nx_eep.planted_eep_graph([800, 800], 2, seed=0)
    every = nx_eep.transverse_eigenvalues(G, "block")
    assert np.allclose(nx_eep.transverse_eigenvalues(G, "block", k=5), every[:5])


@pytest.mark.parametrize(
    "function", [nx_eep.structural_eigenvectors, nx_eep.transverse_eigenvalues]
)
def test_needs_an_eep_of_an_undirected_graph(function):
    with pytest.raises(nx.NetworkXError, match="not an external equitable"):
        function(nx.path_graph(3), [{0}, {1, 2}])
    with pytest.raises(nx.NetworkXNotImplemented, match="to_undirected"):
        function(nx.path_graph(3, nx.DiGraph), [{0, 1, 2}])


@pytest.mark.parametrize("heavy", [1, 1e7])
def test_smallest_eigenvalues_beside_hubs_and_a_heavy_edge(heavy, monkeypatch):
    monkeypatch.setattr("nx_eep.partitions.spectrum._ALWAYS_DENSE", 0)
    G = nx.barabasi_albert_graph(500, 2, seed=0)
    G.add_edges_from((0, v) for v in range(100, 300))
    G.add_edge(498, 499, weight=heavy)
    found = nx_eep.transverse_eigenvalues(G, [set(G)], k=3)
    assert found == pytest.approx(nx.laplacian_spectrum(G)[1:4], rel=1e-6)
