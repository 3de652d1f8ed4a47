import asyncio
from datetime import timedelta
from unittest.mock import Mock

import pytest

from pumphouse.service.daemon.clock import Clock
from pumphouse.service.daemon.cycles import missed_between
from pumphouse.service.daemon.timer import CycleTimer
from tests.support.audit import MONDAY
from tests.support.brokers import eventually
from tests.support.command import pumphouse
from tests.support.village import write_village


@pytest.mark.parametrize(
    ("last_s", "now_s", "missed"),
    [(0, 900, 0), (0, 899.9, 0), (899.9, 1800.1, 0), (10, 20, 0), (0, 1800, 1), (400, 4600, 4), (3600, 0, 0)],
)
def test_only_whole_intervals_without_a_cycle_count_as_missed(last_s, now_s, missed):
    assert (
        missed_between(MONDAY + timedelta(seconds=last_s), MONDAY + timedelta(seconds=now_s), 900) == missed
    )


async def test_however_many_cycles_fall_due_only_one_waits():
    timer = CycleTimer(Clock())
    timer.ask("operator")
    timer.ask = Mock(wraps=timer.ask)
    timer.every(0.01)
    await eventually(lambda: timer.ask.call_count >= 3)
    timer.stop()
    await eventually(lambda: not timer.running and asyncio.all_tasks() == {asyncio.current_task()})
    assert await timer.next_cause() == "operator"
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(timer.next_cause(), 0.05)


async def test_the_clock_may_leap_before_the_first_cycle_is_scheduled():
    clock = Clock()
    timer = CycleTimer(clock)
    clock.now = lambda: Clock().now() + timedelta(hours=1)
    assert timer.clock_jump_s() == pytest.approx(3600, abs=60)


@pytest.mark.parametrize(
    "line", ['interval = "0s"', 'interval = "2d"', 'http = "8080"', 'http = "host:99999"']
)
def test_a_service_key_that_cannot_work_is_named(tmp_path, line):
    result = pumphouse("audit", "list", write_village(tmp_path, f"[service]\n{line}"))
    assert result.returncode == 2 and f"service.{line.split()[0]}" in result.stderr
