"""Turns readings into an assessment, one cycle after another."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from ..forecast import Calendar
from ..network.hydraulics import CUT_OFF_M, Trace
from ..network.site_model import SiteModel
from ..records.reading import Reading
from ..records.recommendation import Recommendation
from ..records.state import PlantState
from ..simulation.operation import utc
from ..site.telemetry import QUANTITIES, Quantity
from ..units import HOUR_S, format_duration
from . import bias
from .areas import find_areas
from .assessment import Assessment, Comparison, Sensor
from .comparison import compare
from .demand import Demand
from .frozen import FrozenMeters
from .levels import Levels
from .memory import Memory
from .metering import Metering
from .plausible import Plausibility
from .pumps import switches_of
from .sensors import NEVER_S, Sensors, Track
from .twin import Measured, Passage, Twin
from .wording import at_most_a_dozen, clock_time, fault


@dataclass(frozen=True, eq=False)
class Estimate:
    """What one update found."""

    time_s: int
    view: dict[str, Track]
    measured: Measured
    carried_tanks: list[str]
    passage: Passage
    solution: Trace
    advised: bool


class Estimator:
    def __init__(self, site_model: SiteModel, calendar: Calendar) -> None:
        self._site_model, self._site, self._network = site_model, site_model.site, site_model.network
        tags, plausibility = site_model.site.telemetry.tags, Plausibility(site_model)
        self._sensors = Sensors(site_model.site, {name: plausibility.of(tag) for name, tag in tags.items()})
        # For each quantity and element, the tags that measure it.
        self._tags: dict[Quantity, dict[str, list[str]]] = {quantity: {} for quantity in QUANTITIES}
        for name, tag in tags.items():
            self._tags[tag.quantity].setdefault(tag.element, []).append(name)
        # For each link, the tags that tell whether it is on, the best first.
        self._state_tags = {link: list(names) for link, names in self._tags["status"].items()}
        for pump in site_model.network.pumps:
            if flows := self._tags["flow"].get(pump.id):
                self._state_tags.setdefault(pump.id, []).extend(flows)
        self._critical = bias.critical_points(site_model)
        self.areas = find_areas(site_model.site, site_model.network)
        self.demand = Demand(site_model.site, site_model.network, self.areas, calendar)
        self.restore(Memory())

    def restore(self, memory: Memory) -> None:
        """What the site or its model no longer has is dropped."""
        network, tags = self._network, self._site.telemetry.tags
        settable = {network.link_ids[link] for link in network.controlled_links}
        settable |= {actuator.id for actuator in self._site_model.hydraulics.actuators}
        memory.link_states = {name: state for name, state in memory.link_states.items() if name in settable}
        memory.levels_m = {t.id: memory.levels_m[t.id] for t in network.tanks if t.id in memory.levels_m}
        memory.pumps = {p.id: memory.pumps[p.id] for p in network.pumps if p.id in memory.pumps}
        memory.stillness = {name: still for name, still in memory.stillness.items() if name in tags}
        memory.pressure_errors = {j: e for j, e in memory.pressure_errors.items() if j in self._critical}
        if forecast := memory.forecast:
            factors = {zone: f for zone, f in forecast.factors.items() if zone in network.zones.names}
            memory.forecast = forecast.model_copy(update={"factors": factors})
        inlets = {area.name: area.inlets.keys() for area in self.areas}
        memory.windows = {
            n: w for n, w in memory.windows.items() if n in inlets and inlets[n] >= w.flow_errors.keys()
        }
        self._sensors.restore(memory.tracks)
        self.memory, self._twin = memory, Twin(self._site_model, memory)
        self._levels = Levels(self._site_model, memory, self._tags["level"], self._sensors.plausible)
        self._metering = Metering(self.areas, memory, self._twin, self.demand)
        self._comparisons: dict[str, Comparison] = {}
        self._frozen = FrozenMeters(self._sensors.plausible, self._site.checks.frozen_after_s)

    def observe(self, readings: Iterable[Reading], now: datetime) -> None:
        self._sensors.observe(readings, now.timestamp())

    def update(self, now: datetime, advice: Recommendation | None) -> Estimate:
        """Take in the readings since the last update, during which `advice` was in force."""
        now_s, memory = int(now.timestamp()), self.memory
        view = self._sensors.take(now.timestamp())
        measured = self._measured(view, advice)
        passage = self._twin.catch_up(now_s, measured, advice)
        levels = self._levels.correct(now_s, passage, view)
        solution = self._twin.solve_now(now_s, measured)
        comparisons = compare(self._site_model, view, measured, passage, (now_s, solution))
        self._frozen.flag(view, self._modelled(view, comparisons))
        comparisons = {name: c for name, c in comparisons.items() if view[name].flag == "good"}
        self._metering.read_meters(view)
        self._metering.balance(now_s, measured, passage, levels, comparisons)
        self._metering.forget_before(now_s - max(self._site.max_age_s, 2 * HOUR_S))
        for name, found in comparisons.items():
            if found.quantity == "pressure" and found.element in self._critical:
                memory.pressure_errors[found.element] = bias.with_error(
                    memory.pressure_errors.get(found.element, []),
                    view[name].good_s,
                    found.measured - found.modelled,
                    self._site.checks.bias_window_s,
                )
        merged = {**self._comparisons, **comparisons, **levels.comparisons}
        self._comparisons = {name: c for name, c in merged.items() if view[name].flag == "good"}
        self._note_what_was_heard(now_s, view)
        carried = [self._network.tanks[n].id for n in levels.carried]
        advised = advice is not None and advice.followed is not None and now <= advice.expires
        return Estimate(now_s, view, measured, carried, passage, solution, advised)

    def assess(self, estimate: Estimate) -> Assessment:
        """It has `reasons` if the inputs are too old to plan on."""
        memory, solution = self.memory, estimate.solution
        memory.forecast, margins_m, demand_margin = self.demand.forecast(estimate.time_s)
        histories = {n: log.history(bool(memory.link_states.get(n))) for n, log in memory.pumps.items()}
        state = PlantState(
            time=utc(estimate.time_s),
            levels_m=memory.levels_m,
            pumps={name: history for name, history in histories.items() if history},
            valves={name: value for name, value in memory.link_states.items() if name not in memory.pumps},
            demand=memory.forecast if memory.forecast.factors else None,
            level_margin_m=margins_m,
            demand_margin=demand_margin,
            pressure_bias_m=self._biases_m(estimate),
            billing_peak_kw=memory.accounts.peak_kw,
            drawn_today_m3=memory.accounts.drawn_m3,
            estimates=self._estimates(estimate),
        )
        on = estimate.measured.on
        return Assessment(
            time=state.time,
            state=state,
            reasons=self._too_old(estimate.time_s),
            sensors={name: _sensor(track) for name, track in estimate.view.items()},
            comparisons=self._comparisons,
            demand=self._metering.latest,
            pumps_running={name: on[name] for name in memory.pumps if name in on},
            valves={name: "open" if on[name] else "closed" for name in on if name not in memory.pumps}
            | estimate.measured.settings_m,
            estimated_levels=tuple(estimate.carried_tanks),
            power_kw=float(np.nan_to_num(solution.power_kw[0].sum())),
            pressure_m=np.clip(np.nan_to_num(solution.pressure_m[0]), -CUT_OFF_M, CUT_OFF_M).tolist(),
        )

    def _measured(self, view: Mapping[str, Track], advice: Recommendation | None) -> Measured:
        measured = Measured({}, {}, {})
        for link, names in self._state_tags.items():
            believed = (
                name for name in names if self._stands(view[name]) and not self._frozen.has(name, view[name])
            )
            if name := next(believed, None):
                measured.on[link] = view[name].good > (self._sensors.plausible[name].on_above or 0.0)
                plan = advice.followed if advice else None
                measured.switches[link] = switches_of(view[name], link, plan, self._site.max_age_s)
        for valve, names in self._tags["setting"].items():
            if name := next((name for name in names if self._stands(view[name])), None):
                measured.settings_m[valve] = view[name].good
        return measured

    def _stands(self, track: Track) -> bool:
        """One refused reading does not undo a believed one just before it."""
        recent = track.newest_s - track.good_s <= self._site.max_age_s
        return track.flag == "good" or (track.flag != "stale" and track.new and recent)

    def _modelled(self, view: Mapping[str, Track], comparisons: Mapping[str, Comparison]) -> dict[str, float]:
        """The model's figure for each flow, pressure and demand just read."""
        modelled = {name: comparison.modelled for name, comparison in comparisons.items()}
        for area in self.areas:
            for name in (name for name in area.meters if view[name].flag == "good" and view[name].new):
                modelled[name] = float(self.demand.model_m3s([view[name].good_s])[0, area.zones].sum())
        return modelled

    def _note_what_was_heard(self, now_s: int, view: Mapping[str, Track]) -> None:
        memory, tags = self.memory, self._site.telemetry.tags
        heard_s = {name: track.good_s for name, track in view.items() if track.flag != "frozen"}
        levels_s = [time_s for name, time_s in heard_s.items() if tags[name].level is not None]
        memory.heard_s = min(max([memory.heard_s, *heard_s.values()]), now_s + 1)
        began_s = now_s if memory.level_heard_s == NEVER_S else memory.level_heard_s
        memory.level_heard_s = min(max([began_s, *levels_s]), now_s)
        # Flows and pressures can be very many, and start nothing off.
        memory.tracks = {
            name: track.at_rest()
            for name, track in view.items()
            if tags[name].quantity not in ("flow", "pressure") or tags[name].element in memory.pumps
        }

    def _too_old(self, now_s: int) -> tuple[str, ...]:
        site, memory = self._site, self.memory
        if site.telemetry.tags and memory.heard_s != NEVER_S and now_s - memory.heard_s > site.max_age_s:
            when, max_age = clock_time(site, memory.heard_s), format_duration(site.max_age_s)
            return (f"the readings are stale: the newest good one is from {when}, more than {max_age} ago",)
        if self._tags["level"] and now_s - memory.level_heard_s > max(
            site.checks.max_carry_s, site.max_age_s
        ):
            return (f"no tank level has been believed since {clock_time(site, memory.level_heard_s)}",)
        return ()

    def _estimates(self, estimate: Estimate) -> tuple[str, ...]:
        site, view, measured = self._site, estimate.view, estimate.measured
        levels = [
            f"tank {tank}: {fault(site, self._tags['level'].get(tank, ()), view)}, so the model carries its "
            f"level, now {self.memory.levels_m[tank]:.2f} m"
            for tank in estimate.carried_tanks
        ]
        assumed = "to follow the setpoints" if estimate.advised else "to follow the model's own controls"
        states = [
            f"{link}: {fault(site, names, view)}, so it is taken {assumed}"
            for known, tags in ((measured.on, self._state_tags), (measured.settings_m, self._tags["setting"]))
            for link, names in tags.items()
            if link not in known
        ]
        demands = [
            f"demand in {area.name}: {fault(site, area.meters, view)}, so it is only forecast"
            for area in self.areas
            if area.meters and not any(view[name].flag == "good" for name in area.meters)
        ]
        return (*at_most_a_dozen(levels), *at_most_a_dozen(states), *at_most_a_dozen(demands))

    def _biases_m(self, estimate: Estimate) -> dict[str, float]:
        """More pressure than the model's may only mean that a PRV has not been turned down as we asked."""
        prvs = {actuator.id for actuator in self._site_model.hydraulics.actuators if actuator.kind == "prv"}
        unsure = estimate.advised and not prvs <= estimate.measured.settings_m.keys()
        found = {}
        for junction, errors in self.memory.pressure_errors.items():
            bias_m = bias.steady_bias_m(errors, estimate.time_s, self._site.checks.bias_window_s)
            if bias_m < 0 or (bias_m > 0 and not unsure):
                found[junction] = bias.correction_m(self._site_model, junction, bias_m)
        return {junction: bias_m for junction, bias_m in found.items() if bias_m}


def _sensor(track: Track) -> Sensor:
    if track.flag == "missing":
        return Sensor(flag="missing")
    return Sensor(flag=track.flag, time=utc(min(max(track.seen_s, 0.0), 2.0**37)), value=track.seen)
