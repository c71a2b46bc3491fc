"""Preprocessing as a user meets it."""

import warnings

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from recorded import RECORDINGS, clean_table, gains, record, seasons_and_drift, totals, trajectory
from reference import blocks, class_table
from scipy import sparse

import nx_eep
from nx_eep.blind import budget
from nx_eep.blind.preprocessing import tables

G = nx_eep.planted_eep_graph([25] * 3, 1, internal_degree=7, seed=0)
each_recording = pytest.mark.parametrize("recording", RECORDINGS, ids=lambda f: f.__name__)
quiet = pytest.mark.filterwarnings("ignore::nx_eep.EEPWarning")


def fit(table, count=3, **options):
    return nx_eep.BlindEEP(count, random_state=0, **options).fit(table)


def accuracy(model):
    return nx_eep.matched_accuracy(blocks(G), {v: model.partition_[v] for v in G})


@quiet
@each_recording
def test_a_recording_is_undone_and_the_step_is_named(recording):
    model = fit(record(recording, G, 1000, seed=1))
    assert accuracy(model) >= 0.98
    assert model.verdict_ != "none"
    assert RECORDINGS[recording] in model.preprocessing_


@quiet
@each_recording
@pytest.mark.usefixtures("few_shakes")
def test_unconnected_nodes_get_no_classes(recording):
    rng = np.random.default_rng(2)
    assert fit(recording(rng.normal(size=(600, 30)), rng), None).n_clusters_ == 1


@pytest.mark.parametrize("graph_filter", ["strong", "weak"])
@pytest.mark.parametrize("rows", [30, 300, 3000])
@quiet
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
    model = fit(trajectory(G, 6000, seed=0))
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
    model = fit(totals(table, None) + 1000, center=False)
    assert model.partition_ == truth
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
    monkeypatch.setattr(tables, "BLOCK_ENTRIES", 400 * len(G))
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
    monkeypatch.setattr(budget, "_DECOMPOSING_WORK", 0)
    table = class_table(90, 300, 3)[0]
    table[:100, ::2] = np.nan
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit(table)
    assert "miss rows together" in str(caught[0].message)


@pytest.mark.parametrize("batch", [7, 500, 5000])
def test_batches_of_any_size_are_preprocessed(batch):
    table, model = record(totals, G, 5000, seed=0), nx_eep.BlindEEP(3, random_state=0)
    for start in range(0, len(table), batch):
        model.partial_fit(table[start : start + batch])
    assert sum(map(len, model._batches.waiting)) < 4096
    assert accuracy(model) == 1
    assert "dependent rows" in model.preprocessing_


def test_levels_that_move_between_batches_are_removed():
    model, rng = nx_eep.BlindEEP(3, random_state=0), np.random.default_rng(0)
    for seed in range(4):
        model.partial_fit(clean_table(G, 4096, seed) + rng.normal(size=len(G)))
    assert (accuracy(model), model.verdict_ in ("eep", "clear")) == (1, True)
    assert "levels" in model.preprocessing_
