"""The public API and stored estimators are promises, and imports run one way."""

import ast
import inspect
import pickle
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reference import class_table, with_gaps
from sklearn.base import clone
from sklearn.exceptions import InconsistentVersionWarning

import nx_eep

PACKAGE = Path(nx_eep.__file__).parent
TESTS = Path(__file__).parent
# Today's signatures, so that none changes unseen. Those of the release are held apart, for good.
PINNED = (TESTS / "public_api.txt").read_text().splitlines()
RELEASED = (TESTS / "released" / "signatures.txt").read_text().splitlines()
METHODS = "fit", "partial_fit", "transform", "inverse_transform", "summary"
PUBLIC = [*nx_eep.__all__, *(f"BlindEEP.{method}" for method in METHODS)]
STAGES = ["preprocessing", "moments", "models", "inference"]
MODELS = sorted({path.stem for path in (PACKAGE / "blind" / "models").glob("[a-z]*")})


def plain_signature(name):
    if name == "EEPWarning":
        return f"{name}({nx_eep.EEPWarning.__base__.__name__})"
    item = nx_eep
    for part in name.split("."):
        item = getattr(item, part)
    signature = inspect.signature(item)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return name + str(inspect.Signature(parameters))


def test_public_signatures_are_pinned():
    assert sorted(map(plain_signature, PUBLIC)) == PINNED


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
def test_an_estimator_pickled_by_the_release_loads_and_works(method):
    """The fixtures were fitted by commit abea1f0 to this table; partial_fit to its first half."""
    table = with_gaps(class_table(9, 80, 3, noise=0.3)[0], 0.05)
    frame = pd.DataFrame(table, columns=list("abcdefghi"))
    with warnings.catch_warnings(action="ignore", category=InconsistentVersionWarning):
        model = pickle.loads((TESTS / "released" / f"{method}.pickle").read_bytes())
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


@pytest.mark.parametrize("name", nx_eep.__all__)
def test_every_public_name_has_an_example_and_is_in_the_reference(name):
    assert ">>> " in getattr(nx_eep, name).__doc__
    assert name in (Path(__file__).parents[1] / "docs" / "api.md").read_text().split()


def test_import_is_light():
    heavy = "{'matplotlib', 'sklearn', 'pandas', 'dask', 'polars', 'xarray', 'tqdm'}"
    code = f"import sys, nx_eep; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_imports_run_one_way():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        imports = [
            n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)
        ]
        used = {n.module.split(".")[1] for n in imports if n.module.startswith("nx_eep.")}
        allowed = {layer, "_typing", "_errors", "_floats", "_runner", "_memory"}
        if not layer.startswith("_"):
            allowed |= {"_inputs", "_search"}
        if layer == "drawing":
            allowed |= {"blind"}
        assert layer == "__init__" or used <= allowed, path
        assert layer != "blind" or "nx_eep._inputs.graphs" not in {n.module for n in imports}, path


@pytest.mark.parametrize("stage", STAGES)
def test_no_stage_of_the_blind_extraction_imports_a_later_one(stage):
    later = [*STAGES[STAGES.index(stage) + 1 :], "choice", "pipeline"]
    for path in (PACKAGE / "blind" / stage).rglob("*.py"):
        assert not [name for name in later if f"nx_eep.blind.{name}" in path.read_text()], path


@pytest.mark.parametrize("model", MODELS)
def test_no_model_knows_another(model):
    folder = PACKAGE / "blind" / "models"
    for path in [*folder.glob(f"{model}.py"), *folder.glob(f"{model}/*.py")]:
        assert set(re.findall(r"blind\.models\.(\w+)", path.read_text())) <= {model}, path
