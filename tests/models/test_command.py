import re
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import rbdo
from rbdo._models.template import Template


def read(folder):
    return {"y": [float(word) for word in (folder / "out.txt").read_text().split()]}


@pytest.fixture
def command(tmp_path):
    """Make a Command whose solver is a Python script. `HOME` in it is a folder with awkward characters."""
    home = tmp_path / "my runs; $x"
    home.mkdir()

    def make(script, deck="${x}", **options):
        (home / "deck.in").write_text(deck)
        start = f"import os, sys; HOME = {str(home)!r}; deck = open('in.txt').read()\n"
        options = {"read": read, "outputs": ["y"], "folder": home / "runs", **options}
        return rbdo.Command(
            [sys.executable, "-S", "-c", start + script], {"in.txt": home / "deck.in"}, **options
        )

    make.home = home
    return make


ECHO = "open('out.txt', 'w').write(deck)"


def test_twelve_values_arrive_to_the_last_digit(job, command):
    table = np.random.default_rng(0).normal(size=(2, 12)) * 10.0 ** np.arange(-90, 90, 15)
    names = [f"x{i}" for i in range(1, 13)]
    model = command(ECHO, " ".join(f"${{{name}}}" for name in names))
    assert_array_equal(job(model, **dict(zip(names, table.T, strict=True)))[0]["y"], table)
    assert not list((command.home / "runs").iterdir())


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_value_survives_a_template(value):
    assert float(Template(b"${x}", "").fill({"x": value})) == value


def test_formats_escapes_and_foreign_bytes():
    template = Template(b"\xb5 ${x:8.2f}|${n}|$${HOME} $x $$\r\n", "")
    assert template.names == ("x", "n")
    assert template.fill({"x": 1.5, "n": 3}) == b"\xb5     1.50|3|${HOME} $x $$\r\n"


def test_arguments_are_filled_and_meet_no_shell(job):
    script = "import sys; assert sys.argv[2] == '; echo * $HOME'; print(sys.argv[1])"
    model = rbdo.Command(
        [sys.executable, "-S", "-c", script, "${x}", "; echo * $HOME"],
        read=lambda folder: {"y": float((folder / "stdout.txt").read_text())},
        outputs=["y"],
    )
    assert job(model, x=[0.1])[0]["y"] == 0.1


def test_a_crash_on_every_seventh_run_is_retried_and_counted(job, command):
    script = f"""
with open(HOME + '/count', 'a') as count: count.write('.')
if os.path.getsize(HOME + '/count') % 7 == 0:
    open('out.txt', 'w').write('-1')
    sys.exit('out of licences')
{ECHO}"""
    model = command(script)
    outputs, runner = job(model, x=range(14))
    assert_array_equal(outputs["y"], range(14))
    assert runner.calls == 14
    assert model.runs()["attempts"].sum() == len((command.home / "count").read_text()) == 16
    assert re.search("2 runs .* retried.*out of licences", runner.warnings[0])


def test_an_old_output_is_never_read_and_a_failed_folder_is_kept(job, command, monkeypatch):
    monkeypatch.chdir(command.home)
    Path("out.txt").write_text("99")
    outputs, runner = job(command(f"print('meshing')\nif float(deck) != 2: {ECHO}", retries=0), x=[1, 2, 3])
    assert_array_equal(outputs["y"], [1, np.nan, 3])
    (kept,) = (command.home / "runs").iterdir()
    assert str(kept) in runner.warnings[0]
    assert (kept / "in.txt").read_text() == "2.0"
    assert (kept / "stdout.txt").read_text() == "meshing\n"


def is_running(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def test_a_hung_run_is_ended_with_its_children(job, command):
    script = f"""
if not os.path.exists(HOME + '/pids'):
    import subprocess, time
    children = [subprocess.Popen(['sleep', '60'], start_new_session=own) for own in (False, True)]
    open(HOME + '/pids', 'w').write(' '.join(str(each.pid) for each in children))
    time.sleep(60)
{ECHO}"""
    outputs, runner = job(command(script, timeout=3), x=[5])
    assert outputs["y"] == 5
    assert "time-out of 3 s" in runner.warnings[0]
    pids = [int(word) for word in (command.home / "pids").read_text().split()]
    for _ in range(100):  # a kill takes a moment to land
        if any(map(is_running, pids)):
            time.sleep(0.05)
    assert [is_running(pid) for pid in pids] == [False, False]


def test_a_failure_is_replayed_until_the_limits_change_or_it_is_forgotten(job, command):
    script, cache = f"assert float(deck) > 0; {ECHO}", command.home / "runs.db"
    job(command(script, cache=cache), x=[1, -1])
    outputs, runner = job(command(script, cache=cache), x=[1, -1])
    assert runner.calls == 0
    assert np.isnan(outputs["y"][1])
    assert "1 run of" in runner.warnings[0]
    patient = command(script, cache=cache, timeout=100)
    assert job(patient, x=[1, -1])[1].calls == 1
    assert patient.forget_failures() == 1
    assert job(patient, x=[1, -1])[1].calls == 1


def test_an_edited_template_sets_old_runs_aside(job, command):
    model = command(ECHO, cache=command.home / "runs.db")
    job(model, x=[1])
    (command.home / "deck.in").write_text("-${x}")
    outputs, runner = job(model, x=[1])
    assert outputs["y"] == -1
    assert "kept but not used" in runner.warnings[0]
    assert list(model.runs(outdated=True)["current"]) == [False, True]


def test_a_script_beside_the_user_is_found_and_its_edits_are_seen(job, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = Path("solve.sh")
    script.write_text("#!/bin/sh\necho $1 > out.txt")
    script.chmod(0o700)
    model = rbdo.Command(["./solve.sh", "${x}"], read=read, outputs=["y"])
    assert job(model, x=[2])[0]["y"] == 2
    script.write_text("#!/bin/sh\necho -$1 > out.txt")
    assert job(model, x=[2])[0]["y"] == -2


def test_mistakes_are_errors_by_the_first_run(job, command):
    with pytest.raises(rbdo.InputError, match="'no-such-solver' cannot be started"):
        job(rbdo.Command(["no-such-solver", "${x}"], read=read, outputs=["y"]), x=[1])
    with pytest.raises(rbdo.InputError, match=r"deck.in' uses \$\{widht\}.*Did you mean 'width'"):
        job(command(ECHO, "${widht}"), width=[1])
    with pytest.raises(rbdo.InputError, match="no output 'tip'"):
        job(command(ECHO, outputs=["tip"]), x=[1, 2, 3])
    assert len(list((command.home / "runs").iterdir())) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arguments": "ccx beam"}, "list of strings"),
        ({"templates": {"a.inp": "no-such.in"}}, "no-such.in' is not a file"),
        ({"templates": {"../a.inp": __file__}}, "inside the run's folder"),
        ({"templates": ["a.inp"]}, "must be a dict"),
        ({"timeout": 0}, "positive"),
        ({"read": "out.txt"}, "must be a function"),
        ({"arguments": ["ccx", "${x:s}"]}, "not one for a number"),
        ({"arguments": ["ccx"]}, "has no field"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(rbdo.InputError, match=message):
        rbdo.Command(**{"arguments": ["ccx", "${x}"], "read": read, "outputs": ["y"], **options})._bind(["x"])
