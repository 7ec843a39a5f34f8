from meetpass_engine.formats.graph_lines import graph_lines, line_between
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
