"""The payloads of `out/order/...`: which trains come next on each station track and on each line."""

from collections.abc import Iterator, Mapping

import orjson
from pydantic import AwareDatetime, BaseModel, Field

from meetpass.payloads.encoding import Fields, iso, run_fields
from meetpass.payloads.models import RunPayload
from meetpass.topics import topic_level
from meetpass_engine.plan.train_order import Movement, in_order, movements
from meetpass_engine.railway.differences import differing
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import RevisedTrain, Revision
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.timetable import RunKey

LISTED_TRAINS = 10

_Site = tuple[str, str | None]
"""A section's two ends, or a station and None."""


class MovementPayload(RunPayload):
    """One train's use of a track or a line."""

    call: int = Field(description="Index of its call at the station, or of the call that it leaves.")
    enters: AwareDatetime = Field(description="When it comes. Where it starts at a track, its departure.")
    leaves: AwareDatetime | None = Field(description="When it goes. Null if that cannot be foreseen.")
    present: bool = Field(description="It is there now.")
    from_: str | None = Field(alias="from", description="The station before. Null where it starts here.")
    to: str | None = Field(description="The station after. Null where it ends here.")


class _OrderPayload(BaseModel):
    revision: int = Field(description="The number of the plan that last changed this.")
    generated_at: AwareDatetime = Field(description="When that plan was made.")


class StationOrderPayload(_OrderPayload):
    """The order of trains on each track of a station."""

    station: str = Field(description="The station's id.")
    tracks: dict[str, list[MovementPayload]] = Field(
        description=f"By track id: the train that is there and those to come, {LISTED_TRAINS} at most."
    )


class SectionOrderPayload(_OrderPayload):
    """The order of trains on each line of a section, in both directions."""

    from_: str = Field(alias="from", description="The section's `from` in the network file.")
    to: str = Field(description="Its `to`.")
    lines: dict[str, list[MovementPayload]] = Field(
        description=f"By line number: the trains that are on it and those to come, {LISTED_TRAINS} at most."
    )


class OrderView:
    """Keeps every place's order from one plan to the next, so that only changed trains cost anything."""

    def __init__(self) -> None:
        self._start(None)

    def __call__(self, revision: Revision, network: Network) -> Iterator[tuple[str, bytes] | None]:
        """Each topic under `out/order/` with its body. None marks where the work may pause, or be dropped."""
        if network is not self._network:
            self._start(network)
        for key in differing(self._trains, revision.trains):
            self._file(key, revision, network)
            yield None
        sites: list[_Site] = [(station.id, None) for station in network.stations]
        sites += [(section.start, section.end) for section in network.sections]
        for site in sites:
            if site not in self._encoded:
                self._encoded[site] = self._encode(site, network)
            yield self._encoded[site]

    def _start(self, network: Network | None) -> None:
        self._network = network
        self._trains: dict[RunKey, RevisedTrain] = {}
        self._places: dict[RunKey, Mapping[Place, list[Movement]]] = {}
        self._users: dict[Place, dict[RunKey, list[Movement]]] = {}
        self._encoded: dict[_Site, tuple[str, bytes]] = {}

    def _file(self, key: RunKey, revision: Revision, network: Network) -> None:
        before = self._places.pop(key, {})
        after: dict[Place, list[Movement]] = {}
        if train := revision.trains.get(key):
            for place, movement in movements(train, network):
                after.setdefault(place, []).append(movement)
            self._trains[key], self._places[key] = train, after
        else:
            del self._trains[key]
        for place in before.keys() | after.keys():
            if place not in after:
                del self._users[place][key]
            elif before.get(place) != after[place]:
                self._users.setdefault(place, {})[key] = after[place]
            else:
                continue
            self._encoded.pop((place.station, place.to), None)

    def _encode(self, site: _Site, network: Network) -> tuple[str, bytes]:
        def listed(track: str) -> list[Fields]:
            users = self._users.get(Place(*site, track), {}).values()
            order = in_order(movement for own in users for movement in own)
            return [_fields(movement, network) for movement in order[:LISTED_TRAINS]]

        start, end = site
        if end is None:
            tracks = {track.id: listed(track.id) for track in network.by_id[start].tracks}
            return f"stations/{topic_level(start)}", _dumps({"station": start, "tracks": tracks})
        numbers = map(str, range(1, network.section(start, end).tracks + 1))
        body = {"from": start, "to": end, "lines": {number: listed(number) for number in numbers}}
        return f"sections/{topic_level(start)}/{topic_level(end)}", _dumps(body)


def _dumps(body: Fields) -> bytes:
    """A copy, since orjson's result keeps a buffer of several times its length."""
    return bytes(memoryview(orjson.dumps(body)))


def _fields(movement: Movement, network: Network) -> Fields:
    return run_fields(movement.train) | {
        "call": movement.call,
        "enters": iso(movement.enters, network.timezone),
        "leaves": iso(movement.leaves, network.timezone),
        "present": movement.present,
        "from": movement.comes_from,
        "to": movement.goes_to,
    }
