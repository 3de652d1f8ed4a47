"""The `[carbon]` table: what a kWh emits, by time, and what that is worth avoiding."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from ..errors import SiteKeyError
from ..units import GRAM_KG
from .addresses import Topic
from .fields import Amount, SitePath
from .tariff import TimeBand, TimeBands


class CarbonBand(TimeBand):
    g_per_kwh: Annotated[Amount, Field(le=2_000)]

    @property
    def per_kwh(self) -> float:
        return self.g_per_kwh * GRAM_KG


class Carbon(TimeBands[CarbonBand]):
    gives: ClassVar[str] = "intensity"
    file: SitePath | None = None
    topic: Topic | None = None
    price_per_tonne: Amount = 0.0

    @property
    def is_counted(self) -> bool:
        return bool(self.bands or self.file or self.topic)

    @model_validator(mode="after")
    def _a_price_has_an_intensity(self) -> Self:
        if self.price_per_tonne and not self.is_counted:
            mend = "Add carbon.bands, carbon.file or carbon.topic."
            raise SiteKeyError(("price_per_tonne",), f"needs to know what a kWh emits. {mend}")
        return self
