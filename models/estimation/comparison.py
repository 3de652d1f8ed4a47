"""Sets measured flows and pressures beside the model's, at the moment of each reading."""

import math
from bisect import bisect_right
from collections.abc import Mapping

from ..network.hydraulics import CUT_OFF_M, Trace
from ..network.site_model import SiteModel
from .assessment import Comparison
from .sensors import Track
from .twin import Measured, Passage

# Tags are not read at one instant, so around a switch a flow and a status can disagree.
_SETTLING_S = 5.0


def compare(
    site_model: SiteModel,
    view: Mapping[str, Track],
    measured: Measured,
    passage: Passage,
    now: tuple[int, Trace],
) -> dict[str, Comparison]:
    """For each tag with a new reading that is believed."""
    pieces = [*((piece.stretch.begin_s, piece.trace) for piece in passage.pieces if passage.unbroken), now]
    rows = [(trace, row) for _, trace in pieces for row in range(len(trace.offset_s))]
    times_s = [begin_s + offset_s for begin_s, trace in pieces for offset_s in trace.offset_s.tolist()]
    switches = [switch for switches in measured.switches.values() for switch in switches]
    switched_s = max((switch.latest_s for switch in switches), default=-math.inf)
    found = {}
    for name, tag in site_model.site.telemetry.tags.items():
        track = view[name]
        if track.flag != "good" or not track.new or (tag.flow is None and tag.pressure is None):
            continue
        if track.good_s < min(switched_s, times_s[0]) or 0 < abs(track.good_s - switched_s) < _SETTLING_S:
            continue
        trace, row = rows[max(bisect_right(times_s, track.good_s) - 1, 0)]
        if tag.flow is not None:
            modelled = float(trace.flow_m3s[row, site_model.network.link_index[tag.flow]])
        else:
            modelled = float(trace.pressure_m[row, site_model.network.node_index[tag.element]])
        if trace.balanced[row] and abs(modelled) < CUT_OFF_M:
            found[name] = Comparison(
                quantity="pressure" if tag.flow is None else "flow",
                element=tag.element,
                measured=track.good / site_model.corrections.meter_gain.get(name, 1.0),
                modelled=modelled,
            )
    return found
