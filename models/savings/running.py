"""The saving so far in live operation, where what the old controls would have done can only be modelled.

The actual side is the measured run time of each pump, the measured valve settings and the measured levels.
The other is a shadow of the plant that has stayed under the model's own controls. Whatever the measured
levels show that the model did not expect is demand, and is taken from the shadow's tanks too. Both sides'
energy is the model's, scaled to the power meters, so that the model's errors fall on both alike.

A day counts whole or not at all. To count only the hours in which the plant did as advised would credit the
advice with what it did by chance.
"""

from typing import Any, Self

import numpy as np
from pydantic import model_validator

from ..estimation.assessment import Assessment
from ..limits.pressure import run_failed
from ..network.site_model import SiteModel
from ..numerics.arrays import Floats
from ..record import Record, UtcTime
from ..records.plan import Plan, ValveValue
from ..records.state import PlantState
from ..simulation.account import Account, saved_amount, storage_account
from ..simulation.plant import Plant
from ..units import DAY_S
from .as_run import TOO_SOON, as_run, followed, metered_and_modelled_kw, why_unknown

# A day counts if the advice was followed for this share of it. Less counts days that agreed by chance.
_FOLLOWED = 0.8
# The levels may be out by this share of the water delivered, and this much for each gauge's noise. More
# counts days on which the model or a tag was wrong.
_UNEXPLAINED, _GAUGE_NOISE_M = 0.3, 0.05
_NO_BASELINE = "No saving is claimed, because the model's own controls fail and give nothing to compare with."


class SavingSoFar(Record):
    """The one figure that the page, the terminal and the metrics show."""

    since: UtcTime
    amount: float | None = None
    existing_cost: float = 0.0
    share: float | None = None
    # Why there is no amount, as a sentence.
    withheld: str | None = None


class DaySoFar(Record):
    existing: Account = Account()
    actual: Account = Account()
    watched_s: float = 0.0
    followed_s: float = 0.0
    # What the tanks were measured to gain beyond the model's figure, and how much of that the gauges explain.
    surplus_m3: float = 0.0
    noise_m3: float = 0.0
    # Sums over the power readings.
    metered_kw: float = 0.0
    modelled_kw: float = 0.0

    @property
    def why_not_counted(self) -> str | None:
        if not self.watched_s:
            return TOO_SOON
        if (share := self.followed_s / self.watched_s) < _FOLLOWED:
            return f"No saving is claimed, because the advice has been followed for {share:.0%} of the time."
        if abs(self.surplus_m3) > _UNEXPLAINED * self.actual.delivered_m3 + self.noise_m3:
            return (
                "The saving is not known, because the measured levels do not agree with what the pumps did."
            )
        return None

    def as_metered(self, account: Account) -> Account:
        extra = self.metered_kw / self.modelled_kw - 1 if self.modelled_kw else 0.0
        return account + Account(
            cost=extra * account.energy_cost,
            energy_kwh=extra * account.energy_kwh,
            carbon_kg=extra * account.carbon_kg,
            stored_kwh=extra * account.stored_kwh,
        )


