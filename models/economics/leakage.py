"""Leakage and excess pressure, worked out from solved pressures (El-Ghandour and others).

A pipe of length L (m) whose ends are at pressures p₁ and p₂ (m) loses c · L · ((p₁ + p₂) / 2)^n litres a
second, where c and n are the site's `leakage.coefficient` and `leakage.exponent`.
A pipe whose mean pressure is below zero loses nothing.
"""

import numpy as np

from ..network.network import Network
from ..numerics.arrays import Floats
from ..site import Site
from ..site.planning import Leakage
from ..units import LITRE_M3


def leakage_m3s(network: Network, law: Leakage, pressure_m: Floats) -> Floats:
    """For each row of node pressures."""
    upstream, downstream = network.link_ends[network.pipes].T
    mean_m = np.maximum(pressure_m[..., upstream] + pressure_m[..., downstream], 0) / 2
    return np.asarray(LITRE_M3 * law.coefficient * (mean_m**law.exponent @ network.length_m[network.pipes]))


def excess_pressure_m(network: Network, site: Site, pressure_m: Floats) -> Floats:
    """The root mean square of customers' pressure above the site's minimum, for each row."""
    excess_m = np.maximum(pressure_m[..., network.customers] - (site.limits.min_pressure_m or 0.0), 0)
    return np.asarray(np.sqrt((excess_m**2).sum(axis=-1) / max(len(network.customers), 1)))
