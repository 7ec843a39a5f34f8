import random

from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass.simulation.day import Day, outcome_of
from meetpass.simulation.disturbances import DisturbanceModel, draw
from meetpass.simulation.units import holders
from meetpass_engine.railway.rules import Join, Turnaround
from tests.support.railway import DATE, build, line, train
from tests.support.simulation import Reckless, drive, ran, random_workings, run_to_end


def test_it_does_not_fill_a_loop_that_opposing_trains_need():
    #   ==A==-----==B==-----==C==-----==D==
    # With U1 and U2 at B, and V1 and V2 at C, none could ever move.
    railway = build(
        line("A B C D"),
        train("U1", "A 0, B 10-60, D 80"),
        train("U2", "A 11, B 21-70, D 90"),
        train("V1", "D 1, C 11-60, A 80"),
        train("V2", "D 12, C 22-70, A 90"),
    )
    assert outcome_of(drive(railway, dispatcher=Reckless)).deadlocked
    careful = drive(railway)
    assert not outcome_of(careful).deadlocked
    assert ran(careful, "U2")["B"][0] == 21


def test_it_leaves_a_unit_room_to_come_out_of_a_dead_end():
    #   ==A==-----==B==-----C      Out1 forms Back1 on C's only track
    network = line("A B C", C={"tracks": 1}, turnarounds=(Turnaround("Out1", "Back1"),))
    railway = build(
        network,
        train("Out1", "A 0, B 10, C 20"),
        train("Back1", "C 30, B 40, A 50"),
        train("Out2", "A 11, B 21-45, C 55"),
    )
    assert outcome_of(drive(railway, dispatcher=Reckless, Back1=40)).deadlocked
    assert ran(drive(railway, Back1=40), "Out2") == {"A": (11, 11), "B": (21, 81), "C": (91, 91)}


def test_it_keeps_the_way_open_for_a_portion_that_has_not_started():
    # Main waits on C's only track for Part. V, once on B-C, would stand in Part's way for good.
    network = line("A B C D", C={"tracks": 1}, joins=(Join("Part", "Main"),))
    railway = build(
        network,
        train("Main", "A 0, B 10, C 20-35, D 45"),
        train("Part", "B 22, C 32"),
        train("V", "A 15, B 25-40, C 50"),
    )
    assert outcome_of(drive(railway, dispatcher=Reckless, Part=30)).deadlocked
    careful = drive(railway, Part=30)
    assert not careful.unfinished and ran(careful, "Main")["C"] == (20, 62)


@st.composite
def crowded_railways(draw):
    names = "ABCDEFG"
    stations = {name: {"tracks": draw(st.integers(1, 3))} for name in names}
    pairs = ("AB", "BC", "CD", "DE", "CF", "FG")
    kinds = st.sampled_from([{}, {}, {"blocks": 3}, {"tracks": 2}])
    network = line("A B C D E, C F G", **stations, **{pair: draw(kinds) for pair in pairs})
    trains = []
    for number in range(draw(st.integers(2, 10))):
        origin, destination = draw(st.permutations(names))[:2]
        start, length = draw(st.integers(0, 40)), draw(st.integers(5, 60))
        trains.append(train(f"T{number}", f"{origin} {start}, {destination} {start + length}"))
    return build(network, *trains)


@settings(max_examples=60)
@given(crowded_railways(), st.integers(0, 99))
def test_every_train_arrives_however_crowded_the_railway(railway, seed):
    day = Day(railway, DATE)
    assert not run_to_end(day, draw(day.runs, DisturbanceModel(), str(seed))).unfinished


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_every_train_that_starts_arrives_where_units_turn_join_and_divide(seed):
    # A few of these workings cannot be run at all, and their trains are never let out.
    day = Day(random_workings(random.Random(seed)), DATE)
    traffic = run_to_end(day, draw(day.runs, DisturbanceModel(), str(seed)))
    assert not any(train.times for train in traffic.unfinished)
    assert not any(holders(train.spots[-1]) for train in traffic.trains.values() if train.times)
