"""The whole plan on its way out: paced, and in parts where it is past the broker's packet limit."""

import time
from collections import deque
from dataclasses import replace

from meetpass.payloads import Encoder
from meetpass.payloads.parts import timetable_parts
from meetpass.service.context import Context
from meetpass.service.packets import PacketLimit, packet_bytes
from meetpass_engine.railway.revision import Revision

_MAX_CHANGES = 1000


class WholeTimetable:
    def __init__(self, context: Context, limit: PacketLimit) -> None:
        self.stale_since: float | None = None
        """The monotonic time since which the broker's has been behind the plan."""
        self.not_before = 0.0
        self.messages: deque[tuple[str, bytes]] = deque()
        """What is left to send of one timetable: the clearing of the form before, then it or its parts."""
        self.topics: set[str] = set()
        """Those that the broker has it on."""
        self.last_topic = ""
        """The one whose message completes it."""
        self._context, self._limit = context, limit
        self._revision: Revision | None = None
        self._has_unsent_changes = False

    def outdate(self, revision: Revision) -> None:
        """A timetable that is replaced before it was sent passes its changes on."""
        if (skipped := self._revision) and self._has_unsent_changes:
            revision = replace(
                revision,
                changes=(skipped.changes + revision.changes)[-max(_MAX_CHANGES, len(revision.changes)) :],
                saved_s=skipped.saved_s + revision.saved_s,
                saved_final_s=skipped.saved_final_s + revision.saved_final_s,
            )
        self._revision, self._has_unsent_changes = revision, True
        self.stale_since = self.stale_since or time.monotonic()

    def forget_changes(self) -> None:
        self._has_unsent_changes = False

    def send_again(self) -> None:
        self.stale_since = time.monotonic() if self._revision else None
        self.not_before, self.last_topic = 0.0, ""

    def compose(self, encoder: Encoder, number: int) -> None:
        """Turns the latest plan into `messages`."""
        assert self._revision is not None
        self.stale_since, self._has_unsent_changes = None, False
        payload = encoder.timetable(self._revision, number)
        pace = self._context.settings.output.timetable_mb_per_s
        self.not_before = time.monotonic() + len(payload) / 1e6 / pace
        topics, most = self._context.topics, self._limit.part_bytes
        forms = {topics.timetable: payload}
        if most and packet_bytes(topics.timetable, payload) > most:
            room = most - packet_bytes(f"{topics.parts}{len(payload)}", b"")
            parts = timetable_parts(encoder, self._revision, number, room)
            forms = {f"{topics.parts}{index}": part for index, part in enumerate(parts, 1)}
        self._limit.report(is_in_parts=topics.timetable not in forms)
        self.messages.extend((topic, b"") for topic in self.topics - forms.keys())
        self.messages.extend(forms.items())
        self.topics, self.last_topic = set(forms), self.messages[-1][0]
