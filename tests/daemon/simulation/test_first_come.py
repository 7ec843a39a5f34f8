import datetime as dt

from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass.settings import load_settings
from meetpass.simulation.day import Day, outcome_of
from meetpass.simulation.disturbances import DisturbanceModel, draw
from tests.support.railway import DATE, build, line, train
from tests.support.simulation import DEMO, Reckless, drive, late_starts, ran, run_to_end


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


def test_it_holds_no_train_of_the_demo_line_on_a_good_day():
    day = Day(load_settings(DEMO).load_railway(), dt.date(2026, 3, 2))
    assert outcome_of(run_to_end(day, late_starts(day))).weighted_delay_s == 0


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
