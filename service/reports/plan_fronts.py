"""A plan's fronts of cost against excess pressure, as a picture or as CSV."""

import csv
import io
from datetime import datetime, timedelta, tzinfo
from math import ceil, sqrt
from pathlib import Path

from ...models.records.plan import Front, Plan
from .files import write_file

# A picture of more panels than this cannot be read, so it shows steps spread evenly over the horizon.
_MOST_PANELS = 48


def write_fronts(plan: Plan, zone: tzinfo, path: Path) -> None:
    fronts = plan.report.fronts if plan.report else ()
    timed = [((plan.start + timedelta(seconds=front.offset_s)).astimezone(zone), front) for front in fronts]
    kind = path.suffix.lower().lstrip(".")
    write_file(path, _as_csv(timed) if kind == "csv" else _as_picture(plan, timed, kind))


def _as_csv(timed: list[tuple[datetime, Front]]) -> bytes:
    table = csv.writer(text := io.StringIO(), lineterminator="\n")
    table.writerow(["time", "duration_s", "point", "cost", "excess_pressure_m"])
    for time, front in timed:
        points = [
            *(("front", p) for p in front.points),
            ("compromise", front.compromise),
            ("chosen", front.chosen),
        ]
        table.writerows(
            [time.isoformat(), front.duration_s, name, point.cost, point.excess_pressure_m]
            for name, point in points
            if point
        )
    return text.getvalue().encode()


def _as_picture(plan: Plan, timed: list[tuple[datetime, Front]], kind: str) -> bytes:
    from matplotlib.figure import Figure  # slow to import

    shown = timed[:: max(ceil(len(timed) / _MOST_PANELS), 1)]
    columns = max(ceil(sqrt(1.5 * len(shown))), 1) if len(shown) > 2 else max(len(shown), 1)
    rows = max(ceil(len(shown) / columns), 1)
    figure = Figure(figsize=(max(3.2 * columns, 6.4), max(2.5 * rows + 1, 4.4)), layout="constrained")
    for n, (time, front) in enumerate(shown, 1):
        axes = figure.add_subplot(rows, columns, n)
        axes.set_title(
            f"{time:%a %H:%M} to {time + timedelta(seconds=front.duration_s):%a %H:%M}", fontsize=10
        )
        axes.ticklabel_format(useOffset=False)
        axes.locator_params(nbins=4)
        for points, style, colour, label in (
            (front.points, ".-", "0.45", "front"),
            ([front.compromise] if front.compromise else [], "x", "tab:orange", "PEG point"),
            ([front.chosen], "o", "tab:blue", "chosen"),
        ):
            xy = [point.excess_pressure_m for point in points], [point.cost for point in points]
            size = 11 if label == "chosen" else 7
            axes.plot(
                *xy,
                style,
                color=colour,
                markersize=size,
                fillstyle="full" if label == "front" else "none",
                label=label if n == 1 else None,
            )
        # A front of one point would be drawn to the last decimal place.
        (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
        room_m, room = max(0.1 - (right - left), 0), max(abs(top) / 200 - (top - bottom), 0)
        axes.set(xlim=(left - room_m, right + room_m), ylim=(bottom - room, top + room))
    figure.suptitle(plan.site, parse_math=False)
    figure.supxlabel("excess pressure (m, root mean square)")
    figure.supylabel(f"cost ({plan.currency})" if plan.currency else "cost", parse_math=False)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(picture := io.BytesIO(), format=kind, dpi=110)
    return picture.getvalue()
