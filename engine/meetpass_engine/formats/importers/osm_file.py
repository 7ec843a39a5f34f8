"""Reads the railways of an OpenStreetMap file: the Overpass API's JSON, or XML and PBF through osmium."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from meetpass_engine.errors import InputError
from meetpass_engine.formats.importers.source import Site
from meetpass_engine.formats.text import decode, read_unpacked

CREDIT = "Tracks from OpenStreetMap: © OpenStreetMap contributors, ODbL, openstreetmap.org/copyright"
MAX_JSON_BYTES = 2**30

_RAILS = ("rail", "narrow_gauge")
_PLACES = ("station", "halt", "service_station", "junction")
_MARGIN_DEGREES = 0.15

Point = tuple[float, float]
"""Latitude and longitude."""


class OsmWay(NamedTuple):
    """A piece of track. Two are joined where they have a node in common."""

    nodes: Sequence[object]
    points: Sequence[Point]
    tags: Mapping[str, str]


class OsmMap(NamedTuple):
    name: str
    ways: Sequence[OsmWay]
    places: Sequence[Site]
    """The named stations, halts, loops and junctions."""


def overpass_query(sites: Iterable[Site]) -> str | None:
    """What to ask the Overpass API for the area of some stations. None if they have no coordinates."""
    points = [(site.lat, site.lon) for site in sites if site.lat is not None and site.lon is not None]
    if not points:
        return None
    lats, lons = zip(*points, strict=True)
    south, north = max(-90, min(lats) - _MARGIN_DEGREES), min(90, max(lats) + _MARGIN_DEGREES)
    west, east = max(-180, min(lons) - _MARGIN_DEGREES), min(180, max(lons) + _MARGIN_DEGREES)
    return (
        f"[out:json][timeout:600][bbox:{south:.2f},{west:.2f},{north:.2f},{east:.2f}];"
        f'(way[railway~"^({"|".join(_RAILS)})$"];node[railway~"^({"|".join(_PLACES)})$"];);out geom;'
    )


def read_osm(path: Path) -> OsmMap:
    """The format is told by the content. Raises InputError where there is no track in it."""
    kind = _osmium_format(path)
    ways, places = _from_osmium(path, kind) if kind else _from_overpass(path)
    if not ways:
        raise InputError(
            f"{path}: it has no railway=rail or narrow_gauge ways with coordinates; "
            "an Overpass query must end in `out geom;`"
        )
    return OsmMap(path.name, ways, places)


def _osmium_format(path: Path) -> str | None:
    """None for what may be JSON."""
    import bz2
    import gzip

    try:
        with path.open("rb") as file:
            start = file.read(64)
        packing = "gz" if start.startswith(b"\x1f\x8b") else "bz2" if start.startswith(b"BZh") else ""
        if packing:
            with gzip.open(path) if packing == "gz" else bz2.open(path) as unpacked:
                start = unpacked.read(64)
    except (OSError, EOFError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if b"OSMHeader" in start:
        return "pbf"
    is_xml = re.match(rb"[^\x21-\x7e]*<", start)
    return f"osm.{packing}".removesuffix(".") if is_xml else None


def _from_osmium(path: Path, kind: str) -> tuple[list[OsmWay], list[Site]]:
    """In two passes, so that only the railway's nodes of a country's file are ever held."""
    import osmium  # Slow to import, and seldom needed.

    def objects(entities: Any, wanted: Any) -> Iterator[Any]:
        yield from osmium.FileProcessor(osmium.io.File(str(path), kind), entities).with_filter(wanted)

    tagged = osmium.filter.TagFilter(*(("railway", value) for value in (*_RAILS, *_PLACES)))
    listed, places, points = [], [], dict[int, Point]()
    try:
        for found in objects(osmium.osm.NODE | osmium.osm.WAY, tagged):
            tags = dict(found.tags)
            if found.is_node() and found.location.valid():
                places += _place(tags, found.location.lat, found.location.lon)
            elif found.is_way() and tags["railway"] in _RAILS:
                listed.append(([node.ref for node in found.nodes], tags))
                points |= {node.ref: (node.lat, node.lon) for node in found.nodes if node.location.valid()}
        if missing := {ref for refs, _ in listed for ref in refs} - points.keys():
            # An editor gives what it has not uploaded negative ids, which the filter cannot hold.
            needed = (
                osmium.filter.IdFilter(missing)
                if min(missing) > 0
                else osmium.filter.EntityFilter(osmium.osm.NODE)
            )
            for node in objects(osmium.osm.NODE, needed):
                if node.id in missing and node.location.valid():
                    points[node.id] = node.location.lat, node.location.lon
    except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
        raise InputError(f"{path}: it is not a readable OpenStreetMap file ({error})") from None
    return [way for refs, tags in listed for way in _pieces(refs, [*map(points.get, refs)], tags)], places


def _from_overpass(path: Path) -> tuple[list[OsmWay], list[Site]]:
    try:
        content = orjson.loads(decode(read_unpacked(path, MAX_JSON_BYTES), str(path)))
    except orjson.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: it is not Overpass JSON, OSM XML or PBF, or it is cut short"
        ) from None
    if isinstance(content, dict) and "error" in str(content.get("remark", "")):
        raise InputError(f"{path}: Overpass did not finish the query: {str(content['remark'])[:200]!r}")
    elements = content.get("elements") if isinstance(content, dict) else content
    if not isinstance(elements, list):
        raise InputError(f"{path}: it has no `elements`; save Overpass's raw data, not GeoJSON")
    ways, places, points, number = list[OsmWay](), [], {}, 0
    try:
        for number, node in enumerate(elements, 1):  # noqa: B007
            if node["type"] == "node" and "lat" in node:
                points[node["id"]] = point = _point(node)
                places += _place(node.get("tags", {}), *point)
        for number, way in enumerate(elements, 1):  # noqa: B007
            tags = {key: str(value).strip().lower() for key, value in way.get("tags", {}).items()}
            if way["type"] == "way" and tags.get("railway") in _RAILS:
                shape = [corner and _point(corner) for corner in way.get("geometry", ())]
                nodes = way.get("nodes") or shape
                ways += _pieces(nodes, shape or [*map(points.get, nodes)], tags)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path}: element {number} is not a node or a way as Overpass gives them ({cause})"
        ) from None
    return ways, places


def _point(node: Mapping[str, Any]) -> Point:
    lat, lon = float(node["lat"]), float(node["lon"])
    if not (abs(lat) < 89 and abs(lon) <= 180):
        raise ValueError(f"no railway is at {lat}, {lon}")
    return lat, lon


def _place(tags: Mapping[str, str], lat: float, lon: float) -> list[Site]:
    named = tags.get("railway") in _PLACES and tags.get("name")
    names = tuple(str(value) for key, value in tags.items() if "name" in key or key == "railway:ref")
    return [Site(str(tags["name"]), lat=lat, lon=lon, aliases=names)] if named else []


def _pieces(
    nodes: Sequence[object], points: Sequence[Point | None], tags: Mapping[str, str]
) -> Iterator[OsmWay]:
    """A way that runs out of the file's area lacks some coordinates, and is cut there."""
    piece: list[tuple[object, Point]] = []
    for node, point in (*zip(nodes, points, strict=True), (None, None)):
        if point:
            piece.append((node, point))
            continue
        if len(piece) > 1:
            yield OsmWay([node for node, _ in piece], [point for _, point in piece], tags)
        piece = []
