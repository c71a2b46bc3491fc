"""The route: which model answers, with which verdict, and which models are asked at all."""

import networkx as nx
import numpy as np
import pytest
from directed import CYCLE, consensus, directed_graph
from recorded import clean_table
from reference import as_table, blocks, class_table, inquiry_of, with_gaps
from scipy.signal import lfilter
from sklearn.metrics import adjusted_rand_score

import nx_eep
from nx_eep._search import budget
from nx_eep.blind import route
from nx_eep.blind.claim import Check, Claim, Grade
from nx_eep.blind.dynamics.room import DYNAMICS
from nx_eep.blind.dynamics.search import search_dynamics
from nx_eep.blind.eep.exact import search_covariance
from nx_eep.blind.eep.leading import leading_classes
from nx_eep.blind.groups.clustering import plain_groups, voted_groups
from nx_eep.blind.refined import classes_of_edges, symmetric_classes

pytestmark = pytest.mark.filterwarnings("ignore:the signals show no class structure")


def fit(table, count=None, **options):
    return nx_eep.BlindEEP(count, random_state=0, **options).fit(table)


def confidence(model):
    return np.mean(list(model.confidence_.values()))


SPARSE = nx_eep.planted_eep_graph([20] * 3, 1, internal_degree=4, seed=0)


def groups_of_unequal_size():
    """Classmates follow their factor alike, so a union of the groups is nearly an EEP too."""
    rng = np.random.default_rng(0)
    truth = np.repeat(range(4), [4, 8, 12, 16])
    return rng.normal(size=(2000, 4))[:, truth] + rng.normal(size=(2000, 40)), truth


def gradient(rows=400):
    lengths = abs(np.arange(40) - np.arange(40)[:, None])
    root = np.linalg.cholesky(0.8**lengths + 0.5 * np.eye(40))
    return np.random.default_rng(0).normal(size=(rows, 40)) @ root.T


TABLES = {
    "clear": lambda: class_table(60, 200, 3)[0],
    "graph": lambda: clean_table(SPARSE, 500, seed=0),
    "trajectory": lambda: consensus(directed_graph(CYCLE), 5000),
    "groups": lambda: groups_of_unequal_size()[0],
    "small groups": lambda: groups_of_unequal_size()[0][:, :34],
    "gradient": gradient,
    "noise": lambda: np.random.default_rng(0).normal(size=(300, 30)),
}


@pytest.mark.parametrize(
    ("table", "count", "verdict", "models"),
    [
        ("clear", 3, "clear", "leading"),
        ("graph", 3, "eep", "leading search_covariance"),
        ("trajectory", 3, "eep", "leading search_dynamics"),
        ("groups", None, "clear", "leading groups_by_direction"),
        ("small groups", None, "approximate", "leading groups_by_direction plain"),
        ("noise", None, "none", "leading independent_nodes"),
        ("gradient", 3, "approximate", "leading search_covariance voted"),
        ("noise", 3, "none", "leading search_covariance"),
    ],
)
def test_each_kind_of_table_meets_only_the_models_that_suit_it(
    table, count, verdict, models, asked
):
    assert fit(TABLES[table](), count).verdict_ == verdict
    assert [
        name.removesuffix("_classes").removesuffix("_groups") for name in asked
    ] == models.split()


def test_dynamics_true_asks_only_the_models_that_read_the_transition_matrix(asked):
    assert fit(TABLES["clear"](), 3, dynamics=True).verdict_ == "none"
    assert asked == ["search_dynamics"]


def test_method_exact_gives_an_eep_where_the_default_prefers_the_groups():
    table, truth = groups_of_unequal_size()
    model = fit(table, 2, method="exact")
    assert "Found by the search for an exact EEP" in model.summary(details=True)
    assert len(set(zip(truth, model.labels_, strict=True))) == 4  # a union of the groups
    assert fit(TABLES["trajectory"](), 3, method="exact").verdict_ == "eep"


def test_method_exact_does_not_fall_back_on_groups(asked):
    fit(gradient(), 3, method="exact")
    assert asked == ["search_covariance"]


