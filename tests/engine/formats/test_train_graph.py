from xml.etree import ElementTree

from meetpass_engine.formats.graph_lines import graph_lines
from meetpass_engine.formats.train_graph import train_graph
from meetpass_engine.live.planner import Planner
from tests.support.railway import at, build, closed, cut, line, situation, train


def drawn(railway, *events):
    """For the first line: how many stations each train's path touches, and the number of closures shaded."""
    state = situation(railway, *events)
    picture = train_graph(state, Planner().replan(state, at(-1)), graph_lines(railway)[:1], "svg")
    (axes,) = (group for group in ElementTree.fromstring(picture).iter() if group.get("id") == "axes_1")
    shapes = [(one.get("style", ""), one.get("d", "").split()) for one in axes.iter()]
    heights = [[float(y) for y in words[2::3]] for style, words in shapes if "stroke-width: 1.4" in style]
    assert all(path in (sorted(path), sorted(path, reverse=True)) for path in heights)
    return [len(set(path)) for path in heights], sum("fill: #d62728" in style for style, _ in shapes)


def test_the_section_that_closes_a_ring_is_not_drawn_across_the_other_stations():
    ring = build(line("A B C D E F A"), train("1", "A 0, B 10, C 20, D 30, E 40, F 50, A 60"))
    assert drawn(ring, closed("F-A", 100, 110)) == ([6], 0)
    assert drawn(ring, closed("E-F", 100, 110)) == ([6], 1)


def test_a_train_is_not_drawn_over_its_cancelled_middle():
    railway = build(line("A B C D E F"), train("1", "A 0, B 10, C 20, D 30, E 40, F 50"))
    assert drawn(railway, cut("1", gaps=(("B", "D"),))) == ([2, 3], 0)
