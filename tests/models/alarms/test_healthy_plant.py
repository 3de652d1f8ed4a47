"""What a sound plant's gauges cannot tell apart raises no alarm, and a real fault in the same place does."""

import pytest

from pumphouse.models.alarms.plant import demand_conditions, drift_conditions
from pumphouse.models.records.state import DemandForecast
from pumphouse.models.simulation.plant import Plant
from pumphouse.service.cycle.cycle import Cycle
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.loop import MONDAY, Loop

# A pump fills a wide tank through a narrow inlet, and FAR is at the end of a long main.
NETWORK = """
[JUNCTIONS]
NEAR 0 2
FAR 0 5
[RESERVOIRS]
WELL 10
[TANKS]
WIDE 70 2 0 4 24 0
[PIPES]
INLET NEAR WIDE 400 100 100
MAIN WIDE FAR 1300 80 100
[PUMPS]
P WELL NEAR HEAD LIFT
[CURVES]
LIFT 7 65
[OPTIONS]
Units LPS
[TIMES]
Duration 24:00
"""
SITE = """
name = "hamlet"
network = "hamlet.inp"
[service]
interval = "1h"
[learning]
enabled = false
[telemetry.tags]
level = { level = "WIDE", unit = "m" }
running = { status = "P" }
near = { pressure = "NEAR", unit = "m" }
far = { pressure = "FAR", unit = "m" }
"""
SLIGHT_M3S = 0.001


@pytest.fixture(scope="module")
def hamlet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hamlet")
    (folder / "hamlet.inp").write_text(NETWORK)
    (folder / "site.toml").write_text(SITE)
    with SitePlanner.open(folder / "site.toml") as planner:
        yield planner.site_model


def bursts(hamlet, found):
    return [c.element for c in demand_conditions(hamlet.site, found, {}, SLIGHT_M3S) if c.tripped]


def drift(hamlet, offsets, **state):
    """The messages, and the comparisons, for one moment whose readings are out by `offsets`."""
    plant, cycle = Plant(hamlet, MONDAY, noise=0.0, **state), Cycle(hamlet)
    plant.faults.offset.update(offsets)
    cycle.observe(plant.readings(), MONDAY)
    found = cycle.prepare(MONDAY)
    conditions = drift_conditions(hamlet.site, found, SLIGHT_M3S, ())
    return [c.message for c in conditions if c.tripped], found.comparisons


def test_noise_in_a_wide_tanks_level_is_no_burst_but_a_burst_is(hamlet):
    loop = Loop(hamlet, noise={"level": 0.01})
    healthy = loop.run(48)
    excesses = [
        found.demand["WIDE"].measured_m3s / found.demand["WIDE"].forecast_m3s - 1 for found in healthy
    ]
    assert max(excesses) > hamlet.site.alarms.demand_excess
    assert not any(bursts(hamlet, found) for found in healthy)
    loop.plant.faults.burst_m3s["WIDE"] = 0.012
    assert bursts(hamlet, loop.run(1)[0]) == ["WIDE"]


def test_a_full_tank_that_reads_just_under_its_top_is_no_drift(hamlet):
    messages, pairs = drift(hamlet, {"level": -0.01}, levels_m={"WIDE": 4.0})
    assert pairs["near"].measured - pairs["near"].modelled > hamlet.site.alarms.drift_pressure_m
    assert messages == []


def test_an_inlet_that_is_shut_well_under_the_top_is_drift(hamlet):
    messages, _ = drift(hamlet, {"level": -0.2}, levels_m={"WIDE": 4.0})
    assert "pressure at NEAR" in messages[0]


def test_a_little_more_demand_on_a_long_main_is_no_drift_but_a_further_loss_is(hamlet):
    demand = DemandForecast(start=MONDAY, step_s=3600, factors={"WIDE": (1.09,)})
    messages, pairs = drift(hamlet, {}, demand=demand)
    assert pairs["far"].modelled - pairs["far"].measured > hamlet.site.alarms.drift_pressure_m
    assert messages == []
    assert "pressure at FAR" in drift(hamlet, {"far": -5.0}, demand=demand)[0][0]
