"""The daemon's Prometheus metrics. docs/guides/operations.md lists them."""

from collections.abc import Callable, Iterable, Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ...models.records.plan import Plan, Status
from ...models.records.setpoints import Setpoints
from ..connections.reconnect import Health

_STATUSES = get_args(Status)
_PARTS = ("audit", "broker", "planner", "schedule", "reload")


class Metrics:
    def __init__(self, version: str) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(namespace="pumphouse", registry=self.registry)
        self._gauge("build_info", "The running release.", "version").labels(version).set(1)
        self.interval = self._gauge("interval_seconds", "Real time between cycles.")
        self.ready = self._gauge("ready", "1 while /readyz answers 200.")
        self.readings = self._counter("readings", "Readings received.")
        self.skipped = self._counter(
            "cycles_skipped", "Cycles lost to an overrun, a clock jump or a suspension."
        )
        self.worker_restarts = self._counter("worker_restarts", "Planning processes that had to be replaced.")
        self.audit_failures = self._counter("audit_failures", "Writes to the audit log that failed.")
        self._cycles = self._counter("cycles", "Audited cycles, by their plan's status.", "status")
        self._last_cycle = self._gauge("last_cycle_timestamp_seconds", "When a cycle was last audited.")
        self._duration = Histogram(
            "pumphouse_cycle_duration_seconds",
            "From the start of a cycle to its audit record.",
            buckets=(0.1, 0.3, 1, 3, 10, 30, 60, 120, 300),
            registry=self.registry,
        )
        self._status = self._gauge("plan_status", "1 for the last plan's status.", "status")
        self._cost = self._gauge("plan_cost", "The followed plan's predicted cost.")
        self._energy = self._gauge("plan_energy_kwh", "The followed plan's predicted energy.")
        self._leakage = self._gauge("plan_leakage_m3", "The followed plan's predicted leakage.")
        self._sequence = self._gauge("setpoints_sequence", "The last setpoints' sequence number.")
        self._expiry = self._gauge("setpoints_expiry_timestamp_seconds", "When the setpoints expire.")
        self._local = self._gauge("local_control", "1 while local control should be in charge.")
        self._pumps = self._gauge("pump_setpoint", "Recommended relative speed, 0 for off.", "pump")
        self._valves = self._gauge(
            "valve_setpoint", "Metres for a PRV; else 1 for open and 0 for closed.", "valve"
        )
        self._levels = self._gauge("tank_level_meters", "The level that the last cycle started from.", "tank")
        self._faults = self._gauge("fault", "1 while this part of the service is failing.", "part")
        for status in _STATUSES:
            self._cycles.labels(status)
            self._status.labels(status)

    def watch(self, links: Callable[[], Iterable[Health]]) -> None:
        self.registry.register(_Links(links))

    def show_cycle(self, plan: Plan, followed: Plan | None, seconds: float) -> None:
        self._cycles.labels(plan.status).inc()
        self._last_cycle.set_to_current_time()
        self._duration.observe(seconds)
        for status in _STATUSES:
            self._status.labels(status).set(status == plan.status)
        totals = followed.predicted if followed else None
        figures = (totals.cost, totals.energy_kwh, totals.leakage_m3) if totals else (float("nan"),) * 3
        for gauge, figure in zip((self._cost, self._energy, self._leakage), figures, strict=True):
            gauge.set(figure)

    def show_levels(self, levels_m: dict[str, float]) -> None:
        _replace(self._levels, levels_m)

    def show_setpoints(self, setpoints: Setpoints, expiry_timestamp_s: float) -> None:
        self._sequence.set(setpoints.sequence)
        self._expiry.set(expiry_timestamp_s)
        self._local.set(setpoints.local_control)
        _replace(self._pumps, setpoints.pumps)
        valves = setpoints.valves.items()
        _replace(self._valves, {name: float(v == "open") if isinstance(v, str) else v for name, v in valves})

    def show_faults(self, failing: Iterable[str]) -> None:
        _replace(self._faults, dict.fromkeys(_PARTS, 0.0) | dict.fromkeys(failing, 1.0))

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"pumphouse_{name}", meaning, labels, registry=self.registry)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"pumphouse_{name}", meaning, labels, registry=self.registry)


class _Links(Collector):
    def __init__(self, links: Callable[[], Iterable[Health]]) -> None:
        self._links = links

    def collect(self) -> Iterator[Metric]:
        connected = GaugeMetricFamily("pumphouse_link_connected", "1 while the link is up.", labels=["link"])
        refused = CounterMetricFamily("pumphouse_input_refused", "Input dropped.", labels=["link", "reason"])
        for health in self._links():
            connected.add_metric([health.name], health.connected)
            for reason, count in health.refused.items():
                refused.add_metric([health.name, reason], count)
        yield from (connected, refused)


def _replace(gauge: Gauge, values: dict[str, float]) -> None:
    gauge.clear()
    for label, value in values.items():
        gauge.labels(label).set(value)
