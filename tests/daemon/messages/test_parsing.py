import datetime as dt
import json
import re
from pathlib import Path

import pytest

from meetpass.messages import (
    COMMANDS,
    KINDS,
    MAX_PAYLOAD_BYTES,
    REPORTS,
    event_line,
    parse_message,
    read_event_log,
    to_message,
)
from meetpass.messages.reports import ExtraCall
from meetpass.payloads import OUTPUTS
from meetpass_engine.errors import InputError
from meetpass_engine.railway import events
from meetpass_engine.railway.timetable import Days
from tests.support.messages import EVERY_EVENT
from tests.support.railway import DATE, ZONE, at, build, delayed, line, train

TIME = "2025-03-04T08:00:00+01:00"
DELAY = {"train": "U", "time": TIME, "delay_s": 60}


@pytest.mark.parametrize("event", EVERY_EVENT, ids=lambda event: type(event).__name__)
def test_an_event_survives_becoming_a_message(event):
    assert parse_message(*to_message(event, ZONE)) == event


@pytest.mark.parametrize("event", EVERY_EVENT, ids=lambda event: type(event).__name__)
def test_null_is_the_same_as_leaving_a_field_out(event):
    def padded(fields, model):
        return {field.alias or name: None for name, field in model.model_fields.items()} | fields

    kind, fields = to_message(event, ZONE)
    if kind == "extra":
        fields["calls"] = [padded(call, ExtraCall) for call in fields["calls"]]
    model = REPORTS.get(kind) or COMMANDS[fields["command"]]
    assert parse_message(kind, padded(fields, model) | {"type": None}) == event


@pytest.mark.parametrize(
    "payload",
    [
        b'{"train": "7", "time": "2025-03-04T07:00:00Z", "delay_s": 60}',
        b'{"train": 7, "time": "2025-03-04 07:00:00.999z", "delay_s": 60.0}',
        b'\xef\xbb\xbf{"train": " 7 ", "time": "2025-03-04T08:00+0100", "delay_s": 59.6, "station": null}',
        b'{"type": "delay", "train": "7", "time": "2025-03-04T07:00:00Z", "delay_s": 60, "speed": 80}',
    ],
)
def test_ordinary_spellings_mean_the_same(payload):
    assert parse_message("delay", payload) == events.Delay(train="7", time=at(0), delay_s=60)


