"""Fetches a feed over HTTP. No error names the address or a header, since either may hold a key."""

import datetime as dt
import ssl
from email.utils import parsedate_to_datetime

import aiohttp

from meetpass.settings.feeds import HttpSource, reveal
from meetpass_engine.errors import InputError

MAX_PAUSE_S = 3600
_VALIDATORS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_REMEMBERED_URLS = 8
_BUSY = (429, 503)


class FetchError(Exception):
    def __init__(self, reason: str, retry_after_s: float = 0, *, is_refusal: bool = False) -> None:
        super().__init__(reason)
        self.retry_after_s = retry_after_s
        self.is_refusal = is_refusal
        """The server said that it would give nothing, so no answer was lost on the way."""


def http_session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(headers={"User-Agent": "meetpass"})


class Fetcher:
    def __init__(self, settings: HttpSource, session: aiohttp.ClientSession) -> None:
        self._settings, self._session = settings, session
        self._conditions: dict[str, dict[str, str]] = {}
        self._tls: ssl.SSLContext | None = None

    def forget(self) -> None:
        """Have the next fetches give their bodies, changed or not."""
        self._conditions.clear()

    async def fetch(self, url: str) -> bytes | None:
        """The body, or None if it is as last time."""
        settings = self._settings
        try:
            async with self._session.get(
                url,
                headers={**self._conditions.get(url, {}), **self._headers()},
                timeout=aiohttp.ClientTimeout(total=settings.timeout_s),
                # A redirect would hand the headers' secrets to whichever host it names.
                allow_redirects=not settings.headers,
                ssl=self._tls_context() or True,
            ) as response:
                return await self._body(url, response)
        except TimeoutError:
            raise FetchError(f"no whole answer within timeout_s, {settings.timeout_s:g} s") from None
        except aiohttp.ClientConnectorCertificateError as error:
            raise FetchError(f"the certificate is not trusted: {error.certificate_error}") from None
        except aiohttp.ClientConnectorError as error:
            raise FetchError(f"cannot connect to {error.host}: {error.os_error}") from None
        except InputError as error:
            raise FetchError(str(error)) from None
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise FetchError(f"the request failed ({type(error).__name__})") from None

    def _headers(self) -> dict[str, str]:
        headers = {name: reveal(value) for name, value in self._settings.headers.items()}
        for name, value in headers.items():
            if not value.isprintable():
                raise InputError(f"the header {name} must be one line of text")
        return headers

    def _tls_context(self) -> ssl.SSLContext | None:
        if self._tls is None and (ca_file := self._settings.ca_file):
            try:
                self._tls = ssl.create_default_context(cafile=ca_file)
            except OSError as error:
                raise InputError(f"{ca_file}: ca_file cannot be used: {error.strerror}") from None
        return self._tls

    async def _body(self, url: str, response: aiohttp.ClientResponse) -> bytes | None:
        if response.status in (204, 304):
            return None
        if 300 <= response.status < 400:
            raise FetchError("it redirects, and headers are not sent on; give the final address")
        if response.status != 200:
            pause_s = _retry_after_s(response.headers.get("Retry-After", ""))
            raise FetchError(f"HTTP status {response.status}", pause_s, is_refusal=response.status in _BUSY)
        limit, body = self._settings.max_bytes, bytearray()
        too_large = FetchError(f"the answer is larger than max_bytes, {limit}")
        if (response.content_length or 0) > limit:
            raise too_large
        async for chunk in response.content.iter_any():
            body += chunk
            if len(body) > limit:
                raise too_large
        if len(self._conditions) >= _REMEMBERED_URLS:
            self.forget()
        given = response.headers
        self._conditions[url] = {asked: given[name] for name, asked in _VALIDATORS.items() if name in given}
        return bytes(body)


def _retry_after_s(header: str) -> float:
    try:
        if header.strip().isdecimal():
            return min(int(header), MAX_PAUSE_S)
        pause = parsedate_to_datetime(header) - dt.datetime.now(dt.UTC)
    except (ValueError, TypeError):
        return 0
    return min(max(pause.total_seconds(), 0), MAX_PAUSE_S)
