"""What the guards read from existing operation, against which each of them is judged."""

from dataclasses import dataclass

import numpy as np

from ..network.hydraulics import CUT_OFF_M, Trace
from ..network.network import Network
from ..numerics.arrays import Bools, Floats, Ints
from ..units import LITRE_M3

# A link that carries no more than this is still.
STILL_M3S = 0.01 * LITRE_M3
# A customer below this pressure has no supply, though EPANET goes on forcing the demand through.
_UNSUPPLIED_M = -100.0
# Existing operation works if it always supplies this share of the customers. With less it is no guide to
# what pressures a working plan needs; asking more would drop every guard over one faulty zone.
_LEAST_SUPPLIED = 0.9
# A reservoir that is sent less than this is not being filled.
LEAST_FILL_M3 = 1.0
# A source that takes back less than this share of what it gives through the same pipes is only a source.
# Less would tie the draw on more sources to today's; more would let a plan drain more service reservoirs.
_LEAST_FILL_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class FilledReservoir:
    """A reservoir that stands for storage, such as a clearwell."""

    node: int
    # The links that fill it, and for each 1 if its flow is counted towards the reservoir, or else -1.
    links: Ints
    signs: Floats
    # Through those links, less what goes back through them.
    received_m3: float


def is_sound_reference(network: Network, trace: Trace) -> bool:
    """Customers who are cut off throughout, as unbuilt ones are, do not count."""
    pressure_m = trace.pressure_m[:, network.customers]
    connected = (pressure_m > -CUT_OFF_M).any(axis=0).sum()
    supplied = (pressure_m >= _UNSUPPLIED_M).all(axis=0).sum()
    nobody_supplied = len(network.customers) and not supplied
    return bool(trace.balanced.all() and supplied >= _LEAST_SUPPLIED * connected and not nobody_supplied)


def flows_past(network: Network, trace: Trace, nodes: Ints) -> Bools:
    """For each row and each of these nodes. Where nothing flows, EPANET's pressure may mean nothing."""
    # Slicing the sparse table itself would take as long as a small network's whole run.
    begins, counts = network.links_at.indptr[nodes], np.diff(network.links_at.indptr)[nodes]
    firsts = np.cumsum(counts) - counts
    links = network.links_at.indices[np.repeat(begins - firsts, counts) + np.arange(counts.sum())]
    return np.asarray(np.logical_or.reduceat(np.abs(trace.flow_m3s[:, links]) > STILL_M3S, firsts, axis=1))


def lowest_while_flowing_m(network: Network, trace: Trace) -> Floats:
    """For each node; infinite where water never flows."""
    flowing = flows_past(network, trace, np.arange(len(network.node_ids)))
    return np.asarray(np.where(flowing, trace.pressure_m, np.inf).min(axis=0))


def mean_demand_m3s(network: Network, trace: Trace) -> float:
    """What the guards on flows and volumes take their allowances from. It is never less than 1 L/s."""
    demand_m3s = network.zone_demand_m3s(trace.offset_s).sum(axis=1)
    return max(float(np.average(demand_m3s, weights=np.maximum(trace.duration_s, 1))), LITRE_M3)


def filled_reservoirs(network: Network, trace: Trace) -> list[FilledReservoir]:
    found = []
    for node in network.nodes_of("reservoir").tolist():
        links, signs = network.links_into(node)
        inward_m3s = trace.flow_m3s[:, links] * signs
        in_m3, out_m3 = (trace.duration_s @ np.maximum(way * inward_m3s, 0) for way in (1, -1))
        fills = in_m3 > LEAST_FILL_M3 / max(len(links), 1)
        if in_m3[fills].sum() > max(LEAST_FILL_M3, _LEAST_FILL_SHARE * out_m3[fills].sum()):
            received_m3 = float((in_m3 - out_m3)[fills].sum())
            found.append(FilledReservoir(node, links[fills], signs[fills], received_m3))
    return found
