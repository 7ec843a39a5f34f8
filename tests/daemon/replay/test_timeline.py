import gzip

import pytest

from meetpass.messages import event_line
from meetpass.payloads import timetable_payload
from meetpass.replay.recordings import load_recording
from meetpass.replay.runner import Pace, Replay
from meetpass.replay.timeline import timeline
from meetpass_engine.errors import InputError
from meetpass_engine.live.options import PlanningOptions
from tests.support.feeds import corridor, digitraffic, gtfs_rt, journey, location, siri, update
from tests.support.railway import ZONE, at, delayed, key, minutes

RAILWAY = corridor()
ONE, TWO = "A 0, B 10, C 20-23, D 33, E 43", "E 2, D 12, C 22-23, B 33, A 43"
HAPPENED = {
    1: {"A departure": 6, "B arrival": 16, "B departure": 17, "C arrival": 27, "C departure": 28},
    2: {"E departure": 2, "D arrival": 12, "D departure": 12, "C arrival": 22, "C departure": 29},
}


def snapshot(minute, **late_news):
    """Both trains as Digitraffic would have given them at this minute."""
    records = []
    for number, route in ((1, ONE), (2, TWO)):
        rows = {
            row: {"actual": time, "commercialTrack": str(number)}
            for row, time in HAPPENED[number].items()
            if time <= minute
        }
        rows |= late_news.get("one" if number == 1 else "two", {})
        records.append(digitraffic(number, route, 100 * minute + number, rows=rows))
    return b"\n".join(records)


@pytest.fixture
def load(tmp_path):
    def load(*contents):
        for number, content in enumerate(contents):
            (tmp_path / f"recording-{number}").write_bytes(content)
        return [load_recording(tmp_path / f"recording-{number}", RAILWAY) for number in range(len(contents))]

    return load


def play(recordings, **pace):
    replay = Replay.of(
        RAILWAY, recordings, PlanningOptions(), Pace(**{"period_s": 120, "iterations": 0, **pace})
    )
    return replay, [revision for _, revision in replay.revisions()]


def payloads(revisions, before):
    return [timetable_payload(one, 0, ZONE) for one in revisions if one.generated_at < at(before)]


def test_each_actual_time_is_revealed_at_the_moment_it_happened(load):
    _, revisions = play(load(snapshot(30)), step_s=1)
    first_seen = {}
    for revision in revisions:
        for call in revision.trains[key("1")].calls:
            for half, basis in (("arrival", call.arrival_basis), ("departure", call.departure_basis)):
                if basis == "actual":
                    first_seen.setdefault(f"{call.station} {half}", minutes(revision.generated_at))
    assert first_seen == HAPPENED[1]


LATE_NEWS = {
    "one": {"D arrival": {"estimate": 90, "commercialTrack": "2"}},
    "two": {"B departure": {"cancelled": True}, "A arrival": {"cancelled": True}},
}


@pytest.mark.parametrize(("cut", "iterations"), [(12, 0), (17, 30), (27, 0)])
def test_truncating_a_recording_leaves_the_earlier_revisions_the_same(load, cut, iterations):
    _, whole = play(load(snapshot(30, **LATE_NEWS)), iterations=iterations)
    _, truncated = play(load(snapshot(cut)), iterations=iterations)
    assert payloads(truncated, cut) == payloads(whole, cut) != []
    last = whole[-1].trains
    assert (minutes(last[key("1")].calls[3].departure), last[key("2")].calls[4].cancelled) == (90, True)


def test_a_later_snapshot_changes_nothing_before_the_end_of_an_earlier_one(load):
    early = snapshot(17, two={"D arrival": {}})
    late = snapshot(30, one={"A departure": {"actual": 5}, "B departure": {}})
    _, alone = play(load(early))
    replay, both = play(load(late, early))
    assert payloads(both, 17) == payloads(alone, 17)
    reported = replay.situation.facts[key("1")].reported
    assert (minutes(reported[1].time), 3 in reported) == (5, False)
    assert minutes(replay.situation.facts[key("2")].reported[2].time) == 12


def test_a_stream_of_versions_in_one_file_reveals_each_estimate_in_its_turn(load):
    stream = b"\n".join(
        snapshot(minute, one={"D arrival": {"estimate": 40 + minute}}) for minute in (6, 12, 17, 30)
    )
    moments = [one for one in timeline(load(stream)) if one.news.trip == "1"]
    estimates = [
        (minutes(one.time), minutes(one.news.stops[3].arrival.expected)) for one in moments if one.news.whole
    ]
    assert [estimate for _, estimate in estimates] == [46, 52, 57, 70]
    assert all(min(estimate - 40, 29) <= time for time, estimate in estimates)
    assert estimates[0][0] < 29
    assert [minutes(one.time) for one in moments if not one.news.whole] == list(HAPPENED[1].values())


def test_news_within_a_step_is_coalesced_and_runs_repeat(load):
    lines = b"".join(event_line(delayed("1", 10 + second, time=second / 60 - 10)) for second in range(121))
    (replay, revisions), (_, again) = (play(load(lines), step_s=60, iterations=30) for _ in range(2))
    assert sorted({minutes(one.generated_at) for one in revisions}) == [-10, -9, -8]
    assert (replay.report()["messages"], payloads(revisions, 0)) == (121, payloads(again, 0))


def test_a_gap_of_weeks_costs_few_plans(load):
    replay, _ = play(load(event_line(delayed("1", 5)) + event_line(delayed("1", 5, time=30_000))))
    assert replay.report()["replans"] < 50


def test_an_event_is_revealed_when_it_was_received(load):
    [moment] = timeline(load(event_line(delayed("1", 5), received=at(7))))
    assert minutes(moment.time) == 7


STOP = {"StopPointRef": "A", "AimedDepartureTime": 0, "ExpectedDepartureTime": 5}
FORMATS = {
    "digitraffic": digitraffic(1, ONE, rows={"A departure": {"estimate": 5}}),
    "gtfs-rt": gtfs_rt(-1, update("1", {"stop_id": "A", "departure": {"delay": 300}})),
    "siri-et": siri(-1, journey("1", STOP)),
    "events": event_line(delayed("1", 5)),
}


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_the_format_is_told_by_the_content(load, format, packed):
    [recording] = load(packed(FORMATS[format]))
    assert recording.format == format
    assert minutes(play([recording])[1][-1].trains[key("1")].calls[0].departure) == 5


def test_a_senders_own_train_number_does_not_make_an_events_file_digitraffic(load):
    [recording] = load(FORMATS["events"].replace(b"{", b'{"trainNumber":1,"received":null,'))
    assert [entry.event for entry in recording.events] == [delayed("1", 5)]


def test_trains_and_locations_may_share_a_file(load):
    replay, _ = play(load(snapshot(6) + b"\n" + location(1, 9, 60.03)))
    assert minutes(replay.situation.facts[key("1")].sighting.time) == 9


def test_bad_lines_are_counted_and_the_rest_is_played(load):
    replay, _ = play(load(FORMATS["events"] + b"{oops\n" + event_line(delayed("9", 1))))
    report = replay.report()
    assert (report["messages"], report["events"], report["rejected"]) == (3, 1, 2)
    unreadable, unknown = report["rejections"]
    assert "line 2: not JSON" in unreadable
    assert "line 3: unknown train '9'" in unknown


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \n", "it is empty"),
        (b"train,station\n1,A\n", "it is none of"),
        (b'{"trainNumber": 1}', "departureDate"),
    ],
)
def test_a_file_with_nothing_to_play_is_refused(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)
