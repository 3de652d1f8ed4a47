"""A plan with all that went into it, and how that is laid out in a record."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from ...models.records.plan import Plan
from ...models.records.reading import Reading
from ...models.records.state import PlanRequest
from .chain import stamp


@dataclass(frozen=True)
class PlanRecord:
    plan: Plan
    # For a fallback plan, the state and the verified plan that it was drawn from.
    request: PlanRequest
    readings: Sequence[Reading]
    site_text: str
    model_text: str
    # Of pumphouse.
    version: str
    # Why the cycle ran.
    cause: str = "schedule"
    # For each tag that was not believed, why.
    flags: Mapping[str, str] = field(default_factory=dict)

    def body(self) -> dict[str, Any]:
        summary = {"start", "status", "reasons", "predicted", "effort"}
        return self.plan.model_dump(mode="json", include=summary) | {
            "version": self.version,
            "cause": self.cause,
        }

    def parts(self) -> dict[str, str]:
        parts = {
            "plan": self.plan.model_dump_json(),
            "readings": json.dumps(self.reading_rows(), separators=(",", ":")),
            "flags": json.dumps(self.flags),
            "site": self.site_text,
            "model": self.model_text,
            "request": self.request.model_dump_json(exclude={"previous"}),
        }
        if self.request.previous:
            parts["previous"] = self.request.previous.model_dump_json()
        return parts

    def reading_rows(self) -> list[tuple[str, str, float | None, str]]:
        return [
            (stamp(r.time), r.tag, r.value if math.isfinite(r.value) else None, r.quality)
            for r in self.readings
        ]

    @classmethod
    def of(cls, body: Mapping[str, Any], parts: Mapping[str, str]) -> "PlanRecord":
        previous = json.loads(parts.get("previous", "null"))
        request = PlanRequest.model_validate(json.loads(parts["request"]) | {"previous": previous})
        readings = [
            Reading(datetime.fromisoformat(time), tag, math.nan if value is None else value, quality)
            for time, tag, value, quality in json.loads(parts["readings"])
        ]
        plan = Plan.model_validate_json(parts["plan"])
        files, flags = (parts["site"], parts["model"]), json.loads(parts["flags"])
        return cls(plan, request, readings, *files, body["version"], body["cause"], flags)
