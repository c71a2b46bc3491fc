"""Every function that takes signals gives the clean input's result, or names the fault."""

import io
import warnings
from itertools import cycle

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from reference import class_table, with_gaps

import nx_eep

pytestmark = pytest.mark.usefixtures("short_search")
NAMES = list("abcdefghijkl")
# Small whole numbers, which every numeric type holds exactly.
# The common mode couples the classes, so that the quotient has weights to compare.
_COMMON = np.random.default_rng(1).normal(0, 1.5, (60, 1))
CLEAN = pd.DataFrame(np.round(8 * (class_table(12, 60, 3, noise=0.3)[0] + _COMMON)), columns=NAMES)
GAPPY = pd.DataFrame(with_gaps(CLEAN.to_numpy(), 0.1), columns=NAMES)
TRUTH = {name: i % 3 for i, name in enumerate(NAMES)}


def _batched(signals):
    return nx_eep.BlindEEP(3, random_state=0).partial_fit(signals).partition_.values()


def _couplings(signals, classes):
    Q = nx_eep.estimate_quotient_graph(signals, classes)
    resolved = [weight for *_, weight in Q.edges(data="weight") if not np.isnan(weight)]
    return [len(Q.edges), *resolved, *(value for *_, value in Q.edges(data="correlation"))]


def _edge_probabilities(signals, _):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the graph is only the best guess")
        G = nx_eep.estimate_graph(signals)
    return nx.to_numpy_array(G, weight="probability").ravel()


FUNCTIONS = {
    "auto": lambda s, _: nx_eep.blind_eep_extraction(s, 3, seed=0).values(),
    "any number": lambda s, _: nx_eep.blind_eep_extraction(s, seed=0).values(),
    "kmeans": lambda s, _: nx_eep.blind_eep_extraction(s, 3, method="kmeans", seed=0).values(),
    "fit": lambda s, _: nx_eep.BlindEEP(3, random_state=0).fit(s).confidence_.values(),
    "partial_fit": lambda s, _: _batched(s),
    "goodness": lambda s, classes: nx_eep.eep_goodness_of_fit(s, classes, seed=0),
    "couplings": _couplings,
    "graph": _edge_probabilities,
}
each_function = pytest.mark.parametrize("function", FUNCTIONS.values(), ids=FUNCTIONS)


def result(function, signals, names=NAMES):
    return list(function(signals, dict(zip(names, TRUTH.values(), strict=True))))


def close_to(function, clean):
    return pytest.approx(result(function, clean), rel=1e-4)


def _gaps_as(marker):
    return lambda f: {c: [marker if np.isnan(x) else x for x in f[c]] for c in f}


def _on_graph(frame):
    G = nx.Graph()
    G.add_nodes_from((name, {"signal": frame[name].to_numpy()}) for name in frame)
    return G


def _with_empty_rows(frame):
    return frame.set_axis(range(0, 120, 2)).reindex(range(125))


NAMED_FORMS = {
    "None": _gaps_as(None),
    "pd.NA": _gaps_as(pd.NA),
    "masked columns": lambda f: {c: np.ma.array(f[c].fillna(9), mask=f[c].isna()) for c in f},
    "nullable": lambda f: f.astype("Int64"),
    "categories": lambda f: f.astype("category"),
    "text": lambda f: f.map(
        lambda x: "" if np.isnan(x) else f" {x}".replace("-", "\N{MINUS SIGN}")
    ),
    "tuples": lambda f: {c: tuple(f[c]) for c in f},
    "series out of step": lambda f: {c: f[c] if c == "a" else f[c].dropna()[::-1] for c in f},
    "dicts": lambda f: f.to_dict(),
    "graph": _on_graph,
    "node view": lambda f: _on_graph(f).nodes(data="signal"),
    "series of arrays": lambda f: pd.Series({c: f[c].to_numpy() for c in f}),
    "arrow-backed": lambda f: (f + 100).astype("uint16[pyarrow]"),
    "arrow": lambda f: pa.Table.from_pandas(f, preserve_index=False),
    "polars": lambda f: pl.from_pandas(f.astype("Int64")),
    "data array": lambda f: xr.DataArray(f, dims=("time", "node")),
    "dataset": lambda f: f.to_xarray(),
    "data arrays out of step": lambda f: {c: f[c].dropna()[::-1].to_xarray() for c in f},
}
SCALES = {
    "offsets": lambda f: f + 1e9 * np.arange(12),
    "float32": lambda f: f.astype(np.float32),
    "tiny": lambda f: f * 1e-160,
    "huge": lambda f: f * 1e160,
}
ARRAY_FORMS = {
    "masked": lambda a: np.ma.array(np.nan_to_num(a, nan=9), mask=np.isnan(a)),
    "read-only": lambda a: np.broadcast_to(a, a.shape),
    "strided": lambda a: np.repeat(np.repeat(a, 2, axis=0), 2, axis=1)[::2, ::2],
    "objects": lambda a: np.where(np.isnan(a), None, a),
    "nested lists": lambda a: a.tolist(),
}


