import gzip
import json
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass_engine.errors import InputError
from meetpass_engine.formats import displib
from meetpass_engine.problem.check import check_plan, plan_cost
from meetpass_engine.problem.model import NEVER, Event, Objective, Operation, StartCost, Use
from meetpass_engine.search.cpsat.exact import solve_exact
from meetpass_engine.search.stop import MaxIterations
from tests.support.data import data_file
from tests.support.problems import ALWAYS_FEASIBLE, random_problem


def sample():
    held = [{"resource": "Ås", "release_time": 2}, {"resource": "Ås", "release_time": 7}]
    train = [
        {"start_ub": 0, "min_duration": 0, "successors": [1]},
        {"start_lb": 3, "start_ub": 10**18, "min_duration": 5.0, "resources": held, "successors": [2.0]},
        {"min_duration": 0, "successors": []},
    ]
    return {"trains": [train], "objective": [{"type": "op_delay", "train": 0, "operation": 2, "coeff": 4}]}


def read(tmp_path, content):
    path = tmp_path / "problem.json"
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return displib.read_problem(path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_problem_is_read_however_it_was_saved(tmp_path, encoding, pack):
    problem = read(tmp_path, pack(json.dumps(sample(), ensure_ascii=False, indent=1).encode(encoding)))
    stay = Operation(5, (2,), (Use(0, 7, 0, 7),), 3, NEVER)
    assert problem.trains == ((Operation(0, (1,), latest_s=0), stay, Operation(0, ())),)
    assert problem.objectives == (Objective((StartCost(0, 2, 0, 4, 0),)),)
    assert problem.resource_names == ("Ås",)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"min_duration": -1}, "operation 1: min_duration must be a whole number, 0 or more, not -1"),
        ({"min_duration": 1.5}, "operation 1: min_duration must be a whole number"),
        ({"min_duration": True}, "operation 1: min_duration must be a whole number"),
        ({"start_lb": "3"}, 'operation 1: start_lb must be a whole number, 0 or more, not "3"'),
        ({"start_lb": 2**33}, "operation 1: start_lb is 8589934592, over the limit"),
        ({"startlb": 3}, "operation 1: unknown key 'startlb'; did you mean 'start_lb'"),
        ({"successors": [1]}, "operation 1: successor 1 is not a later operation"),
        ({"successors": [3]}, "operation 1: successor 3 is not a later operation"),
        ({"successors": ["2"]}, 'operation 1: a successor must be a whole number, not "2"'),
        ({"successors": []}, "operation 1: it has no successors"),
        ({"successors": 2}, "operation 1: successors must be a list"),
        ({"resources": ["a"]}, "operation 1: expected an object"),
        ({"resources": [{"resource": 4}]}, "operation 1: resource must be a name"),
        ({"resources": [{"release_time": 4}]}, "operation 1: resource is missing"),
    ],
)
def test_a_fault_names_its_train_and_operation(tmp_path, change, words):
    document = sample()
    document["trains"][0][1] |= change
    with pytest.raises(InputError, match=f"problem.json: train 0, {words}"):
        read(tmp_path, document)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"train": 1}, "only 1 trains"),
        ({"operation": 3}, "only 3 operations"),
        ({"type": "delay"}, "type must be"),
        ({"coeff": -1}, r"\(train 0, operation 2\): coeff must be"),
        ({"coeff": 2**59}, "could cost more than"),
    ],
)
def test_a_faulty_objective_is_refused(tmp_path, change, words):
    document = sample()
    document["objective"][0] |= change
    with pytest.raises(InputError, match=words):
        read(tmp_path, document)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "not valid JSON"),
        (b'{"trains": [],\n "objective": [,]}', "line 2"),
        (b"[]", "expected an object"),
        (b'{"trains": []}', "objective is missing"),
        (b'{"trains": [[]], "objective": []}', "train 0: expected a list of one or more"),
        (
            b'{"trains": [[{"successors": [2]}, {"successors": [2]}, {}]]}',
            "operation 1: it is no operation's",
        ),
        (gzip.compress(b"{}" * 100, mtime=0)[:-9], "gzip data is damaged"),
    ],
    ids=range(7),
)
def test_a_damaged_file_is_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content)


