"""SIRI Lite's paging: a producer that cuts a reply short gives the rest to the same `requestorId`."""

import uuid
from urllib.parse import parse_qs, urlencode, urlsplit

from meetpass.feeds.polling import FetchError
from meetpass.feeds.reports import Parsed, TripName

_PARAMETER = "requestorId"


class Paging:
    """Once there is an id it is kept, so that later replies hold only what has changed."""

    def __init__(self) -> None:
        self._requestor = ""
        self._pages: list[list[TripName]] = []

    def address(self, url: str) -> str:
        """An id in the configured address stands."""
        parts = urlsplit(url)
        if not self._requestor or _PARAMETER in parse_qs(parts.query):
            return url
        query = "&".join(filter(None, (parts.query, urlencode({_PARAMETER: self._requestor}))))
        return parts._replace(query=query).geturl()

    def has_more(self, reply: Parsed) -> bool:
        """Raises FetchError for a producer that takes no notice of the id, and would be asked for ever."""
        page = [report.name for report in reply.reports]
        # The first request under an id of our own making gets the first page once more.
        is_stuck = reply.has_more and self._pages == [page, page]
        self._pages = [*self._pages[-1:], page] if reply.has_more else []
        if is_stuck:
            raise FetchError(f"it has MoreData, but gives the same journeys again under {_PARAMETER}")
        if reply.has_more and not self._requestor:
            self._requestor = reply.requestor or str(uuid.uuid4())
        return reply.has_more

    def restart(self) -> None:
        """Have everything sent again."""
        self._requestor, self._pages = "", []
