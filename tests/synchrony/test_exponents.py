"""Transverse exponents, against closed forms, published thresholds, and whole simulations."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space
from simulated import pecora_graph

import nx_eep

PAIR = nx.path_graph(2)
TOGETHER = [{0, 1}]


def rossler(state):
    x, y, z = state
    return np.array([-y - z, x + 0.2 * y, 0.2 + z * (x - 9)])


def through_x(state):
    return [state[0], 0, 0]


def logistic(x):
    return 4 * x * (1 - x)


def exponents(*arguments, **options):
    return nx_eep.transverse_exponents(*arguments, seed=0, **options)


@pytest.mark.parametrize("coupling", ["laplacian", "adjacency"])
def test_linear_nodes_have_the_eigenvalues_of_the_whole_transverse_system(coupling):
    G = pecora_graph()
    partition = nx_eep.coarsest_equitable_partition(G)
    F = np.array([[-0.5, 1], [-2, -0.3]])
    H = np.array([[1, 0], [0.5, 0.2]])
    found = exponents(
        G,
        partition,
        F.__matmul__,
        H.__matmul__,
        [0, 0],
        duration=600,
        strength=0.3,
        coupling=coupling,
    )
    expected = {}
    factor = -0.3 if coupling == "laplacian" else 0.3
    for block in nx_eep.transverse_blocks(G, partition, coupling=coupling):
        system = np.kron(np.eye(len(block.matrix)), F) + factor * np.kron(block.matrix, H)
        for k in block.classes:
            expected[k] = max(expected.get(k, -np.inf), np.linalg.eigvals(system).real.max())
    assert found == pytest.approx(expected, abs=0.003)
    assert len(found) == 4


@pytest.mark.parametrize("strength", [0.05, 0.2, 0.4])
def test_two_logistic_maps_have_the_closed_form(strength):
    found = exponents(PAIR, TOGETHER, logistic, logistic, 0.123, strength=strength, discrete=True)
    assert found[0] == pytest.approx(np.log(2 * (1 - 2 * strength)), abs=0.005)


@pytest.mark.filterwarnings("ignore:.*not converged")
def test_rossler_oscillators_synchronize_between_the_published_thresholds():
    """Huang, Chen, Lai and Pecora (2009) give 0.186 and 4.614 for strength times eigenvalue."""
    products = [0.1, 0.3, 1, 4, 5.5]
    G = nx.Graph([(2 * k, 2 * k + 1, {"weight": each / 2}) for k, each in enumerate(products)])
    found = exponents(G, {v: v // 2 for v in G}, rossler, through_x, [1, 1, 0], duration=600)
    assert np.sign(list(found.values())).tolist() == [1, -1, -1, -1, 1]
    assert [found[k] for k in (0, 2, 3, 4)] == pytest.approx([0.04, -0.37, -0.03, 0.03], abs=0.02)


def test_the_rates_are_those_of_the_whole_network_slightly_perturbed():
    G = nx.DiGraph([(0, 4), (1, 4), (2, 0), (3, 1), (4, 2), (4, 3), (5, 4), (6, 4), (5, 6), (6, 5)])
    partition = {0: "a", 1: "a", 2: "b", 3: "b", 4: "c", 5: "d", 6: "d"}
    initial = {"a": 0.2, "b": 0.45, "c": 0.7, "d": 0.9}
    found = exponents(G, partition, logistic, logistic, initial, strength=0.15, discrete=True)

    labels = np.array(["abcd".index(partition[v]) for v in G])
    mixing = np.eye(7) - 0.15 * nx.laplacian_matrix(G).toarray()
    for name, touched in ("b", labels < 2), ("d", labels == 3):
        state = np.array([initial[partition[v]] for v in G])
        push = np.random.default_rng(0).normal(size=7) * touched
        total = 0
        for _ in range(8000):
            push = (push - (np.bincount(labels, push) / np.bincount(labels))[labels]) * touched
            push *= 1e-8 / np.linalg.norm(push)
            perturbed = mixing @ logistic(state + push)
            state = mixing @ logistic(state)
            state = (np.bincount(labels, state) / np.bincount(labels))[labels]
            push = perturbed - (np.bincount(labels, perturbed) / np.bincount(labels))[labels]
            total += np.log(np.linalg.norm(push * touched) / 1e-8)
        assert found[name] == pytest.approx(total / 8000, abs=0.03)
    assert found["a"] < found["b"] + 0.01
    assert "c" not in found


def test_one_initial_state_keeps_all_classes_alike_and_the_largest_block_counts():
    G = nx.star_graph(3)
    G.add_edge(1, 2)
    partition = {0: 0, 1: 1, 2: 1, 3: 1}  # its transverse eigenvalues are 1 and 3
    found = exponents(G, partition, logistic, logistic, 0.3, strength=0.1, discrete=True)
    assert found == pytest.approx({1: np.log(2 * 0.9)}, abs=0.005)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_the_unit_of_the_state_does_not_matter(unit):
    def f(x):
        return unit * logistic(x / unit)

    found = exponents(PAIR, TOGETHER, f, f, 0.3 * unit, strength=0.1, discrete=True, duration=2000)
    assert found[0] == pytest.approx(np.log(1.6), abs=0.01)


def test_a_run_that_is_too_short_gets_a_warning():
    with pytest.warns(nx_eep.EEPWarning, match=r"not converged.*longer than 30"):
        exponents(PAIR, TOGETHER, rossler, through_x, [1, 1, 0], strength=0.1, duration=30)


def test_it_shows_progress_and_needs_no_run_without_a_class_of_two(capsys):
    exponents(PAIR, TOGETHER, np.negative, np.positive, 1, duration=5, progress=True)
    assert "integrating" in capsys.readouterr().err
    assert exponents(PAIR, [{0}, {1}], rossler, through_x, [1, 1, 0]) == {}


@pytest.mark.parametrize(
    ("f", "initial", "options", "message"),
    [
        (np.square, 1, {}, "diverges at time 1"),
        (np.positive, 1, {}, "diverges"),
        (np.square, 2, {"discrete": True}, "diverges"),
        (lambda x: x[:2], [1, 2, 3], {}, r"gave float64 of shape \(2, 5\)"),
        (lambda x: 1j * x, 1, {}, "real numbers"),
        (rossler, [1, 2], {}, "f fails on an array of shape"),
        (lambda x: -x * np.linalg.norm(x), [1, 2], {}, "mixes the columns"),
        (np.log, -1, {}, "not finite at the initial state"),
        (lambda x: -3 * np.sign(x), 10, {"duration": 10}, "sticks to a jump"),
        (lambda x: -1 - np.sqrt(x), 1, {}, "left their domain"),
        (np.negative, {1: 0.5}, {}, "no state for the classes 0"),
        (np.negative, [[1, 2]], {}, "flat sequence"),
        (np.negative, 1, {"duration": 0}, "duration"),
        (np.negative, 1, {"strength": np.nan}, "strength"),
    ],
)
def test_errors_name_their_cause(f, initial, options, message):
    with pytest.raises(ValueError, match=message):
        exponents(PAIR, TOGETHER, f, np.positive, initial, **options)


def test_a_partition_that_is_no_eep_is_refused():
    with pytest.raises(nx.NetworkXError, match="not an external equitable partition"):
        exponents(nx.path_graph(4), [{0}, {1, 2, 3}], np.negative, np.positive, 1)


def pull(x):
    return np.sin(2 * np.pi * x) / (2 * np.pi)


def cell(state):
    voltage, calcium = state
    return [-3 * (voltage + 65), 1e-11 * (1 - 2 * np.tanh(calcium / 1e-11))]


def single(x):
    return (3.9 * x * (1 - x)).astype(np.float32)


MAP = {"discrete": True, "duration": 3000}
CLOSED_FORMS = {
    "modulo one": (lambda x: (x - pull(x) / 2) % 1, pull, 0.3, MAP, np.log(0.3)),
    "distant start": (lambda x: np.sin(x) / 2, np.positive, 1e8, MAP, np.log(0.3)),
    "single precision": (single, single, 0.3, MAP, 0.495 + np.log(0.8)),
    "two units": (cell, np.positive, [-65, 5e-12], {"duration": 50}, -1.7),
    "growing phase": (lambda x: 1.5 - np.sin(x), np.positive, 1e5, {"duration": 400}, -0.2),
    "boundary": (lambda x: -x - x**1.5, np.positive, 1, {"duration": 50}, -1.2),
    "stiff": (lambda s: [s[0] - s[0] ** 3, -1e6 * s[1]], np.positive, [0.01, 1], {}, -2.2),
    "forced": (
        lambda t, x: (np.cos(t) - 1) * x,
        np.positive,
        1,
        {"forced": True, "duration": 300},
        -1.2,
    ),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_awkward_systems_have_their_closed_form(name):
    f, h, initial, options, expected = CLOSED_FORMS[name]
    found = exponents(PAIR, TOGETHER, f, h, initial, strength=0.1, **options)
    assert found[0] == pytest.approx(expected, abs=0.03)


def test_blocks_that_only_look_alike_are_all_followed():
    ring, classes = nx.cycle_graph(18), {v: v % 3 for v in range(18)}
    T = null_space(np.eye(3)[list(classes.values())].T)
    step = T.T @ (0.66 * np.eye(18) + 0.2 * nx.to_numpy_array(ring)) @ T
    options = {"strength": 0.2, "coupling": "adjacency"} | MAP
    found = exponents(ring, classes, lambda x: 0.66 * x, np.positive, 0, **options)
    assert found[0] == pytest.approx(np.log(np.abs(np.linalg.eigvals(step)).max()), abs=0.005)


def test_a_class_is_not_blamed_for_its_listeners_and_each_has_its_own_law():
    G = nx.DiGraph([("a1", "r"), ("a2", "r"), ("b1", "a1"), ("b2", "a2")])
    laws = {"r": np.negative, "a": np.negative, "b": lambda x: 1.5 * x}
    initial = pd.Series({"b": 0.0, "r": 0.0, "a": 0.0})
    found = exponents(G, {v: v[0] for v in G}, laws, np.positive, initial, duration=40)
    assert found == pytest.approx({"a": -2, "b": 0.5}, abs=0.01)


def test_a_sweep_has_nan_where_the_trajectory_diverges():
    options = {"coupling": "adjacency", "duration": 100, "strength": [0.2, 3, 0.5]}
    with pytest.warns(nx_eep.EEPWarning, match=r"NaN at the strengths 3\.0\.") as caught:
        found = exponents(PAIR, TOGETHER, np.negative, np.positive, 1, **options)
    assert len(caught) == 1
    assert found[0] == pytest.approx([-1.2, np.nan, -1.5], abs=0.01, nan_ok=True)


def duffing(state):
    x, v, clock = state
    return [v, x - x**3 - 0.2 * v + 0.3 * np.cos(clock), 1]


@pytest.mark.filterwarnings("ignore:.*not converged")
def test_a_trajectory_that_is_not_the_one_asked_about_is_reported():
    with pytest.warns(nx_eep.EEPWarning, match="frozen the orbit"):
        exponents(PAIR, TOGETHER, logistic, logistic, 0.5, strength=0.3, **MAP)
    with pytest.warns(nx_eep.EEPWarning, match="variables 2.*forced=True"):
        exponents(PAIR, TOGETHER, duffing, through_x, [0.1, 0.2, 0], duration=20)
    star = nx.star_graph(2), [{0}, {1, 2}]
    with pytest.warns(nx_eep.EEPWarning, match=r"into step with each other at the strengths 0\.3,"):
        exponents(*star, single, single, {0: 0.3, 1: 0.6}, strength=[0.01, 0.3], **MAP)


def test_pairwise_coupling_needs_an_equitable_partition_unless_equal_states_feel_no_pull():
    G, classes = nx.path_graph(3), [{0, 1, 2}]
    options = {"coupling": "pairwise", "duration": 60}
    found = exponents(G, classes, lambda x: 1, lambda x, y: np.sin(y - x), 0, **options)
    assert found[0] == pytest.approx(-1, abs=0.01)
    with pytest.raises(nx.NetworkXError, match="not an equitable partition"):
        exponents(G, classes, lambda x: 1, lambda x, y: np.sin(y - x - 0.3), 0, **options)


@pytest.mark.filterwarnings("ignore:.*not converged")
def test_the_master_stability_function_of_lorenz_crosses_zero_where_it_should():
    """Huang, Chen, Lai and Pecora (2009) give 7.322."""

    def lorenz(state):
        x, y, z = state
        return [10 * (y - x), x * (28 - z) - y, x * y - 2 * z]

    found = nx_eep.master_stability_function(
        lorenz, through_x, [1, 1, 20], [[5.5, 9]], duration=150, seed=0
    )
    assert np.sign(found).tolist() == [[1, -1]]


def test_the_master_stability_function_takes_complex_values():
    values = np.array([0, 1 + 2j, 0.5 - 1j])
    F, H = np.array([[-0.5, 1], [-2, -0.3]]), np.array([[1, 0], [0.5, 0.2]])
    found = nx_eep.master_stability_function(
        F.__matmul__, H.__matmul__, [0, 0], values, duration=200, seed=0
    )
    expected = [np.linalg.eigvals(F - value * H).real.max() for value in values]
    assert found == pytest.approx(expected, abs=0.01)


def test_kuramotos_leaves_lock_to_their_hub_from_the_critical_strength_on():
    speeds = {0: lambda x: 1.0, 1: lambda x: 1.5}
    options = {"coupling": "pairwise", "strength": [0.25, 1], "duration": 100}
    star = nx.star_graph(3), [{0}, {1, 2, 3}]
    found = exponents(*star, speeds, lambda x, y: np.sin(y - x), 0, **options)
    assert found[1] == pytest.approx(-np.sqrt(np.array([0.25, 1]) ** 2 - 0.125**2), abs=0.005)
