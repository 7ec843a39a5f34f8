"""What a control office would do about a blockage, worked out by hand for each case."""

from dataclasses import replace

import pytest

from meetpass_engine.railway.events import Closure, Hold
from meetpass_engine.railway.network import Category
from meetpass_engine.railway.rules import Turnaround
from meetpass_engine.recovery.agenda import Agenda
from meetpass_engine.recovery.basis import overtaken
from tests.support.railway import (
    arrived,
    at,
    build,
    closed,
    cut,
    delayed,
    departed,
    expected,
    key,
    line,
    minutes,
    stopped,
    times,
    train,
)
from tests.support.recovery import Control


def timed(name, stations, start, times, **options):
    calls = (
        f"{station} {'-'.join(str(start + time) for time in call)}"
        for station, call in zip(stations, times, strict=True)
    )
    return train(name, ", ".join(calls), **options)


def up(name, start, **options):
    return timed(name, "ABCDEF", start, [[0], [10, 11], [21, 22], [32, 40], [50, 51], [61]], **options)


def down(name, start, **options):
    return timed(name, "FEDCBA", start, [[0], [10, 11], [21, 33], [43, 44], [54, 55], [65]], **options)


def valley(*trains, **options):
    """U and V meet at D. With C-D shut, U reaches C at 21 and V is to leave it at 44; at D, 21 and 40."""
    return build(line("A B C D E F", **options), *(trains or (up("U", 0), down("V", 0))))


def service(pairs, **options):
    """Such a pair every 70 minutes."""
    trains = [
        make(f"{name}{number}", 70 * number)
        for number in range(pairs)
        for name, make in (("U", up), ("V", down))
    ]
    return valley(*trains, **options)


def delay_s(revision):
    return revision.measures["weighted-stop-delay"]


def lifted(time):
    return Closure(id="works", time=at(time))


