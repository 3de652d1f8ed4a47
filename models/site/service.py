"""The `[service]` table."""

from pathlib import Path

from pydantic import Field

from ..record import Record
from .fields import Duration, SitePath


class Service(Record):
    interval_s: Duration = Field(default=900.0, alias="interval", gt=0)
    data_dir: SitePath = Field(default=Path("data"), validate_default=True)
    http: str = "127.0.0.1:8080"
