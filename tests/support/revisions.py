"""Writes revised timetables by hand, in the minutes of `tests.support.railway`."""

from dataclasses import replace
from itertools import pairwise

from meetpass_engine.railway.revision import RevisedCall, RevisedTrain, Revision
from tests.support.railway import at, key


def revised(situation, name, text, track="1", **options):
    """A train, as "A 0, B 10-12 track=2, C 22". Options are fields of `RevisedTrain`.

    After a station come its times ("_" for none), and perhaps `track=2`, `line=2`, `blocks=15/18` for the
    entries into later blocks, or `estimated` for events in the past that were not reported. A reported
    event is actual. Lines and blocks default to the train's own line at even speed.
    """
    facts = situation.facts_of(situation.run(key(name)))
    rows = [row.split() for row in text.split(",")]
    calls = [_call(facts, index, track, *row) for index, row in enumerate(rows)]
    for index, (call, onward) in enumerate(pairwise(calls)):
        section = situation.railway.network.neighbours[call.station].get(onward.station)
        if section and call.departure is not None:
            even = ()
            if onward.arrival is not None:
                run_s = onward.arrival - call.departure
                even = tuple(call.departure + run_s * k // section.blocks for k in range(1, section.blocks))
            line = call.line or section.lines_from(call.station)[0]
            calls[index] = call._replace(line=line, block_entries=call.block_entries or even)
    defaults = {"status": "running" if facts.reported else "planned", "weight": facts.weight}
    return RevisedTrain(facts.run, calls=tuple(calls), **(defaults | options))


def _call(facts, index, track, station, times, *words):
    planned, span = facts.run.calls[index], facts.span
    instants = [None if time == "_" else at(float(time)) for time in times.split("-")]
    if len(instants) == 1:
        instants = [
            instants[0] if index > span.start else None,
            instants[0] if index < span.stop - 1 else None,
        ]
    settings = dict(word.partition("=")[::2] for word in words)
    unreported = "estimated" if "estimated" in settings else "forecast"
    return RevisedCall(
        station,
        settings.get("track", track),
        *instants,
        planned.arrival,
        planned.departure,
        "pass" if index in facts.skipped else planned.stop,
        *("actual" if 2 * index + offset in facts.reported else unreported for offset in (0, 1)),
        cancelled=index not in span or index in facts.skipped,
        line=int(settings["line"]) if "line" in settings else None,
        block_entries=tuple(at(float(time)) for time in settings.get("blocks", "").split("/") if time),
    )


def revision(situation, now=-1, **trains):
    """Each train is a text for `revised`, or that and its options. The nth takes track n unless it says."""
    made = []
    for number, (name, train) in enumerate(trains.items(), 1):
        text, options = (train, {}) if isinstance(train, str) else train
        made.append(revised(situation, name, text, str(number), **options))
    return Revision(at(now), {train.key: train for train in made})


def with_call(plan, name, index, **changes):
    """The plan with one call altered."""
    train = plan.trains[key(name)]
    calls = (*train.calls[:index], train.calls[index]._replace(**changes), *train.calls[index + 1 :])
    return replace(plan, trains={**plan.trains, train.key: replace(train, calls=calls)})
