from itertools import product

import numpy as np
import pytest
from reference import all_partitions, as_table, ask, class_table, covariance_of
from scipy.linalg import null_space
from scipy.special import multigammaln, softmax
from scipy.stats import betabinom, entropy

import nx_eep
from nx_eep._runner import Runner
from nx_eep._search.local import (
    CONCENTRATION,
    Sample,
    Scored,
    descend,
    log_prior,
    mean_field,
    sample,
)
from nx_eep._search.rounding import agreement
from nx_eep.blind.eep import exact as model
from nx_eep.blind.eep import search
from nx_eep.blind.eep.background import FactoredBackground, SpectralBackground
from nx_eep.blind.eep.posterior import Posterior, RidgeMisfit
from nx_eep.blind.table.moments.covariance import Covariance


def background_of(table):
    return SpectralBackground(covariance_of(table))


def factored_background_of(table):
    single = Covariance.of((table.T @ table / len(table)).astype(np.float32), len(table))
    return FactoredBackground(single, 3, np.random.default_rng(0), Runner())


def posterior_for(m):
    """With the table scaled so that its scatter is the covariance."""
    table = class_table(14, m, 3)[0] * np.linspace(1, 3, 14)
    return table / np.sqrt(m), Posterior(background_of(table), 3)


def log_marginal(scatter, samples, freedom, scale):
    """Of Gaussian rows whose covariance is inverse-Wishart, less a constant per entry."""
    d = len(scatter)
    return (
        multigammaln((freedom + samples) / 2, d)
        - multigammaln(freedom / 2, d)
        + freedom / 2 * np.linalg.slogdet(scale)[1]
        - (freedom + samples) / 2 * np.linalg.slogdet(scale + scatter)[1]
    )


@pytest.mark.parametrize("m", [4, 60], ids=["factor", "square"])
def test_energy_is_the_bayes_factor_by_dense_formulas(m):
    table, posterior = posterior_for(m)
    background, labels = posterior.background, np.arange(14) // 5
    scatter, residuals = table.T @ table, np.diag(background.scale**-2)
    within = null_space(np.eye(3)[labels].T)
    between = null_space(np.vstack([within.T, np.ones(14)]))
    both = np.hstack([between, within])
    least_variance = np.sum((table - table.mean(axis=1, keepdims=True)) ** 2, axis=0).min()
    floor = min(np.median(background.covariance.contrasts.values), least_variance) / max(m, 14)

    def part(basis, freedom, scale):
        return log_marginal(basis.T @ scatter @ basis, m, freedom, basis.T @ scale @ basis)

    expected = part(between, 3, floor * np.eye(14))
    expected += part(within, posterior.resolvent.freedom, posterior.resolvent.ridge * residuals)
    expected -= part(both, background.prior.freedom, background.prior.ridge * residuals)
    x = background.log_residuals
    scattered = sum(np.var(x[labels == k]) * np.sum(labels == k) for k in range(3))
    expected += 7 * np.log((x @ x + 28 / m) / (scattered + 28 / m)) - np.log(14)
    assert -posterior(labels).energy == pytest.approx(expected)


@pytest.mark.parametrize("m", [4, 60])
def test_move_scores_equal_rescoring(m):
    posterior, labels = posterior_for(m)[1], np.arange(14) // 5
    state = posterior(labels)
    for node, target in np.ndindex(14, 3):
        moved = np.where(np.arange(14) == node, target, labels)
        assert posterior(moved).energy == pytest.approx(state.energy + state.changes[node, target])


@pytest.mark.parametrize("m", [9, 60])
def test_misfit_by_the_ridge_regression_itself(m):
    table, posterior = posterior_for(m)
    labels, scale = np.arange(14) // 5, posterior.background.scale
    indicator = np.eye(3)[labels]
    deviations = table * scale @ null_space((indicator * scale[:, None]).T)
    maker = np.linalg.inv(np.eye(m) + deviations @ deviations.T / posterior.resolvent.ridge)
    means = np.linalg.qr(table @ (indicator - indicator.mean(axis=0))[:, 1:])[0]
    left, expected = np.trace(means.T @ maker @ means) / 2, maker.trace() / m
    error = np.sqrt((np.sum(maker**2) / m - expected**2) / (m + 2)) / expected
    excess = np.log(expected / left)
    assert posterior.misfit(labels) == pytest.approx(
        (1 + excess * expected / (1 - expected), excess / error)
    )


