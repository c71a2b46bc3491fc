"""The public API is pinned, and imports run one way."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest
from reference import plain_signature

import nx_eep

PACKAGE = Path(nx_eep.__file__).parent
TESTS = Path(__file__).parent
# Today's signatures, so that none changes unseen.
PINNED = (TESTS / "public_api.txt").read_text().splitlines()
METHODS = "fit", "partial_fit", "transform", "inverse_transform", "summary"
PUBLIC = [*nx_eep.__all__, *(f"BlindEEP.{method}" for method in METHODS)]
STAGES = ["moments", "preprocessing", "inference", "models"]
SHARED_BY_MODELS = {"proposal", "counts", "mixture"}
MODELS = sorted({path.stem for path in (PACKAGE / "blind" / "models").glob("[a-z]*")})


def test_public_signatures_are_pinned():
    assert sorted(map(plain_signature, PUBLIC)) == PINNED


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
        allowed = {layer, "_typing", "_errors", "_floats", "_runner", "_machine", "_arcs"}
        if not layer.startswith("_"):
            allowed |= {"_inputs", "_search"}
        if layer == "drawing":
            allowed |= {"blind"}
        assert layer == "__init__" or used <= allowed, path
        assert layer != "blind" or "nx_eep._inputs.graphs" not in {n.module for n in imports}, path


@pytest.mark.parametrize("stage", STAGES)
def test_no_stage_of_the_blind_extraction_imports_a_later_one(stage):
    later = [*STAGES[STAGES.index(stage) + 1 :], "route", "pipeline"]
    for path in (PACKAGE / "blind" / stage).rglob("*.py"):
        assert not [name for name in later if f"nx_eep.blind.{name}" in path.read_text()], path


@pytest.mark.parametrize("model", MODELS)
def test_no_model_knows_another(model):
    folder = PACKAGE / "blind" / "models"
    allowed = {model, *SHARED_BY_MODELS}
    for path in [*folder.glob(f"{model}.py"), *folder.glob(f"{model}/*.py")]:
        assert set(re.findall(r"blind\.models\.(\w+)", path.read_text())) <= allowed, path


def test_the_summary_does_not_import_the_estimator():
    assert "blind.estimator" not in (PACKAGE / "blind" / "summary.py").read_text()
