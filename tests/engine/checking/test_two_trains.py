"""For each rule between two trains: a plan on the limit passes, and one just past it is caught."""

import pytest

from meetpass_engine.checking import Checker
from meetpass_engine.railway.events import Cancellation, Precedence
from meetpass_engine.railway.network import Category
from meetpass_engine.railway.rules import Connection, Separation, Turnaround
from tests.support.railway import arrived, at, build, departed, key, line, situation, train
from tests.support.revisions import revision

U = "A 0, B 10-12, C 22"
WARNED = {"warnings": ("something gave",)}
DOUBLE = {"AB": {"tracks": 2}, "BC": {"tracks": 2}}
BLOCKS = {"AB": {"blocks": 2}, "BC": {"blocks": 2}}


def two(v_calls, *events, **network):
    trains = train("U", U, category="first"), train("V", v_calls)
    return situation(build(line("A B C, B D", **network), *trains), *events)


def opposing(*events, **network):
    return two("C 0, B 10, A 20", *events, **network)


def following(*events, **network):
    return two("A 0, B 10, C 20", *events, **network)


def branching(*events, **network):
    return two("D 0, B 10", *events, **network)


def broken(state, now=-1, **trains):
    return {violation.rule for violation in Checker().check(state, revision(state, now, **{"U": U} | trains))}


# U runs to time on track 1. The rule, the situation, V's plan that just keeps it, and one that breaks it.
CASES = {
    "opposing": ("opposing", opposing(rules={"crossing_s": 0}), "C 2, B 12, A 22", "C 2, B 12.02, A 23"),
    "crossing": ("crossing", opposing(), "C 0, B 10-11, A 21", "C 0, B 10-10.99, A 21"),
    "crossing is the earlier train's": (
        "crossing",
        opposing(categories={"first": Category(rules={"crossing_s": 180})}),
        "C 0, B 10-13, A 23",
        "C 0, B 10-12.99, A 23",
    ),
    "crossing at the arrival station": (
        "crossing",
        opposing(B={"crossing_s": 90}, A={"crossing_s": 600}),
        "C 0, B 10-11.5, A 22",
        "C 0, B 10-11.49, A 22",
    ),
    "one block": ("block", following(), "A 10, B 22, C 32", "A 9.99, B 22, C 32"),
    "two blocks": ("block", following(**BLOCKS), "A 5, B 15-17, C 27", "A 4.99 blocks=10, B 15-17, C 27"),
    "later block": (
        "block",
        following(AB={"blocks": 2}, BC={"tracks": 3}),
        "A 5, B 15 line=3, C 25",
        "A 5, B 15, C 25",
    ),
    "follow": ("following", following(AB={"follow_s": 60}), "A 11, B 22, C 32", "A 10.99, B 22, C 32"),
    "depart headway": (
        "depart-headway",
        following(A={"depart_headway_s": 480}, **BLOCKS),
        "A 8, B 18, C 28",
        "A 7.99, B 18, C 28",
    ),
    "arrive headway": (
        "arrive-headway",
        following(B={"arrive_headway_s": 480}, **BLOCKS),
        "A 5, B 18, C 28",
        "A 5, B 17.99, C 28",
    ),
    "station track": ("station-track", branching(), "D 0, B 12 track=1", "D 0, B 11.99 track=1"),
    "track clear": (
        "track-clear",
        branching(B={"track_clear_s": 60}),
        "D 0, B 13 track=1",
        "D 0, B 12.99 track=1",
    ),
    "swap": (
        "swap",
        opposing(rules={"crossing_s": 0}, AB={"tracks": 2}),
        "C 2, B 12, A 22",
        "C 2, B 12 track=1, A 22",
    ),
    "opposing arrival": (
        "opposing-arrival",
        branching(B={"opposing_arrival_s": 60}),
        "D 0, B 11",
        "D 0, B 10.99",
    ),
    "throat": (
        "throat",
        opposing(B={"throat_s": 60}, **DOUBLE),
        "C 0, B 10-11, A 21",
        "C 0, B 10-10.99, A 21",
    ),
    "shared throat": (
        "throat",
        branching(B={"throat_s": 60, "throats": (("A", "D"),)}),
        "D 0, B 11",
        "D 0, B 10.99",
    ),
    "connection": (
        "connection",
        opposing(connections=(Connection("U", "V", "B", 300),)),
        "C 0, B 10-15, A 25",
        "C 0, B 10-14.99, A 25",
    ),
    "mutual connection, the feeder waits": (
        "connection",
        opposing(connections=(Connection("U", "V", "B", 60, mutual=True),), **DOUBLE),
        "C 0, B 11-13, A 23",
        "C 0, B 11.02-13, A 23",
    ),
    "turnaround": (
        "turnaround",
        opposing(turnarounds=(Turnaround("U", "V", 300),)),
        "C 27, B 37, A 47",
        "C 26.99, B 37, A 47",
    ),
    "separation": (
        "separation",
        opposing(separations=(Separation(("U", "V"), 300, ("B", "A")),), **DOUBLE),
        "C 0, B 15, A 25",
        "C 0, B 14.99, A 25",
    ),
}


