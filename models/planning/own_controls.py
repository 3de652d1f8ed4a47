"""What local control would do over a plan's horizon, from the state that the plan starts in."""

from dataclasses import replace

import numpy as np

from ..limits.limit import Context, Run
from ..limits.pressure import run_failed
from ..network.hydraulics import Conditions
from ..network.site_model import SiteModel


def run_own_controls(site_model: SiteModel, context: Context, conditions: Conditions) -> Run | None:
    """None if the run fails. A pump that is out of service now is out for the local controls too."""
    network, overrides = context.network, context.state.overrides if context.state else ()
    locked_off = frozenset(
        o.element
        for o in overrides
        if o.mode == "out of service" and o.begin <= context.horizon.start < o.end
    )
    locked_off |= {
        pump.id for n, pump in enumerate(network.pumps) if not context.availability.may[:, n].any()
    }
    conditions = replace(conditions, locked_off=locked_off & {pump.id for pump in network.pumps})
    trace = site_model.hydraulics.run(conditions, context.horizon.edges_s, None, min(site_model.existing_at))
    if run_failed(network, trace):
        return None
    links = [actuator.link for actuator in context.actuators]
    # Limits on a running pump are judged only in the steps that it runs right through.
    flowing = np.minimum.reduceat(np.abs(trace.flow_m3s[:, links]), trace.first_rows) > 0
    values = np.where(context.is_prv, network.initial_setting[links], flowing)
    return Run(trace, values, np.arange(context.horizon.step_count))
