"""What a kWh costs at each pump and what it emits, in each second of a horizon."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from ..network.horizon import Horizon
from ..network.hydraulics import Conditions
from ..network.network import Network
from ..numerics.arrays import Floats, Ints
from ..records.state import PricePoint
from ..site import Site
from ..site.tariff import AnyBand, TimeBands
from ..units import DAY_S, HOUR_S, TONNE_KG

# How far back a gap in a series looks for the same time of day. Older prices say little about its shape.
_MOST_DAYS_BACK = 7


class Prices:
    """A station's own bands come first, then a price series, the site's bands and the model's `[ENERGY]`."""

    def __init__(
        self,
        site: Site,
        network: Network,
        horizon: Horizon,
        conditions: Conditions,
        series: Sequence[PricePoint],
    ) -> None:
        station_bands = {
            pump: s.tariff for s in site.stations.values() if s.tariff and s.tariff.bands for pump in s.pumps
        }
        price_series = [point for point in series if point.kind == "price"]
        listed, guessed_from_s = _by_second(site.tariff, price_series, horizon)
        follows_series = bool(site.tariff.price_file or site.tariff.price_topic or price_series)
        # One sentence for each guess that steers a plan.
        self.doubts = _doubts("no prices are", guessed_from_s if follows_series else None, horizon)
        self._carbon_sum: Floats | None = None
        self.price_per_kg = site.carbon.price_per_tonne / TONNE_KG
        if site.carbon.is_counted:
            kg, guessed_from_s = _by_second(site.carbon, [p for p in series if p.kind == "carbon"], horizon)
            self._carbon_sum = None if np.isnan(kg).all() else np.concatenate([[0], np.nancumsum(kg)])
            if self.price_per_kg:
                self.doubts += _doubts("no carbon intensities are", guessed_from_s, horizon)
        model_time_s = conditions.pattern_time_s(np.arange(horizon.length_s + 1))
        columns: dict[object, int] = {}
        curves: list[Floats] = []
        column_of_pump = []
        for pump in network.pumps:
            key = station_bands.get(pump.id) or (site.tariff.bands or (pump.price, pump.price_pattern))
            if key not in columns:
                columns[key] = len(curves)
                if pump.id in station_bands:
                    curves.append(_banded(station_bands[pump.id], horizon))
                elif site.tariff.bands:
                    curves.append(listed)
                else:
                    in_model = pump.price * network.multiplier(pump.price_pattern, model_time_s)
                    curves.append(np.where(np.isnan(listed), in_model, listed))
            column_of_pump.append(columns[key])
        self._column_of_pump = np.array(column_of_pump, dtype=np.int64)
        self._running_sum = np.zeros((horizon.length_s + 2, len(curves)))
        for column, curve in enumerate(curves):
            np.cumsum(curve, out=self._running_sum[1:, column])

    def mean(self, offset_s: Ints, duration_s: Ints) -> Floats:
        """The mean price over each period (rows) at each pump (columns)."""
        return _period_means(self._running_sum, offset_s, duration_s)[:, self._column_of_pump]

    @property
    def knows_carbon(self) -> bool:
        return self._carbon_sum is not None

    def carbon_kg(self, offset_s: Ints, duration_s: Ints) -> Floats:
        """The mean that a kWh emits over each period; 0 where nothing is known of that."""
        if self._carbon_sum is None:
            return np.zeros(len(offset_s))
        return _period_means(self._carbon_sum[:, None], offset_s, duration_s)[:, 0]

    def with_carbon(self, offset_s: Ints, duration_s: Ints) -> Floats:
        """What a search pays for a kWh: `mean`, and the price of its carbon."""
        prices = self.mean(offset_s, duration_s)
        if not self.price_per_kg:
            return prices
        return prices + self.price_per_kg * self.carbon_kg(offset_s, duration_s)[:, None]


def _period_means(running_sum: Floats, offset_s: Ints, duration_s: Ints) -> Floats:
    """Of each column, from its sum up to each second. An instant counts as one second."""
    duration_s = np.maximum(duration_s, 1)
    return np.asarray((running_sum[offset_s + duration_s] - running_sum[offset_s]) / duration_s[:, None])


def _by_second(
    bands: TimeBands[AnyBand], series: Sequence[PricePoint], horizon: Horizon
) -> tuple[Floats, int | None]:
    """The series, with the bands behind it; and, without bands, the offset from which it is a guess."""
    listed = _listed(series, horizon)
    if bands.bands:
        return np.where(np.isnan(listed), _banded(bands, horizon), listed), None
    if np.isnan(listed[:-1]).any():
        return _carried_on(listed, series, horizon), int(np.isnan(listed).argmax())
    return listed, None


def _doubts(lacking: str, guessed_from_s: int | None, horizon: Horizon) -> list[str]:
    if guessed_from_s is None:
        return []
    return [f"{lacking} known from {horizon.local(guessed_from_s):%a %H:%M}, so they are estimated"]


def _banded(tariff: TimeBands[AnyBand], horizon: Horizon) -> Floats:
    day, clock_s = np.divmod(horizon.wall_s, DAY_S)
    prices = np.empty(len(day))
    for number in range(day.min(), day.max() + 1):
        date = datetime.fromtimestamp(number * DAY_S, UTC)
        bands = tariff.bands_on(date.weekday(), date.month)
        # Before a day's first band its last one is in force, as for a night rate from 23:00.
        in_force = np.searchsorted([band.from_s for band in bands], clock_s[day == number], side="right") - 1
        prices[day == number] = np.array([band.per_kwh for band in bands])[in_force]
    return prices


def _listed(series: Sequence[PricePoint], horizon: Horizon, days_earlier: int = 0) -> Floats:
    """NaN where the series says nothing. Its last price holds for as long as the one before did."""
    if not series:
        return np.full(horizon.length_s + 1, np.nan)
    points = sorted({horizon.offset_s(point.time): point.price for point in series}.items())
    begins_s = [begin_s for begin_s, _ in points]
    end_s = begins_s[-1] + (begins_s[-1] - begins_s[-2] if len(points) > 1 else HOUR_S)
    seconds = np.arange(horizon.length_s + 1) - days_earlier * DAY_S
    prices = np.array([np.nan, *(price for _, price in points), np.nan])
    return prices[np.searchsorted([*begins_s, end_s], seconds, side="right")]


def _carried_on(listed: Floats, series: Sequence[PricePoint], horizon: Horizon) -> Floats:
    """Gaps take the same time on the latest day that has a price, or else the series' mean."""
    if not series:
        return listed
    for days in range(1, _MOST_DAYS_BACK + 1):
        listed = np.where(np.isnan(listed), _listed(series, horizon, days), listed)
    return np.where(np.isnan(listed), np.mean([point.price for point in series]), listed)
