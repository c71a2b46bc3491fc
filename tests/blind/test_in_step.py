"""Synchronized clusters come back exactly, and a copied column is no such cluster."""

from functools import cache

import networkx as nx
import numpy as np
import pytest
from reference import class_table, with_gaps
from scipy.signal import butter, lfilter, sosfiltfilt
from sklearn.metrics import adjusted_rand_score

import nx_eep

KARATE = nx.from_numpy_array(nx.to_numpy_array(nx.karate_club_graph(), weight=None))
TREE = nx.balanced_tree(2, 3)
DIRECTED = nx.gn_graph(20, seed=1)


def in_step(G, step, variables=1, rows=800):
    """The states of `G` when each equitable class starts as one, and those classes.

    Only one node of each class is simulated, so rounding cannot part them.
    """
    rng = np.random.default_rng(0)
    labels = np.array([*nx_eep.coarsest_equitable_partition(G).values()])
    H = np.eye(labels.max() + 1)[labels]
    B = np.linalg.pinv(H) @ nx.to_numpy_array(G) @ H
    states = [rng.uniform(0.1, 0.9, (variables, len(B)))]
    for _ in range(rows + 200):
        states.append(step(states[-1], B, rng))
    return np.array(states)[-rows:, 0][:, labels], labels


def logistic(x, B, rng):
    mapped = 3.9 * x * (1 - x)
    return mapped + 0.1 * (mapped @ B.T - mapped * B.sum(axis=1)) / B.sum(axis=1).max()


def optical(x, B, rng):
    light = (1 - np.cos(x)) / 2
    return 4.5 * light + light @ B.T + 0.525


def rossler(state, B, rng):
    for _ in range(5):
        x, y, z = state
        pull = 0.02 * (B @ x - B.sum(axis=1) * x)
        state = state + 0.02 * np.array([-y - z + pull, x + 0.2 * y, 0.2 + z * (x - 5.7)])
    return state


def followers(x, B, rng):
    moved = 0.3 * x + 0.6 * x @ B.T
    moved[:, B.sum(axis=1) == 0] = rng.normal()
    return moved


NETWORKS = {
    "maps": cache(lambda: in_step(KARATE, logistic)),
    "optical maps": cache(lambda: in_step(TREE, optical)),
    "directed maps": cache(lambda: in_step(DIRECTED, logistic)),
    "flows": cache(lambda: in_step(TREE, rossler, variables=3, rows=2000)),
    "followers": cache(lambda: in_step(DIRECTED, followers)),
}
pytestmark = pytest.mark.filterwarnings("ignore::nx_eep.EEPWarning")


@pytest.mark.parametrize("recording", ["noise", "no noise", "gaps", "offsets"])
@pytest.mark.parametrize("network", NETWORKS)
def test_clusters_in_step_come_back_and_are_never_parted(network, recording):
    states, truth = NETWORKS[network]()
    rng = np.random.default_rng(1)
    noise = 0 if recording == "no noise" else 0.002 * states.std()
    table = states + noise * rng.normal(size=states.shape)
    table = with_gaps(table, 0.05 * (recording == "gaps"))
    table += (recording == "offsets") * 10 * rng.normal(size=len(truth))
    for count in None, truth.max() + 1:
        model = nx_eep.BlindEEP(count, random_state=0).fit(table)
        assert adjusted_rand_score(truth, model.labels_) == 1
        assert "The classes are in step" in model.summary()
    roles = nx_eep.blind_eep_refinement(table).values()
    assert len(set(zip(truth, roles, strict=True))) == truth.max() + 1


def test_refinement_keeps_the_initial_classes_apart_even_if_they_are_in_step():
    states, _ = NETWORKS["maps"]()
    found = nx_eep.blind_eep_refinement(states, {v: v == 14 for v in KARATE})
    assert found[14] != found[15] == found[18]


def test_clusters_that_fall_out_of_step_later_are_not_in_step():
    states, truth = NETWORKS["maps"]()
    table = states.copy()
    table[600:, 14] = states[:200, 14]
    labels = nx_eep.BlindEEP(random_state=0).fit(table).labels_
    assert labels[14] != labels[15] == labels[18]
    assert labels.max() == truth.max() + 1


ORDINARY = {
    "independent": lambda table: table,
    "sluggish": lambda table: lfilter([1], [1, -0.9], table, axis=0),
    "wandering": lambda table: table.cumsum(axis=0),
    "smooth": lambda table: sosfiltfilt(butter(2, 0.3, output="sos"), table, axis=0),
}


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("kind", ORDINARY)
def test_a_table_with_a_copied_column_keeps_its_groups_and_names_the_copy(kind, noise):
    table, truth = class_table(30, 1000, 3, noise=0.8)
    table = ORDINARY[kind](table)
    copy = table[:, 4] + noise * np.random.default_rng(1).normal(size=1000)
    model = nx_eep.BlindEEP(random_state=0).fit(np.c_[table, copy])
    assert model.partition_ == truth | {30: truth[4]}
    assert "Copies, unless they are clusters in step (1): 4 = 30" in model.summary()


@pytest.mark.parametrize("gains", [np.r_[40, np.ones(17)], np.r_[8, np.linspace(0.1, 2, 17)]])
def test_columns_beside_a_far_larger_one_are_not_in_step(gains):
    rng, groups = np.random.default_rng(0), np.arange(18) % 3
    innovations = rng.normal(size=(600, 3))[:, groups] + 0.3 * rng.normal(size=(600, 18))
    table = lfilter([1], [1, -1.2, 0.5], innovations + rng.normal(size=(600, 1)), axis=0) * gains
    assert nx_eep.BlindEEP(random_state=0).fit(table).labels_.tolist() == groups.tolist()
