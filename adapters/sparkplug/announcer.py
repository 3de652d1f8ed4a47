"""What the edge node says in one MQTT session: a birth, then only what changes. Pure."""

from dataclasses import replace
from datetime import datetime

from ...models.records.setpoints import Setpoints
from .payload import BD_SEQ, REBIRTH, SEQUENCE_LENGTH, DataType, Metric, Payload, encode


def milliseconds(time: datetime) -> int:
    return round(time.timestamp() * 1000)


def death(bd_seq: int) -> bytes:
    return encode(Payload((Metric(BD_SEQ, bd_seq, DataType.INT64),)))


def setpoint_metrics(setpoints: Setpoints | None, now: datetime) -> dict[str, Metric]:
    """Once setpoints have expired they have no pumps or valves, and say that local control should act."""
    live = setpoints if setpoints and now < setpoints.valid_until and not setpoints.local_control else None
    metrics = [
        Metric("Plan/Id", setpoints.id if setpoints else None, DataType.STRING),
        Metric("Plan/Sequence", setpoints.sequence if setpoints else None, DataType.INT64),
        Metric("Plan/Status", setpoints.status if setpoints else None, DataType.STRING),
        Metric(
            "Plan/Valid From", milliseconds(setpoints.valid_from) if setpoints else None, DataType.DATETIME
        ),
        Metric(
            "Plan/Valid Until", milliseconds(setpoints.valid_until) if setpoints else None, DataType.DATETIME
        ),
        Metric("Plan/Local Control", live is None, DataType.BOOLEAN),
        Metric("Plan/Reasons", "\n".join(setpoints.reasons if setpoints else ()), DataType.STRING),
    ]
    for folder, values in (("Pumps", live.pumps), ("Valves", live.valves)) if live else ():
        for element, value in values.items():
            # In a metric's name, `/` would start a folder.
            name = f"{folder}/{element.replace('%', '%25').replace('/', '%2F')}"
            is_text = isinstance(value, str)
            metrics.append(Metric(name, value, DataType.STRING if is_text else DataType.DOUBLE))
    return {str(metric.name): metric for metric in metrics}


class Announcer:
    def __init__(self, bd_seq: int):
        self._bd_seq = bd_seq
        self._seq = 0
        self._said: dict[str, Metric] | None = None

    def start_again(self) -> None:
        self._said = None

    def next_message(self, metrics: dict[str, Metric], now: datetime) -> tuple[str, bytes] | None:
        """The kind of message and its payload, or None while the host knows all."""
        said = self._said
        if said is None or any(
            name not in said or said[name].datatype != m.datatype for name, m in metrics.items()
        ):
            self._said, self._seq = dict(metrics), 0
            control = Metric(BD_SEQ, self._bd_seq, DataType.INT64), Metric(REBIRTH, False, DataType.BOOLEAN)
            return "NBIRTH", encode(self._stamped([*control, *metrics.values()], now))
        current = {name: metrics.get(name) or replace(metric, value=None) for name, metric in said.items()}
        if not (changed := [metric for name, metric in current.items() if metric != said[name]]):
            return None
        self._said, self._seq = current, (self._seq + 1) % SEQUENCE_LENGTH
        return "NDATA", encode(self._stamped(changed, now), with_types=False)

    def _stamped(self, metrics: list[Metric], now: datetime) -> Payload:
        now_ms = milliseconds(now)
        return Payload(tuple(replace(metric, timestamp_ms=now_ms) for metric in metrics), now_ms, self._seq)
