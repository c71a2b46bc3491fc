"""Simulations, against closed forms and against the exponents."""

import networkx as nx
import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

import nx_eep

GRAPH = nx.gnp_random_graph(6, 0.5, seed=0, directed=True)
LAPLACIAN = nx.laplacian_matrix(GRAPH).toarray()
START = dict(enumerate(np.linspace(0.1, 0.9, 6)))


def table(*arguments, **options):
    return np.array(list(nx_eep.simulate_network(*arguments, seed=0, **options).values())).T


@pytest.mark.parametrize("strength", [0.7, 1e6])
def test_a_linear_flow_is_the_matrix_exponential_however_stiff(strength):
    times = [0, 0.3, 2.5]
    step = -np.eye(6) - strength * LAPLACIAN
    expected = [expm(t * step) @ list(START.values()) for t in times]
    found = table(GRAPH, np.negative, np.positive, START, times, strength=strength)
    assert found == pytest.approx(np.array(expected), abs=1e-5)


def test_a_map_is_read_at_its_steps():
    step = 0.5 * np.eye(6) + 0.1 * nx.to_numpy_array(GRAPH).T
    options = {"strength": 0.1, "coupling": "adjacency", "discrete": True, "direction": "in"}
    found = table(GRAPH, lambda x: x / 2, np.positive, START, [2, 5], **options)
    expected = [np.linalg.matrix_power(step, t) @ list(START.values()) for t in (2, 5)]
    assert np.allclose(found, expected)


def test_a_quotient_moves_as_its_classes_do():
    G = nx_eep.teng_li_graph()
    states = {0: [1, 0], 1: [0, 2], 2: [-1, 1]}

    def run(graph, initial):
        def f(t, state):
            return [state[1], np.cos(t) - np.sin(state[0])]

        return nx_eep.simulate_network(graph, f, np.tanh, initial, range(5), forced=True)

    small = run(nx_eep.quotient_graph(G, "block"), states)
    large = run(G, {v: states[k] for v, k in G.nodes(data="block")})
    assert small[2].shape == (5, 2)
    assert all(np.allclose(large[v], small[k], atol=1e-5) for v, k in G.nodes(data="block"))


def test_kicks_give_the_stationary_covariance_and_sensors_only_add_to_it():
    G, times = nx.path_graph(3), np.arange(5, 2500, 0.5)
    drift = -np.eye(3) - nx.laplacian_matrix(G).toarray()
    states = table(G, np.negative, np.positive, 0, times, process_noise=2)
    expected = solve_continuous_lyapunov(drift, -4 * np.eye(3))
    assert np.cov(states.T) == pytest.approx(expected, abs=0.12)
    readings = table(G, np.negative, np.positive, 0, times[:400], process_noise=2, noise=0.1)
    assert np.std(readings - states[:400]) == pytest.approx(0.1, abs=0.01)


def light(x):
    return (1 - np.cos(x)) / 2


COUPLINGS = {"laplacian": light, "adjacency": light, "pairwise": lambda x, y: np.sin(y - x / 2)}


@pytest.mark.filterwarnings("ignore::nx_eep.EEPWarning")
@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("seed", range(6))
def test_each_exponent_is_the_rate_at_which_a_simulation_falls_apart(seed, coupling):
    rng = np.random.default_rng(seed)
    G = nx.empty_graph(9, nx.DiGraph if seed % 2 else nx.Graph)
    for a, b, shift in rng.integers(3, size=(4, 3)).tolist():
        arcs = [(3 * a + k, 3 * b + (k + shift) % 3) for k in range(3)]
        G.add_edges_from(arcs, weight=rng.uniform(0.5, 1))
    classes, states = {v: v // 3 for v in G}, rng.uniform(1, 2, 3)
    gain = rng.uniform(2, 4.5)
    laws = (lambda x: gain * light(x) + 0.5), COUPLINGS[coupling]
    options = {"strength": rng.uniform(0.1, 0.6), "coupling": coupling, "discrete": True}
    found = nx_eep.transverse_exponents(
        G, classes, *laws, dict(enumerate(states)), duration=1000, seed=0, **options
    )

    # Start on the attractor, and watch the spread of each class while it is small.
    Q = nx_eep.quotient_graph(G, classes, self_loops=True)
    orbit = table(Q, *laws, dict(enumerate(states)), range(300, 900, 19), **options)
    rates = []
    span = int(np.clip(8 / np.abs(list(found.values())).max(), 10, 150))
    for state in orbit:
        initial = dict(enumerate(np.repeat(state, 3) + 1e-8 * rng.normal(size=9)))
        spreads = (
            table(G, *laws, initial, [span // 2, span // 2 + span], **options)
            .reshape(2, 3, 3)
            .std(axis=2)
        )
        rates.append(np.log((spreads[1] + 1e-17) / (spreads[0] + 1e-16)) / span)
    for k, rate in enumerate(np.mean(rates, axis=0)):
        assert max(rate, -0.7) == pytest.approx(max(found[k], -0.7), abs=0.15)  # then it rounds


@pytest.mark.parametrize(
    ("f", "times", "options", "message"),
    [
        (np.negative, 100, {}, "flat sequence that rises"),
        (np.negative, [2, 1], {}, "rises"),
        (np.negative, [0.5], {"discrete": True}, "whole numbers"),
        (np.negative, [1], {"strength": [1, 2]}, "single strength"),
        ({0: np.negative}, [1], {}, "no function for the nodes 1"),
        (np.square, [5], {}, "diverges at time 1"),
        (np.square, [5], {"process_noise": 0.01}, "diverges"),
        (lambda x: -x, [1], {"forced": True}, "f fails on the time and"),
    ],
)
def test_errors_name_their_cause(f, times, options, message):
    with pytest.raises(ValueError, match=message):
        table(nx.path_graph(2), f, np.positive, 1, times, **options)
