"""A simulated plant: it follows setpoints or the model's own controls, and gives the site's readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from ..network.hydraulics import Trace
from ..network.site_checks import metered_pumps, zone_index
from ..network.site_model import SiteModel
from ..numerics.arrays import Floats
from ..records.plan import ValveValue
from ..records.reading import Reading
from ..records.recommendation import Recommendation
from ..records.setpoints import Setpoints
from ..records.state import DemandForecast, PricePoint
from ..site.telemetry import SYSTEM, Tag
from ..units import HOUR_S
from .account import Account, account_of
from .operation import Piece, Stretch, as_number, hours_between, utc

# One standard deviation at `noise=1`: metres for levels and pressures, and a share of the others.
_LEVEL_NOISE_M, _PRESSURE_NOISE_M, _FLOW_NOISE = 0.004, 0.1, 0.01
# How much of one hour's demand error is still there in the next.
_ERROR_MEMORY = 0.8


@dataclass
class Faults:
    """Set or clear these at any time."""

    # By zone, or any node in it: extra outflow, spread over the zone's customers.
    burst_m3s: dict[str, float] = field(default_factory=dict)
    # By pump: the share of its speed that it behaves as having.
    worn: dict[str, float] = field(default_factory=dict)
    # By pump or planned valve: what it stays at, whatever it is told.
    ignoring: dict[str, ValveValue] = field(default_factory=dict)
    # Tags that repeat their last value, that send nothing, and that report bad quality.
    stuck: set[str] = field(default_factory=set)
    dead: set[str] = field(default_factory=set)
    bad: set[str] = field(default_factory=set)
    # By tag: added to its value, as when the network has drifted from the model.
    offset: dict[str, float] = field(default_factory=dict)


class Plant:
    def __init__(
        self,
        site_model: SiteModel,
        start: datetime,
        levels_m: Mapping[str, float] | None = None,
        *,
        link_states: Mapping[str, ValveValue] | None = None,
        seed: int = 0,
        noise: float | Mapping[str, float] = 1.0,
        demand_error: float = 0.0,
        demand: DemandForecast | None = None,
        prices: Sequence[PricePoint] = (),
    ) -> None:
        """`demand` scales the model's demand, by zone. `demand_error` is the standard deviation of a further
        factor that wanders from hour to hour; plants with the same seed and start meet the same demand.
        `noise` scales that of typical sensors, or gives each tag's own standard deviation."""
        self._site_model, self._network, self._noise = site_model, site_model.network, noise
        self.demand, self._demand_error, self._prices = demand, demand_error, prices
        self._sensor_random, self._demand_random = np.random.default_rng(seed).spawn(2)
        self._time_s = int(start.timestamp())
        self._error_hour = self._time_s // HOUR_S
        self._error = self._demand_random.standard_normal(len(self._network.zones.names))
        self._levels_m = np.array(
            [
                np.clip((levels_m or {}).get(t.id, t.initial_m), t.empty_m, t.full_m)
                for t in self._network.tanks
            ]
        )
        self.link_states: dict[str, ValveValue] = dict(link_states or {})
        # What it was last told; None under its own controls.
        self._told: dict[str, ValveValue] | None = None
        self._last_values: dict[str, float] = {}
        self.faults, self.account = Faults(), Account()

    @property
    def time(self) -> datetime:
        return utc(self._time_s)

    @property
    def levels_m(self) -> dict[str, float]:
        return {tank.id: m for tank, m in zip(self._network.tanks, self._levels_m.tolist(), strict=True)}

    @property
    def cost(self) -> float:
        """So far, without demand charges."""
        return self.account.cost

    @property
    def energy_kwh(self) -> float:
        return self.account.energy_kwh

    def advance(self, until: datetime, setpoints: Setpoints | None) -> list[Piece]:
        """Setpoints are obeyed until they expire."""
        begin_s, pieces = self._time_s, []
        obeyed = setpoints if setpoints and not setpoints.local_control else None
        expiry_s = int(obeyed.valid_until.timestamp()) if obeyed else begin_s
        for from_s, to_s in hours_between(begin_s, max(int(until.timestamp()), begin_s), expiry_s):
            self._told = {**obeyed.pumps, **obeyed.valves} if obeyed and from_s < expiry_s else None
            stretch, schedule, trace = piece = self._run(self._stretch(to_s - from_s))
            self._levels_m, self._time_s = stretch.end_levels_m(trace), to_s
            self.link_states = stretch.states_after(trace, schedule if self._told else None)
            self.link_states |= {name: 1.0 for name in self.faults.worn if self.link_states.get(name)}
            self.account += account_of(piece, self._prices)
            pieces.append(piece)
        return pieces

    def follow(self, until: datetime, recommendation: Recommendation | None) -> list[Piece]:
        """Take each of a recommendation's setpoints as it falls due."""
        pieces = []
        while self._time_s < int(until.timestamp()):
            pieces += self.follow_to_next_change(until, recommendation)
        return pieces

    def follow_to_next_change(self, until: datetime, recommendation: Recommendation | None) -> list[Piece]:
        setpoints = recommendation.setpoints(self.time, 0) if recommendation else None
        if setpoints and int(setpoints.valid_until.timestamp()) > self._time_s:
            until = min(until, setpoints.valid_until)
        return self.advance(until, setpoints)

    def readings(self) -> list[Reading]:
        stretch, schedule, trace = self._run(self._stretch(1))
        faults, found = self.faults, []
        values = dict(
            zip((a.id for a in self._site_model.hydraulics.actuators), schedule.values[0], strict=True)
        )
        demand_m3s = stretch.model_demand_m3s(trace.offset_s[:1])[0] * stretch.factors
        tags = self._site_model.site.telemetry.tags
        errors = self._sensor_random.standard_normal(len(tags)).tolist()
        for (name, tag), error in zip(tags.items(), errors, strict=True):
            if name not in faults.stuck or name not in self._last_values:
                value = float(self._true_value(tag, trace, values, demand_m3s))
                value += error * self._deviation(name, tag, value)
                self._last_values[name] = value + faults.offset.get(name, 0.0)
            if name not in faults.dead:
                found.append(
                    Reading(self.time, name, self._last_values[name], "bad" if name in faults.bad else "good")
                )
        return found

    def _deviation(self, name: str, tag: Tag, value: float) -> float:
        """States and settings are exact, and so is the meter of a pump at rest."""
        share = _FLOW_NOISE * value if tag.quantity in ("flow", "demand", "power") else 0.0
        typical = {"level": _LEVEL_NOISE_M, "pressure": _PRESSURE_NOISE_M}.get(tag.quantity, share)
        if isinstance(self._noise, Mapping):
            return self._noise.get(name, 0.0) if typical else 0.0
        return self._noise * typical

    def _true_value(self, tag: Tag, trace: Trace, values: Mapping[str, float], demand_m3s: Floats) -> float:
        network, element = self._network, tag.element
        match tag.quantity:
            case "level":
                return self.levels_m[element]
            case "pressure":
                return max(float(trace.pressure_m[0, network.node_index[element]]), 0)
            case "flow":
                return float(trace.flow_m3s[0, network.link_index[element]])
            case "demand":
                zones = slice(None) if element == SYSTEM else [zone_index(network, element)]
                return float(demand_m3s[zones].sum())
            case "power":
                pumps = metered_pumps(self._site_model.site, network, element)
                return float(trace.power_kw[0, pumps].sum())
            case "available":
                return tag.apply_inversion(1.0)
            case "status":
                return tag.apply_inversion(
                    float(values.get(element, abs(trace.flow_m3s[0, network.link_index[element]])) > 0)
                )
            case "setting":
                setting = values.get(element, self.link_states.get(element))
                return (
                    setting
                    if isinstance(setting, float)
                    else network.initial_setting[network.link_index[element]]
                )

    def _stretch(self, duration_s: int) -> Stretch:
        while self._error_hour < self._time_s // HOUR_S:
            fresh = self._demand_random.standard_normal(len(self._error))
            self._error = _ERROR_MEMORY * self._error + np.sqrt(1 - _ERROR_MEMORY**2) * fresh
            self._error_hour += 1
        factors = np.maximum(1 + self._demand_error * self._error, 0)
        factors *= self._site_model.demand_factors(self.demand, self._time_s)
        stretch = Stretch(
            self._site_model, self._time_s, duration_s, self._levels_m, self.link_states, factors
        )
        for place, burst_m3s in self.faults.burst_m3s.items():
            zone = zone_index(self._network, place)
            usual_m3s = stretch.model_demand_m3s(np.arange(0, duration_s, 60))[:, zone].mean()
            factors[zone] += burst_m3s / usual_m3s if usual_m3s > 0 else 0.0
        return replace(stretch, factors=factors)

    def _run(self, stretch: Stretch) -> Piece:
        if self._told is None:
            schedule = stretch.schedule_of(trace := stretch.run(None))
            if not self.faults.worn and not self.faults.ignoring:
                return Piece(stretch, schedule, trace)
        else:
            schedule = stretch.holding(self._told)
        for column, actuator in enumerate(self._site_model.hydraulics.actuators):
            if actuator.id in self.faults.ignoring:
                schedule.values[:, column] = as_number(self.faults.ignoring[actuator.id])
            schedule.values[:, column] *= self.faults.worn.get(actuator.id, 1.0)
        return Piece(stretch, schedule, stretch.run(schedule))
