"""Programs written against a release keep working, and what they stored still opens."""

import pickle
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import stored
from reference import class_table, plain_signature, with_gaps
from scipy import sparse
from sklearn.base import clone

import nx_eep

FOLDERS = sorted((Path(__file__).parent / "released").iterdir())
RELEASED = sorted(
    {s for each in FOLDERS for s in (each / "signatures.txt").read_text().splitlines()}
)
each_release = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
]


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.partition("(")[0])
def test_a_released_signature_has_only_gained_keywords_with_defaults(line):
    def parts(signature):
        positional, _, keywords = signature.removesuffix(")").partition(", *, ")
        return positional, set(keywords.split(", ")) - {""}

    (before, old), (now, new) = parts(line), parts(plain_signature(line.partition("(")[0]))
    assert before == now
    assert old <= new
    assert all("=" in keyword for keyword in new - old)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_an_estimator_pickled_by_the_first_release_loads_and_works(method):
    """The fixtures were fitted by commit abea1f0 to this table; partial_fit to its first half."""
    table = with_gaps(class_table(9, 80, 3, noise=0.3)[0], 0.05)
    frame = pd.DataFrame(table, columns=list("abcdefghi"))
    model = pickle.loads((FOLDERS[0].parent / "abea1f0" / f"{method}.pickle").read_bytes())
    assert model.labels_.tolist() == [0, 1, 2] * 3
    assert model.preprocessing_ == {}
    means = model.transform(frame.iloc[:, ::-1])
    assert np.allclose(means[:, 0], np.nanmean(table[:, ::3], axis=1))
    assert model.inverse_transform(means).shape == (80, 9)
    assert "BlindEEP" in repr(model)
    fresh = clone(model).fit(frame)
    model = model.partial_fit(frame[40:]) if method == "partial_fit" else model
    assert model.eigenvalues_[:3] == pytest.approx(fresh.eigenvalues_[:3])
    assert pickle.loads(pickle.dumps(model)).partition_ == fresh.partition_


def plain(value):
    if isinstance(value, nx.Graph):
        nodes = [(node, data | {"members": None}) for node, data in value.nodes(data=True)]
        return nodes, list(value.edges), value.graph  # earlier quotients name no members
    if callable(value):
        return value(np.arange(3.0)).round(12)
    return value.toarray() if sparse.issparse(value) else value


@each_release
def test_whatever_a_function_returned_loads_as_what_it_returns_today(folder):
    then, now = pickle.loads((folder / "results.pickle").read_bytes())["results"], stored.results()
    for name, value in then.items():
        assert type(value) is type(now[name]), name
        if name == "eep_goodness_of_fit":
            assert value.pvalue == pytest.approx(now[name].pvalue, abs=0.3)
        elif name == "structural_eigenvectors":
            assert np.allclose(value[0], now[name][0])
        elif name == "filter_signals":  # each processor rounds in its own way
            assert list(value) == list(now[name])
            assert np.allclose(list(value.values()), list(now[name].values()), rtol=1e-12)
        elif name == "transverse_blocks":
            for block, today in zip(value, now[name], strict=True):
                assert block._fields == today._fields
                assert np.allclose(
                    np.linalg.eigvalsh(block.matrix), np.linalg.eigvalsh(today.matrix)
                )
        elif name not in ("estimate_quotient_graph", "blind_eep_hierarchy"):  # estimates improve
            np.testing.assert_equal(plain(value), plain(now[name]), name)


@each_release
@pytest.mark.parametrize("method", ["fit", "partial_fit", "unread"])
@pytest.mark.filterwarnings("ignore::nx_eep.EEPWarning")
def test_a_stored_estimator_transforms_as_it_did_and_has_the_new_results(folder, method):
    pickled, means = pickle.loads((folder / "results.pickle").read_bytes())["estimators"][method]
    model, table = pickle.loads(pickled), stored.prices(5000)
    assert means is None or np.allclose(model.transform(table[:8]), means)
    has_signs = folder.name not in ("abea1f0", "906756c")
    assert list(model.signs_.values()) == [-1 if has_signs else 1] * 2 + [1] * 10
    for node, shares in model.memberships_.items():
        assert shares.sum() == pytest.approx(1)
        assert shares[model.partition_[node]] == model.confidence_[node]
    assert model.summary().startswith("3 classes among 12 nodes")
    assert model.get_params()["dynamics"] == ("auto" if has_signs else False)
    if method != "fit" and model.preprocess:
        assert model.partial_fit(table[4520:]).labels_.tolist() == [0, 1, 2] * 4
        assert {"gap codes", "logarithms"} <= set(model.preprocessing_)
    if model.preprocess:
        assert model.fit(table[:600]).signs_[0] == -1


@pytest.mark.parametrize(
    ("name", "steps"),
    [("calm_prices", {"gap codes", "logarithms"}), ("phases", {"angles", "repeats"})],
)
@pytest.mark.filterwarnings("ignore::nx_eep.EEPWarning")
@pytest.mark.parametrize("release", ["e5ca6bd", "3898a0c"])
def test_stored_sums_and_steps_go_on_with_further_rows(release, name, steps):
    everything = pickle.loads((FOLDERS[0].parent / release / "results.pickle").read_bytes())
    pickled, summary = everything["summed"][name]
    model = pickle.loads(pickled)
    assert repr(summary).startswith("3 classes among 12 nodes")
    assert model.summary().splitlines()[0] == summary.splitlines()[0]
    assert set(model.preprocessing_) >= steps
    eigenvalues = model.eigenvalues_
    model.partial_fit(getattr(stored, name)(2000))
    assert model.labels_.tolist() == [0, 1, 2] * 4
    assert set(model.preprocessing_) >= steps
    assert model.eigenvalues_[:3] == pytest.approx(eigenvalues[:3], rel=0.05)


@each_release
def test_a_fresh_process_finds_the_modules_that_have_moved(folder):
    code = (
        "import pickle, sys; stored = pickle.load(open(sys.argv[1], 'rb'));"
        "kinds = [*stored['estimators'].values(), *stored.get('summed', {}).values()];"
        "print({type(pickle.loads(pickled)).__name__ for pickled, _ in kinds})"
    )
    command = [sys.executable, "-W", "ignore", "-c", code, folder / "results.pickle"]
    assert subprocess.check_output(command, text=True).strip() == "{'BlindEEP'}"


def manual_pages():
    """Each page's calls once, under the name of a release that showed them."""
    pages = {}
    for folder in FOLDERS:
        for page in (folder / "manual.txt").read_text().split("# page: ")[1:]:
            name, _, calls = page.partition("\n")
            pages.setdefault(calls, f"{folder.name}-{name}")
    return [pytest.param(calls, id=name) for calls, name in pages.items()]


@pytest.mark.parametrize("calls", manual_pages())
def test_the_calls_in_a_released_manual_still_run(calls, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(calls, {"np": np, "nx": nx, "nx_eep": nx_eep})
