"""How wrong the corrected model may still be, at junctions and at tanks.

The variance of a figure is J P Jᵀ, where J is its derivative by the parameters and P their covariance after
the fit, plus the square of whatever was fitted but not adopted. A gauged junction adds the mean square of its
own residuals. One without a gauge adds what single pipes and demands may do to it, and the typical residual
and offset of the gauges, which is all that is known of errors in elevation.
"""

import numpy as np

from ...numerics.arrays import Floats, Ints
from ...units import HOUR_S
from ..bias import critical_points
from .fit import Fit
from .instruments import Gauge

# The figures are worked out in this many samples of highest demand, and as many spread over the rest.
_SAMPLES = 6
# Only junctions this near the lowest pressure of their zone can bind, and at most so many are listed.
_NEAR_M, _MOST_JUNCTIONS = 15.0, 250
# A residual counts for no more than this many of its gauge's median, so that one fault sets no margin.
_MOST_MEDIANS = 5.0
# Stands in for the typical residual and offset, where there is no pressure gauge at all.
_UNGAUGED_M = 0.25


def model_errors(fit: Fit, adopted: Floats) -> tuple[dict[str, float], dict[str, float]]:
    """Standard deviations: of pressure in metres by junction, and of the rise in metres an hour by tank."""
    evidence, network, kept = fit.evidence, fit.evidence.network, fit.parameters.kept
    sound = np.flatnonzero(fit.prediction.states.balanced)
    gauged_m = _residuals_m(fit)
    junctions = _junctions_that_matter(fit, sound, list(gauged_m)) if len(sound) else []
    gauges = [Gauge("", "pressure", (node,)) for node in junctions]
    gauges += [Gauge("", "level", (n,)) for n in range(len(network.tanks))]
    if not len(sound) or not gauges:
        return {}, {}
    busiest = sound[np.argsort(evidence.demand_m3s[sound].sum(axis=1))[-_SAMPLES:]]
    rows = np.union1d(busiest, sound[np.linspace(0, len(sound) - 1, _SAMPLES).astype(np.int64)])
    found = fit.prediction.derivatives(gauges, rows)
    derivatives, of_junctions = found.by_parameter, slice(len(junctions))
    # Demand is measured afresh in every cycle and has a margin of its own, so pressure is taken as given it.
    derivatives[:, of_junctions] += found.by_demand[:, of_junctions] @ fit.demand_response(rows)
    left_out = derivatives @ ((fit.values - adopted) * kept)
    variance = ((derivatives @ fit.covariance) * derivatives).sum(axis=2) + left_out**2
    valid = np.isfinite(fit.prediction.readings(gauges)[rows])
    fitted, scatter = (np.quantile(part * valid, 0.75, axis=0) for part in (variance, found.scatter))
    offsets_m = fit.values[fit.seen & (fit.parameters.kinds == "offset")]
    typical = sum(float(np.median(np.square(e))) for e in (list(gauged_m.values()), offsets_m) if len(e))
    typical = typical or _UNGAUGED_M**2
    # A PRV's offset is carried by its outlet's elevation, so the model misses it at that one junction.
    prvs = fit.parameters.columns["prv"]
    hidden_m = dict(zip(network.link_ends[network.links_of("PRV"), 1].tolist(), adopted[prvs], strict=True))
    pressure_m = {}
    for n, node in enumerate(junctions):
        own = gauged_m[node] ** 2 if node in gauged_m else scatter[n] + typical
        deviation_m = (fitted[n] + own) ** 0.5 + max(-hidden_m.get(node, 0.0), 0.0)
        pressure_m[network.node_ids[node]] = round(float(deviation_m), 3)
    rises = (np.sqrt(fitted[len(junctions) :]) * HOUR_S).round(4).tolist()
    return pressure_m, {tank.id: rise for tank, rise in zip(network.tanks, rises, strict=True)}


def _residuals_m(fit: Fit) -> dict[int, float]:
    """By junction: the root mean square of its gauge's."""
    found = {}
    for gauge, residual_m in zip(fit.evidence.gauges, np.abs(fit.residual).T, strict=True):
        known_m = residual_m[np.isfinite(residual_m)]
        if gauge.quantity == "pressure" and gauge.tag not in fit.evidence.suspects and len(known_m):
            clipped_m = np.minimum(known_m, _MOST_MEDIANS * np.median(known_m))
            found[gauge.elements[0]] = float(np.sqrt(np.mean(clipped_m**2)))
    return found


def _junctions_that_matter(fit: Fit, rows: Ints, gauged: list[int]) -> list[int]:
    network, site_model = fit.evidence.network, fit.evidence.instruments.site_model
    nodes = np.array(sorted(network.node_index[name] for name in critical_points(site_model)), dtype=np.int64)
    limits = site_model.site.limits
    floor_m = [limits.node_pressure_m.get(network.node_ids[n], limits.min_pressure_m or 0.0) for n in nodes]
    low_m = (
        np.quantile(fit.prediction.states.head_m[rows][:, nodes], 0.05, axis=0) - network.elevation_m[nodes]
    )
    spare_m, zones = np.maximum(low_m - floor_m, 0.0), network.zones.of_node[nodes]
    least_m = np.full(len(network.zones.names), np.inf)
    np.minimum.at(least_m, zones, spare_m)
    above_m = np.where(np.isin(nodes, gauged), 0.0, spare_m - least_m[zones])
    nearest = np.argsort(above_m, kind="stable")[:_MOST_JUNCTIONS]
    return sorted(nodes[nearest[above_m[nearest] < _NEAR_M]].tolist())
