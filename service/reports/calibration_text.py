"""A calibration in words and tables, for the terminal and the report alike."""

from ...models.records.corrections import Corrections
from ...models.simulation.operation import utc
from ...models.units import LITRE_M3
from ...models.wording import listed
from ..cycle.calibration import Calibration
from ..cycle.held_out import errors
from .console import plain_console, plain_table
from .saving_words import titled

Table = list[list[str]]
# For each quantity: its name, its unit as shown, and that unit in SI.
SHOWN = {
    "level": ("Tank level", "m", 1.0),
    "pressure": ("Pressure", "m", 1.0),
    "flow": ("Flow", "L/s", LITRE_M3),
    "power": ("Power", "kW", 1.0),
}
_MOST_LISTED = 30


def print_calibration(found: Calibration) -> None:
    console, pumps, fit = plain_console(), pump_table(found), fit_table(found)
    console.print(heading(found))
    console.print(plain_table(pumps[0], pumps[1:]))
    console.print(fit_caption(found))
    console.print(plain_table(fit[0], fit[1:]))
    for line in filter(None, [warning(found), *caveats(found)]):
        console.print(line)


def heading(found: Calibration) -> str:
    site = found.site_model.site
    begin, end = (utc(time_s).astimezone(site.zone) for time_s in (found.begin_s, found.end_s))
    return f"Calibration of {site.name}, from {begin:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}"


def warning(found: Calibration) -> str:
    if found.site_model.corrections == Corrections():
        return "No correction predicts held-out readings better than the model does, so it stays as it is."
    worse = [SHOWN[q][0].lower() for q, (before, after) in errors(found.courses).items() if after > before]
    return f"On the held-out days, the corrected model does worse for {' and '.join(worse)}." if worse else ""


def fit_caption(found: Calibration) -> str:
    since = utc(found.held_out_s).astimezone(found.site_model.site.zone)
    return (
        f"Root mean square errors from {since:%Y-%m-%d %H:%M} on, with corrections from the days before. "
        "Each day is run from its measured levels, with the pumps as recorded and the model's own demand."
    )


def fit_table(found: Calibration) -> Table:
    rows = [["", "Model", "Corrected"]]
    for quantity, figures in errors(found.courses).items():
        name, unit, size = SHOWN[quantity]
        rows.append([f"{name}, {unit}", *(f"{figure / size:,.2f}" for figure in figures)])
    return rows


def pump_table(found: Calibration) -> Table:
    def change(ratio: float | None) -> str:
        return "unknown" if ratio is None else f"{ratio - 1:+z.1%}"

    site = found.site_model.site
    cost_title = titled("Wear costs a year", site.tariff.currency)
    rows = [["Pump", "Head", "Efficiency", cost_title, "Hours seen", ""]]
    for name, health in found.ranked_pumps:
        cost = "unknown" if health.wear_cost_per_year is None else f"{health.wear_cost_per_year:z,.0f}"
        changed = f"changed on {health.changed.astimezone(site.zone):%Y-%m-%d}" if health.changed else ""
        rows.append(
            [
                name,
                change(health.head_ratio),
                change(health.efficiency_ratio),
                cost,
                f"{health.hours_seen:.0f}",
                changed,
            ]
        )
    return rows


def correction_table(found: Calibration) -> Table:
    by = found.site_model.corrections
    factors = {
        "Friction in {} mm pipes": by.friction_by_diameter,
        "Friction in zone {}": by.friction_by_zone,
        "Friction in pipe {}": by.friction_by_pipe,
        "Demand in zone {}": by.demand_by_zone,
        "Demand at junction {}": by.demand_by_junction,
        "Reading of meter {}": by.meter_gain,
    }
    offsets = {"Outlet of PRV {}": by.prv_offset_m, "Reading of gauge {}": by.gauge_offset_m}
    return [
        ["", "Against the model"],
        *([label.format(n), f"{f - 1:+z.1%}"] for label, table in factors.items() for n, f in table.items()),
        *([label.format(n), f"{m:+z.2f} m"] for label, table in offsets.items() for n, m in table.items()),
    ]


def caveats(found: Calibration) -> list[str]:
    findings = found.findings
    lists = {
        "Unknown, and left as the model has it": findings.unknown,
        "Corrected, but the tags cannot tell it from other causes": findings.confounded,
    }
    return [
        *(f"Nothing is learnt from {tag}: {why}." for tag, why in findings.suspect_tags.items()),
        *(f"{title}: {listed(phrases, _MOST_LISTED, '; ')}." for title, phrases in lists.items() if phrases),
    ]
