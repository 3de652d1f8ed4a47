"""What was understood of a site and its model, in plain words."""

from collections import Counter
from datetime import UTC, datetime

import numpy as np

from ...models.estimation.calibration.coverage import what_can_be_learnt
from ...models.network.stations import Station
from ...models.planning.problem import Problem
from ...models.records.plan import Totals
from ...models.records.state import PlantState
from ...models.simulation.survey import Survey
from ...models.site import Site
from ...models.site.fields import format_clock
from ...models.units import DAY_S, LITRE_M3, format_duration
from ...models.wording import listed
from ..cycle.planner import SitePlanner
from ..reports.wording import aged, counted
from .coverage import demand_seen
from .shown_rules import shown_guards, shown_limits, shown_steadiness

_HEAD_LOSS = {"H-W": "Hazen-Williams", "D-W": "Darcy-Weisbach", "C-M": "Chezy-Manning"}


def summary(planner: SitePlanner, survey: Survey) -> dict[str, list[str]]:
    site, network, planning = planner.site, planner.network, planner.site.planning
    verified = f", verified every {format_duration(planning.verify_step_s)}" if planning.verify_step_s else ""
    measured = Counter(tag.quantity for tag in site.telemetry.tags.values())
    return {
        "site": [f"{site.name}, in time zone {site.timezone}"],
        "model": _model(planner),
        "stations": [_station(station, planner) for station in planner.site_model.stations],
        "tanks": [
            f"{tank.id}: {tank.empty_m:.2f} to {tank.full_m:.2f} m, {tank.area_m2 * tank.range_m:,.0f} m³; "
            f"starts at {tank.initial_m:.2f} m"
            + (f"; its water is {aged(survey.ages_h[tank.id])}" if survey.ages_h else "")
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
        "limits": shown_limits(site),
        "guards": shown_guards(site, survey),
        "steadiness": shown_steadiness(_live_problem(planner)),
        "tariff": _tariff(site, priced=any(pump.price for pump in network.pumps)),
        "carbon": _carbon(site),
        "tags": [", ".join(f"{count} {quantity}" for quantity, count in measured.items())]
        if measured
        else [],
        "demand seen": demand_seen(site, network),
        "learning": what_can_be_learnt(planner.site_model) if measured else [],
        "own controls": [] if survey.failed else [_existing(planner, survey)],
    }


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
    driven = "; pressure-driven demand" if network.required_pressure_m is not None else ""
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


def _carbon(site: Site) -> list[str]:
    if not (carbon := site.carbon).is_counted:
        return []
    bands = listed(f"{band.g_per_kwh:g} g a kWh from {format_clock(band.from_s)}" for band in carbon.bands)
    worth = f"priced at {carbon.price_per_tonne:g} a tonne" if carbon.price_per_tonne else "not priced"
    return [f"{' and '.join(map(str, filter(None, (carbon.file, carbon.topic, bands))))}; {worth}"]


def _live_problem(planner: SitePlanner) -> Problem:
    now = datetime.now(UTC)
    return Problem.pose(planner.site_model, PlantState(time=now), now, None, planner.listed_prices())


def existing_totals(planner: SitePlanner) -> Totals:
    problem = Problem.pose(planner.site_model, None, datetime.now(UTC), None, planner.listed_prices())
    return problem.costs.totals(planner.site_model.existing)


def _existing(planner: SitePlanner, survey: Survey) -> str:
    totals = existing_totals(planner)
    cost = f"{totals.cost:,.2f} {planner.site.tariff.currency}".strip()
    lowest = next((f"; lowest pressure {m:.1f} m, at {n}" for n, m in survey.lowest_pressure_m.items()), "")
    carbon = "" if totals.carbon_kg is None else f"; {totals.carbon_kg:,.0f} kg of CO₂"
    return (
        f"in {format_duration(planner.site.planning.horizon_s)}: cost {cost}; "
        f"{totals.energy_kwh:,.0f} kWh{carbon}; leakage {totals.leakage_m3:,.0f} m³{lowest}"
    )
