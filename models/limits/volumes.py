"""The guards of `limits.do_no_harm` on a day's volumes. docs/reference/guards.md gives their meaning."""

from collections.abc import Iterator

import numpy as np

from ..network.hydraulics import Trace
from ..numerics.arrays import Floats, Ints
from .limit import Context, Limit
from .reference import LEAST_FILL_M3, filled_reservoirs, mean_demand_m3s
from .spans import Total, totals_limit

RESERVOIR_INFLOW, WATER_DELIVERED, EMITTER_INFLOW = "reservoir_inflow", "water_delivered", "emitter_inflow"
VOLUME_GUARDS = RESERVOIR_INFLOW, WATER_DELIVERED, EMITTER_INFLOW

# A plan cannot repeat existing operation's heads exactly, so a volume may miss by these shares: of a
# reservoir's inflow, and of the demand. More lets a plan save by skimming; less may leave no plan at all.
_RESERVOIR_ALLOWANCE, _DEMAND_ALLOWANCE = 0.005, 0.0025
# This share of a reservoir's inflow, or of the demand, weighs the same as a metre.
_RESERVOIR_SHARE_PER_M, _DEMAND_SHARE_PER_M = 0.05, 0.02


def volume_limits(context: Context) -> Iterator[Limit]:
    if not context.guarded:
        return
    horizon = context.horizon
    wording = "reservoir {element} gets {value:.0f} m³, against at least {bound:.0f} m³"
    yield totals_limit(horizon, RESERVOIR_INFLOW, list(_reservoirs(context)), wording, sense=1)
    wording = "{element} get {value:.0f} m³ less than usual, against at most {bound:.0f} m³"
    yield totals_limit(horizon, WATER_DELIVERED, list(_customers(context)), wording, sense=-1)
    wording = "{element} draw in {value:.0f} m³, against at most {bound:.0f} m³"
    yield totals_limit(horizon, EMITTER_INFLOW, list(_emitters(context)), wording, sense=-1)


def _usual_m3(context: Context, rate_m3s: Floats) -> float:
    """The volume that the reference's rate gives over this horizon."""
    return float(np.average(rate_m3s, weights=context.reference.duration_s)) * context.horizon.length_s


def _demand_m3(context: Context) -> float:
    return mean_demand_m3s(context.network, context.ordinary) * context.horizon.length_s


def _reservoirs(context: Context) -> Iterator[Total]:
    network, ordinary = context.network, context.ordinary

    def at_least_as_much(node: int, links: Ints, signs: Floats) -> Total:
        def inflow_m3s(trace: Trace) -> Floats:
            return trace.flow_m3s[:, links] @ signs

        usual_m3s = inflow_m3s(context.reference)
        usual_m3, passing_m3 = _usual_m3(context, usual_m3s), _usual_m3(context, np.abs(usual_m3s))
        least_m3 = usual_m3 - _RESERVOIR_ALLOWANCE * abs(usual_m3)
        scale_m3 = max(_RESERVOIR_SHARE_PER_M * passing_m3, 1.0)
        return Total(network.node_ids[node], inflow_m3s, least_m3, scale_m3)

    bypasses = {network.link_index[rules.bypass] for rules in context.site.pumps.values() if rules.bypass}
    for filled in filled_reservoirs(network, ordinary):
        # Water that runs back round its own pump fills nothing.
        if bypasses.issuperset(filled.links.tolist()):
            continue
        yield at_least_as_much(filled.node, filled.links, filled.signs)
        # What it gives through its other links follows demand, so only a repeatable day can be held to that.
        links, signs = network.links_into(filled.node)
        gains = ordinary.duration_s @ ordinary.flow_m3s[:, links] @ signs > LEAST_FILL_M3
        if gains and len(links) > len(filled.links) and context.state is None:
            yield at_least_as_much(filled.node, links, signs)


def _customers(context: Context) -> Iterator[Total]:
    """They usually get a share of what they ask for, and on top of it whatever their emitters let out."""
    network, reference = context.network, context.reference
    if not (network.outflow_follows_pressure and len(network.customers)):
        return
    upstream, downstream = np.isin(network.link_ends, network.customers).T
    signs = downstream.astype(float) - upstream
    taken_m3, asked_m3 = (
        _usual_m3(context, reference.flow_m3s @ signs),
        _usual_m3(context, reference.asked_m3s),
    )
    share = min(taken_m3 / asked_m3, 1.0) if asked_m3 > 0 else 1.0
    on_top_m3s = (taken_m3 - share * asked_m3) / context.horizon.length_s

    def short_m3s(trace: Trace) -> Floats:
        return np.asarray(share * trace.asked_m3s + on_top_m3s - trace.flow_m3s @ signs)

    usual_m3 = max(abs(taken_m3), 1.0)
    yield Total("customers", short_m3s, _DEMAND_ALLOWANCE * usual_m3, _DEMAND_SHARE_PER_M * usual_m3)


def _emitters(context: Context) -> Iterator[Total]:
    """Under suction EPANET runs an emitter backwards, and that water costs nothing."""
    network = context.network
    nodes = np.setdiff1d(network.emitters, network.demands.node)
    if not len(nodes):
        return

    def drawn_in_m3s(trace: Trace) -> Floats:
        return np.asarray(np.maximum(-network.inflow_m3s(nodes, trace.flow_m3s), 0).sum(axis=1))

    demand_m3 = _demand_m3(context)
    most_m3 = _usual_m3(context, drawn_in_m3s(context.reference)) + _DEMAND_ALLOWANCE * demand_m3
    yield Total("emitters", drawn_in_m3s, most_m3, _DEMAND_SHARE_PER_M * demand_m3)
