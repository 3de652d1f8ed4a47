"""Closed-loop replay of C-Town through BATADAL's recorded demand: hourly, with a 3 s budget."""

import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pumphouse.adapters.exports import read_readings
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.replay.run import ReplayOptions, replay

# The recording's first week, which starts with tanks below their reserve; one whose first hour draws a third
# more than forecast; and two from later in the year.
WEEKS = tuple(
    datetime(2014, month, day, hour, tzinfo=UTC)
    for month, day, hour in ((1, 6, 0), (1, 13, 0), (7, 16, 0), (11, 8, 11))
)


def run(shared: Path, quick: bool) -> None:
    text = (shared / "cases/c-town.toml").read_text().replace("../", f"{shared.resolve().as_posix()}/")
    length = timedelta(hours=3) if quick else timedelta(days=7)
    with tempfile.TemporaryDirectory() as folder:
        site = Path(folder, "c-town.toml")
        site.write_text(f'{text}\n[service]\ninterval = "1h"\n')
        with SitePlanner.open(site) as planner:
            frame = read_readings(planner.site, [shared / "telemetry/BATADAL_dataset03.csv"])
            print("| from | intervals | existing | recommended | saving (target 5%) | breaches | seconds |")
            print("|---|---|---|---|---|---|---|")
            for begin in WEEKS[:1] if quick else WEEKS:
                began = time.monotonic()
                found = replay(planner, frame, ReplayOptions(begin, begin + length, budget_s=3.0, workers=1))
                statuses = ", ".join(f"{count} {status}" for status, count in found.by_status.items())
                costs = " | ".join(f"{account.cost:,.0f}" for account in found.totals.values())
                saving = "none claimed" if found.saving is None else f"{found.saving:.1%}"
                print(
                    f"| {begin:%Y-%m-%d} | {statuses} | {costs} | {saving} | {len(found.breaches)} "
                    f"| {time.monotonic() - began:.0f} |"
                )
