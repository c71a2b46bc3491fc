from itertools import count

import networkx as nx
import numpy as np
import pytest
from reference import ask, block_model, covariance_of
from scipy.stats import multivariate_normal, norm
from sklearn.decomposition import FactorAnalysis
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.mixture import GaussianMixture
from sklearn.preprocessing import normalize

import nx_eep
from nx_eep.blind.groups import voting
from nx_eep.blind.groups.clustering import (
    ballot_shares,
    finer_peaks,
    fitted_inside,
    plain_groups,
    spectral_contrast,
    voted_groups,
)
from nx_eep.blind.groups.factors import (
    cluster_variables,
    count_factors,
    explained_variance,
    has_one_factor,
    node_signs,
    plain_partitions,
    relative_complexity,
    varimax,
)
from nx_eep.blind.groups.flags import without_difficulty
from nx_eep.blind.groups.voting import Embedder, Voters, co_association_embedding
from nx_eep.blind.hierarchy import coarser_levels
from nx_eep.blind.inference import mixture
from nx_eep.blind.inference.checks import check_beyond_noise
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.eigenpairs import counts_at_eigengaps

LABELS = np.arange(60) % 3


def grouped(strength, rows=500, seed=0):
    rng = np.random.default_rng(seed)
    return strength * rng.normal(size=(rows, 3))[:, LABELS] + rng.normal(size=(rows, 60))


def test_the_mixture_is_scikit_learns_with_a_tied_covariance(monkeypatch):
    monkeypatch.setattr(mixture, "_EM_TOLERANCE", 0)
    rng, labels = np.random.default_rng(0), np.repeat([0, 1, 2], [50, 100, 150])
    means = np.array([[0, 0], [4, 0], [0, 3.5]])
    points = means[labels] + rng.normal(size=(300, 2))
    options = {"covariance_type": "tied", "tol": 1e-9, "random_state": 0}
    peer = GaussianMixture(3, means_init=means, **options).fit(points)
    found = mixture.fit_mixture(points, labels)
    assert found.memberships == pytest.approx(peer.predict_proba(points), abs=0.01)
    one = GaussianMixture(1, **options).fit(points)
    assert found.evidence == pytest.approx((one.bic(points) - peer.bic(points)) / 2, abs=0.05)
    within = np.linalg.eigvals(np.linalg.solve(one.covariances_, peer.covariances_))
    assert found.explained == pytest.approx(1 - within.max(), abs=0.005)


def test_borderline_nodes_lie_in_the_middle_quarter_between_two_means():
    points = np.r_[np.zeros(500), 0.35, 0.4, 0.6, 0.65, np.ones(500)][:, None]
    assert mixture.fit_mixture(points, (points[:, 0] > 0.5).astype(int)).borderline == 2 / 1004


def test_varimax_is_scikit_learns():
    table = grouped(1) + grouped(0.5, seed=1)[:, ::-1]
    plain, rotated = (
        FactorAnalysis(3, rotation=rotation, random_state=0).fit(table).components_.T
        for rotation in (None, "varimax")
    )
    assert np.sort(abs(varimax(plain))) == pytest.approx(np.sort(abs(rotated)), abs=0.01)


def test_variables_join_the_component_that_they_follow_whatever_the_sign():
    signs = np.where(np.arange(60) % 5 == 0, -1, 1)
    table = grouped(1) * signs
    labels, found = next(plain_partitions(covariance_of(table), [3], given=True))
    assert adjusted_rand_score(labels, LABELS) == 1
    assert np.array_equal(found, signs)
    tops = [np.linalg.eigvalsh(np.corrcoef(table[:, k == LABELS].T))[-1] for k in range(3)]
    explained = explained_variance(np.corrcoef(table.T), labels, found)
    assert explained == pytest.approx(sum(tops) - 3, rel=0.01)


def test_complexity_is_zero_on_the_axes_and_one_in_a_cloud():
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    assert relative_complexity(np.eye(3)[LABELS] @ turn) == pytest.approx(0, abs=1e-6)
    cloud = rng.normal(size=(600, 3)) * [3, 2, 1]
    assert relative_complexity(cloud) == pytest.approx(1, abs=0.15)


def test_assortativity_is_the_modularity_of_the_neighbour_graph_over_its_most():
    view = Embedder(np.corrcoef(grouped(0.25).T), 3)
    G = nx.from_numpy_array(view.neighbour_graph(3)[0])
    cells = [np.flatnonzero(k == LABELS).tolist() for k in range(3)]
    chance = sum((nx.volume(G, cell, "weight") / nx.volume(G, G, "weight")) ** 2 for cell in cells)
    assert view.assortativity(LABELS) == pytest.approx(
        nx.community.modularity(G, cells) / (1 - chance)
    )
    assert 0.3 < view.assortativity(LABELS) < 0.9


def test_factors_are_the_eigenvalues_beyond_noise():
    assert [count_factors(covariance_of(grouped(s))) for s in (0, 1)] == [0, 3]


