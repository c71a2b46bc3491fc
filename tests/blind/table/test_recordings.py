"""Preprocessing as a user meets it."""

import warnings

import dask
import dask.array as da
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import recorded
from recorded import RECORDINGS, clean_table, gains, record, seasons_and_drift, totals, trajectory
from reference import blocks, class_table
from scipy import sparse
from scipy.signal import lfilter

import nx_eep
from nx_eep._search import budget

G = nx_eep.planted_eep_graph([25] * 3, 1, internal_degree=7, seed=0)
each_recording = pytest.mark.parametrize("recording", RECORDINGS, ids=lambda f: f.__name__)
quiet = pytest.mark.filterwarnings("ignore::nx_eep.EEPWarning")


def fit(table, count=3, **options):
    return nx_eep.BlindEEP(count, random_state=0, **options).fit(table)


def in_parts(monkeypatch):
    """As if the table were too large to be its own sample."""
    monkeypatch.setattr(budget, "sample_rows", lambda n, m: min(m, 512))
    monkeypatch.setattr(budget, "CACHED_ENTRIES", 400 * len(G))
    monkeypatch.setattr(budget, "_HELD_ENTRIES", 2000 * len(G))


def streamed(table, batch, count=3):
    model = nx_eep.BlindEEP(count, random_state=0)
    for start in range(0, len(table), batch):
        model.partial_fit(table[start : start + batch])
    return model


def accuracy(model):
    return nx_eep.matched_accuracy(blocks(G), {v: model.partition_[v] for v in G})


@quiet
@each_recording
@pytest.mark.usefixtures("short_search")
def test_a_recording_is_undone_and_the_step_is_named(recording):
    model = fit(record(recording, G, 1000, seed=1))
    assert accuracy(model) >= 0.98
    assert model.verdict_ != "none"
    assert RECORDINGS[recording] in model.preprocessing_


@quiet
@each_recording
@pytest.mark.usefixtures("short_search")
def test_unconnected_nodes_get_no_classes(recording):
    rng = np.random.default_rng(2)
    assert fit(recording(rng.normal(size=(600, 20)), rng), None).n_clusters_ == 1


@pytest.mark.parametrize("graph_filter", ["strong", "weak"])
@pytest.mark.parametrize("rows", [30, 300, 3000])
@quiet
@pytest.mark.usefixtures("short_search")
def test_clean_signals_pass_unchanged(graph_filter, rows):
    signals = nx_eep.low_pass_signals(G, rows, graph_filter=graph_filter, noise=0.01, seed=rows)
    with_it, without = fit(signals), fit(signals, preprocess=False)
    assert with_it.preprocessing_ == {}
    assert with_it.confidence_ == without.confidence_


@quiet
def test_false_and_the_papers_methods_take_the_signals_as_they_are():
    table = record(totals, G, 500, seed=0)
    top = np.linalg.eigvalsh(np.cov(table.T, bias=True))[-1]
    for options in {"preprocess": False}, {"method": "kmeans"}:
        model = fit(table, **options)
        assert (model.preprocessing_, model.eigenvalues_[0]) == ({}, pytest.approx(top))
    assert "dependent rows" in fit(table, method="kmeans", preprocess=True).preprocessing_
    with pytest.raises(ValueError, match="preprocess must be"):
        fit(table, preprocess="yes")


def test_one_trajectory_of_consensus():
    model = fit(trajectory(G, 6000, seed=0), dynamics=False)
    assert accuracy(model) >= 0.95
    assert "frequencies" in model.preprocessing_


def test_gap_codes_are_named_and_are_gaps():
    table = class_table(12, 100, 3)[0]
    coded, gappy = table.copy(), table.copy()
    coded[:60, 0], coded[5, 3], gappy[:60, 0], gappy[5, 3] = -999, -999, np.nan, np.nan
    with pytest.warns(nx_eep.EEPWarning, match="-999 as a code for a gap"):
        assert fit(coded).eigenvalues_ == pytest.approx(fit(gappy).eigenvalues_)


