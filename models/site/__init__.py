"""A site: one network, its limits and tariff, and how it is wired to the outside."""

from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from ..record import Record
from .carbon import Carbon
from .checks import Checks
from .control_room import Alarms, ControlRoom
from .equipment import LinkRules, PumpRules, SourceRules, StationRules, TankRules, ValveRules
from .exports import Exports
from .fields import SitePath, ZoneName, time_zone
from .forecast import Forecast
from .learning import Learning
from .mqtt import Mqtt
from .planning import Leakage, Limits, Planning
from .service import Service
from .tariff import Tariff
from .telemetry import Telemetry

SITE_FORMAT = 1
# Short intervals do not make SCADA report any more often.
_LEAST_MAX_AGE_S = 300.0


class Site(Record):
    format: int = SITE_FORMAT
    name: str = Field(min_length=1)
    network: SitePath
    timezone: ZoneName = "UTC"
    planning: Planning = Planning()
    limits: Limits = Limits()
    tariff: Tariff = Tariff()
    carbon: Carbon = Carbon()
    leakage: Leakage = Leakage()
    stations: dict[str, StationRules] = Field(default_factory=dict)
    pumps: dict[str, PumpRules] = Field(default_factory=dict)
    valves: dict[str, ValveRules] = Field(default_factory=dict)
    links: dict[str, LinkRules] = Field(default_factory=dict)
    tanks: dict[str, TankRules] = Field(default_factory=dict)
    sources: dict[str, SourceRules] = Field(default_factory=dict)
    telemetry: Telemetry = Telemetry()
    service: Service = Field(default_factory=dict, validate_default=True)
    mqtt: Mqtt = Mqtt()
    alarms: Alarms = Alarms()
    control_room: ControlRoom = ControlRoom()
    forecast: Forecast = Forecast()
    checks: Checks = Checks()
    learning: Learning = Learning()
    exports: Exports = Exports()

    @property
    def zone(self) -> ZoneInfo:
        return time_zone(self.timezone)

    @property
    def max_age_s(self) -> float:
        """When a reading is stale: by default, once it has missed two cycles."""
        return self.telemetry.max_age_s or max(2 * self.service.interval_s, _LEAST_MAX_AGE_S)

    @field_validator("format")
    @classmethod
    def _format_is_known(cls, version: int) -> int:
        if version != SITE_FORMAT:
            raise ValueError(f"this release reads format {SITE_FORMAT}, not {version}. Upgrade pumphouse.")
        return version
