from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.errors import InputError
from meetpass_engine.formats.graph_lines import graph_lines, line_between, lines_with_overviews
from meetpass_engine.formats.network_file import read_network
from meetpass_engine.formats.railway_files import write_railway
from meetpass_engine.railway.network import District
from tests.support.railway import build, line, train
from tests.support.railway_files import NETWORK, TIMETABLE, load

# Ås ---- B ---- C      Both trains run between Ås and C. Only the first section has a length.
#          \---- D


def test_the_busiest_line_comes_first_and_idle_branches_are_covered(tmp_path):
    main, branch = graph_lines(load(tmp_path))
    assert (main.stations, main.distances_km) == (("Ås", "B", "C"), (0, 12.4, 24.8))
    assert (branch.name, branch.stations) == ("Bjørkly – D", ("B", "D"))


def test_lines_follow_the_trains_even_where_they_turn_back(tmp_path):
    shuttles = "".join(f"S{n},D,,1{n}:00\nS{n},Ås,1{n}:20,1{n}:25\nS{n},D,1{n}:45,\n" for n in range(3))
    assert graph_lines(load(tmp_path, NETWORK, TIMETABLE + shuttles))[0].stations == ("Ås", "B", "D")


def test_a_line_between_two_stations(tmp_path):
    assert line_between(load(tmp_path).network, "D", "C").stations == ("D", "B", "C")


def test_districts_come_first_and_other_lines_cover_the_rest(tmp_path):
    districts = '[[districts]]\nname = "South"\nlines = ["D", "NO:B"]\n'
    railway = load(tmp_path, NETWORK + districts)
    south, rest = graph_lines(railway)
    assert (south.id, south.name, south.stations) == ("South", "South: D – Bjørkly", ("D", "B"))
    assert (rest.id, rest.district, rest.stations) == ("Ås-C", "", ("Ås", "B", "C"))
    write_railway(railway, tmp_path / "n.toml", tmp_path / "t.csv")
    assert read_network(tmp_path / "n.toml").districts == (District("South", (("D", "B"),)),)


def test_a_district_chooses_its_way_round_a_ring():
    district = District("Ring", (("A", "C", "E"), ("A", "E")))
    lines = graph_lines(build(line("A B C D E A", districts=(district,)), train("1", "A 0, B 10")))
    assert [(one.name, "".join(one.stations)) for one in lines] == [
        ("Ring: A – E", "ABCDE"),
        ("Ring: A – E direct", "AE"),
    ]
    assert len({one.id for one in lines}) == 2


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ('lines = ["Ås", "Q"]', r"network.toml, line \d+.*unknown station 'Q'"),
        ('lines = ["Ås"]', "lines"),
        ("lines = []", "lines"),
        ('lines = ["Ås", "C", "B"]', "district 'X': the line comes to 'B' twice"),
        ('lines = ["Ås", "C", "D"]', "district 'X': the way from 'C' to 'D' turns back"),
        ('lines = ["B", "C"]\n[[districts]]\nname = "X"\nlines = ["B", "D"]', "'X' is listed twice"),
    ],
)
def test_a_bad_district_is_refused(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f'{NETWORK}[[districts]]\nname = "X"\n{tables}\n')


def long_line(count, *shuttles):
    """One train runs the whole line, and twenty run each of the `shuttles`."""
    ends = [(0, count - 1), *(pair for pair in shuttles for _ in range(20))]
    trains = (train(f"T{n}", f"S{a} 0, S{b} 300") for n, (a, b) in enumerate(ends))
    return build(line(" ".join(f"S{n}" for n in range(count))), *trains)


def test_a_long_line_opens_on_its_city_and_stays_as_an_overview():
    lines = lines_with_overviews(long_line(100, (40, 62)))
    assert (lines[0].id, lines[0].is_overview) == ("S40-S62", False)
    assert (lines[-1].id, lines[-1].is_overview) == ("S0-S99", True)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(41, 130), st.lists(st.tuples(st.integers(0, 19), st.integers(20, 40)), max_size=2))
def test_the_pieces_of_a_long_line_are_short_and_have_each_section_once(count, shuttles):
    lines = graph_lines(long_line(count, *shuttles))
    assert max(len(one.stations) for one in lines) <= 31
    legs = [frozenset(leg) for one in lines for leg in pairwise(one.stations)]
    assert len(legs) == len(set(legs)) == count - 1
