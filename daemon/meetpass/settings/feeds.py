"""The settings of outside sources: each `[[feeds]]` table, and `[gtfs]`."""

import os
import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, PlainValidator, SecretStr, model_validator

from meetpass.settings.values import MAX_SECRET_BYTES, GivenPath, Real, Table, Whole
from meetpass_engine.errors import InputError
from meetpass_engine.formats.text import read_text

FeedFormat = Literal["digitraffic", "gtfs-rt", "siri-et"]

_HTTP_SCHEMES = ("http", "https")
_MQTT_SCHEMES = ("mqtt", "mqtts", "ws", "wss")
_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
_DIGITRAFFIC_TOPICS = ("trains/#", "train-locations/#")


class Secret(Table):
    """A value that is kept out of the configuration file. It is read anew each time it is used."""

    env: str | None = Field(None, min_length=1, description="The environment variable that holds it.")
    file: GivenPath | None = Field(None, description="The file that holds it.")

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError("give either env or file")
        return self


def _credential(value: object) -> SecretStr | Secret:
    """Left to itself, pydantic would report one mistake for each branch of the union, under its own names."""
    if isinstance(value, SecretStr | Secret):
        return value
    if isinstance(value, str):
        return SecretStr(value)
    if isinstance(value, dict):
        return Secret.model_validate(value)
    raise ValueError('it should be text in quotes, { file = "PATH" } or { env = "NAME" }')


_Credential = Annotated[SecretStr | Secret, PlainValidator(_credential)]


class HttpSource(Table):
    """How a source is asked over HTTP."""

    ca_file: GivenPath | None = Field(None, description="Certificates to trust, in place of the system's.")
    headers: dict[str, _Credential] = Field({}, description="Sent with each HTTP request.")
    timeout_s: Real = Field(30, gt=0, le=600, description="For a whole HTTP request.")
    max_bytes: Whole = Field(100 * 2**20, gt=0, description="The largest message, once uncompressed.")

    @model_validator(mode="after")
    def _has_true_headers(self) -> Self:
        for name in self.headers:
            if not _HEADER_NAME.fullmatch(name):
                raise ValueError(f"{name!r} is not the name of an HTTP header")
        return self


class GtfsSettings(HttpSource):
    """A GTFS zip file that takes the place of the timetable, and is fetched again on a period."""

    url: str | None = Field(None, repr=False, description="Default: the timetable file is used.")
    interval_s: Real = Field(21_600, ge=0.1, le=30 * 86_400, description="Between two fetches.")
    routes: tuple[str, ...] = Field((), description="As `--route` in the import. Default: all rail routes.")
    between: tuple[str, ...] = Field((), description="As `--between` in the import.")
    timeout_s: Real = Field(600, gt=0, le=3600, description="For a whole HTTP request.")
    max_bytes: Whole = Field(2**30, gt=0, description="The largest zip file.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.url is not None:
            _check_url("url", self.url, _HTTP_SCHEMES)
        if len(self.between) not in (0, 2):
            raise ValueError('between needs two stations, such as ["Oslo", "Hamar"]')
        return self


class FeedSettings(HttpSource):
    """A source of real-time reports, in a format other than Meetpass's own."""

    format: FeedFormat
    name: str = Field("", max_length=60, description="For logs and metrics. Default: the format.")
    url: str | None = Field(
        None,
        repr=False,
        description="An HTTP address to poll, or a broker. Default: the daemon's own broker.",
    )
    topics: tuple[str, ...] = Field((), description="What to subscribe to on the broker.")
    first_state_url: str | None = Field(
        None, repr=False, description="Fetched after each connection to the broker. {date} is a service day."
    )
    username: str | None = Field(None, description="For a broker named in `url`.")
    password: _Credential | None = None
    interval_s: Real = Field(30, ge=0.1, le=86_400, description="Between polls.")
    quiet_s: Real = Field(
        900, gt=0, le=86_400, description="After this long with no message, the subscription is made anew."
    )
    max_age_s: Real = Field(
        900, gt=0, le=7 * 86_400, description="It is down when its data, or its last match, is older."
    )
    extra_trains: bool = Field(
        True, description="Take in trains that the feed defines and the timetable lacks."
    )
    rail_routes: tuple[str, ...] = Field(
        (), description="GTFS routes, besides the timetable's, on which an added trip is a train."
    )
    predictions: Literal["auto", "next", "all"] = Field(
        "auto", description="`all` also takes time lost further on. `auto`: only from another Meetpass."
    )
    daily_timetable: bool = Field(
        True, description="Digitraffic's list for each {date} is that day's timetable."
    )

    @model_validator(mode="after")
    def _is_one_kind_of_source(self) -> Self:
        if self.url is not None:
            _check_url("url", self.url, _HTTP_SCHEMES + _MQTT_SCHEMES)
        if self.first_state_url is not None:
            _check_url("first_state_url", self.first_state_url, _HTTP_SCHEMES)
        if self.polled and (self.topics or self.first_state_url or self.username or self.password):
            raise ValueError("topics, first_state_url, username and password are for a broker, not for HTTP")
        if not self.polled and not self.subscriptions:
            raise ValueError("give an http(s) url to poll, or the topics to subscribe to")
        if self.url is None and (self.username or self.password):
            raise ValueError("username and password need the broker's url")
        if self.password and not self.username:
            raise ValueError("a password needs a username")
        for topic in self.topics:
            if not re.fullmatch(r"((\+|[^/+#\0]*)/)*(\+|#|[^/+#\0]*)", topic) or not topic:
                raise ValueError(f"{topic!r} is not an MQTT topic filter")
        return self

    @property
    def label(self) -> str:
        return self.name or self.format

    @property
    def polled(self) -> bool:
        return self.url is not None and urlsplit(self.url).scheme in _HTTP_SCHEMES

    @property
    def lists_days(self) -> bool:
        """Whether it gives each day's timetable."""
        url = self.url if self.polled else self.first_state_url
        return self.format == "digitraffic" and self.daily_timetable and "{date}" in (url or "")

    @property
    def subscriptions(self) -> tuple[str, ...]:
        return self.topics or (_DIGITRAFFIC_TOPICS if self.format == "digitraffic" else ())


def reveal(secret: SecretStr | Secret) -> str:
    """The value itself. No error shows it."""
    if isinstance(secret, SecretStr):
        return secret.get_secret_value()
    if secret.file is not None:
        return read_text(secret.file, MAX_SECRET_BYTES).strip()
    if not (value := os.environ.get(secret.env or "", "").strip()):
        raise InputError(f"the environment variable {secret.env} is not set")
    return value


def _check_url(name: str, url: str, schemes: tuple[str, ...]) -> None:
    parts = urlsplit(url)
    if "@" in (url if parts.scheme in _MQTT_SCHEMES else parts.netloc):
        raise ValueError(f"leave credentials out of {name}, and set username and password, or headers")
    if parts.scheme not in schemes or not parts.hostname or parts.port == 0:
        raise ValueError(
            f"{name} must have a host, and start with one of {', '.join(f'{s}://' for s in schemes)}"
        )
