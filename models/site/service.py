"""The `[service]` table."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, field_validator

from ..record import Record
from ..units import DAY_S
from .addresses import host_and_port
from .fields import Duration, SitePath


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
        return _http_address(self.http)

    @field_validator("http")
    @classmethod
    def _is_an_address(cls, text: str) -> str:
        _http_address(text)
        return text


def _http_address(text: str) -> tuple[str, int]:
    if not (address := host_and_port(text, usual_host="127.0.0.1")):
        raise ValueError(f'"{text}" is not a host and a port. Write it like "127.0.0.1:8080".')
    return address