OTHER_WAYS_IN = ["fit", "partial_fit", "goodness", "couplings", "graph"]
each_table = pytest.mark.parametrize("clean", [CLEAN, GAPPY], ids=["complete", "gaps"])


@pytest.mark.parametrize("way_in", ["kmeans", *OTHER_WAYS_IN])
@each_table
def test_every_scale_gives_the_same_result(way_in, clean, subtests):
    function = FUNCTIONS[way_in]
    expected = close_to(function, clean)
    for name, form in SCALES.items():
        with subtests.test(name):
            assert result(function, form(clean)) == expected


@pytest.mark.parametrize(
    ("way_in", "gaps"),
    [("kmeans", False), ("kmeans", True), *zip(OTHER_WAYS_IN, cycle([True, False]))],
)
def test_every_form_gives_the_same_result(way_in, gaps, subtests):
    function, clean = FUNCTIONS[way_in], GAPPY if gaps else CLEAN
    expected = close_to(function, clean)
    for name, form in NAMED_FORMS.items():
        with subtests.test(name):
            assert result(function, form(clean)) == expected
    for name, form in ARRAY_FORMS.items():
        with subtests.test(name):
            assert result(function, form(clean.to_numpy()), range(12)) == expected
    pairs = pd.MultiIndex.from_product([["x", "y"], range(6)])
    assert result(function, clean.set_axis(pairs, axis=1), pairs) == expected


@each_function
def test_integers_booleans_and_empty_rows(function):
    assert result(function, CLEAN.astype(np.int8)) == close_to(function, CLEAN)
    assert result(function, CLEAN > 0) == close_to(function, (CLEAN > 0).astype(float))
    for table in CLEAN, GAPPY:
        assert result(function, _with_empty_rows(table)) == close_to(function, table)


def test_the_table_resolves_some_couplings_to_compare():
    assert all(len(_couplings(table, TRUTH)) > 1 + 6 for table in (CLEAN, GAPPY))


LEFT_OUT = {
    "datetime columns: 'when'": lambda f: f.assign(when=pd.date_range("2020", periods=60)),
    "datetime columns: 'zone'": lambda f: f.assign(
        zone=pd.date_range("2020", periods=60, tz="UTC")
    ),
    "counter 'Unnamed: 0'": lambda f: pd.read_csv(io.StringIO(f.to_csv())),
    "empty columns.*'void'": lambda f: f.assign(void=None),
    "constant columns.*'dead'": lambda f: f.assign(dead=0.1),
    "constant columns.*'dying'": lambda f: f.assign(dying=[np.nan] * 40 + [3.0] * 20),
}


@each_function
@pytest.mark.parametrize("message", LEFT_OUT)
def test_columns_without_a_signal_are_left_out_by_name(function, message):
    with pytest.warns(nx_eep.EEPWarning, match=message) as caught:
        found = result(function, LEFT_OUT[message](CLEAN))
    assert found == close_to(function, CLEAN)
    assert {warning.filename for warning in caught} == {__file__}


def _with_cell(value):
    return {
        name: [value, *CLEAN[name][1:]] if name == "c" else CLEAN[name].tolist() for name in NAMES
    }