def test_names_that_differ_only_in_spaces_get_a_warning(tmp_path, caplog):
    document = sample()
    document["trains"][0][0]["resources"] = [{"resource": "Ås "}]
    assert read(tmp_path, document).resource_count == 2
    assert "'Ås ' and 'Ås' differ only in spaces" in caplog.text


@pytest.mark.parametrize("mark", ["\0", "\u200b"], ids=["nul", "zero width"])
def test_names_that_differ_only_in_an_invisible_character_get_a_warning(tmp_path, caplog, mark):
    document = sample()
    document["trains"][0][0]["resources"] = [{"resource": f"Ås{mark}"}]
    assert read(tmp_path, document).resource_count == 2
    assert "and 'Ås' differ only in spaces or invisible characters" in caplog.text


def test_the_size_limits_hold(tmp_path, monkeypatch):
    monkeypatch.setattr(displib, "MAX_OPERATIONS", 2)
    with pytest.raises(InputError, match="more than 2 operations"):
        read(tmp_path, sample())
    monkeypatch.setattr(displib, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="unpacked, it is larger"):
        read(tmp_path, gzip.compress(b" " * 100_000))


_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("resource"), inner),
    max_leaves=3,
)


@settings(max_examples=30)
@given(st.sampled_from(["min_duration", "successors", "resources", "start_lb", "start_ub"]), _JSON)
def test_any_value_is_read_or_refused_in_words(tmp_path, key, value):
    document = sample()
    document["trains"][0][1][key] = value
    try:
        assert len(read(tmp_path, document).trains[0]) == 3
    except InputError as error:
        assert "train 0, operation 1" in str(error) or "not valid JSON" in str(error)


def test_a_solution_is_written_with_its_value(tmp_path):
    plan = (Event(0, 0, 0), Event(3, 0, 1), Event(8, 0, 2))
    displib.write_solution(read(tmp_path, sample()), plan, tmp_path / "solution.json")
    assert json.loads((tmp_path / "solution.json").read_text())["objective_value"] == 32
    assert displib.read_solution(tmp_path / "solution.json") == plan


def test_a_real_problem_is_written_back_without_loss(tmp_path):
    problem = displib.read_problem(data_file("displib/problems/swi_1.json"))
    assert displib.write_problem(problem, tmp_path / "copy.json.gz") == []
    copy = displib.read_problem(tmp_path / "copy.json.gz")
    assert (copy.trains, copy.objectives) == (problem.trains, problem.objectives)


@pytest.mark.parametrize("seed", range(15))
def test_a_plan_for_the_written_problem_is_a_plan_for_the_original(tmp_path, seed):
    problem = random_problem(seed, features=ALWAYS_FEASIBLE - {"no-wait"}, objective="sum")
    problem = replace(problem, objectives=problem.objectives[:1])
    displib.write_problem(problem, tmp_path / "export.json")
    result = solve_exact(displib.read_problem(tmp_path / "export.json"), MaxIterations(2000))
    # An operation with a headway point is written as two, and starts with the first.
    originals = [
        [
            step
            for index, op in enumerate(train)
            for step in [index, *[None] * any(u.momentary for u in op.uses)]
        ]
        for train in problem.trains
    ]
    events = (Event(t, train, originals[train][op]) for t, train, op in result.plan if train < len(originals))
    plan = tuple(event for event in events if event.operation is not None)
    assert check_plan(problem, plan) == []
    assert plan_cost(problem, plan) == result.cost


def test_what_is_lost_in_writing_is_said(tmp_path):
    notes = {
        n for seed in range(20) for n in displib.write_problem(random_problem(seed), tmp_path / "p.json")
    }
    for words in ("direction", "headway", "Closed", "Links", "durations", "waiting", "maximum of", "ties"):
        assert sum(words in note for note in notes) == 1