class TestClosure:
    def test_two_trains_turn_on_each_side_and_swap_their_work(self):
        control = Control(valley(), closed("C-D", 0, 180, time=-10))
        (proposal,) = control.proposals()
        waiting_s = delay_s(control.planner.published)
        assert proposal.text == "C\u2013D is closed until 11:00. Turn U and V short at C and D."
        assert set(proposal.steps) == {
            "U is cancelled from C to D",
            "V is cancelled from D to C",
            "At C, the unit of U forms V at 08:44",
            "At D, the unit of V forms U at 08:40",
        }
        assert (proposal.calls, proposal.calls_served, proposal.max_delay_s) == (12, 12, 0)
        # U no longer arrives at D, nor V at C.
        assert proposal.saves_s == waiting_s - 2 * 3600
        revision = control.accept(proposal)
        assert control.stretches() == {"U": "A-C D-F", "V": "F-D C-A"}
        assert control.turns() == {("U", "C", "V"), ("V", "D", "U")}
        assert delay_s(revision) == 0 and not revision.warnings
        assert control.proposals() == ()

    def test_it_changes_nothing_until_it_is_accepted(self):
        control = Control(valley(), closed("C-D", 0, 180, time=-10))
        before, events = control.planner.published, list(control.situation.events())
        assert control.proposals()
        assert control.planner.published is before and list(control.situation.events()) == events

    def test_a_short_wait_needs_no_proposal(self):
        assert Control(valley(), closed("C-D", 0, 45, time=-10)).proposals() == ()

    def test_with_dear_calls_the_trains_wait(self):
        assert Control(valley(), closed("C-D", 0, 90, time=-10)).proposals()
        assert (
            Control(valley(), closed("C-D", 0, 90, time=-10), recovery={"lost_call_s": 20_000}).proposals()
            == ()
        )

    def test_the_trains_after_the_closure_run_as_timetabled(self):
        control = Control(service(5), closed("C-D", 0, 220, time=-10))
        revision = control.accept()
        assert sorted(control.stretches()) == ["U0", "U1", "U2", "V0", "V1", "V2"]
        assert delay_s(revision) == 0 and control.units_gained() == {}

    def test_with_no_end_trains_run_on_both_open_parts(self):
        control = Control(service(4), closed("C-D", 0, None, time=-10))
        assert {one.status for one in control.planner.published.trains.values()} == {"blocked"}
        revision = control.accept()
        assert set(control.stretches().values()) == {"A-C D-F", "F-D C-A"} and len(control.stretches()) == 8
        assert delay_s(revision) == 0 and not revision.warnings

    def test_a_closed_station_is_a_blockage_too(self):
        control = Control(valley(), closed("D", 0, 180, time=-10))
        control.accept()
        assert control.stretches() == {"U": "A-C E-F", "V": "F-E C-A"}

    def test_one_line_of_two_is_none(self):
        assert Control(valley(CD={"tracks": 2}), closed("C-D", 0, 180, track="1", time=-10)).proposals() == ()

    def test_no_train_turns_where_the_network_says_that_it_cannot(self):
        control = Control(valley(C={"turns": False}), closed("C-D", 0, 180, time=-10))
        control.accept()
        assert control.stretches() == {"U": "A-B D-F", "V": "F-D B-A"}

    def test_a_train_waits_for_its_unit_to_turn(self):
        control = Control(valley(), closed("C-D", 0, 180, time=-10), recovery={"turn_s": 1500})
        revision = control.accept()
        assert (times(revision, "V")["C"][1], times(revision, "U")["D"][1]) == (46, 46)

    def test_a_train_that_has_passed_the_last_turning_station_is_not_cancelled_where_it_stands(self):
        railway = valley(C={"turns": False})
        control = Control(railway, now=12)
        control.hear(12, departed("U", "B", 11), closed("C-D", 12, 180, time=12))
        for proposal in control.proposals():
            assert all(
                "U is cancelled from B" not in step and "U is cancelled from C" not in step
                for step in proposal.steps
            )
        assert times(control.accept(), "U")["C"][1] >= 180

    def test_one_that_is_past_its_last_stop_ends_at_the_station_ahead(self):
        express = train("U", "A 0, B 10-11, C 21 pass, D 31 pass, F 51")
        control = Control(valley(express, down("V", 0)), now=12)
        control.hear(12, departed("U", "B", 11), closed("C-D", 12, None, time=12))
        revision = control.accept()
        assert control.stretches()["U"] == "A-C" and times(revision, "U")["C"] == (21, None)


