from itertools import permutations

import networkx as nx
import numpy as np
import pytest
from reference import as_table, blocks, dense_laplacian
from scipy.linalg import expm

import nx_eep


def test_projection_cost_is_the_matrix_form():
    V, labels = np.random.default_rng(0).standard_normal((9, 2)), np.arange(9) % 4
    H = np.eye(4)[labels]
    expected = np.linalg.norm(V - H @ np.linalg.pinv(H) @ V) ** 2
    for vectors in V, dict(enumerate(V)):
        assert nx_eep.projection_cost(dict(enumerate(labels)), vectors) == pytest.approx(expected)


def test_matched_accuracy_is_the_best_of_all_pairings():
    rng = np.random.default_rng(0)
    for trial in range(40):
        truth, found = rng.integers(1 + trial % 4, size=12), rng.integers(1 + trial % 5, size=12)
        best = max(np.mean(np.take(order, found) == truth) for order in permutations(range(5)))
        accuracy = nx_eep.matched_accuracy(dict(enumerate(truth)), dict(enumerate(found)))
        assert accuracy == pytest.approx(best)


def test_group_accuracy_sees_only_sizes_and_can_be_negative():
    truth = {v: v // 3 for v in range(9)}
    assert nx_eep.group_accuracy(truth, {v: v % 3 for v in range(9)}) == 1
    assert nx_eep.group_accuracy(truth, dict.fromkeys(range(9), 0)) == pytest.approx(-1 / 3)


def test_scores_need_the_same_nodes():
    with pytest.raises(nx.NetworkXError, match="missing from the partition: 2"):
        nx_eep.matched_accuracy({1: 0, 2: 0}, {1: 0})


def test_the_computable_bound_holds():
    G = nx_eep.planted_eep_graph([20] * 3, 1, internal_degree=12, seed=0)
    h, m = nx_eep.heat_filter(0.15), 5000
    Y = as_table(nx_eep.low_pass_signals(G, m, graph_filter=h, noise=0.1, seed=0))
    true, sample = expm(-0.3 * dense_laplacian(G)) + 0.01 * np.eye(60), Y.T @ Y / m
    error = np.linalg.norm(sample - true, 2)
    gap = np.linalg.eigvalsh(true)[-3] - np.linalg.eigvalsh(sample)[-4] - error
    bound = nx_eep.extraction_error_bound(3, gap, covariance_error=error)
    # The cost on the estimated eigenvectors, which the proof bounds by half as much, is not zero.
    estimated = np.sqrt(nx_eep.projection_cost(blocks(G), np.linalg.eigh(sample)[1][:, -3:]))
    assert 0 < estimated <= bound / 2 < np.sqrt(2)


def test_the_sampling_form_of_the_bound():
    options = {"num_nodes": 10, "num_samples": 4, "covariance_norm": 3, "effective_rank": 16}
    bound = nx_eep.extraction_error_bound(2, 2, constant=0.5, failure_probability=0.1, **options)
    t = 4 * np.log(100)
    assert bound == pytest.approx(3 * (np.sqrt(t) + t))
    with pytest.raises(TypeError, match="constant"):
        nx_eep.extraction_error_bound(2, 2, **options)
    with pytest.raises(ValueError, match="gap"):
        nx_eep.extraction_error_bound(2, -1, covariance_error=1)


@pytest.mark.parametrize("seed", range(20))
def test_aligning_keeps_the_classes_and_as_many_labels_as_any_renaming(seed):
    rng = np.random.default_rng(seed)
    reference = dict(enumerate(rng.integers(10, 14, 12).tolist()))
    partition = dict(enumerate(rng.integers(rng.integers(1, 6), size=12).tolist()))
    aligned = nx_eep.align_partition(partition, reference)
    assert nx_eep.matched_accuracy(partition, aligned) == 1
    renamings = permutations([10, 11, 12, 13, None])
    most = max(sum(new[partition[v]] == reference[v] for v in partition) for new in renamings)
    assert sum(aligned[v] == reference[v] for v in aligned) == most


def test_a_class_without_a_match_gets_a_label_that_the_reference_lacks():
    split = [{"a", "b"}, {"c"}, {"late"}]
    assert nx_eep.align_partition(split, {"a": 7, "b": 7, "c": 7, "gone": 8}) == {
        "a": 7,
        "b": 7,
        "c": 9,
        "late": 10,
    }
    assert nx_eep.align_partition(split, dict.fromkeys("abc", "new 0"))["c"] == "new 1"
    with pytest.raises(nx.NetworkXError, match=r"share no node.*not the same node"):
        nx_eep.align_partition({"1": 0}, {1: 0})
