"""The town's simulated plant, which follows the setpoints and has its faults."""

from collections.abc import Callable
from datetime import datetime, timedelta

import numpy as np

from ...models.network.site_model import SiteModel
from ...models.records.plan import Plan
from ...models.records.reading import Reading
from ...models.records.setpoints import Setpoints
from ...models.simulation.account import Account, corrected_saving, storage_account
from ...models.simulation.plant import Faults, Plant

_DEMAND_ERROR = 0.03
_FAULT_AFTER = timedelta(hours=3)
FAULTS: dict[str, Callable[[], Faults]] = {
    "burst": lambda: Faults(burst_m3s={"CHURCH": 0.045}),
    "dead-sensor": lambda: Faults(dead={"church_level"}),
    "worn-pump": lambda: Faults(worn={"B1": 0.9}),
    "tripped-pump": lambda: Faults(ignoring={"B1": 0}),
}


class DemoPlant:
    def __init__(
        self, site_model: SiteModel, start: datetime, grace: timedelta, fault: str | None = None
    ) -> None:
        """Setpoints are held for `grace` past their end: on a fast clock, a moment's delay is minutes."""
        self._site_model, self._grace = site_model, grace
        self._fault, self._fault_at = fault, start + _FAULT_AFTER
        self.plant = Plant(site_model, start, demand_error=_DEMAND_ERROR)
        self.setpoints: Setpoints | None = None

    def advance(self, until: datetime) -> list[Reading]:
        if self._fault and until >= self._fault_at:
            self.plant.faults, self._fault = FAULTS[self._fault](), None
        held = self.setpoints
        self.plant.advance(
            until, held and held.model_copy(update={"valid_until": held.valid_until + self._grace})
        )
        return self.plant.readings()

    def obey(self, setpoints: Setpoints) -> None:
        self.advance(setpoints.valid_from)
        self.setpoints = setpoints

    def expected_saving(self, plan: Plan | None) -> float | None:
        """The plan's own prediction, against the town's controls from the same levels."""
        if plan is None or plan.outlook is None or plan.predicted is None:
            return None
        network, levels_m = self._site_model.network, plan.outlook.levels_m
        rival = Plant(
            self._site_model,
            plan.start,
            {tank: levels[0] for tank, levels in levels_m.items()},
        )
        rival.faults = Faults(ignoring=self.plant.faults.ignoring)
        rival.advance(plan.end, None)
        first_m, *_, last_m = np.array([levels_m[tank.id] for tank in network.tanks]).T
        delivered_m3 = np.dot(plan.outlook.demand_m3s, [step.duration_s for step in plan.steps])
        # Water that customers draw beyond the rival's demand has been pumped too.
        extra_kwh = rival.account.energy_kwh * (delivered_m3 / rival.account.delivered_m3 - 1)
        spent = Account(cost=plan.predicted.cost, energy_kwh=plan.predicted.energy_kwh, stored_kwh=extra_kwh)
        return corrected_saving(rival.account, storage_account(self._site_model, first_m, last_m) + spent)
