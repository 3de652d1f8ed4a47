"""Runs the model from the last cycle to this one, with pumps and valves as they really were.

A link does what its tags say; without any that are believed, what our setpoints said; and without those,
what the model's own controls would do, which is only a guess.
"""

from dataclasses import dataclass, field

import numpy as np

from ..network.hydraulics import Trace
from ..network.network import Network
from ..network.site_model import SiteModel
from ..numerics.arrays import Floats
from ..records.plan import ValveValue
from ..records.recommendation import Recommendation
from ..simulation.operation import Piece, Schedule, Stretch, hours_between, utc
from ..units import DAY_S
from .memory import Memory
from .pumps import PumpLog, Switch
from .water import WaterTracker

# After a longer silence the model has nothing to add to the last known state.
_LONGEST_S = 2 * DAY_S
# A PRV that is measured this near its last setpoint is taken to have followed the plan.
_FOLLOWED_WITHIN_M = 0.5


@dataclass(frozen=True, eq=False)
class Measured:
    """By link: its state now and how it got there, and a PRV's setting."""

    on: dict[str, bool]
    switches: dict[str, list[Switch]]
    settings_m: dict[str, float]


@dataclass(eq=False)
class Passage:
    """What the model did between two cycles. Volumes are for each zone."""

    # The model's own demand, and the same times the forecast's factors, which is what was run.
    model_m3: Floats
    drawn_m3: Floats
    pieces: list[Piece] = field(default_factory=list)
    # The links whose state was not known throughout.
    guessed: set[str] = field(default_factory=set)
    # False at the first cycle, after a long gap, and where a solve failed.
    unbroken: bool = True


class Twin:
    def __init__(self, site_model: SiteModel, memory: Memory) -> None:
        self._site_model, self._network, self._memory = site_model, site_model.network, memory
        self._actuators = site_model.hydraulics.actuators
        self.water = WaterTracker(site_model, memory.water)

    def follow(self, site_model: SiteModel) -> None:
        """Go on with a corrected model. The last forecast is restated against its demand."""
        memory = self._memory
        before, after = (model.corrections.demand_by_zone for model in (self._site_model, site_model))
        if forecast := memory.forecast:
            factors = {
                zone: tuple(factor * before.get(zone, 1.0) / after.get(zone, 1.0) for factor in series)
                for zone, series in forecast.factors.items()
            }
            memory.forecast = forecast.model_copy(update={"factors": factors})
        self._site_model, self._network = site_model, site_model.network

    def factors(self, time_s: int) -> Floats:
        """The last forecast, for each zone."""
        return self._site_model.demand_factors(self._memory.forecast, time_s)

    def catch_up(self, now_s: int, measured: Measured, advice: Recommendation | None) -> Passage:
        memory, zone_count = self._memory, len(self._network.zones.names)
        passage = Passage(np.zeros(zone_count), np.zeros(zone_count))
        begin_s = now_s if memory.time_s is None else memory.time_s
        longest_s = _LONGEST_S + self._site_model.site.service.interval_s
        passage.unbroken = memory.time_s is not None and 0 <= now_s - begin_s <= longest_s
        if not passage.unbroken:
            self.water.lose_sight()
        self._set_unplanned_links(measured)
        cuts_s = [int(advice.expires.timestamp())] if advice else []
        for from_s, to_s in hours_between(begin_s, now_s, *cuts_s) if passage.unbroken else ():
            self._pass(self._stretch(from_s, to_s - from_s, from_s), measured, advice, passage)
        for pump in self._network.pumps:
            log = memory.pumps.setdefault(pump.id, PumpLog())
            if pump.id in measured.on:
                _log_measured(log, measured.on[pump.id], measured.switches[pump.id], now_s)
            elif not passage.unbroken:
                log.lose_sight()
            log.keep_the_day_before(now_s)
        memory.accounts.turn_to(self._site_model.site, utc(now_s))
        memory.time_s = now_s
        return passage

    def solve_now(self, now_s: int, measured: Measured) -> Trace:
        """The present moment, from the levels as they have been corrected."""
        stretch = self._stretch(now_s, 1, now_s - 1)
        if not self._memory.link_states.keys() >= {pump.id for pump in self._network.pumps}:
            self._memory.link_states = stretch.states_after(stretch.run(None), None)
            stretch = self._stretch(now_s, 1, now_s - 1)
        schedule = self._as_now(stretch, measured)
        trace = stretch.run(schedule)
        self._memory.link_states = stretch.states_after(trace, schedule)
        return trace

    def solve_supposing(self, now_s: int, measured: Measured, levels_m: Floats, demand: float) -> Trace:
        """The present moment with other levels, and this multiple of the demand. Nothing is remembered."""
        factors = demand * self.factors(now_s - 1)
        stretch = Stretch(self._site_model, now_s, 1, levels_m, self._memory.link_states, factors)
        return stretch.run(self._as_now(stretch, measured))

    def _as_now(self, stretch: Stretch, measured: Measured) -> Schedule:
        schedule = stretch.holding({})
        for column, actuator in enumerate(self._actuators):
            if actuator.kind == "prv":
                schedule.values[0, column] = measured.settings_m.get(actuator.id, schedule.values[0, column])
            elif actuator.id in measured.on:
                schedule.values[0, column] = measured.on[actuator.id] * (schedule.values[0, column] or 1.0)
        return schedule

    def _stretch(self, begin_s: int, duration_s: int, factors_at_s: int) -> Stretch:
        memory = self._memory
        levels_m = np.array([memory.levels_m.get(tank.id, tank.initial_m) for tank in self._network.tanks])
        return Stretch(
            self._site_model, begin_s, duration_s, levels_m, memory.link_states, self.factors(factors_at_s)
        )

    def _set_unplanned_links(self, measured: Measured) -> None:
        network, states = self._network, self._memory.link_states
        planned = {actuator.id for actuator in self._actuators}
        for name in measured.on.keys() - planned:
            link = network.link_index[name]
            # A PRV that shows as shut is only regulating, and will open again by itself.
            if network.link_kinds[link] == "PRV" and link not in network.controlled_links:
                continue
            if not measured.on[name]:
                states[name] = "closed"
            elif states.get(name, "closed") == "closed":
                states[name] = "open" if network.link_kinds[link] == "pipe" else _regulating(network, link)
        states.update({name: m for name, m in measured.settings_m.items() if name not in planned})

    def _pass(
        self, stretch: Stretch, measured: Measured, advice: Recommendation | None, passage: Passage
    ) -> None:
        memory, site = self._memory, self._site_model.site
        unmeasured = {a.id for a in self._actuators if a.kind != "prv" and a.id not in measured.on}
        schedule = _advised(stretch, advice)
        guessed = unmeasured if schedule is None else set()
        own = None
        if schedule is None and (guessed or any(measured.switches.values())):
            own = stretch.schedule_of(stretch.run(None))
        schedule = self._as_measured(stretch, schedule or own or stretch.holding({}), measured, own)
        trace = stretch.run(schedule)
        for column, pump in enumerate(self._network.pumps):
            log, running = memory.pumps.setdefault(pump.id, PumpLog()), schedule.values[:, column] > 0
            log.run_s += float(np.diff(schedule.edges_s) @ running)
            if pump.id in guessed:
                log.lose_sight()
            elif pump.id in unmeasured:
                for offset_s, on in zip(schedule.edges_s.tolist(), running.tolist(), strict=False):
                    log.note(on, stretch.begin_s + offset_s)
        memory.accounts.turn_to(site, stretch.horizon.start)
        memory.accounts.add(site, self._network, trace, pumps_known=not guessed)
        self.water.add(trace, stretch.begin_s)
        levels_m = stretch.end_levels_m(trace).tolist()
        memory.levels_m = {tank.id: m for tank, m in zip(self._network.tanks, levels_m, strict=True)}
        memory.link_states = stretch.states_after(trace, schedule)
        model_m3 = trace.duration_s @ stretch.model_demand_m3s(trace.offset_s)
        passage.model_m3 += model_m3
        passage.drawn_m3 += model_m3 * stretch.factors
        passage.pieces.append(Piece(stretch, schedule, trace))
        passage.guessed |= guessed
        passage.unbroken &= bool(trace.balanced.all())

    def _as_measured(
        self, stretch: Stretch, schedule: Schedule, measured: Measured, own: Schedule | None
    ) -> Schedule:
        offsets_s = {
            actuator.id: [
                _offset_s(switch, stretch, own, column) for switch in measured.switches[actuator.id]
            ]
            for column, actuator in enumerate(self._actuators)
            if actuator.id in measured.switches
        }
        schedule = schedule.with_edges([at_s for times_s in offsets_s.values() for at_s in times_s])
        for column, actuator in enumerate(self._actuators):
            values = schedule.values[:, column]
            if actuator.kind == "prv":
                # The setting is known only for now; until then, a plan that is being followed knows better.
                setting_m = measured.settings_m.get(actuator.id)
                if setting_m is not None and abs(setting_m - values[-1]) > _FOLLOWED_WITHIN_M:
                    values[:] = setting_m
            elif actuator.id in measured.on:
                states = [not switch.on for switch in measured.switches[actuator.id]]
                times_s = np.maximum.accumulate(np.array(offsets_s[actuator.id], dtype=np.int64))
                passed = np.searchsorted(times_s, schedule.edges_s[:-1], side="right")
                on = np.array([*states, measured.on[actuator.id]])[passed]
                values[:] = on * np.where(values > 0, values, 1.0)
        return schedule


