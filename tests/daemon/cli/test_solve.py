import gzip
import json
import os
import pty
import select
import signal
import subprocess
import sys

import pytest

from meetpass import cli
from meetpass_engine.formats.displib import read_problem, read_solution, write_problem
from meetpass_engine.problem.check import check_plan
from tests.support.data import data_file
from tests.support.lines import problem, run


@pytest.fixture
def meetpass(monkeypatch, capsys):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["meetpass", "solve", *map(str, arguments)])
        monkeypatch.setattr("gc.freeze", lambda: None)
        with pytest.raises(SystemExit) as ended:
            cli.main()
        return ended.value.code, *capsys.readouterr()

    return call


@pytest.fixture
def meeting(tmp_path):
    # One of the two waits 100 s for the section.
    write_problem(problem(run(0, 1), run(1, 0)), tmp_path / "meeting.json")
    return tmp_path / "meeting.json"


def test_a_gzipped_problem_is_solved_and_proved(meetpass, meeting, tmp_path):
    packed, output = tmp_path / "meeting.json.gz", tmp_path / "plan.json"
    packed.write_bytes(gzip.compress(meeting.read_bytes()))
    status, printed, errors = meetpass(packed, "--time-limit", 200, "--output", output)
    assert (status, errors) == (0, "")
    assert printed.startswith("optimal: cost 100, lower bound 100")
    assert json.loads(output.read_text())["objective_value"] == 100


@pytest.mark.parametrize("name", ["headway1", "swapping1", "swapping2"])
def test_the_librarys_test_problems_reach_their_solutions(meetpass, tmp_path, name):
    known = json.loads(data_file(f"displib/small/displib_solution_testinstances_{name}.json").read_text())
    path, output = data_file(f"displib/small/displib_testinstances_{name}.json"), tmp_path / "plan.json"
    assert meetpass(path, "--time-limit", 200, "--output", output)[0] == 0
    assert json.loads(output.read_text())["objective_value"] == known["objective_value"]


@pytest.mark.parametrize("name", ["infeasible1", "infeasible2"])
def test_an_infeasible_problem_is_reported_so(meetpass, tmp_path, name):
    path = data_file(f"displib/small/displib_testinstances_{name}.json")
    status, _, errors = meetpass(path, "--time-limit", 200, "--output", tmp_path / "plan.json")
    assert status == 1
    assert "infeasible: it is proved that no plan exists (trains involved: 0, 1)" in errors
    assert not (tmp_path / "plan.json").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--method", "best"], "unknown method 'best'"),
        (["--time-limit", "-1"], "--time-limit must be 0 or more"),
        (["--time-limit", "nan"], "--time-limit must be 0 or more"),
        (["--output", "missing/plan.json"], "the folder missing does not exist"),
        (["--output", "."], "is a folder"),
        (["--output", "meeting.json"], "--output meeting.json: it would overwrite"),
    ],
)
def test_bad_options_are_refused_before_the_search(meetpass, meeting, monkeypatch, options, message):
    monkeypatch.chdir(meeting.parent)
    status, _, errors = meetpass(meeting, "--output", "plan.json", *options)
    assert status == 2
    assert message in errors


def test_a_malformed_problem_names_the_train_and_operation(meetpass, meeting, tmp_path):
    content = json.loads(meeting.read_text())
    content["trains"][1][1]["successors"] = [9]
    meeting.write_text(json.dumps(content))
    status, _, errors = meetpass(meeting, "--output", tmp_path / "plan.json")
    assert status == 2
    assert "train 1" in errors
    assert "operation 1" in errors


def test_a_terminal_shows_progress_and_ctrl_c_writes_the_best_plan(tmp_path):
    path, output = tmp_path / "busy.json", tmp_path / "plan.json"
    write_problem(problem(*(run(*[(0, 15), (15, 0)][n % 2], 150 * n) for n in range(30))), path)
    ours, theirs = pty.openpty()
    arguments = [sys.executable, "-m", "meetpass", "solve", path, "--time-limit", "1000", "--output", output]
    # The default method can prove this problem and end by itself before the signal comes.
    arguments += ["--method", "anneal"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=theirs, env=environment) as process:
        try:
            shown = b""
            while b"lower bound" not in shown:
                assert select.select([ours], [], [], 200)[0]
                shown += os.read(ours, 4096)
            process.send_signal(signal.SIGINT)
            printed = process.communicate(timeout=60)[0].decode()
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)
    assert process.returncode == 0
    assert "interrupted" in printed
    assert check_plan(read_problem(path), read_solution(output)) == []
