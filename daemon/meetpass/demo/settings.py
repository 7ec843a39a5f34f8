"""The demo's railway and settings."""

import socket
from pathlib import Path

from pydantic import ValidationError

from meetpass.settings import HttpSettings, MqttSettings, Settings, load_settings
from meetpass_engine.errors import InputError

_DEFAULT_HTTP = HttpSettings()
_BUDGET_S = 0.25
"""Real time, and so fifteen seconds on the demo's clock."""
_PROPOSAL_BUDGET_S = 1.0
NOTICE_S = 900
"""On the demo's clock, and so fifteen seconds in which a visitor can look at a proposal."""


def demo_config() -> Path:
    """A wheel carries the files inside this package. A checkout has them in config/demo."""
    here = Path(__file__).resolve().parent
    packaged = here / "railway" / "meetpass.toml"
    return packaged if packaged.exists() else here.parents[2] / "config" / "demo" / "meetpass.toml"


def http_settings(listen: str | None, default: HttpSettings = _DEFAULT_HTTP) -> HttpSettings:
    """An address that was asked for must be free. The default gives way to any free port."""
    try:
        http = default if listen is None else HttpSettings(listen=listen)
    except ValidationError:
        raise InputError(f"--http {listen!r}: it should be HOST:PORT, such as 127.0.0.1:8640") from None
    if http.address is None:
        return http
    host = http.address[0]
    try:
        socket.create_server(http.address, family=socket.AF_INET6 if ":" in host else socket.AF_INET).close()
    except OSError as error:
        if listen is not None:
            raise InputError(f"--http {listen}: cannot listen there: {error.strerror or error}") from None
        return HttpSettings(listen=f"{host}:0")
    return http


def demo_settings(broker_url: str, http: HttpSettings) -> Settings:
    """The environment is left out, so that a real daemon's settings cannot lead the demo to its broker."""
    settings = load_settings(demo_config(), environ={})
    planning = settings.planning.model_copy(update={"budget_s": _BUDGET_S, "workers": 1})
    recovery = settings.recovery.model_copy(update={"budget_s": _PROPOSAL_BUDGET_S, "notice_s": NOTICE_S})
    changed = {"mqtt": MqttSettings(url=broker_url), "http": http, "planning": planning, "recovery": recovery}
    return settings.model_copy(update=changed)
