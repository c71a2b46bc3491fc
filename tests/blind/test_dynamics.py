"""Trajectories: several recordings, the transition matrix, and what is built on it."""

import dask
import dask.array as da
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import recorded
import xarray as xr
from directed import (
    CYCLE,
    INWARD,
    LAYERS,
    consensus,
    directed_graph,
    restarts,
    run_from,
    step_matrix,
)
from reference import ask, blocks, class_table, recording_of, with_gaps

import nx_eep
from nx_eep._runner import Runner
from nx_eep._search import budget
from nx_eep._search.links import LinkEnergy, search_links
from nx_eep._search.rounding import agreement
from nx_eep._search.spectra import LinkSpectra
from nx_eep.blind.dynamics.links import transition_links
from nx_eep.blind.dynamics.search import _counts_are_equal, search_dynamics
from nx_eep.blind.edges.transition import direct_links
from nx_eep.blind.inference.partition_tests import transition_misfit

RING = directed_graph(CYCLE)
quiet = pytest.mark.filterwarnings("ignore::nx_eep.EEPWarning")


def fit(signals, count=3, **options):
    return nx_eep.BlindEEP(count, random_state=0, **options).fit(signals)


@pytest.mark.parametrize(
    ("external", "count"),
    [(CYCLE, None), (LAYERS, 3), (INWARD, 3)],
    ids=["cycle", "layers", "inward"],
)
def test_the_classes_of_a_directed_network(external, count):
    G = directed_graph(external, internal=4 if external is INWARD else 2)
    model = fit(consensus(G, 5000), count)
    assert (model.n_clusters_, model.verdict_) == (3, "eep")
    assert nx_eep.matched_accuracy(blocks(G), model.partition_) > 0.95  # layers have other EEPs
    assert "a directed network" in model.preprocessing_["dynamics"]
    assert nx_eep.is_external_equitable_partition(G, model.partition_, direction="out")


def spins(G, rng):
    A, states = 0.2 * nx.to_numpy_array(G), np.ones((6000, len(G)))
    for t in range(1, len(states)):
        states[t] = np.sign(np.tanh(A @ states[t - 1]) + rng.uniform(-1, 1, len(G)))
    return states


def voters(G, rng):
    A = nx.to_numpy_array(G)
    return run_from(0.9 * A / A.sum(axis=1, keepdims=True), rng.normal(size=(5000, len(G))))


PROCESSES = {
    "restarts": lambda G, rng: restarts(G),
    "adjacency": lambda G, rng: run_from(0.15 * nx.to_numpy_array(G), rng.normal(size=(3000, 45))),
    "inhibition": lambda G, rng: run_from(
        -0.15 * nx.to_numpy_array(G), rng.normal(size=(3000, 45))
    ),
    "spins": spins,
    "voters": voters,
    "shared kicks": lambda G, rng: run_from(
        step_matrix(G), rng.normal(size=(8000, 48)) @ np.r_[np.eye(45), rng.normal(size=(3, 45))]
    ),
    "gaps": lambda G, rng: with_gaps(consensus(G, 6000), 0.05),
    "codes": lambda G, rng: np.nan_to_num(with_gaps(consensus(G, 6000), 0.01), nan=-999),
    "sessions": lambda G, rng: [consensus(G, 500, k) + 30 * rng.normal(size=45) for k in range(10)],
}


@quiet
@pytest.mark.parametrize("name", PROCESSES)
def test_other_processes(name):
    assert fit(PROCESSES[name](RING, np.random.default_rng(0))).partition_ == blocks(RING)


def links_of(transition):
    return transition_links(transition, direct_links(transition, Runner())[0], Runner())


def test_averaging_over_neighbours_is_undone_in_the_links():
    G = nx_eep.planted_eep_graph([10, 40], [[0, 8], [2, 0]], internal_degree=[7, 2], seed=0)
    transition = recording_of(voters(G, np.random.default_rng(0)), True).transition
    links, A = links_of(transition).weights, nx.to_numpy_array(G)
    assert np.corrcoef(transition.matrix.ravel(), A.ravel())[0, 1] < 0.9
    assert np.corrcoef(links.ravel(), A.ravel())[0, 1] > 0.95


