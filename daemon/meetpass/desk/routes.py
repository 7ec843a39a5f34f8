"""The desk's HTTP routes. Pages ask for the status often, and for more only when it tells of news."""

import asyncio
import secrets
from collections.abc import Sequence

import orjson
from aiohttp import web

from meetpass.desk.access import Access, Denied
from meetpass.desk.history import History, key_text
from meetpass.desk.lines import Lines
from meetpass.desk.serving import Pages, guarded, json_body, json_response
from meetpass.desk.staleness import staleness
from meetpass.desk.views import plan_view, trial_view
from meetpass.desk.what_if import MAX_EVENTS, WhatIfs
from meetpass.desk.wording import event_words
from meetpass.messages import ReplanCommand, parse_message, read_message
from meetpass.messages.fields import MAX_NAME_CHARS
from meetpass.payloads import AnswerPayload, Boards, RejectionPayload, iso, station_name
from meetpass.payloads.encoding import Fields
from meetpass.service import Service
from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.railway.railway import Railway

_SOURCE = "desk"
_WRITABLE = ("command", "delay", "closure")


def add_desk(app: web.Application, service: Service, *, open_to_visitors: bool = False) -> None:
    """Serves the desk on an application. With `open_to_visitors` and no token, any visitor may write."""
    access = Access(service.settings.http, open_to_visitors)
    pages = Pages()
    desk = _Desk(service, access, pages.version)
    reads = {
        "/": pages.desk,
        "/board": pages.board,
        "/desk/static/{name:.+}": pages.static,
        "/desk/status": desk.status,
        "/desk/railway": desk.railway,
        "/desk/plan": desk.plan,
        "/desk/log": desk.log,
        "/desk/board": desk.board,
        "/desk/find": desk.find,
        "/desk/visitor": desk.visitor,
    }
    writes = {"/desk/unlock": desk.unlock, "/desk/messages": desk.message, "/desk/what-if": desk.what_if}
    app.add_routes(web.get(path, guarded(access, handler)) for path, handler in reads.items())
    app.add_routes(web.post(path, guarded(access, handler)) for path, handler in writes.items())
    app.on_shutdown.append(desk.close)


