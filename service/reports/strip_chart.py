"""A plan's pumps under its prices, drawn in characters."""

from datetime import timedelta, tzinfo

import numpy as np

from ...models.records.plan import Plan
from ...models.units import HOUR_S

_MOST_COLUMNS = 48
_HOURS_APART = (1, 2, 3, 4, 6, 12, 24)
# Prices from the lowest to the highest; then a pump that is off, on for part of a column, and on.
_BLOCKS, _PLAIN = ("▁▂▃▄▅▆▇█", "·▒█"), ("12345678", ".+#")


def strip_chart(plan: Plan, zone: tzinfo, encoding: str) -> list[str]:
    """Each column is the same length of time. Plain characters stand in where `encoding` has no blocks."""
    if plan.outlook is None or not plan.steps[0].pumps:
        return []
    heights, marks = _BLOCKS if encoding.startswith("utf") else _PLAIN
    edges_s = np.array([0, *(step.offset_s + step.duration_s for step in plan.steps)])
    columns_s = np.linspace(0, edges_s[-1], _MOST_COLUMNS + 1)

    def means(by_step: list[float]) -> list[float]:
        total = np.interp(columns_s, edges_s, np.cumsum([0, *np.diff(edges_s) * by_step]))
        return [round(float(mean), 9) for mean in np.diff(total) / np.diff(columns_s)]

    low, high = min(plan.outlook.price_per_kwh), max(plan.outlook.price_per_kwh)
    spread, unit = (high - low) or 1.0, f"{plan.currency} per kWh".strip()
    prices = "".join(
        heights[round((price - low) / spread * (len(heights) - 1))]
        for price in means(plan.outlook.price_per_kwh)
    )
    span = f"{low:.4g}" if high == low else f"{low:.4g} to {high:.4g}"
    rows = [("", _clock_line(plan, zone)), ("price", f"{prices}  {span} {unit}")]
    for pump in plan.steps[0].pumps:
        on = [float(step.pumps[pump] > 0) for step in plan.steps]
        strip = "".join(marks[(share > 0) + (share >= 1)] for share in means(on))
        rows.append((pump, f"{strip}  {np.diff(edges_s) @ on / HOUR_S:4.1f} h"))
    width = max(len(name) for name, _ in rows)
    return [f"  {name:<{width}}  {strip}".rstrip() for name, strip in rows]


def _clock_line(plan: Plan, zone: tzinfo) -> str:
    """Each label begins over the column that its time falls in."""
    column = (plan.end - plan.start) / _MOST_COLUMNS
    apart = next((h for h in _HOURS_APART if timedelta(hours=h) >= len("00:00 ") * column), 24)
    line, time = "", plan.start.replace(second=0, microsecond=0)
    while time < plan.end:
        local, place = time.astimezone(zone), max(int((time - plan.start) / column), 0)
        if local.minute == 0 and local.hour % apart == 0 and place >= len(line):
            line = line.ljust(place) + (f"{local:%a} " if apart == 24 else f"{local:%H:%M} ")
        time += timedelta(minutes=1)
    return line
