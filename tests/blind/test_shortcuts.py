"""Tables that need no search get none, and the shortcuts hide nothing that a search would find."""

import networkx as nx
import numpy as np
import pytest
from directed import CYCLE, directed_graph, run_from
from reference import as_table, ask, blocks, class_table, with_gaps
from sklearn.metrics import adjusted_rand_score

import nx_eep
from nx_eep._search import budget
from nx_eep.blind.eep.finer import has_two_kinds_of_members
from nx_eep.blind.eep.ties import lies_in_white_noise
from nx_eep.blind.groups.directions import groups_by_direction
from nx_eep.blind.noise import independent_nodes
from nx_eep.blind.table.moments.covariance import Covariance
from nx_eep.blind.table.moments.observations import TableSource

pytestmark = pytest.mark.filterwarnings("ignore:the signals show no class structure")


def fit(table, count=None, **options):
    return nx_eep.BlindEEP(count, random_state=0, **options).fit(table)


def model_of(fitted):
    return fitted._record["model"]


def signals(G, rows=2000, noise=0.01):
    return as_table(nx_eep.low_pass_signals(G, rows, noise=noise, seed=0))


def groups(n=240, m=800, gains=(0.5, 1.5), count=4):
    rng = np.random.default_rng(0)
    truth = np.arange(n) % count
    shared = rng.normal(size=(m, count))[:, truth] * rng.uniform(*gains, n)
    return shared + rng.normal(size=(m, n)), truth


@pytest.mark.usefixtures("no_search")
def test_a_graphs_clear_classes_need_no_search():
    G = nx_eep.planted_eep_graph([50] * 3, 1, internal_degree=15, seed=0)
    model = fit(signals(G))
    assert (model.verdict_, model.partition_) == ("clear", blocks(G))


@pytest.mark.usefixtures("no_search")
@pytest.mark.parametrize(("density", "rows"), [(0.5, 2000), (0.7, 500), (0.85, 300)])
@pytest.mark.parametrize("seed", range(3))
def test_a_block_models_blocks_are_clear(density, rows, seed):
    G = nx.stochastic_block_model([40, 60, 50], density * np.eye(3) + 0.03, seed=seed)
    model = fit(signals(G, rows))
    assert (model.verdict_, model_of(model), model.partition_) == ("clear", "spectral", blocks(G))


@pytest.mark.usefixtures("no_search")
def test_chance_does_not_part_one_of_many_small_classes():
    table, truth = class_table(240, 1000, 30)
    assert fit(table).partition_ == truth


@pytest.mark.parametrize(
    ("external", "internal"), [([1, 8], 20), ([1, 16], 3)], ids=["inward", "outward"]
)
def test_finer_classes_inside_clear_ones_are_still_found(external, internal):
    G = nx_eep.hierarchical_eep_graph(160, [2, 2], external, internal_degree=internal, seed=0)
    assert fit(signals(G, 3000, noise=0)).partition_ == blocks(G)


def test_a_few_hubs_show_through_the_noise_of_a_large_class():
    external = [[0, 10, 20], [1, 0, 2], [1, 1, 0]]
    G = nx_eep.planted_eep_graph([10, 100, 200], external, internal_degree=[5, 15, 15], seed=0)
    covariance = Covariance.of(np.cov(signals(G, 600).T), 599)
    assert has_two_kinds_of_members(covariance, np.repeat([0, 1, 0], [10, 100, 200]))


@pytest.mark.parametrize("seed", range(3))
def test_a_few_hubs_between_two_clear_classes_are_a_third(seed):
    external = [[0, 10, 20], [1, 0, 2], [1, 1, 0]]
    G = nx_eep.planted_eep_graph([10, 100, 200], external, internal_degree=[5, 15, 15], seed=seed)
    assert fit(signals(G, 900)).partition_ == blocks(G)


@pytest.mark.parametrize(("seed", "degrees"), [(0, [3, 9, 18]), (1, [3, 12, 9]), (13, [3, 9, 14])])
def test_a_needless_cut_does_not_cost_the_hubs_their_class(seed, degrees):
    external = [[0, 5, 10], [1, 0, 2], [1, 1, 0]]
    G = nx_eep.planted_eep_graph([6, 30, 60], external, internal_degree=degrees, seed=seed)
    assert fit(nx_eep.low_pass_signals(G, 500, noise=0.01, seed=seed)).partition_ == blocks(G)


