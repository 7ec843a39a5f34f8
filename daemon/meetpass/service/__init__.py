"""The running daemon: message, event, journal, situation, plan, publication."""

from meetpass.service.context import Outcome, Published
from meetpass.service.service import Service

__all__ = ["Outcome", "Published", "Service"]
