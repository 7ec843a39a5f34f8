"""Events in plain words, with stations by name and times in the railway's zone."""

from contextlib import suppress
from typing import NamedTuple

from meetpass.payloads import station_name
from meetpass_engine.errors import InputError
from meetpass_engine.railway import events
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.situation import Situation
from meetpass_engine.railway.timetable import Run, local


def place_words(network: Network, place: Place) -> str:
    if place.to is None:
        name, part = station_name(network, place.station), "track"
    else:
        name, part = f"{station_name(network, place.station)}\u2013{station_name(network, place.to)}", "line"
    return name if place.track is None else f"{name} {part} {place.track}"


def slowness_words(restriction: events.Restriction) -> str:
    speed = [f"{restriction.speed_kmh:g} km/h"] if restriction.speed_kmh else []
    return ", ".join(speed + ([f"+{_duration(restriction.extra_s)}"] if restriction.extra_s else []))


def event_words(network: Network, event: events.Event, run: Run | None = None) -> str:
    """With the event's `run`, a call that is given by its index is named by its station."""
    return _Words(network, run).of(event)


def words_in(situation: Situation, event: events.Event) -> str:
    """The same for an event that may name a train which the situation does not have."""
    network, run = situation.railway.network, None
    if isinstance(event, events.Cancellation | events.Delay):
        with suppress(InputError):
            run = situation.find_run(event.train, event.time, event.date)
    return event_words(network, event, run)


class _Words(NamedTuple):
    network: Network
    run: Run | None

    def of(self, event: events.Event) -> str:
        match event:
            case events.Closure() | events.Restriction():
                return self._notice(event)
            case events.Delay():
                return _because(self._delay(event), event.cause)
            case events.Cancellation():
                return _because(self._cancellation(event), event.cause)
            case events.ExtraTrain():
                return self._extra(event)
            case events.Position() | events.Sighting() | events.Cleared() | events.PlatformChange():
                return self._report(event)
            case _:
                return self._order(event)

    def _name(self, call: str | int) -> str:
        if isinstance(call, str):
            return station_name(self.network, call)
        known = self.run and call < len(self.run.calls)
        return self._name(self.run.calls[call].station) if self.run and known else f"call {call}"

    def _clock(self, instant: int) -> str:
        try:
            return local(instant, self.network.timezone).strftime("%H:%M")
        except (ValueError, OverflowError):
            # A refused message is put in words too.
            return "an impossible time"

    def _order(self, order: events.Order | events.Withdraw) -> str:
        match order:
            case events.Hold():
                return f"Hold {order.train} at {self._name(order.station)} until {self._clock(order.until)}"
            case events.Precedence():
                section = place_words(self.network, Place(*order.section))
                return f"{order.train} goes before {order.other} on {section}"
            case events.FixTrack():
                return f"{order.train} uses track {order.track} at {self._name(order.station)}"
            case events.Turn():
                return f"The unit of {order.train} forms {order.other} at {self._name(order.station)}"
            case events.Priority():
                return f"{order.train} has weight {order.weight:g}"
            case events.SetObjective():
                return f"Minimise {order.objective}"
            case events.Withdraw():
                return f"Withdraw order {order.order}"

    def _report(
        self, report: events.Position | events.Sighting | events.Cleared | events.PlatformChange
    ) -> str:
        train = report.train
        match report:
            case events.Position(withdrawn=True):
                moved = "arrived at" if report.event == "arrival" else "left"
                return f"{train} has not {moved} {self._name(report.station)} after all"
            case events.Position():
                moved = "arrived at" if report.event == "arrival" else "left"
                track = f", track {report.track}" if report.track else ""
                return f"{train} {moved} {self._name(report.station)} at {self._clock(report.time)}{track}"
            case events.Sighting():
                verb = "was not" if report.withdrawn else "is"
                return f"{train} {verb} seen at {report.lat:g}, {report.lon:g}"
            case events.Cleared():
                return f"{train} has {'not ' * report.undo}cleared the place where it was last reported"
            case events.PlatformChange():
                track = "its planned track" if report.track is None else f"track {report.track}"
                return f"{train} is announced at {track} at {self._name(report.station)}"

    def _delay(self, delay: events.Delay) -> str:
        if delay.stopped:
            return f"{delay.train} is stopped until further notice"
        where = f" at {self._name(delay.station)}" if delay.station else ""
        late = f"is {_duration(abs(delay.delay_s))} {'late' if delay.delay_s > 0 else 'early'}{where}"
        if delay.arrival is None:
            return f"{delay.train} {late if delay.delay_s else 'can go on, with no further delay'}"
        where = where if delay.arrival_at is None else f" at {self._name(delay.arrival_at)}"
        arrives = f"arrives{where} no sooner than {self._clock(delay.arrival)}"
        return f"{delay.train} {arrives}{f', and {late}' if delay.delay_s else ''}"

    def _cancellation(self, cut: events.Cancellation) -> str:
        if cut.undo or cut.is_whole:
            return f"{cut.train} {'runs after all' if cut.undo else 'is cancelled'}"
        name = self._name
        parts = [f"starts at {name(cut.starts_at)}"] if cut.starts_at is not None else []
        parts += [f"does not run from {name(near)} to {name(far)}" for near, far in cut.gaps]
        parts += [f"does not stop at {', '.join(map(name, cut.skips))}"] if cut.skips else []
        parts += [f"ends at {name(cut.ends_at)}"] if cut.ends_at is not None else []
        return f"{cut.train} {' and '.join(parts)}"

    def _extra(self, extra: events.ExtraTrain) -> str:
        if not extra.calls:
            return f"Extra train {extra.train} is withdrawn"
        first, last = extra.calls[0], extra.calls[-1]
        leaves = "" if first.departure_s is None else f" at {self._clock(first.departure_s)}"
        way = f"from {self._name(first.station)}{leaves} to {self._name(last.station)}"
        return f"Extra train {extra.train} runs {way}"

    def _notice(self, notice: events.Closure | events.Restriction) -> str:
        if notice.place is None:
            return f"{notice.id} is lifted"
        until = "until further notice" if notice.end is None else f"to {self._clock(notice.end)}"
        period = f"from {self._clock(notice.start)} {until}"
        place = place_words(self.network, notice.place)
        if isinstance(notice, events.Closure):
            return _because(f"{place} is closed {period}", notice.cause)
        return f"{place} is slow ({slowness_words(notice)}) {period}"


def _because(words: str, cause: str) -> str:
    return f"{words}: {cause}" if cause else words


def _duration(seconds: int) -> str:
    return f"{seconds} s" if seconds % 60 else f"{seconds // 60} min"
