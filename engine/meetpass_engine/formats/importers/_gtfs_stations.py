"""Groups a GTFS feed's stops into stations, with ids that people can read."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from meetpass_engine.formats._cells import MAX_NAME_LENGTH
from meetpass_engine.formats.importers._gtfs_tables import Feed
from meetpass_engine.formats.importers.source import Site

_SAME_STATION_KM = 0.6
_PLATFORM = re.compile(
    r"[ ,(-]+(?:(?:platform|track|gleis|spor|spår|voie|binario|raide|peron) (\w{1,4})"
    r"|(?:north|south|east|west)bound)\)?$",
    re.IGNORECASE,
)
_STATION_WORDS = r"(?:(?:railway|railroad|rail|train) )?(?:station|stasjon|stn\.?|holdeplass|asema|bahnhof)"


class GtfsStop(NamedTuple):
    site: Site
    """Under its `stop_id`."""
    parent: str
    platform: str | None


def read_stops(feed: Feed) -> dict[str, GtfsStop]:
    stops = {}
    columns = ("stop_name", "stop_lat", "stop_lon", "parent_station", "platform_code", "location_type")
    for _, (stop_id, name, lat, lon, parent, platform, kind) in feed.rows("stops", ["stop_id"], columns):
        if kind not in ("2", "3"):
            name = printable(name)
            suffix = _PLATFORM.search(name)
            site = Site(stop_id, name[: suffix.start()] if suffix else name, *_coordinates(lat, lon))
            stops[stop_id] = GtfsStop(site, parent, printable(platform) or (suffix and suffix[1]) or None)
    return stops


def stations(
    stops: Mapping[str, GtfsStop], served: Collection[str], agencies: Sequence[str]
) -> dict[str, Site]:
    """The station of each served stop. Its aliases are all of its stop ids, served or not."""
    members: dict[str, list[str]] = defaultdict(list)
    for stop_id in stops:
        members[_root(stops, stop_id)].append(stop_id)
    ending = re.compile(f"(?: (?:{'|'.join(map(re.escape, agencies))}))? {_STATION_WORDS}$", re.IGNORECASE)
    namesakes: dict[str, list[Site]] = defaultdict(list)
    for root in sorted({_root(stops, stop_id) for stop_id in served}):
        placed = (
            stops[s].site for s in (root, *members[root]) if s in stops and stops[s].site.lat is not None
        )
        where = next(placed, Site(root))
        name = stops[root if root in stops else members[root][0]].site.name or printable(root)
        # These three characters have a meaning of their own in MQTT topics.
        short = re.sub(r" ?[/+#] ?", "-", ending.sub("", name)).strip("-") or "station"
        aliases = tuple(s for s in dict.fromkeys((root, *members[root])) if s == printable(s))
        _merge(namesakes[short.casefold()], Site(short, name, where.lat, where.lon, aliases))
    found: dict[str, Site] = {}
    taken = {
        alias.casefold(): site for sites in namesakes.values() for site in sites for alias in site.aliases
    }
    for site in (site for sites in namesakes.values() for site in sites):
        name, number = site.id, 1
        while taken.setdefault(name.casefold(), site) is not site:
            name = f"{site.id} {(number := number + 1)}"
        named = site._replace(id=name, aliases=tuple(alias for alias in site.aliases if alias != name))
        found |= dict.fromkeys(site.aliases, named)
    return found


def printable(text: str) -> str:
    """Fit to be a name, with room for a suffix."""
    return "".join(filter(str.isprintable, text[: MAX_NAME_LENGTH - 20])).strip()


def _merge(namesakes: list[Site], site: Site) -> None:
    """Stops with one name and no common parent are one station, unless they are known to lie apart."""
    for index, known in enumerate(namesakes):
        if (known.distance_km(site) or 0) <= _SAME_STATION_KM:
            namesakes[index] = known._replace(aliases=known.aliases + site.aliases)
            return
    namesakes.append(site)


def _root(stops: Mapping[str, GtfsStop], stop_id: str) -> str:
    for _ in range(3):  # A boarding area lies in a platform, which lies in a station.
        stop_id = stops[stop_id].parent or stop_id if stop_id in stops else stop_id
    return stop_id


def _coordinates(lat: str, lon: str) -> tuple[float | None, float | None]:
    try:
        north, east = float(lat.replace(",", ".")), float(lon.replace(",", "."))
    except ValueError:
        return None, None
    return (north, east) if abs(north) <= 90 and abs(east) <= 180 and (north or east) else (None, None)
