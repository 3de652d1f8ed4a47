"""Each day's leakage: the site's leakage law, at the model's mean pressures moved to meet the measured ones.

A zone's pressures all move by the mean difference at its loggers or, without any, at its PRVs' outlets. A
logger beside a pump speaks only for that pump. A zone with neither leaks the same every day.
"""

import numpy as np

from ...economics.leakage import leakage_m3s
from ...network.hydraulics import CUT_OFF_M
from ...network.site_model import SiteModel
from ...numerics.arrays import Floats
from ...site.telemetry import Quantity
from ...units import DAY_S
from .history import SlotHistory, bridged

# The law is worked out at this many pressures for each zone, and read off between them.
_POINTS = 9
# A logger with less than this share of the days is left out, so that it does not cost the others theirs.
_MOSTLY = 0.8


def daily_leakage_m3(site_model: SiteModel, history: SlotHistory) -> tuple[Floats, bool]:
    """And whether any pressure was measured."""
    network, law, day = site_model.network, site_model.site.leakage, site_model.existing
    usual_m = np.average(np.clip(np.nan_to_num(day.pressure_m), 0, CUT_OFF_M), axis=0, weights=day.duration_s)
    usual_m3s = float(leakage_m3s(network, law, usual_m))
    found_m3 = np.full(history.day_count, DAY_S * usual_m3s)
    shifts_m = _shifts_m(site_model, history, usual_m)
    for zone, shift_m in shifts_m.items():
        tried_m = np.linspace(np.nanmin(shift_m), np.nanmax(shift_m), _POINTS)
        moved = (network.zones.of_node == zone) & (np.array(network.node_kinds) != "reservoir")
        extra_m3s = leakage_m3s(network, law, usual_m + np.outer(tried_m, moved)) - usual_m3s
        found_m3 += DAY_S * np.interp(shift_m, tried_m, extra_m3s).mean(axis=1)
    return found_m3, bool(shifts_m)


def _shifts_m(site_model: SiteModel, history: SlotHistory, usual_m: Floats) -> dict[int, Floats]:
    """By zone, for each day and slot."""
    network, beside_pumps = site_model.network, site_model.network.link_ends[site_model.network.pump_links]
    loggers = {
        n: network.node_ids[n] for n in np.setdiff1d(network.nodes_of("junction"), beside_pumps).tolist()
    }
    outlets = {int(network.link_ends[link, 1]): network.link_ids[link] for link in network.links_of("PRV")}
    found: dict[int, Floats] = {}
    gauges: dict[Quantity, dict[int, str]] = {"setting": outlets, "pressure": loggers}
    for quantity, places in gauges.items():
        by_zone: dict[int, list[Floats]] = {}
        for node, name in places.items():
            if history.tags(quantity, name):
                pressure_m = bridged(history.mean(quantity, name, (0, CUT_OFF_M)))
                if np.isfinite(pressure_m[:, 0]).mean() >= _MOSTLY:
                    by_zone.setdefault(int(network.zones.of_node[node]), []).append(
                        pressure_m - usual_m[node]
                    )
        found |= {zone: np.mean(shifts_m, axis=0) for zone, shifts_m in by_zone.items()}
    return found
