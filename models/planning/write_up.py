"""Turns a verified schedule into the steps and outlook of a plan."""

import numpy as np

from ..limits.storage import level_bounds_m
from ..limits.water_quality import ages_by_edge_h
from ..numerics.arrays import Floats
from ..records.plan import Outlook, Step, ValveValue
from .problem import Evaluation, Problem


def steps_of(problem: Problem, values: Floats) -> tuple[Step, ...]:
    horizon, steps = problem.horizon, []
    for offset_s, duration_s, row in zip(
        horizon.edges_s[:-1], horizon.durations_s, values.tolist(), strict=True
    ):
        pumps: dict[str, int | float] = {}
        valves: dict[str, ValveValue] = {}
        for actuator, value in zip(problem.context.actuators, row, strict=True):
            if actuator.kind == "pump":
                pumps[actuator.id] = int(value) if value in (0, 1) else value
            else:
                valves[actuator.id] = value if actuator.kind == "prv" else "open" if value else "closed"
        steps.append(Step(offset_s=int(offset_s), duration_s=int(duration_s), pumps=pumps, valves=valves))
    return tuple(steps)


def outlook_of(problem: Problem, evaluation: Evaluation) -> Outlook:
    network, horizon, trace = problem.site_model.network, problem.horizon, evaluation.run.trace

    def listed(figures: Floats) -> list[float]:
        return [float(figure) for figure in np.nan_to_num(figures).round(6)]

    def means(rows: Floats) -> Floats:
        return np.add.reduceat(rows * trace.duration_s, trace.first_rows) / horizon.durations_s

    levels_m = np.vstack([trace.level_m[:1], trace.end_level_m])
    lowest_m, highest_m = map(
        listed, level_bounds_m(problem.site_model.site, network, problem.site_model.existing)
    )
    tariff, periods_s = problem.costs.prices, (horizon.edges_s[:-1], horizon.durations_s)
    prices = tariff.mean(*periods_s)
    watched = network.customers if len(network.customers) else np.arange(len(network.node_ids))
    ages_h = ages_by_edge_h(problem.context, trace).round(2)
    return Outlook(
        levels_m={tank.id: listed(levels_m[:, n]) for n, tank in enumerate(network.tanks)},
        level_limits_m={tank.id: (lowest_m[n], highest_m[n]) for n, tank in enumerate(network.tanks)},
        power_kw=listed(means(trace.power_kw.sum(axis=1))),
        price_per_kwh=listed(prices.sum(axis=1) / max(len(network.pumps), 1)),
        demand_m3s=listed(means(problem.demand_m3s(trace.offset_s))),
        lowest_pressure_m=listed(evaluation.run.lowest(trace.pressure_m[:, watched].min(axis=1))),
        ages_h={tank.id: listed(ages_h[:, n]) for n, tank in enumerate(network.tanks)},
        carbon_kg_per_kwh=listed(tariff.carbon_kg(*periods_s)) if tariff.knows_carbon else [],
        pump_flows_m3s={pump.id: listed(means(trace.flow_m3s[:, pump.link])) for pump in network.pumps},
    )
