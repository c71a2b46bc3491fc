"""Matrices, axes, labels and layouts, as other people's files and libraries hand them over."""

import json
import warnings

import matplotlib
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from reference import class_table

import nx_eep
from nx_eep._search.eigenpairs import largest_eigenpairs

VALUES, TRUTH = class_table(9, 300, 3)
FRAME = pd.DataFrame(VALUES, columns=list("abcdefghi"))
R = FRAME.corr()
ABOVE = ~np.tri(9, dtype=bool)
DIAGONAL = np.eye(9, dtype=bool)


def covariance_from(matrix, **options):
    return pd.DataFrame(nx_eep.signals_from_covariance(matrix, 200, seed=0, **options)).cov()


@pytest.mark.parametrize("blank", [np.nan, 0])
@pytest.mark.parametrize("triangle", [ABOVE, ABOVE.T], ids=["lower", "upper"])
def test_one_triangle_is_the_matrix(triangle, blank):
    assert np.allclose(covariance_from(R.mask(triangle, blank)), R)
    with pytest.warns(nx_eep.EEPWarning, match="diagonal is blank"):
        assert np.allclose(covariance_from(R.mask(triangle | DIAGONAL, blank)), R)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nx_eep.blind_eep_extraction(R.mask(triangle | DIAGONAL, blank), 2, seed=0)
    assert any("signals_from_covariance" in str(each.message) for each in caught)


def test_fishers_z_is_named_and_its_way_out_works():
    with np.errstate(divide="ignore"):
        z = np.arctanh(R)
    with pytest.raises(ValueError, match=r"diagonal is blank.*np\.tanh"):
        covariance_from(z)
    assert np.allclose(covariance_from(np.tanh(z)), R)


def test_a_blank_row_is_left_out():
    with pytest.warns(nx_eep.EEPWarning, match="are empty: 'dead'"):
        assert np.allclose(covariance_from(FRAME.assign(dead=1.0).corr()), R)


def test_other_labels_on_the_rows_have_a_way_out():
    other = R.rename(index=str.upper)
    with pytest.raises(ValueError, match="set_axis"):
        covariance_from(other)
    assert np.allclose(covariance_from(other.set_axis(other.columns)), R)


def test_a_typing_error_is_named():
    wrong = np.corrcoef(class_table(36, 300, 3)[0].T)
    wrong[4, 7] = wrong[7, 4] = -0.8
    with pytest.warns(nx_eep.EEPWarning, match="check the correlation of 4 and 7"):
        covariance_from(wrong)
    wrong[4, 7] = wrong[7, 4] = 1.8
    with pytest.raises(ValueError, match="4 and 7 far exceeds"):
        covariance_from(wrong)


def test_an_empty_nodelist_and_a_matrix_beyond_memory_are_refused(monkeypatch):
    with pytest.raises(ValueError, match="nodelist is empty"):
        covariance_from(R, nodelist=[])
    monkeypatch.setattr("nx_eep._inputs.options.usable_memory", lambda: 1000)
    with pytest.raises(ValueError, match="a matrix of 9 nodes needs"):
        covariance_from(R)


CUBE = VALUES.reshape(100, 9, 3)
TIMES = pd.date_range("2020", periods=20)
OTHER_AXES = {
    "dates as names": (FRAME[:20].set_axis(TIMES).T, r"pass \.T"),
    "text dates as names": (FRAME[:20].set_axis(TIMES.strftime("%d/%m/%Y")).T, r"pass \.T"),
    "a time dimension": (xr.DataArray(VALUES[:20].T, dims=["channel", "time"]), r"pass \.T"),
    "nodes first": (xr.DataArray(CUBE[:9], dims=["node", "time", "trial"]), "transpose"),
    "variables": (CUBE, "time x node x variable"),
}


@pytest.mark.parametrize("name", OTHER_AXES)
def test_axes_in_another_order_get_a_warning(name):
    signals, advice = OTHER_AXES[name]
    with pytest.warns(nx_eep.EEPWarning, match=advice):
        nx_eep.preprocess_signals(signals)


@pytest.mark.parametrize("table", [FRAME, VALUES])
def test_a_dict_of_tables_is_told_to_be_a_list(table):
    with pytest.raises(ValueError, match=r"list\(signals.values\(\)\)"):
        nx_eep.blind_eep_extraction({"one": table[:100], "two": table[100:]})


def test_another_attribute_name_points_to_the_option():
    G = nx.path_graph(9)
    nx.set_node_attributes(G, dict(enumerate(VALUES.T)), "voltage")
    with pytest.raises(ValueError, match="'voltage', so name the right one with signal="):
        nx_eep.blind_eep_extraction(G, 3)


