"""The `[alarms]` and `[control_room]` tables."""

import re
from datetime import datetime, tzinfo
from ipaddress import ip_address, ip_network
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from ..record import Record
from ..units import DAY_S
from .fields import Amount, Duration, Positive, Share

AlarmKind = Literal[
    "tank", "pressure", "sensor", "telemetry", "source", "infeasible", "fallback",
    "not_followed", "pump_failed", "pump_curve", "drift", "demand", "audit", "broker", "schedule", "reload",
]  # fmt: skip
Priority = Literal["high", "medium", "low"]
Units = Literal["metric", "US"]
# Headers that every request has, or that hold a secret, which would be written to the audit log as a name.
_NOT_A_NAME = ("authorization", "cookie", "host", "user-agent", "accept")


class Alarms(Record):
    # Left out, these follow the service's interval: two cycles in a row raise an alarm, and three clear it.
    delay_s: Duration | None = Field(default=None, alias="delay")
    clear_delay_s: Duration | None = Field(default=None, alias="clear_delay")
    longest_shelf_s: Duration = Field(default=float(DAY_S), alias="longest_shelf", gt=0)
    level_deadband_m: Amount = 0.05
    pressure_deadband_m: Amount = 1.0
    setting_tolerance_m: Positive = 2.0
    pump_shortfall: Annotated[Share, Field(gt=0)] = 0.15
    drift_pressure_m: Positive = 3.0
    drift_flow: Positive = 0.25
    demand_excess: Positive = 0.3
    priorities: dict[AlarmKind, Priority] = Field(default_factory=dict)
    out_of_service: tuple[AlarmKind, ...] = ()


class Operator(Record):
    """Only a digest is kept here, so the site file, which the audit log stores, holds no secret."""

    token_sha256: str
    # Site time, where it has no offset.
    expires: datetime | None = None
    read_only: bool = False

    def expiry(self, zone: tzinfo) -> datetime | None:
        return self.expires and self.expires.replace(tzinfo=self.expires.tzinfo or zone)

    @field_validator("expires", mode="before")
    @classmethod
    def _is_a_time(cls, value: object) -> datetime | None:
        try:
            return None if value is None else datetime.fromisoformat(str(value))
        except ValueError:
            raise ValueError(
                f"{value} is not a date. Write it like 2027-03-31 or 2027-03-31T18:00:00."
            ) from None

    @field_validator("token_sha256")
    @classmethod
    def _is_a_digest(cls, text: str) -> str:
        if not re.fullmatch("[0-9a-fA-F]{64}", text):
            raise ValueError("give the 64 hex digits that `pumphouse operator NAME` prints, not the token.")
        return text.lower()


class Proxy(Record):
    """A reverse proxy that signs people in, and names each in a header."""

    header: str
    addresses: Annotated[tuple[str, ...], Field(min_length=1)]
    # Those who may act; the others may only read. Left out, everybody that the proxy lets in may act.
    operators: tuple[str, ...] | None = None

    def is_at(self, host: str) -> bool:
        try:
            address = ip_address(host)
        except ValueError:
            return False
        address = getattr(address, "ipv4_mapped", None) or address
        return any(address in ip_network(known) for known in self.addresses)

    @field_validator("header")
    @classmethod
    def _is_a_header(cls, name: str) -> str:
        if not re.fullmatch("[A-Za-z0-9_-]+", name) or name.lower() in _NOT_A_NAME:
            raise ValueError(f'"{name}" is not a header that names a user. Write it like "X-Remote-User".')
        return name

    @field_validator("addresses")
    @classmethod
    def _are_addresses(cls, addresses: tuple[str, ...]) -> tuple[str, ...]:
        for text in addresses:
            try:
                network = ip_network(text)
            except ValueError:
                raise ValueError(
                    f'"{text}" is not an IP address or network. Write it like "10.0.0.5" or "10.0.0.0/29".'
                ) from None
            if network.prefixlen == 0:
                raise ValueError(f'"{text}" would let anybody claim any name. Give the proxy\'s own address.')
        return addresses


class ControlRoom(Record):
    units: Units = "metric"
    # Whether reading needs a credential, as acting always does.
    sign_in_to_read: bool = False
    operators: dict[Annotated[str, Field(min_length=1)], Operator] = Field(default_factory=dict)
    proxy: Proxy | None = None

    @model_validator(mode="after")
    def _somebody_can_read(self) -> Self:
        if self.sign_in_to_read and not (self.operators or self.proxy):
            raise ValueError(
                "with `sign_in_to_read` nobody could see the page. Add a `proxy`, or the lines that "
                "`pumphouse operator NAME` prints."
            )
        return self
