from datetime import UTC, datetime

import pytest

from tests.support.command import pumphouse
from tests.support.daemon import RunningDaemon, live_village
from tests.support.village import SITE


@pytest.mark.slow
def test_carbon_and_prices_come_from_topics_and_a_price_per_mwh_is_refused(tmp_path, scada):
    def record():
        return daemon.audit.plan(scada.setpoints()[-1]["id"])

    def series():
        return [(point.kind, point.price) for point in record().request.state.prices]

    now = datetime.now(UTC).replace(microsecond=0).isoformat()
    text = SITE.replace("[tariff]", '[tariff]\nprice_topic = "market"')
    site = live_village(tmp_path, scada.url, extra='[carbon]\ntopic = "grid"', site=text)
    with RunningDaemon(site) as daemon:
        daemon.until(scada.setpoints)
        scada.client.publish("market", [{"time": now, "price": 0.08}])
        daemon.until(lambda: series() == [("price", 0.08)])
        scada.client.publish("market", [{"time": now, "price": 80}])
        scada.client.publish("grid", [{"time": now, "g_per_kwh": 250}])
        daemon.until(lambda: len(series()) == 2 and record().plan.predicted)
        predicted = record().plan.predicted
        assert predicted.carbon_kg == pytest.approx(0.25 * predicted.energy_kwh)
        assert series() == [("price", 0.08), ("carbon", 0.25)]
        plan_id = record().plan.id
    assert pumphouse("audit", "reproduce", site, plan_id).returncode == 0
