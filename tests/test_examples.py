import runpy
import sys
import warnings
from concurrent import futures
from pathlib import Path

import pandas as pd
import pytest
from reference import class_table, with_gaps

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def output(script, *arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [f"{script}.py", *arguments])
        runpy.run_path(EXAMPLES / f"{script}.py", run_name="__main__")
        return capsys.readouterr().out

    return output


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("weather_regions", "144 stations in 6 regions; 8"),
        ("consensus_trajectory", "; 100% of the nodes"),
        ("symmetric_nodes", "52 classes among 77 characters; the edges agree: True"),
        ("directed_restarts", "an exact EEP: True\narcs: [(0, 1, 1), (1, 2, 2), (2, 0, 4)]"),
        ("chaotic_maps", "resolved: True; the edges agree: True; the classes agree: True"),
        ("cluster_synchronization", "predicted to fall apart: [1]\nfell apart: [1]"),
        ("repair_wiring", "the repaired diagram is the network: True"),
        ("signals_to_quotient", "1.0\nneighbours per class: [[0, 2, 4], [1, 0, 1], [2, 1, 0]]"),
        ("figure_one", "[(0, 1, 3), (1, 0, 2), (1, 2, 2), (2, 1, 1)]"),
        ("grid_quotient", "81 nodes in 15 classes"),
        ("consensus", "class means to 1e-5: True"),
        (
            "controllability",
            "rank 6, bound 6, holds: True\ntree, led from a leaf: rank 9, bound 10",
        ),
    ],
)
def test_example(script, expected, run, tmp_path):
    assert expected in run(script)
    assert (tmp_path / f"{script}.png").stat().st_size > 10_000


@pytest.mark.usefixtures("short_search")
def test_reproduction_in_quick_mode(run, tmp_path, monkeypatch):
    # New processes would spend most of the time on their imports.
    monkeypatch.setattr(futures, "ProcessPoolExecutor", lambda **_: futures.ThreadPoolExecutor(1))
    lines = run("reproduce_paper", "--quick").splitlines()
    falls = [line.split("|")[3] for line in lines if "cost falls" in line]
    assert [float(fall.split()[0]) > 0.1 for fall in falls] == [True] * 6
    assert len(list(tmp_path.glob("paper_*.png"))) == 5


FRAME = pd.DataFrame(with_gaps(class_table(6, 60, 2, 0.2)[0], 0.05), columns=list("abcdeé"))


@pytest.fixture
def own_table(run, tmp_path):
    def run_on(text, *arguments, encoding="utf-8"):
        (tmp_path / "table.csv").write_text(text, encoding=encoding)
        with warnings.catch_warnings(action="ignore"):
            output = run("own_table", "table.csv", *arguments)
        return [line[:3] for line in output.splitlines()[1:]]

    return run_on


FILES = {
    "plain": (FRAME.to_csv(), "2", "--quotient", "quotient.png"),
    "no labels": (FRAME.to_csv(index=False),),
    "decimal comma": (FRAME.to_csv(index_label="day", sep=";", decimal=","),),
    "title": ("Readings, by site\n\nSource: none,,,,,,\n" + FRAME.to_csv(),),
    "short rows": (FRAME.to_csv().replace(",\n", "\n"),),
    "rows are nodes": (FRAME.T.to_csv(), "--transpose"),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.usefixtures("short_search")
def test_own_table(name, encoding, own_table):
    assert own_table(*FILES[name], encoding=encoding) == ["a,0", "b,1", "c,0", "d,1", "e,0", "é,1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FRAME.rename(index={59: "Total"}).to_csv(), "no observation"),
        (FRAME.to_csv() + "60,1,2,3,4,5,6,7\n", "column 8 has values but no name"),
        (FRAME.rename(columns={"b": "a"}).to_csv(), "duplicate names"),
    ],
    ids=["total", "long row", "duplicates"],
)
def test_own_table_names_the_way_out(text, message, own_table):
    with pytest.raises(SystemExit, match=message):
        own_table(text)
