"""The hidden graph: its edges, the promise of `resolved`, and the answers that come from it."""

import io
import json
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from directed import LAYERS, consensus, directed_graph, run_from
from reference import blocks, inquiry_of
from simulated import filtered, flow, laplacian_of, maps, pecora_graph, springs, wells

import nx_eep
from nx_eep._search import budget
from nx_eep._search.eigenpairs import Eigenpairs
from nx_eep.blind.edges import choice, paths
from nx_eep.blind.edges.graph import graph_of_links

KARATE = nx.to_numpy_array(nx.karate_club_graph(), weight=None)
GRID = nx.to_numpy_array(nx.grid_2d_graph(4, 5))
PECORA = nx.to_numpy_array(pecora_graph())
TREE = nx.to_numpy_array(nx.gn_graph(20, seed=1))
quiet = pytest.mark.filterwarnings("ignore:the graph is only the best guess")


def record(process, A, seed=0):
    return process(A, np.random.default_rng(seed))


def weighted(A, choices):
    weights = np.triu(np.random.default_rng(0).choice(choices, A.shape))
    return A * (weights + weights.T)


def mixed_signs(A, rng):
    signs = np.ones(A.shape)
    signs[0, 1] = signs[1, 0] = -1
    return run_from(0.2 * A * signs, rng.normal(size=(10_000, len(A))))


def delayed(A, rng):
    """Each link also acts through a state that is not recorded, and so one row later."""
    n = len(A)
    links = 0.3 * A / A.sum(axis=1).max()
    F = np.block([[0.3 * np.eye(n) + links, links], [np.eye(n), 0 * A]])
    return run_from(F, np.c_[rng.normal(size=(20_000, n)), np.zeros((20_000, n))])[:, :n]


RECORDINGS = {
    "flow": (partial(flow, step=0.25, rows=30_000), KARATE),
    "flow, long steps": (partial(flow, step=1.2), GRID),
    "flow, one-way, long steps": (partial(flow, step=1.5), TREE),
    "discrete steps": (lambda A, rng: run_from(0.2 * A, rng.normal(size=(5000, 20))), GRID),
    "inhibition": (lambda A, rng: run_from(-0.2 * A, rng.normal(size=(5000, 20))), GRID),
    "both signs": (mixed_signs, GRID),
    "two lags on each edge": (delayed, GRID),
    "the paper's strong filter": (partial(filtered, response=lambda x: np.exp(-10 * x)), GRID),
    "masses on springs": (springs, GRID),
    "double wells": (wells, GRID),
    "logistic maps": (maps, PECORA),
    "tent maps": (partial(maps, law="tent"), KARATE),
    "sine maps, one-way": (partial(maps, law="sine"), TREE),
    "maps that average": (partial(maps, averaging=True), KARATE),
    "several runs": (lambda A, rng: [maps(A, rng, rows=40) for _ in range(25)], GRID),
    "diffusion": (filtered, KARATE),
    "resolvent": (partial(filtered, response=lambda x: 1 / (1 + 3 * x), rows=6000), PECORA),
    "polynomial": (partial(filtered, response=lambda x: (1 - 0.4 * x) ** 2, rows=8000), GRID),
    "strong, no noise": (partial(filtered, response=lambda x: np.exp(-6 * x), noise=0), GRID),
}


@pytest.mark.parametrize("name", RECORDINGS)
def test_every_edge_comes_back(name):
    process, A = RECORDINGS[name]
    G = nx_eep.estimate_graph(record(process, A))
    assert np.array_equal(nx.to_numpy_array(G), A)
    assert G.is_directed() == (A is TREE)
    assert G.graph["resolved"] is True
    assert min(p for *_, p in G.edges(data="probability")) > 0.99


@pytest.mark.parametrize("process", [flow, maps, partial(filtered, rows=30_000)])
def test_unequal_weights_stay_unequal(process):
    A = weighted(GRID, [1, 1, 1, 1.5, 2])
    found = nx.to_numpy_array(nx_eep.estimate_graph(record(process, A)))
    assert np.array_equal(found > 0, A > 0)
    assert found / found.sum() * A.sum() == pytest.approx(A, abs=0.3)


def test_the_weights_of_nodes_with_one_arc_each_stay_unequal():
    A = TREE * np.where(np.arange(20) % 2, 1, 2.5)[:, None]
    table = record(flow, A)
    found = nx.to_numpy_array(nx_eep.estimate_graph(table))
    assert found / found.sum() * A.sum() == pytest.approx(A, abs=0.3)


def test_one_arc_without_its_return_makes_a_digraph():
    A = GRID.copy()
    A[0, 1] = 0
    G = nx_eep.estimate_graph(record(flow, A))
    assert (G.is_directed(), np.array_equal(nx.to_numpy_array(G), A)) == (True, True)


