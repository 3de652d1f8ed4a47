"""What was understood of a site and its model, in plain words."""

from collections import Counter
from datetime import UTC, datetime

import numpy as np

from ...models.network.stations import Station
from ...models.planning.problem import Problem
from ...models.simulation.survey import Survey
from ...models.site import Site
from ...models.site.fields import format_clock
from ...models.units import DAY_S, LITRE_M3, format_duration
from ..cycle.planner import SitePlanner
from .wording import counted, listed

_HEAD_LOSS = {"H-W": "Hazen-Williams", "D-W": "Darcy-Weisbach", "C-M": "Chezy-Manning"}


def summary(planner: SitePlanner, survey: Survey) -> dict[str, list[str]]:
    site, network, planning = planner.site, planner.network, planner.site.planning
    verified = f", verified every {format_duration(planning.verify_step_s)}" if planning.verify_step_s else ""
    limits = site.limits.model_dump(exclude_defaults=True)
    measured = Counter(tag.quantity for tag in site.telemetry.tags.values())
    return {
        "site": [f"{site.name}, in time zone {site.timezone}"],
        "model": _model(planner),
        "stations": [_station(station, planner) for station in planner.site_model.stations],
        "tanks": [
            f"{tank.id}: {tank.empty_m:.2f} to {tank.full_m:.2f} m, {tank.area_m2 * tank.range_m:,.0f} m³; "
            f"starts at {tank.initial_m:.2f} m"
            for tank in network.tanks
        ],
        "planned valves": [
            f"{name}: {'{:g} to {:g} m'.format(*v.setting_m) if v.setting_m else ' or '.join(v.states or ())}"
            for name, v in site.valves.items()
        ],
        "zones": [listed(network.zones.names)],
        "planning": [
            f"{format_duration(planning.horizon_s)} ahead in steps of {format_duration(planning.step_s)}"
            f"{verified}; {format_duration(planning.budget_s)} to plan"
        ],
        "limits": [f"{key} = {_shown(value)}" for key, value in limits.items()],
        "tariff": _tariff(site, priced=any(pump.price for pump in network.pumps)),
        "tags": [", ".join(f"{count} {quantity}" for quantity, count in measured.items())]
        if measured
        else [],
        "own controls": [] if survey.failed else [_existing(planner, survey)],
    }


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return listed(f"{metres:g} at {name}" for name, metres in value.items())
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _model(planner: SitePlanner) -> list[str]:
    model, network = planner.model, planner.network
    valves = len(network.link_ids) - len(network.pipes) - len(network.pumps)
    counts = {
        **Counter(map(str, network.node_kinds)),
        "pipe": len(network.pipes),
        "pump": len(network.pumps),
        "valve": valves,
    }
    demand_lps = network.zone_demand_m3s(np.arange(0, DAY_S, 300)).sum(axis=1) / LITRE_M3
    driven = (
        "; pressure-driven demand" if any(e.words[-1].upper() == "PDA" for e in model.entries("OPTI")) else ""
    )
    return [
        str(model.path),
        ", ".join(counted(count, kind) for kind, count in counts.items() if count),
        f"flows in {model.flow_units}; {_HEAD_LOSS.get(model.option('HEADLOSS') or 'H-W')} head loss{driven}",
        f"demand {demand_lps.min():,.1f} to {demand_lps.max():,.1f} L/s; time zero is "
        f"{format_clock(network.timing.start_clock_s)}; solved every "
        f"{format_duration(network.timing.hydraulic_step_s)}",
    ]


def _station(station: Station, planner: SitePlanner) -> str:
    kinds = [" = ".join(planner.network.pumps[n].id for n in kind.members) for kind in station.types]
    most = f"; at most {station.max_running} at once" if station.max_running < len(station.members) else ""
    return f"{station.name}: {', '.join(kinds)}{most}"


def _tariff(site: Site, *, priced: bool) -> list[str]:
    tariff, lines = site.tariff, []
    if series := tariff.price_file or tariff.price_topic:
        lines.append(f"prices from {series}")
    if tariff.bands:
        bands = listed(f"{band.price:g} from {format_clock(band.from_s)}" for band in tariff.bands)
        lines.append(f"a kWh costs {bands}")
    elif priced:
        lines.append("the model's [ENERGY] prices")
    if tariff.demand_charge:
        lines.append(f"{tariff.demand_charge.price_per_kw:g} for each kW of the billing period's peak")
    return lines + [f"station {name} has its own" for name, rules in site.stations.items() if rules.tariff]


def _existing(planner: SitePlanner, survey: Survey) -> str:
    problem = Problem.pose(planner.site_model, None, datetime.now(UTC), None, planner.listed_prices())
    totals = problem.costs.totals(survey.existing)
    cost = f"{totals.cost:,.2f} {planner.site.tariff.currency}".strip()
    lowest = next((f"; lowest pressure {m:.1f} m, at {n}" for n, m in survey.lowest_pressure_m.items()), "")
    return f"cost {cost}; {totals.energy_kwh:,.0f} kWh; leakage {totals.leakage_m3:,.0f} m³{lowest}"