def test_method_exact_refuses_a_table_that_it_cannot_search(monkeypatch):
    monkeypatch.setattr(budget, "_DECOMPOSED_NODES", 0)
    monkeypatch.setattr(budget, "_FACTORIZING_WORK", 0)
    with pytest.raises(ValueError, match="too many to search for an exact EEP"):
        fit(TABLES["clear"](), 3, method="exact")


@pytest.mark.parametrize("table", ["clear", "graph", "trajectory"])
def test_method_groups_claims_no_eep(table, asked):
    assert fit(TABLES[table](), 3, method="groups").verdict_ != "eep"
    assert all("groups" in name or name == "leading_classes" for name in asked)
    with pytest.raises(ValueError, match="dynamics=True needs"):
        fit(TABLES[table](), 3, method="groups", dynamics=True)


def test_method_groups_preprocesses_and_finds_the_count_at_any_size(monkeypatch):
    table, truth = class_table(300, 400, 3)
    assert nx_eep.blind_eep_extraction(table.cumsum(axis=0), method="groups") == truth
    monkeypatch.setattr(budget, "_DECOMPOSED_NODES", 0)
    assert nx_eep.blind_eep_extraction(table, method="groups", seed=0) == truth


def spoilt(defect):
    """A graph's signals with one defect, which on its own must make them no graph's."""
    rng = np.random.default_rng(0)
    table = clean_table(SPARSE, 150 if defect == "a copy" else 2000, seed=0)
    if defect == "unequal row sums":
        table[:, :20] += 0.3 * rng.normal(size=(2000, 1))
    if defect == "shared gaps":
        table[:500, ::2] = np.nan
    if defect == "a copy":
        table = np.c_[table, table[:, 0]]
    return table


@pytest.mark.parametrize("defect", [None, "unequal row sums", "shared gaps", "a copy"])
def test_what_a_graphs_signals_cannot_have(defect):
    assert inquiry_of(spoilt(defect)).evidence.could_be_graph == (defect is None)


def test_fitted_gains_hide_the_row_sums_and_rule_out_refinement(asked):
    gains = np.random.default_rng(0).lognormal(0, 0.5, 60)
    model = fit(TABLES["graph"]() * gains, 3)
    assert (model.verdict_, model.partition_) == ("eep", blocks(SPARSE))
    assert asked == ["leading_classes", "search_covariance"]


@pytest.mark.parametrize(("is_graph", "model"), [(True, "exact"), (False, "groups")])
def test_a_near_eep_beats_a_vote_only_in_a_graphs_signals(is_graph, model):
    table, truth = class_table(12, 200, 3)
    table[:, :4] *= 1 if is_graph else 5
    inquiry = inquiry_of(table, 3)
    labels, yes = np.array([*truth.values()]), Check(True, "")
    near = Claim(model="exact", labels=labels, checks={"favoured": yes, "nearly_fits": yes})
    voted = Claim(model="groups", labels=labels, checks={"stands_out": yes})
    inquiry.answers = {search_covariance: near, voted_groups: voted, plain_groups: None}
    inquiry.answers |= {leading_classes: Claim(model="", labels=labels), symmetric_classes: None}
    inquiry.answers[classes_of_edges] = None
    assert route.climb(inquiry).model == model


def test_a_guess_has_a_third_of_the_confidence_above_chance():
    model = fit(TABLES["noise"](), 3, method="groups")
    assert (model.verdict_, confidence(model)) == ("none", pytest.approx(1 / 3 + 2 / 9))


@pytest.mark.parametrize("levels", ["two", "skewed"])
def test_noise_levels_are_no_eep(levels):
    G, rng = nx.gnp_random_graph(120, 0.15, seed=0), np.random.default_rng(0)
    noise = (
        np.where(np.arange(120) < 40, 0.2, 0) if levels == "two" else rng.lognormal(-4, 1.2, 120)
    )
    model = fit(clean_table(G, 2000, seed=0) + noise * rng.normal(size=(2000, 120)), 2)
    assert model.verdict_ == "none"
    assert confidence(model) < 0.8


