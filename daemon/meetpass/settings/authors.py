"""The `[http]` settings by which the desk knows who is writing."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, IPvAnyNetwork, SecretStr, model_validator

from meetpass.settings.values import GivenPath, Table

MAX_AUTHOR_CHARS = 100


def require_author(name: str) -> str:
    if not (0 < len(name) <= MAX_AUTHOR_CHARS and name.isprintable() and name == name.strip()):
        raise ValueError(f"a name has 1 to {MAX_AUTHOR_CHARS} printable characters, and no space at an end")
    return name


def _header(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]+", name):
        raise ValueError('it should be the name of a header, such as "X-Forwarded-User"')
    if name.lower() in ("authorization", "cookie"):
        raise ValueError("that header holds a secret, which would be shown as the author")
    return name


_Author = Annotated[str, AfterValidator(require_author)]
_Header = Annotated[str, AfterValidator(_header)]


class AuthorSettings(Table):
    tokens: dict[_Author, SecretStr] = Field({}, description="A token for each author, by name.")
    token_files: dict[_Author, GivenPath] = Field({}, description="The same, with each token in a file.")
    user_header: _Header | None = Field(None, description="The header in which a proxy names its user.")
    trusted_proxies: tuple[IPvAnyNetwork, ...] = Field((), description="From where that header is believed.")

    @model_validator(mode="after")
    def _is_unambiguous(self) -> Self:
        if twice := sorted(self.tokens.keys() & self.token_files.keys()):
            raise ValueError(f"{twice[0]!r} is in both tokens and token_files")
        if bool(self.user_header) != bool(self.trusted_proxies):
            raise ValueError("give user_header and trusted_proxies together")
        return self
