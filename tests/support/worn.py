"""A well-gauged village whose plant differs from its model, and recordings of it."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from pumphouse.models.records.reading import Reading
from pumphouse.models.simulation.plant import Plant
from pumphouse.service.cycle.planner import SitePlanner
from pumphouse.service.cycle.recording import Recording
from tests.support.loop import MONDAY
from tests.support.village import MODEL, SITE, write_village

RUN_STATES = SITE.replace('demand = { demand = "system", unit = "L/s" }\n', "")
GAUGED = (
    RUN_STATES
    + """\
a_flow = { flow = "A", unit = "L/s" }
a_power = { power = "A", unit = "kW" }
b_flow = { flow = "B", unit = "L/s" }
b_power = { power = "B", unit = "kW" }
out = { pressure = "OUT", unit = "m" }
low = { pressure = "LOW", unit = "m" }
"""
)
STEP = timedelta(minutes=20)


def worn(model=MODEL, head=0.93, efficiency=0.88):
    """Pump A has lost this much of its head at every flow, and of its 75% efficiency."""
    return model.replace("A WELL OUT HEAD CURVE", "A WELL OUT HEAD WORN").replace(
        "[PATTERNS]",
        f"WORN 35 {55 * head}\nLOSSY 0 {75 * efficiency}\nLOSSY 100 {75 * efficiency}\n"
        "[ENERGY]\nPump A Efficiency LOSSY\n[PATTERNS]",
    )


def record(folder, *periods, site=GAUGED, step=STEP):
    """Each period is the plant's true model, its days, and perhaps a function that gives the plant faults."""
    readings, start, levels_m, states = [], MONDAY, None, None
    for seed, (model, days, *spoil) in enumerate(periods):
        (own := folder / f"plant-{len(list(folder.iterdir()))}").mkdir()
        with SitePlanner.open(write_village(own, site=site, model=model)) as planner:
            plant = Plant(
                planner.site_model, start, levels_m, link_states=states, seed=seed, demand_error=0.05
            )
            for give_faults in spoil:
                give_faults(plant.faults)
            while plant.time < start + timedelta(days=days):
                readings += plant.readings()
                plant.advance(plant.time + step, None)
            start, levels_m, states = plant.time, plant.levels_m, plant.link_states
    return readings


def misread(readings, tag, wrongly, from_day=0.0):
    since = MONDAY + timedelta(days=from_day)
    return [replace(r, value=wrongly(r.value)) if r.tag == tag and r.time >= since else r for r in readings]


def recording(readings: list[Reading]):
    names = sorted({reading.tag for reading in readings})
    rows = np.array([(r.time.timestamp(), names.index(r.tag), r.value) for r in readings])
    return Recording(names, rows[:, 0], rows[:, 1].astype(int), rows[:, 2], np.zeros(len(rows), dtype=int))


def listen(cycle, readings):
    """Hands them over, with a cycle each hour. Returns the time of the last."""
    by_time = {}
    for reading in readings:
        by_time.setdefault(reading.time, []).append(reading)
    for time, batch in by_time.items():
        cycle.observe(batch, time)
        if not time.minute:
            cycle.listen(time)
    return time


def write_export(path, readings):
    rows = (
        f"{r.time.isoformat()},{r.tag},{r.value * (1000 if 'flow' in r.tag else 1):.4f}" for r in readings
    )
    path.write_text("\n".join(["time,tag,value", *rows]))
    return path
