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
# The parts of `blind`, each of which may import only those before it.
LAYERS = [
    ["claim"],
    ["table"],
    ["inference", "placing"],
    ["edges"],
    ["evidence", "given"],
    ["inquiry", "goodness"],
    ["exactness"],
    ["refined"],
    ["groups", "eep", "dynamics", "noise", "paper"],
    ["route"],
]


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
            allowed |= {"blind", "partitions"}
        assert layer == "__init__" or used <= allowed, path
        assert layer != "blind" or "nx_eep._inputs.graphs" not in {n.module for n in imports}, path


@pytest.mark.parametrize("part", [part for layer in LAYERS for part in layer])
def test_a_part_of_blind_imports_only_lower_layers_so_no_room_knows_another(part):
    height = next(k for k, layer in enumerate(LAYERS) if part in layer)
    allowed = {part}.union(*LAYERS[:height])
    folder = PACKAGE / "blind"
    paths = [*folder.glob(f"{part}.py"), *folder.glob(f"{part}/**/*.py")]
    assert paths
    for path in paths:
        used = re.findall(r"nx_eep\.blind(?:\.| import )(\w+)", path.read_text())
        assert set(used) <= allowed, path


def test_the_summary_does_not_import_the_estimator():
    assert "blind.estimator" not in (PACKAGE / "blind" / "summary.py").read_text()
