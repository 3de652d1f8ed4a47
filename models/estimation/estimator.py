"""Turns readings into an assessment, one cycle after another."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import partial

import numpy as np

from ..forecast import Calendar
from ..network.hydraulics import CUT_OFF_M, Trace
from ..network.site_model import SiteModel
from ..records.reading import Reading
from ..records.recommendation import Recommendation
from ..records.state import PlantState
from ..simulation.operation import utc
from ..site.telemetry import QUANTITIES, STATE_QUANTITIES, Quantity
from ..units import HOUR_S
from . import bias
from .areas import find_areas
from .assessment import Assessment, Comparison, Sensor
from .comparison import compare, mean_flow_errors
from .demand import Demand, DemandOutlook
from .leeway import with_leeway
from .levels import Levels
from .link_states import LinkStates
from .memory import Memory
from .metering import Metering
from .plausible import Plausibility
from .pump_watch import PumpWatch
from .pumps import switches_of
from .sensors import Sensors
from .track import Track
from .twin import Measured, Passage, Twin
from .wording import at_most_a_dozen, fault, why_too_old

# A stamp from a faulty clock is cut back to this, which a datetime can still hold.
_LATEST_S = 2.0**37


@dataclass(frozen=True, eq=False)
class Estimate:
    """What one update found."""

    time_s: int
    # Each tag as it stood at this moment.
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
        self.areas = find_areas(site_model.site, site_model.network)
        self._inlets = {link for area in self.areas for link in area.inlets}
        plausible = {name: plausibility.of(tag) for name, tag in tags.items()}
        self._sensors = Sensors(site_model.site, plausible, self._inlets)
        # For each quantity and element, the tags that measure it.
        self._tags: dict[Quantity, dict[str, list[str]]] = {quantity: {} for quantity in QUANTITIES}
        for name, tag in tags.items():
            self._tags[tag.quantity].setdefault(tag.element, []).append(name)
        measuring = {name for name, tag in tags.items() if tag.quantity not in (*STATE_QUANTITIES, "setting")}
        levels = {name for name in measuring if tags[name].level is not None}
        # The tags whose unchanged value shows that the plant is still being watched.
        self._signs_of_life = (measuring & self._sensors.on_change) | levels if measuring else set(tags)
        self._critical = bias.critical_points(site_model)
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
        self._levels = Levels(self._site_model, memory, self._tags["level"], self._sensors)
        self._metering = Metering(self.areas, network.tanks, memory, self._twin, self.demand)
        self._comparisons: dict[str, Comparison] = {}
        self._states = LinkStates(self._site_model, self._sensors)
        self._pump_watch = PumpWatch(self._site_model, memory, self._states)

    def follow(self, site_model: SiteModel) -> None:
        """Go on with a corrected model of the same site."""
        self._site_model, self._network = site_model, site_model.network
        self._twin.follow(site_model)
        self.demand.follow(site_model.network)
        self._pump_watch = PumpWatch(site_model, self.memory, self._states)
        self.memory.pressure_errors.clear()

    def observe(self, readings: Iterable[Reading], now: datetime) -> None:
        self._sensors.observe(readings, now.timestamp())

    def confirm(self, source: str | None, time: datetime) -> None:
        """The source is alive, and has reported every change up to this time."""
        self._sensors.confirm(source, time.timestamp())

    def watch_pumps(self, now: datetime, advice: Recommendation | None) -> set[str]:
        """Between cycles: the pumps that plans must not rely on."""
        view = self._sensors.peek(self._pump_watch.tags, now.timestamp())
        self._states.let_zeros_stand(view)
        self._pump_watch.look(int(now.timestamp()), view, advice)
        return set(self._pump_watch.lost())

    def return_pump(self, pump: str) -> bool:
        """Whether it had failed, and may now be planned on. An `available` tag cannot be overruled."""
        known = self.memory.compliance
        return pump in known.failures and pump not in known.unavailable_s and known.forgive(pump)

    def update(self, now: datetime, advice: Recommendation | None) -> Estimate:
        """Take in the readings since the last update, during which `advice` was in force."""
        now_s, memory = int(now.timestamp()), self.memory
        view = self._sensors.take(now.timestamp())
        self._states.let_zeros_stand(view)
        measured = self._measured(view, advice)
        passage = self._twin.catch_up(now_s, measured, advice)
        self._take_late_switches(view, measured, passage)
        levels = self._levels.correct(now_s, passage, view)
        solution = self._twin.solve_now(now_s, measured)
        self._let_shut_links_stand(view, solution)
        self._pump_watch.look(now_s, view, advice)
        comparisons = compare(self._site_model, view, measured, passage, (now_s, solution))
        self._states.frozen.flag(view, self._modelled(view, comparisons))
        comparisons = {name: c for name, c in comparisons.items() if view[name].flag == "good"}
        self._metering.read_meters(view, self._site_model.corrections.meter_gain)
        inlets = {link: self._tags["flow"][link] for link in self._inlets}
        errors_m3s = mean_flow_errors(self._site_model, inlets, view, measured, passage)
        self._metering.balance(now_s, measured, passage, levels, errors_m3s)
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

    def renew_forecast(self, now_s: int) -> DemandOutlook:
        """The model runs on this demand until the next cycle."""
        outlook = self.demand.forecast(now_s)
        self.memory.forecast = outlook.demand
        return outlook

    def assess(self, estimate: Estimate) -> Assessment:
        """It has `reasons` if the inputs are too old to plan on."""
        memory, solution = self.memory, estimate.solution
        outlook = self.renew_forecast(estimate.time_s)
        histories = {n: log.history(bool(memory.link_states.get(n))) for n, log in memory.pumps.items()}
        state = PlantState(
            time=utc(estimate.time_s),
            levels_m=memory.levels_m,
            pumps={name: history for name, history in histories.items() if history},
            valves={name: value for name, value in memory.link_states.items() if name not in memory.pumps},
            demand=outlook.demand if outlook.demand.factors else None,
            level_margin_m=outlook.level_margin_m,
            demand_margin=outlook.demand_margin,
            pressure_bias_m=self._biases_m(estimate),
            billing_peak_kw=memory.accounts.peak_kw,
            drawn_today_m3=memory.accounts.drawn_m3,
            ages_h=self._twin.water.ages_h(),
            sources=self._twin.water.sources(estimate.time_s),
            overrides=self._pump_watch.overrides(estimate.time_s),
            advice_followed=memory.compliance.followed,
            estimates=self._estimates(estimate),
        )
        on = estimate.measured.on
        solve = partial(self._twin.solve_supposing, estimate.time_s, estimate.measured)
        return Assessment(
            time=state.time,
            state=state,
            reasons=why_too_old(self._site, memory, estimate.time_s),
            sensors={name: _sensor(track) for name, track in estimate.view.items()},
            comparisons=with_leeway(self._network, self._comparisons, solution, solve),
            demand=self._metering.latest,
            pumps_running={name: on[name] for name in memory.pumps if name in on},
            valves={name: "open" if on[name] else "closed" for name in on if name not in memory.pumps}
            | estimate.measured.settings_m,
            lost_pumps=self._pump_watch.lost(),
            estimated_levels=tuple(estimate.carried_tanks),
            power_kw=float(np.nan_to_num(solution.power_kw[0].sum())),
            pressure_m=np.clip(np.nan_to_num(solution.pressure_m[0]), -CUT_OFF_M, CUT_OFF_M).tolist(),
        )

    def _measured(self, view: Mapping[str, Track], advice: Recommendation | None) -> Measured:
        measured = Measured({}, {}, {})
        plan = advice.followed if advice else None
        for link in self._states.tags:
            if name := self._states.telling(link, view):
                measured.on[link] = self._states.is_on(name, view[name])
                measured.switches[link] = switches_of(view[name], link, plan, self._site.max_age_s)
        for valve, names in self._tags["setting"].items():
            if name := next((name for name in names if self._states.believes(view[name])), None):
                measured.settings_m[valve] = view[name].good
        return measured

    def _take_late_switches(self, view: Mapping[str, Track], measured: Measured, passage: Passage) -> None:
        for pump, log in self.memory.pumps.items():
            name = self._states.telling(pump, view) or next(iter(self._states.tags.get(pump, ())), None)
            # Switches that came late, or from a tag that has failed since, were not seen by the model.
            if name and (view[name].revised or (view[name].switches and pump not in measured.on)):
                log.revise(view[name].states)
                log.keep_the_day_before(self.memory.time_s or 0)
                passage.guessed.add(pump)

    def _let_shut_links_stand(self, view: Mapping[str, Track], solution: Trace) -> None:
        """A flow of zero has nothing to report while the model has none there either."""
        for link, names in self._tags["flow"].items():
            if link not in self.memory.pumps and not solution.flow_m3s[0, self._network.link_index[link]]:
                for name in names:
                    if view[name].may_stand and view[name].good == 0 and name not in self._sensors.regular:
                        view[name].stand()

    def _modelled(self, view: Mapping[str, Track], comparisons: Mapping[str, Comparison]) -> dict[str, float]:
        """The model's figure for each flow, pressure and demand just read."""
        modelled = {name: comparison.modelled for name, comparison in comparisons.items()}
        for area in self.areas:
            for name in (name for name in area.meters if view[name].flag == "good" and view[name].new):
                modelled[name] = float(self.demand.model_m3s([view[name].good_s])[0, area.zones].sum())
        return modelled

    def _note_what_was_heard(self, now_s: int, view: Mapping[str, Track]) -> None:
        memory, tags = self.memory, self._site.telemetry.tags
        # That states still stand is no ground to plan on, where there are measurements and they have stopped.
        heard_s = {
            name: track.good_s if name in self._signs_of_life else track.read_s
            for name, track in view.items()
            if track.flag != "frozen"
        }
        levels_s = [time_s for name, time_s in heard_s.items() if tags[name].level is not None]
        memory.heard_s = min(max([memory.heard_s, *heard_s.values()]), now_s + 1)
        memory.level_heard_s = min(max([memory.level_heard_s, *levels_s]), now_s)
        # Flows and pressures can be very many. Only those that give a state, or stand unchanged, are saved.
        memory.tracks = {
            name: track.at_rest()
            for name, track in view.items()
            if tags[name].quantity not in ("flow", "pressure")
            or tags[name].element in memory.pumps
            or track.good_s > track.read_s
        }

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
            for known, tags in (
                (measured.on, self._states.tags),
                (measured.settings_m, self._tags["setting"]),
            )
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
    return Sensor(flag=track.flag, time=utc(min(max(track.seen_s, 0.0), _LATEST_S)), value=track.seen)