def test_the_noisiest_nodes_are_no_group_that_links_outward():
    G, rng = nx.gnp_random_graph(100, 0.2, seed=13), np.random.default_rng(2)
    table = as_table(nx_eep.low_pass_signals(G, 3000, noise=0, seed=13))
    table += rng.lognormal(-3.5, 1.2, 100) * rng.normal(size=table.shape)
    assert fit(table, 2).verdict_ == "none"


def test_the_smooth_modes_of_a_random_graph_are_no_classes():
    G = nx.gnp_random_graph(60, 8 / 60, seed=0)
    assert fit(nx_eep.low_pass_signals(G, 1000, noise=0.005, seed=0)).n_clusters_ == 1


def test_a_hub_is_a_class_although_its_variance_gives_it_away():
    model = fit(clean_table(nx.star_graph(40), 2000, seed=0), 2)
    assert (model.verdict_, model.labels_.tolist()) == ("eep", [0] + [1] * 40)


def test_a_class_that_the_filter_has_erased_lowers_the_confidence():
    external = [[0, 14, 1, 1], [14, 0, 1, 1], [1, 1, 0, 1], [1, 1, 1, 0]]
    G = nx_eep.planted_eep_graph([40] * 4, external, internal_degree=[2, 2, 12, 12], seed=0)
    model = fit(nx_eep.low_pass_signals(G, 600, noise=0.01, seed=0), 4)
    assert model.verdict_ == "approximate"
    assert confidence(model) < nx_eep.matched_accuracy(blocks(G), model.partition_) + 0.1 < 0.9


def test_a_blurred_eep_is_only_approximate():
    G = nx_eep.planted_eep_graph([100] * 3, 2, internal_degree=20, seed=0)
    model = fit(nx_eep.low_pass_signals(G, 110, noise=0.1, seed=0), 3)
    assert 0.6 < confidence(model) < 0.85
    assert model.verdict_ in ("approximate", "none")


def test_groups_must_come_back_on_fresh_rows():
    table, truth = class_table(60, 400, 3)
    table = table * np.random.default_rng(0).uniform(0.5, 2, 60) + 2 * table[:, :1] * np.linspace(
        0, 1, 60
    )
    steady = fit(table, 3, preprocess=False)
    assert steady.verdict_ != "none"
    assert steady.partition_ == truth
    assert confidence(steady) > 0.85
    table[200:] = 0.3 * table[200:, np.random.default_rng(0).permutation(60)]
    changed = fit(table, 3, preprocess=False)
    assert changed.verdict_ == "none"
    assert confidence(changed) < 0.7


def test_without_the_rows_simulated_halves_stand_in(monkeypatch):
    monkeypatch.setattr(budget, "_HELD_ENTRIES", 0)
    G = nx.stochastic_block_model([40] * 3, 0.15 * np.eye(3) + 0.01, seed=0)
    model = nx_eep.BlindEEP(3, random_state=0).partial_fit(clean_table(G, 1000, seed=0))
    assert model.verdict_ == "approximate"
    assert confidence(model) == pytest.approx(
        nx_eep.matched_accuracy(blocks(G), model.partition_), abs=0.1
    )


def test_three_obvious_groups_of_three():
    table, truth = class_table(9, 2000, 3, noise=0.7)
    model = fit(table * np.random.default_rng(0).lognormal(0, 0.4, 9))
    assert model.partition_ == truth
    assert model.verdict_ != "none"


def factor_table(factor, signs):
    rng = np.random.default_rng(0)
    loadings = signs * rng.uniform(0.5, 1.2, len(factor))
    return rng.normal(size=(3000, 5))[:, factor] * loadings + rng.normal(size=(3000, len(factor)))


def test_reversed_items_stay_in_their_scale_and_the_scales_are_counted():
    scale = np.arange(30) % 5
    table = factor_table(scale, np.where(np.arange(30) % 4 == 0, -1, 1))
    table += np.random.default_rng(1).normal(size=(3000, 1)) * np.linspace(0, 0.5, 30)
    assert fit(table).labels_.tolist() == scale.tolist()


