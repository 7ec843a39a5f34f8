"""A refinement's proof reaches subscribers, also where the quick answer was the best plan already."""

from tests.support.daemon import service_for, write_config
from tests.support.railway import delayed, worked_example


async def test_the_proof_follows_a_quick_answer_that_cannot_be_bettered(tmp_path, broker, client):
    config = write_config(tmp_path, broker.url, worked_example(), planning={"budget_s": 60})
    async with service_for(config, -9) as service:
        await service.ready()
        client.send(delayed("U", 20, "A"))
        # The meet moves to B, which costs 86 minutes at the stops.
        proved = await client.last("out/timetable", lambda plan: plan["bound"] == 86 * 60)
        assert proved["optimal"] and proved["measures"][proved["objective"]] == 86 * 60
        assert not service.latest.revision.changed
