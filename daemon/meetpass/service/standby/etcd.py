"""A client of etcd's JSON gateway, which every member serves beside gRPC."""

import base64
from typing import Any

import aiohttp

from meetpass.settings.standby import StandbySettings

Json = dict[str, Any]


class EtcdError(Exception):
    """A request failed, or had no answer in time."""


def encoded(text: str) -> str:
    """A key or a value as the gateway takes it."""
    return base64.b64encode(text.encode()).decode()


def decoded(field: str) -> str:
    return base64.b64decode(field).decode(errors="replace")


class Etcd:
    """Asks one member, and after a failure the next."""

    def __init__(self, settings: StandbySettings) -> None:
        self._urls, self._tls = settings.etcd, settings.tls_context()
        self._timeout_s = settings.lease_s / 2
        self._http: aiohttp.ClientSession | None = None
        self._turn = 0

    @property
    def url(self) -> str:
        """Of the member that is asked at present."""
        return self._urls[self._turn % len(self._urls)]

    async def call(self, method: str, request: Json, *, may_block: bool = False) -> Json:
        self._http = self._http or aiohttp.ClientSession(connector=aiohttp.TCPConnector(ssl=self._tls))
        url, timeout = self.url, aiohttp.ClientTimeout(total=None if may_block else self._timeout_s)
        try:
            async with self._http.post(f"{url}/v3/{method}", json=request, timeout=timeout) as response:
                if response.status != 200:
                    raise ValueError(f"status {response.status}: {(await response.text())[:200].strip()}")
                answer: Json = await response.json(content_type=None)
            if not isinstance(answer, dict) or "error" in answer:
                raise ValueError(str(answer)[:200])
        except (aiohttp.ClientError, OSError, ValueError) as error:
            self._turn += url == self.url
            raise EtcdError(f"{url}: {str(error) or 'no answer in time'}") from None
        return answer

    async def close(self) -> None:
        if self._http:
            await self._http.close()
