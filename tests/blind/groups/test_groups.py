import networkx as nx
import numpy as np
import pytest
from scipy import stats
from sklearn.decomposition import FactorAnalysis
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import normalize

from nx_eep.blind.groups import covariation, mixture
from nx_eep.blind.groups.consensus import _co_association_embedding, vote
from nx_eep.blind.groups.counting import finer_peaks
from nx_eep.blind.groups.levels import coarser_levels, nested
from nx_eep.blind.groups.replication import compare
from nx_eep.blind.groups.similarities import Similarities
from nx_eep.blind.groups.spectral import counts_at_gaps, is_spread
from nx_eep.blind.groups.variable_clustering import (
    _varimax,
    cluster_variables,
    relative_complexity,
)
from nx_eep.blind.moments.gram import Gram

LABELS = np.arange(60) % 3


def gram_of(table):
    return Gram(table.T @ table, len(table))


def grouped(strength, rows=500, seed=0):
    rng = np.random.default_rng(seed)
    return strength * rng.normal(size=(rows, 3))[:, LABELS] + rng.normal(size=(rows, 60))


def test_the_mixture_is_scikit_learns_with_a_tied_covariance(monkeypatch):
    monkeypatch.setattr(mixture, "_SETTLED", 0)
    rng, labels = np.random.default_rng(0), np.repeat([0, 1, 2], [50, 100, 150])
    means = np.array([[0, 0], [4, 0], [0, 3.5]])
    points = means[labels] + rng.normal(size=(300, 2))
    options = {"covariance_type": "tied", "tol": 1e-9, "random_state": 0}
    peer = GaussianMixture(3, means_init=means, **options).fit(points)
    found = mixture.separation(points, labels)
    assert found.confidence == pytest.approx(
        peer.predict_proba(points)[range(300), labels], abs=0.01
    )
    one = GaussianMixture(1, **options).fit(points)
    assert found.evidence == pytest.approx((one.bic(points) - peer.bic(points)) / 2, abs=0.05)
    within = np.linalg.eigvals(np.linalg.solve(one.covariances_, peer.covariances_))
    assert found.explained == pytest.approx(1 - within.max(), abs=0.005)


def test_borderline_nodes_lie_in_the_middle_quarter_between_two_means():
    points = np.r_[np.zeros(500), 0.35, 0.4, 0.6, 0.65, np.ones(500)][:, None]
    assert mixture.separation(points, (points[:, 0] > 0.5).astype(int)).borderline == 2 / 1004


def test_varimax_is_scikit_learns():
    table = grouped(1) + grouped(0.5, seed=1)[:, ::-1]
    plain, rotated = (
        FactorAnalysis(3, rotation=rotation, random_state=0).fit(table).components_.T
        for rotation in (None, "varimax")
    )
    assert np.sort(abs(_varimax(plain))) == pytest.approx(np.sort(abs(rotated)), abs=0.01)


def test_variables_join_the_component_that_they_follow_whatever_the_sign():
    signs = np.where(np.arange(60) % 5 == 0, -1, 1)
    table = grouped(1) * signs
    similarities = Similarities.of(gram_of(table), 3)
    labels, fit = cluster_variables(similarities.correlation, similarities.loadings(3))
    assert adjusted_rand_score(labels, LABELS) == 1
    assert np.array_equal(np.sign(fit), signs)
    values, vectors = np.linalg.eigh(np.corrcoef(table[:, LABELS == 0].T))
    assert abs(fit[LABELS == 0]) == pytest.approx(abs(vectors[:, -1]) * values[-1] ** 0.5, abs=0.01)


def test_complexity_is_zero_on_the_axes_and_one_in_a_cloud():
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    assert relative_complexity(np.eye(3)[LABELS] @ turn, rng) == pytest.approx(0, abs=1e-6)
    cloud = rng.normal(size=(600, 3)) * [3, 2, 1]
    assert relative_complexity(cloud, rng) == pytest.approx(1, abs=0.15)


def test_cohesion_is_the_modularity_of_the_neighbour_graph_over_its_most():
    view = Similarities.of(gram_of(grouped(0.25)), 3).views[0]
    G = nx.from_numpy_array(view._neighbours(3)[0])
    cells = [np.flatnonzero(k == LABELS).tolist() for k in range(3)]
    chance = sum((nx.volume(G, cell, "weight") / nx.volume(G, G, "weight")) ** 2 for cell in cells)
    assert view.cohesion(LABELS) == pytest.approx(nx.community.modularity(G, cells) / (1 - chance))
    assert 0.3 < view.cohesion(LABELS) < 0.9


def test_factors_are_the_eigenvalues_beyond_noise():
    assert [Similarities.of(gram_of(grouped(s)), 3).factors for s in (0, 1)] == [0, 3]


def test_a_nodes_neighbours_weigh_about_a_quarter_of_a_class():
    graph = Similarities.of(gram_of(grouped(1)), 2).views[0]._neighbours(2)[0]
    assert graph.sum() / 2 / 60 == pytest.approx(30 / 4, rel=0.1)


