"""Where the plant is not doing what was asked or expected of it, or its sensors cannot be believed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from ..estimation.assessment import Assessment, Comparison, Flag
from ..network.network import Network
from ..records.plan import ValveValue
from ..records.setpoints import Setpoints
from ..site import Site
from ..site.telemetry import SYSTEM
from ..units import LITRE_M3
from ..wording import listed
from .alarm import Condition

# A deviation that has raised an alarm keeps it until it is down to this share of the threshold.
_CLEARS_AT = 0.5
# Excess demand must exceed the water balance's noise by this many standard deviations. It is about 3 √2,
# since the forecast is made from balances that are as noisy. More misses larger bursts under a wide tank.
_NOISE_DEVIATIONS = 4.0
# More than this many at once have a common cause, and are one alarm.
_MOST_SENSORS, _MOST_UNFOLLOWED = 5, 3
_SENSOR_FAULTS: dict[Flag, tuple[str, str]] = {
    "missing": ("has sent nothing", "Check the tag's name and its link to SCADA."),
    "stale": ("has stopped reporting", "Check the instrument's power and its link to SCADA."),
    "bad": ("is marked bad by SCADA", "Check the instrument and its wiring."),
    "out of range": ("reads out of range", "Check the instrument's scaling and the tag's unit."),
    "frozen": ("is frozen", "Check the instrument for a blocked line or a held value."),
    "spike": ("is spiking", "Check the instrument and its wiring."),
    "future": ("is dated in the future", "Check the clock and time zone of its source."),
}


def _litres(flow_m3s: float) -> str:
    return f"{flow_m3s / LITRE_M3:.1f} L/s"


def _as_one(each: list[Condition], summary: Condition, most: int) -> list[Condition]:
    """While the summary is tripped, the single conditions raise nothing more. It is given even when it is
    over, so that an alarm that is clearing does not go on naming what has been put right."""
    if not summary.tripped:
        return [replace(summary, over=len(each) <= most * _CLEARS_AT), *each]
    return [summary, *(replace(one, tripped=False, causes=(*one.causes, summary.id)) for one in each)]


def sensor_conditions(site: Site, assessment: Assessment, links_down: tuple[str, ...]) -> list[Condition]:
    each = []
    for tag, sensor in assessment.sensors.items():
        if sensor.flag != "good":
            fault, action = _SENSOR_FAULTS[sensor.flag]
            is_level = tag in site.telemetry.tags and site.telemetry.tags[tag].quantity == "level"
            causes = links_down if sensor.flag in ("missing", "stale") else ()
            message = f"Sensor {tag} {fault}"
            each.append(
                Condition("sensor", tag, "medium" if is_level else "low", message, action, causes=causes)
            )
    total = len(assessment.sensors)
    common = len(each) > _MOST_SENSORS or len(each) == total > 1
    message = (
        f"{len(each)} of {total} sensors cannot be believed: {listed(one.element for one in each)}"
        if each
        else "Every sensor is believed again"
    )
    action = "Check the link to SCADA and the outstations' power. Watch tank levels by other means."
    summary = Condition("telemetry", "", "medium", message, action, common, causes=links_down)
    return _as_one(each, summary, _MOST_SENSORS)


def measured_values(assessment: Assessment) -> dict[str, ValveValue]:
    return {**{pump: float(on) for pump, on in assessment.pumps_running.items()}, **assessment.valves}


def follows(site: Site, setpoints: Setpoints, element: str, actual: ValveValue) -> bool:
    """A pump's speed is not measured, only whether it runs. Under local control nothing is asked."""
    if element in setpoints.pumps:
        return bool(setpoints.pumps[element]) == bool(actual)
    asked = setpoints.valves.get(element, actual)
    if isinstance(asked, str) or isinstance(actual, str):
        return (asked == "closed") == (actual == "closed")
    return abs(asked - actual) <= site.alarms.setting_tolerance_m


def still_recent(site: Site, issued: Sequence[Setpoints], now: datetime) -> list[Setpoints]:
    """The setpoints that were in force at any time that a reading not yet stale could date from."""
    oldest = now - timedelta(seconds=site.max_age_s + site.service.interval_s)
    return _in_force_from(issued, oldest) or [*issued]


def _in_force_from(issued: Sequence[Setpoints], time: datetime) -> list[Setpoints]:
    """The setpoints in force at that time, and all later ones. Empty if none had been issued by then."""
    earlier = [n for n, setpoints in enumerate(issued) if setpoints.valid_from <= time]
    return [*issued[earlier[-1] :]] if earlier else []


def _acceptable_setpoints(
    site: Site, assessment: Assessment, recent: Sequence[Setpoints]
) -> dict[str, list[Setpoints]]:
    """For each link, the setpoints that its reading may fairly reflect, given half an interval to act."""
    to_act = timedelta(seconds=site.service.interval_s / 2)
    return {
        tag.element: _in_force_from(recent, sensor.time - to_act)
        for quantity in ("flow", "status", "setting")
        for name, tag in site.telemetry.tags.items()
        if getattr(tag, quantity) is not None
        and (sensor := assessment.sensors.get(name))
        and sensor.flag == "good"
        and sensor.time
    }


