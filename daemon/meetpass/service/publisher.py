"""Keeps the broker's retained topics equal to the latest plan.

It holds a list of what is out of date, not a queue of payloads. So a slow or absent broker costs no memory,
and is sent only the newest of each thing.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sized
from math import inf
from operator import attrgetter
from typing import NamedTuple

import orjson

from meetpass.mqtt import Session
from meetpass.payloads import Boards, Encoder, iso, station_name
from meetpass.service.context import Context, Published
from meetpass.service.packets import PacketLimit
from meetpass.service.views import MakeView, View
from meetpass.service.whole_timetable import WholeTimetable
from meetpass_engine.railway.differences import differing
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import RevisedTrain
from meetpass_engine.railway.timetable import RunKey

_WINDOW = 64
"""Messages sent and not yet acknowledged. A small number lets a changed train overtake the rest."""
_SLICE_S = 0.002
_REST_WHILE_PLANNING_S = 0.008
_PATIENCE_S = 2.0
"""What has waited this long no longer gives way to trains or to planning."""
_MAX_NOTICES = 10_000
_STALE_SINCE = attrgetter("stale_since")


class _Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = True


class Publisher:
    """Changed trains go first, then answers and refusals, station boards, views and the whole timetable."""

    def __init__(self, context: Context, network: Network) -> None:
        self.encoder = Encoder(network.timezone)
        self.has_sent_plan = asyncio.Event()
        """On the present connection."""
        self.views: list[View] = []
        self.limit = PacketLimit(context)
        self.on_confirmed: Callable[[str, bytes], None] = lambda topic, payload: None
        """The broker has acknowledged this retained message."""
        self._context, self._topics, self._network = context, context.topics, network
        self._rows = Boards(network)
        self._is_planning = False
        self._session: Session | None = None
        self._plan: Published | None = None
        self._calling_at: dict[str, set[RunKey]] = {}
        self._boards: dict[str, tuple[int, int | None]] = {}
        """For each board as it was sent: a hash of its rows, and when it expires."""
        self._boards_expire_at = inf
        self._stale_trains: dict[RunKey, None] = {}
        self._stale_stations: dict[str, float] = {}
        self._timetable = WholeTimetable(context, self.limit)
        self._is_muted = False
        self._leftovers: set[str] = set()
        self._notices: deque[_Message] = deque()
        self._status: bytes | None = None
        self._unacknowledged: dict[int, _Message] = {}
        self._pumping: asyncio.Handle | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._turn = 0

    @property
    def outstanding(self) -> int:
        lists: tuple[Sized, ...] = (
            self._stale_trains,
            self._stale_stations,
            self._timetable.messages,
            self._leftovers,
            self._notices,
            self._unacknowledged,
        )
        singles = (self._timetable.stale_since, self._status, *(view.stale_since for view in self.views))
        return sum(map(len, lists)) + sum(single is not None for single in singles)

    def add_view(self, prefix: str, make: MakeView) -> None:
        self.views.append(View(prefix, make))

    def show(self, plan: Published, network: Network) -> None:
        before = self._plan.revision.trains if self._plan else {}
        after = plan.revision.trains
        self._plan = plan
        if network is not self._network:
            self._move_to(network, before)
        # The replanned trains leave before the search for other changes, which walks the whole railway.
        replanned = {key for key in plan.revision.affected if before.get(key) is not after.get(key)}
        out_of_time = False
        if self._session and replanned:
            self._stale_trains = dict.fromkeys(_in_order(replanned, after)) | self._stale_trains
            out_of_time = self._send_for_a_slice(only_trains=True)
        changed = _in_order(differing(before, after), after)
        if self._session:
            self._stale_trains.update(dict.fromkeys(key for key in changed if key not in replanned))
            if self._stale_trains and not out_of_time:
                self._send_for_a_slice(only_trains=True)
        self._reindex(changed, before, after)
        if (now := plan.revision.generated_at) > self._boards_expire_at:
            expiries = {name: until for name, (_, until) in self._boards.items() if until is not None}
            self._outdate(name for name, until in expiries.items() if until < now)
            self._boards_expire_at = min((until for until in expiries.values() if until >= now), default=inf)
        for view in self.views:
            view.outdate()
        self._timetable.outdate(plan.revision)
        if self._is_muted:
            self._timetable.forget_changes()
        self._schedule()

    def give_way(self, is_planning: bool) -> None:
        """A plan is made on the same interpreter, so the boards and the timetable wait for it if they can."""
        self._is_planning = is_planning
        self._schedule()

    def mute(self, is_muted: bool) -> None:
        """While another daemon speaks for the area, no answers or changes are saved up to be sent later."""
        self._is_muted = is_muted
        if is_muted:
            self._notices.clear()
            self._timetable.forget_changes()

    def notify(self, topic: str, payload: bytes) -> None:
        if self._is_muted:
            return
        if len(self._notices) >= _MAX_NOTICES:
            self._notices.popleft()
            self._context.metrics.unsent.inc()
        self._notices.append(_Message(topic, payload, retain=False))
        self._schedule()

    def set_status(self, payload: bytes) -> None:
        self._status = payload
        self._schedule()

    def attach(self, session: Session) -> None:
        """Send all again, since the broker may have forgotten it."""
        self._session = session
        self.limit.start_again()
        self._stale_trains = dict.fromkeys(self._plan.revision.trains if self._plan else ())
        for view in self.views:
            view.start_again()
        self._leftovers, self._timetable.topics = set(), {self._topics.timetable}
        self._boards.clear()
        self._outdate(self._network.by_id)
        self.resend_timetable()

    def resend_timetable(self) -> None:
        self.has_sent_plan.clear()
        self._timetable.send_again()
        self._schedule()

    def found(self, retained: Iterable[str]) -> bool:
        """The broker holds these topics. Clears those that are of no use, and says if there may be any."""
        wanted = {
            *map(self._topics.train, self._plan.revision.trains if self._plan else ()),
            *map(self._topics.station, self._network.by_id),
            *self._timetable.topics,
        }
        for topic in (others := set(retained) - wanted):
            if view := next((view for view in self.views if topic.startswith(view.prefix)), None):
                view.found(topic)
            else:
                self._leftovers.add(topic)
        self._schedule()
        return bool(others)

    def detach(self, *, hung_up: bool = False) -> None:
        """`hung_up`: the connection was lost, for which a packet on its way may be to blame."""
        if hung_up:
            self.limit.hung_up((sent.topic, sent.payload) for sent in self._unacknowledged.values())
        self._timetable.messages.clear()
        self._notices.extendleft(
            reversed([sent for sent in self._unacknowledged.values() if not sent.retain])
        )
        self._unacknowledged.clear()
        self._session = self._status = None
        self.has_sent_plan.clear()
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def acknowledged(self, number: int) -> None:
        sent = self._unacknowledged.pop(number, None)
        if sent:
            self.limit.confirmed(sent.topic, sent.payload)
            if sent.retain:
                self.on_confirmed(sent.topic, sent.payload)
            if sent.topic == self._timetable.last_topic:
                self.has_sent_plan.set()
        self._schedule()

    def _move_to(self, network: Network, trains: Iterable[RunKey]) -> None:
        self._leftovers.update(map(self._topics.station, self._network.by_id.keys() - network.by_id.keys()))
        self._leftovers.difference_update(map(self._topics.station, network.by_id))
        self._network, self.encoder, self._rows = network, Encoder(network.timezone), Boards(network)
        self._stale_trains.update(dict.fromkeys(trains))
        self._boards.clear()
        self._outdate(network.by_id)

    def _reindex(
        self,
        keys: Iterable[RunKey],
        before: Mapping[RunKey, RevisedTrain],
        after: Mapping[RunKey, RevisedTrain],
    ) -> None:
        for key in keys:
            was, train = before.get(key), after.get(key)
            if was and train and was.run is train.run:
                self._outdate(_stops(train))
                continue
            old, new = _stops(was), _stops(train)
            for station in old - new:
                self._calling_at[station].discard(key)
            for station in new - old:
                self._calling_at.setdefault(station, set()).add(key)
            self._outdate(old | new)

    def _outdate(self, stations: Iterable[str]) -> None:
        now = time.monotonic()
        for station in stations:
            self._stale_stations.setdefault(station, now)

    def _schedule(self) -> None:
        if self._session and self._pumping is None:
            self._pumping = asyncio.get_running_loop().call_soon(self._pump)

    def _pump(self) -> None:
        self._pumping = None
        if not self._send_for_a_slice():
            return
        if self._is_planning and not (self._stale_trains or self._notices):
            self._pumping = asyncio.get_running_loop().call_later(_REST_WHILE_PLANNING_S, self._pump)
        else:
            self._schedule()

    def _send_for_a_slice(self, *, only_trains: bool = False) -> bool:
        """Says whether it ran out of time, and not of messages or of room in the window."""
        session, until = self._session, time.thread_time() + _SLICE_S
        if session is None:
            return False
        is_first = only_trains
        while (in_time := time.thread_time() < until) and len(self._unacknowledged) < _WINDOW:
            if only_trains and not self._stale_trains:
                break
            try:
                message = self._train() if only_trains else self._next()
                if message is None:
                    break
                if (message := self._within_limit(message)).topic:
                    number = session.send(message.topic, message.payload, retain=message.retain)
                    self._unacknowledged[number] = message
                    if is_first:
                        # A new plan's first train does not wait for the rest of the slice.
                        is_first = False
                        session.flush()
            except Exception as error:
                # It is off the list already, so one bad payload does not hold up the rest.
                self._context.log.error("a message could not be published", exc_info=error)
        session.flush()
        return not in_time

    def _within_limit(self, message: _Message) -> _Message:
        """A retained topic that cannot be brought up to date is cleared, so that no one relies on it."""
        if not message.topic or self.limit.admits(message.topic, message.payload):
            return message
        return _Message(message.topic, b"") if message.retain else _NOTHING

    def _next(self) -> _Message | None:
        if self._status is not None:
            status, self._status = self._status, None
            return _Message(self._topics.status, status)
        if self._plan is None:
            return self._notices.popleft() if self._notices else None
        if self._timetable.messages:
            return _Message(*self._timetable.messages.popleft())
        now = time.monotonic()
        self._turn += 1
        has_news = bool(self._stale_trains or self._notices)
        is_crowded = has_news or self._is_planning
        waits_since = self._timetable.stale_since
        # Time spent on pacing does not count, or a large timetable would never wait for a quiet moment.
        is_overdue = waits_since and now - max(waits_since, self._timetable.not_before) > _PATIENCE_S
        view = min((one for one in self.views if one.stale_since), key=_STALE_SINCE, default=None)
        if is_overdue or (waits_since and not (is_crowded or self._stale_stations or view)):
            if now >= self._timetable.not_before:
                return self._whole_timetable()
            self._wake_in(self._timetable.not_before - now)
        for station, since in self._stale_stations.items():
            if not is_crowded or (now - since > _PATIENCE_S and (self._turn % 3 == 0 or not has_news)):
                return self._board(station)
            break
        if view and view.stale_since:
            is_late = now - view.stale_since > _PATIENCE_S
            if not is_crowded or (is_late and (self._turn % 3 == 2 or not has_news)):
                return _Message(*(view.step(self._plan, self._network) or _NOTHING[:2]))
        if self._notices and (not self._stale_trains or self._turn % 3 == 1):
            return self._notices.popleft()
        if self._stale_trains:
            return self._train()
        return _Message(self._leftovers.pop(), b"") if self._leftovers else None

    def _wake_in(self, delay_s: float) -> None:
        def wake() -> None:
            self._timer = None
            self._schedule()

        if self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(delay_s, wake)

    def _train(self) -> _Message:
        assert self._plan is not None
        key = next(iter(self._stale_trains))
        del self._stale_trains[key]
        number, revision = self._plan
        train, topic = revision.trains.get(key), self._topics.train(key)
        self._leftovers.discard(topic)
        return _Message(
            topic, self.encoder.train_update(train, number, revision.generated_at) if train else b""
        )

    def _board(self, station: str) -> _Message:
        assert self._plan is not None
        del self._stale_stations[station]
        if station not in self._network.by_id:
            return _NOTHING
        number, revision = self._plan
        trains = (revision.trains[key] for key in self._calling_at.get(station, ()))
        board = self._rows.at(station, trains, revision.generated_at)
        rows = orjson.dumps({"arrivals": board.arrivals, "departures": board.departures})
        sent = self._boards.get(station)
        self._boards[station] = hash(rows), board.valid_until
        self._boards_expire_at = min(self._boards_expire_at, board.valid_until or inf)
        if sent and sent[0] == hash(rows):
            return _NOTHING
        head = {
            "station": station,
            "name": station_name(self._network, station),
            "revision": number,
            "generated_at": iso(revision.generated_at, self._network.timezone),
        }
        return _Message(self._topics.station(station), b"%s,%s" % (orjson.dumps(head)[:-1], rows[1:]))

    def _whole_timetable(self) -> _Message:
        assert self._plan is not None
        self._timetable.compose(self.encoder, self._plan.number)
        self._leftovers -= self._timetable.topics
        return _Message(*self._timetable.messages.popleft())


_NOTHING = _Message("", b"")


def _in_order(keys: Iterable[RunKey], planned: Mapping[RunKey, RevisedTrain]) -> list[RunKey]:
    """The trains that have left the plan come last."""
    return sorted(keys, key=lambda key: (key not in planned, key))


def _stops(train: RevisedTrain | None) -> set[str]:
    return {call.station for call in train.run.calls if call.stop == "passenger"} if train else set()
