"""A plan in words and tables, for people."""

from datetime import datetime, timedelta
from itertools import groupby

from rich.table import Table

from ...models.network.network import Network
from ...models.network.site_model import SiteModel
from ...models.network.stations import Station
from ...models.planning.explain import explain, overrides_in
from ...models.records.plan import Plan, Step, StepLeakage, ValveValue
from ...models.records.state import PlantState
from ...models.site import Site
from ...models.site.equipment import TankRules
from ...models.units import GRAM_KG, HOUR_S
from .console import plain_console, plain_table
from .orders import Order, orders
from .strip_chart import strip_chart
from .wording import aged

NOT_TO_BE_FOLLOWED = "No plan that was found keeps the limits. This is the nearest; do not follow it."
# Beyond this many stations and valves, each gets a line rather than a column.
_MOST_COLUMNS = 8
# When, what and why.
Row = tuple[str, str, str]


def print_plan(plan: Plan, site_model: SiteModel, state: PlantState | None, *, table: bool = False) -> None:
    """`state` is the one that a live plan was made from. With `table`, every setting and level is shown."""
    console, site = plain_console(), site_model.site
    console.print(heading(plan, site))
    for reason in (*plan.reasons, *plan.causes):
        console.print(f"  {reason}")
    if plan.change:
        console.print(f"  {plan.change.text}")
    if not plan.steps:
        return
    if plan.status == "infeasible":
        console.print(NOT_TO_BE_FOLLOWED)
    blocks = [_order_lines(title, rows) for title, rows in order_lists(plan, site_model, state).items()]
    if chart := strip_chart(plan, site.zone, console.encoding):
        blocks.insert(1, ["", *chart])
    for block in blocks:
        console.print("\n".join(block), soft_wrap=True)
    times = [
        f"{(plan.start + timedelta(seconds=s.offset_s)).astimezone(site.zone):%H:%M}" for s in plan.steps
    ]
    if table:
        console.print(_settings(plan, times, site_model.stations, site_model.network))
    if report := plan.report:
        if report.leakage:
            console.print(_leakage(report.leakage, times))
        if report.flow_errors:
            console.print(_flow_errors(report.flow_errors))
    console.print("\n".join(["", *_summary(plan, site)]))


def heading(plan: Plan, site: Site) -> str:
    return f"{plan.site}: {plan.status}, from {plan.start.astimezone(site.zone):%a %Y-%m-%d %H:%M %Z}"


def order_lists(plan: Plan, site_model: SiteModel, state: PlantState | None) -> dict[str, list[Row]]:
    """Under their titles. PRVs stand apart, so that their many small moves hide no pump's order."""
    if plan.status == "infeasible":
        return {}
    site, overrides = site_model.site, overrides_in(state)
    standing: dict[str, ValveValue] = (
        {**{name: float(pump.running) for name, pump in state.pumps.items()}, **state.valves} if state else {}
    )
    found = orders(explain(plan, site, site_model.network, site_model.stations, overrides), standing)
    lists = [[order for order in found if order.is_prv == is_prv] for is_prv in (False, True)]
    rows = [_rows(each, plan.start.astimezone(site.zone)) for each in lists if each]
    return dict(zip(("What to do", "PRV settings"), rows, strict=False))


def _rows(found: list[Order], start: datetime) -> list[Row]:
    """A time is written once, with its day if that is not the plan's first."""
    rows = []
    for time, group in groupby(found, lambda order: order.time):
        local = time.astimezone(start.tzinfo)
        when = f"{local:%H:%M}" if local.date() == start.date() else f"{local:%a %H:%M}"
        rows += [("" if n else when, order.what, order.why) for n, order in enumerate(group)]
    return rows


def findings(plan: Plan) -> list[str]:
    """What is amiss with the plan, and what it costs."""
    return [*(reason[:1].upper() + reason[1:] for reason in plan.reasons), *plan.causes, *_costs(plan)]


def limit_notes(plan: Plan, site: Site) -> dict[str, list[str]]:
    """Sentences, under their titles."""
    notes = {"Limits that bind": plan.binding, 'Limits eased by "no worse"': plan.eased}
    lines = {title: [note.text for note in each] for title, each in notes.items()}
    ages_h = plan.outlook.ages_h if plan.outlook else {}
    lines["Water age"] = [
        _age(tank, hours, site.tanks.get(tank, TankRules())) for tank, hours in ages_h.items()
    ]
    return {title: each for title, each in lines.items() if each}


def _age(tank: str, ages_h: list[float], rules: TankRules) -> str:
    first, peak = aged(ages_h[0], "h"), aged(max(ages_h), "h")
    limit = f", against at most {rules.max_age_s / HOUR_S:.0f} h" if rules.max_age_s else ""
    return f"tank {tank}: {first} at the start, and {peak} at its peak{limit}"


def _order_lines(title: str, rows: list[Row]) -> list[str]:
    when_width = max(len(when) for when, _, _ in rows)
    what_width = max((len(what) for _, what, why in rows if why), default=0)
    return [
        "",
        title,
        *(f"  {t:>{when_width}}  {what:<{what_width}}  {why}".rstrip() for t, what, why in rows),
    ]


