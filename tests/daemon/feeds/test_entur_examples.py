"""The Nordic profile's own examples, each on a timetable that is made of its aimed times.

Their timestamps do not fit their journeys, so each is delivered anew: after its last actual time, or before
its first departure. In some the dates differ from call to call, and the last stop is timed before the one
before it. The dates are made the same, and the timetable has such a stop ten minutes after the other.
"""

import datetime as dt
import re
from dataclasses import replace
from itertools import pairwise

import pytest

from meetpass.feeds.siri import parse
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import Call, Train, day_start, local
from tests.support.data import data_file
from tests.support.feeds import Consumer
from tests.support.railway import ZONE, minutes, section, station

FOLDER = "siri/entur-examples"
TRIP = "NSB:ServiceJourney:1-2492-2343"
TRONDHEIM = ("NSR:Quay:1078", "NSR:Quay:1079")
"""Its platforms 1 and 2."""


class Example:
    """`timetable` names the example whose journeys are the timetable, if that is another."""

    def __init__(self, name, timetable=None, as_trains=False):
        text = self._text(name, as_trains)
        self.reports = parse(text.encode(), name, ZONE).reports
        timings = [timing for one in self.reports for stop in one.stops for timing in stop.timings]
        actuals = [self._instant(found) for found in re.findall(r"<Actual\w+Time>([^<]+)", text)]
        now = max(actuals) + 60 if actuals else min(one.planned for one in timings if one.planned) - 600
        self.minute = minutes(now)
        planned = parse(self._text(timetable or name, True).encode(), name, ZONE).reports
        self.feed = Consumer("siri-et", railway_of(planned, self.reports), since=self.minute - 600)
        sent = local(now, ZONE).isoformat()
        self.feed.take(re.sub(r"(<ResponseTimestamp>)[^<]+", rf"\g<1>{sent}", text).encode(), self.minute)
        assert not self.feed.tally.rejections

    @staticmethod
    def _text(name, as_trains):
        """All its times are moved to the date of its first."""
        text = re.sub(
            r"<!--.*?-->", "", data_file(f"{FOLDER}/{name}.xml").read_text("utf-8"), flags=re.DOTALL
        )
        date = re.search(r"<Aimed\w+Time>([\d-]{10})", text)[1]
        text = re.sub(r"(Time>|DataFrameRef>)[\d-]{10}", rf"\g<1>{date}", text)
        return text.replace("<VehicleMode>bus", "<VehicleMode>rail") if as_trains else text

    @staticmethod
    def _instant(text):
        moment = dt.datetime.fromisoformat(text)
        return int((moment if moment.tzinfo else moment.replace(tzinfo=ZONE)).timestamp())

    def facts(self, trip=TRIP):
        date = local(self.feed.situation.since + 36_000, ZONE).date()
        return self.feed.facts(trip, date)

    def statuses(self):
        return {name.train: train.status for name, train in self.feed.plan(self.minute).trains.items()}


def place(stop):
    return TRONDHEIM[0] if stop.stop in TRONDHEIM else stop.stop


def railway_of(planned, others):
    """A double line along each journey."""
    routes = [[place(stop) for stop in one.stops] for one in (*planned, *others)]
    names = dict.fromkeys(name for route in routes for name in route)
    stations = [station(name, 4, aliases=TRONDHEIM[1:] if name in TRONDHEIM else ()) for name in names]
    links = {frozenset(pair) for route in routes for pair in pairwise(route) if len(set(pair)) == 2}
    sections = [section(*sorted(link), tracks=2) for link in sorted(links, key=sorted)]
    trains = (train_of(one) for one in planned if not one.added and len(one.stops) > 1)
    return Railway(Network(ZONE, tuple(stations), tuple(sections)), trains)


def train_of(report):
    zero, calls, latest = day_start(local(report.stops[0].planned, ZONE).date(), ZONE), [], 0
    for stop in report.stops:
        aimed = [timing.planned - zero for timing in stop.timings if timing.planned]
        late_s = 0 if aimed[0] >= latest else latest + 600 - aimed[0]
        latest = aimed[-1] + late_s
        track = stop.track if stop.track in ("1", "2") else None
        calls.append(Call(place(stop), aimed[0] + late_s, latest, track=track, stop_id=stop.stop))
    ends = replace(calls[0], arrival_s=None), replace(calls[-1], departure_s=None)
    return Train(report.trip, (ends[0], *calls[1:-1], ends[1]))


