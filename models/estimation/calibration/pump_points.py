"""Each pump's measured operating points, brought to full speed by the affinity laws."""

from dataclasses import dataclass

import numpy as np

from ...network.pump import KW_PER_M_M3S
from ...numerics.arrays import Floats
from .fit import Fit


@dataclass(frozen=True, eq=False)
class PumpPoints:
    """Efficiency is NaN where the pump's own power was not measured."""

    flow_m3s: Floats
    head_m: Floats
    efficiency: Floats
    # Those of "flow" and "head" that have no gauge, and are the corrected model's.
    modelled: tuple[str, ...]


def pump_points(fit: Fit) -> dict[str, PumpPoints]:
    """Readings are taken less their gauges' fitted offsets and gains."""
    evidence, prediction, network = fit.evidence, fit.prediction, fit.evidence.network
    missed = evidence.measured - prediction.readings(evidence.gauges)

    def surplus(quantity: str, element: int) -> Floats | None:
        own = [n for n, g in enumerate(evidence.gauges) if (g.quantity, g.elements) == (quantity, (element,))]
        return next((missed[:, n] for n in own if np.isfinite(missed[:, n]).any()), None)

    found = {}
    for n, pump in enumerate(network.pumps):
        flow_m3s, head_m = prediction.pump_m3s[:, n].copy(), prediction.pump_head_m[:, n].copy()
        modelled = []
        if (extra_m3s := surplus("flow", pump.link)) is None:
            modelled.append("flow")
        else:
            flow_m3s += extra_m3s
        for sign, node in zip((-1, 1), network.link_ends[pump.link].tolist(), strict=True):
            if (extra_m := surplus("pressure", node)) is not None:
                head_m += sign * extra_m
            elif network.node_kinds[node] == "junction" and "head" not in modelled:
                modelled.append("head")
        extra_kw = surplus("power", n)
        power_kw = np.maximum(
            prediction.states.power_kw[:, n] + (np.nan if extra_kw is None else extra_kw), 1e-9
        )
        efficiency = KW_PER_M_M3S * pump.performance.specific_gravity * flow_m3s * head_m / power_kw
        rows = prediction.running[:, n] & ~evidence.doubted[:, n] & np.isfinite(flow_m3s + head_m)
        speed = evidence.speeds[rows, n]
        found[pump.id] = PumpPoints(
            flow_m3s[rows] / speed, head_m[rows] / speed**2, efficiency[rows], tuple(modelled)
        )
    return found
