"""The errors of MobilityData's GTFS-Realtime validator that one TripUpdates message can have.

Written from its list of rules, and checked against the GTFS tables themselves, not against the import.
"""

import csv
import re
from collections import defaultdict
from itertools import pairwise


def seconds(text):
    parts = [int(part) for part in text.split(":")] + [0]
    return 3600 * parts[0] + 60 * parts[1] + parts[2]


class Rules:
    """`tables` holds the text of each table by name."""

    def __init__(self, tables):
        def rows(name):
            return list(csv.DictReader((tables.get(name) or "").splitlines()))

        self.routes = {row["trip_id"]: row["route_id"] for row in rows("trips")}
        self.stops = {row["stop_id"]: row.get("location_type") or "0" for row in rows("stops")}
        self.calls, self.frequencies = defaultdict(dict), defaultdict(list)
        for row in rows("stop_times"):
            self.calls[row["trip_id"]][int(row["stop_sequence"])] = row
        for row in rows("frequencies"):
            self.frequencies[row["trip_id"]].append(row)

    def errors(self, message):
        found = set()
        header = message.header
        checks = {"E038": header.gtfs_realtime_version == "2.0", "E049": header.HasField("incrementality")}
        found |= {code for code, holds in {**checks, "E048": header.timestamp > 0}.items() if not holds}
        for entity in message.entity:
            update = entity.trip_update
            checks = [("E012", update.timestamp <= header.timestamp), ("E039", not entity.is_deleted)]
            checks += [*self._trip(update), *self._stops(update)]
            found |= {f"{code} in {entity.id}" for code, holds in checks if not holds}
        return sorted(found)

    def _trip(self, update):
        trip = update.trip
        is_added, is_known = trip.schedule_relationship == trip.ADDED, trip.trip_id in self.routes
        yield "E003", is_known or is_added
        yield "E016", not (is_known and is_added)
        yield "E004", not trip.route_id or trip.route_id in self.routes.values()
        yield "E035", not (trip.route_id and is_known) or self.routes[trip.trip_id] == trip.route_id
        yield "E020", re.fullmatch(r"(\d?\d:[0-5]\d:[0-5]\d)?", trip.start_time)
        yield "E021", re.fullmatch(r"\d{8}", trip.start_date)
        yield "E041", update.stop_time_update or trip.schedule_relationship == trip.CANCELED
        start_s = seconds(trip.start_time) if trip.start_time else None
        periods = self.frequencies.get(trip.trip_id, ())
        if any(period.get("exact_times") == "1" for period in periods):
            starts = (
                range(seconds(one["start_time"]), seconds(one["end_time"]), int(one["headway_secs"]))
                for one in periods
            )
            yield "E019", any(start_s in times for times in starts)
        elif periods:
            yield "E006", start_s is not None
            yield (
                "E013",
                not trip.HasField("schedule_relationship") or trip.schedule_relationship == trip.UNSCHEDULED,
            )
        elif is_known and start_s is not None:
            calls = self.calls[trip.trip_id]
            yield "E023", start_s == seconds(calls[min(calls)]["arrival_time"])

    def _stops(self, update):
        trip, stops = update.trip, update.stop_time_update
        for one, other in pairwise(stops):
            yield "E002", one.stop_sequence < other.stop_sequence
            yield "E037", not one.stop_id or one.stop_id != other.stop_id
        for one, other in pairwise(stop for stop in stops if stop.HasField("arrival")):
            yield "E022", one.departure.time < other.arrival.time
        for stop in stops:
            events = [getattr(stop, name) for name in ("arrival", "departure") if stop.HasField(name)]
            assigned = stop.stop_time_properties.assigned_stop_id
            for stop_id in filter(None, (stop.stop_id, assigned)):
                yield "E011", stop_id in self.stops
                yield "E015", self.stops.get(stop_id, "0") == "0"
            yield "E025", stop.arrival.time <= stop.departure.time
            yield "E040", stop.stop_id or stop.HasField("stop_sequence")
            yield "E042", not (events and stop.schedule_relationship == stop.NO_DATA)
            yield "E043", events or stop.schedule_relationship in (stop.SKIPPED, stop.NO_DATA)
            yield "E044", all(event.HasField("time") or event.HasField("delay") for event in events)
            yield "assigned_stop_id", not (assigned and stop.stop_id) or assigned == stop.stop_id
            may_have_schedule = trip.schedule_relationship in (trip.NEW, trip.REPLACEMENT, trip.DUPLICATED)
            yield "scheduled_time", may_have_schedule or not any(event.scheduled_time for event in events)
            if trip.schedule_relationship == trip.SCHEDULED:
                call = self.calls[trip.trip_id].get(stop.stop_sequence)
                yield "E051", call
                yield "E045", not (call and stop.stop_id) or call["stop_id"] == stop.stop_id
