"""Planned changes, overrides and lost pumps, as a follower on a real broker sees them."""

import asyncio
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from pumphouse.adapters.sparkplug.payload import decode
from pumphouse.models.records.recommendation import Recommendation
from pumphouse.models.records.state import Override
from pumphouse.service.daemon.clock import Clock
from pumphouse.service.daemon.companion import Companion
from pumphouse.service.daemon.wiring import open_daemon
from tests.support.brokers import Mosquitto, Watcher, eventually
from tests.support.daemon import PATIENCE_S, VILLAGE, live_village
from tests.support.loop import at, by_hand
from tests.support.village import SITE

pytestmark = pytest.mark.slow
QUICK = SITE.replace('"2s"', '"0.3s"')


class SetClock(Clock):
    time = at()

    def now(self):
        return self.time


async def test_neither_feed_has_a_gap_at_a_planned_change(tmp_path):
    clock, plan = SetClock(), by_hand(at(), "10", "01")
    with Mosquitto(tmp_path) as broker, Watcher(broker.port) as follower:

        def local_control():
            sent = [
                decode(m.payload) for m in follower.messages if "/NBIRTH/" in m.topic or "/NDATA/" in m.topic
            ]
            return [m.value for payload in sent for m in payload.metrics if m.name == "Plan/Local Control"]

        site = live_village(tmp_path, broker.url, "24h", extra="[mqtt.sparkplug]", site=QUICK)
        async with open_daemon(site, clock) as daemon:
            await eventually(lambda: daemon.cycles.count, PATIENCE_S)
            assert "no good reading has come yet" in daemon.why_not_ready()[0]
            # No further cycle may run, and the audit log is slow just when the change falls due.
            async with daemon.cycles.lock:
                advice = Recommendation(time=at(), plan=plan, followed=plan, lifetime_s=86_400)
                await daemon.feed.announce(advice, {})
                await eventually(lambda: local_control()[-1:] == [False])
                async with daemon.feed._lock:
                    clock.time = at(1, seconds=1)
                    await asyncio.sleep(1.2)
                await eventually(lambda: follower.json(VILLAGE.setpoints)[-1]["pumps"].get("B"))
                old, new = follower.json(VILLAGE.setpoints)[-2:]
                assert datetime.fromisoformat(new["valid_from"]) < datetime.fromisoformat(old["valid_until"])
                assert (False, True) not in pairwise(local_control())


async def test_a_fault_signal_takes_a_pump_out_at_once_and_over_a_restart(tmp_path, scada):
    site = live_village(
        tmp_path, scada.url, "24h", site=QUICK + 'fault = { available = "A", inverted = true }'
    )
    scada.values["fault"] = 0

    def planned_without_a(daemon):
        plan = daemon.snapshot.plan
        return plan and plan.steps and daemon.audit.plan(plan.id).request.state.overrides and plan

    async with open_daemon(site) as daemon:
        await eventually(lambda: daemon.snapshot.followed, PATIENCE_S)
        scada.values["fault"] = 1
        plan = await eventually(lambda: planned_without_a(daemon), PATIENCE_S)
        assert {step.pumps["A"] for step in plan.steps} == {0}
        assert not await daemon.return_pump("A")
    del scada.values["fault"]
    async with open_daemon(site) as daemon:
        await eventually(lambda: planned_without_a(daemon), PATIENCE_S)


async def test_a_plan_made_without_a_new_override_is_not_published(tmp_path, scada):
    now, rulings, made = datetime.now(UTC), [], []
    ruling = Override(pump="A", mode="out of service", begin=now, end=now + timedelta(days=2))

    class Operator(Companion):
        async def start(self, host):
            worker, plan = host.cycles.loaded.worker, host.cycles.loaded.worker.plan

            async def overtaken(*request):
                rulings[:] = [ruling]
                made.append(await plan(*request))
                return made[-1]

            worker.plan = overtaken

        def overrides(self, now):
            return rulings

    async with open_daemon(live_village(tmp_path, scada.url, "24h", site=QUICK), None, [Operator()]):
        await eventually(
            lambda: len(made) > 1 and made[1].id in str(scada.client.json(VILLAGE.plan)), PATIENCE_S
        )
    assert made[0].id not in {each["id"] for each in (*scada.setpoints(), *scada.client.json(VILLAGE.plan))}
    assert {step.pumps["A"] for step in made[1].steps} == {0}
