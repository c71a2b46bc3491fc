"""The public API is a promise, and imports run one way."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import nx_eep

PACKAGE = Path(nx_eep.__file__).parent
# Lines may gain keyword-only options with defaults, and the file may gain lines. Nothing else.
RELEASED = (Path(__file__).parent / "public_api.txt").read_text().splitlines()


def plain_signature(name):
    if name == "EEPWarning":
        return f"{name}({nx_eep.EEPWarning.__base__.__name__})"
    item = nx_eep
    for part in name.split("."):
        item = getattr(item, part)
    signature = inspect.signature(item)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return name + str(inspect.Signature(parameters))


def test_public_signatures_are_those_released():
    names = [
        *nx_eep.__all__,
        "BlindEEP.fit",
        "BlindEEP.partial_fit",
        "BlindEEP.transform",
        "BlindEEP.inverse_transform",
    ]
    assert sorted(map(plain_signature, names)) == RELEASED


@pytest.mark.parametrize("name", nx_eep.__all__)
def test_every_public_name_has_an_example_and_is_in_the_reference(name):
    assert ">>> " in getattr(nx_eep, name).__doc__
    assert name in (Path(__file__).parents[1] / "docs" / "api.md").read_text().split()


def test_import_is_light():
    heavy = "{'matplotlib', 'sklearn', 'pandas', 'dask'}"
    code = f"import sys, nx_eep; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_imports_run_one_way():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        imports = [
            n for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.ImportFrom)
        ]
        used = {n.module.split(".")[1] for n in imports if n.module.startswith("nx_eep.")}
        allowed = {layer, "_typing", "_errors", "_runner"}
        if not layer.startswith("_"):
            allowed |= {"_inputs", "_search"}
        if layer == "drawing":
            allowed |= {"blind"}
        assert layer == "__init__" or used <= allowed, path
        assert layer != "blind" or "nx_eep._inputs.graphs" not in {n.module for n in imports}, path
