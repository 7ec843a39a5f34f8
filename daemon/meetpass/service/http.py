"""The HTTP server: metrics and probes, and whatever routes others add."""

from collections.abc import Awaitable, Callable

from aiohttp import web
from prometheus_client import CollectorRegistry
from prometheus_client.exposition import choose_encoder

from meetpass.messages import MAX_PAYLOAD_BYTES
from meetpass.settings import HttpSettings
from meetpass_engine.errors import InputError

_Probe = Callable[[], str | None]
"""Gives what is wrong, if anything."""


class HttpServer:
    def __init__(
        self, settings: HttpSettings, registry: CollectorRegistry, health: _Probe, readiness: _Probe
    ) -> None:
        self.url: str | None = None
        self.app = web.Application(client_max_size=MAX_PAYLOAD_BYTES)
        self.app.router.add_get("/metrics", self._metrics)
        self.app.router.add_get("/healthz", _answering(health))
        self.app.router.add_get("/readyz", _answering(readiness))
        self._settings, self._registry = settings, registry
        self._runner: web.AppRunner | None = None

    async def start(self) -> None:
        self._runner = web.AppRunner(self.app, access_log=None, shutdown_timeout=0.1)
        await self._runner.setup()
        if (address := self._settings.address) is None:
            return
        try:
            await web.TCPSite(self._runner, *address).start()
        except OSError as error:
            await self.stop()
            raise InputError(
                f"http.listen: {self._settings.listen} cannot be used: {error.strerror}"
            ) from None
        host, port = self._runner.addresses[0][:2]
        self.url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    async def stop(self) -> None:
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