REFUSED = {
    "'day'.*index_col": CLEAN.assign(day=pd.date_range("2020", periods=60).astype(str)),
    "'c'.*decimal=\",\"": _with_cell("1,5"),
    "'c'.*na_values=\\['n/a'\\]": _with_cell("n/a"),
    "'c'.*'1_0'": _with_cell("1_0"),
    "'site'.*pivot": pd.DataFrame({"site": list("xyz") * 5, "value": np.arange(15.0)}),
    "'kind'.*pivot": pd.DataFrame({"kind": "State", "value": np.arange(15.0) % 4}),
    "'when'.*pivot": pd.DataFrame(
        {"when": ["2020-01-01", "2020-01-02"] * 5, "value": [1.0, 3] * 5}
    ),
    "title.*skiprows": pd.read_csv(
        io.StringIO("Flows" + "," * 11 + "\n" + CLEAN.to_csv(index=False))
    ),
    "infinite.*'c'": _with_cell(-np.inf),
    "'c' holds complex": _with_cell(1j),
    "duplicate names.*'a'": CLEAN.rename(columns={"b": "a"}),
    "node 'c' has 59": {name: CLEAN[name].to_numpy()[name == "c" :] for name in NAMES},
    "'signal' is missing from 'z'": nx.compose(_on_graph(CLEAN), nx.empty_graph("z")),
    "too few observations": CLEAN[:1],
    "no rows": CLEAN[:0],
    "no nodes": {},
    "Reshape": np.zeros(12),
}


@each_function
@pytest.mark.parametrize("message", REFUSED)
def test_faults_are_refused_by_name(function, message):
    with pytest.raises(ValueError, match=message):
        function(REFUSED[message], TRUTH)


def test_filtering_reads_the_same_forms():
    G = nx.path_graph(NAMES)
    expected = pd.DataFrame(nx_eep.filter_signals(G, CLEAN, "weak"))
    forms = [NAMED_FORMS[name](CLEAN) for name in ("nullable", "text", "dicts", "graph")]
    for form in [*forms, CLEAN[NAMES[::-1]], CLEAN.to_numpy()]:
        assert np.allclose(pd.DataFrame(nx_eep.filter_signals(G, form, "weak")), expected)


def test_nodelist_names_or_selects_columns():
    assert nx_eep.blind_eep_extraction(CLEAN.to_numpy(), 3, nodelist=NAMES, seed=0) == TRUTH
    assert list(nx_eep.blind_eep_extraction(CLEAN, 1, nodelist=["d", "b"])) == ["d", "b"]
    with pytest.raises(ValueError, match="transpose"):
        nx_eep.blind_eep_extraction(CLEAN.to_numpy().T, 3, nodelist=NAMES)


@pytest.mark.parametrize("method", ["auto", "kmeans", "ep4orth", "psnmf"])
def test_number_of_classes(method):
    assert set(nx_eep.blind_eep_extraction(CLEAN, 1, method=method).values()) == {0}
    assert list(nx_eep.blind_eep_extraction(CLEAN, 12, method=method).values()) == list(range(12))
    for count in 0, 13:
        with pytest.raises(ValueError, match="num_classes"):
            nx_eep.blind_eep_extraction(CLEAN, count, method=method)
    with pytest.raises(TypeError, match="num_classes"):
        nx_eep.blind_eep_extraction(CLEAN, 2.5, method=method)
    with pytest.raises(ValueError, match="distinct nodes, 2"):
        nx_eep.blind_eep_extraction(CLEAN.to_numpy()[:, [0, 1, 0, 1]], 3, method=method)
    with pytest.raises(ValueError, match="too few observations"):
        nx_eep.blind_eep_extraction(CLEAN[:5], 6, method=method)


def test_a_node_with_a_couple_of_equal_readings_is_not_a_dead_sensor():
    frame = CLEAN.assign(brief=[1.0, 1.0] + [np.nan] * 58)
    found = nx_eep.blind_eep_extraction(frame, 3, seed=0)
    assert TRUTH.items() < found.items()


def test_a_named_row_counter_gets_a_warning():
    frame = CLEAN.rename_axis("row").reset_index()
    with pytest.warns(nx_eep.EEPWarning, match="'row', which only counts the rows"):
        nx_eep.blind_eep_extraction(frame, 1)