def test_stray_nodes_are_named_doubted_and_harmless():
    table = clean_table(G, 1000, seed=0)
    strays = np.random.default_rng(0).normal(0, table.std(), (1000, 12))
    with pytest.warns(nx_eep.EEPWarning, match="no other.*75, 76, .*86$"):
        model = fit(np.hstack([table, strays]), None)
    assert (model.n_clusters_, accuracy(model)) == (3, 1)
    assert max(model.confidence_[v] for v in range(75, 87)) < 0.5


def test_pairs_that_share_no_row_are_reported():
    table, truth = class_table(12, 200, 3)
    table[:100, 0] = table[100:, 1] = np.nan
    with pytest.warns(nx_eep.EEPWarning, match=r"share no row \(1 in all\), such as \(0, 1\)"):
        assert fit(table).partition_ == truth
    apart = {k: pd.Series([1.0, 2, 4], index=np.arange(3) + 3 * k) for k in range(4)}
    with pytest.raises(ValueError, match="align the series"):
        fit(apart, 2)


def test_means_survive_when_not_centring():
    table, truth = class_table(30, 300, 3)
    table[5, 5] = 40
    model = fit(table + 1000, center=False)
    assert (model.partition_, list(model.preprocessing_)) == (truth, ["outliers"])
    assert model.eigenvalues_[0] > 30 * 900**2


def test_dask_gives_the_local_result_whatever_the_chunks():
    table = gains(record(seasons_and_drift, G, 600, seed=0), np.random.default_rng(0))
    with dask.config.set(scheduler="synchronous"):
        lazy = fit(da.from_array(table, chunks=(37, 50)))
    local = fit(table)
    assert (lazy.partition_, lazy.preprocessing_) == (local.partition_, local.preprocessing_)


@pytest.mark.parametrize("store", [np.asarray, lambda table: da.from_array(table, (70, -1))])
def test_a_table_too_large_to_copy_is_prepared_block_by_block(store, monkeypatch):
    monkeypatch.setattr(budget, "_COPY_ENTRIES", 0)
    monkeypatch.setattr(budget, "can_hold", lambda n, m: False)
    in_parts(monkeypatch)
    with dask.config.set(scheduler="synchronous"):
        model = fit(store(record(totals, G, 1200, seed=0)))
    assert accuracy(model) == 1
    assert "dependent rows" in model.preprocessing_


def test_a_large_sparse_table_is_not_made_dense(monkeypatch):
    monkeypatch.setattr(budget, "_COPY_ENTRIES", 0)
    table, truth = class_table(30, 400, 3, noise=0.2)
    with pytest.warns(nx_eep.EEPWarning, match="sparse table dense"):
        assert fit(sparse.csr_array(table * (table > 1))).partition_ == truth


def test_shared_gaps_on_too_many_nodes_get_a_warning(monkeypatch):
    monkeypatch.setattr(budget, "_DECOMPOSED_NODES", 0)
    table = class_table(90, 300, 3)[0]
    table[:100, ::2] = np.nan
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit(table)
    assert "miss rows together" in str(caught[0].message)


@quiet
@pytest.mark.parametrize("name", ["spikes", "gap_codes", "bad_rows", "prices", "phases", "jumps"])
def test_steps_that_are_fitted_to_a_part_mend_the_whole(name, monkeypatch):
    in_parts(monkeypatch)
    assert accuracy(fit(record(getattr(recorded, name), G, 2000, seed=1))) >= 0.98


def test_a_code_and_a_spike_outside_the_sample_are_found(monkeypatch):
    in_parts(monkeypatch)
    table = clean_table(G, 2000, seed=0)
    table[1000, 3], table[1001, 4] = -999, 50
    with pytest.warns(nx_eep.EEPWarning, match="-999 as a code"):
        prepared = pd.DataFrame(nx_eep.preprocess_signals(table))
    assert np.argwhere(prepared.isna()).tolist() == [[1000, 3], [1001, 4]]


