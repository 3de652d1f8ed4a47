"""The `[service]` table."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import Field, field_validator

from ..record import Record
from ..units import DAY_S
from .fields import Duration, SitePath

_ADDRESS = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]*)):(?P<port>\d{1,5})", re.ASCII)


class Service(Record):
    interval_s: Duration = Field(default=900.0, alias="interval", ge=0.01, le=DAY_S)
    data_dir: SitePath = Field(default=Path("data"), validate_default=True)
    http: str = "127.0.0.1:8080"
    # How long audit records are kept; None is for ever.
    retention_s: Annotated[Duration, Field(gt=0, le=36_500 * DAY_S)] | None = Field(
        default=None, alias="retention"
    )

    @property
    def http_address(self) -> tuple[str, int]:
        return _host_and_port(self.http)

    @field_validator("http")
    @classmethod
    def _is_an_address(cls, text: str) -> str:
        _host_and_port(text)
        return text


def _host_and_port(text: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(text.strip())
    if not match or int(match["port"]) > 65_535:
        raise ValueError(f'"{text}" is not a host and a port. Write it like "127.0.0.1:8080".')
    return match["v6"] or match["host"] or "127.0.0.1", int(match["port"])
