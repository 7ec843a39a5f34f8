import datetime as dt
from dataclasses import replace
from typing import get_args
from urllib.parse import unquote
from zoneinfo import ZoneInfo

import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from meetpass.payloads import Boards, Encoder, TimetablePayload, TrainUpdatePayload, iso
from meetpass.payloads.models import CausePayload, ChangePayload
from meetpass.topics import topic_level
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import Cancellation
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import Cause, Change, RevisedCall, RevisedTrain, Revision, Wait
from tests.support.data import ROOT
from tests.support.railway import ZONE, at, build, key, line, situation, station, train

RAILWAY = build(
    Network(ZONE, (replace(station("A"), name="Aby"), *line("B C").stations), line("A B C").sections),
    train("U", "A 0 track=1, B 10-11, C 21"),
    train("F", "A 30, B 40 pass, C 50"),
)
LATE = Cause("delay", "U is late", key("U"), "id", "rule", "door fault")


def revised(name, late_min=0, **options):
    run = RAILWAY.run(key(name))

    def moved(time):
        return time and time + 60 * late_min

    calls = tuple(
        RevisedCall(c.station, "2", moved(c.arrival), moved(c.departure), c.arrival, c.departure, c.stop)
        for c in run.calls
    )
    return RevisedTrain(run, "planned", calls, **options)


def fully_described():
    plain = revised("U", 5, origin=LATE, warnings=("Careful",))
    wait = Wait(60, LATE, LATE)
    first = plain.calls[0]._replace(
        stop="operational",
        arrival_basis="estimated",
        departure_basis="actual",
        cancelled=True,
        line=2,
        block_entries=(at(7),),
        wait=wait,
        approach_wait=wait,
        advisory_arrival=at(4),
    )
    return replace(plain, calls=(first, *plain.calls[1:]))


def test_the_encoder_writes_every_field_of_the_models_and_no_other():
    change = Change("track", (key("U"),), "1", "2", "U now takes track 2", "A", at(0))
    revision = Revision(at(0), {key("U"): fully_described()}, measures={"max-delay": 300}, changes=(change,))
    encoder = Encoder(ZONE)
    for model, payload in (
        (TimetablePayload, encoder.timetable(revision, 7)),
        (TrainUpdatePayload, encoder.train_update(fully_described(), 7, at(0))),
    ):
        parsed = model.model_validate_json(payload)
        assert parsed.model_dump(mode="json", by_alias=True, exclude_unset=True) == orjson.loads(payload)
        assert parsed.model_fields_set == model.model_fields.keys()
    call = parsed.calls[0]
    assert call.model_fields_set == type(call).model_fields.keys()


def test_the_schemas_and_the_manual_name_every_kind_of_cause_and_change():
    manual = (ROOT / "docs" / "mqtt.md").read_text()
    for record, model in ((Cause, CausePayload), (Change, ChangePayload)):
        names = [f"`{kind}`" for kind in get_args(record.__annotations__["kind"])]
        listed = f"{', '.join(names[:-1])} or {names[-1]}"
        assert listed in model.model_fields["kind"].description
        assert listed in " ".join(manual.split())


def test_a_plain_call_has_the_six_fields_that_are_always_there():
    assert orjson.loads(Encoder(ZONE).train(revised("U")))["calls"][2] == {
        "station": "C",
        "track": "2",
        "arrival": "2025-03-04T08:21:00+01:00",
        "departure": None,
        "planned_arrival": "2025-03-04T08:21:00+01:00",
        "planned_departure": None,
    }


@pytest.mark.parametrize(
    ("zone", "instant"),
    [
        ("Europe/Oslo", 1_540_688_400),  # The clocks go back.
        ("Australia/Lord_Howe", 1_538_839_800),  # They go forward by half an hour.
        ("Africa/Monrovia", 63_593_070),  # An offset with seconds ends, in the middle of a minute.
    ],
)
def test_times_are_written_as_the_standard_library_writes_them(zone, instant):
    zone = ZoneInfo(zone)
    for time in range(instant - 130, instant + 130):
        assert iso(time, zone) == dt.datetime.fromtimestamp(time, zone).isoformat()


def test_a_timetable_without_trains_is_whole():
    assert orjson.loads(Encoder(ZONE).timetable(Revision(at(0), {}), 1))["trains"] == []


def test_an_unchanged_train_is_encoded_once():
    encoder, one = Encoder(ZONE), revised("U")
    assert encoder.train(one) is encoder.train(one)


def test_a_board_lists_coming_passenger_stops_in_order_of_their_forecast():
    trains = [revised("U", 40, origin=LATE), revised("F")]
    board = Boards(RAILWAY.network).at("A", trains, at(20))
    assert [(row["train"], row["from"], row["to"], row.get("cause")) for row in board.departures] == [
        ("F", "Aby", "C", None),
        ("U", "Aby", "C", "Door fault"),
    ]
    assert (board.arrivals, board.valid_until) == ([], at(30))
    assert [row["train"] for row in Boards(RAILWAY.network).at("A", trains, at(31)).departures] == ["U"]
    assert [row["train"] for row in Boards(RAILWAY.network).at("B", trains, at(0)).arrivals] == ["U"]


def test_a_board_cancels_the_half_of_a_stop_that_a_shortened_run_loses():
    railway = build(RAILWAY.network, train("U", "A 0, B 10-10, C 20"))

    def rows(**part):
        cut = Cancellation(train="U", time=at(-5), cause="No driver", **part)
        plan = Planner().replan(situation(railway, cut), at(-5))
        board = Boards(RAILWAY.network).at("B", [plan.trains[key("U")]], at(-5))
        return [
            (row["from"], row["to"], row.get("cancelled"), row.get("cause"))
            for row in board.arrivals + board.departures
        ]

    lost = ("Aby", "C", True, "No driver")
    assert rows(ends_at="B") == [("Aby", "B", None, None), lost]
    assert rows(starts_at="B") == [lost, ("B", "C", None, None)]
    assert rows(skips=("B",)) == [lost, lost]


@given(st.text(min_size=1) | st.text("a/+#%2F\0\n ", min_size=1))
def test_any_id_is_one_topic_level_and_can_be_read_back(name):
    level = topic_level(name)
    assert level.isprintable() and not set(level) & set("/+#")
    assert unquote(level) == name