class TestUnits:
    def test_a_train_with_no_return_working_is_cancelled_or_its_unit_runs_on_empty(self):
        control = Control(valley(up("U", 0)), closed("C-D", 0, 240, time=-10))
        revision = control.accept()
        # It serves B and C, stands there until the line opens, and then goes to where the timetable wants it.
        assert control.stretches() == {"U": "A-C", "EU": "C-F"}
        assert control.turns() == {("U", "C", "EU")} and control.units_gained() == {}
        assert minutes(revision.trains[key("U")].calls[2].occupation.until) == 240

    def test_without_empty_runs_it_is_cancelled_and_the_shortage_is_told(self):
        control = Control(valley(up("U", 0)), closed("C-D", 0, 300, time=-10), recovery={"empty_run_s": None})
        proposal = control.proposals()[0]
        assert proposal.steps == ("U is cancelled", "F will end the day a unit short")

    def test_units_of_different_fleets_do_not_swap(self):
        categories = {"express": Category(weight=3), "local": Category()}
        railway = valley(
            up("U", 0, category="express"), down("V", 0, category="local"), categories=categories
        )
        apart, together = (
            Control(railway, closed("C-D", 0, 240, time=-10), recovery={"fleets": fleets})
            for fleets in ((), (("express", "local"),))
        )
        apart.accept(), together.accept()
        assert not {("U", "C", "V"), ("V", "D", "U")} & apart.turns() and apart.units_gained() == {}
        assert together.turns() == {("U", "C", "V"), ("V", "D", "U")}

    def test_the_next_train_of_a_held_unit_gets_the_one_that_now_comes_in(self):
        trains = up("U", 0), down("V", 0), train("W", "F 75, E 85")
        control = Control(
            valley(*trains, turnarounds=(Turnaround("U", "W", 300),)), closed("C-D", 0, 180, time=-10)
        )
        assert times(control.planner.published, "W")["F"][1] > 180
        assert times(control.accept(), "W")["F"][1] == 75

    def test_a_train_whose_unit_is_waiting_on_its_first_track_is_turned_like_any_other(self):
        trains = train("S", "B 0, A 10"), train("T", "E 0, F 10"), up("U", 30), down("V", 30)
        railway = valley(*trains, turnarounds=(Turnaround("S", "U", 300), Turnaround("T", "V", 300)))
        control = Control(railway)
        control.hear(12, arrived("S", "A", 10), arrived("T", "F", 10), closed("C-D", 12, None, time=12))
        assert all("which is stopped" not in warning for warning in control.planner.published.warnings)
        assert delay_s(control.accept()) == 0
        assert control.stretches() == {"U": "A-C D-F", "V": "F-D C-A"}

    def test_a_train_after_the_reopening_starts_short_if_its_unit_is_on_the_other_side(self):
        # U would form V at F. Once the line opens, it is too late for its unit to get there.
        control = Control(valley(up("U", 0), down("V", 150)), closed("C-D", 0, 170, time=-10))
        assert delay_s(control.accept()) == 0
        assert control.stretches() == {"U": "A-C", "V": "C-A"} and control.turns() == {("U", "C", "V")}

    def test_freight_waits_and_is_never_cancelled(self):
        freight = train("G", "A 70 operational, F 120 operational")
        control = Control(valley(up("U", 0), down("V", 0), freight), closed("C-D", 0, 180, time=-10))
        revision = control.accept()
        assert sorted(control.stretches()) == ["U", "V"] and times(revision, "G")["D"][0] > 180

    def test_a_cancellation_that_is_not_a_recoverys_is_kept(self):
        control = Control(
            valley(), cut("U", time=-10, ends_at="E", skips=("B",)), closed("C-D", 0, 180, time=-10)
        )
        control.accept()
        assert control.stretches()["U"] == "A-C D-E" and control.situation.facts[key("U")].skipped == {1}
        control.hear(-9, lifted(-9))
        assert all("U runs as timetabled" not in step for one in control.proposals() for step in one.steps)


class TestFailedTrain:
    @pytest.mark.parametrize("news", [stopped("U0", 25), expected("U0", 200, 25)])
    def test_it_blocks_the_line_and_its_unit_is_lost(self, news):
        control = Control(service(3), now=25)
        control.hear(25, departed("U0", "C", 22), news)
        proposal = control.proposals()[0]
        assert proposal.text.startswith("C\u2013D is blocked by U0 until")
        revision = control.accept(proposal)
        assert revision.trains[key("U0")].calls[2].line == 1, "it is still on the line"
        # The railway has two units. The other is beyond D, and shuttles there. No train can start from A.
        runs = control.stretches()
        assert [runs[name] for name in ("V0", "U1", "V1")] == ["F-D", "D-F", "F-D"]
        assert times(revision, "U1")["F"] == (131, None)

    def test_with_a_unit_on_each_side_trains_run_on_both(self):
        control = Control(valley(up("U0", 0), down("V0", 0), up("U1", 30), down("V1", 70)), now=25)
        control.hear(25, departed("U0", "C", 22), stopped("U0", 25))
        revision = control.accept()
        assert ("U1", "C", "V0") in control.turns() or ("U1", "C", "V1") in control.turns()
        assert [name.train for name, one in revision.trains.items() if one.status == "blocked"] == ["U0"]

    def test_it_is_not_ended_at_a_halt_where_others_could_come_up_against_it(self):
        control = Control(valley(up("U0", 0), down("V0", 30), D={"tracks": 1}), now=25)
        control.hear(25, departed("U0", "C", 22), stopped("U0", 25))
        control.accept()
        assert control.situation.facts[key("U0")].parts[0] == range(5), "it is to end at E"

    def test_nothing_is_proposed_while_a_stale_train_may_be_in_the_way(self):
        control = Control(service(3), now=1, stale_s=600)
        control.hear(1, departed("U0", "A", 0), departed("V0", "F", 0))
        control.hear(40, arrived("V0", "D", 21), closed("C-D", 40, 300, time=40))
        assert control.planner.published.trains[key("U0")].status == "stale" and control.proposals() == ()
        control.hear(41, arrived("U0", "C", 41))
        assert control.proposals()

    def test_one_in_a_loop_keeps_its_track(self):
        control = Control(service(2), now=21)
        control.hear(21, arrived("U0", "C", 21), stopped("U0", 21))
        for proposal in control.proposals():
            assert all(
                getattr(event, "ends_at", None) != "C" for event in proposal.events if event.train == "U0"
            )
        assert control.planner.published.trains[key("U0")].status == "blocked"


