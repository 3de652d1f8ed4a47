"""Widens a state's margins for the error that is left in the corrected model."""

import math

from ...network.site_model import SiteModel
from ...records.findings import Findings
from ...records.state import PlantState
from ...units import HOUR_S
from .. import bias
from ..demand import REACTION_S

_LEAST_M, _MOST_PRESSURE_M, _LEAST_OFFSET_M = 0.02, 10.0, 0.25


def with_model_margins(state: PlantState, findings: Findings, site_model: SiteModel) -> PlantState:
    """The forecast's error and the model's are independent, so a tank's margins add as squares."""
    site = site_model.site
    deviations, hours = site.checks.margin_deviations, (REACTION_S + site.service.interval_s) / HOUR_S
    level_m = {
        tank: round(math.hypot(margin_m, deviations * hours * findings.level_error_m_per_h.get(tank, 0.0)), 3)
        for tank, margin_m in state.level_margin_m.items()
    }
    pressure_m = {
        junction: round(min(deviations * error_m, _MOST_PRESSURE_M), 2)
        for junction, error_m in findings.pressure_error_m.items()
        if deviations * error_m >= _LEAST_M
    }
    # A gauge that reads low may be right, and the model's elevation wrong.
    tags, biases_m = site.telemetry.tags, dict(state.pressure_bias_m)
    for tag, offset_m in site_model.corrections.gauge_offset_m.items():
        if offset_m < -_LEAST_OFFSET_M and tag in tags and tags[tag].element in findings.pressure_error_m:
            biases_m.setdefault(
                tags[tag].element, bias.correction_m(site_model, tags[tag].element, round(offset_m, 2))
            )
    return state.model_copy(
        update={"level_margin_m": level_m, "pressure_margin_m": pressure_m, "pressure_bias_m": biases_m}
    )
