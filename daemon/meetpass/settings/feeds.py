"""The settings of one `[[feeds]]` table."""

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


class FeedSettings(Table):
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
    ca_file: GivenPath | None = Field(None, description="Certificates to trust, in place of the system's.")
    headers: dict[str, _Credential] = Field({}, description="Sent with each HTTP request.")
    interval_s: Real = Field(30, ge=0.1, le=86_400, description="Between polls.")
    timeout_s: Real = Field(30, gt=0, le=600, description="For a whole HTTP request.")
    quiet_s: Real = Field(
        900, gt=0, le=86_400, description="After this long with no message, the subscription is made anew."
    )
    max_bytes: Whole = Field(100 * 2**20, gt=0, description="The largest message, once uncompressed.")
    extra_trains: bool = Field(
        True, description="Take in trains that the feed defines and the timetable lacks."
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
        for name in self.headers:
            if not _HEADER_NAME.fullmatch(name):
                raise ValueError(f"{name!r} is not the name of an HTTP header")
        return self

    @property
    def label(self) -> str:
        return self.name or self.format

    @property
    def polled(self) -> bool:
        return self.url is not None and urlsplit(self.url).scheme in _HTTP_SCHEMES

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
