"""Fetches the GTFS timetable on a period, and has the service take it in whenever it has changed."""

import asyncio
import hashlib
from typing import NoReturn

from meetpass.feeds.gtfs_timetable import with_gtfs
from meetpass.feeds.pacing import backoff_s, pause
from meetpass.feeds.polling import Fetcher, FetchError, http_session
from meetpass.service import Service

_RETRY_S = 30
_PART = "gtfs"


class GtfsSource:
    def __init__(self, url: str, service: Service) -> None:
        self._url, self._service, self._settings = url, service, service.settings.gtfs
        self._files = service.timetables.files
        self._digest = b""
        self._problem: str | None = None
        """What is wrong with the file that has this digest."""

    async def run(self) -> NoReturn:
        service, failures = self._service, 0
        await service.started()
        async with http_session() as session:
            fetcher = Fetcher(self._settings, session)
            while True:
                self._files = service.timetables.files
                try:
                    await self._renew(fetcher)
                except FetchError as error:
                    failures += 1
                    service.log.warning("the timetable cannot be fetched", reason=str(error))
                    service.set_problem(_PART, f"gtfs.url cannot be fetched: {error}")
                    base_s = min(_RETRY_S, self._settings.interval_s)
                    await asyncio.sleep(max(backoff_s(base_s, failures), error.retry_after_s))
                    continue
                failures = 0
                service.set_problem(_PART, self._problem)
                await pause(self._settings.interval_s, unless=self._has_new_files)
                if self._has_new_files():
                    # On another network, the same file gives other trains.
                    fetcher.forget()
                    self._digest = b""

    def _has_new_files(self) -> bool:
        return self._service.timetables.files is not self._files

    async def _renew(self, fetcher: Fetcher) -> None:
        archive = await fetcher.fetch(self._url)
        if archive is None or (digest := hashlib.sha256(archive).digest()) == self._digest:
            return
        now = self._service.now()
        problems = await self._service.take_timetable(
            lambda old: with_gtfs(old, archive, self._settings, now)
        )
        self._digest = digest
        self._problem = f"the fetched timetable was refused: {problems[0]}" if problems else None
