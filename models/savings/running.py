"""The saving so far in live operation, where what the old controls would have done can only be modelled.

Between each two cycles the model is run twice through the same demand: with pumps and valves as they were,
and as a shadow of the plant that has stayed under the model's own controls all along.
"""

from datetime import datetime
from itertools import pairwise
from typing import Self

from ..limits.pressure import run_failed
from ..network.site_model import SiteModel
from ..record import Record, UtcTime
from ..records.plan import ValveValue
from ..records.setpoints import Setpoints
from ..records.state import PlantState
from ..simulation.account import Account, storage_correction
from ..simulation.plant import Plant
from ..units import DAY_S


class RunningSaving(Record):
    since: UtcTime
    existing: Account = Account()
    actual: Account = Account()
    # The shadow's.
    levels_m: dict[str, float]
    link_states: dict[str, ValveValue]

    @classmethod
    def begun(cls, site_model: SiteModel, state: PlantState) -> Self | None:
        """None where the model's own controls do not work, and so give nothing to compare with."""
        if run_failed(site_model.network, site_model.existing):
            return None
        return cls(since=state.time, levels_m=state.levels_m, link_states={})

    @property
    def amount(self) -> float:
        return self.existing.cost - self.actual.cost - storage_correction(self.existing, self.actual)

    def advanced(
        self, site_model: SiteModel, before: PlantState, after: PlantState, asked: Setpoints | None
    ) -> Self:
        """A stretch that was not watched, or in which a pump's state is unknown, counts on neither side."""
        known = all(pump.id in before.pumps and pump.id in after.pumps for pump in site_model.network.pumps)
        if not known or not 0 < (after.time - before.time).total_seconds() <= DAY_S:
            return self
        states = {link: s for link, s in self.link_states.items() if link in site_model.network.link_index}
        shadow, plant = (
            Plant(
                site_model,
                before.time,
                levels_m,
                link_states=links,
                demand=before.demand,
                prices=before.prices,
            )
            for levels_m, links in ((self.levels_m, states), (before.levels_m, before.valves))
        )
        shadow.advance(after.time, None)
        switches = {p.since for p in after.pumps.values() if p.since and before.time < p.since < after.time}
        for begin, end in pairwise(sorted({before.time, *switches, after.time})):
            plant.advance(end, _as_run(before, after, asked, begin, end))
        return type(self)(
            since=self.since,
            existing=self.existing + shadow.account,
            actual=self.actual + plant.account,
            levels_m=shadow.levels_m,
            link_states=shadow.link_states,
        )


def _as_run(
    before: PlantState, after: PlantState, asked: Setpoints | None, begin: datetime, end: datetime
) -> Setpoints:
    """Speeds are not measured, so a running pump has the one that was asked for."""
    speeds = asked.pumps if asked else {}
    pumps = {
        name: (before.pumps.get(name, pump) if pump.since and pump.since > begin else pump).running
        * (speeds.get(name) or 1)
        for name, pump in after.pumps.items()
    }
    return Setpoints(
        id="", sequence=0, status="ok", valid_from=begin, valid_until=end, pumps=pumps, valves=after.valves
    )