def test_the_residual_variances_are_those_of_regressions_on_the_other_nodes():
    table = class_table(40, 3000, 3)[0] * np.linspace(1, 3, 40)
    residuals = -np.log(np.linalg.inv(table.T @ table).diagonal())
    background = background_of(table)
    assert np.corrcoef(background.log_residuals, residuals)[0, 1] > 0.9
    assert np.polyfit(background.log_residuals, np.log(background.scale), 1)[0] == pytest.approx(
        -0.5, abs=0.01
    )


@pytest.mark.parametrize("m", [150, 600])
def test_the_factored_background_agrees_with_the_spectral_one(m):
    G = nx_eep.planted_eep_graph([70] * 3, 1, internal_degree=6, seed=0)
    table, labels = (
        as_table(nx_eep.low_pass_signals(G, m, noise=0.01, seed=0)),
        np.arange(210) // 70,
    )
    quick = factored_background_of(table)
    ours, exact = Posterior(quick, 3), Posterior(background_of(table), 3)
    assert ours(labels).energy == pytest.approx(exact(labels).energy, rel=0.1)
    assert np.corrcoef(ours(labels).changes.ravel(), exact(labels).changes.ravel())[0, 1] > 0.98
    assert ours.misfit(labels).ratio == pytest.approx(exact.misfit(labels).ratio, abs=0.1)

    unit = quick.scale / np.linalg.norm(quick.scale)
    equalized = table * quick.scale @ (np.eye(210) - np.outer(unit, unit))
    dense = np.linalg.inv(np.eye(210) + equalized.T @ equalized / m / ours.resolvent.ridge)
    assert np.allclose(ours.resolvent.matrix.times(np.eye(210)), dense, atol=1e-3)
    assert ours.resolvent.trace_of_square == pytest.approx(np.sum(dense**2), rel=1e-3)


def test_the_prior_on_partitions_sums_to_one_with_those_of_fewer_classes():
    two = [np.array(list(p.values())) for p in all_partitions(range(6)) if max(p.values()) == 1]
    one = 2 * betabinom(6, CONCENTRATION, CONCENTRATION).pmf(0)
    assert sum(np.exp(log_prior(labels)) for labels in two) + one == pytest.approx(1)


def test_the_sampler_gives_the_posteriors_marginals():
    table, truth = class_table(12, 12, 2, noise=0.7, seed=1)
    posterior, start = (
        Posterior(background_of(table), 2),
        np.array([*truth.values()]),
    )
    states = np.array(
        [s for s in product((0, 1), repeat=12) if np.sum(s != start) < 6 and 0 < sum(s) < 12]
    )
    odds = np.exp([log_prior(s) - posterior(s).energy for s in states])
    run = sample(posterior, posterior(start), 400, np.random.default_rng(0))
    assert run.marginals[:, 1] == pytest.approx(odds @ states / odds.sum(), abs=0.1)
    assert run.evidence == pytest.approx(np.log(odds.sum()), abs=1.5)


def test_sampling_forgets_a_poor_start():
    table, truth = class_table(40, 30, 2, noise=0.5, seed=1)
    posterior, truth = Posterior(background_of(table), 2), np.array([*truth.values()])
    start = np.where(np.arange(40) % 3 == 0, 1 - truth, truth)
    run = sample(posterior, posterior(start), 100, np.random.default_rng(0))
    assert np.array_equal(run.state.labels, truth)
    assert run.marginals[np.arange(40), truth].min() > 0.995


class Antagonists:
    """Each of the first 20 nodes would gain by moving to class 1, but any two there cost dearly."""

    def __call__(self, labels):
        moved = labels[:20].sum()
        changes = np.full((len(labels), 2), 1e4)
        changes[np.arange(len(labels)), labels] = 0
        changes[:20, 1] = np.where(labels[:20], 0, 200 * moved - 30)
        changes[:20, 0] = np.where(labels[:20], 30 - 200 * (moved - 1), 0)
        return Scored(labels, 100.0 * moved * (moved - 1) - 30 * moved, changes)


def test_moves_that_interact_are_not_made_together():
    posterior, start = Antagonists(), np.repeat([0, 1], [22, 2])
    for seed in range(5):
        run = sample(posterior, posterior(start), 40, np.random.default_rng(seed))
        assert run.state.energy == -30
        assert run.evidence == pytest.approx(
            30 + log_prior(run.state.labels), abs=0.01
        )  # the start is forgotten


