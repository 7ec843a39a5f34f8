"""Who may read the desk and who may write to it."""

import hashlib
import hmac
import ipaddress
import secrets
import socket
from typing import Literal
from urllib.parse import urlsplit

from aiohttp import web

from meetpass.settings.authors import require_author
from meetpass.settings.models import HttpSettings

Mode = Literal["closed", "token", "proxy", "visitor"]
"""No one may write; those with a token may; only a proxy's users may; or the page is handed a token."""

SHARED_AUTHOR = "desk"
"""The author of what is written with the token that has no name."""
_VISITOR = "visitor"


class Denied(Exception):
    """A request that the desk does not serve, with the HTTP status that says so."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Access:
    def __init__(self, settings: HttpSettings, open_to_visitors: bool) -> None:
        tokens = settings.read_tokens()
        self.mode: Mode = "token" if tokens else "proxy" if settings.user_header else "closed"
        self._visitors_token = secrets.token_urlsafe(32)
        if self.mode == "closed" and open_to_visitors:
            self.mode, tokens = "visitor", {self._visitors_token: _VISITOR}
        self._authors = {_digest(token): name for token, name in tokens.items()}
        self._user_header, self._proxies = settings.user_header, settings.trusted_proxies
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
        self.author(request)
        if request.content_type != "application/json":
            raise Denied(415, "The Content-Type must be application/json.")

    def author(self, request: web.Request) -> str:
        """Who writes: a token's name, or else the user that a trusted proxy gives."""
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        user = self.proxys_user(request)
        if scheme.lower() == "bearer":
            digest = _digest(given.strip())
            # Every token is compared, so that the time taken tells nothing.
            names = [name for known, name in self._authors.items() if hmac.compare_digest(digest, known)]
            if names:
                return names[0] or user or SHARED_AUTHOR
        elif user:
            return user
        if self.mode == "proxy":
            raise Denied(401, f"No trusted proxy has named a user in {self._user_header}.")
        raise Denied(401, "The token is missing or wrong.")

    def proxys_user(self, request: web.Request) -> str | None:
        """Anyone can send the header, so it counts only on a connection from a listed address."""
        if not (self._user_header and request.remote and _is_address(request.remote)):
            return None
        peer = ipaddress.ip_address(request.remote)
        peer = getattr(peer, "ipv4_mapped", None) or peer
        # Two values mean that the proxy has added its own to one that the browser sent.
        given = request.headers.getall(self._user_header, [])
        if len(given) != 1 or not any(peer in network for network in self._proxies):
            return None
        try:
            return require_author(given[0].strip())
        except ValueError:
            return None

    def visitor_token(self, request: web.Request) -> str:
        if self.mode != "visitor":
            raise Denied(403, "This desk is not open to visitors.")
        self._check_origin(request)
        return self._visitors_token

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