def test_opposed_camps_are_classes_of_their_own():
    camp = np.arange(60) % 4
    assert fit(factor_table(camp // 2, 1 - 2 * (camp % 2)), 4).labels_.tolist() == camp.tolist()


@pytest.mark.parametrize(
    ("branching", "external"), [([4], [1]), ([2, 3], [1, 4]), ([2, 2, 2], [1, 2, 4])]
)
def test_the_hierarchy_is_the_planted_one(branching, external):
    G = nx_eep.hierarchical_eep_graph(240, branching, external, internal_degree=25, seed=0)
    table = as_table(nx_eep.low_pass_signals(G, 1000, noise=0.001, seed=0))
    planted = [nx.get_node_attributes(G, f"level_{i}") for i in range(len(branching))]
    assert nx_eep.blind_eep_hierarchy(table, seed=0) == planted


def test_groups_that_are_no_eep_have_levels_too():
    fine, rng = np.arange(90) % 6, np.random.default_rng(0)
    shared = rng.normal(size=(2000, 2))[:, fine // 3] + 0.5 * rng.normal(size=(2000, 6))[:, fine]
    levels = nx_eep.blind_eep_hierarchy(
        shared * rng.uniform(0.5, 1.5, 90) + rng.normal(size=(2000, 90)), seed=0
    )
    assert [list(level.values()) for level in levels] == [(fine // 3).tolist(), fine.tolist()]


def test_noise_has_no_hierarchy():
    assert nx_eep.blind_eep_hierarchy(np.random.default_rng(0).normal(size=(200, 40))) == []


def test_copied_flags_do_not_become_classes_of_their_own():
    rng, truth = np.random.default_rng(0), np.arange(63) % 60 // 15
    scores = 0.7 * rng.normal(size=(1500, 4))[:, truth[:60]] + 0.7 * rng.normal(size=(1500, 60))
    smooth = lfilter([0.6], [1, -0.8], scores, axis=0) + 0.3 * rng.normal(size=(1500, 1))
    flags = with_gaps(1.0 * (smooth > rng.uniform(-1, 1.5, 60)), 0.02)
    assert adjusted_rand_score(truth, fit(flags[:, np.arange(63) % 60], 4).labels_) > 0.9


def test_copied_columns_are_an_eep_that_nobody_wants():
    rng, truth = np.random.default_rng(0), np.arange(20) % 18 // 6
    table = 0.75 * rng.normal(size=(1000, 3))[:, truth[:18]] + 0.66 * rng.normal(size=(1000, 18))
    table = table[:, np.arange(20) % 18] + 0.02 * rng.normal(size=(1000, 20))
    assert fit(table).labels_.tolist() == truth.tolist()


def test_reversed_nodes_are_seen_under_a_common_factor_that_hides_a_small_group():
    rng, truth = np.random.default_rng(0), np.repeat(range(4), [20, 15, 15, 4])
    table = 0.5 * rng.normal(size=(1500, 4))[:, truth] + 0.6 * rng.normal(size=(1500, 54))
    signs = np.where(np.arange(54) % 4 == 1, -1, 1)
    model = fit((table + rng.normal(size=(1500, 1))) * signs, 4)
    assert (model.labels_.tolist(), list(model.signs_.values())) == (truth.tolist(), signs.tolist())


def test_strong_correlations_with_gaps_are_no_copies():
    G = nx_eep.planted_eep_graph([126] * 3, 1, internal_degree=6, seed=3)
    table = np.column_stack(list(nx_eep.low_pass_signals(G, 300, noise=0.01, seed=0).values()))
    table[np.random.default_rng(0).random(table.shape) < 0.3] = np.nan
    classes = nx_eep.blind_eep_extraction(table, 3, seed=0)
    assert nx_eep.matched_accuracy(dict(G.nodes(data="block")), classes) > 0.97


@pytest.mark.parametrize(("failed", "is_kept"), [("settled", True), ("fits", False)])
def test_a_blurred_eep_of_the_links_is_kept_though_shared_kicks_dominate(failed, is_kept):
    inquiry = inquiry_of(TABLES["trajectory"](), 3, dynamics=None)
    no = Check(False, "")
    claim = inquiry.ask(search_dynamics)
    inquiry.answers[search_dynamics] = claim.checked(linked=no, **{failed: no})
    assert DYNAMICS[Grade.NEAR](inquiry) is None
    assert bool(DYNAMICS[Grade.BLURRED](inquiry)) == is_kept
