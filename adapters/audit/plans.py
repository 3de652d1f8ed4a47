"""A plan with all that went into it, and how that is laid out in a record."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ...models.plan import Plan
from ...models.reading import Reading
from ...models.state import PlanRequest
from .chain import stamp


@dataclass(frozen=True)
class PlanRecord:
    plan: Plan
    # None where no plan could be asked for.
    request: PlanRequest | None
    readings: Sequence[Reading]
    site_text: str
    model_text: str
    # Of pumphouse.
    version: str
    # Why the cycle ran.
    cause: str = "schedule"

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
            "site": self.site_text,
            "model": self.model_text,
        }
        if self.request:
            parts["request"] = self.request.model_dump_json(exclude={"previous"})
            # On its own, it is most often the text that an earlier record already holds.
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
        request = None
        if "request" in parts:
            previous = json.loads(parts.get("previous", "null"))
            request = PlanRequest.model_validate(json.loads(parts["request"]) | {"previous": previous})
        readings = [
            Reading(datetime.fromisoformat(time), tag, math.nan if value is None else value, quality)
            for time, tag, value, quality in json.loads(parts["readings"])
        ]
        plan = Plan.model_validate_json(parts["plan"])
        return cls(plan, request, readings, parts["site"], parts["model"], body["version"], body["cause"])