@pytest.mark.parametrize("count", [4, 10])
@pytest.mark.parametrize("families", [0, 1.5])
def test_groups_with_unequal_loadings_are_neither_joined_nor_cut_up_under_a_market(count, families):
    table, truth = groups(400, 1500, gains=(0.3, 1), count=count)
    rng = np.random.default_rng(1)
    table += rng.normal(size=(1500, 1)) + families * rng.normal(size=(1500, 2))[:, truth % 2]
    assert adjusted_rand_score(truth, fit(table).labels_) > 0.97


def cross_loaded(seed, market, cross):
    """Groups whose nodes also follow every other group's factor a little."""
    rng = np.random.default_rng(seed)
    count = rng.integers(3, 7)
    truth = np.repeat(np.arange(count), rng.integers(15, 45, count))
    n = len(truth)
    loadings = np.eye(count)[truth] * rng.uniform(0.6, 1, (n, 1))
    loadings += cross * rng.normal(size=(n, count))
    table = rng.normal(size=(3000, count)) @ loadings.T + 0.7 * rng.normal(size=(3000, n))
    return table + market * rng.normal(size=(3000, 1)), truth


@pytest.mark.parametrize("market", [0, 1])
@pytest.mark.parametrize("seed", range(8))
def test_cross_loadings_do_not_pass_for_a_shared_factor(seed, market):
    table, truth = cross_loaded(seed, market, cross=0.1)
    claim = ask(groups_by_direction, table)
    assert claim.passes("simple")
    assert adjusted_rand_score(truth, claim.labels) == 1


@pytest.mark.parametrize("seed", [11, 14])
def test_a_small_blurred_group_is_not_joined_to_another(seed):
    table, truth = cross_loaded(seed, market=0, cross=0.15)
    assert ask(groups_by_direction, table).count == truth.max() + 1


@pytest.mark.parametrize("count", [2, 3, 5])
@pytest.mark.parametrize("seed", range(3))
def test_a_bias_to_agree_does_not_part_reversed_items_from_their_scale(count, seed):
    table, truth = groups(30 * count, 1000, gains=(0.9, 1.3), count=count)
    rng = np.random.default_rng(seed)
    signs = rng.choice([1, 1, -1], len(truth))
    model = fit(table * signs + 0.5 * rng.normal(size=(1000, 1)))
    assert model.labels_.tolist() == truth.tolist()


@pytest.mark.parametrize("seed", [4, 8, 11])
def test_two_copied_columns_are_no_group_of_their_own(seed):
    rng, truth = np.random.default_rng(seed), np.repeat([0, 1], [40, 15])
    table = rng.normal(size=(250, 2))[:, truth] * rng.uniform(0.5, 1, 55)
    table += 0.7 * rng.normal(size=table.shape)
    columns = [*range(55), 0, 1]
    assert fit(table[:, columns]).labels_.tolist() == truth[columns].tolist()


def two_families(seed, rows, strength, loadings):
    """Five groups, which share a market and one of two factors of this `strength`."""
    rng, n = np.random.default_rng(seed), len(loadings)
    truth = np.arange(n) % 5
    table = loadings * rng.normal(size=(rows, 5))[:, truth] + 0.8 * rng.normal(size=(rows, n))
    table += strength * rng.normal(size=(rows, 2))[:, truth % 2]
    return table + 0.5 * rng.normal(size=(rows, 1))


@pytest.mark.parametrize("seed", range(8))
def test_families_are_not_clear_while_weak_groups_show_in_them(seed):
    claim = ask(groups_by_direction, two_families(seed, 200, 1.8, np.full(50, 0.4)))
    assert claim.count > 2 or not claim.passes("simple", "separated")


def test_groups_are_not_clear_beside_a_finer_reading():
    claim = ask(groups_by_direction, two_families(30, 1000, 1.5, np.linspace(0.3, 1, 75)))
    assert (claim.count, claim.passes("simple"), claim.passes("separated")) == (5, True, False)


@pytest.mark.parametrize(("seed", "unevenness"), [(0, 0), (3, 1), (9, 1)])
def test_a_fair_sample_of_every_group_is_no_eep(seed, unevenness):
    """Its mean differs from that of the rest by white noise alone, so it passes the test of one."""
    table, _ = cross_loaded(seed, market=1, cross=0.12)
    rng = np.random.default_rng(0)
    table += rng.normal(size=table.shape) * rng.uniform(0, unevenness, table.shape[1])
    assert fit(table, 3, method="exact").verdict_ == "none"


