import numpy as np
import pytest

from pumphouse.models.records.recommendation import Recommendation
from pumphouse.models.records.state import PlantState
from pumphouse.models.simulation.breaches import caused_breaches
from pumphouse.models.simulation.operation import row_by_row
from pumphouse.models.simulation.plant import Plant
from tests.support.loop import MONDAY, at, by_hand
from tests.support.opened import open_village as open_village
from tests.support.village import MODEL, SITE


def breaches(site_model, level_m, hours, b=""):
    plan, start = by_hand(MONDAY, hours, b), PlantState(time=MONDAY, levels_m={"TANK": level_m})
    advice = Recommendation(time=MONDAY, plan=plan, followed=plan, lifetime_s=86_400)
    run, existing = (
        row_by_row(Plant(site_model, MONDAY, start.levels_m).follow(at(len(hours)), way))
        for way in (advice, None)
    )
    found = caused_breaches(site_model, start, run, existing, np.ones(len(run.steps), bool), continuous=True)
    return [(breach.limit, breach.time.hour) for breach in found]


@pytest.mark.parametrize(
    ("level_m", "hours", "expected"),
    [
        (1.2, "0001", [("tank_reserve", 1)]),
        (0.5, "1111", []),
        (0.5, "1000", [("tank_reserve", 1)]),
        (0.89, "0000", [("tank_reserve", 0)]),
        (0.2, "100", []),
        (0.2, "1000", [("tank_reserve", 3)]),
        (3.0, "01010101", [("max_starts_per_day", 7)]),
    ],
)
def test_each_spell_outside_a_limit_is_one_breach_but_a_low_start_is_none(
    open_village, level_m, hours, expected
):
    assert breaches(open_village().site_model, level_m, hours) == expected


def test_low_pressure_counts_only_where_existing_operation_does_better(open_village):
    site_model = open_village(site=SITE.replace("min_pressure_m = 20", "min_pressure_m = 32.2")).site_model
    assert breaches(site_model, 1.5, "1") == []
    assert [limit for limit, _ in breaches(site_model, 2.6, "0000")] == ["min_pressure_m"]


def test_a_slight_shortfall_in_existing_operation_excuses_no_deep_one(open_village):
    site_model = open_village(site=SITE.replace("min_pressure_m = 20", "min_pressure_m = 40")).site_model
    assert breaches(site_model, 2.4, "111") == []
    assert [limit for limit, _ in breaches(site_model, 2.4, "0000")] == ["min_pressure_m"]


def test_a_guard_counts_as_a_breach(open_village):
    model = MODEL.replace("B WELL OUT HEAD CURVE", "B WELL OUT HEAD SHORT").replace(
        "[CURVES]", "[CURVES]\nSHORT 5 90\nSHORT 15 80"
    )
    assert ("curve_end", 0) in breaches(open_village(model=model).site_model, 3.0, "0", b="1")
