"""Divides a timetable that is too large for one MQTT packet."""

import orjson

from meetpass.payloads.encoding import Encoder, revision_fields
from meetpass_engine.railway.revision import Revision


def timetable_parts(encoder: Encoder, revision: Revision, number: int, max_bytes: int) -> list[bytes]:
    """Each part is a timetable with a share of every list. Only one with a single item can pass the limit."""
    fields = revision_fields(revision, number, encoder.zone)
    lists = {
        name: list(map(orjson.dumps, items)) for name, items in fields.items() if isinstance(items, list)
    }
    lists["trains"] = [encoder.train(train) for train in revision.trains.values()]
    head = {name: value for name, value in fields.items() if name not in lists}

    def encoded(part: int, parts: int, share: dict[str, list[bytes]]) -> bytes:
        start = orjson.dumps(head | {"part": part, "parts": parts})[:-1]
        rest = (b',"%s":[%s]' % (name.encode(), b",".join(share.get(name, ()))) for name in lists)
        return b"".join((start, *rest, b"}"))

    most = sum(map(len, lists.values()))
    room = max_bytes - len(encoded(most, most, {}))
    shares: list[dict[str, list[bytes]]] = [{}]
    used = 0
    for name, items in lists.items():
        for item in items:
            if used and used + len(item) + 1 > room:
                shares.append({})
                used = 0
            shares[-1].setdefault(name, []).append(item)
            used += len(item) + 1
    return [encoded(part, len(shares), share) for part, share in enumerate(shares, 1)]