def _settings(plan: Plan, times: list[str], stations: tuple[Station, ...], network: Network) -> Table:
    settings = {s.name: [_running(step, s, network) for step in plan.steps] for s in stations}
    for valve in plan.steps[0].valves:
        values = [step.valves[valve] for step in plan.steps]
        settings[valve] = [value if isinstance(value, str) else f"{value:.1f} m" for value in values]
    layout = _by_time if len(settings) <= _MOST_COLUMNS else _by_station
    return layout(plan, times, settings)


def _running(step: Step, station: Station, network: Network) -> str:
    speeds = {(name := network.pumps[member].id): step.pumps[name] for member in station.members}
    on = [name if speed == 1 else f"{name}@{speed:.2f}" for name, speed in speeds.items() if speed]
    return " ".join(on) or "off"


def _by_time(plan: Plan, times: list[str], settings: dict[str, list[str]]) -> Table:
    figures = {}
    if plan.outlook:
        figures["price"] = [f"{price:.4g}" for price in plan.outlook.price_per_kwh]
        if carbon := plan.outlook.carbon_kg_per_kwh:
            figures["g/kWh"] = [f"{kg / GRAM_KG:.0f}" for kg in carbon]
        figures |= {
            f"{tank} m": [f"{m:.2f}" for m in levels] for tank, levels in plan.outlook.levels_m.items()
        }
    columns = [*settings.items(), *figures.items()]
    table = plain_table(["from", *(name for name, _ in columns)])
    # A row begins where a setting or the price changes.
    changes = [*settings.values(), *list(figures.values())[:1]]
    for _, steps in groupby(range(len(times)), lambda n: [column[n] for column in changes]):
        first = next(steps)
        table.add_row(times[first], *(column[first] for _, column in columns))
    table.add_row("end", *(column[-1] if len(column) > len(times) else "" for _, column in columns))
    return table


def _by_station(plan: Plan, times: list[str], settings: dict[str, list[str]]) -> Table:
    table = plain_table(["station or valve", "from each time"])
    for name, column in settings.items():
        spells = groupby(range(len(times)), column.__getitem__)
        table.add_row(name, ";  ".join(f"{times[next(steps)]} {setting}" for setting, steps in spells))
    return table


def _leakage(steps: tuple[StepLeakage, ...], times: list[str]) -> Table:
    table = plain_table(["leakage from", "PRVs open, m³", "as planned, m³", "reduction"], figures=True)
    rows = [(time, s.uncontrolled_m3, s.controlled_m3) for time, s in zip(times, steps, strict=True)]
    for name, open_m3, planned_m3 in [*rows, ("in all", sum(r[1] for r in rows), sum(r[2] for r in rows))]:
        reduction = f"{1 - planned_m3 / open_m3:z.1%}" if open_m3 else ""
        table.add_row(name, f"{open_m3:,.1f}", f"{planned_m3:,.1f}", reduction)
    return table


def _flow_errors(errors: dict[str, list[float | None]]) -> Table:
    table = plain_table(["station", "largest flow error", "mean", "steps looked up"], figures=True)
    for station, by_step in errors.items():
        known = [error for error in by_step if error is not None]
        figures = [f"{max(known):.1%}", f"{sum(known) / len(known):.1%}"] if known else ["", ""]
        table.add_row(station, *figures, f"{len(known)} of {len(by_step)}")
    return table


def _costs(plan: Plan) -> list[str]:
    lines = []
    if predicted := plan.predicted:
        cost = f"{predicted.cost:,.2f} {plan.currency}".strip()
        lines.append(f"Cost {cost}; {predicted.energy_kwh:,.0f} kWh; leakage {predicted.leakage_m3:,.0f} m³.")
        if plan.status == "ok" and plan.existing and plan.existing.cost > 0:
            saving = 1 - predicted.cost / plan.existing.cost
            change = f"saves {saving:.1%}" if saving >= 0 else f"costs {-saving:.1%} more"
            lines.append(f"The model's own controls cost {plan.existing.cost:,.2f}, so this {change}.")
        lines += [f"It pays for this: {text}." for text in plan.paying_for]
        if predicted.carbon_kg is not None:
            existing_kg = plan.existing.carbon_kg if plan.existing else None
            against = "" if existing_kg is None else f", against {existing_kg:,.0f} kg"
            worth = f"; priced at {predicted.carbon_cost:,.2f}, which is not in the cost"
            lines.append(
                f"Carbon dioxide {predicted.carbon_kg:,.0f} kg{against}{worth * bool(predicted.carbon_cost)}."
            )
    return lines


def _summary(plan: Plan, site: Site) -> list[str]:
    lines = _costs(plan)
    for title, notes in limit_notes(plan, site).items():
        lines += [f"{title}:", *(f"  {note}" for note in notes)]
    if effort := plan.effort:
        lines.append(
            f"Planned in {effort.seconds:.1f} s. To repeat it: --seed {effort.seed} --work {effort.work}"
        )
    return lines
