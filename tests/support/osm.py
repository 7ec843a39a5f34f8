"""Draws small maps beside the line of `tests.support.gtfs`: km north of A, and metres east of the line."""

import json
import math

import osmium

KM_PER_DEGREE = 111.195


def lat_lon(km, east_m=0):
    lat = 60 + km / KM_PER_DEGREE
    return round(lat, 7), round(10 + east_m / 1000 / KM_PER_DEGREE / math.cos(math.radians(lat)), 7)


class Drawing:
    """Ways that have a point in common are joined there. The running line has a node every 100 m."""

    def __init__(self, km=30.1, **tags):
        self.ids, self.ways, self.places = {}, [], []
        self.way(*((step / 10, 0) for step in range(round(km * 10) + 1)), **tags)

    def way(self, *points, **tags):
        nodes = [self.ids.setdefault(lat_lon(*point), len(self.ids) + 1) for point in points]
        self.ways.append((nodes, {"railway": "rail"} | tags))
        return self

    def beside(self, first_km, last_km, east_m=5, **tags):
        """A track that leaves the running line and comes back to it."""
        return self.way(
            (first_km, 0), (first_km + 0.05, east_m), (last_km - 0.05, east_m), (last_km, 0), **tags
        )

    def loop(self, first_km, last_km, east_m=5):
        return self.beside(first_km, last_km, east_m, service="siding")

    def place(self, name, km):
        self.places.append((10**6 + len(self.places), lat_lon(km, 20), {"railway": "station", "name": name}))
        return self

    def save(self, path):
        """In the format that the name says. `skel.json` lists its nodes apart from the ways."""
        nodes = [*((number, point, {}) for point, number in self.ids.items()), *self.places]
        if path.suffix != ".json":
            with osmium.SimpleWriter(str(path)) as writer:
                for number, (lat, lon), tags in nodes:
                    writer.add_node(osmium.osm.mutable.Node(id=number, location=(lon, lat), tags=tags))
                for number, (refs, tags) in enumerate(self.ways, 1):
                    writer.add_way(osmium.osm.mutable.Way(id=number, nodes=refs, tags=tags))
            return path
        listed = {
            n: {"type": "node", "id": n, "lat": lat, "lon": lon, "tags": t} for n, (lat, lon), t in nodes
        }
        ways = [
            {"type": "way", "id": n, "nodes": refs, "tags": t} for n, (refs, t) in enumerate(self.ways, 1)
        ]
        if path.stem != "skel":
            for way in ways:
                way["geometry"] = [{key: listed[n][key] for key in ("lat", "lon")} for n in way["nodes"]]
            listed = {number: node for number, node in listed.items() if node["tags"]}
        path.write_text(json.dumps({"version": 0.6, "elements": [*ways, *listed.values()]}))
        return path
