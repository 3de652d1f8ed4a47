"""Limits on stations, pumps and valves in each step."""

from collections.abc import Iterator

import numpy as np

from ..numerics.arrays import Floats
from ..units import LITRE_M3
from .limit import Context, Limit, Run

DELIVERY, PUMP_HEAD, VALVE_CHANGE = "delivery", "head_m", "max_change_m"
TRICKLE_M3S = 0.02 * LITRE_M3
# The slack that a stopped pump is given on limits that only concern running ones.
_IDLE_SLACK_M = 5.0


def equipment_limits(context: Context) -> Iterator[Limit]:
    network, count = context.network, len(context.network.pumps)

    def delivers(run: Run) -> Floats:
        flowing = run.lowest(run.trace.flow_m3s[:, network.pump_links]) > TRICKLE_M3S
        return (flowing | ~run.running(count)).astype(float)

    pumps = tuple(pump.id for pump in network.pumps)
    yield Limit(
        DELIVERY, pumps, delivers, np.full(count, 0.5), "pump {element} runs and delivers nothing", scale=0.5
    )
    yield from _heads(context)
    yield from _stations(context)
    yield from _settings(context)


def _heads(context: Context) -> Iterator[Limit]:
    network = context.network
    ranged = {member: s.rules.head_m for s in context.stations if s.rules.head_m for member in s.members}
    pumps, names = list(ranged), tuple(network.pumps[member].id for member in ranged)
    low_m, high_m = np.array(list(ranged.values())).reshape(-1, 2).T

    def head_m(run: Run, when_stopped_m: Floats) -> Floats:
        running = run.running(len(network.pumps))[run.trace.case][:, pumps]
        return np.where(running, network.pump_head_m(run.trace.pressure_m)[:, pumps], when_stopped_m)

    wording = "pump {element} works against {value:.1f} m, against at %s {bound:.1f} m"
    yield Limit(
        PUMP_HEAD, names, lambda run: run.lowest(head_m(run, low_m + _IDLE_SLACK_M)), low_m, wording % "least"
    )
    yield Limit(
        PUMP_HEAD,
        names,
        lambda run: run.highest(head_m(run, high_m - _IDLE_SLACK_M)),
        high_m,
        wording % "most",
        -1,
    )


def _stations(context: Context) -> Iterator[Limit]:
    count = len(context.network.pumps)
    counted = [s for s in context.stations if s.max_running < len(s.members)]
    capped = [s for s in context.stations if s.rules.max_power_kw is not None]
    in_counted, in_capped = (
        np.array([np.isin(np.arange(count), s.members) for s in stations], dtype=float)
        .reshape(len(stations), count)
        .T
        for stations in (counted, capped)
    )
    yield Limit(
        "max_running",
        tuple(station.name for station in counted),
        lambda run: run.running(count) @ in_counted,
        np.array([station.max_running for station in counted], dtype=float),
        "station {element} runs {value:.0f} pumps, against at most {bound:.0f}",
        sense=-1,
    )
    cap_kw = np.array([station.rules.max_power_kw for station in capped], dtype=float)
    yield Limit(
        "max_power_kw",
        tuple(station.name for station in capped),
        lambda run: run.highest(run.trace.power_kw @ in_capped),
        cap_kw,
        "station {element} draws {value:.1f} kW, against at most {bound:.1f} kW",
        sense=-1,
        scale=np.maximum(cap_kw / 20, 0.1),
    )


def _settings(context: Context) -> Iterator[Limit]:
    allowed, actuators, is_prv = context.availability, context.actuators, context.is_prv

    def disallowed(run: Run) -> Floats:
        values = run.values
        on = is_prv | (values > 0)
        outside = (values < allowed.lowest - 1e-9) | (values > allowed.highest + 1e-9)
        wrong = np.where(on, outside | ~allowed.may[run.steps], allowed.must[run.steps])
        wrong |= np.abs(values - allowed.held_m[run.steps]) > 1e-9
        return np.asarray(wrong | (values != allowed.with_bypasses(values)), dtype=float)

    wording = "{element} is given a state or setting that the site or an operator rules out"
    yield Limit(
        "availability",
        tuple(a.id for a in actuators),
        disallowed,
        np.zeros(len(actuators)),
        wording,
        -1,
        "schedule",
    )

    largest_m = {
        name: v.max_change_m for name, v in context.site.valves.items() if v.max_change_m is not None
    }
    columns = [n for n, actuator in enumerate(actuators) if actuator.id in largest_m]
    names = tuple(actuators[column].id for column in columns)

    def change_m(run: Run) -> Floats:
        return (np.abs(run.values - settings_before(context, run.values)) * ~allowed.may_jump)[:, columns]

    wording = "valve {element} moves by {value:.2f} m, against at most {bound:.2f} m"
    yield Limit(
        VALVE_CHANGE, names, change_m, np.array([largest_m[name] for name in names]), wording, -1, "schedule"
    )


def settings_before(context: Context, values: Floats) -> Floats:
    """Each step's values a step earlier: round the day's end, or as the plant has them, if known."""
    before, allowed = np.roll(values, 1, axis=0), context.availability
    if context.state is not None:
        known = [context.state.valves.get(actuator.id) for actuator in context.actuators]
        now = [
            value if isinstance(value, float) else first
            for value, first in zip(known, values[0], strict=True)
        ]
        before[0] = np.clip(now, allowed.lowest, allowed.highest)
    return before
