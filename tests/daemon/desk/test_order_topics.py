"""The order of trains on retained topics, through a real broker."""

import json
import random

from hypothesis import given, settings
from hypothesis import strategies as st

from meetpass.payloads.train_order import OrderView, SectionOrderPayload, StationOrderPayload
from tests.support.broker import broker  # noqa: F401
from tests.support.client import retained_topics
from tests.support.desk import listening, running_desk, stamp
from tests.support.random_days import random_day


async def test_each_place_has_its_order_and_only_those_that_change_are_sent_again(broker, tmp_path):  # noqa: F811
    async with running_desk(broker, tmp_path) as service:
        await service.settled()
        assert len(await retained_topics(broker.port, topic="out/order/#")) == 5 + 4
        async with listening(broker) as heard:
            await service.submit("delay", {"time": stamp(-5), "train": "U", "delay_s": 1200})
            await service.settled()
            sent = dict(await heard())
            section = SectionOrderPayload.model_validate(sent["out/order/sections/B/C"])
            assert [(one.train, one.from_, one.enters.isoformat()) for one in section.lines["1"]] == [
                ("V", "C", stamp(23)),
                ("U", "B", stamp(34)),
            ]
            station = StationOrderPayload.model_validate(sent["out/order/stations/B"])
            assert sorted([one.train for one in order] for order in station.tracks.values()) == [["U"], ["V"]]

            await service.submit(
                "delay", {"time": stamp(-4), "train": "U", "delay_s": 1200, "cause": "doors"}
            )
            await service.settled()
            topics = [topic for topic, _ in await heard()]
            assert "out/timetable" in topics and not any("order" in topic for topic in topics)


@given(st.integers(0, 2**32))
@settings(max_examples=10)
def test_a_view_that_follows_plans_equals_one_that_is_made_afresh(seed):
    kept = OrderView()
    for state, revision in random_day(random.Random(seed), steps=6, refining=0):
        bodies = [
            {name: json.loads(body) for name, body in filter(None, view(revision, state.railway.network))}
            for view in (kept, OrderView())
        ]
        assert bodies[0] == bodies[1]