def test_without_sampling_the_evidence_is_the_mean_field_bound():
    posterior, labels = posterior_for(4)[1], np.arange(14) // 5

    def log_posterior(labels):
        return log_prior(labels) - posterior(labels).energy

    logs = [
        [log_posterior(np.where(np.arange(14) == v, k, labels)) for k in range(3)]
        for v in range(14)
    ]
    chances, run = softmax(logs, axis=1), mean_field(posterior(labels))
    assert run.marginals == pytest.approx(chances)
    assert run.evidence == pytest.approx(log_posterior(labels) + entropy(chances, axis=1).sum())


def test_variances_that_differ_only_by_chance_are_hardly_trusted():
    table = np.random.default_rng(0).normal(size=(300, 100))
    background = background_of(table)
    assert np.log(background.scale**2).std() < 0.3 * background.log_residuals.std()


def test_the_quick_estimate_of_the_adjacency_by_dense_formulas():
    G = nx_eep.planted_eep_graph([40] * 3, 1, internal_degree=6, seed=0)
    table = as_table(nx_eep.low_pass_signals(G, 600, noise=0.01, seed=0))
    centring = np.eye(120) - 1 / 120
    quick = factored_background_of(table)
    inverse = np.linalg.inv(
        np.eye(120) + centring @ table.T @ table @ centring / 600 / quick.resolvent(3).ridge
    )
    expected = np.linalg.eigvalsh(centring @ (np.diag(inverse.diagonal()) - inverse) @ centring)
    assert quick.adjacency.values[[0, -1]] == pytest.approx(expected[[0, -1]], rel=0.01)


@pytest.mark.parametrize(("noise", "widened"), [(0.5, False), (50, True)])
def test_the_search_widens_only_in_doubt(noise, widened, monkeypatch):
    calls = []
    monkeypatch.setattr(model, "further_search", lambda best, *_: calls.append(best) or best)
    table = class_table(40, 100, 2, noise)[0]
    ask(model.search_covariance, table, 2)
    assert bool(calls) == widened


def test_the_top_eigenvectors_break_only_the_chains_ties(monkeypatch):
    table, labels = class_table(40, 100, 2)[0], np.arange(40) % 2
    posterior = Posterior(background_of(table), 2)
    marginals = np.eye(2)[labels]
    marginals[:2], marginals[2] = 0.5, [0, 1]  # two ties, and one that is sure of the other class
    run = Sample(posterior(labels), marginals, 0.0)
    monkeypatch.setattr(search, "sample", lambda *_: run)
    candidate = search.Candidate(posterior, run, RidgeMisfit(1, 0), -1)
    memberships = search.sampled_memberships(candidate, np.random.default_rng(0))
    assert memberships.argmax(axis=1)[:4].tolist() == [0, 1, 1, 1]


def test_perturbing_frees_nodes_that_hold_each_other_in_the_wrong_class():
    G, truth = nx_eep.teng_li_graph(), np.repeat([0, 1, 2], [2, 3, 6])
    table = as_table(nx_eep.low_pass_signals(G, 500, noise=0.01, seed=0))
    posterior = Posterior(background_of(table), 3)
    stuck = descend(posterior, np.array([0, 0, 0, 1, 2, 0, 0, 1, 1, 2, 2]))
    freed = search._iterated_local_search(posterior, stuck, 60, np.random.default_rng(0))
    assert agreement(stuck.labels, truth) < agreement(freed, truth) == 1


def test_many_weak_classes_are_not_hidden_by_the_vague_prior():
    G = nx_eep.planted_eep_graph([12] * 8, 1, internal_degree=8.4, seed=0)
    table = as_table(nx_eep.low_pass_signals(G, 2500, graph_filter="weak", noise=0.1, seed=0))
    assert ask(model.search_covariance, table).count == 8


def test_a_union_of_the_classes_that_is_an_eep_does_not_end_the_search():
    chain = np.eye(6, k=1, dtype=int) + np.eye(6, k=-1, dtype=int)
    G = nx_eep.planted_eep_graph([8] * 6, chain, internal_degree=[4, 1, 2, 3, 1, 2], seed=0)
    h = nx_eep.heat_filter(0.3)
    table = as_table(nx_eep.low_pass_signals(G, 10_000, graph_filter=h, noise=0.01, seed=0))
    found = ask(model.search_covariance, table)
    assert agreement(found.labels, np.arange(48) // 8) == 1
