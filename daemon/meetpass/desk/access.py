"""Who may read the desk and who may write to it."""

import hashlib
import hmac
import ipaddress
import secrets
import socket
from typing import Literal
from urllib.parse import urlsplit

from aiohttp import web

from meetpass.settings.models import HttpSettings

Mode = Literal["closed", "token", "visitor"]
"""No one may write; those with the token may; or the page is handed a token that lasts for this process."""


class Denied(Exception):
    """A request that the desk does not serve, with the HTTP status that says so."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Access:
    def __init__(self, settings: HttpSettings, open_to_visitors: bool) -> None:
        token = settings.read_token()
        self.mode: Mode = "token" if token else "visitor" if open_to_visitors else "closed"
        # Where there is no token, this is one that nobody can know.
        self._token = token or secrets.token_urlsafe(32)
        self._listed = {_host_name(host) for host in settings.hosts}
        self._own = {"localhost", _host_name(socket.gethostname()), _host_name(settings.listen)}

    def check_host(self, request: web.Request) -> None:
        """Stops DNS rebinding, by which another site would pass for this one under a name of its own."""
        name = _host_name(request.headers.get("Host", "localhost"))
        if not name or not (name in self._own or name in self._listed or _is_address(name)):
            raise Denied(421, f"The desk does not answer to {name[:100]!r}. Add it to `hosts` under [http].")

    def check_write(self, request: web.Request) -> None:
        if self.mode == "closed":
            raise Denied(403, "The desk is read-only, because no token is set under [http].")
        self._check_origin(request)
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not hmac.compare_digest(
            _digest(given.strip()), _digest(self._token)
        ):
            raise Denied(401, "The token is missing or wrong.")
        if request.content_type != "application/json":
            raise Denied(415, "The Content-Type must be application/json.")

    def visitor_token(self, request: web.Request) -> str:
        if self.mode != "visitor":
            raise Denied(403, "This desk is not open to visitors.")
        self._check_origin(request)
        return self._token

    def _check_origin(self, request: web.Request) -> None:
        """Browsers send the first header to localhost and over TLS, and always the second with a write."""
        site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
        if site is not None:
            ours = site in ("same-origin", "none")
        elif origin is not None:
            same = origin.partition("://")[2].lower() == request.headers.get("Host", "").lower()
            ours = same or _host_name(origin) in self._listed
        else:
            ours = True
        if not ours:
            raise Denied(403, "Requests from other sites are refused.")


def _digest(token: str) -> bytes:
    """Digests are all of one length, so that comparing them does not tell the token's."""
    return hashlib.sha256(token.encode(errors="surrogateescape")).digest()


def _host_name(address: str) -> str:
    """The name in a URL or in HOST:PORT, in lower case. Empty if there is none."""
    try:
        return (urlsplit(address if "://" in address else f"//{address}").hostname or "").rstrip(".")
    except ValueError:
        return ""


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
