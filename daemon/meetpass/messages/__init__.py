"""The messages on the input topics, and files of them."""

from meetpass.messages.commands import (
    COMMANDS,
    AcceptCommand,
    AcknowledgeCommand,
    Command,
    EnterCommand,
    ReplanCommand,
)
from meetpass.messages.events_file import (
    LoggedEvent,
    event_line,
    listening_line,
    parse_event_log,
    read_event_log,
)
from meetpass.messages.fields import parse_instant
from meetpass.messages.parsing import (
    KINDS,
    MAX_PAYLOAD_BYTES,
    REPORTS,
    Payload,
    entered_messages,
    parse_message,
    read_message,
    read_object,
)
from meetpass.messages.writing import kind_of, to_message

__all__ = [
    "COMMANDS",
    "KINDS",
    "MAX_PAYLOAD_BYTES",
    "REPORTS",
    "AcceptCommand",
    "AcknowledgeCommand",
    "Command",
    "EnterCommand",
    "LoggedEvent",
    "Payload",
    "ReplanCommand",
    "entered_messages",
    "event_line",
    "kind_of",
    "listening_line",
    "parse_event_log",
    "parse_instant",
    "parse_message",
    "read_event_log",
    "read_message",
    "read_object",
    "to_message",
]
