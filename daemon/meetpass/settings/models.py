"""Every setting, with its default."""

import datetime as dt
import re
import ssl
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    field_validator,
    model_validator,
)

from meetpass.journal import FetchedTimetable
from meetpass.settings.authors import AuthorSettings
from meetpass.settings.feeds import FeedSettings, GtfsSettings
from meetpass.settings.history import HistorySettings
from meetpass.settings.recovery import RecoverySettings
from meetpass.settings.standby import StandbySettings
from meetpass.settings.values import MAX_SECRET_BYTES, GivenPath, Real, Table, Whole
from meetpass_engine.errors import InputError
from meetpass_engine.formats.railway_files import load_railway
from meetpass_engine.formats.text import read_text
from meetpass_engine.live.options import ObjectivePeriod, PlanningOptions
from meetpass_engine.railway.objectives import require_objective
from meetpass_engine.railway.railway import Railway
from meetpass_engine.railway.timetable import DAY_S
from meetpass_engine.search.methods import check_method

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_PLANNING = PlanningOptions()


def _area(name: str) -> str:
    if not re.fullmatch(r"[^/+#]{1,100}", name) or not name.isprintable() or name != name.strip():
        raise ValueError("it is a topic level: 1 to 100 characters, with no /, + or #, nor a space at an end")
    return name


def _time_of_day_s(value: object) -> int:
    text = value.isoformat() if isinstance(value, dt.time) else str(value).strip()
    if found := re.fullmatch(r"(\d?\d)[:.]([0-5]\d)(?::([0-5]\d))?", text):
        seconds = int(found[1]) * 3600 + int(found[2]) * 60 + int(found[3] or 0)
        if seconds <= DAY_S:
            return seconds
    raise ValueError('it should be a time of day such as "06:30"')


_Area = Annotated[str, AfterValidator(_area)]
_Objective = Annotated[str, AfterValidator(require_objective)]
_TimeOfDay = Annotated[int, BeforeValidator(_time_of_day_s)]
_Lower = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)


def _secret(given: SecretStr | None, file: Path | None) -> str | None:
    if file is None:
        return None if given is None else given.get_secret_value() or None
    if not (text := read_text(file, MAX_SECRET_BYTES).strip("\n")).strip():
        raise InputError(f"{file}: it is empty, and should hold a secret")
    return text


class BrokerAddress(NamedTuple):
    host: str
    port: int
    tls: bool
    websocket_path: str | None


