"""The topics of one area."""

from urllib.parse import quote

from meetpass_engine.railway.timetable import RunKey


def topic_level(name: str) -> str:
    """An id as one topic level. Percent-encodes `/`, `+`, `#`, `%` and whatever is not printable."""
    return "".join(
        char if char.isprintable() and char not in "/+#%" else quote(char, safe="", errors="surrogatepass")
        for char in name
    )


class Topics:
    def __init__(self, area: str) -> None:
        root = f"meetpass/{area}"
        self.inputs = f"{root}/in/"
        self.outputs = f"{root}/out/"
        self.trains = f"{root}/out/trains/"
        self.stations = f"{root}/out/stations/"
        self.timetable = f"{root}/out/timetable"
        self.parts = f"{root}/out/timetable/parts/"
        self.rejected = f"{root}/out/rejected"
        self.answers = f"{root}/out/command"
        self.status = f"{root}/status"
        self.roll_call = f"{root}/out/roll-call"
        self.standby = f"{root}/standby/"

    def train(self, key: RunKey) -> str:
        return f"{self.trains}{key.date.isoformat()}/{topic_level(key.train)}"

    def family(self, topic: str) -> str:
        """An output topic as far as the level that says what it carries, such as `out/trains`."""
        return "out/" + topic.removeprefix(self.outputs).partition("/")[0]

    def station(self, station: str) -> str:
        return self.stations + topic_level(station)
