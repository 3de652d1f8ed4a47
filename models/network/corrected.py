"""What a record of corrections makes of a network's pumps and pipes."""

import numpy as np

from ..numerics.arrays import Floats
from ..records.corrections import Corrections, PumpCorrection
from ..units import MM_PER_M
from .network import Network
from .pump import Curve, Performance

# An efficiency curve's shape is corrected within this share of the duty flow, and held beyond.
SHAPED_WITHIN = 0.6
_SHAPE_POINTS = 9
# No correction takes an efficiency above this, or above the model's own best.
_BEST_EFFICIENCY = 0.95


def corrected_performance(model: Performance, by: PumpCorrection) -> Performance:
    return Performance(
        head_curve=tuple((by.flow * flow, by.head * head) for flow, head in model.head_curve),
        water_power_kw=by.head * model.water_power_kw,
        efficiency_curve=_efficiency_curve(model.efficiency_curve, by),
        specific_gravity=model.specific_gravity,
    )


def _efficiency_curve(model: Curve, by: PumpCorrection) -> Curve:
    flows, efficiencies = np.array(model).T
    if len(model) == 1 and (by.efficiency, by.tilt, by.bend) == (1, 0, 0):
        return model
    # EPANET treats one point as it does a longer curve, so a global figure becomes two.
    at_m3s = flows if len(model) > 1 else np.array([0.0, 4 * by.duty_m3s or 1.0])
    factors = np.full(len(at_m3s), by.efficiency)
    if by.duty_m3s and (by.tilt or by.bend):
        added = by.duty_m3s * (1 + np.linspace(-SHAPED_WITHIN, SHAPED_WITHIN, _SHAPE_POINTS))
        apart = np.abs(added[:, None] - at_m3s).min(axis=1) > 0.01 * by.duty_m3s
        at_m3s = np.union1d(at_m3s, added[apart])
        x = np.clip(at_m3s / by.duty_m3s - 1, -SHAPED_WITHIN, SHAPED_WITHIN)
        factors = by.efficiency * np.exp(by.tilt * x + by.bend * x**2)
    best = max(_BEST_EFFICIENCY, efficiencies.max())
    corrected = np.minimum(factors * np.interp(at_m3s, flows, efficiencies), best)
    return tuple(zip((by.flow * at_m3s).tolist(), corrected.tolist(), strict=True))


def diameter_names(network: Network) -> list[str]:
    """For each link, in whole millimetres."""
    return [f"{diameter_m * MM_PER_M:.0f}" for diameter_m in network.diameter_m.tolist()]


def zone_names(network: Network) -> list[str]:
    """For each link, the zone at its start."""
    return [network.zones.names[zone] for zone in network.zones.of_node[network.link_ends[:, 0]].tolist()]


def friction_factors(network: Network, by: Corrections) -> Floats:
    """What each link's friction loss is multiplied by."""
    factors, diameters, zones = np.ones(len(network.link_ids)), diameter_names(network), zone_names(network)
    for pipe in network.pipes.tolist():
        factors[pipe] = (
            by.friction_by_diameter.get(diameters[pipe], 1.0)
            * by.friction_by_zone.get(zones[pipe], 1.0)
            * by.friction_by_pipe.get(network.link_ids[pipe], 1.0)
        )
    return factors
