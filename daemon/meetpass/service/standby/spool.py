"""Messages that wait for something, and must outlive a crash."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from meetpass.journal.store import sync_to_disk
from meetpass.logs import ServiceLog


class Spool:
    """A folder with a file for each message, in the order added. With no folder, they are only in memory.

    It holds dispatchers' commands, which are few, so it writes on the caller's thread.
    """

    def __init__(self, folder: Path | None, key: Callable[[bytes], str], log: ServiceLog) -> None:
        self._folder, self._key, self._log = folder, key, log
        files = sorted(folder.glob("[0-9]" * 12)) if folder else []
        self._numbers = itertools.count(int(files[-1].name) + 1 if files else 0)
        self._messages: dict[str, tuple[bytes, Path | None]] = {}
        for file in files:
            message = file.read_bytes()
            self.discard(key(message))
            self._messages[key(message)] = message, file

    def __iter__(self) -> Iterator[bytes]:
        return iter([message for message, _ in self._messages.values()])

    def keys(self) -> set[str]:
        return set(self._messages)

    def add(self, message: bytes) -> None:
        """One whose key is there already is left out."""
        if (key := self._key(message)) not in self._messages:
            self._messages[key] = message, self._write(self._folder, message) if self._folder else None

    def discard(self, key: str) -> None:
        _, file = self._messages.pop(key, (b"", None))
        if file:
            with contextlib.suppress(OSError):
                file.unlink()

    def _write(self, folder: Path, message: bytes) -> Path | None:
        draft, path = folder / "draft", folder / f"{next(self._numbers):012}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                file.write(message)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
            sync_to_disk(folder)
        except OSError as error:
            self._log.warning("a message for the other daemon is kept only in memory", cause=str(error))
            return None
        return path
