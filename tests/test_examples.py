import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from reference import class_table, with_gaps

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"


def run(script, folder, *arguments):
    command = [sys.executable, EXAMPLES / f"{script}.py", *arguments]
    environment = os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"}
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, encoding="utf-8"
    )


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("weather_regions", "144 stations in 6 regions"),
        ("signals_to_quotient", "1.0\nneighbours per class: [[0, 2, 4], [1, 0, 1], [2, 1, 0]]"),
        ("figure_one", "[(0, 1, 3), (1, 0, 2), (1, 2, 2), (2, 1, 1)]"),
        ("consensus", "class means to 1e-10: True"),
        (
            "controllability",
            "rank 6, bound 6, holds: True\ntree, led from a leaf: rank 9, bound 10",
        ),
    ],
)
def test_example(script, expected, tmp_path):
    result = run(script, tmp_path)
    assert result.returncode == 0, result.stderr
    assert expected in result.stdout
    assert "EEPWarning" not in result.stderr
    assert (tmp_path / f"{script}.png").stat().st_size > 10_000


def test_reproduction_in_quick_mode(tmp_path):
    result = run("reproduce_paper", tmp_path, "--quick")
    assert result.returncode == 0, result.stderr
    assert result.stdout.splitlines()[2].endswith("| holds |")
    assert len(list(tmp_path.glob("paper_*.png"))) == 5


FRAME = pd.DataFrame(with_gaps(class_table(6, 60, 2, 0.2)[0], 0.05), columns=list("abcdeé"))


@pytest.mark.parametrize(
    ("writing", "arguments"),
    [
        ({}, ["2", "--quotient", "quotient.png"]),
        ({"index": False}, []),
        (
            {"index_label": "day", "sep": ";", "decimal": ",", "encoding": "utf-16"},
            ["--decimal", ","],
        ),
    ],
)
def test_own_table(writing, arguments, tmp_path):
    FRAME.to_csv(tmp_path / "table.csv", **writing)
    lines = run("own_table", tmp_path, "table.csv", *arguments).stdout.splitlines()
    assert [line[:3] for line in lines[1:]] == ["a,0", "b,1", "c,0", "d,1", "e,0", "é,1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FRAME.to_csv(sep=";", decimal=","), 'decimal=","'),
        (FRAME.rename(index={59: "Total"}).to_csv(), "no observation"),
        ("Title\n" + FRAME.to_csv(), "--skiprows"),
        (FRAME.rename(columns={"b": "a"}).to_csv(), "duplicate names"),
    ],
    ids=["decimal comma", "total", "title", "duplicates"],
)
def test_own_table_names_the_way_out(text, message, tmp_path):
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    result = run("own_table", tmp_path, "table.csv")
    assert result.returncode == 1
    assert message in result.stderr
