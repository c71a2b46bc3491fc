"""The four rules that keep the route a ladder."""

import ast
import re
from itertools import permutations
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from directed import CYCLE, consensus, directed_graph
from reference import as_table, blocks, class_table, inquiry_of
from sklearn.metrics import adjusted_rand_score

import nx_eep
from nx_eep._search import budget
from nx_eep.blind import route
from nx_eep.blind.claim import Check, Claim
from nx_eep.blind.eep.exact import search_covariance
from nx_eep.blind.eep.leading import leading_classes
from nx_eep.blind.evidence import Evidence
from nx_eep.blind.groups.spectral import outward_groups


def fit(table, count=None, **options):
    return nx_eep.BlindEEP(count, random_state=0, **options).fit(table)


# Rule 1: the route reads grades, and never a model's checks.


@pytest.mark.parametrize("is_graph", [True, False])
def test_the_first_rung_that_holds_wins_whatever_its_checks(is_graph, monkeypatch):
    ladder = route.FIRST + (route.GRAPH if is_graph else route.TABLE)
    monkeypatch.setattr(Evidence, "could_be_graph", is_graph)
    inquiry = inquiry_of(class_table(6, 30, 2)[0])
    failed = dict.fromkeys(["favoured", "fits", "separated"], Check(False, ""))
    for room, grade in ladder:
        monkeypatch.setitem(room, grade, lambda _: None)
    for room, grade in reversed(ladder):
        claim = Claim(model="any", labels=np.arange(6), checks=failed)
        monkeypatch.setitem(room, grade, lambda _, claim=claim: claim)
        assert route.climb(inquiry) is claim


def test_the_route_touches_no_field_of_a_claim():
    tree = ast.parse(Path(route.__file__).read_text())
    read = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    assert not read & {*vars(Claim), *Claim.__dataclass_fields__}


# Rule 2: size chooses a solver, and never an answer.

N = 160
SWITCHES = [name for name in vars(budget) if name.endswith("_NODES") or "FACTORIZED" in name]


def nested(external, internal, rows, noise):
    G = nx_eep.hierarchical_eep_graph(N, [2, 2], external, internal_degree=internal, seed=0)
    return as_table(nx_eep.low_pass_signals(G, rows, noise=noise, seed=0)), [*blocks(G).values()]


def families():
    rng = np.random.default_rng(0)
    truth = np.arange(N) % 8
    table = (
        0.6 * rng.normal(size=(600, 8))[:, truth] + 1.5 * rng.normal(size=(600, 2))[:, truth % 2]
    )
    return table + rng.normal(size=(600, N)), truth


def directed():
    G = directed_graph(CYCLE, N // 3)
    return consensus(G, 20_000), [*blocks(G).values()]


WITH_FINER_CLASSES = {
    "inward": lambda: nested([1, 8], 20, 800, noise=0.002),
    "outward": lambda: nested([1, 16], 3, 3000, noise=0),
    "families": families,
}


@pytest.mark.parametrize("switch", sorted(set(SWITCHES) - {"_DECOMPOSED_NODES"}))
@pytest.mark.parametrize("kind", WITH_FINER_CLASSES)
def test_both_sides_of_every_switch_give_the_finer_classes(kind, switch, monkeypatch):
    table, truth = WITH_FINER_CLASSES[kind]()
    verdicts = set()
    for size in N // 2, 2 * N:
        monkeypatch.setattr(budget, switch, size)
        model = fit(table)
        verdicts.add(model.verdict_)
        assert adjusted_rand_score(truth, model.labels_) == 1
    assert len(verdicts) == 1


def test_both_sides_of_the_switches_give_a_trajectorys_classes(monkeypatch):
    table, truth = directed()
    for size in N // 2, 2 * N:
        for switch in set(SWITCHES) - {"_DECOMPOSED_NODES"}:
            monkeypatch.setattr(budget, switch, size)
        assert adjusted_rand_score(truth, fit(table, 3).labels_) == 1


def test_eight_more_nodes_than_a_switch_keep_the_finer_classes():
    G = nx_eep.hierarchical_eep_graph(608, [2, 2], [1, 8], internal_degree=20, seed=0)
    assert fit(nx_eep.low_pass_signals(G, 3000, noise=0.001, seed=0)).partition_ == blocks(G)


def test_blurred_cuts_inside_its_classes_do_not_hide_an_eep():
    G = nx_eep.hierarchical_eep_graph(600, [2, 2], [1, 8], internal_degree=20, seed=0)
    assert fit(nx_eep.low_pass_signals(G, 6000, noise=0.01, seed=0)).partition_ == blocks(G)


def test_faint_groups_with_uneven_loadings_need_no_search():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(2000, 4))[:, np.arange(600) % 4] * rng.uniform(0.02, 0.4, 600)
    model = fit(table + rng.normal(size=table.shape))
    assert model.n_clusters_ == 4
    assert "search for an exact EEP" not in " ".join(model.summary(details=True).split())


