"""What operators and programs may ask for."""

from datetime import UTC, datetime, timedelta
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from ...models.errors import InputError, suggestion
from ...models.network.network import Network
from ...models.record import Record
from ...models.records.state import Override
from ...models.site import Site
from ...models.site.fields import Duration
from ...models.units import DAY_S

_FURTHEST_S = 366 * DAY_S
Name = Annotated[str, Field(min_length=1, max_length=1_000)]
Reason = Annotated[str, Field(max_length=500)]
# Written as in the site file: "30min", "4h", "2d".
Length = Annotated[Duration, Field(gt=0, le=_FURTHEST_S, json_schema_extra={"type": "string"})]


def _time(value: object) -> datetime:
    try:
        return datetime.fromisoformat(value if isinstance(value, str) else "")
    except ValueError:
        raise ValueError("it is not a time. Write it like 2026-01-05T07:00.") from None


class AlarmRequest(Record):
    id: Name


class ShelveRequest(AlarmRequest):
    duration: Length
    reason: Reason = ""


class OverrideRequest(Record):
    pump: Name
    mode: Literal["out of service", "forced on"]
    # Now, where it is left out; site time, where it has no offset.
    begin: Annotated[datetime, BeforeValidator(_time)] | None = None
    duration: Length
    reason: Reason = ""

    def override(self, site: Site, network: Network, now: datetime) -> Override:
        pumps = [pump.id for pump in network.pumps]
        if self.pump not in pumps:
            raise InputError(f'pump: there is no pump "{self.pump}". {suggestion(self.pump, pumps)}')
        begin = self.begin or now
        begin = begin if begin.tzinfo else begin.replace(tzinfo=site.zone)
        if abs((begin - now).total_seconds()) > _FURTHEST_S:
            raise InputError("begin: it is more than a year from now. Check the date.")
        end = begin.astimezone(UTC) + timedelta(seconds=self.duration)
        if end <= now:
            raise InputError("begin: that period is already over. Give a later one.")
        return Override(pump=self.pump, mode=self.mode, begin=begin, end=end)
