"""The settings of a daemon that is one of a leader and its standbys."""

import re
import ssl
from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from meetpass.settings.values import GivenPath, Table, Whole
from meetpass_engine.errors import InputError


class StandbySettings(Table):
    name: str = Field("", description="This daemon's name, unlike the others'. Empty: it runs alone.")
    etcd: tuple[str, ...] = Field((), description="The client URLs of etcd's members.")
    lease_s: Whole = Field(3, ge=2, le=300, description="A leader that is silent for this long is replaced.")
    ca_file: GivenPath | None = Field(None, description="Certificates to trust, in place of the system's.")
    cert_file: GivenPath | None = Field(None, description="A client certificate.")
    key_file: GivenPath | None = Field(None, description="Its key, unless `cert_file` holds that too.")

    @field_validator("name")
    @classmethod
    def _is_plain(cls, name: str) -> str:
        if not re.fullmatch(r"[\w.-]{0,60}", name):
            raise ValueError("it takes up to 60 letters, digits, dots, hyphens and underscores")
        return name

    @field_validator("etcd")
    @classmethod
    def _are_addresses(cls, urls: tuple[str, ...]) -> tuple[str, ...]:
        for parts in (urlsplit(url.strip()) for url in urls):
            if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
                raise ValueError('each should be an address such as "http://127.0.0.1:2379"')
            if "@" in parts.netloc:
                raise ValueError("leave credentials out of it, and set cert_file")
        return tuple(url.strip().rstrip("/") for url in urls)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if bool(self.name) != bool(self.etcd):
            raise ValueError("a standby needs both name and etcd")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if (self.ca_file or self.cert_file) and not all(url.startswith("https") for url in self.etcd):
            raise ValueError("certificates need etcd addresses that start with https://")
        return self

    def tls_context(self) -> ssl.SSLContext:
        """etcd's certificate and name are always verified."""
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(f"{self.ca_file}: standby.ca_file cannot be used: {error.strerror}") from None
        try:
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file, password="")
        except OSError as error:
            raise InputError(
                f"{self.cert_file}: standby.cert_file needs an unencrypted PEM key: {error.strerror}"
            ) from None
        return context