@quiet
def test_every_way_in_gives_the_same_result(tmp_path):
    table = record(recorded.prices, G, 900, seed=0)
    table[:600, ::5], table[700:, 1] = np.nan, -999
    np.save(tmp_path / "table.npy", table)
    with dask.config.set(scheduler="synchronous"):
        others = [fit(np.load(tmp_path / "table.npy", "r")), fit(da.from_array(table, (70, -1)))]
    expected = fit(table)
    assert accuracy(expected) == 1
    for model in [*others, streamed(table, 50)]:
        assert model.preprocessing_ == expected.preprocessing_
        assert model.eigenvalues_ == pytest.approx(expected.eigenvalues_)


@quiet
@pytest.mark.parametrize("batch", [7, 500, 5000])
def test_a_long_stream_learns_of_late_codes_and_late_prices(batch, monkeypatch):
    in_parts(monkeypatch)
    table = record(recorded.prices, G, 5000, seed=0)
    table[:2500, ::5], table[3500:, 1::9] = np.nan, -999
    model = streamed(table, batch)
    assert sum(map(len, model._batches.waiting)) <= 2000
    assert accuracy(model) == 1
    assert {"gap codes", "logarithms", "dependent rows"} <= set(model.preprocessing_)


@pytest.mark.parametrize("held", [True, False])
def test_means_that_move_between_batches_are_removed(held, monkeypatch):
    if not held:
        in_parts(monkeypatch)
    model, rng = nx_eep.BlindEEP(3, random_state=0), np.random.default_rng(0)
    for seed in range(4):
        model.partial_fit(clean_table(G, 2100, seed) + rng.normal(size=len(G)))
    assert (accuracy(model), model.verdict_ in ("eep", "clear")) == (1, True)


def test_the_prepared_signals_are_what_the_extraction_sees():
    table = gains(record(totals, G, 600, seed=0), np.random.default_rng(0))
    prepared = nx_eep.preprocess_signals(table)
    assert fit(prepared, preprocess=False).eigenvalues_ == pytest.approx(fit(table).eigenvalues_)
    clean = clean_table(G, 100, seed=0)
    assert np.allclose(pd.DataFrame(nx_eep.preprocess_signals(clean, center=False)), clean)


@quiet
def test_codes_stay_out_of_the_mean_without_centring():
    table = class_table(12, 400, 3)[0] + 5
    coded = np.where(np.random.default_rng(0).random(table.shape) < 0.05, -999, table)
    prepared = pd.DataFrame(nx_eep.preprocess_signals(coded, center=False))
    assert np.allclose(prepared, np.where(coded == -999, np.nan, table), equal_nan=True)


@pytest.mark.parametrize(
    ("rows", "value", "message"),
    [
        (slice(None, None, 9), 9, "the value 9 is frequent.*code for a gap"),
        (slice(100, 160), 0, "kept one value for up to 60 rows"),
    ],
)
def test_what_is_ambiguous_is_left_alone_with_a_warning(rows, value, message):
    table = class_table(12, 400, 3)[0]
    table = np.clip(np.round(3 + table), 1, 5) if value else table
    table[rows, 2] = value
    with pytest.warns(nx_eep.EEPWarning, match=message):
        assert not np.isnan(nx_eep.preprocess_signals(table)[2]).any()


def test_a_node_that_is_read_less_often_keeps_its_readings():
    table = recorded.smoothing(class_table(30, 600, 3)[0], None)
    table[np.arange(600) % 3 > 0, ::4] = np.nan
    assert np.count_nonzero(~np.isnan(nx_eep.preprocess_signals(table)[0])) >= 198
    assert fit(table, None).partition_ == class_table(30, 600, 3)[1]


@pytest.mark.parametrize("form", [np.asarray, np.sign], ids=["measurements", "flags"])
@pytest.mark.usefixtures("short_search")
def test_rows_that_came_twice_are_no_fresh_evidence(form):
    noise = form(np.random.default_rng(0).normal(size=(40, 60)))
    with pytest.warns(nx_eep.EEPWarning) as caught:
        assert fit(np.r_[noise, noise], None).verdict_ == "none"
    assert "only 40 of the 80 rows" in str(caught[0].message)


