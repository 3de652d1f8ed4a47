"""A plan as an EPANET file and as CSV."""

import csv
import io
from datetime import timedelta, tzinfo
from pathlib import Path

from ...adapters.epanet.export import model_following
from ...models.economics.prices import Prices
from ...models.errors import InputError
from ...models.network.horizon import Horizon
from ...models.records.plan import Plan
from ...models.records.state import PlantState
from ..cycle.planner import SitePlanner


def write_inp(planner: SitePlanner, plan: Plan, path: Path, state: PlantState | None = None) -> None:
    """`state` is the one that a live plan was made from."""
    site, network = planner.site, planner.network
    if path.resolve() in (planner.model.path.resolve(), planner.site_file.path.resolve()):
        raise InputError("is one of the site's own files. Export the plan under another name.", path)
    if plan.predicted is None:
        raise InputError("the plan has no steps, so there is nothing to export.", path)
    horizon = Horizon.live(site, state.time) if state else Horizon.repeatable(site, network, plan.start)
    conditions = planner.site_model.conditions(horizon, state)
    prices = Prices(site, network, horizon, conditions, state.prices if state else planner.listed_prices())
    title = (
        f"Plan {plan.id} by pumphouse: {plan.status}",
        f"From {plan.start.astimezone(site.zone):%Y-%m-%d %H:%M %Z}, for {site.name}",
        f"Predicted energy cost: {plan.predicted.energy_cost:.2f} {plan.currency}",
    )
    write_file(path, model_following(planner.model, network, plan, conditions, prices, title))


def write_csv(plan: Plan, zone: tzinfo, path: Path) -> None:
    """A row for each step. Names follow a prefix, so that no spreadsheet takes one for a formula."""
    rows = []
    for n, step in enumerate(plan.steps):
        row = {
            "time": (plan.start + timedelta(seconds=step.offset_s)).astimezone(zone).isoformat(),
            "duration_s": step.duration_s,
            "status": plan.status,
            **{f"pump:{name}": speed for name, speed in step.pumps.items()},
            **{f"valve:{name}": value for name, value in step.valves.items()},
        }
        if outlook := plan.outlook:
            row |= {f"level_m:{name}": levels_m[n] for name, levels_m in outlook.levels_m.items()}
            row |= {"power_kw": outlook.power_kw[n], "price_per_kwh": outlook.price_per_kwh[n]}
        rows.append(row)
    table = csv.DictWriter(text := io.StringIO(), rows[0] if rows else ["time"], lineterminator="\n")
    table.writeheader()
    table.writerows(rows)
    # Without the mark, Excel misreads accents.
    write_file(path, text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))


def write_file(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror}). Choose another path.", path) from None
