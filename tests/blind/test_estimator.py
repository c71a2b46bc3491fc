import pickle

import numpy as np
import pandas as pd
import pytest
from reference import as_table, blocks, class_table, clear_case, with_gaps
from sklearn.cluster import FeatureAgglomeration
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import parametrize_with_checks

import nx_eep
from nx_eep import BlindEEP
from nx_eep.blind.batches import Accumulator


@parametrize_with_checks([BlindEEP(), BlindEEP(2, method="kmeans")])
@pytest.mark.filterwarnings("ignore::nx_eep.EEPWarning")  # the checks use structureless data
@pytest.mark.usefixtures("short_search")
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_transform_gives_the_class_means_as_feature_agglomeration_does():
    table = class_table(30, 50, 3)[0]
    ours, peer = BlindEEP(3, random_state=0).fit(table), FeatureAgglomeration(3).fit(table)
    assert np.allclose(ours.transform(table), peer.transform(table)[:, peer.labels_[:3]])
    gappy = with_gaps(table, 0.2)
    assert np.allclose(ours.transform(gappy)[:, 1], np.nanmean(gappy[:, 1::3], axis=1))


def test_works_in_a_pipeline_with_pandas_output():
    frame = pd.DataFrame(class_table(30, 80, 3)[0]).add_prefix("node")
    target = frame.iloc[:, ::3].mean(axis=1)
    pipeline = make_pipeline(BlindEEP(random_state=0), LinearRegression())
    pipeline.set_output(transform="pandas").fit(frame, target)
    assert pipeline.score(frame, target) == pytest.approx(1)
    assert list(pipeline[0].transform(frame)) == ["blindeep0", "blindeep1", "blindeep2"]


def test_named_columns_are_matched_by_name():
    frame = pd.DataFrame(class_table(30, 50, 3)[0])
    model = BlindEEP(3, random_state=0).fit(frame)
    assert np.allclose(model.transform(frame.iloc[:, ::-1]), model.transform(frame))
    with pytest.raises(ValueError, match="missing from X: 4"):
        model.transform(frame.drop(columns=4))
    with pytest.raises(NotFittedError):
        BlindEEP().transform(frame)


def test_columns_that_are_left_out_are_minus_one():
    table = class_table(9, 50, 3, noise=0.1)[0]
    table[:, 3] = 7
    with pytest.warns(nx_eep.EEPWarning, match="constant columns.*3"):
        model = BlindEEP(3, random_state=0).fit(table)
    assert model.labels_.tolist() == [0, 1, 2, -1, 1, 2, 0, 1, 2]
    assert 3 not in model.partition_
    assert 3 not in model.confidence_
    assert np.allclose(model.transform(table)[:, 0], table[:, [0, 6]].mean(axis=1))


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize(("n", "gaps"), [(60, 0), (60, 0.2), (3100, 0), (3100, 0.2)])
def test_partial_fit_matches_fit(n, gaps, center):
    table = with_gaps(class_table(n, 300, 3)[0] + (1e6 if center else 1), gaps)
    whole = BlindEEP(3, center=center, random_state=0).fit(table)
    batched = BlindEEP(3, center=center, random_state=0)
    for batch in np.split(table, [1, 2, 40, 200]):
        batched = pickle.loads(pickle.dumps(batched.partial_fit(batch)))
    assert batched.partition_ == whole.partition_
    assert np.allclose(
        batched.eigenvalues_[:3], whole.eigenvalues_[:3], rtol=1e-8 if n < 99 else 0.03
    )


def test_partial_fit_solves_hard_data_and_updates_its_results():
    G = nx_eep.teng_li_graph()
    table = as_table(nx_eep.low_pass_signals(G, 20_000, graph_filter="weak", noise=0.1, seed=0))
    frame = pd.DataFrame(table, columns=list(G))
    model = BlindEEP(3, random_state=0).partial_fit(frame[:10_000])
    early = model.eigenvalues_
    assert model.partial_fit(frame[10_000:].iloc[:, ::-1]).partition_ == blocks(G)
    assert not np.allclose(early, model.eigenvalues_)


def test_partial_fit_after_fit_says_that_it_starts_afresh():
    table = clear_case()[1]
    with pytest.warns(nx_eep.EEPWarning, match="afresh"):
        BlindEEP(3, random_state=0).fit(table).partial_fit(table)


def test_inverse_transform_is_feature_agglomerations():
    table = class_table(30, 50, 3)[0]
    ours, peer = BlindEEP(3, random_state=0).fit(table), FeatureAgglomeration(3).fit(table)
    expected = peer.inverse_transform(peer.transform(table))
    assert np.allclose(ours.inverse_transform(ours.transform(table)), expected)
    with pytest.raises(ValueError, match="one column per class"):
        ours.inverse_transform(table)
    with pytest.warns(nx_eep.EEPWarning, match="constant"):
        ours.fit(np.c_[table, np.ones(50)])
    assert np.isnan(ours.inverse_transform([1, 2, 3])).tolist() == [False] * 30 + [True]


@pytest.mark.parametrize("count", [None, 3])
def test_showing_the_estimator_starts_no_extraction(count, monkeypatch):
    monkeypatch.setattr(Accumulator, "extract", lambda *_: pytest.fail("extracted"))
    model = BlindEEP(count).partial_fit(clear_case()[1])
    for shown in model, make_pipeline(model):
        assert "BlindEEP" in repr(shown)
        assert "BlindEEP" in estimator_html_repr(shown)
    assert not hasattr(model, "_n_features_out")


def test_too_few_rows_so_far_are_an_answer_to_hasattr_and_an_error_to_read():
    model = BlindEEP(3).partial_fit(clear_case()[1][:1])
    assert not hasattr(model, "labels_")
    with pytest.raises(ValueError, match="too few observations"):
        _ = model.labels_


def test_set_params_leaves_what_was_fitted():
    model = BlindEEP(3, random_state=0).partial_fit(clear_case()[1]).set_params(n_clusters=2)
    assert model.n_clusters_ == 3
    assert model.partial_fit(clear_case()[1][:2]).n_clusters_ == 2


def test_the_summary_can_be_the_first_result_that_is_read_after_a_batch():
    table, _ = class_table(12, 200, 3)
    model = nx_eep.BlindEEP(3, random_state=0)
    assert "from 100 rows" in model.partial_fit(table[:100]).summary()
    assert "from 200 rows" in model.partial_fit(table[100:]).summary()
