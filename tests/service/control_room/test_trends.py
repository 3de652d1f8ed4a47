import asyncio
from datetime import UTC, datetime, timedelta

from pumphouse.adapters.audit.database import AuditError
from pumphouse.models.estimation.assessment import Assessment, ZoneDemand
from pumphouse.models.records.state import PlantState, PumpHistory
from pumphouse.service.control_room.trend_archive import DAYS_KEPT, TrendArchive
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


class Store:
    """What an archive needs of the daemon. It keeps the documents as text, and counts the writes."""

    def __init__(self):
        self.texts, self.writes, self.is_full, self.clock, self.time = {}, 0, False, self, START

    def now(self):
        return self.time

    async def save_state(self, document, content):
        if self.is_full:
            raise AuditError("is full")
        self.texts[document.name], self.writes = document.write(content), self.writes + 1

    def saved_state(self, document):
        return document.read(self.texts[document.name]) if document.name in self.texts else None

    def run(self, hours, recent):
        """From a restart. The level is the minute of the sample."""

        async def cycles(archive, recent):
            for hour in hours:
                self.time, self.is_full = START + timedelta(hours=hour), 23 < hour % 240 < 60
                await archive.keep(recent, self.time)
                recent = sampled(recent, 60 * hour)
            return archive, recent

        return asyncio.run(cycles(TrendArchive(self), recent))


def test_a_month_is_kept_whole_and_bounded_with_one_write_a_day():
    store = Store()
    archive, recent = store.run(range(0, 70 * 24, 3), Trends())
    assert (len(store.texts), store.writes) == (DAYS_KEPT, 69)
    month = archive.between(START, store.time + timedelta(days=1), recent)
    assert month.levels_m["T"] == list(range((69 - DAYS_KEPT) * 1440, 70 * 1440, 180))
    part = archive.between(START + timedelta(days=50, hours=20), START + timedelta(days=51, hours=4), recent)
    assert part.levels_m["T"] == [50 * 1440 + minutes for minutes in (1260, 1440, 1620)]


def test_restarts_and_a_long_stop_lose_no_sample_and_bring_back_no_old_day():
    store, recent, hours = Store(), Trends(), []
    for run in (range(72, 110), range(110, 115), range(200, 230)):
        archive, recent = store.run(run, recent)
        hours += run
    assert archive.between(START, store.time + timedelta(1), recent).levels_m["T"] == [60 * h for h in hours]
    archive, recent = store.run([60 * 24 + 1], recent)
    assert archive.between(START, store.time + timedelta(1), recent).time == [store.time]


def test_trends_saved_without_the_newer_series_go_on():
    old = Trends.model_validate({"time": [START], "levels_m": {"T": [1.0]}, "saving": [0.5]})
    new = sampled(old, 15)
    assert (new.levels_m, new.saving, new.cost) == ({"T": [1.0, 15]}, [0.5, None], [None, None])


def test_a_switch_is_dated_by_the_pump_and_never_before_the_sample_that_missed_it():
    trends = Trends()
    for minutes, running, since in ((0, False, -90), (15, True, 7), (30, True, 7), (45, False, 29)):
        pump = PumpHistory(running=running, since=START + timedelta(minutes=since))
        state = PlantState(time=START + timedelta(minutes=minutes), pumps={"P": pump})
        assessment = Assessment(time=state.time, state=state, pumps_running={"P": running})
        trends = trends.with_sample(assessment, None, None, {})
    assert [time and time.minute for time in trends.switched["P"]] == [None, 7, None, 30]
