import networkx as nx
import numpy as np
import pytest
import recorded
from reference import as_table, blocks, with_gaps
from scipy.signal import lfilter

import nx_eep

EXTERNAL = [[0, 4, 0], [2, 0, 2], [0, 1, 0]]
G = nx_eep.planted_eep_graph([10, 20, 40], EXTERNAL, internal_degree=7, seed=0)


def estimate(h, level, m, gaps=0, scale=1, **options):
    table = as_table(nx_eep.low_pass_signals(G, m, graph_filter=h, noise=level, seed=0))
    return nx_eep.estimate_quotient_graph(scale * with_gaps(table, gaps), blocks(G), **options)


@pytest.mark.parametrize(
    ("h", "noise", "gaps"),
    [
        (nx_eep.heat_filter(0.2), 0.05, 0),
        (nx_eep.heat_filter(0.2), None, 0.1),
        (nx_eep.resolvent_filter(0.06), 0.05, 0),
        (nx_eep.resolvent_filter(0.06), None, 0),
    ],
)
def test_a_known_filter_gives_the_exact_counts(h, noise, gaps):
    Q = estimate(h, 0.05, 15_000 if gaps else 40_000, gaps, graph_filter=h, noise=noise)
    assert nx.to_numpy_array(Q).round().tolist() == EXTERNAL
    assert dict(Q.nodes(data="size")) == {0: 10, 1: 20, 2: 40}
    assert Q.graph == {"relative": False}
    assert all(
        abs(d["weight"] - EXTERNAL[i][j]) < 4 * d["stderr"] for i, j, d in Q.edges(data=True)
    )


@pytest.mark.parametrize("h", [nx_eep.heat_filter(0.2), nx_eep.resolvent_filter(0.02)])
def test_an_unknown_filter_gives_relative_couplings(h):
    Q = estimate(h, 0.01, 200_000)
    assert Q.graph == {"relative": True}
    assert np.allclose(nx.to_numpy_array(Q), np.divide(EXTERNAL, 4), atol=0.05)


@pytest.mark.filterwarnings("ignore:the noise that the data allow")
@pytest.mark.parametrize("known", [(), ("graph_filter",), ("graph_filter", "noise")])
def test_couplings_under_the_noise_are_not_numbers(known):
    options = {"graph_filter": nx_eep.heat_filter(2), "noise": 0.1}
    Q = estimate(options["graph_filter"], 0.1, 3000, **{key: options[key] for key in known})
    assert Q.edges[0, 1]["resolved"] is False
    assert all(np.isnan(weight) for _, _, weight in Q.edges(data="weight"))


def test_signals_in_other_units_are_rescaled_with_a_warning():
    h = nx_eep.heat_filter(0.2)
    with pytest.warns(nx_eep.EEPWarning, match="scale"):
        Q = estimate(h, 0.01, 20_000, scale=1e160, graph_filter=h)
    assert nx.to_numpy_array(Q).round().tolist() == EXTERNAL


@pytest.mark.parametrize(
    ("h", "message"), [("strong", "heat_filter"), (lambda x: 1 + x, "decrease")]
)
def test_filters_that_cannot_be_inverted(h, message):
    with pytest.raises(ValueError, match=message):
        estimate("weak", 0.1, 500, graph_filter=h)


def test_signals_without_their_common_mode_resolve_nothing():
    table = as_table(nx_eep.low_pass_signals(G, 500, noise=0.01, seed=0))
    with pytest.warns(nx_eep.EEPWarning, match="was it subtracted"):
        Q = nx_eep.estimate_quotient_graph(table - table.mean(axis=1, keepdims=True), blocks(G))
    assert [resolved for _, _, resolved in Q.edges(data="resolved")] == [False] * 6


@pytest.mark.parametrize(
    "name", ["smoothing", "seasons_and_drift", "prices", "spikes", "gains", "outages"]
)
def test_a_known_filter_gives_the_counts_from_recorded_signals(name):
    G = nx_eep.planted_eep_graph([30] * 3, 2, internal_degree=12, seed=0)
    table = recorded.record(getattr(recorded, name), G, 3000, seed=0)
    Q = nx_eep.estimate_quotient_graph(table, blocks(G), graph_filter=recorded.filter_of(G))
    assert [weight for *_, weight in Q.edges(data="weight")] == pytest.approx([2] * 6, abs=0.25)


@pytest.mark.parametrize("recording", [recorded.gains, recorded.spikes])
def test_stray_nodes_may_be_a_class_of_their_own(recording):
    G = nx_eep.planted_eep_graph([30] * 3, 2, internal_degree=12, seed=0)
    strays = 0.1 * np.random.default_rng(0).normal(size=(1000, 2))
    table = np.c_[recorded.record(recording, G, 1000, seed=0), strays]
    with pytest.warns(nx_eep.EEPWarning, match="no class: 90, 91"):
        Q = nx_eep.estimate_quotient_graph(table, blocks(G) | {90: 3, 91: 3})
    assert dict(Q.nodes(data="size")) == {0: 30, 1: 30, 2: 30, 3: 2}
    assert Q.edges[0, 1]["correlation"] > 0.5


def test_a_filter_that_describes_a_stationary_process_is_not_undone():
    rates, modes = np.linalg.eigh(np.eye(70) + 0.3 * nx.laplacian_matrix(G).toarray())
    kept, rng = np.exp(-0.3 * rates), np.random.default_rng(0)
    paths = [lfilter([np.sqrt(1 - k * k)], [1, -k], rng.normal(size=12_000)) for k in kept]
    table = np.transpose(paths) / np.sqrt(rates) @ modes.T
    Q = nx_eep.estimate_quotient_graph(
        table, blocks(G), graph_filter=lambda x: (1 + 0.3 * x) ** -0.5, noise=0
    )
    assert nx.to_numpy_array(Q) == pytest.approx(np.array(EXTERNAL), abs=0.25)


def test_standard_errors_match_the_scatter_of_repeated_estimates():
    h, arcs = nx_eep.heat_filter(0.1), []
    for rows in np.split(as_table(nx_eep.low_pass_signals(G, 60_000, graph_filter=h, seed=0)), 60):
        Q = nx_eep.estimate_quotient_graph(
            rows, blocks(G), graph_filter=h, noise=0, preprocess=False
        )
        arcs.append([Q.edges[0, 1][key] for key in ("weight", "stderr", "correlation")])
    weights, errors, correlations = np.transpose(arcs)
    assert errors.mean() == pytest.approx(weights.std(), rel=0.25)
    assert correlations[-1] == pytest.approx(
        np.corrcoef(rows[:, :10].sum(1), rows[:, 10:30].sum(1))[0, 1]
    )


def test_with_few_rows_an_absent_coupling_is_never_called_resolved():
    h, resolved = nx_eep.heat_filter(0.1), np.zeros(3)
    for seed in range(20):
        signals = nx_eep.low_pass_signals(G, 600, graph_filter=h, noise=0.01, seed=seed)
        Q = nx_eep.estimate_quotient_graph(signals, blocks(G), graph_filter=h, noise=0.01)
        resolved += nx.to_numpy_array(Q, weight="resolved")[0]
    assert resolved.tolist() == [0, 20, 0]
