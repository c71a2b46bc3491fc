"""The edges of sparse linear processes and of phases, drawn at random and recorded imperfectly."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from simulated import filtered, laplacian_of

import nx_eep
from nx_eep._runner import Runner
from nx_eep.blind.edges import heat
from nx_eep.blind.edges.lags import lagged_products, regress
from nx_eep.blind.edges.phases import graph_of_phases

GRID = nx.to_numpy_array(nx.grid_2d_graph(3, 4))
quiet = pytest.mark.filterwarnings("ignore:the graph is only the best guess")


def process(steps, innovations):
    """`steps` has the matrix of each lag."""
    rows = innovations.copy()
    for t in range(max(steps), len(rows)):
        rows[t] += sum(step @ rows[t - lag] for lag, step in steps.items())
    return rows


def diffusion(rng, rows=9000):
    return process({1: 0.9 * np.eye(12) - 0.1 * laplacian_of(GRID)}, rng.normal(size=(rows, 12)))


def matrix(G, key="weight"):
    return nx.to_numpy_array(G, weight=key)


@pytest.mark.parametrize("seed", range(4))
def test_signs_and_lags_come_back_in_any_units_and_with_long_tails(seed):
    rng = np.random.default_rng(seed)
    signs = np.triu(rng.choice([-1, 0, 1], (9, 9), p=[0.15, 0.7, 0.15]), 1)
    lags = rng.choice([1, 1, 2, 6], (9, 9)) * abs(signs)
    steps = {k: 0.3 * signs * (lags == k) + 0.3 * np.eye(9) * (k == 1) for k in (1, 2, 6)}
    table = process(steps, rng.standard_t(5, (8000, 9))) * 100.0 ** rng.integers(-1, 2, 9)
    G = nx_eep.estimate_graph(table)
    assert np.array_equal(matrix(G, "sign"), signs)
    assert np.array_equal(matrix(G, "lag"), lags)


def test_a_link_within_a_row_is_found_and_doubted():
    innovations = np.random.default_rng(0).normal(size=(9000, 12))
    innovations[:, 11] += 0.5 * innovations[:, 0]
    with pytest.warns(nx_eep.EEPWarning, match="within a row"):
        G = nx_eep.estimate_graph(process({1: 0.2 * GRID}, innovations))
    assert G.edges[11, 0]["lag"] == 0
    assert all(G.has_edge(u, v) for u, v in np.argwhere(GRID).tolist())


@quiet
def test_a_weak_edge_is_found_or_doubted():
    links = GRID.copy()
    links[5, 6] = links[6, 5] = 0.4
    for seed in range(6):
        innovations = np.random.default_rng(seed).normal(size=(2200, 12))
        G = nx_eep.estimate_graph(process({1: 0.5 * np.eye(12) + 0.11 * links}, innovations))
        assert G.has_edge(5, 6) or not G.graph["resolved"]


def short_runs(rng):
    return [run + 3 * rng.normal(size=12) for run in np.split(diffusion(rng, 12_000), 300)]


SPOILED = {
    "gaps": lambda rng: np.where(rng.random((9000, 12)) < 0.25, np.nan, diffusion(rng)),
    "daily cycle": lambda rng: diffusion(rng) + 3 * np.sin(np.pi * np.arange(9000) / 12)[:, None],
    "baselines": short_runs,
}


@quiet
@pytest.mark.parametrize("name", SPOILED)
def test_an_imperfect_recording_costs_no_edge(name):
    G = nx_eep.estimate_graph(SPOILED[name](np.random.default_rng(0)))
    assert np.array_equal(matrix(G) > 0, GRID > 0)


def test_a_copied_column_is_named_and_costs_no_edge():
    table = pd.DataFrame(filtered(GRID, np.random.default_rng(0)))
    with pytest.warns(nx_eep.EEPWarning, match="repeat others.*'again'"):
        G = nx_eep.estimate_graph(table.assign(again=1.8 * table[3] + 32))
    assert np.array_equal(matrix(G), np.pad(GRID, (0, 1)))


def kuramoto(strength, rng):
    speeds = rng.permutation(np.linspace(1, 6, 12))
    phases = 0.02 * rng.normal(size=(6000, 12))
    for t in range(1, len(phases)):
        now = phases[t - 1]
        phases[t] += now + 0.1 * (speeds + strength * np.sum(GRID * np.sin(now - now[:, None]), 1))
    return phases


@pytest.mark.parametrize("read", [np.positive, lambda x: np.degrees(x) % 360], ids=["whole", "360"])
def test_drifting_phases_give_their_edges(read):
    G = nx_eep.estimate_graph(read(kuramoto(0.1, np.random.default_rng(0))))
    assert np.array_equal(matrix(G, "sign"), GRID)


def test_phases_that_lock_through_a_third_are_not_resolved():
    rng = np.random.default_rng(0)
    phases = kuramoto(0.1, rng)
    phases[:, 11] = phases[:, 0] + 0.05 * rng.normal(size=len(phases))
    graph = graph_of_phases(phases, Runner())
    assert not graph.is_resolved
    assert "locked" in graph_of_phases(kuramoto(2, rng), Runner()).obstacle


@quiet
def test_a_river_is_guessed_to_be_a_tree_and_more_rows_are_not_advised():
    rng, tree = np.random.default_rng(0), nx.gn_graph(20, seed=0)
    gains = rng.lognormal(size=20)
    flows = np.linalg.solve(np.eye(20) - matrix(tree), rng.gamma(2, size=(20, 1500))).T * gains
    with pytest.warns(nx_eep.EEPWarning, match="however many rows"):
        G = nx_eep.estimate_graph(flows)
    likely = [(u, v) for u, v, p in G.edges(data="probability") if p > 0.75]
    assert len(likely) > 14
    assert np.mean([tree.to_undirected().has_edge(*edge) for edge in likely]) > 0.85


def test_edges_of_another_sign_or_lag_part_their_nodes():
    links = np.zeros((9, 9))
    links[1:, 0] = 0.4
    signs = np.r_[1, 1, 1, 1, -1, -1, 1, 1, 1][:, None]
    is_late = (np.arange(9) >= 6)[:, None]
    steps = {1: 0.3 * np.eye(9) + links * signs * ~is_late, 3: links * is_late}
    table = process(steps, np.random.default_rng(0).normal(size=(6000, 9)))
    classes = nx_eep.blind_eep_refinement(table, dynamics=True)
    assert list(classes.values()) == [0, 1, 1, 1, 2, 2, 3, 3, 3]
    assert nx_eep.eep_goodness_of_fit(table, classes, dynamics=True).pvalue == 1
    joined = {v: min(k, 2) for v, k in classes.items()}
    assert nx_eep.eep_goodness_of_fit(table, joined, dynamics=True).pvalue < 1e-3


def test_the_strong_filter_gives_exact_classes():
    G = nx.barabasi_albert_graph(24, 1, seed=0)
    signals = nx_eep.low_pass_signals(G, 3000, noise=0.01, seed=0)
    assert nx_eep.blind_eep_refinement(signals) == nx_eep.coarsest_equitable_partition(G)


def test_clusters_in_step_resolve_no_arc_of_their_quotient():
    G = nx.Graph([(0, 1), (1, 2), (2, 0), (3, 4), (5, 6), (7, 8)])
    G.add_edges_from(((v - 3) // 2, v) for v in range(3, 9))
    mixing, rng = np.eye(9) - 0.16 * laplacian_of(matrix(G)), np.random.default_rng(1)
    rows = [rng.uniform(0.3, 0.8, 9)]
    for _ in range(3000):
        rows.append(mixing @ (3.7 * rows[-1] * (1 - rows[-1])))
    table = np.array(rows[1001:]) + 0.001 * rng.normal(size=(2000, 9))
    with pytest.warns(nx_eep.EEPWarning, match="no arc is resolved: some nodes are in step"):
        Q = nx_eep.estimate_quotient_graph(table, {v: min(v, (v + 3) // 2) for v in range(9)})
    assert not any(resolved for *_, resolved in Q.edges(data="resolved"))


def test_the_products_and_regressions_are_those_of_the_stacked_rows():
    rng = np.random.default_rng(0)
    runs = [diffusion(rng, rows) for rows in (900, 2, 1500)]
    stacked = np.vstack([np.hstack([run[2:], run[1:-1], run[:-2]]) for run in runs])
    products = lagged_products(runs, 2, Runner())
    assert np.allclose(products.matrix, np.cov(stacked.T, bias=True))
    fit = regress(products, Runner(), within_row=False)
    neighbours = np.flatnonzero(fit.chosen[1, 5])
    design = np.c_[stacked[:, 12 + neighbours], stacked[:, 17], np.ones(len(stacked))]
    expected = np.linalg.lstsq(design, stacked[:, 5], rcond=None)[0]
    assert np.allclose(fit.coefficients[1, 5, neighbours], expected[:-2])


def test_the_gradient_of_the_heat_filters_loss_is_its_slope():
    rng = np.random.default_rng(0)
    covariance, point = np.cov(rng.normal(size=(5, 30))), rng.random(12)

    def model(point):
        return heat._Model(covariance, point[:-2], *point[-2:])

    slopes = [(model(point + h).loss - model(point - h).loss) / 2e-6 for h in 1e-6 * np.eye(12)]
    assert np.allclose(model(point).gradient(), slopes, atol=1e-6)
