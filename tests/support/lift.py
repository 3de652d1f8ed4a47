"""A network whose answers can be worked out on paper.

Each pump gives 100 L/s against the 50 m lift, which takes 49 kW. The tank is so wide, and the pipes so
short, that this hardly varies. The town draws 24 L/s all day, which is just under six pump-hours.
"""

from datetime import UTC, datetime

from pumphouse.models.records.state import PlanRequest, PlantState
from pumphouse.service.cycle.planner import SitePlanner

KW = 9.80665 * 0.1 * 50
AREA_M2 = 3.14159265 / 4 * 60**2
MONDAY = datetime(2026, 1, 5, tzinfo=UTC)
NIGHT_RATE = '[tariff]\nbands = [{ from = "00:00", price = 0.1 }, { from = "06:00", price = 0.3 }]\n'

SECTIONS = {
    "JUNCTIONS": "OUT 0 0\nTOWN 0 24",
    "RESERVOIRS": "WELL 0",
    "TANKS": "TANK 48 2 0 4 60 0",
    "PIPES": "MAIN OUT TANK 1 1000 130\nFEED TANK TOWN 1 1000 130",
    "PUMPS": "A WELL OUT HEAD CURVE",
    "CURVES": "CURVE 100 50",
    "ENERGY": "Global Efficiency 100",
    "OPTIONS": "Units LPS",
}
TWO_PUMPS = {"PUMPS": "A WELL OUT HEAD CURVE\nB WELL OUT HEAD CURVE"}


def write_lift(folder, site, **sections):
    (folder / "lift.inp").write_text("".join(f"[{k}]\n{v}\n" for k, v in (SECTIONS | sections).items()))
    (folder / "site.toml").write_text(f'name = "lift"\nnetwork = "lift.inp"\n{site}')
    return folder / "site.toml"


def plan_lift(folder, site, state=None, day=MONDAY, work=40, **sections):
    with SitePlanner.open(write_lift(folder, site, **sections)) as planner:
        return planner.plan(PlanRequest(state=state, day=day, work=work))


def live(time=MONDAY, level_m=2.0, **known):
    return PlantState(time=time, levels_m={"TANK": level_m}, **known)


def steps_on(plan, pump="A"):
    return [n for n, step in enumerate(plan.steps) if step.pumps[pump]]


def running(plan):
    return [sum(speed > 0 for speed in step.pumps.values()) for step in plan.steps]
