"""The logbook in words: who entered, ordered, acknowledged or was refused what."""

from collections.abc import Iterator, Sequence
from itertools import islice

from meetpass.desk.in_force import corrections
from meetpass.desk.wording import place_words, words_in
from meetpass.journal import LogEntry
from meetpass.payloads.encoding import Fields
from meetpass_engine.railway import events
from meetpass_engine.railway.situation import Situation


class LogWriter:
    """Words entries. One that ends a closure or an order has only its id, so earlier ones are looked up."""

    def __init__(self, situation: Situation, entries: Sequence[LogEntry]) -> None:
        self._situation, self._entries = situation, entries

    def view(self, count: int) -> Fields:
        """The newest `count` entries, the newest first."""
        newest = islice(reversed(self._entries), count)
        return {"entries": [self._fields(entry) for entry in newest], "has_more": len(self._entries) > count}

    def _fields(self, entry: LogEntry) -> Fields:
        fields = {
            "number": entry.number,
            "time": entry.time,
            "author": entry.author,
            "source": entry.source,
            "text": self.words(entry),
            "result": entry.result,
            "reason": entry.reason,
        }
        if entry.action == "accept":
            return fields | {"steps": [self._event(entry, event) for event in entry.events]}
        if entry.result == "accepted" and entry.events:
            return fields | (corrections(self._situation, entry.events[-1]) or {})
        return fields

    def words(self, entry: LogEntry) -> str:
        done = entry.result == "accepted"
        if entry.action == "accept":
            return f"{'Accepted the' if done else 'Accept the'} proposal: {entry.text or entry.subject}"
        if entry.action == "acknowledge" and entry.undo:
            return f"Acknowledgement taken back: {entry.text or entry.subject}"
        if entry.action == "acknowledge":
            return f"{'Acknowledged' if done else 'Acknowledge'}: {entry.text or entry.subject}"
        if entry.action == "replan":
            return "Replan now"
        return "; ".join(self._event(entry, event) for event in entry.events) or "A message that was not read"

    def _event(self, entry: LogEntry, event: events.Event) -> str:
        situation = self._situation
        if isinstance(event, events.Withdraw):
            for order in self._before(entry):
                if isinstance(order, events.Order) and order.id == event.order:
                    return f"Order withdrawn: {words_in(situation, order)}"
        elif isinstance(event, events.Closure | events.Restriction) and event.place is None:
            for notice in self._before(entry):
                if isinstance(notice, type(event)) and notice.id == event.id and notice.place:
                    state = "open" if isinstance(event, events.Closure) else "at full speed"
                    return f"{place_words(situation.railway.network, notice.place)} is {state} again"
        return words_in(situation, event)

    def _before(self, entry: LogEntry) -> Iterator[events.Event]:
        for earlier in reversed(self._entries):
            if earlier.number < entry.number and earlier.result == "accepted":
                yield from earlier.events
