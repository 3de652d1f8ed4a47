"""Opens a model with its pumps made into sources of head, for the first level of Jin and Wu's method."""

from ctypes import c_double

from ...models.network.hydraulics import IDEAL_HEAD_M
from ...models.network.network import Network
from ...models.units import LITRE_M3
from . import codes as en
from .model_file import ModelFile
from .project import Project

# EPANET needs a curve to fall. This one loses so much at the end of the pump's own.
_DROOP_M = 0.05
# For a constant-power pump, which has no curve.
_USUAL_FLOW_M3S = 0.1


def ideal_pumps(network: Network, model: ModelFile) -> Project:
    project, pair = Project(model), c_double * 2
    for pump in network.pumps:
        flow_m3s = max((flow for flow, _ in pump.performance.head_curve), default=_USUAL_FLOW_M3S)
        project.call("addcurve", f"pumphouse~{pump.link}".encode())
        curve = project.integer("getcount", en.CURVECOUNT)
        flows, heads = pair(0, 2 * flow_m3s / LITRE_M3), pair(IDEAL_HEAD_M, IDEAL_HEAD_M - _DROOP_M)
        project.call("setcurve", curve, flows, heads, 2)
        project.call("setheadcurveindex", pump.link + 1, curve)
    return project
