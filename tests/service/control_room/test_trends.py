from datetime import UTC, datetime, timedelta

from pumphouse.models.estimation.assessment import Assessment, ZoneDemand
from pumphouse.models.records.state import PlantState
from pumphouse.service.control_room.trends import Trends

START = datetime(2026, 1, 5, tzinfo=UTC)


def sampled(trends, minutes, usual_demand=None, **found):
    time = START + timedelta(minutes=minutes)
    assessment = Assessment(time=time, state=PlantState(time=time, levels_m={"T": minutes}), **found)
    return trends.with_sample(assessment, None, None, usual_demand or {})


def test_frequent_cycles_keep_a_day_of_spaced_samples_and_always_the_newest():
    trends = Trends()
    for minutes in range(0, 2001, 2):
        trends = sampled(trends, minutes)
    assert trends.levels_m["T"] == list(range(560, 2001, 4))


def test_a_level_that_the_model_carries_is_a_gap():
    trends = sampled(sampled(sampled(Trends(), 15), 30, estimated_levels=("T",)), 45)
    assert trends.levels_m["T"] == [15, None, 45]


def test_samples_from_before_the_clock_was_set_back_are_dropped():
    assert sampled(sampled(sampled(Trends(), 15), 60), 30).levels_m["T"] == [15, 30]


def test_a_burst_is_drawn_against_the_forecast_from_before_it():
    learnt = ZoneDemand(time=START, source="meter", measured_m3s=0.2, forecast_m3s=0.2, model_m3s=0.1)
    trends = sampled(Trends(), 0, {"system": 1.1}, demand={"system": learnt})
    assert (trends.demand_m3s, trends.forecast_m3s) == ([0.2], [0.11])