def _offset_s(switch: Switch, stretch: Stretch, own: Schedule | None, column: int) -> int:
    """If the model's `own` controls make this switch between the two readings, theirs is the moment."""
    likely_s = round(switch.likely_s - stretch.begin_s)
    if own is None:
        return likely_s
    moments_s = own.edges_s[1:-1][
        np.diff((own.values[:, column] > 0).astype(int)) == (1 if switch.on else -1)
    ]
    between = moments_s[np.abs(moments_s - likely_s) <= switch.latest_s - switch.likely_s]
    return int(between[0]) if len(between) else likely_s


def _regulating(network: Network, link: int) -> ValveValue:
    return float(network.initial_setting[link]) if network.initial_setting[link] > 0 else "open"


def _advised(stretch: Stretch, advice: Recommendation | None) -> Schedule | None:
    if advice is None or advice.followed is None or stretch.horizon.start >= advice.expires:
        return None
    lead_s = stretch.horizon.offset_s(advice.followed.start)
    steps = [
        step
        for step in advice.followed.steps
        if -step.duration_s < lead_s + step.offset_s < stretch.duration_s
    ]
    if not steps:
        return None
    edges_s = np.array([0, *(lead_s + step.offset_s for step in steps[1:]), stretch.duration_s])
    return Schedule(edges_s, np.array([stretch.row_of({**step.pumps, **step.valves}) for step in steps]))


def _log_measured(log: PumpLog, on: bool, switches: list[Switch], now_s: int) -> None:
    if switches and log.running is None:
        log.running = not switches[0].on
    for switch in switches:
        log.note(switch.on, switch.latest_s)
    log.note(on, now_s)
