"""How a solved network's flows and heads respond to small changes, by the adjoint of its equations.

About a solution, each link obeys      dq = u dH₁ - d dH₂ + s
and each junction                      Σ dq in - Σ dq out = dD

q is flow (m³/s), H₁ and H₂ the heads (m) at the link's ends, D demand, and s the flow that a change in the
link itself adds at fixed heads. For a pipe or a pump, u = d = 1 / |dh/dq|. A PRV that regulates has u = 0 and
a very large d, a PSV the reverse, and an FCV or a closed link neither. One transposed solve then gives an
output's response to every s, D and tank level at once.
The slopes come from the solution's own head losses, so any friction law will do.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from ...network.network import Network
from ...network.pump import Performance
from ...numerics.arrays import Bools, Floats

# Conductances in m³/s for each metre: of a valve that holds a pressure, of a shut link, and the most of any
# other. A wider spread is truer, and leaves the matrix worse conditioned.
HOLDING, _SHUT, _FREEST = 1e5, 1e-9, 1e3
# Head loss goes as about this power of flow, under each of EPANET's laws.
LOSS_EXPONENT = 1.9


class Sensitivities(NamedTuple):
    """For each case, output (axis 1) and link or node (axis 2)."""

    # To a flow added in the link at fixed heads.
    to_link: Floats
    # At a junction, to its demand; at a tank, to its level.
    to_node: Floats


def pump_slope(performance: Performance, flow_m3s: Floats, head_m: Floats, speed: Floats) -> Floats:
    """-dH/dq at these points of its curve."""
    flow_m3s, points = np.maximum(flow_m3s, 1e-9), np.array(performance.head_curve)
    if not len(points):
        slope = head_m / flow_m3s
    elif len(points) == 1:
        slope = 2 * (4 / 3 * points[0, 1] * speed**2 - head_m) / flow_m3s
    elif len(points) == 3 and points[0, 0] == 0:
        exponent = np.log((points[0, 1] - points[2, 1]) / (points[0, 1] - points[1, 1]))
        exponent /= np.log(points[2, 0] / points[1, 0])
        slope = exponent * (points[0, 1] * speed**2 - head_m) / flow_m3s
    else:
        segment = np.searchsorted(points[1:-1, 0], flow_m3s / np.maximum(speed, 1e-9))
        slope = -speed * (np.diff(points[:, 1]) / np.diff(points[:, 0]))[segment]
    return np.asarray(np.maximum(slope, 1 / _FREEST))


def conductances(
    network: Network, head_m: Floats, flow_m3s: Floats, pump_slopes: Floats, closed: Bools, regulating: Bools
) -> tuple[Floats, Floats]:
    """u and d, for each case and link."""
    loss_m = np.abs(head_m[:, network.link_ends[:, 0]] - head_m[:, network.link_ends[:, 1]])
    both = np.clip((np.abs(flow_m3s) + 1e-7) / (LOSS_EXPONENT * loss_m + 1e-10), _SHUT, _FREEST)
    both[:, network.pump_links] = 1 / pump_slopes
    both[closed] = _SHUT
    kinds = np.array(network.link_kinds)
    prv, psv, fcv, pbv = (regulating & (kinds == kind) for kind in ("PRV", "PSV", "FCV", "PBV"))
    both = np.where(prv | psv | fcv, _SHUT, np.where(pbv, _FREEST, both))
    return np.where(psv, HOLDING, both), np.where(prv, HOLDING, both)


def responses(
    network: Network, up: Floats, down: Floats, of_flows: Floats, of_heads: Floats
) -> Sensitivities:
    """Outputs are sums of flows and heads, with weights for each case, link or node, and output.
    The cases are solved as the blocks of one matrix."""
    (count, links), nodes, outputs = up.shape, len(network.node_ids), of_flows.shape[2]
    ends = (network.link_ends + nodes * np.arange(count)[:, None, None]).reshape(-1, 2)
    places, shape = (np.repeat(np.arange(count * links), 2), ends.ravel()), (count * links, count * nodes)
    is_junction = np.tile(np.array(network.node_kinds) == "junction", count)
    flow_of_heads = csr_array((np.stack([up, -down], axis=2).ravel(), places), shape=shape)
    into_junctions = csr_array(((is_junction[ends] * np.array([-1.0, 1.0])).ravel(), places), shape=shape)
    # The sliver keeps a part that is shut off from every source solvable.
    transposed = flow_of_heads.T @ into_junctions + diags_array(np.where(is_junction, -_SHUT / 100, 1.0))
    of_flows = of_flows.reshape(-1, outputs)
    factors = splu(transposed.tocsc(), permc_spec="MMD_AT_PLUS_A", relax=1, panel_size=1)
    adjoint = np.ascontiguousarray(factors.solve(flow_of_heads.T @ of_flows + of_heads.reshape(-1, outputs)))
    return Sensitivities(
        (of_flows - into_junctions @ adjoint).reshape(count, links, outputs).transpose(0, 2, 1),
        adjoint.reshape(count, nodes, outputs).transpose(0, 2, 1),
    )
