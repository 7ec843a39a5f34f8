import json
import re

import pytest
from jsonschema import Draft202012Validator

from meetpass import schemas
from meetpass.messages import KINDS, to_message
from meetpass.payloads import OUTPUTS, timetable_payload
from meetpass_engine.live.planner import Planner
from meetpass_engine.railway.events import Cancellation, Hold
from tests.support.data import ROOT
from tests.support.railway import ZONE, at, closed, delayed, departed, situation, worked_example

DOCUMENTS = schemas.documents()


def validator(name):
    return Draft202012Validator(json.loads(DOCUMENTS[f"{name}.schema.json"]))


def test_the_published_files_are_current():
    published = {path.name: path.read_text("utf-8") for path in (ROOT / "docs" / "schemas").glob("*.json")}
    stale = [name for name in {*published, *DOCUMENTS} if published.get(name) != DOCUMENTS.get(name)]
    assert not stale, "run: python -m meetpass.schemas docs/schemas"


def test_each_schema_is_valid():
    for name, text in DOCUMENTS.items():
        if name.endswith(".schema.json"):
            Draft202012Validator.check_schema(json.loads(text))


def test_the_asyncapi_document_has_every_topic_and_no_loose_reference():
    document = json.loads(DOCUMENTS["asyncapi.json"])
    addresses = {
        channel["address"].removeprefix("meetpass/{area}/") for channel in document["channels"].values()
    }
    assert addresses == {*OUTPUTS, *(f"in/{kind}" for kind in KINDS)}
    for path in re.findall(r'"\$ref": "#/([^"]+)"', DOCUMENTS["asyncapi.json"]):
        target = document
        for step in path.split("/"):
            target = target[step]
        assert target


@pytest.mark.parametrize(
    "event",
    [
        departed("U", "A", 1),
        delayed("U", 20),
        closed("A-B", 0, 30),
        Cancellation(train="U", time=at(0), skips=("B", 2)),
        Hold(id="h", train="U", time=at(0), station="B", until=at(30)),
    ],
)
def test_a_message_fits_its_schema_and_does_not_without_its_time(event):
    kind, fields = to_message(event)
    validator(f"in-{kind}").validate(fields)
    del fields["time"]
    assert not validator(f"in-{kind}").is_valid(fields)


def test_a_real_plan_fits_its_schema():
    revision = Planner().replan(situation(worked_example(), delayed("U", 20)), at(-1))
    payload = json.loads(timetable_payload(revision, 1, ZONE))
    validator("out-timetable").validate(payload)
    del payload["trains"][0]["calls"][0]["station"]
    assert not validator("out-timetable").is_valid(payload)
