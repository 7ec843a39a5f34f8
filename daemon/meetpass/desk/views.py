"""What the page is sent. Trains are in the form that is published, so each is encoded only once."""

import datetime as dt
from collections.abc import Iterable, Iterator
from dataclasses import replace

import orjson

from meetpass.desk.history import History, change_fields, key_text
from meetpass.desk.in_force import in_force
from meetpass.desk.lines import Line
from meetpass.desk.what_if import Trial
from meetpass.desk.wording import place_words, slowness_words, words_in
from meetpass.payloads import Encoder
from meetpass.payloads.encoding import Fields, final_delay_s, measure_fields
from meetpass_engine.plan.train_order import movements
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import RevisedTrain
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import DAY_S, local

_MAX_LISTED = 100


def plan_view(history: History, situation: Situation, line: Line, since: int, encoder: Encoder) -> Fields:
    """The keys of all the line's trains, and those trains that changed after the revision `since`."""
    revision, entries = history.revision, history.entries
    trains = line.trains(history.trains)
    return {
        "revision": history.number,
        "generated_at": revision.generated_at,
        "objective": revision.objective,
        "measures": measure_fields(revision),
        "warnings": revision.warnings,
        "optimal": bool(revision.optimal),
        "bound": None if revision.bound is None else float(revision.bound),
        "in_force": in_force(situation, revision, trains),
        "notices": [
            *_notices(situation, line, revision.generated_at or situation.since),
            *_stoppages(situation, line, trains),
        ],
        "keys": [key_text(train.key) for train in trains],
        "trains": _encoded((train for train in trains if entries[train.key].changed_in > since), encoder),
    }


def trial_view(trial: Trial, line: Line, past: Iterable[RevisedTrain], encoder: Encoder) -> Fields:
    """`past` holds the trains that are over, so that the two graphs differ only by what was tried."""
    live, tried = trial.live, trial.revision
    differing = [train for key, train in tried.trains.items() if _differs(train, live.trains.get(key))]
    moved = [
        {"key": key_text(train.key), "train": train.key.train, "live_s": before, "delay_s": after}
        for train in differing
        if (before := _lateness_s(live.trains.get(train.key))) != (after := _lateness_s(train))
    ]
    gone = (train for train in past if train.key not in tried.trains and train.key not in live.trains)
    return {
        "time": tried.generated_at,
        "events": [words_in(trial.situation, event) for event in trial.events],
        "objective": tried.objective,
        "live": measure_fields(live),
        "measures": measure_fields(tried),
        "changes": [change_fields(change) for change in tried.changes[:_MAX_LISTED]],
        "warnings": [warning for warning in tried.warnings if warning not in live.warnings][:_MAX_LISTED],
        "moved": moved[:_MAX_LISTED],
        "marked": [key_text(train.key) for train in differing],
        "notices": [
            *_notices(trial.situation, line, tried.generated_at),
            *_stoppages(trial.situation, line, tried.trains.values()),
        ],
        "trains": _encoded(line.trains([*gone, *tried.trains.values()]), encoder),
    }


def _encoded(trains: Iterable[RevisedTrain], encoder: Encoder) -> list[orjson.Fragment]:
    return [orjson.Fragment(encoder.train(train)) for train in trains]


def _differs(train: RevisedTrain, other: RevisedTrain | None) -> bool:
    def course(one: RevisedTrain) -> list[tuple[str | None, int | None, int | None]]:
        return [(call.track, call.arrival, call.departure) for call in one.calls]

    return other is None or (train is not other and course(train) != course(other))


def _lateness_s(train: RevisedTrain | None) -> int | None:
    """Early counts as on time."""
    delay_s = final_delay_s(train) if train else None
    return delay_s and max(0, delay_s)


def _notices(situation: Situation, line: Line, now: int) -> Iterator[Fields]:
    """The closures and restrictions on a line, the network's planned ones included."""
    network = situation.railway.network
    for closure in situation.closures.values():
        if closure.place and _is_on(line, closure.place):
            yield _closure(network, closure.place, closure.start, closure.end) | {"cause": closure.cause}
    for slow in situation.restrictions.values():
        if slow.place and _is_on(line, slow.place):
            label = slowness_words(slow)
            text = f"{place_words(network, slow.place)} slow: {label}"
            yield _band(slow.place, slow.start, slow.end) | {
                "kind": "restriction",
                "label": label,
                "text": text,
            }
    today = local(now, network.timezone).date()
    dates = [today + dt.timedelta(days) for days in (-1, 0, 1)]
    for rule in network.unavailable:
        if _is_on(line, place := network.located(rule.place)):
            for start, end in sorted({rule.on(date, network.timezone) for date in dates}):
                if end > now - DAY_S and start < now + 2 * DAY_S:
                    yield _closure(network, place, start, end) | {"planned": True}


def _stoppages(situation: Situation, line: Line, trains: Iterable[RevisedTrain]) -> Iterator[Fields]:
    """A train that is stopped until further notice has no path, so its place is marked as a closure is."""
    network = situation.railway.network
    for train in (train for train in trains if train.status == "blocked"):
        facts = situation.facts_of(train.run)
        places = (place for place, movement in movements(train, network) if movement.present)
        place = next(places, None) if facts.is_stopped else None
        if facts.delay and place and _is_on(line, place):
            label = f"{train.key.train} stopped"
            text = f"{label}: {place_words(network, replace(place, track=None) if place.to else place)}"
            marks = {"kind": "closure", "label": label, "text": text, "cause": facts.delay.cause}
            yield _band(place, facts.delay.time, None) | marks


def _is_on(line: Line, place: Place) -> bool:
    return all(end in line.course.stations for end in (place.station, place.to) if end)


def _closure(network: Network, place: Place, start: int, end: int | None) -> Fields:
    part = "Track" if place.to is None else "Line"
    label = "Closed" if place.track is None else f"{part} {place.track} closed"
    text = f"{place_words(network, place)} closed"
    return _band(place, start, end) | {"kind": "closure", "label": label, "text": text}


def _band(place: Place, start: int, end: int | None) -> Fields:
    return {"station": place.station, "to": place.to, "start": start, "end": end}
