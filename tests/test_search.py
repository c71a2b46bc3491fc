"""The starts of the searches, on graphs whose answer is planted."""

import networkx as nx
import numpy as np
import pytest
from scipy.cluster.hierarchy import is_valid_linkage

import nx_eep
from nx_eep._search.rounding import agreement, cut_tree, ward_tree
from nx_eep._search.starts import invariant_partitions


@pytest.mark.parametrize("seed", [3, 26, 58, 70, 119])  # between them they need every stage
def test_invariant_partitions_find_an_eep_among_eigenvectors_that_noise_has_mixed(seed):
    rng = np.random.default_rng(seed)
    count, size = rng.integers(3, 9), rng.integers(8, 16)
    extra = np.triu(rng.random((count, count)) < rng.choice([0, 0.3]), 1)
    external = (np.eye(count, k=1, dtype=bool) | extra) * rng.integers(1, 3, (count, count))
    internal = rng.integers(1, 7, count).tolist()
    G = nx_eep.planted_eep_graph(
        [size] * count, external + external.T, internal_degree=internal, seed=seed
    )
    n = len(G)
    noise, centring = rng.normal(0, 0.02, (n, n)), np.eye(n) - 1 / n
    noisy = centring @ (nx.laplacian_matrix(G).toarray() + noise + noise.T) @ centring
    vectors = np.linalg.eigh(noisy - 1 / n)[1][:, 1:]  # without the constant one
    found = invariant_partitions(vectors, count)
    assert max(agreement(np.arange(n) // size, labels) for labels in found) == 1


def test_wards_tree_is_valid_where_thousands_of_distances_nearly_tie():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        labels = rng.integers(4, size=150)
        correlation = np.where(labels == labels[:, None], 0.7, 0.1)
        correlation += 1e-16 * rng.integers(-2, 3, correlation.shape)
        tree = ward_tree((correlation + correlation.T) / 2)
        assert is_valid_linkage(tree)
        assert agreement(cut_tree(tree, 4), labels) == 1