@pytest.mark.usefixtures("no_search")
@pytest.mark.parametrize("seed", range(6))
def test_a_group_is_not_cut_in_two_along_a_weak_spare_factor(seed):
    table, truth = groups(500, 400, gains=(0.5, 0.8), count=5)
    rng = np.random.default_rng(seed)
    table += 1.5 * rng.normal(size=(400, 2))[:, truth % 2]
    assert adjusted_rand_score(truth, fit(table * rng.lognormal(0, 0.5, 500)).labels_) > 0.97


def test_faint_classes_are_no_fair_samples_where_there_are_no_factors():
    G = nx_eep.planted_eep_graph([30, 30], 8, internal_degree=2, seed=0)
    y = nx_eep.low_pass_signals(G, 3000, graph_filter=nx_eep.heat_filter(0.006), seed=0)
    covariance = Covariance.of(np.cov(as_table(y).T), 2999)
    assert not lies_in_white_noise(np.repeat([0, 1], 30), covariance, np.ones(60))


def test_strong_families_do_not_hide_their_weak_groups():
    table, truth = groups(60, 1000, gains=(0.5, 0.5), count=6)
    rng = np.random.default_rng(1)
    table += 2 * rng.normal(size=(1000, 2))[:, truth % 2]
    assert adjusted_rand_score(truth, fit(table * rng.lognormal(0, 0.5, 60)).labels_) == 1


def test_noise_in_a_thin_table_has_no_classes_however_many_its_nodes():
    assert fit(np.random.default_rng(1).normal(size=(30, 4000)), 3).verdict_ == "none"


def test_a_barbells_cliques_are_not_given_up_for_the_roles_inside_them():
    assert fit(signals(nx.barbell_graph(10, 0)), 2).labels_.tolist() == [0] * 10 + [1] * 10


def test_a_bridge_shows_only_in_its_links_to_the_outside():
    G = nx.barbell_graph(40, 0)
    model = fit(signals(G, 3000))
    assert nx_eep.is_external_equitable_partition(G, model.partition_)


@pytest.mark.usefixtures("no_search")
@pytest.mark.parametrize("n", [240, 700])
@pytest.mark.parametrize("market", [0, 1])
def test_groups_with_unequal_gains_and_reversed_nodes_need_no_search(n, market):
    table, truth = groups(n)
    rng = np.random.default_rng(1)
    table += market * rng.normal(size=(len(table), 1)) * rng.uniform(0.5, 1.5, n)
    signs = np.where(np.arange(n) % 7 == 1, -1, 1)
    model = fit(table * signs)
    assert (model_of(model), model.labels_.tolist()) == ("directions", truth.tolist())
    assert market or model.verdict_ == "clear"
    assert list(model.signs_.values()) == signs.tolist()


@pytest.mark.usefixtures("no_search")
def test_method_groups_takes_the_shortcut_and_finds_clear_groups_clear():
    table, truth = groups()
    model = fit(table, method="groups")
    assert (model.verdict_, model.labels_.tolist()) == ("clear", truth.tolist())


def test_two_similar_groups_are_not_taken_for_one_with_a_spare_factor():
    rng = np.random.default_rng(0)
    truth = np.arange(200) % 4
    factors = rng.normal(size=(1500, 4))
    factors[:, 3] = 0.85 * factors[:, 2] + 0.53 * factors[:, 3]
    table = factors[:, truth] * rng.uniform(0.6, 1.5, 200) + rng.normal(size=(1500, 200))
    assert fit(table).labels_.tolist() == truth.tolist()


@pytest.mark.usefixtures("no_search")
def test_faint_groups_are_not_sorted_by_their_loadings_and_know_their_doubt():
    table, truth = groups(630, 1000, gains=(0.02, 0.4), count=6)
    model = fit(table)
    accuracy = nx_eep.matched_accuracy(dict(enumerate(truth)), model.partition_)
    assert (model.verdict_, model.n_clusters_) == ("approximate", 6)
    assert accuracy > 0.85
    assert np.mean([*model.confidence_.values()]) == pytest.approx(accuracy, abs=0.04)


@pytest.mark.usefixtures("short_search")
def test_a_gradient_is_not_cut_into_clear_groups():
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, np.pi, 100)
    loadings = np.array([np.cos(angles), np.sin(angles)]) * rng.uniform(0.5, 2, 100)
    model = fit(rng.normal(size=(600, 2)) @ loadings + rng.normal(size=(600, 100)))
    assert model_of(model) != "directions"


