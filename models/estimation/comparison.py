"""Sets measured flows and pressures beside the model's, at the moment of each reading."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence

import numpy as np

from ..network.hydraulics import CUT_OFF_M, Trace
from ..network.network import Network
from ..network.site_model import SiteModel
from ..site.telemetry import Quantity
from .assessment import Comparison
from .tag_log import SETTLING_S
from .track import Track
from .twin import Measured, Passage


def modelled_at(network: Network, trace: Trace, row: int, quantity: Quantity, element: str) -> float:
    """A link's flow, or else a junction's pressure."""
    if quantity == "flow":
        return float(trace.flow_m3s[row, network.link_index[element]])
    return float(trace.pressure_m[row, network.node_index[element]])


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
        if track.good_s < min(switched_s, times_s[0]) or 0 < abs(track.good_s - switched_s) < SETTLING_S:
            continue
        trace, row = rows[max(bisect_right(times_s, track.good_s) - 1, 0)]
        modelled = modelled_at(site_model.network, trace, row, tag.quantity, tag.element)
        if trace.balanced[row] and abs(modelled) < CUT_OFF_M:
            found[name] = Comparison(
                quantity="pressure" if tag.flow is None else "flow",
                element=tag.element,
                measured=track.good / site_model.corrections.meter_gain.get(name, 1.0),
                modelled=modelled,
            )
    return found


def mean_flow_errors(
    site_model: SiteModel,
    meters: Mapping[str, Sequence[str]],
    view: Mapping[str, Track],
    measured: Measured,
    passage: Passage,
) -> dict[str, float]:
    """Metered minus modelled flow over the passage, for each of these links that was read in it.

    A meter may say nothing while its pump is stopped, so the times with and without flow are averaged apart.
    """
    if not passage.unbroken or not passage.pieces:
        return {}
    begins_s = np.concatenate([stretch.begin_s + trace.offset_s for stretch, _, trace in passage.pieces])
    durations_s = np.concatenate([piece.trace.duration_s for piece in passage.pieces])
    switches = [switch for switches in measured.switches.values() for switch in switches]
    doubts_s = [(s.likely_s, max(s.latest_s - s.likely_s, SETTLING_S)) for s in switches]
    found = {}
    for link, names in meters.items():
        column, gains = site_model.network.link_index[link], site_model.corrections.meter_gain
        samples = [
            (time_s, flow_m3s / gains.get(name, 1.0))
            for name in names
            if view[name].flag != "frozen"
            for time_s, flow_m3s in view[name].samples
            if time_s > begins_s[0] and not any(abs(time_s - at_s) < by_s for at_s, by_s in doubts_s)
        ]
        if samples:
            times_s, metered_m3s = np.array(samples).T
            modelled_m3s = np.concatenate([piece.trace.flow_m3s[:, column] for piece in passage.pieces])
            rows, flowing = np.searchsorted(begins_s, times_s) - 1, modelled_m3s != 0
            errors_m3s = metered_m3s - modelled_m3s[rows]
            volume_m3 = sum(
                errors_m3s[flowing[rows] == state].mean() * durations_s[flowing == state].sum()
                for state in set(flowing[rows].tolist())
            )
            found[link] = float(volume_m3 / durations_s.sum())
    return found
