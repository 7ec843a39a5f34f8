"""The one table of feed formats."""

from zoneinfo import ZoneInfo

from meetpass.feeds import digitraffic, gtfs_rt, siri
from meetpass.feeds.reports import Parsed
from meetpass.settings.feeds import FeedFormat


def parse(format: FeedFormat, payload: bytes, name: str, zone: ZoneInfo) -> Parsed:
    """The reports in one message. Raises InputError, naming `name`, if none of it can be read."""
    match format:
        case "digitraffic":
            return digitraffic.parse(payload, name)
        case "gtfs-rt":
            return gtfs_rt.parse(payload, name)
        case "siri-et":
            return siri.parse(payload, name, zone)