@pytest.mark.usefixtures("no_search")
@pytest.mark.parametrize(("n", "m"), [(12, 500), (150, 150), (250, 30), (100, 3000)])
@pytest.mark.parametrize("gaps", [0, 0.2])
def test_white_noise_needs_no_search(n, m, gaps):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        table = with_gaps(rng.normal(size=(m, n)) * rng.uniform(1, 2, n), gaps, seed + 10)
        with pytest.warns(nx_eep.EEPWarning, match="they form one class. More[^.]*$"):
            assert fit(table).n_clusters_ == 1


def test_wide_noise_is_tested_without_a_square_matrix(monkeypatch):
    monkeypatch.setattr(budget, "_DECOMPOSED_NODES", 50)
    monkeypatch.setattr(TableSource, "single_precision", lambda _: pytest.fail("n x n"))
    assert model_of(fit(np.random.default_rng(0).normal(size=(40, 700)))) == "independence"


def faint(kind, n=400, m=1600):
    """Noise with one kind of structure, which is too faint for the other tests."""
    rng = np.random.default_rng(0)
    table = rng.normal(size=(m, n))
    contrast = np.resize([1, -1], n) / np.sqrt(n)
    if kind == "a pair":
        table[:, 0] += 0.2 * table[:, 1]
    if kind == "many edges":
        table += 0.03 * np.roll(table, 1, axis=1) + 0.03 * np.roll(table, 7, axis=1)
        table += 0.03 * np.roll(table, 31, axis=1)
    if kind == "inward":
        table += np.outer(table @ contrast, contrast) * 0.36
        table[:, 0] *= 3  # the top eigenvector of the covariance then tells nothing
    if kind == "outward":
        table -= np.outer(table @ contrast, contrast) * 0.55
    return table


@pytest.mark.parametrize("kind", ["none", "a pair", "many edges", "inward", "outward"])
def test_any_faint_structure_earns_a_search(kind):
    assert bool(ask(independent_nodes, faint(kind))) == (kind == "none")


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_thin_table_gets_its_eigenvalues_exactly(center, dtype):
    table, truth = class_table(12_000, 40, 3)
    table = (table + 0.5).astype(dtype)
    table[:, 5] = 1
    with pytest.warns(nx_eep.EEPWarning, match="constant"):
        model = fit(table, 3, center=center, preprocess=False)
    kept = np.delete(table, 5, axis=1).astype(float)
    singular = np.linalg.svd(kept - center * kept.mean(axis=0), compute_uv=False)
    assert model.eigenvalues_ == pytest.approx(singular[:3] ** 2 / 40, rel=1e-5)
    assert model.partition_.items() < truth.items()


def test_a_thin_table_keeps_its_gains_divided_out():
    table, truth = class_table(900, 100, 3)
    model = fit(table * np.random.default_rng(0).lognormal(0, 0.7, 900), 3)
    assert (model_of(model), model.partition_) == ("spectral", truth)


def test_one_gap_is_not_worth_a_copy_of_the_table(monkeypatch):
    monkeypatch.setattr(TableSource, "copy", lambda _: pytest.fail("copied"))
    table, truth = class_table(60, 1000, 3)
    table[500, 7] = np.nan
    assert adjusted_rand_score([*truth.values()], fit(table).labels_) == 1


def test_a_trajectorys_links_are_searched_although_its_innovations_form_clear_groups():
    G, rng = directed_graph(CYCLE), np.random.default_rng(0)
    innovations = 3 * rng.normal(size=(20_000, 3))[:, np.arange(45) % 3]
    innovations += rng.normal(size=(20_000, 45))
    step = 0.03 * nx.to_numpy_array(G) - np.diag([0.03 * d for _, d in G.out_degree])
    model = fit(run_from(step, innovations))
    assert "dynamics" in [model_of(model), *model._record["losers"]]


@pytest.mark.parametrize("seed", range(12))
def test_two_groups_under_a_market_are_not_one_with_mirrored_halves(seed):
    rng, truth = np.random.default_rng(seed), np.arange(51) % 3
    own = rng.normal(size=(250, 3))[:, truth] * rng.uniform(0.7, 1, 51)
    table = own + rng.normal(size=(250, 1)) + rng.normal(size=(250, 51))
    assert adjusted_rand_score(truth, fit(table * rng.lognormal(0, 0.3, 51)).labels_) > 0.9
