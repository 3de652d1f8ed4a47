"""What it takes to bring a cubic metre to each node: the energy of every pump on its way, and any price paid
for it at the source.

Water carries what has been spent on it downstream, and mixes where links meet. With V_l the volume through
link l from node u(l) to node n, and s_l what is spent in that link,

    x_n Σ V_l = Σ (V_l x_u(l) + s_l)

is solved for three things spent: energy (kWh), money at sources, and the share of the water that is pumped.
Water that arrives by gravity cannot be had on demand, so one more cubic metre is a pumped one: the energy is
divided by that share. This is proportional sharing, as used to trace flows in power grids.
"""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from ..network.hydraulics import Conditions, Trace, all_on
from ..network.site_model import SiteModel
from ..numerics.arrays import Floats
from ..units import HOUR_S

# Every pump is taken to run for this long beside existing operation's day, so that a tank which that day does
# not refill has a price too. More lets pumps that seldom run sway the others' figures.
_EVERY_PUMP_S = 60
# Less flow than this is the solver's rounding.
_TRICKLE_M3S = 1e-5
# Water that is pumped less often than this is gravity-fed. Less lets a trickle set a whole tank's price.
_SELDOM_PUMPED = 1e-5


@dataclass(frozen=True, eq=False)
class Lift:
    # For each node. One more cubic metre takes `kwh_per_m3`; the water that it gets now takes the mean.
    kwh_per_m3: Floats
    mean_kwh_per_m3: Floats
    price_per_m3: Floats
    # For each link: what passes in the model's day, either way.
    carried_m3: Floats


_known: WeakKeyDictionary[SiteModel, Lift] = WeakKeyDictionary()


def lift_of(site_model: SiteModel) -> Lift:
    if site_model not in _known:
        _known[site_model] = _traced(site_model)
    return _known[site_model]


def _traced(site_model: SiteModel) -> Lift:
    network, day = site_model.network, site_model.existing
    trace = Trace.joined([day, _with_every_pump(site_model)])
    weight_s = np.append(day.duration_s, [_EVERY_PUMP_S] * (len(trace.case) - len(day.case))) * trace.balanced
    flow_m3s = np.where(np.abs(trace.flow_m3s) > _TRICKLE_M3S, np.nan_to_num(trace.flow_m3s), 0.0)
    # Each link is listed twice: forwards, then backwards.
    volume_m3 = np.concatenate([weight_s @ np.maximum(sign * flow_m3s, 0) for sign in (1, -1)])
    carried_m3 = volume_m3.reshape(2, -1).sum(axis=0)
    upstream, downstream = np.vstack([network.link_ends, network.link_ends[:, ::-1]]).T
    count, pumps = len(network.node_ids), network.pump_links
    arriving_m3 = np.bincount(downstream, volume_m3, count)
    is_source = (arriving_m3 == 0) | (np.array(network.node_kinds) == "reservoir")
    # A tank's own water at the start keeps a loop with no source from having no solution.
    arriving_m3 = np.where(is_source, 1.0, arriving_m3 * (1 + 1e-9))

    def mixed(carrying_m3: Floats, spent: Floats, at_sources: Floats | float = 0.0) -> Floats:
        inflow = coo_array((carrying_m3 * ~is_source[downstream], (downstream, upstream)), (count, count))
        added = np.where(is_source, at_sources, np.bincount(downstream[pumps], spent, count))
        return np.asarray(splu((diags_array(arriving_m3) - inflow).tocsc()).solve(added))

    mean_kwh = mixed(volume_m3, weight_s @ np.nan_to_num(trace.power_kw) / HOUR_S)
    unpumped_m3 = np.where(np.isin(np.arange(len(volume_m3)), pumps), 0.0, volume_m3)
    pumped = mixed(unpumped_m3, volume_m3[pumps])
    prices = np.zeros(count)
    for name, source in site_model.site.sources.items():
        prices[network.node_index[name]] = source.price_per_m3 or 0.0
    return Lift(
        kwh_per_m3=np.divide(mean_kwh, pumped, out=np.zeros(count), where=pumped > _SELDOM_PUMPED),
        mean_kwh_per_m3=mean_kwh,
        price_per_m3=mixed(volume_m3, np.zeros(len(pumps)), prices),
        carried_m3=carried_m3,
    )


def _with_every_pump(site_model: SiteModel) -> Trace:
    """With the tanks half full and the planned valves open."""
    network, hydraulics = site_model.network, site_model.hydraulics
    values = all_on(network, hydraulics.actuators)
    levels_m = np.array([tank.empty_m + tank.range_m / 2 for tank in network.tanks])
    return hydraulics.run(Conditions(levels_m=levels_m), np.array([0, 1]), values[None])
