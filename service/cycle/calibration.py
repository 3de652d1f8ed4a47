"""Calibrates a site's model from a recording, as the daemon would, and tests that on its last days."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...models.errors import InputError
from ...models.estimation.calibration.health import findings_of
from ...models.estimation.calibration.learner import FEWEST_SAMPLES, Learner
from ...models.estimation.calibration.pump_points import PumpPoints, pump_points
from ...models.estimation.calibration.review import review
from ...models.network.site_model import SiteModel
from ...models.records.corrections import Corrections
from ...models.records.findings import Findings, PumpHealth
from ...models.simulation.operation import utc
from ...models.units import DAY_S, HOUR_S
from .held_out import Course, HeldOut, errors
from .planner import SitePlanner
from .playback import take_samples
from .recording import Recording

SCHEMA = "pumphouse.calibration/1"
# This share of the days, at the end, is held out.
_HELD_OUT = 0.25
_SI_NAMES = {"level": "level_m", "pressure": "pressure_m", "flow": "flow_m3s", "power": "power_kw"}


@dataclass(frozen=True, eq=False)
class Calibration:
    # Under the corrections that all the days give.
    site_model: SiteModel
    findings: Findings
    begin_s: int
    held_out_s: int
    end_s: int
    # Over the held-out days, under the corrections that the days before them give.
    courses: list[Course]
    points: dict[str, PumpPoints]

    @property
    def ranked_pumps(self) -> list[tuple[str, PumpHealth]]:
        """By what their wear costs, and where that is unknown by their loss of head."""

        def rank(health: PumpHealth) -> tuple[bool, float, float]:
            cost = health.wear_cost_per_year
            return cost is None, -(cost or 0.0), health.head_ratio or math.inf

        return sorted(self.findings.pumps.items(), key=lambda pump: rank(pump[1]))

    def summary(self) -> dict[str, Any]:
        times_s = {"from": self.begin_s, "held_out_from": self.held_out_s, "to": self.end_s}
        return {
            "schema": SCHEMA,
            "site": self.site_model.site.name,
            **{key: f"{utc(time_s):%Y-%m-%dT%H:%M:%SZ}" for key, time_s in times_s.items()},
            "held_out_error": {
                _SI_NAMES[quantity]: {"before": float(f"{before:.4g}"), "after": float(f"{after:.4g}")}
                for quantity, (before, after) in errors(self.courses).items()
            },
            "currency": self.site_model.site.tariff.currency,
            "pumps": [{"pump": name, **health.model_dump(mode="json")} for name, health in self.ranked_pumps],
            "corrections": self.site_model.corrections.model_dump(mode="json"),
            **self.findings.model_dump(mode="json", include={"suspect_tags", "unknown", "confounded"}),
        }


def calibrate(planner: SitePlanner, recording: Recording, until_s: float = np.inf) -> Calibration:
    model, recording = planner.site_model, recording.between(-np.inf, until_s)
    learner = Learner(model, live=False)
    take_samples(learner, recording, -np.inf, np.inf)
    samples, instruments = learner.learnt.samples, learner.instruments
    if not instruments.gauges:
        problem = "no tag measures a level, flow, pressure, power or demand, so nothing can be learnt"
        raise InputError(f"{problem}. Add some to [telemetry.tags].", planner.site_file.path)
    begin_s, end_s = (samples.kept[0].begin_s, samples.until_s or 0) if samples.kept else (0, 0)
    held_out_s = end_s - max(int(_HELD_OUT * (end_s - begin_s) / DAY_S), 1) * DAY_S
    earlier = [sample for sample in samples.kept if sample.begin_s < held_out_s]
    if held_out_s - begin_s < DAY_S - 2 * HOUR_S or len(earlier) < FEWEST_SAMPLES:
        hours = len({sample.begin_s // HOUR_S for sample in samples.kept})
        raise InputError(
            f"the files have usable readings in {hours} hours of their last days, and calibration needs two "
            "days: one to learn from, and one to test on. Give longer exports of the site's tags."
        )
    with threadpool_limits(1):
        tested = review(instruments, earlier, Corrections()).corrections
        whole = review(instruments, samples.kept, Corrections())
        findings = findings_of(whole, samples, planner.listed_prices())
    courses = HeldOut(instruments, recording, held_out_s, end_s).courses(
        model.corrected(tested), set(findings.suspect_tags)
    )
    corrected = model.corrected(whole.corrections)
    return Calibration(corrected, findings, begin_s, held_out_s, end_s, courses, pump_points(whole.fit))
