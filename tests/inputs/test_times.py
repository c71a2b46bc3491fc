"""The time axis, in every form in which tables bring it."""

import runpy
import warnings
from pathlib import Path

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
from scipy.interpolate import make_interp_spline
from scipy.signal import resample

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
    "day first": labelled(lambda days: (days + pd.Timedelta(days=10)).strftime("%d.%m.%Y")),
    "month names": labelled(lambda days: days.strftime("%b %d, %Y")),
    "no colons": labelled(lambda days: days.strftime("%Y%m%dT%H%M%S")),
    "summer time": labelled(lambda days: days.tz_localize("Europe/Berlin").astype(str)),
    "periods in Arrow": lambda t: pa.Table.from_pandas(t.to_period("D")),
    "a null in polars": lambda t: pl.from_pandas(
        t.set_axis(t.index.where(t.index != DAYS[5])).reset_index()
    ),
    "delays beside": lambda t: t.assign(delay=pd.to_timedelta(t.a.abs(), "s")),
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


def test_plain_numbers_are_no_times_and_need_no_warning():
    Q = nx_eep.estimate_quotient_graph(TABLE.set_axis(range(1200, 0, -1)), PAIRS)
    assert list(Q.edges) == [(0, 1), (1, 2), (2, 0)]


UNREAD = {
    "short years": DAYS.strftime("%m/%d/%y"),
    "day first": (DAYS + pd.Timedelta(days=8)).strftime("%d.%m.%Y"),
    "times of day": pd.date_range("10:00", periods=1200, freq="s").time,
    "words": [f"plot {k}-1" for k in range(1200)],
}
READERS = [
    lambda table: nx_eep.estimate_quotient_graph(table, PAIRS),
    lambda table: nx_eep.eep_goodness_of_fit(table, PAIRS),
    lambda table: nx_eep.BlindEEP(3, dynamics=True).partial_fit(table).labels_,
    nx_eep.estimate_graph,
    nx_eep.blind_eep_refinement,
]


@pytest.mark.filterwarnings("ignore:the signals show no class")
@pytest.mark.parametrize(("name", "read"), list(zip([*UNREAD, "words"], READERS, strict=True)))
def test_labels_that_were_not_read_get_one_warning(name, read):
    with pytest.warns(nx_eep.EEPWarning, match="taken to be the oldest") as caught:
        read(TABLE.set_axis(UNREAD[name]))
    assert sum("oldest" in str(each.message) for each in caught) == 1


def test_labels_do_not_matter_for_independent_rows_nor_names_of_sensors():
    table = pd.DataFrame(class_table(12, 300, 3)[0], UNREAD["words"][:300])
    assert not warnings_of(table.rename(columns="room temp {:02}".format))


@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray, lambda t: [t[:600], t[600:]]])
def test_a_column_that_counts_the_rows_is_no_node(form):
    table = TABLE.assign(clock=np.round(np.arange(1200) / 3, 2))
    with pytest.warns(nx_eep.EEPWarning, match="only counts the rows"):
        assert len(nx_eep.estimate_graph(form(table))) == 6


def test_times_that_differ_by_rounding_are_named():
    steps = np.arange(1200)
    series = {v: TABLE[v].set_axis(steps / 10 if v < "d" else steps * 0.1) for v in TABLE}
    assert "stamps differ" in warnings_of(series)


def test_a_time_dimension_among_several_is_named():
    cube = TABLE.to_numpy().reshape(-1, 2, 3)
    with pytest.raises(ValueError, match="stack"):
        nx_eep.estimate_graph(xr.DataArray(cube, dims=["time", "lat", "lon"]))
    assert "time and a grid" in warnings_of(
        np.tile(cube, (1, 4, 3)) + 0.1 * np.sin(np.arange(72 * 1200) ** 2).reshape(-1, 8, 9)
    )


@pytest.mark.filterwarnings("ignore:no arc is resolved")
@pytest.mark.parametrize("rate", [2, 2.5, 6])
@pytest.mark.parametrize("degree", [1, 3, None])
def test_a_resampled_trajectory_is_named(degree, rate):
    if degree:
        rows = make_interp_spline(range(1200), TABLE, degree)(np.arange(0, 1199, 1 / rate))
    else:
        rows = resample(TABLE.to_numpy(), int(1200 * rate))
    with pytest.warns(nx_eep.EEPWarning, match="resampling to a higher rate"):
        nx_eep.estimate_quotient_graph(pd.DataFrame(rows, columns=TABLE.columns), PAIRS)


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (DAYS, {}),
        (DAYS.strftime("%d %b %Y"), {"sep": ";", "decimal": ","}),
        (DAYS.strftime("%m/%d/%Y %H:%M"), {"sep": "\t"}),
        (pd.Index(np.arange(1200) / 4, name="time"), {"sep": "|"}),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_the_example_reads_a_saved_trajectory_in_either_order(
    labels, options, order, tmp_path, monkeypatch
):
    TABLE.set_axis(labels)[::order].to_csv(tmp_path / "table.csv", **options)
    example = runpy.run_path(Path(__file__).parents[2] / "docs/examples/own_table.py")
    monkeypatch.setattr("sys.argv", ["own_table.py", str(tmp_path / "table.csv")])
    table = example["read_table"](example["parse_options"]())
    assert list(nx_eep.estimate_quotient_graph(table, PAIRS).edges) == [(0, 1), (1, 2), (2, 0)]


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