class _Desk:
    def __init__(self, service: Service, access: Access, pages_version: str) -> None:
        self._service = service
        self._access = access
        self._pages_version = pages_version
        self._history = History()
        self._what_ifs = WhatIfs(service.fork, service.settings.planning.budget_s)
        self._lines: tuple[Railway, asyncio.Future[Lines]] | None = None
        self._edition = ""
        self._logs: list[Sequence[AnswerPayload | RejectionPayload]] = [service.answers, service.rejections]
        service.on_revision.append(lambda published: self._history.record(*published))

    async def close(self, app: web.Application) -> None:
        self._what_ifs.close()

    async def status(self, request: web.Request) -> web.Response:
        """`pages`, `edition`, `plan` and `log` are stamps, which change when there is something to fetch."""
        await self._current_lines()
        service, situation = self._service, self._service.situation
        notices = (*situation.closures.values(), *situation.restrictions.values(), *situation.orders)
        newest = (entry for log in self._logs for entry in list(log)[-1:])
        decided = [decision["revision"] for decision in list(self._history.decisions)[:1]]
        return json_response(
            {
                "area": service.settings.area,
                "timezone": situation.railway.network.timezone.key,
                "now": service.clock.now(),
                "speed": service.clock.speed,
                "access": self._access.mode,
                "stale": staleness(service),
                "revision": self._history.number,
                "pages": self._pages_version,
                "edition": self._edition,
                "plan": f"{self._history.number}.{hash(notices):x}",
                "log": f"{hash((*decided, *((id(entry), entry.time) for entry in newest))):x}",
            }
        )

    async def railway(self, request: web.Request) -> web.Response:
        return json_response(orjson.Fragment((await self._current_lines()).description))

    async def plan(self, request: web.Request) -> web.Response:
        line = (await self._current_lines()).line(request.query.get("line"))
        since = request.query.get("since", "0")
        if not (since.isascii() and since.isdigit() and len(since) < 20):
            raise InputError("since must be the number of a revision")
        return json_response(
            plan_view(self._history, self._service.situation, line, int(since), self._service.encoder)
        )

    async def log(self, request: web.Request) -> web.Response:
        answers, refused = (
            [entry.model_dump() | {"time": entry.time.timestamp()} for entry in reversed(log)]
            for log in self._logs
        )
        return json_response(
            {"revisions": list(self._history.decisions), "answers": answers, "refused": refused}
        )

    async def board(self, request: web.Request) -> web.Response:
        network, revision = self._service.situation.railway.network, self._history.revision
        station = network.station(request.query.get("station", "")[:MAX_NAME_CHARS]).id
        # As of the plan's own time, so that an overdue train does not drop off between two plans.
        board = Boards(network).at(station, self._history.trains, revision.generated_at)
        name = station_name(network, station)
        return json_response(
            {"station": station, "name": name, "arrivals": board.arrivals, "departures": board.departures}
        )

    async def find(self, request: web.Request) -> web.Response:
        """The run with a `key`, or a `train`'s run nearest to now, and a line that shows it."""
        lines, query, trains = await self._current_lines(), request.query, self._history.trains
        name = query.get("train", "")[:MAX_NAME_CHARS]
        found = [
            train for train in trains if key_text(train.key) == query.get("key") or train.key.train == name
        ] or [train for train in trains if train.key.train.casefold() == name.casefold()]
        if not found:
            hint = suggestion(name, {train.key.train for train in trains})
            raise Denied(404, f"No such train is in the plan{hint or '.'}")
        now = self._service.now()
        nearest = min(found, key=lambda train: (train.status != "running", abs(train.run.start - now)))
        return json_response(
            {"key": key_text(nearest.key), "line": lines.best_for(nearest.run, query.get("line"))}
        )

    async def visitor(self, request: web.Request) -> web.Response:
        return json_response({"token": self._access.visitor_token(request)})

    async def unlock(self, request: web.Request) -> web.Response:
        """Lets the page learn whether a token is right, which the guard has checked by now."""
        return json_response({"result": "accepted"})

    async def message(self, request: web.Request) -> web.Response:
        fields = self._dated(await json_body(request))
        if (kind := fields.get("type")) not in _WRITABLE:
            raise InputError(f"type must be one of {', '.join(_WRITABLE)}")
        outcome = await self._service.submit(kind, orjson.dumps(fields), source=_SOURCE)
        answer = {"id": fields.get("id"), "result": outcome.result, "reason": outcome.reason}
        if outcome.result == "refused":
            return json_response(answer, 400)
        message, situation = read_message(kind, fields), self._service.situation
        if isinstance(message, ReplanCommand):
            return json_response(answer | {"text": "Replan now"})
        return json_response(
            answer | {"text": event_words(situation.railway.network, message.to_event(situation))}
        )

    async def what_if(self, request: web.Request) -> web.Response:
        body = await json_body(request)
        name, messages = body.get("line"), body.get("events")
        if not (isinstance(messages, list) and 1 <= len(messages) <= MAX_EVENTS):
            raise InputError(f"events must be a list of 1 to {MAX_EVENTS} messages")
        if not all(isinstance(fields, dict) and isinstance(fields.get("type"), str) for fields in messages):
            raise InputError("each of the events must be an object with a type")
        line = (await self._current_lines()).line(None if name is None else str(name))
        situation = self._service.situation
        events = [parse_message(fields["type"], self._dated(fields), situation) for fields in messages]
        trial = await self._what_ifs.run(events)
        return json_response(trial_view(trial, line, self._history.trains, self._service.encoder))

    def _dated(self, fields: Fields) -> Fields:
        """The browser's clock is not to be trusted, so the page leaves the time to the daemon."""
        if fields.get("time") is not None:
            return fields
        return fields | {"time": iso(self._service.now(), self._service.situation.railway.network.timezone)}

    async def _current_lines(self) -> Lines:
        railway = self._service.situation.railway
        if self._lines is None or self._lines[0] is not railway:
            self._lines = railway, asyncio.get_running_loop().run_in_executor(None, Lines, railway)
            self._edition = secrets.token_hex(8)
        return await asyncio.shield(self._lines[1])
