"""The HTTP server's connections: accepted, limited in number, and closed when they keep it waiting.

Each takes one of the process's open files, which the broker link and the journal need too. asyncio's own
server accepts all that come, so this module does the accepting, and hands each socket to aiohttp.
"""

import asyncio
import errno
import socket
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from aiohttp import web
from aiohttp.typedefs import Handler

from meetpass.service.context import Context

_SWEEP_S = 0.5
_RETRY_S = 0.1
_BACKLOG = 1024
"""Connections that the kernel holds until they are accepted. They take no file."""


def listen(host: str, port: int) -> list[socket.socket]:
    """A listening socket on each of the host's addresses that this machine has. Raises OSError."""
    found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    listeners: list[socket.socket] = []
    for family, address in dict.fromkeys((family, address) for family, *_, address in found):
        try:
            listeners.append(socket.create_server(address, family=family, backlog=_BACKLOG))
        except OSError as error:
            absent = error
            # `localhost` may name an IPv6 address on a machine that has none.
            if error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                for listener in listeners:
                    listener.close()
                raise
    if not listeners:
        raise absent
    return listeners


@dataclass(eq=False)
class _Connection:
    transport: asyncio.Transport
    socket: socket.socket
    request: web.Request | None = None
    """The one that is being handled."""
    active_at: float = field(default_factory=time.monotonic)
    """When it last did something. Part of a request does not count, or a trickle would keep it for ever."""
    unsent_bytes: int = 0

    @property
    def is_idle(self) -> bool:
        """Whether the server is waiting for the client, to send a request or to read an answer."""
        has_request = self.request is not None and self.request.content.is_eof()
        return not has_request or self.transport.get_write_buffer_size() > 0

    def note_progress(self) -> None:
        before, self.unsent_bytes = self.unsent_bytes, self.transport.get_write_buffer_size()
        if not self.is_idle or self.unsent_bytes < before:
            self.active_at = time.monotonic()


class Connections:
    """At the limit, a newcomer takes an older one's place. Refusing it would shut out the probes."""

    def __init__(self, context: Context) -> None:
        self._context, self._settings = context, context.settings.http
        self._open: dict[object, _Connection] = {}
        """By transport."""
        self._crowded_at: float | None = None

    @web.middleware
    async def watch(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """The middleware that marks a connection as in use while its request is handled."""
        if (connection := self._open.get(request.transport)) is None:
            return await handler(request)
        connection.request, connection.active_at = request, time.monotonic()
        try:
            return await handler(request)
        except ConnectionError:
            if connection.transport.is_closing():
                raise web.HTTPRequestTimeout from None
            raise
        finally:
            connection.request, connection.active_at = None, time.monotonic()

    async def accept(self, listener: socket.socket, protocol: Callable[[], asyncio.Protocol]) -> None:
        """Takes in connections one at a time, until it is cancelled."""
        loop = asyncio.get_running_loop()
        listener.setblocking(False)
        while True:
            try:
                accepted, _ = await loop.sock_accept(listener)
                self._make_room()
                transport, _ = await loop.connect_accepted_socket(protocol, accepted)
            except OSError as error:
                self._context.log.warning("an HTTP connection could not be accepted", cause=str(error))
                await asyncio.sleep(_RETRY_S)
            else:
                self._open[transport] = _Connection(transport, accepted)

    async def sweep(self) -> None:
        """Closes those that have been idle for too long, until it is cancelled."""
        while True:
            await asyncio.sleep(_SWEEP_S)
            too_old = time.monotonic() - self._settings.idle_s
            for connection in self._still_open():
                connection.note_progress()
                if connection.active_at < too_old:
                    self._close(connection)
            if self._crowded_at is not None and self._crowded_at < too_old:
                self._crowded_at = None
                self._context.problems.pop("http", None)
                self._context.log.info("HTTP connections are within their limit again")

    def _make_room(self) -> None:
        limit, source = self._limit()
        if len(self._open) < limit or len(connections := self._still_open()) < limit:
            return
        # If most are in use, one of those goes. Otherwise a newcomer, whose request is still unread, would.
        idle = [connection for connection in connections if connection.is_idle]
        in_use = [connection for connection in connections if not connection.is_idle]
        candidates = idle if len(idle) >= len(in_use) else in_use
        self._close(min(candidates, key=lambda connection: connection.active_at))
        if self._crowded_at is None:
            problem = f"HTTP connections are at their limit of {limit} ({source}), so idle ones are closed"
            self._context.problems["http"] = problem
            self._context.log.warning(problem)
        self._crowded_at = time.monotonic()

    def _limit(self) -> tuple[int, str]:
        """The most connections to hold, and what sets that."""
        limit = self._settings.max_connections
        if sys.platform != "win32":
            import resource

            files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
            if files != resource.RLIM_INFINITY and files // 2 < limit:
                return files // 2, "half the limit on open files"
        return limit, "http.max_connections"

    def _still_open(self) -> list[_Connection]:
        # A transport that is closing keeps its file until the client has read all, so the socket is asked.
        self._open = {key: one for key, one in self._open.items() if one.socket.fileno() >= 0}
        return list(self._open.values())

    def _close(self, connection: _Connection) -> None:
        del self._open[connection.transport]
        connection.transport.abort()