def test_a_nodes_neighbours_weigh_about_a_quarter_of_a_class():
    graph = Embedder(np.corrcoef(grouped(1).T), 2).neighbour_graph(2)[0]
    assert graph.sum() / 2 / 60 == pytest.approx(30 / 4, rel=0.1)


def test_ballots_are_merged_by_the_sum_of_their_projections():
    ballots = list(np.random.default_rng(0).choice(3, (5, 30), p=[0.6, 0.3, 0.1]))
    indicators = [np.eye(3)[ballot] for ballot in ballots]
    vectors = np.linalg.eigh(sum(H @ np.linalg.pinv(H) for H in indicators))[1][:, -3:]
    values = np.linalg.eigvalsh(sum(H @ np.linalg.pinv(H) for H in indicators))[-3:]
    expected = normalize(vectors * np.sqrt(values))
    assert abs(co_association_embedding(ballots, 3)) == pytest.approx(abs(expected))


def test_the_best_contrast_in_noise_stays_just_under_the_edge():
    def found(table):
        pairs = covariance_of(table).factors
        result = Voters(pairs, 3).vote(3)
        return spectral_contrast(pairs, len(table), result.labels), result.unanimity

    noise, groups = found(grouped(0)), found(grouped(1))
    assert 0.5 < noise[0] < 1 < groups[0]
    assert noise[1] < 0.75 < groups[1] == 1


def test_finer_levels_are_peaks_that_nothing_later_passes():
    values = [1, 0.8, 0.85, 0.8, 0.95, 0.9, 0.8, 0.88, 0.6, 0.7, 0.5, 0.6]
    assert finer_peaks(dict(enumerate(values, start=2)), 2) == [6, 9]
    assert finer_peaks(dict(enumerate(values, start=2)), 6) == [9]
    assert finer_peaks({2: 1, 3: 0.8, 4: 0.9}, 2) == []  # it may still be rising
    assert finer_peaks({2: 1, 3: 0.8, 4: 0.9, 5: 0.8, 6: 0.95}, 2) == []


@pytest.mark.parametrize(
    ("shared", "rows", "levels"), [(1, 2000, [[0, 0, 1, 1]]), (1, 12, []), (0.05, 10**7, [])]
)
def test_a_coarser_level_must_be_both_certain_and_distinct(shared, rows, levels):
    means = np.eye(4) + shared * np.kron(np.eye(2), np.ones((2, 2)))
    found = coarser_levels(Covariance.of(means, rows), np.random.default_rng(0))
    assert [level.tolist() for level in found] == levels


def test_counts_are_suggested_by_every_eigengap_or_else_the_widest():
    assert counts_at_eigengaps(np.array([1.9, 2, 8, 9, 10, 20])) == [2, 5]
    assert counts_at_eigengaps(np.array([7.5, 8, 9.5, 10])) == [3]


@pytest.mark.parametrize(
    ("sizes", "spread"), [([4, 50], True), ([3, 50], False), ([9, 500], False), ([11, 500], True)]
)
def test_a_class_is_tiny_below_four_nodes_or_a_small_share(sizes, spread):
    assert mixture.has_tiny_class(np.repeat([0, 1], sizes), 2) != spread


def test_blocks_differ_by_covariances_and_not_by_variances():
    assert not check_beyond_noise(covariance_of(grouped(0) * (1 + 2 * LABELS)), LABELS).passed
    assert check_beyond_noise(covariance_of(grouped(0.3)), LABELS).passed


def test_more_rows_let_small_classes_pass():
    pairs = [
        check_beyond_noise(covariance_of(grouped(0.3, rows)[:, :6]), LABELS[:6])
        for rows in (100, 10**4)
    ]
    assert [check.passed for check in pairs] == [False, True]


def test_memberships_are_the_shares_of_matched_ballots_and_one_guess():
    labels = np.array([0, 0, 0, 1, 1, 1])
    renamed, moved = 1 - labels, np.array([0, 0, 1, 1, 1, 1])
    shares = ballot_shares(labels, [renamed, moved, labels])
    assert shares[:, 0].tolist() == [7 / 8, 7 / 8, 5 / 8, 1 / 8, 1 / 8, 1 / 8]


def test_a_finer_level_is_fitted_inside_the_coarser_one():
    coarse, fine = np.repeat([0, 1], [5, 4]), np.array([0, 0, 1, 1, 2, 2, 2, 3, 3])
    correlation = np.eye(9)
    correlation[4, 2:4] = 0.5
    assert fitted_inside(coarse, fine, correlation).tolist() == [0, 0, 1, 1, 1, 2, 2, 3, 3]


def test_a_class_of_two_groups_has_a_second_factor_and_one_with_copies_has_none():
    table = grouped(0.7)
    table[:, 3] = table[:, 6] = table[:, 0]
    covariance = covariance_of(table)
    assert np.flatnonzero(covariance.copies).tolist() == [3, 6]
    assert has_one_factor(covariance, covariance.correlation(), LABELS == 0)
    assert not has_one_factor(covariance, covariance.correlation(), LABELS < 2)
    noise = covariance_of(grouped(0))
    assert not has_one_factor(noise, noise.correlation(), LABELS == 0)


