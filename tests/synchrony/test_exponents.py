"""Transverse exponents, against closed forms, published thresholds, and whole simulations."""

import networkx as nx
import numpy as np
import pytest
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


def test_rossler_oscillators_synchronize_between_the_published_thresholds():
    """Huang, Chen, Lai and Pecora (2009) give 0.186 and 4.614 for strength times eigenvalue."""
    products = [0.1, 0.3, 1, 4, 5.5]
    G = nx.Graph([(2 * k, 2 * k + 1, {"weight": each / 2}) for k, each in enumerate(products)])
    found = exponents(G, {v: v // 2 for v in G}, rossler, through_x, [1, 1, 0])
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
    assert found["a"] == found["b"]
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
