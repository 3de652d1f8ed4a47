from types import SimpleNamespace

import pytest

from tests.support.brokers import Mosquitto, Watcher
from tests.support.daemon import VILLAGE, reporting


@pytest.fixture
def scada(tmp_path):
    """Mosquitto, with a separate client that reports the village's `values` and hears all."""
    values = {"level": 3.0, "a_on": 0, "b_on": 0, "demand": 20}
    with Mosquitto(tmp_path) as broker, Watcher(broker.port) as client, reporting(client, values):

        def setpoints(status=None, after=0):
            heard = client.json(VILLAGE.setpoints)
            return [each for each in heard if each["sequence"] > after and status in (None, each["status"])]

        yield SimpleNamespace(
            broker=broker, url=broker.url, client=client, values=values, setpoints=setpoints
        )