class MqttSettings(Table):
    url: str = Field("mqtt://127.0.0.1:1883", description="The broker: mqtt://, mqtts://, ws:// or wss://.")
    client_id: str = Field("", max_length=200, description="Names the session. Default: meetpass-<area>.")
    username: str | None = None
    password: SecretStr | None = None
    password_file: GivenPath | None = Field(
        None, description="Read at each connection, so it can be rotated."
    )
    ca_file: GivenPath | None = Field(None, description="Certificates to trust, in place of the system's.")
    cert_file: GivenPath | None = Field(None, description="A client certificate.")
    key_file: GivenPath | None = Field(None, description="Its key, unless `cert_file` holds that too.")
    keepalive_s: Whole = Field(15, ge=1, le=65_535)
    reconnect_max_s: Real = Field(10, gt=0, le=3600, description="The longest pause between attempts.")

    @field_validator("url")
    @classmethod
    def _is_a_broker(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("leave credentials out of it, and set username and password or password_file")
        parts = urlsplit(url.strip())
        if parts.scheme not in _PORTS or not parts.hostname or parts.port == 0:
            raise ValueError(f"it needs a host, after one of {', '.join(f'{name}://' for name in _PORTS)}")
        return url.strip()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        if (self.password or self.password_file) and not self.username:
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if (self.ca_file or self.cert_file) and not self.address.tls:
            raise ValueError("certificates need a url that starts with mqtts:// or wss://")
        return self

    @property
    def address(self) -> BrokerAddress:
        parts = urlsplit(self.url)
        path = (parts.path or "/mqtt") + (f"?{parts.query}" if parts.query else "")
        return BrokerAddress(
            parts.hostname or "",
            parts.port or _PORTS[parts.scheme],
            parts.scheme in ("mqtts", "wss"),
            path if parts.scheme in ("ws", "wss") else None,
        )

    def read_password(self) -> str | None:
        return _secret(self.password, self.password_file)

    def tls_context(self) -> ssl.SSLContext | None:
        """The broker's certificate and name are always verified."""
        if not self.address.tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(f"{self.ca_file}: mqtt.ca_file cannot be used: {error.strerror}") from None
        if self.cert_file:
            try:
                # With no password given, OpenSSL would ask for an encrypted key's on the terminal.
                context.load_cert_chain(self.cert_file, self.key_file, password="")
            except OSError as error:
                raise InputError(
                    f"{self.cert_file}: mqtt.cert_file needs an unencrypted PEM key: {error.strerror}"
                ) from None
        return context


class HttpSettings(AuthorSettings):
    listen: str = Field("127.0.0.1:8640", description="HOST:PORT. Port 0 takes a free one; empty, none.")
    token: SecretStr | None = Field(None, description="Lets the page give orders and run what-ifs.")
    token_file: GivenPath | None = None
    hosts: tuple[str, ...] = Field((), description="Host names, besides localhost, that the page answers to.")
    max_connections: Whole = Field(500, ge=10, le=10_000, description="At most half the limit on open files.")
    idle_s: Real = Field(75, ge=1, description="How long a connection may keep the server waiting.")

    @field_validator("listen")
    @classmethod
    def _is_an_address(cls, listen: str) -> str:
        found = re.fullmatch(r"(\[[\w:.%]+\]|[\w.-]+):(\d{1,5})", listen)
        if listen and not (found and int(found[2]) < 2**16):
            raise ValueError('it should be HOST:PORT, such as "127.0.0.1:8640"')
        return listen

    @model_validator(mode="after")
    def _has_one_token(self) -> Self:
        if self.token and self.token_file:
            raise ValueError("give token or token_file, not both")
        return self

    @property
    def address(self) -> tuple[str, int] | None:
        host, _, port = self.listen.rpartition(":")
        return (host.strip("[]"), int(port)) if self.listen else None

    def read_token(self) -> str | None:
        """The shared token, if there is one."""
        return (_secret(self.token, self.token_file) or "").strip() or None

    def read_tokens(self) -> dict[str, str | None]:
        """Every token with its author's name, which is None for the shared one."""
        authors: dict[str, str | None] = {shared: None} if (shared := self.read_token()) else {}
        for name in (*self.tokens, *self.token_files):
            token = (_secret(self.tokens.get(name), self.token_files.get(name)) or "").strip()
            if not token or token in authors:
                fault = f"the same as {authors[token] or 'the shared one'!r}" if token else "empty"
                raise InputError(f"[http]: the token of {name!r} is {fault}; each name needs its own")
            authors[token] = name
        return authors


class ObjectivePeriodSettings(Table):
    start: _TimeOfDay
    end: _TimeOfDay
    objective: _Objective


class PlanningSettings(Table):
    objective: _Objective = _PLANNING.objective
    objective_periods: tuple[ObjectivePeriodSettings, ...] = ()
    method: str = _PLANNING.method
    budget_s: Real = Field(2, ge=0, le=3600, description="Real time for one refinement. 0: none.")
    period_s: Real = Field(30, gt=0, le=DAY_S, description="The longest time between two plans.")
    horizon_s: Whole = Field(_PLANNING.horizon_s, gt=0, le=2 * DAY_S)
    freeze_s: Whole = Field(_PLANNING.freeze_s, ge=0, le=DAY_S)
    stale_s: Whole = Field(_PLANNING.stale_s, gt=0, le=2 * DAY_S)
    overdue_s: Whole = Field(_PLANNING.overdue_s, gt=0, le=2 * DAY_S)
    silent_trains: Literal["hold", "run"] = _PLANNING.silent_trains
    stale_trains: Literal["hold", "release"] = _PLANNING.stale_trains
    min_gain_s: Whole = Field(_PLANNING.min_gain_s, ge=0, le=10**9)
    linger_s: Whole = Field(_PLANNING.linger_s, ge=0, le=DAY_S // 4)
    workers: Whole = Field(_PLANNING.workers, ge=1, le=256)

    @field_validator("method")
    @classmethod
    def _is_a_method(cls, name: str) -> str:
        check_method(name)
        return name

    def options(self) -> PlanningOptions:
        plain = self.model_dump(exclude={"objective_periods", "budget_s", "period_s"})
        periods = (ObjectivePeriod(one.start, one.end, one.objective) for one in self.objective_periods)
        return PlanningOptions(**plain, objective_periods=tuple(periods))


class InputSettings(Table):
    max_future_s: Whole = Field(3600, ge=0, description="A message dated further ahead is refused.")
    max_past_s: Whole = Field(172_800, ge=0, description="News of a run that ended longer ago is refused.")
    max_backlog: Whole = Field(5000, ge=1, description="With this many messages waiting, reading pauses.")


class OutputSettings(Table):
    heartbeat_s: Real = Field(10, gt=0, le=3600, description="Between two `status` messages.")
    timetable_mb_per_s: Real = Field(2, gt=0, description="Paces `out/timetable`, which can be large.")
    max_packet_bytes: Whole | None = Field(None, ge=1024, description="A larger timetable is sent in parts.")


class JournalSettings(Table):
    retention_s: Whole = Field(129_600, ge=0, le=10**10, description="How far back an export can reach.")
    snapshot_s: Whole = Field(3600, gt=0, le=DAY_S, description="Between two snapshots of the state.")


class LogSettings(Table):
    level: Annotated[Literal["debug", "info", "warning", "error"], _Lower] = "info"
    format: Annotated[Literal["auto", "json", "text"], _Lower] = Field(
        "auto", description="`auto`: text on a terminal, and otherwise JSON."
    )


class Settings(Table):
    area: _Area = Field("default", description="Topics lie under meetpass/<area>/.")
    network: GivenPath = Path("network.toml")
    timetable: GivenPath = Path("timetable.csv")
    state_dir: GivenPath = Path("state")
    neighbours: tuple[_Area, ...] = Field(
        (), description="Areas whose forecasts give entry times to this one."
    )
    mqtt: MqttSettings = MqttSettings()
    http: HttpSettings = HttpSettings()
    planning: PlanningSettings = PlanningSettings()
    recovery: RecoverySettings = RecoverySettings()
    input: InputSettings = InputSettings()
    output: OutputSettings = OutputSettings()
    journal: JournalSettings = JournalSettings()
    history: HistorySettings = HistorySettings()
    log: LogSettings = LogSettings()
    standby: StandbySettings = StandbySettings()
    gtfs: GtfsSettings = GtfsSettings()
    feeds: tuple[FeedSettings, ...] = ()

    @model_validator(mode="after")
    def _is_not_its_own_neighbour(self) -> Self:
        if self.area in self.neighbours:
            raise ValueError(f"neighbours must not include the area itself, {self.area!r}")
        return self

    @property
    def client_id(self) -> str:
        return self.mqtt.client_id or "-".join(filter(None, ("meetpass", self.area, self.standby.name)))

    @property
    def timetable_feed(self) -> FeedSettings | None:
        """The feed that gives each day's timetable. `[gtfs]` comes before any."""
        return None if self.gtfs.url else next((feed for feed in self.feeds if feed.lists_days), None)

    def load_railway(self) -> Railway:
        """The railway as the daemon has it: its files, and any timetable that it has fetched since."""
        return self.load_fetched().laid_over(self.load_files())

    def load_files(self) -> Railway:
        return load_railway(self.network, self.timetable)

    def load_fetched(self) -> FetchedTimetable:
        source = "gtfs" if self.gtfs.url else "digitraffic" if self.timetable_feed else None
        return FetchedTimetable.read(self.state_dir, source) if source else FetchedTimetable()
