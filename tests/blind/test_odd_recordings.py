"""Whether rows cause each other, one odd column among good ones, and truthful messages."""

import networkx as nx
import numpy as np
import pytest
from directed import CYCLE, directed_graph, restarts, run_from
from reference import as_table, blocks, class_table, inquiry_of, recording_of
from scipy import sparse
from scipy.signal import butter, sosfiltfilt

import nx_eep
from nx_eep._inputs.signals import read_signals
from nx_eep._runner import Runner
from nx_eep.blind.refined import symmetric_classes
from nx_eep.blind.table.preprocessing.plan import EXTRACTION_PLAN
from nx_eep.blind.table.recording import record_table

KARATE = nx.Graph(nx.karate_club_graph().edges)


def karate_table():
    h = nx_eep.heat_filter(0.1)
    return as_table(nx_eep.low_pass_signals(KARATE, 4000, graph_filter=h, noise=0.01, seed=1))


def prepared(table):
    return record_table(read_signals(table), True, EXTRACTION_PLAN, Runner(), None)


@pytest.mark.parametrize("seed", range(2))
def test_a_large_sparse_network_is_noticed_in_any_order_of_its_columns(seed):
    rng = np.random.default_rng(seed)
    n = 800
    heard = sparse.csr_array((np.full(n, 0.2), rng.integers(n, size=n), np.arange(n + 1)), (n, n))
    table = run_from(heard, rng.normal(size=(5 * n, n)))
    assert recording_of(table, None).rows_cause_each_other
    assert not recording_of(rng.permuted(table, axis=0), None).rows_cause_each_other


def test_a_table_appended_to_itself_is_no_trajectory():
    with pytest.warns(nx_eep.EEPWarning, match="repeated ones add nothing"):
        assert not prepared(np.tile(karate_table(), (2, 1))).rows_cause_each_other


@pytest.mark.parametrize("seed", range(3))
def test_groups_of_sluggish_series_stay_groups(seed):
    rng = np.random.default_rng(seed)
    kicks, truth = class_table(60, 10_000, 5, noise=1.4)
    kicks += rng.normal(size=(10_000, 1)) * rng.uniform(0.3, 1, 60)
    table = run_from(np.diag(rng.uniform(0.6, 0.95, 60)), kicks * rng.uniform(0.3, 2, 60))
    model = nx_eep.BlindEEP(random_state=0).fit(table + rng.normal(size=table.shape))
    assert model.partition_ == truth
    inquiry = inquiry_of(table + rng.normal(size=table.shape), dynamics=None)
    assert inquiry.evidence.transition is not None
    refined = inquiry.ask(symmetric_classes)
    assert refined is None or not refined.is_eep


@pytest.mark.parametrize("memory", [0, 0.6, 0.9])
def test_walds_test_keeps_its_level_and_is_not_scaled_away(memory):
    G = directed_graph(CYCLE, size=10, internal=0)
    F = memory * np.eye(30) + 0.15 * (1 - memory) * nx.to_numpy_array(G)
    results = []
    for seed in range(60):
        table = run_from(F, np.random.default_rng(seed).normal(size=(450, 30)))[50:]
        results.append(
            nx_eep.eep_goodness_of_fit(table, blocks(G), dynamics=True, preprocess=False)
        )
    statistics, pvalues = np.transpose(results)
    assert np.mean(pvalues < 0.05) <= 0.12
    assert statistics.mean() > (0.9 if memory == 0 else 0.65)


REDUNDANT = {
    "a copy": lambda run: np.c_[run, run[:, 3]],
    "a total": lambda run: np.c_[run, run[:, :5].sum(axis=1)],
    "an average reference": lambda run: run - run.mean(axis=1, keepdims=True),
}


@pytest.mark.filterwarnings("ignore:the signals show no class structure")
@pytest.mark.parametrize("name", REDUNDANT)
def test_a_redundant_column_that_hides_the_dynamics_is_named(name):
    runs = list(map(REDUNDANT[name], restarts(directed_graph(CYCLE, size=8))))
    with pytest.warns(nx_eep.EEPWarning, match=f"while {runs[0].shape[1] - 1} is a copy or a sum"):
        nx_eep.blind_eep_extraction(runs, 3, seed=0)


@pytest.mark.parametrize("node", [0, 11])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_node_in_other_units_does_not_merge_the_rest(node, unit):
    table = karate_table()
    table[:, node] *= unit
    with pytest.warns(nx_eep.EEPWarning, match="unequal row sums"):
        assert len(set(nx_eep.blind_eep_refinement(table).values())) >= 25


def test_a_barely_recorded_node_is_named():
    table = karate_table()
    table[60:, 5] = np.nan
    with pytest.warns(nx_eep.EEPWarning, match="nodes 5 have few readings"):
        nx_eep.blind_eep_refinement(table)


def test_a_sensor_that_starts_late_keeps_its_class():
    table, truth = class_table(45, 1000, 3)
    table[:920, 7] = np.nan
    model = nx_eep.BlindEEP(random_state=0).fit(table)
    assert model.partition_ == truth
    assert list(model.preprocessing_) == ["thin nodes"]
    table[:, 7] = class_table(45, 1000, 3, noise=0.05)[0][:, 7]
    table[:800, 7] = np.nan
    assert "thin nodes" in nx_eep.BlindEEP(3, random_state=0).fit(table).preprocessing_


def test_smooth_rows_have_no_cycle_and_wild_counts_are_no_angles():
    table, _ = class_table(18, 3000, 3)
    with pytest.warns(nx_eep.EEPWarning, match="could not be undone"):
        smooth = nx_eep.BlindEEP(3, random_state=0).fit(
            sosfiltfilt(butter(4, 0.03, output="sos"), table, axis=0)
        )
    assert "cycles" not in smooth.preprocessing_
    counts = np.minimum(np.random.default_rng(0).poisson(np.exp(2.5 + table)), 355)
    assert "angles" not in prepared(counts).report


def test_running_totals_need_no_centring():
    G = nx_eep.planted_eep_graph([25] * 3, 1, internal_degree=8, seed=1)
    totals = as_table(nx_eep.low_pass_signals(G, 800, noise=0.01, seed=0)).cumsum(axis=0)
    assert nx_eep.blind_eep_extraction(totals, 3, center=False, seed=0) == blocks(G)


def test_synchrony_is_called_by_its_name():
    in_step, _ = class_table(12, 2000, 1, noise=0.01)
    with pytest.warns(nx_eep.EEPWarning, match="complete synchrony"):
        nx_eep.blind_eep_extraction(in_step, seed=0)
    apart, truth = class_table(24, 2000, 3, noise=0.02)
    with pytest.warns(nx_eep.EEPWarning, match="blind_eep_extraction parts them"):
        nx_eep.blind_eep_refinement(apart)
    assert nx_eep.blind_eep_extraction(apart, seed=0) == truth


def test_a_quotient_that_unknown_noise_hides_asks_for_its_level():
    G = nx.balanced_tree(3, 2)
    h = nx_eep.heat_filter(0.3)
    signals = nx_eep.low_pass_signals(G, 4000, graph_filter=h, noise=0.01, seed=1)
    depth = nx.shortest_path_length(G, 0)
    with pytest.warns(nx_eep.EEPWarning, match="noise="):
        nx_eep.estimate_quotient_graph(signals, depth, graph_filter=h)
    Q = nx_eep.estimate_quotient_graph(signals, depth, graph_filter=h, noise=0.01)
    assert [round(weight) for *_, weight in Q.edges(data="weight")] == [3, 1, 3, 1]
