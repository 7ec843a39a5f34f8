"""The HTTP server: metrics and probes, and whatever routes others add."""

import asyncio
import socket
from collections.abc import Awaitable, Callable

from aiohttp import web
from prometheus_client.exposition import choose_encoder

from meetpass.messages import MAX_PAYLOAD_BYTES
from meetpass.service.connections import Connections, listen
from meetpass.service.context import Context
from meetpass_engine.errors import InputError

_Probe = Callable[[], str | None]
"""Gives what is wrong, if anything."""


class HttpServer:
    def __init__(self, context: Context, health: _Probe, readiness: _Probe) -> None:
        self.url: str | None = None
        self._settings, self._registry = context.settings.http, context.metrics.registry
        self._connections = Connections(context)
        self.app = web.Application(client_max_size=MAX_PAYLOAD_BYTES, middlewares=[self._connections.watch])
        self.app.router.add_get("/metrics", self._metrics)
        self.app.router.add_get("/healthz", _answering(health))
        self.app.router.add_get("/readyz", _answering(readiness))
        self._runner: web.AppRunner | None = None
        self._listeners: list[socket.socket] = []
        self._tasks: list[asyncio.Task[None]] = []

    async def start(self) -> None:
        self._runner = web.AppRunner(self.app, access_log=None, shutdown_timeout=0.1)
        await self._runner.setup()
        if (address := self._settings.address) is None:
            return
        try:
            self._listeners = await asyncio.to_thread(listen, *address)
        except OSError as error:
            await self.stop()
            raise InputError(
                f"http.listen: {self._settings.listen} cannot be used: {error.strerror}"
            ) from None
        assert self._runner.server is not None
        accepting = (self._connections.accept(listener, self._runner.server) for listener in self._listeners)
        self._tasks = [asyncio.create_task(duty) for duty in (*accepting, self._connections.sweep())]
        host, port = self._listeners[0].getsockname()[:2]
        self.url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        try:
            await asyncio.gather(*self._tasks, return_exceptions=True)
        finally:
            for listener in self._listeners:
                listener.close()
        if self._runner is not None:
            await self._runner.cleanup()

    async def _metrics(self, request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(self._registry), headers={"Content-Type": content_type})


def _answering(probe: _Probe) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def answer(request: web.Request) -> web.Response:
        problem = probe()
        return web.Response(text=f"{problem or 'ok'}\n", status=503 if problem else 200)

    return answer
