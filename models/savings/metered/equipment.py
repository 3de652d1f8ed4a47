"""What the plant was doing in each slot, and the model's figures for whatever has no meter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...network.hydraulics import IDEAL_HEAD_M, Actuator, Conditions
from ...network.model_clock import wall_clock_s
from ...network.pump import Pump
from ...network.site_model import SiteModel
from ...numerics.arrays import Floats, Ints
from ...simulation.operation import utc
from ...units import DAY_S
from .history import SLOT_S, SLOTS_A_DAY, SlotHistory

# The model is solved once for each combination of pumps in each of these parts of the day. More follow the
# model's demand more closely, for more solves.
_PARTS_OF_A_DAY = 6
_SOLVES_AT_ONCE = 256
# A pump with less than this share of its usual flow or power is at rest; this many times more is a fault.
AT_REST, IMPLAUSIBLE = 0.1, 6.0
# Tanks are solved this far inside their range, since EPANET shuts the pipes of one at its edge.
_INSIDE = 0.02


def usual_duty(pump: Pump) -> tuple[float, float]:
    """Flow and power, well within its curve."""
    lowest_m, highest_m = pump.performance.head_range_m
    head_m = np.array([0.3 * lowest_m + 0.7 * highest_m if pump.performance.head_curve else IDEAL_HEAD_M])
    return float(pump.performance.flow_m3s(head_m)[0]), float(pump.performance.power_kw(head_m)[0])


@dataclass(frozen=True, eq=False)
class PlantBySlot:
    """Rows are slots. NaN is unknown."""

    # For each pump: the share of the slot that it ran for.
    running: Floats
    level_m: Floats
    # The model's, with the same pumps running: for each pump, and for each pump's suction and discharge.
    power_kw: Floats
    head_m: Floats
    flow_m3s: dict[int, Floats]


def equipment_in(site_model: SiteModel, history: SlotHistory, links: Sequence[int]) -> PlantBySlot:
    """`links` are those whose modelled flows are wanted, beside the pumps'."""
    network, hydraulics = site_model.network, site_model.hydraulics
    running = _columns(history, [_running(history, pump) for pump in network.pumps])
    level_m = _columns(
        history,
        [
            history.mean("level", t.id, (t.empty_m - t.range_m, t.full_m + t.range_m / 2))
            for t in network.tanks
        ],
    )
    valves = [
        _valve(site_model, history, valve, running) for valve in hydraulics.actuators[len(network.pumps) :]
    ]
    values = np.hstack([running > 0, _columns(history, valves)])
    on = values[:, [actuator.kind != "prv" for actuator in hydraulics.actuators]] > 0
    part = _clock_s(site_model, history) * _PARTS_OF_A_DAY // DAY_S
    keys = np.column_stack([part.astype(np.uint8), np.packbits(on, axis=1)])
    _, first, case = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    case = case.ravel()
    empty_m, range_m = np.array([(tank.empty_m, tank.range_m) for tank in network.tanks]).reshape(-1, 2).T
    inside_m = np.clip(level_m, empty_m + _INSIDE * range_m, empty_m + (1 - _INSIDE) * range_m)
    levels_m = _case_means(np.where(np.isnan(inside_m), empty_m + range_m / 2, inside_m), case)
    values = _case_means(values, case)
    offset_s = ((2 * part[first] + 1) * DAY_S // (2 * _PARTS_OF_A_DAY) - network.timing.start_clock_s) % DAY_S
    ends, wanted, solved = network.link_ends[network.pump_links].ravel(), [*network.pump_links, *links], []
    for begin in range(0, len(first), _SOLVES_AT_ONCE):
        some = slice(begin, begin + _SOLVES_AT_ONCE)
        trace = hydraulics.batch(
            Conditions(), offset_s[some], 0 * offset_s[some], levels_m[some], values[some]
        )
        head_m = trace.pressure_m[:, ends] + network.elevation_m[ends]
        figures = np.hstack([trace.power_kw, head_m, trace.flow_m3s[:, wanted]])
        solved.append(np.where(trace.balanced[:, None], figures, np.nan)[trace.first_rows])
    count = len(network.pumps)
    power_kw, head_m, flow_m3s = np.split(np.vstack(solved)[case], [count, 3 * count], axis=1)
    flow_m3s[:, :count] *= running
    return PlantBySlot(
        running,
        level_m,
        power_kw * running,
        head_m.reshape(len(case), count, 2),
        dict(zip(map(int, wanted), flow_m3s.T, strict=True)),
    )


def _running(history: SlotHistory, pump: Pump) -> Floats:
    flow_m3s, power_kw = usual_duty(pump)
    found = history.mean("status", pump.id, above=0.5)
    for other in (
        history.mean("flow", pump.id, above=AT_REST * flow_m3s),
        history.mean("power", pump.id, above=AT_REST * power_kw),
    ):
        found = np.where(np.isnan(found), other, found)
    return found.round(6)


def _valve(site_model: SiteModel, history: SlotHistory, valve: Actuator, running: Floats) -> Floats:
    """Without a reading it is as the model has it, and a bypass is open while its pump rests."""
    network, rules = site_model.network, site_model.site.pumps
    if valve.kind == "prv":
        setting_m = history.mean("setting", valve.id, (0, np.inf))
        return np.where(np.isnan(setting_m), network.initial_setting[valve.link], setting_m)
    passed = [
        n for n, pump in enumerate(network.pumps) if pump.id in rules and rules[pump.id].bypass == valve.id
    ]
    usual = ~(running[:, passed] > 0).any(axis=1) if passed else not network.starts_closed[valve.link]
    status = history.mean("status", valve.id, above=0.5)
    return np.where(np.isnan(status), usual, status.round())


def _clock_s(site_model: SiteModel, history: SlotHistory) -> Ints:
    starts_s = [wall_clock_s(utc(at_s), site_model.site.zone) for at_s in history.edges_s[:-1:SLOTS_A_DAY]]
    return np.add.outer(starts_s, SLOT_S * np.arange(SLOTS_A_DAY)).ravel() % DAY_S


def _columns(history: SlotHistory, series: Sequence[Floats]) -> Floats:
    return np.array(series).reshape(len(series), len(history.unknown)).T


def _case_means(by_slot: Floats, case: Ints) -> Floats:
    totals = np.zeros((case.max() + 1, by_slot.shape[1]))
    np.add.at(totals, case, by_slot)
    return np.asarray(totals / np.bincount(case)[:, None])