class RunningSaving(Record):
    since: UtcTime
    # What the plant has used in all the time that is known, whether or not it counted.
    spent: Account = Account()
    # Over the whole days that counted.
    existing: Account = Account()
    actual: Account = Account()
    today: DaySoFar = DaySoFar()
    # Why the last two cycles did not show what the plant did.
    unknown: str | None = None
    # The shadow's.
    levels_m: dict[str, float]
    link_states: dict[str, ValveValue]

    @model_validator(mode="before")
    @classmethod
    def _stored_water_keeps_its_worth(cls, fields: Any) -> Any:
        """Totals saved without `stored_kwh` valued stored water at the mean energy of all water supplied."""
        existing = fields.get("existing") if isinstance(fields, dict) else None
        if not isinstance(existing, dict) or "stored_kwh" in existing:
            return fields
        usual = Account.model_validate(existing)
        supplied_m3 = usual.delivered_m3 + usual.stored_m3
        kwh_per_m3 = usual.energy_kwh / supplied_m3 if supplied_m3 > 0 else 0.0
        sides = {name: Account.model_validate(fields.get(name, {})) for name in ("existing", "actual")}
        return fields | {
            name: dict(side) | {"stored_kwh": kwh_per_m3 * side.stored_m3} for name, side in sides.items()
        }

    @classmethod
    def begun(cls, site_model: SiteModel, state: PlantState) -> Self:
        unknown = _NO_BASELINE if run_failed(site_model.network, site_model.existing) else None
        return cls(since=state.time, unknown=unknown, levels_m=state.levels_m, link_states={})

    @property
    def figure(self) -> SavingSoFar:
        existing, actual = self._totals()
        if self.unknown or existing.cost <= 0:
            nothing = "The saving is not known until the model's own controls would have cost something."
            return SavingSoFar(
                since=self.since, withheld=self.unknown or self.today.why_not_counted or nothing
            )
        amount = saved_amount(existing, actual)
        return SavingSoFar(
            since=self.since, amount=amount, existing_cost=existing.cost, share=amount / existing.cost
        )

    def after_cycle(
        self, site_model: SiteModel, before: Assessment, after: Assessment, advice: Plan | None
    ) -> Self:
        """`advice` was in force between the two. A stretch that is not known counts on neither side."""
        if unknown := why_unknown(site_model, before, after):
            return self.model_copy(update={"unknown": unknown})
        saving = self._on_a_new_day(before.state) if self.today.watched_s >= DAY_S else self
        return saving._advanced(site_model, before, after, advice)

    def _totals(self) -> tuple[Account, Account]:
        if (today := self.today).why_not_counted:
            return self.existing, self.actual
        return self.existing + today.as_metered(today.existing), self.actual + today.as_metered(today.actual)

    def _on_a_new_day(self, state: PlantState) -> Self:
        """After a day that did not count, the shadow starts again from the plant."""
        existing, actual = self._totals()
        saving = self.model_copy(update={"existing": existing, "actual": actual, "today": DaySoFar()})
        if self.today.why_not_counted:
            since = self.since if existing.cost else state.time
            return saving.model_copy(update={"since": since, "levels_m": state.levels_m, "link_states": {}})
        return saving

    def _advanced(
        self, site_model: SiteModel, before: Assessment, after: Assessment, advice: Plan | None
    ) -> Self:
        network, state, today = site_model.network, before.state, self.today
        running: dict[str, ValveValue] = {name: float(on) for name, on in before.pumps_running.items()}
        states = {link: s for link, s in self.link_states.items() if link in network.link_index}
        shadow, plant = (
            Plant(
                site_model, state.time, levels_m, link_states=links, demand=state.demand, prices=state.prices
            )
            for levels_m, links in (
                (self.levels_m, states or running | state.valves),
                (state.levels_m, state.valves),
            )
        )
        pieces = [
            piece for told in as_run(before, after, advice) for piece in plant.advance(told.valid_until, told)
        ]
        if not pieces or not all(piece.trace.balanced.all() for piece in pieces):
            return self.model_copy(
                update={"unknown": "The saving is not known while the model cannot be solved."}
            )
        metered_kw, modelled_kw = metered_and_modelled_kw(site_model, after, pieces[-1].trace.power_kw[-1])
        metered_kw, modelled_kw = today.metered_kw + metered_kw, today.modelled_kw + modelled_kw
        spent = self.spent + DaySoFar(metered_kw=metered_kw, modelled_kw=modelled_kw).as_metered(
            plant.account
        )
        shadowed = all(piece.trace.balanced.all() for piece in shadow.advance(after.time, None))
        if run_failed(network, site_model.existing) or not shadowed:
            return self.model_copy(update={"spent": spent, "unknown": _NO_BASELINE})

        def in_order(levels_m: dict[str, float]) -> Floats:
            return np.array([levels_m[tank.id] for tank in network.tanks])

        modelled_m, measured_m, shadow_m = map(
            in_order, (plant.levels_m, after.state.levels_m, shadow.levels_m)
        )
        surplus = storage_account(site_model, modelled_m, measured_m)
        shadow_m3 = (
            network.volumes_m3(shadow_m) + network.volumes_m3(measured_m) - network.volumes_m3(modelled_m)
        )
        lasted_s = (after.time - before.time).total_seconds()
        today = DaySoFar(
            existing=today.existing + shadow.account + surplus,
            actual=today.actual + plant.account + surplus,
            watched_s=today.watched_s + lasted_s,
            followed_s=today.followed_s + lasted_s * followed(site_model, before, after, advice),
            surplus_m3=today.surplus_m3 + surplus.stored_m3,
            noise_m3=_GAUGE_NOISE_M * sum(tank.area_m2 for tank in network.tanks),
            metered_kw=metered_kw,
            modelled_kw=modelled_kw,
        )
        levels_m = {
            tank.id: float(tank.level_m(m3)) for tank, m3 in zip(network.tanks, shadow_m3, strict=True)
        }
        shadows = {"levels_m": levels_m, "link_states": shadow.link_states}
        return self.model_copy(update={"spent": spent, "today": today, "unknown": None, **shadows})
