"""What all the desk's routes share: the guard, the headers, JSON, and the static files."""

import hashlib
from collections.abc import Awaitable, Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

import orjson
from aiohttp import web

from meetpass.desk.access import Access, Denied
from meetpass.messages import MAX_PAYLOAD_BYTES, read_object
from meetpass.payloads.encoding import Fields
from meetpass_engine.errors import InputError

Handler = Callable[[web.Request], Awaitable[web.Response]]

_COMPRESS_ABOVE_BYTES = 500_000
"""A busy line's first load is megabytes. Updates are small, and not worth the daemon's time."""

_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
)
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": f"{_POLICY}; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def guarded(access: Access, handler: Handler) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        try:
            access.check_host(request)
            if request.method == "POST":
                access.check_write(request)
            response = await handler(request)
        except Denied as denial:
            response = json_response({"result": "refused", "reason": str(denial)}, denial.status)
            if denial.status == 401:
                response.headers["WWW-Authenticate"] = "Bearer"
        except InputError as error:
            response = json_response({"result": "refused", "reason": "; ".join(error.problems)}, 400)
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)
        return response

    return handle


def json_response(content: Any, status: int = 200) -> web.Response:
    body = orjson.dumps(content)
    response = web.Response(
        body=body, status=status, content_type="application/json", zlib_executor_size=_COMPRESS_ABOVE_BYTES
    )
    if len(body) > _COMPRESS_ABOVE_BYTES:
        response.enable_compression()
    return response


class Pages:
    """The static files, read once, so that an upgrade on disk cannot mix two versions."""

    def __init__(self) -> None:
        folder = Path(str(files(__package__) / "static"))
        paths = sorted(path for path in folder.rglob("*") if path.is_file())
        self._files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
        self.version = hashlib.sha256(b"".join(self._files.values())).hexdigest()[:16]

    async def desk(self, request: web.Request) -> web.Response:
        return self.serve(request, "index.html")

    async def board(self, request: web.Request) -> web.Response:
        response = self.serve(request, "board.html")
        # A board has nothing to click that matters, and signage players show it in a frame.
        response.headers["Content-Security-Policy"] = _POLICY
        return response

    async def static(self, request: web.Request) -> web.Response:
        return self.serve(request, request.match_info["name"])

    def serve(self, request: web.Request, name: str) -> web.Response:
        if name not in self._files:
            raise Denied(404, "There is no such file.")
        headers = {"ETag": f'"{self.version}"', "Cache-Control": "no-cache"}
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        media_type = _MEDIA_TYPES.get(Path(name).suffix, "text/plain")
        return web.Response(body=self._files[name], content_type=media_type, charset="utf-8", headers=headers)


async def json_body(request: web.Request) -> Fields:
    try:
        return read_object(await request.read())
    except web.HTTPRequestEntityTooLarge:
        raise Denied(413, f"The request is over the limit of {MAX_PAYLOAD_BYTES} bytes.") from None
