"""The desk's routes that need an author: messages, and what-ifs."""

import orjson
from aiohttp import web

from meetpass.desk.access import Access, Denied
from meetpass.desk.log import LogWriter
from meetpass.desk.serving import json_body, json_response
from meetpass.desk.what_if import MAX_EVENTS, Trial, WhatIfs
from meetpass.messages import KINDS, parse_message
from meetpass.payloads import iso
from meetpass.payloads.encoding import Fields
from meetpass.service import Service
from meetpass_engine.errors import InputError

_SOURCE = "desk"


class Writing:
    def __init__(self, service: Service, access: Access) -> None:
        self._service, self._access = service, access
        self.what_ifs = WhatIfs(service.fork, service.settings.planning.budget_s)

    async def unlock(self, request: web.Request) -> web.Response:
        """Tells the page whose a token is. The guard has refused a wrong one by now."""
        return json_response({"result": "accepted", "author": self._access.author(request)})

    async def message(self, request: web.Request) -> web.Response:
        service, fields = self._service, self._dated(await json_body(request))
        if not isinstance(kind := fields.get("type"), str) or kind not in KINDS:
            raise InputError(f"type must be one of {', '.join(KINDS)}")
        if isinstance(lines := fields.get("events"), list):
            fields["events"] = [self._dated(line) if isinstance(line, dict) else line for line in lines]
        outcome = await service.submit(
            kind, orjson.dumps(fields), _SOURCE, author=self._access.author(request)
        )
        answer = {"id": fields.get("id"), "result": outcome.result, "reason": outcome.reason}
        if outcome.result == "refused":
            return json_response(answer, 400)
        log = LogWriter(service.situation, service.logbook.entries)
        return json_response(
            answer | {"text": log.words(outcome.entry) if outcome.entry else "It is so already"}
        )

    async def trial(self, body: Fields) -> Trial:
        """Tries the body's `events`, or those of its `proposal`."""
        if "proposal" in body:
            proposals = self._service.latest.revision.proposals if self._service.latest else ()
            proposal = next((one for one in proposals if one.id == body["proposal"]), None)
            if proposal is None:
                raise Denied(409, "That proposal has been withdrawn.")
            return await self.what_ifs.run(proposal.events, together=True)
        messages = body.get("events")
        if not (isinstance(messages, list) and 1 <= len(messages) <= MAX_EVENTS):
            raise InputError(f"events must be a list of 1 to {MAX_EVENTS} messages")
        if not all(isinstance(fields, dict) and isinstance(fields.get("type"), str) for fields in messages):
            raise InputError("each of the events must be an object with a type")
        situation = self._service.situation
        return await self.what_ifs.run(
            [parse_message(fields["type"], self._dated(fields), situation) for fields in messages]
        )

    def _dated(self, fields: Fields) -> Fields:
        """The browser's clock is not to be trusted, so the page leaves the time to the daemon."""
        if fields.get("time") is not None:
            return fields
        return fields | {"time": iso(self._service.now(), self._service.situation.railway.network.timezone)}
