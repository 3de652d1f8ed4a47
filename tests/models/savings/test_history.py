import numpy as np
import pytest

from pumphouse.models.savings.metered.baseline import Days, learn_baseline, predicted
from pumphouse.models.savings.metered.history import Readings, SlotHistory, bridged
from pumphouse.models.site import Site

HOUR, DAY = 3600, 86_400
TAGS = {"kw": {"power": "A"}, "on": {"status": "A"}, "level": {"level": "T"}}
SITE = Site.model_validate({"name": "x", "network": "x.inp", "telemetry": {"tags": TAGS}})
SCANS_S = np.arange(0.0, 3 * DAY + 1, 300)
# It runs from 02:00 to 08:00, and its power wavers.
POWER_KW = ((SCANS_S % DAY >= 2 * HOUR) & (SCANS_S % DAY < 8 * HOUR)) * (
    10 + 0.01 * (-1) ** np.arange(len(SCANS_S))
)
CHANGES = np.append(True, np.diff(POWER_KW) != 0)
SECOND_DAY = (SCANS_S > DAY + HOUR) & (SCANS_S < DAY + 12 * HOUR)


def daily_kwh(kept, values=POWER_KW, others=SCANS_S):
    readings = {"kw": Readings(SCANS_S[kept], values[kept]), "level": Readings(others, np.sin(others))}
    return bridged(SlotHistory(SITE, readings, 0, 3).mean("power", "A")).sum(axis=1) / 12


@pytest.mark.parametrize(
    "kept", [SCANS_S >= 0, SCANS_S % HOUR == 0, CHANGES], ids=["polled", "hourly", "on change"]
)
def test_the_energy_is_the_same_however_it_is_reported(kept):
    assert daily_kwh(kept) == pytest.approx([60] * 3, rel=0.005)


def test_a_polled_tag_that_falls_silent_at_rest_is_a_gap_and_not_a_resting_pump():
    assert daily_kwh(~SECOND_DAY) == pytest.approx([60, np.nan, 60], rel=0.005, nan_ok=True)


def test_no_value_stands_while_the_whole_historian_is_silent():
    found = daily_kwh(CHANGES & ~SECOND_DAY, others=SCANS_S[~SECOND_DAY])
    assert found == pytest.approx([60, np.nan, 60], rel=0.005, nan_ok=True)


def test_bad_readings_are_bridged_only_briefly():
    brief = (SCANS_S > 3 * HOUR) & (SCANS_S < 3.5 * HOUR)
    found = daily_kwh(SCANS_S >= 0, np.where(brief | SECOND_DAY, np.nan, POWER_KW))
    assert found == pytest.approx([60, np.nan, 60], rel=0.005, nan_ok=True)


def test_a_state_sent_on_change_switches_at_its_stamp():
    states = Readings(np.array([0.0, 2 * HOUR, 5 * HOUR, 30 * HOUR, 31 * HOUR]), np.array([0.0, 1, 0, 1, 0]))
    history = SlotHistory(SITE, {"on": states, "level": Readings(SCANS_S, np.sin(SCANS_S))}, 0, 3)
    assert bridged(history.mean("status", "A")).sum(axis=1) / 12 == pytest.approx([3, 1, 0])


@pytest.mark.parametrize("memory", [-0.4, 0.0, 0.5])
def test_the_range_covers_the_truth_nine_times_in_ten(memory):
    random, covered = np.random.default_rng(1), []
    for _ in range(60):
        errors = [0.0]
        for _ in range(48):
            errors.append(memory * errors[-1] + random.normal(0, 0.03))
        demand, stored = random.normal(1, 0.04, 28), np.diff(random.normal(0, 0.05, 29))
        demand[21:] *= 1.1
        demand /= (demand + stored)[:21].mean()
        cost = 100 * (1.15 * demand - 0.15 + 1.3 * stored + errors[-28:])
        earlier, later = (Days(days, demand[days], stored[days]) for days in np.split(np.arange(28), [21]))
        baseline = learn_baseline(earlier, later, cost[:21], cost[:21].mean())
        missed = (predicted(baseline.weights, cost[:21], earlier.work, later.work) - cost[21:]).sum()
        covered.append(abs(missed) < 1.725 * np.sqrt(baseline.covariance.sum()))
    assert 0.8 <= np.mean(covered) <= 0.98
