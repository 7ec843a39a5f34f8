"""Serves the latest plan over HTTP in an outside format. A plan is encoded once, when asked for."""

import asyncio
from collections.abc import Callable

from aiohttp import web

from meetpass.service import Service
from meetpass_engine.railway.revision import Revision
from meetpass_engine.railway.situation import Situation

_LONGEST_WAIT_S = 2
"""A timestamp further ahead of the clock than this dates from before a step back."""


class Outlet:
    """Consumers tell a new version by its timestamp, in whole seconds, so no two versions share one."""

    def __init__(
        self, service: Service, encode: Callable[[Revision, Situation, int], bytes], content_type: str
    ) -> None:
        self._service, self._encode, self._content_type = service, encode, content_type
        self._plan: object = None
        self._stamp, self._tag, self._body = 0, "", b""
        self._encoding = asyncio.Lock()

    async def get(self, request: web.Request) -> web.Response:
        async with self._encoding:
            if self._service.latest is not self._plan:
                await self._renew()
        if self._plan is None:
            raise web.HTTPServiceUnavailable(text="there is no plan yet", headers={"Retry-After": "1"})
        headers = {"ETag": f'"{self._tag}"', "Cache-Control": "no-cache"}
        if any(known.value == self._tag for known in request.if_none_match or ()):
            return web.Response(status=304, headers=headers)
        return web.Response(body=self._body, content_type=self._content_type, headers=headers)

    async def _renew(self) -> None:
        service = self._service
        if 0 < (wait_s := self._stamp + 1 - service.clock.now()) <= _LONGEST_WAIT_S:
            await asyncio.sleep(wait_s / service.clock.speed)
        if (latest := service.latest) is None:
            return
        stamp = latest.revision.generated_at
        if self._stamp <= service.now() + _LONGEST_WAIT_S:
            stamp = max(stamp, self._stamp + 1)
        self._body = await asyncio.to_thread(self._encode, latest.revision, service.situation.copy(), stamp)
        self._plan, self._stamp, self._tag = latest, stamp, f"{latest.number}-{stamp}"
