"""Every kind of event with every field set, and Hypothesis-made payloads, all about the worked example."""

import orjson
from hypothesis import strategies as st

from meetpass.messages import COMMANDS, KINDS, REPORTS, to_message
from meetpass_engine.railway import events
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.timetable import Call
from tests.support.railway import DATE, at

_U = {"train": "U", "time": at(-2), "date": DATE}
_CALLS = (
    Call("A", None, at(90), "operational", "1", stop_id="a:1", sequence=0),
    Call("B", at(100), at(101), min_run_s=500, min_dwell_s=0),
    Call("C", at(111)),
)

EVERY_EVENT = [
    events.Position(**_U, station="A", event="departure", track="1", call=0, version=2**40, withdrawn=True),
    events.Sighting(**_U, lat=60.5, lon=-10.25),
    events.Delay(**_U, delay_s=90, station="B", call=1, cause="Dør\u2028står åpen"),
    events.Cancellation(**_U, starts_at=1, ends_at="E", skips=("C", 3), undo=True, cause="Fault"),
    events.Delay(**_U),
    events.Delay(**_U, arrival=at(30), arrival_at=1),
    events.Delay(**_U, stopped=True),
    events.Cleared(**_U),
    events.PlatformChange(**_U, station="B", track="2", call=1),
    events.PlatformChange(**_U, station="B"),
    events.Cancellation(**_U, gaps=(("B", 3),), undo=True),
    events.ExtraTrain(train="X", time=at(-2), calls=_CALLS, category="freight"),
    events.ExtraTrain(train="X", time=at(-1), calls=()),
    events.Closure(
        id="c", time=at(-2), place=Place("A", "B", "1"), start=at(200), end=at(260), cause="Works"
    ),
    events.Closure(id="d", time=at(-2), place=Place("C"), start=at(300)),
    events.Closure(id="d", time=at(-1)),
    events.Restriction(id="r", time=at(-2), place=Place("A", "B"), start=at(0), speed_kmh=40, extra_s=30),
    events.Restriction(id="r", time=at(-1)),
    events.Hold(**_U, id="1", station="B", until=at(15), call=1),
    events.Precedence(**_U, id="2", other="V", other_date=DATE, section=("C", "D")),
    events.FixTrack(**_U, id="3", station="C", track="2", call=2),
    events.Priority(**_U, id="4", weight=2.5),
    events.SetObjective(id="5", time=at(-2), objective="max-delay"),
    events.Turn(
        **_U, id="7", station="E", other="V", other_date=DATE, min_s=300, shunts=True, provisional=True
    ),
    events.Withdraw(id="6", time=at(-1), order="1"),
]

_MODELS = (*REPORTS.values(), *COMMANDS.values())
_FIELDS = sorted({field.alias or name for model in _MODELS for name, field in model.model_fields.items()})
_TIMES = ["0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-14:00", "1970-01-01T00:00:00Z"]
_WORDS = ["U", "V", "X", "A", "C", "E", "1", "", "a/+#", "arrival", "0001-01-01", "9999-12-31", "2025-03-05"]
_plausible = st.sampled_from([*_WORDS, *_TIMES, *COMMANDS]) | st.integers(-3, 9)
_plausible |= st.integers(0, 59).map(lambda minute: f"2025-03-04T08:{minute:02}:00+01:00")
_scalars = st.none() | st.booleans() | st.integers(-(2**63), 2**64 - 1) | st.floats() | st.text(max_size=8)
_values = st.recursive(
    _plausible | _scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(_FIELDS), inner, max_size=3),
    max_leaves=5,
)


@st.composite
def _altered(draw):
    kind, fields = to_message(draw(st.sampled_from(EVERY_EVENT)))
    target = draw(st.sampled_from([fields, fields, *fields.get("calls", ())]))
    for name in draw(st.lists(st.sampled_from(sorted(target)) | st.sampled_from(_FIELDS), max_size=2)):
        if draw(st.booleans()):
            target[name] = draw(_plausible | _values)
        else:
            target.pop(name, None)
    return kind, orjson.dumps(fields)


_noise = st.tuples(st.sampled_from([*KINDS, "other"]), st.binary(max_size=30) | _values.map(orjson.dumps))
any_message = st.one_of(_altered(), _altered(), _altered(), _noise)
"""A kind and a payload: mostly a good message with a field or two changed."""