@pytest.mark.parametrize(
    ("kind", "payload", "reason"),
    [
        ("delay", b"", "empty"),
        ("delay", b"{", "not JSON"),
        ("delay", b'{"a": ?}', "not JSON: .*, at column 7$"),
        ("delay", b'{\n"a": ?}', "not JSON: .*, at line 2, column 6$"),
        ("delay", DELAY | {"delay_s": None}, "delay_s is missing"),
        ("extra", {"train": "X", "time": TIME, "calls": None}, "calls is missing"),
        ("delay", b"\xff\xfe", "not JSON"),
        ("delay", b"[]", "one JSON object"),
        ("delay", b'{"a":' * 9 + b"1" + b"}" * 9, "nested more than 8"),
        ("delay", b"[" * 100_000, "not JSON"),
        ("delay", b" " * (MAX_PAYLOAD_BYTES + 1), "the limit is 262144"),
        ("delay", {"train": "U", "time": TIME}, "delay_s is missing"),
        ("delay", DELAY | {"time": "2025-03-04T08:00:00"}, "time: needs an offset"),
        ("delay", DELAY | {"time": 1741071600}, "time: must be ISO 8601"),
        ("delay", DELAY | {"delay_s": True}, "delay_s: must be a valid integer"),
        ("delay", DELAY | {"delay_s": 1e300}, "delay_s"),
        ("delay", DELAY | {"date": "04/03/2025"}, "date: must be a date"),
        ("delay", DELAY | {"staton": "B"}, "unknown field 'staton'; did you mean 'station'"),
        ("delay", DELAY | {"type": "position"}, "type must be 'delay'"),
        ("cancel", {"train": "U", "time": TIME, "gaps": ["B", "D"]}, "gaps.0: must be pairs"),
        ("platform", {"train": "U", "time": TIME, "station": "B"}, "either track or withdrawn"),
        ("delays", DELAY, "did you mean 'delay'"),
        ("position", {"train": "U", "time": TIME, "station": "A"}, "station and event, or lat and lon"),
        ("cancel", {"train": "U", "time": TIME, "from": "A"}, "unknown field 'from'"),
        ("closure", {"id": "c", "time": TIME, "from": "A"}, "either from and to, or station"),
        ("extra", {"train": "X", "time": TIME, "calls": [{"station": "A", "depart": TIME}]}, "'departure'"),
        ("command", {"id": "c", "time": TIME}, "command is missing"),
        ("command", {"id": "c", "time": TIME, "command": "hlod"}, "did you mean 'hold'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_refused_with_its_cause(kind, payload, reason):
    with pytest.raises(InputError, match=reason):
        parse_message(kind, payload)


def test_a_cancellation_names_a_run_after_midnight_by_either_date():
    # 24:05 on the service day is 00:05 on the calendar day after. N runs once, and D daily.
    once = Days(frozenset(), added=frozenset([DATE]))
    railway = build(line("A B"), train("N", "A 965, B 975", days=once), train("D", "A 965, B 975"))
    day_after = DATE + dt.timedelta(1)

    def cancelled(name, **date):
        return parse_message("cancel", {"train": name, "time": TIME, **date}, railway).date

    assert cancelled("N", date=DATE) == cancelled("N", date=day_after) == DATE
    assert cancelled("D", calendar_date=day_after) == DATE
    assert cancelled("D", date=day_after) == day_after
    with pytest.raises(InputError, match="no run of train N starts on 2025-03-04"):
        cancelled("N", calendar_date=DATE)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_an_events_file_is_read_however_it_was_saved(tmp_path, encoding):
    text = "\r\n".join(event_line(event).decode() for event in EVERY_EVENT)
    (tmp_path / "events.jsonl").write_bytes(text.encode(encoding))
    assert [entry.event for entry in read_event_log(tmp_path / "events.jsonl").entries] == EVERY_EVENT


def test_an_events_file_says_when_each_event_was_known(tmp_path):
    path = tmp_path / "events.jsonl"
    path.write_bytes(
        event_line(delayed("U", 5), received=at(3), listening_since=at(-9)) + event_line(delayed("V", 1))
    )
    log = read_event_log(path)
    assert (log.since, [entry.known_at for entry in log.entries]) == (at(-9), [at(3), at(-1)])


def test_every_bad_line_of_an_events_file_is_named(tmp_path):
    path = tmp_path / "events.jsonl"
    path.write_bytes(b'{"train": "U"}\n' + event_line(delayed("U", 5)) + b"oops\n")
    with pytest.raises(InputError) as refusal:
        read_event_log(path)
    first, second = refusal.value.problems
    assert first.startswith(f"{path}, line 1: type is missing")
    assert second.startswith(f"{path}, line 3: not JSON")


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (json.dumps([{"type": "delay", **DELAY}]), "one JSON object a line, not an array"),
        (json.dumps({"type": "delay", **DELAY}, indent=2), "one JSON object a line, not an array"),
        (
            json.dumps({"type": "delay", **DELAY, "received": "0001-01-01T00:00Z"}),
            "line 1: received must lie",
        ),
    ],
    ids=["array", "indented", "received"],
)
def test_one_mistake_in_an_events_file_is_one_problem(tmp_path, text, problem):
    (tmp_path / "events.jsonl").write_text(text)
    with pytest.raises(InputError, match=problem) as refusal:
        read_event_log(tmp_path / "events.jsonl")
    assert len(refusal.value.problems) == 1


def test_the_manuals_examples_are_good_messages_and_it_names_every_field():
    manual = (Path(__file__).parents[3] / "docs" / "mqtt.md").read_text()
    examples = re.findall(r"### `in/(\w+)`\n\n```json\n(.*?)```", manual, re.DOTALL)
    assert {kind for kind, _ in examples} == set(KINDS)
    for kind, lines in examples:
        for text in lines.splitlines():
            parse_message(kind, text)
    models = (*REPORTS.values(), *COMMANDS.values(), *(model for model, _ in OUTPUTS.values()))
    schemas = [model.model_json_schema() for model in models]
    parts = [part for schema in schemas for part in (schema, *schema.get("$defs", {}).values())]
    fields = {name for part in parts for name in part["properties"]}
    assert fields - set(re.findall(r"`(\w+)\??`", manual)) == set()


def test_a_name_with_a_combining_accent_is_the_name_in_the_files():
    assert parse_message("delay", DELAY | {"station": "A\u030aneby"}).station == "\u00c5neby"
