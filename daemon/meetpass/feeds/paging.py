"""SIRI Lite's paging: a producer that cuts a reply short gives the rest to the same `requestorId`."""

import uuid
from urllib.parse import parse_qs, urlencode, urlsplit

from meetpass.feeds.reports import Parsed

_PARAMETER = "requestorId"


class Paging:
    """Once there is an id it is kept, so that later replies hold only what has changed."""

    def __init__(self) -> None:
        self._requestor = ""

    def address(self, url: str) -> str:
        """An id in the configured address stands."""
        parts = urlsplit(url)
        if not self._requestor or _PARAMETER in parse_qs(parts.query):
            return url
        query = "&".join(filter(None, (parts.query, urlencode({_PARAMETER: self._requestor}))))
        return parts._replace(query=query).geturl()

    def note(self, reply: Parsed) -> None:
        if reply.has_more and not self._requestor:
            self._requestor = reply.requestor or str(uuid.uuid4())

    def restart(self) -> None:
        """Have everything sent again."""
        self._requestor = ""
