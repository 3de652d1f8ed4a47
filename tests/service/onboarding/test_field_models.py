"""Each field model as a new user meets it: `init`, `check`, `plan`."""

import json
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from pumphouse.models.planning.problem import Problem
from pumphouse.models.records.plan import Plan
from pumphouse.service.cycle.planner import SitePlanner
from tests.support.command import pumphouse
from tests.support.field import FOLDER
from tests.support.outside import shared
from tests.support.referee import refereed

WORK = 40
HOUR_S = 3_600


@dataclass
class Tried:
    site: Path
    plan: Plan

    def __post_init__(self):
        with SitePlanner.open(self.site) as planner:
            problem = Problem.pose(planner.site_model, None, self.plan.start, None, ())
            self.network, self.existing = planner.network, planner.site_model.existing
            self.trace = problem.evaluate(problem.values_of(self.plan)).run.trace

    @property
    def saving(self):
        return 1 - self.plan.predicted.cost / self.plan.existing.cost

    def flow_m3s(self, link):
        return self.trace.flow_m3s[:, self.network.link_index[link]]

    def against_existing(self, link):
        """The water through a link, as a share of what the model's own controls send."""
        column = self.network.link_index[link]
        planned, existing = (run.duration_s @ run.flow_m3s[:, column] for run in (self.trace, self.existing))
        return planned / existing


def planned(site):
    done = pumphouse("plan", site, "--json", "--work", WORK)
    assert done.returncode == 0, done.stdout[:1000] + done.stderr
    return Plan.model_validate_json(done.stdout)


@pytest.fixture(scope="module")
def site_of(tmp_path_factory):
    @cache
    def site_of(name):
        site = tmp_path_factory.mktemp(name) / "site.toml"
        done = pumphouse("init", FOLDER / f"{name}.inp", "--output", site, "--work", WORK)
        assert done.returncode == 0, done.stderr
        return site

    return site_of


@pytest.fixture(scope="module")
def tried(site_of):
    return cache(lambda name: Tried(site_of(name), planned(site_of(name))))


def warnings(site):
    return "\n".join(json.loads(pumphouse("check", site, "--json").stdout)["warnings"])


def test_the_sound_model_saves_about_a_sixth(tried):
    assert tried("sound").plan.status == "ok"
    assert 0.15 < tried("sound").saving < 0.22


@pytest.mark.slow
def test_no_vacuum_is_drawn_at_the_suction(tried):
    suction = tried("suction")
    assert suction.trace.pressure_m[:, suction.network.node_index["S"]].min() > -1


@pytest.mark.slow
def test_no_pump_runs_beyond_its_curve(tried):
    assert tried("short-curve").flow_m3s("P2").max() <= 0.025


@pytest.mark.slow
def test_a_clearwell_goes_on_being_refilled(tried):
    assert tried("clearwell").against_existing("RAW") > 0.99


@pytest.mark.slow
def test_customers_get_all_their_water_under_pressure_driven_demand(tried):
    assert tried("pressure-driven").against_existing("p1") > 0.995


@pytest.mark.slow
def test_a_solar_pump_runs_only_by_day_unless_the_site_says_otherwise(tried):
    def hours_run(plan):
        return {
            hour
            for step in plan.steps
            if step.pumps["SOLAR"]
            for hour in np.arange(step.offset_s, step.offset_s + step.duration_s, 60) // HOUR_S
        }

    solar = tried("solar")
    assert set() < hours_run(solar.plan) <= set(range(9, 16))
    freed = solar.site.with_name("freed.toml")
    freed.write_text(re.sub(r"(?m)^out_of_service.*", "", solar.site.read_text("utf-8")), "utf-8")
    assert hours_run(planned(freed)) - set(range(9, 16))


@pytest.mark.slow
def test_a_closed_zone_is_warned_of(site_of):
    found = re.search(r"absurd pressure at .*\bZ \(([\d,]+) m\).*BOOST", warnings(site_of("closed-zone")))
    assert int(found[1].replace(",", "")) > 4_000


@pytest.mark.slow
def test_a_disabled_control_changes_nothing(tried):
    assert tried("disabled-control").plan.steps == tried("sound").plan.steps
    assert "in force" not in warnings(tried("disabled-control").site)


def test_a_valve_opens_with_its_pump(tried):
    steps = tried("pump-and-valve").plan.steps
    assert {(any(step.pumps.values()), step.valves["DV"]) for step in steps} == {
        (True, "open"),
        (False, "closed"),
    }


def test_a_set_speed_is_kept(tried):
    assert {speed for step in tried("set-speed").plan.steps for speed in step.pumps.values()} == {0, 1.2}


@pytest.mark.slow
def test_on_a_flat_tariff_a_pump_that_runs_steadily_is_left_running(tried):
    assert {tuple(step.pumps.values()) for step in tried("flat-tariff").plan.steps} == {(1, 0)}


def test_an_emitter_that_feeds_the_network_is_warned_of(site_of):
    found = re.search(r"emitter at TOP feeds the network (\d+) m³ a day", warnings(site_of("emitter")))
    # Stock EPANET gives TOP's outflow over the day as -921 m³.
    assert int(found[1]) == pytest.approx(921, rel=0.01)


@pytest.mark.parametrize("command", ["init", "check", "plan", "combinations", "step"])
def test_a_volume_curve_that_falls_is_refused(tmp_path, command):
    model = FOLDER / "falling-volume.inp"
    (site := tmp_path / "site.toml").write_text(f'name = "f"\nnetwork = "{model.as_posix()}"', "utf-8")
    done = pumphouse(command, model if command == "init" else site)
    assert (done.returncode, done.stdout) == (2, "")
    assert "volume curve VOL of tank T falls" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "sound",
        "suction",
        "short-curve",
        "clearwell",
        "pressure-driven",
        "solar",
        "pump-and-valve",
        "flat-tariff",
    ],
)
def test_the_referee_finds_no_breach_and_no_harm(tried, name):
    found = refereed(shared("referee.py").parent, tried(name).site, tried(name).plan)
    assert (found["breaches"], found["harms"]) == ([], [])