@pytest.mark.parametrize(("rule", "state", "lawful", "breach"), CASES.values(), ids=CASES)
def test_a_planted_breach_is_caught(rule, state, lawful, breach):
    assert broken(state, V=lawful) == set()
    assert broken(state, V=breach) == {rule}


def test_no_train_overtakes_on_a_line():
    state = following(**BLOCKS)
    assert broken(state, U="A 0 blocks=5, B 30, C 40", V="A 5, B 15, C 25") == {"block"}


def test_precedence():
    state = opposing(Precedence(id="o", train="V", other="U", time=at(-1), section=("A", "B")))
    assert broken(state, U="A 21, B 31, C 41", V="C 0, B 10, A 20") == set()
    assert broken(state, V="C 0, B 10-11, A 21") == {"precedence"}
    assert (
        broken(state, U=(U, {"dropped": frozenset({"order:o"}), **WARNED}), V="C 0, B 10-11, A 21") == set()
    )


def test_a_connection_lapses_or_is_dropped():
    rule = {"connections": (Connection("U", "V", "B", 300, max_wait_s=60),)}
    hasty = "C 0, B 10-11, A 21"
    assert broken(opposing(**rule), V=hasty) == {"connection"}
    assert broken(opposing(**rule), V=(hasty, {"dropped": frozenset({"connection:0"}), **WARNED})) == set()
    assert broken(opposing(**rule), U=("A _, B _, C _", {"status": "stale"}), V=hasty) == set()
    assert broken(opposing(Cancellation(train="U", time=at(-1), skips=("B",)), **rule), V=hasty) == set()


def test_a_gap_is_owed_to_a_train_that_has_finished():
    state = opposing(arrived("U", "C", 22))
    over = "A 0 estimated, B 10-12 estimated, C 22", {"status": "finished"}
    assert broken(state, 22, U=over, V="C 23, B 33, A 43") == set()
    assert broken(state, 22, U=over, V="C 22.99, B 33, A 43") == {"crossing"}


def test_no_gap_is_owed_between_two_reports():
    state = opposing(arrived("U", "C", 22), departed("V", "C", 21))
    over = "A 0 estimated, B 10-12 estimated, C 22", {"status": "finished"}
    assert broken(state, 22, U=over, V="C 21, B 31, A 41") == set()


@pytest.mark.parametrize(
    ("rule", "state", "u_plan", "v_plan", "place"),
    [
        (
            "opposing",
            opposing(departed("U", "B", 12), departed("V", "C", 11)),
            "A 0 estimated, B 10-12 estimated, C 22",
            "C 11, B 21, A 31",
            1,
        ),
        (
            "block",
            following(departed("U", "A", 4), departed("V", "A", 5)),
            "A 4, B 14, C 24",
            "A 5, B 24, C 34",
            1,
        ),
        (
            "station-track",
            opposing(arrived("U", "B", 10), arrived("V", "B", 10)),
            "A 0 estimated, B 10-14, C 24",
            "C 0 estimated, B 10-14 track=1, A 24",
            2,
        ),
    ],
)
def test_two_trains_in_one_place_need_a_waiver(rule, state, u_plan, v_plan, place):
    assert broken(state, 13, U=u_plan, V=v_plan) == {rule}
    assert broken(state, 13, U=u_plan, V=(v_plan, {"waived": frozenset({place}), **WARNED})) == set()


def test_block_entries_say_where_a_train_is():
    state = following(departed("U", "A", 0), departed("V", "A", 1), **BLOCKS)
    assert broken(state, 6, V="A 1 blocks=10, B 17, C 27") == set()
    assert broken(state, 6, V="A 1 blocks=9.99, B 17, C 27") == {"block"}
    assert broken(state, 6, V="A 1 blocks=6, B 17, C 27") == {"block"}


def test_a_blocked_train_holds_its_last_place_for_good():
    blocked = "A 0, B 10-_, C _", {"status": "blocked", **WARNED}
    assert broken(branching(), U=blocked, V="D 900, B 910") == set()
    assert broken(branching(), U=blocked, V="D 900, B 910 track=1") == {"station-track"}


def test_a_violation_names_both_trains():
    state = opposing()
    [violation] = Checker().check(state, revision(state, U=U, V="C 0, B 10-10.5, A 21"))
    assert violation.trains == (key("U"), key("V"))
    assert violation.text == "at 08:10:30, V enters B-A 30 s after U, where 60 s are needed"
