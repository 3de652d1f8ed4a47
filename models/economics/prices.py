"""What a kWh costs at each pump, in each second of a horizon."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from ..network.horizon import Horizon
from ..network.hydraulics import Conditions
from ..network.network import Network
from ..numerics.arrays import Floats, Ints
from ..records.state import PricePoint
from ..site import Site
from ..site.tariff import Bands
from ..units import DAY_S, HOUR_S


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
        own = {
            pump: s.tariff for s in site.stations.values() if s.tariff and s.tariff.bands for pump in s.pumps
        }
        listed = _listed(series, horizon)
        follows_series = bool(site.tariff.price_file or site.tariff.price_topic or series)
        # The offset from which prices are a guess, where a series runs out and no bands stand behind it.
        self.guessed_from_s: int | None = None
        if follows_series and not site.tariff.bands and np.isnan(listed[:-1]).any():
            self.guessed_from_s = int(np.isnan(listed).argmax())
            listed = _carried_on(listed, series, horizon)
        model_time_s = conditions.pattern_time_s(np.arange(horizon.length_s + 1))
        columns: dict[object, int] = {}
        curves: list[Floats] = []
        column_of_pump = []
        for pump in network.pumps:
            key = own.get(pump.id) or (site.tariff.bands or (pump.price, pump.price_pattern))
            if key not in columns:
                columns[key] = len(curves)
                if pump.id in own:
                    curves.append(_banded(own[pump.id], horizon))
                elif site.tariff.bands:
                    curves.append(np.where(np.isnan(listed), _banded(site.tariff, horizon), listed))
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
        duration_s = np.maximum(duration_s, 1)
        total = self._running_sum[offset_s + duration_s] - self._running_sum[offset_s]
        return np.asarray((total / duration_s[:, None])[:, self._column_of_pump])


def _banded(tariff: Bands, horizon: Horizon) -> Floats:
    day, clock_s = np.divmod(horizon.wall_s, DAY_S)
    prices = np.empty(len(day))
    for number in range(day.min(), day.max() + 1):
        date = datetime.fromtimestamp(number * DAY_S, UTC)
        bands = tariff.bands_on(date.weekday(), date.month)
        # Before a day's first band its last one is in force, as for a night rate from 23:00.
        in_force = np.searchsorted([band.from_s for band in bands], clock_s[day == number], side="right") - 1
        prices[day == number] = np.array([band.price for band in bands])[in_force]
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
    for days in range(1, 8):
        listed = np.where(np.isnan(listed), _listed(series, horizon, days), listed)
    return np.where(np.isnan(listed), np.mean([point.price for point in series]), listed)
