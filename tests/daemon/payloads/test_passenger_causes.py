"""Boards give causes in passengers' words: no other train's number, no id, no rule."""

from dataclasses import replace

import pytest

from meetpass.payloads import Boards
from meetpass_engine.railway.events import Hold, Restriction
from meetpass_engine.railway.rules import Connection, Turnaround
from tests.support.planning import plan
from tests.support.railway import at, build, closed, cut, delayed, departed, line, place, stopped, train

TRAINS = train("U", "A 0, B 10, C 20"), train("V", "C 22, B 32, A 42")
FAULT = replace(delayed("U", 5), cause="door fault")


@pytest.mark.parametrize(
    ("rules", "events", "name", "cause"),
    [
        ({}, [FAULT], "U", "Door fault"),
        ({}, [delayed("U", 5)], "U", None),
        ({}, [FAULT], "V", "Held up by another train (door fault)"),
        ({"turnarounds": (Turnaround("U", "V", 120),)}, [FAULT], "V", "Late arrival of the incoming train"),
        ({"connections": (Connection("U", "V", "C", 120),)}, [FAULT], "V", "Waiting for a connecting train"),
        ({}, [replace(closed("B-C", 5, 15), cause="flood")], "U", "Part of the line is closed (flood)"),
        ({}, [closed("A-B", -1, None)], "V", "The line ahead is blocked"),
        ({}, [departed("U", "A", -2), stopped("U", -1)], "U", "The train has been stopped"),
        (
            {},
            [Hold(id="7", train="V", time=at(-1), station="C", until=at(40))],
            "V",
            "Held by traffic control",
        ),
        (
            {},
            [Restriction(id="r", time=at(-1), place=place("A-B"), start=at(-1), extra_s=300)],
            "U",
            "Speed restriction on the line",
        ),
        ({}, [cut("U", cause="no driver")], "U", "No driver"),
        ({}, [FAULT, cut("U", ends_at="B", cause="no driver")], "U", None),
    ],
)
def test_the_cause_on_a_board(rules, events, name, cause):
    railway = build(line("A B C", **rules), *TRAINS)
    board = Boards(railway.network).at("B", plan(railway, *events).trains.values(), at(-1))
    assert [row.get("cause") for row in board.departures if row["train"] == name] == [cause]