def test_ballots_are_merged_by_the_sum_of_their_projections():
    ballots = list(np.random.default_rng(0).choice(3, (5, 30), p=[0.6, 0.3, 0.1]))
    indicators = [np.eye(3)[ballot] for ballot in ballots]
    vectors = np.linalg.eigh(sum(H @ np.linalg.pinv(H) for H in indicators))[1][:, -3:]
    values = np.linalg.eigvalsh(sum(H @ np.linalg.pinv(H) for H in indicators))[-3:]
    expected = normalize(vectors * np.sqrt(values))
    assert abs(_co_association_embedding(ballots, 3)) == pytest.approx(abs(expected))


def test_the_best_contrast_in_noise_stays_just_under_the_edge():
    def found(table):
        return vote(Similarities.of(gram_of(table), 3), 3, np.random.default_rng(0))

    noise, groups = found(grouped(0)), found(grouped(1))
    assert 0.5 < noise.contrast < 1 < groups.contrast
    assert noise.unanimity < 0.75 < groups.unanimity == 1


def test_schotts_statistic_is_standard_normal_in_noise(monkeypatch):
    monkeypatch.setattr(covariation, "_CORRELATED", stats.norm.isf(0.2))
    alarms = [covariation.nodes_are_correlated(gram_of(grouped(0, 200, s))) for s in range(200)]
    assert 0.12 < np.mean(alarms) < 0.28
    assert covariation.nodes_are_correlated(gram_of(grouped(0.3)))


def test_blocks_differ_by_covariances_and_not_by_variances():
    noisy = grouped(0) * (1 + 2 * LABELS)
    assert covariation.sorted_by_variance(gram_of(noisy), LABELS)
    assert not covariation.blocks_differ(gram_of(noisy), LABELS)
    assert not covariation.sorted_by_variance(gram_of(grouped(0.3)), LABELS)
    assert covariation.blocks_differ(gram_of(grouped(0.3)), LABELS)


def test_a_sample_of_the_nodes_holds_every_class(monkeypatch):
    monkeypatch.setattr(covariation, "_SAMPLED_NODES", 24)
    table, labels = grouped(0), np.repeat([0, 1], [50, 10])
    table[:, 50:] += table[:, :1]
    assert covariation.blocks_differ(gram_of(table), labels)


def test_a_vote_is_trusted_as_far_as_the_halves_keep_each_node():
    labels = np.array([0, 0, 0, 1, 1, 1])
    renamed, moved = 1 - labels, np.array([0, 0, 1, 1, 1, 1])
    found = compare(labels, [renamed, moved], [renamed, moved, labels])
    assert found.confidence.tolist() == [7 / 8, 7 / 8, 5 / 8, 7 / 8, 7 / 8, 7 / 8]
    assert found.agreement == pytest.approx(adjusted_rand_score(renamed, moved))


def test_finer_levels_are_peaks_that_nothing_later_passes():
    values = [1, 0.8, 0.85, 0.8, 0.95, 0.9, 0.8, 0.88, 0.6, 0.7, 0.5, 0.6]
    assert finer_peaks(dict(enumerate(values, start=2)), 2) == [6, 9]
    assert finer_peaks(dict(enumerate(values, start=2)), 6) == [9]
    assert finer_peaks({2: 1, 3: 0.8, 4: 0.9}, 2) == []  # it may still be rising
    assert finer_peaks({2: 1, 3: 0.8, 4: 0.9, 5: 0.8, 6: 0.95}, 2) == []


def test_levels_are_made_to_nest():
    coarse, fine = np.array([0, 0, 0, 0, 0, 1, 1, 1, 1]), np.arange(9) // 3
    assert [level.tolist() for level in nested([coarse, fine, fine])] == [
        [0] * 6 + [1] * 3,
        fine.tolist(),
    ]


@pytest.mark.parametrize(
    ("shared", "rows", "levels"), [(1, 2000, [[0, 0, 1, 1]]), (1, 12, []), (0.05, 10**7, [])]
)
def test_a_coarser_level_must_be_both_certain_and_distinct(shared, rows, levels):
    means = np.eye(4) + shared * np.kron(np.eye(2), np.ones((2, 2)))
    found = coarser_levels(means, rows, np.random.default_rng(0))
    assert [level.tolist() for level in found] == levels


def test_counts_are_suggested_by_every_wide_gap_or_else_the_widest():
    assert counts_at_gaps(np.array([20, 10, 9, 8, 2, 1.9])) == [2, 5]
    assert counts_at_gaps(np.array([10, 9.5, 8, 7.5])) == [3]


@pytest.mark.parametrize(
    ("sizes", "spread"), [([4, 50], True), ([3, 50], False), ([9, 500], False), ([11, 500], True)]
)
def test_crumbs_are_no_classes(sizes, spread):
    assert is_spread(np.repeat([0, 1], sizes)) == spread
