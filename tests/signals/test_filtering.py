import math
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from reference import as_table, dense_laplacian
from scipy.linalg import expm, solve

import nx_eep


def weighted_graph(n):
    G = nx.gnm_random_graph(n, 3 * n, seed=0)
    weights = np.random.default_rng(0).random(3 * n)
    nx.set_edge_attributes(G, dict(zip(G.edges, weights, strict=True)), "weight")
    return G


@pytest.mark.parametrize("n", [30, 600], ids=["exact", "chebyshev"])
def test_filters_agree_with_dense_formulas(n):
    G, X = weighted_graph(n), np.random.default_rng(1).standard_normal((5, n))
    L, identity = dense_laplacian(G), np.eye(n)
    degree = L.diagonal().max()
    cases = [
        ("strong", expm(-10 / degree * L)),
        ("weak", solve(identity + 0.5 / degree * L, identity)),
        (nx_eep.heat_filter(2), expm(-2 * L)),
        (nx_eep.resolvent_filter(3), solve(identity + 3 * L, identity)),
        (nx_eep.polynomial_filter([1, -0.1, 0.002]), identity - 0.1 * L + 0.002 * L @ L),
        (lambda x: math.exp(-x), expm(-L)),
    ]
    for graph_filter, matrix in cases:
        error = as_table(nx_eep.filter_signals(G, X, graph_filter)) - X @ matrix
        assert np.linalg.norm(error) <= 1e-10 * np.linalg.norm(X)


@pytest.mark.parametrize("sharp", [nx_eep.heat_filter(1e15), lambda x: 1.0 if x < 1e-6 else 0.0])
def test_a_sharp_filter_is_exact_or_refused(sharp):
    X = np.random.default_rng(0).standard_normal((2, 600))
    averaged = as_table(nx_eep.filter_signals(nx.cycle_graph(600), X, sharp))
    assert np.allclose(averaged, X.mean(axis=1, keepdims=True))
    with pytest.raises(ValueError, match="too sharp"):
        nx_eep.low_pass_signals(nx.cycle_graph(10_001), 1, graph_filter=sharp)


@pytest.mark.parametrize("n", [5, 600])
@pytest.mark.parametrize(
    ("graph_filter", "message"),
    [
        (lambda x: x * np.nan, "returned nan"),
        (lambda x: 1.0, "shape"),
        (lambda x: np.stack([x, x]), "shape"),
        (lambda x: 1j * x, "real"),
        ("medium", "'strong', 'weak'"),
    ],
)
def test_faulty_filters(n, graph_filter, message):
    with pytest.raises(ValueError, match=message):
        nx_eep.low_pass_signals(nx.path_graph(n), 2, graph_filter=graph_filter)


def test_faulty_signals_are_named():
    G = nx.path_graph("ab")
    with pytest.raises(ValueError, match="node 'b' has a gap in observation 1"):
        nx_eep.filter_signals(G, {"a": [1, 2], "b": [3, None]}, "weak")
    with pytest.raises(ValueError, match="missing from the signals: 'b'"):
        nx_eep.filter_signals(G, {"a": [1, 2]}, "weak")


def test_low_pass_ratio_follows_the_papers_examples():
    G = nx_eep.teng_li_graph()
    values = np.linalg.eigvalsh(dense_laplacian(G))
    heat = nx_eep.low_pass_ratio(G, nx_eep.heat_filter(2), 3)
    assert heat == pytest.approx(np.exp(-2 * (values[3] - values[2])))
    assert nx_eep.low_pass_ratio(G, "weak", 3) == pytest.approx((10 + values[2]) / (10 + values[3]))


@pytest.mark.parametrize(
    ("factory", "argument"),
    [(nx_eep.heat_filter, -1), (nx_eep.resolvent_filter, np.nan), (nx_eep.polynomial_filter, [])],
)
def test_faulty_filter_parameters(factory, argument):
    with pytest.raises(ValueError, match="finite"):
        factory(argument)


@pytest.mark.parametrize("multigraph", [False, True])
@pytest.mark.parametrize("h", [nx_eep.heat_filter(0.3), nx_eep.resolvent_filter(2)])
def test_filtering_on_the_quotient_is_filtering_on_the_graph(h, multigraph):
    G = nx_eep.teng_li_graph()
    Q = nx_eep.quotient_graph(G, "block", multigraph=multigraph, self_loops=not multigraph)
    values = dict(enumerate(np.random.default_rng(0).normal(size=(3, 4))))
    on_graph = nx_eep.filter_signals(G, {v: values[k] for v, k in G.nodes(data="block")}, h)
    on_quotient = nx_eep.filter_signals(Q, values, h)
    assert all(np.allclose(on_graph[v], on_quotient[k]) for v, k in G.nodes(data="block"))


def test_quotients_that_cannot_be_filtered():
    Q, values = nx_eep.quotient_graph(nx_eep.teng_li_graph(), "block"), {0: 1, 1: 2, 2: 3}
    with pytest.raises(ValueError, match="maximum degree"):
        nx_eep.filter_signals(Q, values, "strong")
    Q.edges[0, 1]["weight"] = 4
    with pytest.raises(nx.NetworkXNotImplemented, match="not the quotient of an undirected"):
        nx_eep.filter_signals(Q, values, nx_eep.heat_filter(1))


@pytest.mark.parametrize(
    "h",
    [
        lambda x: math.exp(-0.2 * x),
        lambda x: 1.0 if x == 0 else 1 / math.exp(0.2 * x),
        lambda x: np.exp(-0.2 * x)[None],
        SimpleNamespace(evaluate=lambda x: np.exp(-0.2 * x)[None]),
    ],
    ids=["scalar", "overflowing", "PyGSP kernel", "PyGSP filter"],
)
def test_a_filter_in_any_form_works_in_every_function(h):
    def results(h):
        G = nx_eep.teng_li_graph()
        signals = nx_eep.low_pass_signals(G, 5000, graph_filter=h, noise=0.01, seed=0)
        Q = nx_eep.estimate_quotient_graph(signals, G.nodes(data="block"), graph_filter=h)
        filtered = nx_eep.filter_signals(nx.empty_graph(1), {0: 2}, h)[0][0]
        return Q.edges[0, 1]["weight"], signals[1][0], nx_eep.low_pass_ratio(G, h, 3), filtered

    assert results(h) == pytest.approx(results(nx_eep.heat_filter(0.2)))