@pytest.mark.parametrize("seed", range(3))
def test_noise_and_uncoupled_chaos_give_no_edges(seed):
    noise = np.random.default_rng(seed).normal(size=(2000, 20))
    alone = np.column_stack([record(maps, np.ones((1, 1)), [seed, k]) for k in range(12)])
    for table in noise, noise.cumsum(axis=0), alone:
        with pytest.warns(nx_eep.EEPWarning, match="show no edge"):
            G = nx_eep.estimate_graph(table)
        assert (G.number_of_edges(), G.graph["resolved"]) == (0, False)


def hidden_driver(A, rng):
    """No node acts on another. All follow one driver, which the first node reads best."""
    driver = run_from(np.array([[0.9]]), rng.normal(size=(5000, 1)))
    return driver + rng.normal(size=(5000, len(A))) * np.r_[0.01, [0.5] * (len(A) - 1)]


def unequal_gains(A, rng):
    return filtered(A, rng, rows=20_000) * np.where(np.arange(len(A)) % 2, 1, 1.1)


DENSE_PARTS = nx.to_numpy_array(nx.random_partition_graph([15, 15], 0.7, 0, seed=0))
UNRESOLVED = {
    "record more": (partial(filtered, rows=250), KARATE),
    "unrecorded common cause": (hidden_driver, GRID),
    "no filter of one graph": (unequal_gains, GRID),
    "cliques": (partial(filtered, response=lambda x: np.exp(-15 * x), noise=0.1), DENSE_PARTS),
}


@pytest.mark.parametrize("advice", UNRESOLVED)
def test_a_guess_is_not_resolved_and_says_what_would_help(advice):
    with pytest.warns(nx_eep.EEPWarning, match=advice):
        G = nx_eep.estimate_graph(record(*UNRESOLVED[advice]))
    assert G.graph["resolved"] is False
    assert all(p <= 0.9 for *_, p in G.edges(data="probability"))


def test_edges_that_are_each_too_faint_show_together():
    faint = nx.to_numpy_array(nx.gnm_random_graph(20, 25, seed=0))
    table = record(partial(filtered, rows=700), np.maximum(GRID, 0.09 * faint))
    with pytest.warns(nx_eep.EEPWarning, match="too faint to name"):
        assert not nx_eep.estimate_graph(table).graph["resolved"]


@quiet
def test_resolved_is_right_where_the_rows_are_barely_enough():
    outcomes = []
    for seed in range(50):
        rng = np.random.default_rng(seed)
        A = nx.to_numpy_array(nx.gnm_random_graph(16, 28, seed=seed))
        rows = int(rng.integers(100, 700))
        G = nx_eep.estimate_graph(
            flow(A, rng, 8 * rows) if seed % 2 else filtered(A, rng, rows=rows)
        )
        outcomes.append((G.graph["resolved"], np.array_equal(nx.to_numpy_array(G) > 0, A > 0)))
    assert outcomes.count((True, False)) <= 1
    assert outcomes.count((True, True)) > 10
    assert outcomes.count((False, False)) > 3


def test_probabilities_are_calibrated_where_the_model_fits():
    rng = np.random.default_rng(0)
    is_edge = (rng.random((200, 200)) < 0.1) & ~np.eye(200, dtype=bool)
    errors = np.full((1, 200, 200), 0.19)
    values = is_edge + errors * rng.normal(size=errors.shape)
    for claimed in errors, errors / 1.3:  # errors that are too small must be noticed
        p = graph_of_links(paths.Estimate(values, claimed), 1).probabilities
        for low, high in (0.05, 0.5), (0.5, 0.95):
            band = (low < p) & (p < high)
            assert is_edge[band].mean() == pytest.approx(p[band].mean(), abs=0.15)


def test_the_errors_of_the_links_are_those_of_repeated_recordings():
    def of_covariance(table):
        pairs = Eigenpairs(*np.linalg.eigh(np.cov(table.T)))
        return paths.links_of_covariance(pairs, len(table))

    def of_transition(table):
        return inquiry_of(table, dynamics=True).evidence.edges.direct_links[0]

    resolvent = partial(filtered, response=lambda x: 1 / (1 + 3 * x))
    for estimate, process in (of_covariance, resolvent), (of_transition, partial(flow, step=1)):
        fits = [estimate(record(process, GRID, seed)) for seed in range(4)]
        scores = [(values / errors)[GRID + np.eye(20) == 0] for values, errors in fits]
        assert np.std(scores) == pytest.approx(1, abs=0.15)


def test_the_result_has_the_users_nodes_and_can_be_stored():
    names = [f"<n{k}>" for k in range(11)]
    G = nx_eep.estimate_graph(pd.DataFrame(record(maps, PECORA), columns=names))
    assert list(G) == names
    stored = io.BytesIO()
    nx.write_graphml(G, stored)
    assert nx.utils.edges_equal(nx.parse_graphml(stored.getvalue()).edges.data(), G.edges.data())
    json.dumps(nx.node_link_data(G, edges="edges"), allow_nan=False)


