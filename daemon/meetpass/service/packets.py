"""The largest packet that the broker takes.

It comes from the settings, or from a broker that states it. One that does not state it hangs up on a larger
packet, or drops it, and the limit is then inferred. That may be wrong, so it is put to the test now and then.
"""

import math
import time
from collections.abc import Iterable

from meetpass.service.context import Context

_HEADER_BYTES = 9
"""The most that a packet has besides its topic and payload."""
_HANG_UPS = 2
"""One may be chance."""
_FIRST_DOUBT_S, _LONGEST_DOUBT_S = 60, 3600
_LEAST_BYTES = 1024
"""No broker is taken to refuse so small a packet for its size."""


def packet_bytes(topic: str, payload: bytes) -> int:
    return _HEADER_BYTES + len(topic.encode()) + len(payload)


class PacketLimit:
    """Says what may be sent, and keeps the problem `packets` up to date."""

    def __init__(self, context: Context) -> None:
        self.stated: int | None = None
        """By the broker."""
        self._context = context
        self._setting = context.settings.output.max_packet_bytes or math.inf
        self._fatal_bytes = self._safe_bytes = math.inf
        """Inferred: the least that ends a connection, and the most that a timetable's part should have."""
        self._evidence = ""
        self._inferred_at, self._doubt_after_s = 0.0, _FIRST_DOUBT_S
        self._confirmed_bytes = self._hang_ups = self._suspect_bytes = 0
        self._withheld: set[str] = set()
        self._is_in_parts = False

    @property
    def part_bytes(self) -> int | None:
        """The most for a packet of something that can be divided."""
        most = min(self._known_bytes, self._safe_bytes)
        return None if most == math.inf else int(most)

    def doubt(self) -> bool:
        """Forgets an inferred limit if it is time to test it again, and says whether it has."""
        if not self._evidence or time.monotonic() - self._inferred_at < self._doubt_after_s:
            return False
        self._fatal_bytes = self._safe_bytes = math.inf
        self._evidence, self._doubt_after_s = "", min(4 * self._doubt_after_s, _LONGEST_DOUBT_S)
        return True

    def allows(self, size: int) -> bool:
        return size <= self._known_bytes and size < self._fatal_bytes

    def start_again(self) -> None:
        """There is a new connection, on which everything is sent anew."""
        self._confirmed_bytes = 0
        self._withheld.clear()

    def admits(self, topic: str, payload: bytes) -> bool:
        """Whether output may be sent. What may not is reported until its topic has something that may."""
        fits = self.allows(packet_bytes(topic, payload))
        if fits == (topic in self._withheld):
            self._withheld ^= {topic}
            self.report(is_in_parts=self._is_in_parts)
        return fits

    def confirmed(self, topic: str, payload: bytes) -> None:
        """The broker has acknowledged this packet."""
        self._confirmed_bytes = max(self._confirmed_bytes, packet_bytes(topic, payload))
        if self._confirmed_bytes >= self._suspect_bytes:
            self._hang_ups = 0

    def hung_up(self, unconfirmed: Iterable[tuple[str, bytes]]) -> None:
        """A connection has ended. A packet on its way is suspect if none so large had got through on it."""
        size, topic = max(((packet_bytes(*one), one[0]) for one in unconfirmed), default=(0, ""))
        if size <= max(self._confirmed_bytes, _LEAST_BYTES):
            return
        self._hang_ups, self._suspect_bytes = self._hang_ups + 1, size
        if self._hang_ups >= _HANG_UPS:
            self._fatal_bytes = size
            family = self._context.topics.family(topic)
            self._infer(
                size, f"the broker hangs up on {family} at {size} bytes, which must be past its packet limit"
            )

    def dropped(self, size: int) -> bool:
        """The broker acknowledged a timetable's packet and did not keep it. Says if a smaller can be made."""
        if size > (self.part_bytes or math.inf):
            return False
        self._infer(
            size, f"the broker drops out/timetable at {size} bytes, for its packet limit or else its ACL"
        )
        return True

    def report(self, *, is_in_parts: bool) -> None:
        """A timetable in parts is no problem where the settings ask for it."""
        self._is_in_parts = is_in_parts
        effects = []
        if is_in_parts and (self.part_bytes or 0) < self._setting:
            effects.append("the whole plan is sent in parts, on out/timetable/parts/")
        if self._withheld:
            families = sorted(set(map(self._context.topics.family, self._withheld)))
            effects.append(f"some of {', '.join(families)} cannot be sent")
        cause = self._evidence or f"the broker's packet limit is {self._known_bytes} bytes"
        self._context.warn_of("packets", f"{cause}, so {' and '.join(effects)}" if effects else None)

    @property
    def _known_bytes(self) -> float:
        return min(self._setting, self.stated or math.inf)

    def _infer(self, too_many_bytes: int, evidence: str) -> None:
        self._safe_bytes = min(self._safe_bytes, too_many_bytes // 2)
        self._evidence, self._inferred_at = evidence, time.monotonic()
        self._context.warn_of("packets", evidence)
