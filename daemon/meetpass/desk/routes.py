"""The desk's HTTP routes. Pages ask for the status often, and for more only when it tells of news."""

import asyncio
import secrets

import orjson
from aiohttp import web

from meetpass.desk.access import Access, Denied
from meetpass.desk.agenda import Agenda
from meetpass.desk.history import History, key_text
from meetpass.desk.lines import Lines
from meetpass.desk.log import LogWriter
from meetpass.desk.past import past_routes
from meetpass.desk.runs import named_train
from meetpass.desk.serving import Pages, guarded, json_body, json_response
from meetpass.desk.staleness import problems, staleness, standby_note
from meetpass.desk.views import plan_view, trial_view
from meetpass.desk.writing import Writing
from meetpass.messages.fields import MAX_NAME_CHARS
from meetpass.payloads import Boards, station_name
from meetpass.service import Service
from meetpass_engine.errors import InputError, suggestion
from meetpass_engine.railway.railway import Railway

_LOG_ENTRIES = 100


def add_desk(app: web.Application, service: Service, *, open_to_visitors: bool = False) -> None:
    """Serves the desk on an application. With `open_to_visitors` and no token, any visitor may write."""
    access = Access(service.settings.http, open_to_visitors)
    pages = Pages()
    writing = Writing(service, access)
    desk = _Desk(service, access, writing, pages.version)
    reads = {
        "/": pages.desk,
        "/board": pages.board,
        "/desk/static/{name:.+}": pages.static,
        "/desk/status": desk.status,
        "/desk/railway": desk.railway,
        "/desk/plan": desk.plan,
        "/desk/decisions": desk.decisions,
        "/desk/log": desk.log,
        "/desk/board": desk.board,
        "/desk/find": desk.find,
        "/desk/run": desk.run,
        "/desk/visitor": desk.visitor,
        **past_routes(service, pages),
    }
    writes = {
        "/desk/unlock": writing.unlock,
        "/desk/messages": writing.message,
        "/desk/what-if": desk.what_if,
    }
    app.add_routes(web.get(path, guarded(access, handler)) for path, handler in reads.items())
    app.add_routes(web.post(path, guarded(access, handler)) for path, handler in writes.items())
    app.on_shutdown.append(desk.close)


class _Desk:
    def __init__(self, service: Service, access: Access, writing: Writing, pages_version: str) -> None:
        self._service = service
        self._access = access
        self._pages_version = pages_version
        self._history = History()
        self._writing = writing
        self._agenda = Agenda(service)
        self._lines: tuple[Railway, asyncio.Future[Lines]] | None = None
        self._edition = ""
        service.on_revision.append(lambda published: self._history.record(*published))

    async def close(self, app: web.Application) -> None:
        self._writing.what_ifs.close()

    async def status(self, request: web.Request) -> web.Response:
        """`pages`, `edition`, `plan` and `log` are stamps, which change when there is something to fetch."""
        await self._current_lines()
        service, situation = self._service, self._service.situation
        notices = (*situation.closures.values(), *situation.restrictions.values(), *situation.orders)
        refused = [(id(one), one.time) for one in list(service.rejections)[-1:]]
        decided = [decision["revision"] for decision in list(self._history.decisions)[:1]]
        return json_response(
            {
                "area": service.settings.area,
                "timezone": situation.railway.network.timezone.key,
                "now": service.clock.now(),
                "speed": service.clock.speed,
                "access": self._access.mode,
                "user": self._access.proxys_user(request),
                "standby": standby_note(service),
                "problems": problems(service),
                "stale": staleness(service),
                "revision": self._history.number,
                "pages": self._pages_version,
                "edition": self._edition,
                "plan": f"{self._history.number}.{hash(notices):x}",
                "log": f"{hash((service.logbook.last_number, *decided, *refused)):x}",
            }
        )

    async def railway(self, request: web.Request) -> web.Response:
        return json_response(orjson.Fragment((await self._current_lines()).description))

    async def plan(self, request: web.Request) -> web.Response:
        line = (await self._current_lines()).line(request.query.get("line"))
        since = _number(request, "since", 0)
        return json_response(
            plan_view(self._history, self._service.situation, line, since, self._service.encoder)
        )

    async def decisions(self, request: web.Request) -> web.Response:
        return json_response(await self._agenda.view())

    async def log(self, request: web.Request) -> web.Response:
        writer = LogWriter(self._service.situation, self._service.logbook.entries)
        entries = writer.view(min(_number(request, "count", _LOG_ENTRIES), 100 * _LOG_ENTRIES))
        refused = [
            one.model_dump() | {"time": one.time.timestamp()} for one in reversed(self._service.rejections)
        ]
        return json_response(entries | {"refused": refused, "revisions": list(self._history.decisions)})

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

    async def run(self, request: web.Request) -> web.Response:
        """Any run, for the forms: as planned if it is in the plan, and else as timetabled."""
        service, name = self._service, request.query.get("train", "")[:MAX_NAME_CHARS]
        train = named_train(service.situation, self._history, name, request.query.get("date"), service.now())
        return json_response(orjson.Fragment(service.encoder.train(train)))

    async def visitor(self, request: web.Request) -> web.Response:
        return json_response({"token": self._access.visitor_token(request)})

    async def what_if(self, request: web.Request) -> web.Response:
        body = await json_body(request)
        line = (await self._current_lines()).line(None if body.get("line") is None else str(body["line"]))
        trial = await self._writing.trial(body)
        return json_response(trial_view(trial, line, self._history.trains, self._service.encoder))

    async def _current_lines(self) -> Lines:
        railway = self._service.situation.railway
        if self._lines is None or self._lines[0] is not railway:
            self._lines = railway, asyncio.get_running_loop().run_in_executor(None, Lines, railway)
            self._edition = secrets.token_hex(8)
        return await asyncio.shield(self._lines[1])


def _number(request: web.Request, name: str, default: int) -> int:
    text = request.query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 20):
        raise InputError(f"{name} must be a whole number")
    return int(text)