@pytest.mark.parametrize("voter", range(5))
def test_the_vote_outweighs_any_one_voter(voter, monkeypatch):
    turn, nonsense = count(), np.arange(60) // 20

    def spoiling(method, wrap):
        return lambda *given: wrap(nonsense) if next(turn) == voter else method(*given)

    monkeypatch.setattr(voting, "cluster_variables", spoiling(cluster_variables, lambda x: [x]))
    monkeypatch.setattr(voting, "ward_kmeans", spoiling(voting.ward_kmeans, np.copy))
    found = Voters(covariance_of(grouped(0.6)).factors, 3).vote(3)
    assert np.array_equal(found.ballots[voter], nonsense)
    assert adjusted_rand_score(LABELS, found.labels) == 1


def short_chains():
    """Many runs of neighbours, as along chromosomes: tight, but small and with soft borders."""
    lengths = abs(np.arange(60) - np.arange(60)[:, None])
    return np.random.default_rng(0).normal(size=(1000, 60)) @ np.linalg.cholesky(0.4**lengths).T, 20


@pytest.mark.parametrize(
    ("size", "within", "graph_filter", "rows"),
    [(20, 0.3, "weak", 10_000), (40, 0.2, "strong", 1000)],
)
def test_the_vote_keeps_most_blurred_block_models(size, within, graph_filter, rows):
    kept = []
    for seed in range(8):
        G = block_model([size] * 3, (within - 0.05) * np.eye(3) + 0.05, seed)
        signals = nx_eep.low_pass_signals(G, rows, graph_filter=graph_filter, noise=0.01, seed=seed)
        kept.append(ask(voted_groups, signals, 3).passes("stands_out", "reproducible"))
    assert sum(kept) >= 4


def test_small_groups_with_soft_borders_stand_out_by_their_nearest_neighbours():
    table, r = short_chains()
    assert ask(plain_groups, table, r) is None
    assert ask(voted_groups, table, r).passes("stands_out", "reproducible")


@pytest.mark.parametrize(("common", "spread"), [(0, 1.1), (0.5, 0.6)], ids=["unrelated", "related"])
def test_flags_of_unlike_rates_are_still_plain_groups(common, spread):
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2], [45, 35, 5])
    scores = 0.85 * rng.normal(size=(2000, 3))[:, truth] + 0.53 * rng.normal(size=(2000, 85))
    flags = scores + common * rng.normal(size=(2000, 1)) > rng.uniform(-spread, spread, 85)
    claim = ask(plain_groups, 1.0 * flags, 3)
    assert adjusted_rand_score(truth, claim.labels) == 1


@pytest.mark.parametrize("latent", [-0.4, 0.3, 0.7])
def test_flags_keep_the_part_of_their_correlation_that_is_linear_in_the_latent_one(latent):
    rates = np.array([0.5, 0.1, 0.8, 0.03])
    cuts, spreads = norm.ppf(rates), np.sqrt(rates * (1 - rates))
    gaussians = multivariate_normal(cov=[[1, latent], [latent, 1]], seed=0)
    both = np.array([[gaussians.cdf([a, b]) for a in cuts] for b in cuts])
    observed = (both - np.outer(rates, rates)) / np.outer(spreads, spreads)
    expected = latent * np.outer(*[norm.pdf(cuts) / spreads] * 2)
    np.fill_diagonal(expected, 1)
    assert without_difficulty(observed, rates) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_reversed_nodes_are_found_under_a_strong_common_factor(seed):
    rng, truth = np.random.default_rng(seed), np.arange(48) % 4
    signs = np.where(np.arange(48) < 12, -1, 1)
    table = rng.normal(size=(1500, 4))[:, truth] + rng.normal(size=(1500, 48))
    table += 2 * rng.normal(size=(1500, 1))
    assert node_signs(covariance_of(table * signs).factors, 4).tolist() == signs.tolist()


def test_of_two_levels_on_which_all_voters_agree_the_finer_wins():
    rng, truth = np.random.default_rng(0), np.arange(60) % 6
    table = rng.normal(size=(600, 6))[:, truth] + 2 * rng.normal(size=(600, 2))[:, truth % 2]
    claim = ask(voted_groups, table + rng.normal(size=(600, 60)))
    assert adjusted_rand_score(truth, claim.labels) == 1


def test_among_several_plain_counts_the_best_silhouette_wins(monkeypatch):
    table = grouped(1)
    found = [(labels, np.ones(60)) for labels in (LABELS // 2, LABELS, np.arange(60) % 6)]
    monkeypatch.setattr("nx_eep.blind.groups.clustering.plain_partitions", lambda *_, given: found)
    claim = ask(plain_groups, table)
    assert claim.count == 3
    assert claim.scores[3] == pytest.approx(silhouette_score(table.T, LABELS, metric="correlation"))
