"""What people call each limit. Its name, which programs go by, is often a site key."""

import re

_TITLES = {
    "min_pressure_m": "minimum pressure",
    "max_pressure_m": "maximum pressure",
    "max_velocity_mps": "maximum velocity",
    "tank_top": "top water level",
    "final_level": "closing level",
    "final_storage": "closing storage",
    "min_turnover": "tank turnover",
    "head_m": "pump head",
    "max_running": "pumps running at once",
    "max_power_kw": "station power",
    "max_change_m": "valve movement",
    "max_starts_per_day": "starts in a day",
    "min_run": "shortest run",
    "min_rest": "shortest rest",
    "max_m3_per_day": "daily abstraction",
    "main_pressure": "pressure in the mains",
    "full_demand": "pressure for full demand",
    "curve_end": "pump curve",
    "dead_head": "least pump flow",
    "reservoir_inflow": "reservoir refill",
    "flow_lps": "link flow",
    "source_flow_lps": "source flow",
    "max_change_lps": "change of source flow",
    "max_changes_per_day": "source changes in a day",
    "max_age": "water age",
    "only_with": "pump order",
}


def title_of(limit_name: str) -> str:
    return _TITLES.get(limit_name) or re.sub(r"_(m|m3|h|lps|kw)$", "", limit_name).replace("_", " ")
