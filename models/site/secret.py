"""How a site key names a secret without holding it."""

import re
from typing import Self
from urllib.parse import unquote

from pydantic import ConfigDict, model_validator

from ..record import Record
from .fields import SitePath

_HOW = '{ env = "NAME" } or { file = "path" }'
# Looser than a URL parser, which a `#`, `/` or `?` in the password would lead astray.
_PASSWORD_IN_URL = re.compile(
    r"^(?:[^:/]*://|(?![^:/]*://))[^:]*:.*@|(?:password|passwd|pwd)\s*=", re.I | re.S
)


class Secret(Record):
    """`adapters.config.secrets.reveal` fetches the value."""

    model_config = ConfigDict(hide_input_in_errors=True)

    env: str | None = None
    file: SitePath | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_not_inline(cls, value: object) -> object:
        if not isinstance(value, dict | Secret):
            raise ValueError(f"a secret is never written in the site file. Name where it is: {_HOW}.")
        return value

    @model_validator(mode="after")
    def _names_one_place(self) -> Self:
        if (self.env is None) == (self.file is None):
            raise ValueError(f"give exactly one of {_HOW}.")
        return self


def without_password(url: str) -> str:
    """The site's text is stored in the audit log, so a URL in it may not hold a password."""
    if _PASSWORD_IN_URL.search(url) or _PASSWORD_IN_URL.search(unquote(url.partition("?")[2])):
        raise ValueError(f"a password may not stand in a URL. Take it out, and add password = {_HOW}.")
    return url
