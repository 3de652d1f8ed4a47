"""A plan's prices, levels and times, as they look to someone who reads it at one moment.

Edge n is the start of step n, and the last edge is the end of the plan.
"""

from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from functools import cached_property

import numpy as np

from ...network.horizon import Horizon
from ...records.plan import Outlook, Plan

# The least change in price or demand that is given as a reason.
NOTABLE = 0.03


@dataclass(frozen=True)
class Timeline:
    plan: Plan
    outlook: Outlook
    zone: tzinfo
    now: datetime

    @cached_property
    def horizon(self) -> Horizon:
        edges_s = np.cumsum([0, *(step.duration_s for step in self.plan.steps)])
        return Horizon(self.plan.start, self.zone, edges_s, repeats=False)

    @cached_property
    def present(self) -> int:
        """The step that `now` is in, or the nearest one."""
        begun = int(np.searchsorted(self.horizon.edges_s[:-1], self.horizon.offset_s(self.now), side="right"))
        return max(begun - 1, 0)

    @property
    def last_edge(self) -> int:
        return len(self.plan.steps)

    def time(self, edge: int) -> datetime:
        return self.plan.start + timedelta(seconds=int(self.horizon.edges_s[edge]))

    def be(self, step: int, negation: str = "") -> str:
        """The verb for a state in that step: "is" or "is not", and "will be" or "will not be"."""
        words = ("will", negation, "be") if step > self.present else ("is", negation)
        return " ".join(filter(None, words))

    def when(self, moment: datetime) -> str:
        """Such as "16:00" or "07:00 tomorrow"."""
        clock, day = self._clock_and_day(moment)
        return f"{clock} {day}" if day == "tomorrow" else f"{clock} on {day}" if day else clock

    def until(self, edge: int) -> str:
        return "the end of the plan" if edge == self.last_edge else self.when(self.time(edge))

    def price(self, step: int, adjective: str = "") -> str:
        """Such as "the 16:00 price" or "tomorrow's cheaper 07:00 price"."""
        clock, day = self._clock_and_day(self.time(step))
        return " ".join(filter(None, [f"{day}'s" if day else "the", adjective, clock, "price"]))

    def next_price(self, step: int, direction: int) -> int | None:
        """The first later step whose price is notably higher (+1) or lower (-1) than this one's."""
        prices = self.outlook.price_per_kwh
        notable = NOTABLE * max(map(abs, prices))
        later = range(step + 1, len(prices))
        return next((n for n in later if direction * (prices[n] - prices[step]) > notable), None)

    def price_rises_at(self, step: int) -> bool:
        return step > 0 and self.next_price(step - 1, +1) == step

    def is_low_carbon(self, step: int) -> bool:
        """Only where carbon has a price, and so can be a reason."""
        carbon, predicted = self.outlook.carbon_kg_per_kwh, self.plan.predicted
        priced = bool(carbon and predicted and predicted.carbon_cost)
        return priced and carbon[step] < (1 - NOTABLE) * sum(carbon) / len(carbon)

    def fullness(self, tank: str, edge: int) -> float:
        """0 at the tank's reserve, and 1 at its top level."""
        lowest_m, highest_m = self.outlook.level_limits_m[tank]
        return (self.outlook.levels_m[tank][edge] - lowest_m) / max(highest_m - lowest_m, 1e-9)

    def rise(self, tank: str, first: int, after: int) -> float:
        return self.fullness(tank, after) - self.fullness(tank, first)

    def least_fullness(self, tank: str, first: int, after: int) -> float:
        return min(self.fullness(tank, edge) for edge in range(first, after + 1))

    def _clock_and_day(self, moment: datetime) -> tuple[str, str]:
        """The day is left out only if it is the reader's own."""
        local = moment.astimezone(self.zone)
        days = (local.date() - self.now.astimezone(self.zone).date()).days
        if days == 1 and local.time() == time():
            return "midnight", ""
        return f"{local:%H:%M}", "" if days == 0 else "tomorrow" if days == 1 else f"{local:%A}"
