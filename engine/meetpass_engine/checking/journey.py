"""A revised train, read as the stations and sections that it occupies.

Events and places are numbered as in `railway.numbering`: event n takes the train into place n.
"""

from collections.abc import Iterator
from operator import eq

from meetpass_engine.checking.claims import NEVER, Claim, Leg, Line, Movement, Overhang, Visit
from meetpass_engine.checking.places import Places, Route
from meetpass_engine.checking.violation import Violation
from meetpass_engine.railway.facts import RunFacts
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.revision import Basis, RevisedTrain, StaleTrains
from meetpass_engine.railway.timetable import local


class Journey:
    """One train of a plan, with its times by event, its visits and its legs.

    Given the same train's `earlier` journey, it shares the visits and legs to come that are still the same.
    """

    def __init__(
        self,
        places: Places,
        facts: RunFacts,
        train: RevisedTrain,
        now: int,
        earlier: "Journey | None" = None,
        stale_trains: StaleTrains = "release",
    ) -> None:
        self.places = places
        self.network = places.network
        self.facts = facts
        self.train = train
        self.now = now
        self.run = facts.run
        self.key = facts.run.key
        self.name = self.key.train
        if earlier and earlier.run is not self.run:
            earlier = None
        self.route: Route = earlier.route if earlier else places.route(self.run)

        calls, span = train.calls, facts.span
        self.times: list[int | None] = [None] * (2 * len(calls))
        self.times[0::2] = [call.arrival for call in calls]
        self.times[1::2] = [call.departure for call in calls]
        self.bases: list[Basis] = ["forecast"] * (2 * len(calls))
        self.bases[0::2] = [call.arrival_basis for call in calls]
        self.bases[1::2] = [call.departure_basis for call in calls]
        self.events = self._events()
        """The events that the run must have."""
        self.place, self.last_timed = self._progress()
        """The last event that has happened, and the last that has a time; or -1."""
        is_seen = self.place >= 0 and self.bases[self.place] == "actual" and not facts.is_cleared
        stays = (stale_trains == "hold" and is_seen) or any(
            call.occupation for call in calls[span.start :][:1]
        )
        self.holds_track = train.status != "cancelled" and (train.status != "stale" or stays)
        ahead = self.times[max(self.place + 1, 2 * span.start) : self.last_timed + 1]
        self.soonest_forecast: float = min([time for time in ahead if time is not None], default=NEVER)

        self._visit_at: list[Visit | None] = [None] * len(calls)
        self._leg_after: list[Leg | None] = [None] * len(calls)
        self._trace(earlier)
        self.visits = [visit for visit in self._visit_at if visit]
        self.legs = [leg for leg in self._leg_after if leg]
        started = self.place >= 0
        self.visits_ahead = [visit for visit in self.visits if not visit.left] if started else self.visits
        """The present station, if the train is at one, and those to come."""
        self.legs_ahead = [leg for leg in self.legs if not leg.left] if started else self.legs

    def _events(self) -> range:
        span, calls = self.facts.span, self.run.calls
        if not span:
            return span
        arrives = span[0] == 0 and calls[0].arrival is not None
        departs = span[-1] == len(calls) - 1 and calls[-1].departure is not None
        return range(2 * span[0] + (not arrives), 2 * span[-1] + departs + 1)

    def _progress(self) -> tuple[int, int]:
        times, bases, span = self.times, self.bases, self.facts.span
        backwards = range(2 * span.stop - 1, 2 * span.start - 1, -1)
        last_timed = next((event for event in backwards if times[event] is not None), -1)
        if bases.count("forecast") < len(bases):
            for event in backwards:
                if bases[event] != "forecast" and times[event] is not None:
                    return event, last_timed
        # A train whose unit stands at its first station is there.
        held = self.train.calls[span.start].occupation if span else None
        return (2 * span.start, max(last_timed, 2 * span.start)) if held and held.begun else (-1, last_timed)

    def _trace(self, earlier: "Journey | None") -> None:
        """Makes the visit of each call that is run, and the leg after it."""
        calls, span, waived = self.train.calls, self.facts.span, self.train.waived
        key, place, now = self.key, self.place, self.now
        stations, station_rules, passages = self.route
        same, last = self._same_calls(earlier), span.stop - 1
        came_from: Line | None = None
        for index in span:
            call, here = calls[index], 2 * index
            line: Line | None = (passages[index].section, call.line) if index < last else None
            goes_to = None if here + 1 in waived else line
            arrival, departure = call.arrival, call.departure

            if earlier and same[index] and same[index - 1] and departure is not None:
                self._visit_at[index] = earlier._visit_at[index]
            elif held := call.occupation:
                until = NEVER if held.until is None else held.until
                since, rules = min(held.since, now) if held.begun else held.since, station_rules[index]
                self._visit_at[index] = Visit(
                    key, (stations[index], call.track), since, until + rules.track_clear_s, held.since, until,
                    held.begun, False, index, stations[index], call.track, rules, came_from, goes_to,
                )  # fmt: skip
            elif (start := departure if arrival is None else arrival) is not None:
                entered, left = place >= here, place > here
                end: float = start if departure is None else departure
                if departure is None and not left:
                    if here + 1 in self.events and self.train.status != "finished":
                        end = NEVER
                    else:
                        left = entered
                station, rules = stations[index], station_rules[index]
                since = now if entered and start > now else start
                self._visit_at[index] = Visit(
                    key, (station, call.track), since, end + rules.track_clear_s, start, end, entered, left,
                    index, station, call.track, rules, came_from, goes_to,
                )  # fmt: skip
            came_from = goes_to

            if line is None or departure is None:
                continue
            if earlier and same[index] and same[index + 1]:
                self._leg_after[index] = earlier._leg_after[index]
                continue
            entered, left = place > here, place > here + 1
            onward, passage = calls[index + 1].arrival, passages[index]
            if left and onward is None:
                continue
            end = NEVER if onward is None else onward
            since = now if entered and departure > now else departure
            reach = end + passage.longest_gap_s
            if departure + passage.leaving.depart_headway_s > reach:
                reach = departure + passage.leaving.depart_headway_s
            self._leg_after[index] = Leg(
                key, line, since, reach, departure, end, entered, left,
                index, passage, call.line, call.block_entries, waived,
            )  # fmt: skip

    def _same_calls(self, earlier: "Journey | None") -> list[bool]:
        """For each call, whether it is as it was in the earlier journey, and still to come in both."""
        calls = self.train.calls
        if not earlier or (earlier.facts.span, earlier.train.waived) != (self.facts.span, self.train.waived):
            return [False] * len(calls)
        reached = max(self.place, earlier.place) // 2 + 1
        return [False] * reached + list(map(eq, calls[reached:], earlier.train.calls[reached:]))

    def claims(self) -> list[Claim]:
        """The visits, legs and movements that can still matter to another train's forecast."""
        if not self.holds_track:
            return []
        now, waived, visits, legs = self.now, self.train.waived, self.visits, self.legs
        if waived:
            visits = [visit for visit in visits if 2 * visit.call not in waived]
            legs = [leg for leg in legs if 2 * leg.call + 1 not in waived]
        calls = self.train.calls
        visits = [one for one in visits if one.reach >= now and not calls[one.call].shares_with]
        claims: list[Claim] = [visit for visit in visits if visit.track is not None]
        if self.run.length_m:
            claims += [
                Overhang.of(visit) for visit in visits if not visit.left and self.overhangs(visit.call)
            ]
        claims += [leg for leg in legs if leg.reach >= now and leg.line is not None]
        if not self.places.throats.isdisjoint(self.route.stations):
            claims += [movement for movement in self._movements() if movement.reach >= now]
        return claims

    def _movements(self) -> Iterator[Movement]:
        for leg in self.legs:
            origin, destination = leg.passage.origin, leg.passage.destination
            for inward, station, other in ((False, origin, destination), (True, destination, origin)):
                if station not in self.places.throats or leg.line is None:
                    continue
                event = 2 * leg.call + 1 + inward
                if (time := self.times[event]) is None or self.excused(event):
                    continue
                rules = self.route.station_rules[leg.call + inward]
                reach = time + max(rules.throat_s, rules.opposing_arrival_s)
                throat, happened = station.throat(other.id), event <= self.place
                path = self.run.path_through(leg.call + inward) if leg.line in leg.passage.own_lines else None
                beside = self.places.beside(station, path)
                yield Movement(
                    self.key, (station, None), time, reach, time, station, throat, inward, happened, rules,
                    path, beside,
                )  # fmt: skip

    @property
    def forecasts(self) -> list[tuple[int, int]]:
        """Each event to come, with its time."""
        ahead = range(max(self.place + 1, 2 * self.facts.span.start), self.last_timed + 1)
        return [(event, time) for event in ahead if (time := self.times[event]) is not None]

    @property
    def expires_at(self) -> float:
        """The first instant at which the mere passing of time can change the verdict on this train."""
        if not self.holds_track:
            return NEVER
        entries = self.legs_ahead[0].entries if self.legs_ahead else ()
        return min([self.soonest_forecast + 1, *(entry for entry in entries if entry > self.now)])

    def forecast(self, event: int) -> int | None:
        """The time of an event that is still to come."""
        return self.times[event] if event > self.place and self.bases[event] == "forecast" else None

    def excused(self, event: int) -> bool:
        """Whether an event leads into or out of a waived place."""
        waived = self.train.waived
        return event in waived or event - 1 in waived

    def was_to_pass(self, index: int) -> bool:
        """Whether the train was to run through a station on its way."""
        on_the_way = self.facts.span.start < index < self.facts.span.stop - 1
        return on_the_way and (self.run.calls[index].stop == "pass" or index in self.facts.skipped)

    def stops_unplanned(self, index: int) -> bool:
        call = self.train.calls[index]
        return self.was_to_pass(index) and call.arrival not in (None, call.departure)

    def overhangs(self, index: int) -> bool:
        """Whether the train is longer than its track at a call or, if it has none yet, than all of them."""
        taken, length_m = self.train.calls[index].track, self.run.length_m
        tracks = [track for track in self.route.stations[index].tracks if taken in ("", track.id)]
        return bool(tracks) and all(track.is_too_short(length_m) for track in tracks)

    def stay_s(self, index: int) -> int | None:
        """From the train's own arrival at a call to its own departure, if it has both."""
        arrival, departure = self.times[2 * index : 2 * index + 2]
        return None if arrival is None or departure is None else departure - arrival

    def describe(self, event: int) -> str:
        return f"{'departure from' if event % 2 else 'arrival at'} {self.run.calls[event // 2].station}"

    def clock(self, instant: float) -> str:
        return clock(self.network, instant)

    def breach(self, rule: str, text: str) -> Violation:
        """A violation by this train alone. The text follows its name."""
        return Violation(rule, (self.key,), f"{self.name} {text}")


def clock(network: Network, instant: float) -> str:
    return "further notice" if instant == NEVER else f"{local(int(instant), network.timezone):%H:%M:%S}"
