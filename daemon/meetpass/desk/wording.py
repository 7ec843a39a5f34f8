"""Events in plain words, with stations by name and times in the railway's zone."""

from meetpass.payloads import station_name
from meetpass_engine.railway import events
from meetpass_engine.railway.network import Network
from meetpass_engine.railway.rules import Place
from meetpass_engine.railway.timetable import local


def place_words(network: Network, place: Place) -> str:
    if place.to is None:
        name, part = station_name(network, place.station), "track"
    else:
        name, part = f"{station_name(network, place.station)}\u2013{station_name(network, place.to)}", "line"
    return name if place.track is None else f"{name} {part} {place.track}"


def slowness_words(restriction: events.Restriction) -> str:
    speed = [f"{restriction.speed_kmh:g} km/h"] if restriction.speed_kmh else []
    return ", ".join(speed + ([f"+{_duration(restriction.extra_s)}"] if restriction.extra_s else []))


def event_words(network: Network, event: events.Event) -> str:
    def name(station: str) -> str:
        return station_name(network, station)

    def clock(instant: int) -> str:
        return local(instant, network.timezone).strftime("%H:%M")

    match event:
        case events.Hold():
            return f"Hold {event.train} at {name(event.station)} until {clock(event.until)}"
        case events.Precedence():
            return f"{event.train} goes before {event.other} on {place_words(network, Place(*event.section))}"
        case events.FixTrack():
            return f"{event.train} uses track {event.track} at {name(event.station)}"
        case events.Turn():
            return f"The unit of {event.train} forms {event.other} at {name(event.station)}"
        case events.Priority():
            return f"{event.train} has weight {event.weight:g}"
        case events.SetObjective():
            return f"Minimise {event.objective}"
        case events.Withdraw():
            return f"Withdraw order {event.order}"
        case events.Delay():
            where = f" at {name(event.station)}" if event.station else ""
            if event.stopped:
                return f"{event.train} is stopped until further notice"
            if event.arrival is not None:
                where = where if event.arrival_at is None else ""
                return f"{event.train} arrives{where} no sooner than {clock(event.arrival)}"
            return f"{event.train} is {_duration(event.delay_s)} late{where}"
        case events.Cleared():
            return f"{event.train} has cleared the place where it was last reported"
        case events.PlatformChange():
            track = "its planned track" if event.track is None else f"track {event.track}"
            return f"{event.train} is announced at {track} at {name(event.station)}"
        case events.Closure() | events.Restriction():
            if event.place is None:
                return f"{event.id} is lifted"
            state = "closed" if isinstance(event, events.Closure) else f"slow ({slowness_words(event)})"
            until = "" if event.end is None else f" to {clock(event.end)}"
            return f"{place_words(network, event.place)} is {state} from {clock(event.start)}{until}"
        case events.Cancellation():
            if event.undo:
                return f"{event.train} runs after all"
            return f"{event.train} is cancelled{'' if event.is_whole else ' in part'}"
        case events.ExtraTrain():
            return f"Extra train {event.train} {'runs' if event.calls else 'is withdrawn'}"
        case events.Position():
            return f"{event.train} has its {event.event} at {name(event.station)} at {clock(event.time)}"
        case events.Sighting():
            return f"{event.train} is seen at {event.lat:g}, {event.lon:g}"


def _duration(seconds: int) -> str:
    return f"{seconds} s" if seconds % 60 else f"{seconds // 60} min"
