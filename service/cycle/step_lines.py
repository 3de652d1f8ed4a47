"""The JSON lines that `pumphouse step` reads and writes."""

import json
from datetime import datetime, tzinfo

from ...adapters.connections.live_values import brief
from ...models.errors import InputError, suggestion
from ..options import time_option
from .stepper import StepResult

_KEYS = ("time", "readings", "advise")
_EXAMPLE = '{"time": "2026-01-05T07:00:00Z", "readings": {"T1_level": 3.2}, "advise": true}'


def read_line(raw: bytes, zone: tzinfo) -> tuple[datetime, dict[str, object], bool]:
    """Its time, its readings, and whether advice is wanted, as it is unless the line says not."""
    try:
        line = json.loads(raw)
    except (ValueError, RecursionError):
        line = None
    if not isinstance(line, dict) or not isinstance(line.get("time"), str):
        raise InputError(f"this is not a JSON object with a time. Write each line like {_EXAMPLE}.")
    if unknown := [key for key in line if key not in _KEYS]:
        raise InputError(f"{brief(unknown[0])} is not a key of a step. {suggestion(unknown[0], _KEYS)}")
    readings, advise = line.get("readings", {}), line.get("advise", True)
    if not isinstance(readings, dict):
        raise InputError('readings: give a value for each tag, like {"T1_level": 3.2}.')
    if not isinstance(advise, bool):
        raise InputError(f"advise: {brief(advise)} is neither true nor false. Write one of them.")
    return time_option("time", line["time"], zone), readings, advise


def answer_line(result: StepResult) -> str:
    setpoints, plan = (record.model_dump(mode="json") if record else None for record in result)
    return json.dumps({"setpoints": setpoints, "plan": plan})
