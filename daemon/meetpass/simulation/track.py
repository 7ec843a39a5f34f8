"""The track's own limits: who is where, and the gaps that must pass between trains.

It knows nothing of plans and does not look ahead, so it lets trains run into a deadlock.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence

from meetpass.simulation.disturbances import Blockage
from meetpass.simulation.throats import Throats
from meetpass.simulation.trains import RunningTrain, Spot, Stay, Way
from meetpass.simulation.units import holders, track_of, unit_of
from meetpass_engine.railway.network import Section, Station
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.rules import Rules
from meetpass_engine.railway.timetable import Run


class Track:
    """A method that asks when a move is possible gives an instant, or None while a train is in the way."""

    def __init__(self, railway: Railway) -> None:
        self.railway = railway
        self.network = railway.network
        self._spots: dict[Station | Section, dict[str, Spot]] = {}
        self._count = 0
        self._gaps: dict[Hashable, tuple[int, RunningTrain]] = {}
        self._throats = Throats(self.network)
        self._blockages: dict[Station | Section, list[Blockage]] = {}

    def spots(self, run: Run, place: int) -> dict[str, Spot]:
        """The tracks or lines at a place of a run, by id."""
        where = self.where(run, place)
        if where not in self._spots:
            self._spots[where] = {spot.id: spot for spot in self._make_spots(where)}
        return self._spots[where]

    def beside(self, spot: Spot) -> Iterable[Spot]:
        """All the tracks or lines of a spot's place, itself included."""
        return self._spots[spot.where].values()

    def where(self, run: Run, place: int) -> Station | Section:
        station = run.calls[place // 2].station
        if place % 2:
            return self.network.neighbours[station][run.calls[place // 2 + 1].station]
        return self.network.by_id[station]

    def rules(self, run: Run, *places: int) -> Rules:
        return self.network.rules_at(run.category, *(self.where(run, place) for place in places))

    def stop_rules(self, train: RunningTrain) -> Rules | None:
        """The rules for a stop at the train's next signal. None at a station where it stops anyway."""
        call = len(train.times) // 2
        passes = 0 < call < len(train.run.calls) - 1 and train.call.stop == "pass"
        unplanned = train.has_block_ahead or passes
        return self.rules(train.run, 2 * call) if unplanned else None

    def stop_costs_time(self, train: RunningTrain) -> bool:
        """Whether a stop at its next signal would take the train longer than the wait itself."""
        rules = self.stop_rules(train)
        return rules is not None and rules.brake_s + rules.restart_s > 0

    def set_blockages(self, blockages: Sequence[Blockage]) -> None:
        self._blockages = {}
        for blockage in blockages:
            station, to = blockage.place.station, blockage.place.to
            where = self.network.station(station) if to is None else self.network.section(station, to)
            self._blockages.setdefault(where, []).append(blockage)

    def open_at(self, train: RunningTrain, way: Way, now: int) -> int | None:
        """When the train can make its next move by this way."""
        if not way:
            return now
        opens = now
        for place, spot in enumerate(way, len(train.times)):
            free = (
                self._line_free_at(train, place, spot)
                if place % 2
                else self._track_free_at(train, place, spot)
            )
            if free is None:
                return None
            opens = max(opens, free)
            for blockage in self._blockages.get(spot.where, ()):
                if blockage.start <= now < blockage.end and blockage.place.track in (None, spot.id):
                    opens = max(opens, blockage.end)
        return opens

    def next_block_at(self, train: RunningTrain) -> int | None:
        """When the train can go on into the next block of its line."""
        line = train.spots[-1]
        ahead = line.occupants.index(train) - 1
        if ahead >= 0 and line.occupants[ahead].block == train.block + 1:
            return None
        return self._gap_ends(train, ("block", line, _origin(train, train.place), train.block + 1))

    def enter_next_block(self, train: RunningTrain, now: int) -> None:
        self._leave_block(train, train.place, now)
        train.block += 1

    def move(self, train: RunningTrain, spot: Spot | None, now: int) -> None:
        """Make the train's next event happen: onto a spot, or off the railway."""
        run, place = train.run, len(train.times)
        if place % 2:
            self._leave_station(train, place - 1, now)
        elif place and not (spot and spot.too_short_for(run)):
            self._leave_line(train, place - 1, now)
        train.times.append(now)
        if spot is None:
            return
        spot.occupants.append(train)
        train.spots.append(spot)
        if place % 2:
            train.block = 0
            headway_s = self.rules(run, place, place - 1).depart_headway_s
            self._set_gap(train, ("depart", spot, _origin(train, place)), now + headway_s)
            self._throats.note(train, place, spot, now)
            return
        spot.last_stay = Stay(train, place)
        if place:
            line, headway_s = train.spots[place - 1], self.rules(run, place - 1, place).arrive_headway_s
            self._set_gap(train, ("arrive", line, spot.where), now + headway_s)
            self._throats.note(train, place, line, now)

    def remove(self, train: RunningTrain) -> None:
        for spot in train.spots[-2:]:
            if train in spot.occupants:
                spot.occupants.remove(train)
        train.ties = []

    def _make_spots(self, where: Station | Section) -> Iterator[Spot]:
        if isinstance(where, Station):
            for track in where.tracks:
                self._count += 1
                yield Spot(where, track.id, self._count, platform=track.platform, length_m=track.length_m)
        else:
            for line in range(1, where.tracks + 1):
                self._count += 1
                yield Spot(where, str(line), self._count, where.blocks)

    def _line_free_at(self, train: RunningTrain, place: int, line: Spot) -> int | None:
        origin = _origin(train, place)
        if line.occupants and (last := line.occupants[-1]) is not train:
            # An even place means that it stands in the station with its tail on the line.
            follows = _origin(last, last.place - 1 + last.place % 2) == origin
            if not follows or last.block == 0:
                return None
        gaps = ("cross", line, origin), ("block", line, origin, 0), ("depart", line, origin)
        return max(self._throats.clear_at(train, place, line), *(self._gap_ends(train, gap) for gap in gaps))

    def _track_free_at(self, train: RunningTrain, place: int, track: Spot) -> int | None:
        """A train takes the track on which its unit stands, and no other train does."""
        unit = unit_of(Stay(train, place))
        units_track = track_of(unit)
        if units_track not in (None, track) or any(stay not in unit for stay in holders(track)):
            return None
        if track.too_short_for(train.run) and self._has_overlong_train(track):
            return None
        free = 0 if units_track else self._gap_ends(train, ("clear", track))
        if place == 0:
            return free
        line = train.spots[-1]
        headway_ends = self._gap_ends(train, ("arrive", line, track.where))
        return max(free, headway_ends, self._throats.clear_at(train, place, line))

    def _has_overlong_train(self, track: Spot) -> bool:
        """Whether a train in the track's station is too long for its own track, and so fouls the points."""
        return any(one.too_short_for(train.run) for one in self.beside(track) for train in one.occupants)

    def _leave_station(self, train: RunningTrain, place: int, now: int) -> None:
        track = train.spots[place]
        track.occupants.remove(train)
        self._set_gap(train, ("clear", track), now + self.rules(train.run, place).track_clear_s)
        # A train that is too long for its track has had its tail on the line behind until now.
        if place and track.too_short_for(train.run):
            self._leave_line(train, place - 1, now)

    def _leave_line(self, train: RunningTrain, place: int, now: int) -> None:
        line, destination = train.spots[place], train.run.calls[place // 2 + 1].station
        line.occupants.remove(train)
        self._leave_block(train, place, now)
        crossing_s = self.rules(train.run, place, place + 1).crossing_s
        self._set_gap(train, ("cross", line, destination), now + crossing_s)

    def _leave_block(self, train: RunningTrain, place: int, now: int) -> None:
        gap = ("block", train.spots[place], _origin(train, place), train.block)
        self._set_gap(train, gap, now + self.rules(train.run, place).follow_s)

    def _set_gap(self, train: RunningTrain, gap: Hashable, ends: int) -> None:
        if gap not in self._gaps or ends >= self._gaps[gap][0]:
            self._gaps[gap] = ends, train

    def _gap_ends(self, train: RunningTrain, gap: Hashable) -> int:
        ends, after = self._gaps.get(gap, (0, train))
        return 0 if after is train else ends


def _origin(train: RunningTrain, place: int) -> str:
    """The station from which the train enters the section at a place."""
    return train.run.calls[place // 2].station
