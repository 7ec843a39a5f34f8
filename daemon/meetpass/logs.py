"""Logging: one JSON object a line, or text for a terminal."""

import logging
import sys
import threading
import time
from collections import Counter
from typing import Any, TextIO

import structlog
from structlog.typing import Processor

_LINES_OF_A_KIND = 60
_PERIOD_S = 60


def configure_logging(level: str = "info", style: str = "auto") -> None:
    """Sends Meetpass's log and its libraries' to standard error. A line that cannot be written is skipped."""
    stamps: list[Processor] = [
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
        # Plain tracebacks: the fancier kinds show local variables, and one could be a password.
        structlog.processors.format_exc_info,
    ]
    as_text = style == "text" or (style == "auto" and sys.stderr.isatty())
    renderer: Processor = (
        structlog.dev.ConsoleRenderer(sys.stderr.isatty(), exception_formatter=structlog.dev.plain_traceback)
        if as_text
        else structlog.processors.JSONRenderer()
    )
    structlog.configure(
        processors=[
            structlog.stdlib.filter_by_level,
            *stamps,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.stdlib.BoundLogger,
    )
    for_libraries: list[Processor] = [*stamps, structlog.stdlib.ExtraAdder(["repeats"])]
    handler = _LimitedHandler(sys.stderr)
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(renderer, foreign_pre_chain=for_libraries))
    logging.raiseExceptions = False
    own_level = logging.getLevelNamesMapping()[level.upper()]
    logging.basicConfig(handlers=[handler], level=max(own_level, logging.WARNING), force=True)
    logging.getLogger("meetpass").setLevel(own_level)


class _LimitedHandler(logging.StreamHandler[TextIO]):
    """A log handler that writes only so many lines of a kind in a period.

    At the period's end, the last of the rest stands for them all, with their number as `repeats`. A kind is
    one of Meetpass's events, or one place in a library's code, at one level. Debug lines are all written.
    """

    def __init__(self, stream: TextIO) -> None:
        super().__init__(stream)
        self._period_ends_at = 0.0
        self._written: Counter[object] = Counter()
        self._left_out: dict[object, tuple[logging.LogRecord, int]] = {}
        """By kind, the last record that was left out, and how many were."""
        self._timer: threading.Timer | None = None

    def emit(self, record: logging.LogRecord) -> None:
        now = time.monotonic()
        if now >= self._period_ends_at:
            self._count_left_out()
            self._written.clear()
            self._period_ends_at = now + _PERIOD_S
        what = record.msg.get("event") if isinstance(record.msg, dict) else (record.pathname, record.lineno)
        kind = record.levelno, what
        if record.levelno <= logging.DEBUG or self._written[kind] < _LINES_OF_A_KIND:
            self._written[kind] += 1
            super().emit(record)
            return
        self._left_out[kind] = record, self._left_out.get(kind, (record, 0))[1] + 1
        if self._timer is None:
            # The count must come even if nothing more is ever logged.
            self._timer = threading.Timer(self._period_ends_at - now, self._count_left_out)
            self._timer.daemon = True
            self._timer.start()

    def close(self) -> None:
        self._count_left_out()
        super().close()

    def _count_left_out(self) -> None:
        assert self.lock is not None
        with self.lock:
            if self._timer is not None:
                self._timer.cancel()
            left_out, self._left_out, self._timer = self._left_out, {}, None
            for record, count in left_out.values():
                if isinstance(record.msg, dict):
                    record.msg["repeats"] = count
                else:
                    record.repeats = count
                super().emit(record)


class ServiceLog:
    """Stamps each line with the area and the latest revision."""

    def __init__(self, area: str) -> None:
        self.area = area
        self.revision = 0

    def debug(self, event: str, **facts: Any) -> None:
        self._write(logging.DEBUG, event, facts)

    def info(self, event: str, **facts: Any) -> None:
        self._write(logging.INFO, event, facts)

    def warning(self, event: str, **facts: Any) -> None:
        self._write(logging.WARNING, event, facts)

    def error(self, event: str, **facts: Any) -> None:
        self._write(logging.ERROR, event, facts)

    def _write(self, level: int, event: str, facts: dict[str, Any]) -> None:
        if logging.getLogger("meetpass").isEnabledFor(level):
            # Here too, for a program that embeds the service and leaves structlog as it comes.
            facts = dict(structlog.processors.format_exc_info(None, "", facts))
            structlog.get_logger("meetpass").log(
                level, event, area=self.area, revision=self.revision, **facts
            )
