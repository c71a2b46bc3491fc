"""Labels travel with the values, whichever library holds them."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from reference import GRAPH_CLASSES, class_table, dense_laplacian, random_graph
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import nx_eep

DAYS = pd.date_range("2020-01-01", periods=50)
FRAME = pd.DataFrame(class_table(9, 50, 3, noise=0.2)[0], index=DAYS, columns=list("abcdefghi"))
TRUTH = dict(zip(FRAME, [0, 1, 2] * 3, strict=True))


def model():
    return nx_eep.BlindEEP(3, random_state=0)


def test_polars_in_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), model()).set_output(transform="polars")
    means = pipeline.fit_transform(pl.from_pandas(FRAME))
    assert (means.columns, pipeline[1].partition_) == (
        ["blindeep0", "blindeep1", "blindeep2"],
        TRUTH,
    )
    with pytest.raises(TypeError, match="collect"):
        model().fit(pl.from_pandas(FRAME).lazy())


def test_a_data_array_is_matched_by_its_coordinate():
    array = xr.DataArray(FRAME, dims=("time", "site"))
    fitted = model().set_output(transform="pandas").fit(array)
    pd.testing.assert_frame_equal(
        fitted.transform(array[:, ::-1]),
        fitted.transform(FRAME),
        check_names=False,
        check_freq=False,
    )
    assert list(nx_eep.blind_eep_extraction(array, 1, nodelist=array.site[[4, 1]])) == ["e", "b"]
    assert list(nx_eep.blind_eep_extraction(array, 1, nodelist=range(9))) == list(range(9))
    with pytest.warns(nx_eep.EEPWarning, match=r"times in 'time'.*\.T"):
        nx_eep.blind_eep_extraction(array.T, 1)


def test_aligned_rows_come_out_in_order_with_their_index():
    series = {name: FRAME[name][20:] if name == "a" else FRAME[name][:45] for name in FRAME}
    found = model().fit(FRAME).set_output(transform="pandas").transform(series)
    assert found.index.equals(DAYS)
    assert np.allclose(found, pd.DataFrame(series).T.groupby(TRUTH).mean().T, equal_nan=True)


def test_views_and_series_work_as_dicts_do():
    G = nx.karate_club_graph()
    degrees = dict(G.degree)
    nx.set_node_attributes(G, degrees, "k")
    for form in (
        G.degree,
        G.nodes(data="k"),
        pd.Series(degrees),
        degrees.items(),
        pd.Series(degrees).to_xarray(),
    ):
        assert nx_eep.partition_cells(form) == nx_eep.partition_cells(degrees)
        assert nx_eep.filter_signals(G, form, "weak") == nx_eep.filter_signals(G, degrees, "weak")


def test_each_node_may_hold_its_class_as_a_set():
    G = nx.path_graph(4)
    nx.set_node_attributes(G, {0: {0, 3}, 1: {1, 2}, 2: {1, 2}, 3: {0, 3}}, "community")
    assert nx_eep.quotient_laplacian(G, "community").toarray().tolist() == [[1, -1], [-1, 1]]
    assert nx_eep.indicator_matrix(G.subgraph([0, 1]), "community").shape == (2, 2)
    G.nodes[1]["community"] = {0, 1, 2}
    with pytest.raises(nx.NetworkXError, match="two of the sets"):
        nx_eep.eep_error(G, "community")
    with pytest.raises(nx.NetworkXError, match="looks like"):
        nx_eep.partition_cells({0: {0, 2}, 1: {1, 3}})


@pytest.mark.parametrize("unit", ["D", "ns"])
def test_numpy_dates_stay_dates(unit):
    dates = DAYS[:9].to_numpy().astype(f"datetime64[{unit}]")
    found = nx_eep.blind_eep_extraction(FRAME.to_numpy(), 3, nodelist=dates, seed=0)
    assert list(map(pd.Timestamp, found)) == list(DAYS[:9])
    assert not any(isinstance(node, int) for node in found)
    Q = nx_eep.quotient_graph(nx.path_graph(4), dict(enumerate(dates[[1, 0, 0, 1]])))
    assert list(map(pd.Timestamp, Q)) == list(DAYS[:2])


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_nan_inside_a_name_survives_pickling(method):
    frame = FRAME.set_axis(
        pd.MultiIndex.from_arrays([FRAME.columns, [np.nan, "x", "y"] * 3]), axis=1
    )
    loaded = pickle.loads(pickle.dumps(getattr(model(), method)(frame)))
    assert np.allclose(loaded.transform(frame), model().fit(FRAME).transform(FRAME))
    classes = pickle.loads(pickle.dumps(loaded.partition_))
    assert nx_eep.eep_goodness_of_fit(frame, classes) == pytest.approx(
        nx_eep.eep_goodness_of_fit(FRAME, TRUTH)
    )


def test_nan_inside_labels_is_one_class():
    labels = {v: ("a", float("nan")) if v in (0, 3) else ("a", 1) for v in range(4)}
    assert nx_eep.partition_cells(labels) in ([{0, 3}, {1, 2}], [{1, 2}, {0, 3}])


VIEWS = {
    "undirected": nx.to_undirected,
    "directed": nx.to_directed,
    "reversed": lambda G: nx.reverse_view(nx.to_directed(G)),
    "nodes": lambda G: G.subgraph(range(1, 7)),
    "edges": lambda G: G.edge_subgraph(list(G.edges)[::2]),
    "restricted": lambda G: nx.restricted_view(G, [0], list(G.edges)[::3]),
}


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("kind", GRAPH_CLASSES)
def test_a_view_gives_what_networkx_gives(kind, view):
    G = VIEWS[view](random_graph(kind, 8, 30, [1, 2, 5], np.random.default_rng(0)))
    ours = nx_eep.quotient_laplacian(G, [{node} for node in G]).toarray()
    assert np.array_equal(ours, nx.laplacian_matrix(G).toarray())


def test_edges_that_share_one_attribute_dict():
    G, shared = nx.cycle_graph(5), {}
    for u, v in G.edges:
        G._adj[u][v] = G._adj[v][u] = shared
    assert np.array_equal(
        nx_eep.quotient_laplacian(G, [{v} for v in G]).toarray(), dense_laplacian(G)
    )
