"""The time axis, in every form in which tables bring it."""

import warnings

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from directed import CYCLE, directed_graph, restarts, run_from
from reference import blocks, class_table

import nx_eep

SHIFT = 0.5 * np.eye(6) + 0.35 * np.roll(np.eye(6), 2, axis=1)
DAYS = pd.date_range("2019-12-25", periods=1200, name="when")
TABLE = pd.DataFrame(run_from(SHIFT, np.random.default_rng(0).normal(size=(1200, 6))), DAYS)
TABLE.columns = list("abcdef")
PAIRS = [set("ab"), set("cd"), set("ef")]
RING = directed_graph(CYCLE, size=8)


def labelled(labels):
    return lambda table: table.set_axis(labels(table.index))


FORMS = {
    "ISO text": labelled(lambda days: days.strftime("%Y-%m-%dT%H:%M:%SZ")),
    "month first": labelled(lambda days: days.strftime("%m/%d/%Y")),
    "day first": labelled(lambda days: days.strftime("%d.%m.%Y")),
    "month names": labelled(lambda days: days.strftime("%b %d, %Y")),
    "short years": labelled(lambda days: days.strftime("%m/%d/%y")),
    "quarters": labelled(
        lambda _: pd.period_range("1700", periods=1200, freq="Q")[::-1].astype(str)
    ),
    "one missing": labelled(lambda days: days.where(days != DAYS[5])),
    "dates": labelled(lambda days: days.date),
    "zoned": labelled(lambda days: days.tz_localize("UTC")),
    "periods": labelled(lambda days: days.to_period("D")),
    "durations": labelled(lambda days: days - DAYS[0]),
    "named numbers": labelled(lambda days: pd.Index((days - DAYS[0]).days / 4, name="Time")),
    "one level": labelled(lambda days: pd.MultiIndex.from_arrays([days])),
    "Arrow-backed": lambda t: t.reset_index().convert_dtypes(dtype_backend="pyarrow"),
    "Arrow": lambda t: pa.Table.from_pandas(t),
    "polars": lambda t: pl.from_pandas(t.reset_index()).cast({"when": pl.Date}),
    "Dask": lambda t: dd.from_pandas(t.reset_index(), npartitions=3),
    "xarray": lambda t: xr.DataArray(t, dims=["when", "node"]),
    "dicts": lambda t: t.set_axis(t.index.date).to_dict(),
}


@pytest.mark.filterwarnings("ignore:left out datetime columns")
@pytest.mark.parametrize("form", FORMS)
def test_the_newest_row_may_come_first(form):
    with dask.config.set(scheduler="synchronous"):
        Q = nx_eep.estimate_quotient_graph(FORMS[form](TABLE[::-1]), PAIRS)
    assert list(Q.edges) == [(0, 1), (1, 2), (2, 0)]


def test_plain_numbers_and_other_text_are_no_times():
    for labels in range(1200, 0, -1), [f"plot {k}-1" for k in range(1200, 0, -1)]:
        Q = nx_eep.estimate_quotient_graph(TABLE.set_axis(labels), PAIRS)
        assert list(Q.edges) == [(0, 1), (1, 2), (2, 0)]


def test_batches_are_sorted_and_a_list_of_one_starts_a_recording():
    model = nx_eep.BlindEEP(3, random_state=0)
    for batch in TABLE[::-1][:600], TABLE[::-1][600:]:
        model.partial_fit(batch)
    whole = nx_eep.BlindEEP(3, random_state=0).fit([TABLE[600:], TABLE[:600]])
    assert model.evidence_ == pytest.approx(whole.evidence_)
    assert "order" in model.preprocessing_
    model = nx_eep.BlindEEP(3, random_state=0)
    for run in restarts(RING):
        model.partial_fit([run])
    assert model.evidence_ == nx_eep.BlindEEP(3, random_state=0).fit(restarts(RING)).evidence_


def warnings_of(signals):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nx_eep.blind_eep_extraction(signals, 3, seed=0)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("keys", [None, range(60)])
def test_stacked_runs_get_a_warning_whose_way_out_works(keys):
    runs = list(map(pd.DataFrame, restarts(RING)))
    assert "go back 59 times" in warnings_of(pd.concat(runs, keys=keys))
    parted = [run for _, run in pd.concat(runs, keys=range(60)).groupby(level=0)]
    assert nx_eep.blind_eep_extraction(parted, 3, seed=0) == blocks(RING)


def test_stacked_runs_with_the_newest_row_first():
    stacked = pd.concat([TABLE[:600][::-1], TABLE[600:][::-1]], keys=["x", "y"])
    assert "go back" in warnings_of(stacked)
    parted = [run for _, run in stacked.groupby(level=0)]
    for choice in "auto", False:
        Q = nx_eep.estimate_quotient_graph(parted, PAIRS, preprocess=choice)
        assert list(Q.edges) == [(0, 1), (1, 2), (2, 0)]


def test_stacking_and_uneven_times_do_not_matter_for_independent_rows():
    table = pd.DataFrame(class_table(12, 300, 3)[0])
    seconds = np.random.default_rng(0).exponential(60, 300).cumsum()
    assert not warnings_of(table.set_axis(np.arange(300) % 50))
    assert not warnings_of(table.set_axis(pd.to_timedelta(seconds, "s")))


def test_uneven_times_get_a_warning_but_working_days_do_not():
    kept = np.random.default_rng(0).random(1200) < 0.3
    assert "unevenly spaced" in warnings_of(TABLE.cumsum()[kept])
    assert not warnings_of(TABLE.set_axis(pd.bdate_range("2000", periods=1200)))


def test_stamps_a_little_apart_get_a_warning_but_late_starts_do_not():
    table = pd.DataFrame(class_table(12, 300, 3)[0], DAYS[:300])
    rng = np.random.default_rng(0)
    late = {
        v: table[v].set_axis(DAYS[:300] + pd.to_timedelta(rng.integers(3, size=300), "s"))
        for v in table
    }
    assert "stamps differ" in warnings_of(late)
    assert "stamps differ" in warnings_of(pd.DataFrame(late))
    assert "stamps" not in warnings_of({v: table[v][8 * v : 200 + 8 * v] for v in table})
