"""Refinement from signals, against refinement on the edges."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from reference import ask, dense_laplacian
from scipy import stats
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

import nx_eep
from nx_eep import _machine
from nx_eep.blind.inference import symmetry
from nx_eep.blind.inference.pairs import covariance_tests
from nx_eep.blind.refined import symmetric_classes

KARATE = nx.Graph(nx.karate_club_graph().edges)
quiet = pytest.mark.filterwarnings("ignore::nx_eep.EEPWarning")


def observe(G, rows, seed=0, strength=2, noise=0.01):
    h = nx_eep.heat_filter(strength / max(degree for _, degree in G.degree))
    options = {"graph_filter": h, "noise": noise, "weight": None, "seed": seed}
    return pd.DataFrame(nx_eep.low_pass_signals(G, rows, **options))


def parts_classmates(found, truth):
    return len({(truth[v], found[v]) for v in truth}) > len(set(truth.values()))


@pytest.mark.parametrize(
    ("G", "rows", "strength"),
    [
        (KARATE, 5000, 2),
        (nx.les_miserables_graph(), 1000, 10),
        (nx.barbell_graph(6, 3), 400, 2),  # the covariance alone needs four times the rows
        (nx.balanced_tree(3, 3), 400, 2),
    ],
)
def test_it_finds_the_coarsest_equitable_partition(G, rows, strength):
    found = nx_eep.blind_eep_refinement(observe(G, rows, strength=strength))
    assert found == nx_eep.coarsest_equitable_partition(G, weight=None)


def test_symmetry_can_be_finer_than_the_equitable_partition():
    G = nx.disjoint_union(nx.cycle_graph(3), nx.cycle_graph(6))  # regular, so one equitable class
    assert list(nx_eep.blind_eep_refinement(observe(G, 20_000)).values()) == [0] * 3 + [1] * 6


@quiet
@pytest.mark.parametrize("seed", range(3))
def test_from_initial_classes_it_finds_the_coarsest_eep(seed):
    G = nx_eep.planted_eep_graph([8] * 4, 1, internal_degree=3, seed=seed)
    initial = {v: min(block, 1) for v, block in G.nodes(data="block")}
    for start in initial, initial | {31: 2}:
        expected = nx_eep.coarsest_external_equitable_partition(G, start)
        assert nx_eep.blind_eep_refinement(observe(G, 30_000, seed), start) == expected


@quiet
@pytest.mark.parametrize("tails", ["normal", "laplace"])
def test_symmetric_nodes_are_parted_with_at_most_the_chance_alpha(tails):
    """Separate edges are the worst case: every true class is one pair, and hangs on one test."""
    G = nx.Graph([(2 * k, 2 * k + 1, {"weight": 0.1 * 2**k}) for k in range(5)])
    truth, rng, wrong = {v: v // 2 for v in G}, np.random.default_rng(0), 0
    response = nx_eep.filter_signals(G, np.eye(10), nx_eep.heat_filter(0.5))
    for _ in range(200):
        table = getattr(rng, tails)(size=(600, 10)) @ pd.DataFrame(response)
        found = nx_eep.blind_eep_refinement(table, alpha=0.2, preprocess=False)
        wrong += parts_classmates(found, truth)
    assert 3 <= wrong <= 0.2 * 200  # the lower bound shows that alpha is spent


@pytest.mark.parametrize("inverse", [False, True])
def test_each_test_on_a_pair_has_its_exact_level(inverse):
    rng, u, v, rejected = np.random.default_rng(0), np.array([0]), np.array([1]), np.zeros(2)
    truth, indicator = 0.7 + 0.3 * np.eye(6), symmetry.unit_indicator(np.zeros(6, dtype=int))
    for scatter in stats.wishart.rvs(12, truth, size=1500, random_state=rng):
        tests = covariance_tests(scatter, 12, None)[inverse]
        differs = tests.on_the_diagonal(0.1), tests.toward_classes(indicator, np.arange(6), 0.2)
        rejected += [differ(u, v)[0] for differ in differs]  # one class: both halves are one test
    assert rejected / 1500 == pytest.approx([0.1, 0.1], abs=0.03)


@pytest.mark.parametrize("spread", [False, True], ids=["toward one class", "toward all"])
def test_a_difference_is_seen_whether_it_is_concentrated_or_spread(spread):
    """Each has a chi-squared that only its own test finds significant."""
    scatter = np.eye(202)
    scatter[0, 2:] = scatter[2:, 0] = np.full(200, 0.02) if spread else 0.08 * np.eye(200)[0]
    indicator = symmetry.unit_indicator(np.r_[0, np.arange(201)])
    differ = covariance_tests(scatter, 10_000, None)[0].toward_classes(
        indicator, np.arange(2), 0.01
    )
    assert differ(np.array([0]), np.array([1])).all()


def test_copied_columns_are_no_symmetry_worth_returning():
    table = observe(nx.frucht_graph(), 20_000).to_numpy()
    table = table[:, [*range(12), 0]]
    assert ask(symmetric_classes, table, 12).count == 12
    assert ask(symmetric_classes, table) is None


def test_the_lazy_search_gives_the_connected_parts():
    rng = np.random.default_rng(0)
    labels, alike = rng.integers(3, size=60), np.triu(rng.random((60, 60)) < 0.07)
    found = symmetry._connected_parts(labels, [lambda u, v: ~(alike | alike.T)[u, v]])
    expected = connected_components(alike & (labels == labels[:, None]), directed=False)[1]
    assert np.array_equal(found == found[:, None], expected == expected[:, None])


@quiet
@pytest.mark.parametrize("rows", [3, 20, 100, 500])
def test_too_few_rows_give_coarser_classes(rows):
    found = nx_eep.blind_eep_refinement(observe(KARATE, rows))
    assert not parts_classmates(found, nx_eep.coarsest_equitable_partition(KARATE))
    assert max(found.values()) < 26


@quiet
@pytest.mark.parametrize("defect", ["gaps", "late starts", "totals", "spikes"])
def test_recorded_signals(defect):
    table, rng = observe(KARATE, 8000), np.random.default_rng(0)
    spoilt = {
        "gaps": table.mask(rng.random(table.shape) < rng.uniform(0, 0.2, 34)),
        "late starts": table.mask((np.arange(8000) < 3000)[:, None] & (np.arange(34) % 3 == 0)),
        "totals": table.cumsum(),
        "spikes": table + 50 * (rng.random(table.shape) < 1e-3),
    }[defect]
    assert nx_eep.blind_eep_refinement(spoilt) == nx_eep.coarsest_equitable_partition(KARATE)


def test_it_says_when_the_result_means_little():
    with pytest.warns(nx_eep.EEPWarning, match="only 29 independent rows for 34 nodes"):
        nx_eep.blind_eep_refinement(observe(KARATE, 30))
    with pytest.warns(nx_eep.EEPWarning, match="12 of the 12 nodes are alone"):
        nx_eep.blind_eep_refinement(observe(nx.frucht_graph(), 50_000))
    table = observe(KARATE, 20_000)
    table[4] += np.random.default_rng(0).normal(0, 0.7, 20_000)
    with pytest.warns(nx_eep.EEPWarning, match="differ in noise or gain"):
        nx_eep.blind_eep_refinement(table)


def test_bad_options_and_too_many_nodes_are_refused(monkeypatch):
    for alpha in 0, 1, -0.1:
        with pytest.raises(ValueError, match="alpha"):
            nx_eep.blind_eep_refinement(observe(KARATE, 50), alpha=alpha)
    with pytest.raises(nx.NetworkXError, match="33"):
        nx_eep.blind_eep_refinement(observe(KARATE, 50), dict.fromkeys(range(33), 0))
    n = int(np.sqrt(_machine.usable_memory()))
    with pytest.raises(ValueError, match="memory"):
        nx_eep.blind_eep_refinement(np.broadcast_to(1.0, (10, n)))


def test_the_default_is_consistent_on_the_atlas():
    """Every connected graph of up to seven nodes, with the count of its equitable partition."""
    tested, noise = 0, np.random.default_rng(0).normal(size=(20_000, 7))
    for number, G in enumerate(nx.graph_atlas_g()[1:]):
        count = max(nx_eep.coarsest_equitable_partition(G).values()) + 1
        if nx.is_connected(G) and 1 < count < len(G):
            model = nx_eep.BlindEEP(count, preprocess=False, random_state=0)
            L = dense_laplacian(G)
            model.fit(noise[:, : len(G)] @ expm(-2 * L / L.max()))
            assert nx_eep.is_external_equitable_partition(G, model.partition_), number
            assert model.verdict_ in ("eep", "clear"), number
            tested += 1
    assert tested == 828


@pytest.mark.parametrize("G", [nx.star_graph(12), nx.wheel_graph(12), nx.barbell_graph(6, 3)])
def test_with_the_count_open_classes_may_hold_one_node(G):
    model = nx_eep.BlindEEP(random_state=0).fit(observe(G, 5000))
    assert (model.partition_, model.verdict_) == (nx_eep.coarsest_equitable_partition(G), "eep")
    assert model.evidence_[model.n_clusters_] > 0


def test_communities_that_mirror_each_other_stay_apart():
    model = nx_eep.BlindEEP(random_state=0).fit(observe(nx.barbell_graph(10, 0), 5000))
    assert np.bincount(model.labels_).tolist() == [9, 1, 1, 9]


def test_two_levels_of_noise_are_no_classes():
    table = np.random.default_rng(0).normal(size=(2000, 10)) * np.repeat([1, 2], 5)
    with pytest.warns(nx_eep.EEPWarning, match="no class structure"):
        assert nx_eep.BlindEEP(preprocess=False, random_state=0).fit(table).n_clusters_ == 1


def test_alike_nodes_that_are_no_eep_do_not_fit():
    """A chain of slight differences stays one class, which the test of fit must then refuse."""
    loadings = np.r_[np.linspace(0.5, 1, 19), 3]
    rng = np.random.default_rng(0)
    table = rng.normal(size=(500, 1)) * loadings + rng.normal(size=(500, 20))
    claim = ask(symmetric_classes, table, 2)
    assert (np.bincount(claim.labels).tolist(), claim.passes("fits")) == ([19, 1], False)


@quiet
def test_alpha_holds_for_all_the_pairs_together():
    """Forty true classes of two nodes give forty chances to err in every round."""
    G = nx.Graph([(2 * k, 2 * k + 1) for k in range(40)])
    truth = {v: v // 2 for v in G}
    tables = np.split(observe(G, 60 * 200, strength=0.5).to_numpy(), 60)
    found = [nx_eep.blind_eep_refinement(t, truth, alpha=0.1, preprocess=False) for t in tables]
    assert sum(parts_classmates(each, truth) for each in found) <= 0.1 * 60