def test_one_transient_without_noise_shows_no_classes():
    for seed in range(3):
        laplacian = nx.laplacian_matrix(nx.gnp_random_graph(60, 0.15, seed=seed)).toarray()
        rates, modes = np.linalg.eigh(laplacian / 36)
        start = np.random.default_rng(seed).normal(size=60)
        with pytest.warns(nx_eep.EEPWarning) as caught:
            model = fit(start * np.exp(-np.arange(100)[:, None] * rates) @ modes.T, None)
        assert model.verdict_ == "none"
        assert "could not be undone" in str(caught[0].message)


def test_dated_rows_are_sorted_and_repeated_dates_are_reported():
    table = pd.DataFrame(record(totals, G, 400, seed=0), pd.date_range("2020", periods=400))
    shuffled = table.sample(frac=1, random_state=0)
    model = fit(shuffled)
    assert model.eigenvalues_ == pytest.approx(fit(table).eigenvalues_)
    assert "order" in model.preprocessing_
    assert np.allclose(model.transform(shuffled)[:, 0], shuffled.iloc[:, :25].mean(axis=1))
    with pytest.warns(nx_eep.EEPWarning, match="times repeat and are out of order"):
        nx_eep.preprocess_signals(shuffled.set_axis(shuffled.index.floor("2D")))


def test_the_steps_do_not_depend_on_the_order_of_the_columns():
    table = record(recorded.smoothing, G, 1000, seed=0)
    order = np.random.default_rng(0).permutation(len(G))
    shuffled = nx_eep.preprocess_signals(table[:, order], nodelist=order)
    assert np.allclose(shuffled[0], nx_eep.preprocess_signals(table)[0], rtol=1e-9, atol=1e-12)


def curves_table(rows, seed=0):
    """Ten nodes for each of a ramp, a plateau, a bump and a valley, with white noise."""
    rng, x = np.random.default_rng(seed), np.linspace(0, 1, rows)
    curves = [
        2 * x,
        2 * (abs(x - 0.6) < 0.1),
        2 * np.exp(-(((x - 0.3) / 0.1) ** 2)),
        3 * abs(x - 0.5),
    ]
    table = np.transpose(curves)[:, np.arange(40) % 4] * rng.uniform(0.8, 1.5, 40)
    return table + 0.3 * rng.normal(size=table.shape)


@pytest.mark.usefixtures("short_search")
@pytest.mark.parametrize(("rows", "count"), [(50, None), (50, 4), (150, None)])
def test_groups_that_each_follow_a_curve_keep_their_slow_changes(rows, count):
    model = fit(curves_table(rows), count)
    assert model.labels_.tolist() == [0, 1, 2, 3] * 10
    assert "curves" in model.preprocessing_


@pytest.mark.parametrize("left", ["classes", "memory"])
def test_curves_are_removed_if_they_leave_more_than_white_noise(left):
    table, rng = curves_table(400), np.random.default_rng(1)
    if left == "classes":
        table += 0.08 * rng.normal(size=(400, 2))[:, np.arange(40) // 20]
    else:
        noise = 0.2 * rng.normal(size=(401, 40))
        table += noise[1:] + noise[:-1] / 2
    assert "dependent rows" in fit(table, 4, dynamics=False).preprocessing_


@quiet
@pytest.mark.usefixtures("short_search")
def test_what_a_filter_leaves_of_a_season_is_no_class():
    rng, time = np.random.default_rng(0), np.arange(3000)[:, None]
    table = lfilter([1], [1, -0.6], rng.normal(size=(3000, 100)), axis=0)
    table += 4 * np.sin(time / 58 + rng.uniform(0, 0.6, 100)) * rng.uniform(0.5, 1.5, 100)
    table += time / 300 * rng.normal(size=100)
    assert fit(table, None).n_clusters_ == 1
