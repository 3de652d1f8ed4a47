"""The control room's share of /metrics, read when it is scraped."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from prometheus_client.metrics_core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ...models.alarms.alarm import ANNUNCIATED, PRIORITIES
from ...models.estimation.assessment import Flag
from ..daemon.companion import Host
from .operator_actions import OperatorActions
from .panel import Panel

_HEALTH = {
    "head_ratio": "A pump's learnt head, as a share of its curve's in the model.",
    "efficiency_ratio": "A pump's learnt efficiency, as a share of its curve's in the model.",
    "wear_cost_per_year": "What the energy that a pump loses to wear costs, in the tariff's currency.",
}


def _gauge(name: str, meaning: str, labels: list[str], values: Mapping[Any, float]) -> Metric:
    family = GaugeMetricFamily(f"pumphouse_{name}", meaning, labels=labels)
    for key, value in values.items():
        family.add_metric(key, value)
    return family


class ControlRoomMetrics(Collector):
    def __init__(self, host: Host, actions: OperatorActions, panel: Panel) -> None:
        self._host, self._actions, self._panel = host, actions, panel

    def collect(self) -> Iterator[Metric]:
        standing, assessment = self._actions.annunciator.standing(), self._host.snapshot.assessment
        yield _gauge(
            "alarm",
            "For each alarm that is not normal: 1 while its condition holds, else 0.",
            ["id", "kind", "priority", "state"],
            {(a.id, a.kind, a.priority, a.state): a.active for a in standing},
        )
        counts = Counter((alarm.priority, alarm.state) for alarm in standing)
        yield _gauge(
            "alarms",
            "Active alarms that are before the operator.",
            ["priority", "state"],
            {(priority, state): counts[priority, state] for priority in PRIORITIES for state in ANNUNCIATED},
        )
        flags = Counter(sensor.flag for sensor in assessment.sensors.values()) if assessment else Counter()
        yield _gauge(
            "sensors", "Tags, by the last cycle's check.", ["flag"], {(f,): flags[f] for f in get_args(Flag)}
        )
        overrides = len(self._actions.operator_overrides(self._panel.now()))
        yield _gauge("overrides", "Operators' overrides in force or to come.", [], {(): overrides})
        yield _gauge(
            "pump_lost",
            "1 for each pump that plans do not rely on, with why.",
            ["pump", "kind"],
            {(pump, lost.kind): 1 for pump, lost in (assessment.lost_pumps if assessment else {}).items()},
        )
        pumps = assessment.findings.pumps if assessment and assessment.findings else {}
        for figure, meaning in _HEALTH.items():
            known = {
                (pump,): v for pump, health in pumps.items() if (v := getattr(health, figure)) is not None
            }
            yield _gauge(f"pump_{figure}", meaning, ["pump"], known)
        saving = self._panel.saving
        yield _gauge(
            "saving",
            "The estimated saving so far, in the tariff's currency.",
            [],
            {(): saving.amount} if saving and saving.amount is not None else {},
        )
