import json
import sys

import pytest

from meetpass.cli import main
from meetpass.messages import event_line
from meetpass_engine.checking import Checker, Violation
from tests.support.daemon import stays, write_config
from tests.support.railway import delayed, departed


@pytest.fixture
def replay(tmp_path, monkeypatch, capsys):
    """Runs the command on the worked example. Gives the exit status and all that was printed."""
    monkeypatch.chdir(tmp_path)
    write_config(tmp_path, "mqtt://127.0.0.1:1")
    events = (delayed("U", 20), delayed("W", 1, time=0), departed("V", "E", 2))
    (tmp_path / "events.jsonl").write_bytes(b"".join(map(event_line, events)))

    def run(*arguments):
        monkeypatch.setattr(
            sys, "argv", ["meetpass", "replay", "events.jsonl", "--config", "meetpass.toml", *arguments]
        )
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


def test_the_worked_example(replay, tmp_path):
    status, printed = replay("--report", "out/report.json", "--output", "new/plans.jsonl")
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    plans = [json.loads(line) for line in (tmp_path / "new/plans.jsonl").read_text().splitlines()]
    assert (status, report["messages"], report["rejected"], report["check_failures"]) == (0, 3, 1, 0)
    assert [plan["revision"] for plan in plans] == list(range(1, report["revisions"] + 1))
    [late] = (stays(train) for train in plans[-1]["trains"] if train["train"] == "U")
    assert (late["B"], late["E"][0]) == ((30, 34), 64)
    assert "line 2: unknown train 'W'" in printed


def test_a_failed_check_is_reported_and_publishes_nothing(replay, tmp_path, monkeypatch):
    monkeypatch.setattr(Checker, "check", lambda *_: [Violation("crossing", (), "a planted breach")])
    status, printed = replay("--report", "report.json")
    report = json.loads((tmp_path / "report.json").read_text())
    assert (status, report["revisions"], report["check_failures"]) == (1, 0, report["replans"])
    assert "a planted breach" in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.pb"], "missing.pb: No such file"),
        (["--from", "08:00"], "--from must be ISO 8601"),
        (["--until", "2020-01-01T00:00Z"], "nothing to replay before --until"),
        (["--output", "events.jsonl"], "it would overwrite events.jsonl"),
        (["--report", "out", "--output", "out"], "--output out: it would overwrite out"),
        (["--report", "."], "it is a folder"),
    ],
)
def test_bad_input(replay, arguments, message):
    status, printed = replay(*arguments)
    assert status == 2
    assert message in printed
