"""Logging: one JSON object a line, or text for a terminal."""

import logging
import sys
from typing import Any

import structlog
from structlog.typing import Processor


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
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(structlog.stdlib.ProcessorFormatter(renderer, foreign_pre_chain=stamps))
    logging.raiseExceptions = False
    own_level = logging.getLevelNamesMapping()[level.upper()]
    logging.basicConfig(handlers=[handler], level=max(own_level, logging.WARNING), force=True)
    logging.getLogger("meetpass").setLevel(own_level)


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
