"""Further retained topics that follow from the plan, such as the order of trains on each line."""

import time
from collections.abc import Callable, Iterable, Iterator

import orjson

from meetpass.payloads import iso
from meetpass.service.context import Published
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import Revision

MakeView = Callable[[Revision, Network], Iterable[tuple[str, bytes] | None]]
"""Yields every topic of a view: its name under the view's prefix, and its body, a JSON object.

It runs on the event loop, a few items at a time. So each item must take well under a millisecond, and longer
work yields None now and then.
"""


class View:
    """Works a view out in passes, each over one plan, and sends only what differs from the pass before."""

    def __init__(self, prefix: str, make: MakeView) -> None:
        self.prefix = prefix
        self.stale_since: float | None = None
        """The monotonic time since which it has been behind the plan."""
        self._make = make
        self._sent: dict[str, int | None] = {}
        """A hash of each topic's body on the broker, or None where that is unknown."""
        self._pass: Iterator[tuple[str, bytes] | None] | None = None
        self._needs_pass = False

    def outdate(self) -> None:
        self._needs_pass = True
        self.stale_since = self.stale_since or time.monotonic()

    def start_again(self) -> None:
        """What the broker holds is unknown."""
        self._sent, self._pass = {}, None
        self.outdate()

    def found(self, topic: str) -> None:
        """The broker holds this topic, with whatever in it."""
        if topic not in self._sent:
            self._sent[topic] = None
            self.outdate()

    def step(self, plan: Published, network: Network) -> tuple[str, bytes] | None:
        """A little more work, which may give a topic and its payload. An empty payload clears the topic."""
        if self._pass is None:
            self._pass, self._needs_pass = self._messages(plan, network), False
        try:
            return next(self._pass)
        except StopIteration:
            # A pass that raised ends here too, at the next step.
            self._pass, self.stale_since = None, time.monotonic() if self._needs_pass else None
            return None

    def _messages(self, plan: Published, network: Network) -> Iterator[tuple[str, bytes] | None]:
        number, revision = plan
        stamp = {"revision": number, "generated_at": iso(revision.generated_at, network.timezone)}
        head, gone = orjson.dumps(stamp)[:-1], set(self._sent)
        for item in self._make(revision, network):
            if item is None:
                yield None
                continue
            topic, body = self.prefix + item[0], item[1]
            gone.discard(topic)
            is_same, self._sent[topic] = self._sent.get(topic) == hash(body), hash(body)
            yield None if is_same else (topic, b"%s,%s" % (head, body[1:]))
        for topic in gone:
            del self._sent[topic]
            yield topic, b""
