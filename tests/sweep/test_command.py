"""`rbdo sweep`."""

import json
from pathlib import Path

import pandas as pd
import pytest

from rbdo._cli.main import main
from rbdo._cli.sweep import _grid

STUDY = """
import rbdo

def build(beta, note="plain"):
    print("chatter")
    open("begun", "w").close()
    return rbdo.Problem(
        design={"d": (0, 5)}, random={"u": rbdo.Normal(0, 1)}, objective="d",
        limit_states={"g": "d - u"}, target=rbdo.Target(beta=beta),
    )
"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("study.py").write_text(STUDY)


def test_it_writes_a_workbook_and_a_report_with_text_as_text():
    note = "=1+1<i>$"
    arguments = ["--vary", "beta=2:3:2", "--vary", f"note={note}", "--output", "o.xlsx", "--report", "r.html"]
    assert main(["sweep", "study.py", *arguments]) == 0
    table = pd.read_excel("o.xlsx")
    assert list(table.note) == [note] * 2
    assert list(table.d) == pytest.approx([2, 3], rel=0.005)
    page = Path("r.html").read_text(encoding="utf-8")
    assert "2 passed the check" in page
    assert "=1+1&lt;i&gt;$" in page
    assert 'alt="objective against beta"' in page


def test_json_is_strict_and_a_bad_case_sets_the_exit_status(capfd):
    assert main(["sweep", "study.py", "--vary", "beta=2,6,high", "--json", "--output", "o.csv"]) == 1
    cases = json.loads(capfd.readouterr().out, parse_constant=pytest.fail)["cases"]
    assert [each["status"] for each in cases] == ["verified", "infeasible", "error"]
    assert cases[2]["objective"] is None
    assert float(pd.read_csv("o.csv", dtype=str).d[0]) == cases[0]["d"]


def test_values_are_read_as_they_are_spelled():
    grid = _grid(["a=0.1:0.4:4", "b=2:8:3,1e-3", "c=True, S355,C:/x"])
    assert repr(grid) == repr({"a": [0.1, 0.2, 0.3, 0.4], "b": [2, 5, 8, 0.001], "c": [True, "S355", "C:/x"]})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "say what to vary"),
        ("--vary beta", "--vary takes"),
        ("--vary beta=1,,2", "--vary takes"),
        ("--vary beta=2:4", "FIRST:LAST:COUNT"),
        ("--vary beta=2:4:0.5", "whole count"),
        ("--vary beta=2 --vary beta=3", "twice"),
        ("--vary bta=2", "Did you mean 'beta'"),
        ("--vary beta=2 --output o.txt", "must end in"),
        ("--vary beta=2 --output no/o.csv", "does not exist"),
        ("--vary beta=2 --report no/r.html", "does not exist"),
        ("--vary beta=2 --report study.py", "named as both"),
        ("--vary beta=2 --output o.csv --checkpoint o.csv", "named as both"),
    ],
)
def test_bad_input_is_one_message_before_any_work(capsys, arguments, words):
    assert main(["sweep", "study.py", *arguments.split()]) == 2
    assert words in capsys.readouterr().err
    assert not Path("begun").exists()