def test_bad_input_is_refused_before_the_work(monkeypatch):
    with pytest.raises(ValueError, match="too few observations: 3"):
        nx_eep.estimate_graph(np.random.default_rng(0).normal(size=(3, 5)))
    monkeypatch.setattr(budget, "_DECOMPOSED_NODES", 10)
    monkeypatch.setattr("nx_eep.blind.graph.record_table", lambda *_: pytest.fail("started"))
    with pytest.raises(ValueError, match="11 nodes are too many"):
        nx_eep.estimate_graph(record(maps, PECORA))


def test_long_work_shows_progress(capsys):
    nx_eep.estimate_graph(record(maps, PECORA), progress=True)
    assert "nonlinear nodes" in capsys.readouterr().err


def test_every_function_answers_from_the_edges_of_chaotic_maps():
    G = nx.from_numpy_array(nx.to_numpy_array(nx.balanced_tree(3, 2)))
    table = record(maps, nx.to_numpy_array(G))
    classes = nx_eep.coarsest_equitable_partition(G)
    model = nx_eep.BlindEEP(random_state=0).fit(table)
    assert (model.partition_, model.verdict_) == (classes, "eep")
    assert nx_eep.blind_eep_refinement(table) == classes
    initial = {v: v == 1 for v in G}
    expected = nx_eep.coarsest_external_equitable_partition(G, initial)
    assert nx_eep.blind_eep_refinement(table, initial) == expected

    Q = nx_eep.estimate_quotient_graph(table, classes)
    assert np.allclose(3 * nx.to_numpy_array(Q), [[0, 3, 0], [1, 0, 3], [0, 1, 0]])
    assert Q.number_of_edges() == 4
    assert nx_eep.eep_goodness_of_fit(table, classes) == (0, 1)
    wrong = classes | {12: 1}
    statistic, pvalue = nx_eep.eep_goodness_of_fit(table, wrong)
    assert (statistic, pvalue < 1e-3) == (pytest.approx(nx_eep.eep_error(G, wrong)), True)


def test_a_given_count_is_sought_among_the_edges():
    G = nx_eep.planted_eep_graph([10] * 3, 2, internal_degree=3, seed=0)
    model = nx_eep.BlindEEP(3, random_state=0).fit(record(filtered, nx.to_numpy_array(G)))
    assert (model.partition_, model.verdict_) == (blocks(G), "eep")
    assert "Found by recovering the edges" in model.summary(details=True)


def test_unequal_weights_are_not_counted_as_equal():
    G = nx.path_graph(7)
    G[0][1]["weight"] = 2
    table = record(partial(filtered, rows=30_000), nx.to_numpy_array(G))
    assert nx_eep.estimate_graph(table).graph["resolved"]
    assert nx_eep.eep_goodness_of_fit(table, {v: min(v, 6 - v) for v in G}).pvalue < 1e-3


def test_refinement_uses_no_graph_that_is_less_sure_than_alpha(monkeypatch):
    table = record(partial(filtered, rows=2000), KARATE)
    doubt = inquiry_of(table).evidence.resolved_graph.doubt
    calls = []
    monkeypatch.setattr(
        "nx_eep.blind.refinement._refine_edges", lambda *_: calls.append(1) or 1 / 0
    )
    nx_eep.blind_eep_refinement(table, alpha=doubt / 2)
    assert not calls
    with pytest.raises(ZeroDivisionError):
        nx_eep.blind_eep_refinement(table, alpha=2 * doubt)


def test_nodes_with_hidden_states_give_no_resolved_arc():
    G = nx_eep.planted_eep_graph(
        [8] * 3, [[0, 1, 0], [1, 0, 1], [0, 1, 0]], internal_degree=3, seed=0
    )
    with pytest.warns(nx_eep.EEPWarning, match="no arc is resolved"):
        Q = nx_eep.estimate_quotient_graph(record(hidden_driver, nx.to_numpy_array(G)), blocks(G))
    assert [resolved for *_, resolved in Q.edges(data="resolved")] == [False] * 6


def test_a_table_that_cannot_show_edges_does_not_pay_for_trying(monkeypatch):
    monkeypatch.setattr(choice, "graph_of_filter", lambda _: pytest.fail("tried"))
    L = laplacian_of(nx.to_numpy_array(nx.gnp_random_graph(60, 0.4, seed=0)))
    rng = np.random.default_rng(0)
    for rows in 100, 600:
        table = np.linalg.solve(np.eye(60) + L / 60, rng.normal(size=(60, rows))).T
        assert inquiry_of(table).evidence.resolved_graph is None


def test_layers_that_listen_alike_are_told_apart_by_their_listeners():
    G = directed_graph(LAYERS, 20, 2, 2)
    assert nx_eep.blind_eep_extraction(consensus(G, 20_000), 3, seed=0) == blocks(G)