def unfollowed_conditions(site: Site, assessment: Assessment, recent: Sequence[Setpoints]) -> list[Condition]:
    if not recent:
        return []
    acceptable = _acceptable_setpoints(site, assessment, recent)
    measured, each, unknown = measured_values(assessment), [], []
    asked: dict[str, ValveValue] = {**recent[-1].pumps, **recent[-1].valves}
    for element, value in asked.items():
        if element in assessment.lost_pumps and not measured.get(element):
            continue
        if (actual := measured.get(element)) is None or not acceptable.get(element):
            unknown.append(Condition.unknown("not_followed", element))
        elif not any(follows(site, setpoints, element, actual) for setpoints in acceptable[element]):
            if element in recent[-1].pumps:
                message = (
                    f"Pump {element} is {'running, but should be off' if actual else 'off, but should run'}"
                )
                action = f"{'Stop' if actual else 'Start'} it, or override it so that plans allow for it."
            else:
                now, due = (v if isinstance(v, str) else f"at {v:.1f} m" for v in (actual, value))
                message = f"Valve {element} is {now}, but should be {due}"
                action = "Set it, or check its actuator."
            each.append(Condition("not_followed", element, "medium", message, action))
    message = (
        f"Recommendations are not being followed at {listed(one.element for one in each)}"
        if each
        else "No pump or valve is now seen to differ from its recommendation"
    )
    action = "Check that SCADA receives the setpoints, or apply them by hand."
    summary = Condition("not_followed", "", "medium", message, action, len(each) > _MOST_UNFOLLOWED)
    return _as_one(each, summary, _MOST_UNFOLLOWED) + unknown


def failed_pump_conditions(assessment: Assessment) -> Iterator[Condition]:
    """The estimator has already waited, and ruled out advice that is being ignored. A pump that its own tag
    marks as unavailable is SCADA's to announce, and is often only isolated for work."""
    for pump, lost in assessment.lost_pumps.items():
        if lost.kind != "unavailable":
            message = f"Pump {pump} has failed: {lost.cause}"
            action = "Plans now do without it. Find the cause, reset it, and then return it to service."
            yield Condition("pump_failed", pump, "high", message, action, immediate=True)


def pump_conditions(site: Site, network: Network, assessment: Assessment) -> Iterator[Condition]:
    pumps, allowed = {pump.id for pump in network.pumps}, site.alarms.pump_shortfall
    for name, tag in site.telemetry.tags.items():
        if tag.quantity != "flow" or tag.element not in pumps:
            continue
        flow = assessment.comparisons.get(name)
        # A pump at rest shows nothing either way, so its alarm stands until it has been seen to deliver.
        if flow is None or flow.modelled < LITRE_M3 or assessment.pumps_running.get(tag.element) is False:
            yield Condition.unknown("pump_curve", tag.element)
        elif (shortfall := 1 - flow.measured / flow.modelled) > allowed * _CLEARS_AT:
            message = (
                f"Pump {tag.element} delivers {_litres(flow.measured)}, "
                f"{shortfall:.0%} under the {_litres(flow.modelled)} of its curve"
            )
            action = "Check its valves, strainer and impeller. Take it out of service if it is failing."
            yield Condition("pump_curve", tag.element, "low", message, action, shortfall > allowed)


def expected_demand_m3s(assessment: Assessment, usual: Mapping[str, float]) -> dict[str, float]:
    """By area. `usual` holds the forecast's ratio to the model from before an excess began: a forecast
    learns from a burst within hours, and would then call it normal."""
    return {
        area: min(demand.forecast_m3s, usual[area] * demand.model_m3s)
        if area in usual
        else demand.forecast_m3s
        for area, demand in assessment.demand.items()
    }


def demand_conditions(
    site: Site, assessment: Assessment, usual: Mapping[str, float], slight_m3s: float
) -> Iterator[Condition]:
    for area in usual.keys() - assessment.demand.keys():
        yield Condition.unknown("demand", area)
    for area, expected_m3s in expected_demand_m3s(assessment, usual).items():
        demand = assessment.demand[area]
        allowed_m3s = max(site.alarms.demand_excess * expected_m3s, slight_m3s)
        if (excess_m3s := demand.measured_m3s - expected_m3s) > allowed_m3s * _CLEARS_AT:
            message = (
                f"Demand in {'the system' if area == SYSTEM else f'zone {area}'} is "
                f"{_litres(demand.measured_m3s)}, against a forecast of {_litres(expected_m3s)}"
            )
            action = "Look for a burst, an open hydrant or a fire draw, and watch the tanks."
            beyond_doubt_m3s = math.hypot(allowed_m3s, _NOISE_DEVIATIONS * demand.noise_m3s)
            yield Condition("demand", area, "high", message, action, excess_m3s > beyond_doubt_m3s)


def drift_conditions(
    site: Site, assessment: Assessment, slight_m3s: float, causes: tuple[str, ...]
) -> Iterator[Condition]:
    """One alarm for the whole model, since one wrong valve shows at many sensors."""

    def departure(pair: Comparison) -> float:
        if pair.quantity == "pressure":
            return pair.unexplained / site.alarms.drift_pressure_m
        return pair.unexplained / max(site.alarms.drift_flow * abs(pair.modelled), slight_m3s)

    pairs = [pair for pair in assessment.comparisons.values() if pair.quantity != "level"]
    if not pairs:
        yield Condition.unknown("drift")
    elif departure(worst := max(pairs, key=departure)) > _CLEARS_AT:
        measured, modelled = (
            f"{value:.1f} m" if worst.quantity == "pressure" else _litres(value)
            for value in (worst.measured, worst.modelled)
        )
        message = f"The model has drifted: {worst.quantity} at {worst.element} is {measured}, not {modelled}"
        action = (
            "Check that sensor, and look for a valve left shut or open. Then have the model recalibrated."
        )
        yield Condition("drift", "", "low", message, action, departure(worst) > 1, causes=causes)
