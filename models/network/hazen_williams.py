"""Friction in a full pipe, by Hazen and Williams.

    h = r · q^1.852,    r = 10.667 · L / (C^1.852 · D^4.871)

h is the head lost (m), q the flow (m³/s), L and D the length and diameter (m), and C the pipe's coefficient.
The factor is EPANET's 4.727, for feet and ft³/s, converted exactly, so that a loss worked out here is the
loss that EPANET gives.
"""

from ..numerics.arrays import Floats
from ..units import FOOT_M

FLOW_EXPONENT = 1.852
_DIAMETER_EXPONENT = 4.871
_FACTOR = 4.727 * FOOT_M ** (_DIAMETER_EXPONENT - 3 * FLOW_EXPONENT)


def friction_m(flow_m3s: Floats | float, length_m: Floats, diameter_m: Floats, c: Floats | float) -> Floats:
    """For a flow that is not negative."""
    loss_m: Floats = _FACTOR * length_m * (flow_m3s / c) ** FLOW_EXPONENT / diameter_m**_DIAMETER_EXPONENT
    return loss_m


def resistance(length_m: Floats, diameter_m: Floats, c: Floats | float) -> Floats:
    """r, the metres lost at 1 m³/s."""
    return friction_m(1.0, length_m, diameter_m, c)