class TestDiversion:
    @staticmethod
    def with_a_loop_line(*trains):
        local = train("L", "B 300, X 310, Y 320, E 330")
        return build(line("A B C D E F, B X Y E"), *trains, local)

    def test_a_train_goes_round_and_loses_only_the_stops_on_the_closed_way(self):
        control = Control(self.with_a_loop_line(up("U", 0)), closed("C-D", 0, 180, time=-10))
        proposal = control.proposals()[0]
        assert proposal.steps == ("U is diverted from B to E via Y",)
        assert (proposal.calls, proposal.calls_served) == (6, 4)
        # Thirty minutes round, so it is on time at E.
        assert times(control.accept(proposal), "U") == {
            "A": (None, 0), "B": (10, 11), "X": (24, 24), "Y": (37, 37), "E": (50, 51), "F": (61, None),
        }  # fmt: skip

    def test_so_does_freight_that_is_under_way(self):
        freight = train("G", "A 0 operational, C 20 pass, F 50 operational")
        control = Control(self.with_a_loop_line(freight), now=2)
        control.hear(2, departed("G", "A", 0), closed("C-D", 2, 180, time=2))
        assert list(times(control.accept(), "G")) == list("ABXYEF")

    def test_but_not_once_it_has_passed_the_junction(self):
        freight = train("G", "A 0 operational, B 10 pass, C 20 pass, F 50 operational")
        control = Control(self.with_a_loop_line(freight), now=12)
        control.hear(12, departed("G", "B", 10), closed("C-D", 12, 180, time=12))
        assert control.proposals() == ()


class TestSecondThoughts:
    def test_after_an_early_reopening_the_trains_still_to_come_are_reinstated(self):
        control = Control(service(3), closed("C-D", 0, 220, time=-10), silent_trains="run")
        control.accept()
        control.hear(50, lifted(50))
        proposal = control.proposals()[0]
        assert proposal.text == "Reinstate 4 trains." and proposal.saves_s == 4 * 3600
        revision = control.accept(proposal)
        assert control.stretches() == {"U0": "A-C D-F", "V0": "F-D C-A"}
        assert control.turns() == {("U0", "C", "V0"), ("V0", "D", "U0")}
        assert delay_s(revision) == 0 and control.units_gained() == {}

    def test_a_unit_that_has_gone_on_is_not_offered_again(self):
        links = tuple(
            Turnaround(*pair, 300) for pair in (("U0", "V1"), ("V0", "U1"), ("U1", "V2"), ("V1", "U2"))
        )
        control = Control(service(3, turnarounds=links), now=68, silent_trains="run")
        control.hear(68, closed("C-D", 68, None, time=68))
        control.accept()
        control.hear(133, lifted(133))
        control.accept()
        assert sorted(control.stretches()) == ["U1", "V1"]
        assert control.turns() == {("U1", "C", "V1"), ("V1", "D", "U1")}

    def test_a_longer_closure_adds_to_what_was_accepted(self):
        control = Control(service(4), closed("C-D", 0, 150, time=-10), silent_trains="run")
        control.accept()
        control.hear(90, closed("C-D", 0, 290, time=90))
        proposal = control.proposals()[0]
        assert [name.train for name in proposal.trains] == ["U2", "U3", "V2", "V3"]
        assert delay_s(control.accept(proposal)) == 0 and control.units_gained() == {}

    def test_an_empty_run_that_is_no_longer_needed_is_withdrawn(self):
        control = Control(valley(up("U", 0)), closed("C-D", 0, 240, time=-10), silent_trains="run")
        control.accept()
        control.hear(25, lifted(25))
        proposal = control.proposals()[0]
        assert proposal.steps == ("U runs as timetabled after all", "Empty run EU is no longer needed")
        assert times(control.accept(proposal), "U")["F"] == (61, None)
        assert control.stretches() == {} and control.turns() == set()