def test_a_hidden_eep_needs_the_starts_inside_the_spectrum_and_the_new_splits():
    A = nx.to_numpy_array(nx_eep.planted_eep_graph([20] * 3, 5, internal_degree=1, seed=2))
    noise = np.random.default_rng(0).exponential(0.13, A.shape) * (1 - np.eye(60))
    links = A + (noise + noise.T) / 2
    found = search_links(LinkEnergy(links), LinkSpectra(links), 3, np.random.default_rng(0))
    assert agreement(np.arange(60) // 20, found.labels) == 1


def test_classes_that_link_outward_are_found_inside_the_spectrum():
    G = nx_eep.planted_eep_graph([20] * 3, 5, internal_degree=1, seed=1)
    assert fit(consensus(G, 10_000)).partition_ == blocks(G)


@quiet
@pytest.mark.parametrize(
    "G", [nx.gnp_random_graph(50, 0.1, 1, directed=True), nx.random_regular_graph(8, 50, 1)]
)
def test_a_random_network_has_no_classes(G):
    assert fit(consensus(G, 6000), None if G.is_directed() else 2, dynamics=True).verdict_ == "none"


@quiet
def test_a_class_too_many_lowers_the_confidence():
    G = directed_graph([[0, 3], [1, 0]], size=24, internal=4)
    model = fit(consensus(G, 6000), 3, dynamics=True)
    assert model.verdict_ != "eep"
    assert np.mean(list(model.confidence_.values())) < 0.75
    claim = ask(search_dynamics, consensus(G, 6000), 3, dynamics=True)
    assert claim.checks["settled"].finding == "the evidence supports 2 classes"


def test_the_transition_is_least_squares_on_pairs_from_the_same_run():
    runs = restarts(RING, noise=0.1)
    before, after = (np.vstack([run[part] for run in runs]) for part in (slice(-1), slice(1, None)))
    expected = np.linalg.lstsq(np.c_[before, np.ones(len(before))], after, rcond=None)[0][:-1].T
    assert np.allclose(recording_of(runs, True).transition.matrix, expected)


def test_every_move_is_scored_near_its_true_change():
    rng = np.random.default_rng(0)
    energy = LinkEnergy(nx.to_numpy_array(directed_graph(CYCLE, 40)), error_share=0.1)
    state = energy(np.where(rng.random(120) < 0.2, 0, np.arange(120) // 40))
    moved = [[np.where(np.arange(120) == v, k, state.labels) for k in range(3)] for v in range(120)]
    true = np.array([[energy(each).energy for each in row] for row in moved]) - state.energy
    assert np.abs(true - state.changes).mean() < 0.2 * np.abs(true).mean()


@quiet
def test_false_and_the_papers_methods_read_the_covariance():
    table = consensus(RING, 3000)
    for options in {"dynamics": False}, {"method": "kmeans"}:
        assert "dynamics" not in fit(table, **options).preprocessing_
    with pytest.raises(ValueError, match="dynamics=True needs"):
        fit(table, method="kmeans", dynamics=True)
    with pytest.raises(ValueError, match="dynamics must be"):
        fit(table, dynamics="yes")


@pytest.mark.parametrize("recording", [recorded.smoothing, recorded.seasons_and_drift])
def test_a_filter_or_a_trend_is_not_taken_for_dynamics(recording):
    G = nx_eep.planted_eep_graph([15] * 3, 1, internal_degree=7, seed=0)
    table = recorded.record(recording, G, 3000, seed=0)
    Q, expected = (
        nx_eep.estimate_quotient_graph(table, blocks(G), dynamics=choice)
        for choice in ("auto", False)
    )
    assert nx.utils.graphs_equal(Q, expected)


def test_what_cannot_be_fitted_is_refused_if_it_was_asked_for(monkeypatch):
    table = consensus(RING, 3000)
    for unfit in table[:80], np.c_[table, table[:, 0]]:
        with pytest.raises(ValueError, match="twice as many complete pairs"):
            fit(unfit, dynamics=True)
    monkeypatch.setattr(budget, "_DECOMPOSED_NODES", 0)
    with pytest.raises(ValueError, match="too many"):
        fit(table, dynamics=True)
    with pytest.warns(nx_eep.EEPWarning, match="classes in the dynamics"):
        fit(table)


def test_memory_maps_dask_and_batches_agree(tmp_path, monkeypatch):
    table = consensus(RING, 4000)
    np.save(tmp_path / "table.npy", table)
    with dask.config.set(scheduler="synchronous"):
        for signals in np.load(tmp_path / "table.npy", "r"), da.from_array(table, (700, -1)):
            assert fit(signals).partition_ == blocks(RING)
    runs, model = restarts(RING), nx_eep.BlindEEP(3, random_state=0)
    assert model.partial_fit(runs[:30]).partial_fit(runs[30:]).evidence_ == fit(runs).evidence_
    monkeypatch.setattr(budget, "_HELD_ENTRIES", 1000 * len(RING))
    with pytest.warns(nx_eep.EEPWarning) as caught:
        assert nx_eep.BlindEEP(3, random_state=0).partial_fit(table).verdict_ != "eep"
    assert "not the dynamics" in str(caught[-1].message)


def test_recordings_in_every_form():
    table, truth = class_table(12, 300, 3)
    names, runs = list("abcdefghijkl"), table.reshape(3, 100, 12)
    frames = [pd.DataFrame(run, columns=names) for run in runs]
    forms = [
        runs,
        runs.tolist(),
        [runs[0], table[100:]],
        da.from_array(runs, (1, 40, -1)),
        xr.DataArray(runs, coords={"node": names}, dims=["run", "time", "node"]),
        (frames[0], frames[1].iloc[:, ::-1], frames[2].to_dict("list")),
    ]
    for signals in forms:
        with dask.config.set(scheduler="synchronous"):
            model = fit(signals)
            assert np.allclose(model.transform(signals), fit(table).transform(table))
        assert model.labels_.tolist() == list(truth.values())
        assert model.eigenvalues_[:3] == pytest.approx(fit(table).eigenvalues_[:3])


def test_recordings_that_disagree_are_refused_by_name():
    frame = pd.DataFrame(class_table(4, 30, 2)[0], columns=list("abcd"))
    with pytest.raises(ValueError, match=r"'d'.*recording 1|recording 1.*'d'"):
        fit([frame, frame.drop(columns="d")], 2)
    with pytest.raises(ValueError, match="in recording 1: column 'a' holds the text"):
        fit([frame, frame.assign(a="x")], 2)


def test_nothing_crosses_a_join():
    changes = np.random.default_rng(0).normal(size=(4, 500, 8))
    totals = changes.cumsum(axis=1) + 1000 * np.arange(4)[:, None, None]
    prepared = nx_eep.preprocess_signals(totals)[0]
    assert len(prepared) == 4 * 499
    assert np.corrcoef(prepared, changes[:, 1:, 0].ravel())[0, 1] > 0.99


def test_the_baselines_of_sessions_are_no_classes():
    rng = np.random.default_rng(0)
    sessions = [rng.normal(size=(6, 20)) + 3 * rng.normal(size=2).repeat(10) for _ in range(60)]
    with pytest.warns(nx_eep.EEPWarning, match="no class structure"):
        assert "baselines" in fit(sessions, None).preprocessing_


def test_refinement_of_a_directed_graph():
    G = nx.gn_graph(25, seed=1)
    table = run_from(0.98 * step_matrix(G, 1), np.random.default_rng(0).normal(size=(20_000, 25)))
    expected = nx_eep.coarsest_equitable_partition(G)
    assert nx_eep.blind_eep_refinement(table) == expected
    assert fit(table, max(expected.values()) + 1).partition_ == expected
    initial = {v: min(block, 1) for v, block in RING.nodes(data="block")}
    assert nx_eep.blind_eep_refinement(restarts(RING), initial) == blocks(RING)


@pytest.mark.parametrize("continuous", [True, False])
def test_the_quotient_has_one_way_arcs(continuous):
    G = directed_graph([[0, 1, 0], [0, 0, 2], [4, 0, 0]])
    F = step_matrix(G, 1) if continuous else np.eye(45) - nx.laplacian_matrix(G) / 10
    table = run_from(F, np.random.default_rng(0).normal(size=(20_000, 45)))
    Q, exact = nx_eep.estimate_quotient_graph(table, blocks(G)), nx_eep.quotient_graph(G, "block")
    assert list(Q.edges) == list(exact.edges)
    assert nx.to_numpy_array(Q) == pytest.approx(nx.to_numpy_array(exact) / 4, abs=0.04)
    with pytest.raises(ValueError, match="describe the covariance"):
        nx_eep.estimate_quotient_graph(table, blocks(G), noise=0.1, dynamics=True)


def test_the_test_of_fit_keeps_its_level_and_its_power_on_directed_networks():
    G, pvalues = directed_graph(CYCLE, size=10), []
    for seed in range(60):
        table = consensus(G, 1500, seed)
        pvalues.append(nx_eep.eep_goodness_of_fit(table, blocks(G), preprocess=False).pvalue)
    assert np.mean(np.less(pvalues, 0.05)) <= 0.1 < np.mean(np.less(pvalues, 0.5))
    assert nx_eep.eep_goodness_of_fit(table, blocks(G) | {0: 1, 10: 2, 20: 0}).pvalue < 0.001


@pytest.mark.parametrize("external", [CYCLE, LAYERS], ids=["cycle", "layers"])
@pytest.mark.parametrize("direction", ["out", "in"])
def test_the_search_on_a_known_graph_finds_a_directed_eep(external, direction):
    G = directed_graph(external, size=20)
    given = G if direction == "out" else G.reverse()
    found = nx_eep.approximate_external_equitable_partition(given, 3, direction=direction, seed=0)
    assert found == blocks(G)


@quiet
def test_with_few_rows_the_best_guess_still_comes_from_the_dynamics():
    model = fit(consensus(RING, 1100))
    assert model.verdict_ == "none"
    assert nx_eep.matched_accuracy(blocks(RING), model.partition_) > 0.8


def test_a_block_model_is_approximate_and_no_eep():
    G = nx.stochastic_block_model([15] * 3, 0.25 * np.array(CYCLE), directed=True, seed=0)
    model = fit(consensus(G, 5000))
    assert (model.partition_, model.verdict_) == (blocks(G), "approximate")
    claim = ask(search_dynamics, consensus(G, 5000), 3, dynamics=True)
    assert claim.fails("fits")


def test_groups_that_share_their_innovations_beat_faint_links():
    G = nx.stochastic_block_model([15] * 3, 0.25 * np.array(CYCLE), directed=True, seed=0)
    kicks, groups = class_table(45, 20_000, 3, noise=1)
    table = run_from(0.04 * nx.to_numpy_array(G), kicks * np.linspace(0.7, 1.4, 45))
    assert fit(table).partition_ == groups


def test_nodes_that_differ_only_in_memory_are_no_classes():
    table = run_from(
        np.diag(np.repeat([0.2, 0.8], 5)), np.random.default_rng(0).normal(size=(3000, 10))
    )
    with pytest.warns(nx_eep.EEPWarning, match="no class structure"):
        assert fit(table, 2, dynamics=True).verdict_ == "none"


def test_the_misfit_of_a_slow_process_is_not_inflated():
    F, labels, ratios = step_matrix(RING, 0.1), np.arange(45) // 15, []
    for seed in range(20):
        table = run_from(F, np.random.default_rng(seed).normal(size=(1500, 45)))
        ratios.append(transition_misfit(recording_of(table, True).transition, labels).statistic)
    assert 0.75 < np.mean(ratios) < 1.1


def test_infections_do_not_reject_their_true_classes():
    G, rng = directed_graph(CYCLE, internal=4), np.random.default_rng(0)
    A, states = nx.to_numpy_array(G), np.ones((25_000, 45))
    for t in range(1, len(states)):
        risk = 1 - 0.98 * 0.88 ** (A @ states[t - 1])
        states[t] = rng.random(45) < np.where(states[t - 1], 0.7, risk)
    assert nx_eep.eep_goodness_of_fit(states, blocks(G)).pvalue > 0.05
    assert nx_eep.eep_goodness_of_fit(states, blocks(G) | {0: 1}).pvalue < 0.001


def test_the_error_share_is_the_share_of_the_links_that_the_rows_leave_unknown():
    links, error_share = links_of(recording_of(consensus(RING, 1500), True).transition)
    known = np.corrcoef(links.ravel(), nx.to_numpy_array(RING).ravel())[0, 1] ** 2
    assert error_share == pytest.approx(1 - known, abs=0.12)
    assert error_share > 0.15


@pytest.mark.parametrize("seed", range(3))
def test_an_eep_of_a_small_network_is_one_even_if_luck_could_have_made_it(seed):
    G = directed_graph([[0, 1], [1, 0]], size=8, seed=seed)
    model = fit(consensus(G, 6000), 2)
    assert nx_eep.is_external_equitable_partition(G, model.partition_)
    assert model.verdict_ == "eep"
    claim = ask(search_dynamics, consensus(G, 6000), 2, dynamics=True)
    assert claim.is_eep
    assert claim.scores[2] < 0


def test_counts_are_equal_only_if_known_and_even_at_every_node_of_linked_classes():
    def equal(G, variation=0.01):
        transition = recording_of(consensus(G, 6000), True).transition
        labels = np.arange(16) // 8
        return _counts_are_equal(
            transition, labels, transition_misfit(transition, labels), variation
        )

    G = directed_graph([[0, 1], [1, 0]], size=8)
    assert equal(G)
    assert not equal(G, variation=0.2)
    assert not equal(directed_graph([[0, 0], [0, 0]], size=8))
    G.add_edge(0, min(set(range(8, 16)) - set(G[0])))
    assert not equal(G)


def test_a_long_chain_of_classes_needs_the_starts_that_grow_from_each_eigenvector():
    chain = np.eye(7, k=1, dtype=int) + np.eye(7, k=-1, dtype=int)
    G = nx_eep.planted_eep_graph([8] * 7, chain, internal_degree=[4, 1, 2, 1, 4, 2, 1], seed=2)
    links = nx.to_numpy_array(G)
    found = search_links(LinkEnergy(links), LinkSpectra(links), 7, np.random.default_rng(0))
    assert nx_eep.is_external_equitable_partition(G, dict(enumerate(found.labels)))


def test_evidence_that_luck_could_give_halves_the_trust_in_the_sampler():
    G = nx.gnp_random_graph(50, 0.1, 1, directed=True)
    claim = ask(search_dynamics, consensus(G, 6000), 2, dynamics=True)
    assert claim.scores[2] < 0
    assert 0.6 < claim.confidence.mean() <= 0.75
