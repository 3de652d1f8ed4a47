"""A town without tanks: two like pumps and a small one feed a high street, and a PRV feeds the harbour."""

from datetime import UTC, datetime

from pumphouse.models.records.state import PlanRequest
from pumphouse.service.cycle.planner import SitePlanner

MIDNIGHT = datetime(2026, 1, 5, tzinfo=UTC)
PUMPS = ("A1", "A2", "B")

MODEL = """\
[JUNCTIONS]
OUT 0 0
HIGH 15 30 DAY
MID 10 20 DAY
GATE 0 0
HARBOUR 0 10 DAY
[RESERVOIRS]
WELL 0
[PIPES]
MAIN OUT MID 800 350 120
P1 MID HIGH 500 250 120
P2 GATE HARBOUR 600 125 120
[PUMPS]
A1 WELL OUT HEAD BIG
A2 WELL OUT HEAD BIG
B WELL OUT HEAD SMALL
[VALVES]
PRV MID GATE 150 PRV 40 0
[CURVES]
BIG 50 48
SMALL 24 48
[PATTERNS]
DAY 0.4 1.3 0.4 1.7 0.8 1.3
[TIMES]
Duration 24:00
Pattern Timestep 4:00
[OPTIONS]
Units LPS
[END]
"""

# A second well with a pump of its own, which can feed the whole town but at the peak.
WITH_BOREHOLE = (
    MODEL.replace("WELL 0\n", "WELL 0\nBORE 0\n")
    .replace("[VALVES]", "C BORE HIGH HEAD BIG\n[VALVES]")
    .replace("[END]", "[STATUS]\nC Closed\n[END]")
)

# The well stands high enough to do without pumps.
BY_GRAVITY = (
    MODEL.replace("WELL 0\n", "WELL 55\n").split("[PUMPS]")[0] + "FEED WELL OUT 10 400 120\n[VALVES]"
) + MODEL.split("[VALVES]")[1]

PLANNED_PRV = "[valves.PRV]\nsetting_m = [10, 45]\n"


def write_flatland(folder, extra="", *, limits="", planning='step = "4h"', price=0.2, model=MODEL):
    (folder / "flatland.inp").write_text(model)
    (folder / "site.toml").write_text(
        f'name = "flatland"\nnetwork = "flatland.inp"\n[planning]\n{planning}\n'
        f"[limits]\nmin_pressure_m = 20\n{limits}\n"
        f'[tariff]\nbands = [{{ from = "00:00", price = {price} }}]\n{extra}\n'
    )
    return folder / "site.toml"


def planned(site, **request):
    """The plan that the method converges to, unless `work` stops it sooner."""
    with SitePlanner.open(site) as planner:
        return planner.plan(PlanRequest(**{"day": MIDNIGHT, "work": 10**6, **request}))


def running(plan, pump):
    return [step.pumps[pump] > 0 for step in plan.steps]


def settings_m(plan, valve="PRV"):
    return [step.valves[valve] for step in plan.steps]


def starts_round_the_day(on):
    return sum(now and not before for before, now in zip([on[-1], *on], on, strict=False))