@pytest.fixture(scope="module")
def made():
    control = Control(valley(), closed("C-D", 0, 180, time=-10))
    return control.situation, control.proposals()[0]


class TestOvertaken:
    @pytest.mark.parametrize(
        ("news", "reason"),
        [
            (departed("U", "A", 0), None),
            (delayed("V", 2, time=0), None),
            (delayed("V", 20, time=0), "there is news of V"),
            (stopped("U", 0), "there is news of U"),
            (lifted(0), "the closures have changed"),
            (closed("C-D", 0, 100, time=0), "the closures have changed"),
            (cut("V", time=0), "V has been changed"),
            (Hold(id="1", train="U", time=at(0), station="B", until=at(30)), "U has been changed"),
            (departed("U", "C", 22), "U has been reported at C"),
        ],
    )
    def test_by_news(self, made, news, reason):
        situation, proposal = made[0].copy(), made[1]
        situation.apply(news)
        assert overtaken(proposal, situation, at(0)) == reason

    def test_by_another_train_that_goes_on_where_it_would_have_to_wait(self):
        # With U ending at C, G has the line from D to itself. A reinstated U has to go first.
        freight = train("G", "F 20 operational, E 30 pass, D 40 pass, C 50 operational")
        heavy = {"express": Category(weight=5)}
        railway = valley(
            train("U", "A 0, B 10-11, C 21-35, D 45, E 55-56, F 66", category="express"),
            freight,
            categories=heavy,
        )
        control = Control(railway, closed("C-D", 0, 240, time=-10), silent_trains="run")
        control.accept()
        control.hear(24, lifted(24))
        proposal = control.proposals()[0]
        assert proposal.text == "Reinstate U." and overtaken(proposal, control.situation, at(24)) is None
        control.situation.apply(departed("G", "D", 26))
        assert overtaken(proposal, control.situation, at(26)) == "G has been reported at D"

    def test_by_the_clock(self, made):
        situation, proposal = made
        assert at(-7) <= proposal.due <= at(40), "U has to leave D at 40 with the unit of V"
        assert overtaken(proposal, situation, proposal.due) is None
        assert overtaken(proposal, situation, proposal.due + 1).startswith("it was due by")

    def test_the_same_proposal_has_the_same_id_later(self, made):
        control = Control(valley(), closed("C-D", 0, 180, time=-10))
        control.hear(-5)
        later = control.proposals()[0]
        assert later.id == made[1].id
        assert later.events == tuple(replace(event, time=at(-5)) for event in made[1].events)


class TestAgenda:
    @staticmethod
    def is_due(agenda, control, proposals=()):
        return agenda.is_due(replace(control.planner.published, proposals=proposals), control.situation)

    def test_a_proposal_that_stands_is_left_alone_and_one_that_is_withdrawn_is_made_anew(self):
        control = Control(valley())
        agenda = Agenda(control.options)
        assert not self.is_due(agenda, control)
        control.hear(-10, closed("C-D", 0, 180, time=-10))
        assert self.is_due(agenda, control)
        agenda.searched(proposals := control.proposals())
        control.hear(-9)
        assert not self.is_due(agenda, control, proposals) and self.is_due(agenda, control)

    def test_lifting_a_closure_that_holds_no_train_any_more_is_an_occasion(self):
        control = Control(valley(), closed("C-D", 0, 180, time=-10), silent_trains="run")
        agenda = Agenda(control.options)
        control.accept()
        control.hear(-9, closed("C-D", 0, 45, time=-9))
        assert self.is_due(agenda, control)
        agenda.searched(())
        assert not self.is_due(agenda, control)
        control.hear(-8, lifted(-8))
        assert self.is_due(agenda, control)