PLAIN = "siri-et-vehicle-before-departure"
CURTAILED = {
    PLAIN: (range(8), set()),
    "siri-et-cancellation-before-departure": (range(0), set()),
    "siri-et-cancellation-of-stop-before-departure": (range(8), {3}),
    "siri-et-partial-cancellation-first-stops": (range(3, 8), set()),
    "siri-et-partial-cancellation-last-stops": (range(5), set()),
    "siri-et-partial-cancellation-last-stops-after-departure": (range(5), set()),
}
MISSED = ("siri-et-missed-stops-DEPRECATED", "siri-et-missed-stops-v2-1")
EXTRAS = ("siri-et-extra-journey-1", "siri-et-extra-journey-2", "siri-et-nsb-example")
QUAYS = ("siri-et-quay-change-1", "siri-et-quay-change-2")
REPLACED, RELIEVED = "siri-et-cancelled-and-replacement-journey", "siri-et-supplementary-journeys"
FEED = "et-datafeed-partial-corrected"


def test_every_example_is_tried():
    tried = {*CURTAILED, *MISSED, *EXTRAS, *QUAYS, REPLACED, RELIEVED, FEED}
    assert {path.stem for path in data_file(FOLDER).glob("*.xml")} == tried


@pytest.mark.parametrize("name", CURTAILED)
def test_cancellations(name):
    example = Example(name)
    facts = example.facts()
    assert (facts.span, facts.skipped, facts.gaps) == (*CURTAILED[name], ())
    assert bool(facts.reported) == name.endswith(("first-stops", "after-departure"))
    assert (example.statuses()[TRIP] == "cancelled") == (not facts.span)


@pytest.mark.parametrize("name", MISSED)
def test_missed_stops_were_served(name):
    facts = Example(name).facts()
    times = [report.time for report in facts.reported.values()]
    assert (list(facts.reported), facts.skipped) == (list(range(1, 10)), set())
    assert times == sorted(times)


@pytest.mark.parametrize("name", EXTRAS)
def test_an_extra_journey_is_ignored_as_the_bus_that_it_is_and_would_run_as_a_train(name):
    bus = Example(name, PLAIN)
    assert (bus.feed.situation.facts, list(bus.feed.tally.unmatched_trips.values())) == (
        {},
        ["it is not a train"],
    )
    train = Example(name, PLAIN, as_trains=True)
    facts = train.facts(train.reports[0].trip)
    assert (len(facts.span), len(facts.reported)) == (8, 5 if name.endswith("2") else 0)
    assert set(train.statuses()) == {TRIP, train.reports[0].trip}


@pytest.mark.parametrize(("name", "announced"), [(QUAYS[0], {}), (QUAYS[1], {4: "1"})])
def test_a_quay_change(name, announced):
    assert Example(name, QUAYS[0]).facts().announced == announced


@pytest.mark.parametrize("as_trains", [False, True])
def test_a_cancelled_journey_and_its_replacement(as_trains):
    example = Example(REPLACED, as_trains=as_trains)
    original, replacement = (report.trip for report in example.reports)
    assert example.statuses() == {original: "cancelled"} | ({replacement: "planned"} if as_trains else {})


def test_supplementary_journeys_run_beside_the_original(monkeypatch):
    """The example lists only the first stop of each journey, so each is given a second."""
    onward = (
        "<EstimatedCall><StopPointRef>End</StopPointRef>"
        "<AimedArrivalTime>2020-02-20T21:50:00</AimedArrivalTime></EstimatedCall></EstimatedCalls>"
    )
    text = Example._text(RELIEVED, True).replace("</EstimatedCalls>", onward)
    monkeypatch.setattr(Example, "_text", staticmethod(lambda *_: text))
    example = Example(RELIEVED)
    assert example.statuses() == {report.trip: "planned" for report in example.reports}
    assert len(example.reports) == 3


def test_a_piece_of_a_real_feed_gives_each_journey_its_delay():
    example = Example(FEED, as_trains=True)
    assert (example.feed.tally.matched, example.feed.tally.unmatched) == (9, 0)
    assert all(example.facts(report.trip).delay for report in example.reports)