def test_past_the_limit_the_summary_says_what_nobody_looked_for(monkeypatch):
    table, _ = WITH_FINER_CLASSES["inward"]()
    assert "Not looked for" not in fit(table).summary()
    monkeypatch.setattr(budget, "_DECOMPOSED_NODES", N - 1)
    text = fit(table).summary(details=True)
    assert re.search(
        "Not looked for, among so many nodes: [^:]*finer classes", " ".join(text.split())
    )
    assert not re.search("passed.*finer", text)


def test_a_sample_of_the_nodes_keeps_a_small_group(monkeypatch):
    monkeypatch.setattr(budget, "CLUSTERED_NODES", 60)
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2], [200, 200, 5])
    table = rng.normal(size=(1000, 3))[:, truth] + 0.6 * rng.normal(size=(1000, 405))
    assert fit(table, method="groups").labels_.tolist() == truth.tolist()


def test_an_arbitrary_pick_is_known_among_many_nodes():
    G = nx.disjoint_union_all([nx.complete_graph(110)] * 3)
    signals = nx_eep.low_pass_signals(G, 2000, noise=0.01, seed=0)
    assert "arbitrary pick" in fit(signals, 2, method="exact").summary()


# Rule 3: asking one model cannot change another's answer.


def test_each_model_gives_the_same_answer_in_any_order():
    table, _ = class_table(60, 200, 3, noise=5)
    answers = []
    for order in permutations([leading_classes, search_covariance, outward_groups]):
        inquiry = inquiry_of(table, 3)
        answers.append({model: inquiry.ask(model).memberships.tolist() for model in order})
    assert all(each == answers[0] for each in answers)
    other_seed = inquiry_of(table, 3, entropy=1).ask(search_covariance)
    assert other_seed.memberships.tolist() != answers[0][search_covariance]


# Rule 4: one function says whether the transition matrix or the covariance is the evidence.


@pytest.mark.filterwarnings("ignore::nx_eep.EEPWarning")
def test_every_way_in_follows_the_one_choice_of_evidence(monkeypatch):
    G = directed_graph(CYCLE, 8)
    table = consensus(G, 3000)
    monkeypatch.setattr(Evidence, "resolved_graph", None)

    def results(**options):
        return [
            nx_eep.blind_eep_refinement(table, **options),
            nx_eep.eep_goodness_of_fit(table, blocks(G), seed=0, **options),
            str(nx_eep.estimate_quotient_graph(table, blocks(G), **options).edges(data=True)),
        ]

    of_covariance = results(dynamics=False)
    assert sum(a != b for a, b in zip(results(), of_covariance, strict=True)) >= 2
    monkeypatch.setattr(Evidence, "transition", None)
    assert results() == of_covariance


@pytest.mark.parametrize(
    ("table", "model"),
    [
        (lambda: class_table(120, 300, 4)[0], "spectral"),
        (lambda: class_table(120, 300, 4)[0] * np.resize([1, 1, -1], 120), "directions"),
        (lambda: class_table(16, 900, 4)[0] * np.resize([1, 1, -1], 16), "groups"),
        (lambda: nx_eep.low_pass_signals(nx.balanced_tree(2, 3), 400, seed=0), "symmetry"),
        (lambda: consensus(nx.balanced_tree(2, 3), 20_000), "edges"),
    ],
)
def test_every_model_scores_two_classes_and_one_fewer_than_its_own(table, model):
    found = fit(table())
    assert (found._record["model"], found.n_clusters_) == (model, 4)
    assert found.evidence_[4] > max(found.evidence_[3], found.evidence_[2])