def test_frozensets_are_labels_unless_they_are_the_classes():
    G = nx.path_graph(3)
    for end, middle in ("a", ""), ("a", "b"), ((0,), (0, 1)):
        labels = {0: frozenset(end), 1: frozenset(middle), 2: frozenset(end)}
        assert nx_eep.quotient_graph(G, labels).nodes[frozenset(end)]["size"] == 2
    with pytest.raises(nx.NetworkXError, match="looks like"):
        nx_eep.quotient_graph(G, {0: frozenset({1}), 1: frozenset({0, 2})})


def test_a_files_default_weight_gets_a_warning_only_where_it_matters():
    G = nx.Graph([(0, 1, {"weight": 2}), (0, 2)], edge_default={"weight": 2})
    with pytest.warns(nx_eep.EEPWarning, match=r"data\.get\('weight', 2\)"):
        assert nx_eep.coarsest_equitable_partition(G) == {0: 0, 1: 1, 2: 2}
    found = nx_eep.coarsest_equitable_partition(G, weight=lambda u, v, data: data.get("weight", 2))
    assert found == nx_eep.coarsest_equitable_partition(G, weight=None) == {0: 0, 1: 1, 2: 1}


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, lambda a: [a[:150], a[150:]]])
def test_a_signalling_nan_is_a_gap_like_any_other(form):
    plain = np.where(np.random.default_rng(0).random(VALUES.shape) < 0.05, np.nan, VALUES)
    from_r = plain.copy()
    from_r.view(np.uint64)[np.isnan(plain)] = 0x7FF00000000007A2
    bits = from_r.tobytes()
    models = [nx_eep.BlindEEP(3, random_state=0).fit(form(each)) for each in (plain, from_r)]
    assert models[0].evidence_ == models[1].evidence_
    assert np.array_equal(models[0].transform(plain), models[1].transform(from_r), equal_nan=True)
    assert nx_eep.BlindEEP(3, random_state=0).partial_fit(form(from_r)).partition_ == TRUTH
    assert from_r.tobytes() == bits


def test_arrow_backed_ranks_and_wide_integers_are_numbers():
    ranks = pd.qcut(FRAME["a"], 4, labels=["poor", "fair", "good", "best"])
    backed = pa.Table.from_pandas(FRAME.assign(a=ranks)).to_pandas(types_mapper=pd.ArrowDtype)
    assert np.array_equal(nx_eep.preprocess_signals(backed)["a"], ranks.cat.codes - 1.5)
    wide = pl.DataFrame({"a": [1, 4, 1], "b": [3, None, 9]}, dict.fromkeys("ab", pl.Int128))
    assert nx_eep.preprocess_signals(wide)["a"].tolist() == [-1, 2, -1]


def test_eigenvalues_that_lapack_loses_are_found(monkeypatch):
    monkeypatch.setattr("scipy.linalg.eigh", lambda *_, **__: (np.zeros(0), np.zeros((3, 0))))
    assert largest_eigenpairs(np.diag([3.0, 1, 2]), 2).values.tolist() == [2, 3]


def test_a_quotient_is_strict_json_without_its_unresolved_arcs():
    Q = nx_eep.estimate_quotient_graph(VALUES, TRUTH)
    Q.remove_edges_from([(i, j) for i, j, resolved in Q.edges(data="resolved") if not resolved])
    assert json.loads(json.dumps(nx.node_link_data(Q, edges="edges"), allow_nan=False))["nodes"]


def test_the_image_of_the_correlations_ignores_the_styles_origin():
    with matplotlib.rc_context({"image.origin": "lower"}):
        assert nx_eep.draw_correlations(VALUES, TRUTH).images[0].origin == "upper"


def test_positions_in_every_form():
    G = nx.Graph([(2, 0), (0, 1)])
    xy = np.array([[0.0, 0], [1, 0], [0, 2]])
    nx.set_node_attributes(G, dict(enumerate(xy.tolist())), "place")
    for pos in xy, xy.tolist(), "place", G.nodes(data="place"), pd.DataFrame(xy)[::-1]:
        ax = nx_eep.draw_partition(G, [{0}, {1, 2}], pos=pos)
        assert np.array_equal(ax.collections[0].get_offsets(), xy[[2, 0, 1]])
    with pytest.raises(nx.NetworkXError, match="two finite numbers"):
        nx_eep.draw_signal(G, [1, 2, 3], pos=np.ones((3, 3)))


def test_a_value_for_each_arc_stays_with_it_when_others_are_left_out():
    Q = nx.complete_graph(5, nx.DiGraph)
    weights = (np.random.default_rng(0).permutation(20) + 1.0).tolist()
    nx.set_edge_attributes(Q, dict(zip(Q.edges, weights, strict=True)), "weight")
    ax = nx_eep.draw_quotient(Q, width=weights)
    numbers = [float(text.get_text()) for text in ax.texts[5 : 5 + len(ax.patches)]]
    assert [patch.get_linewidth() for patch in ax.patches] == numbers
    assert len(numbers) < 20
