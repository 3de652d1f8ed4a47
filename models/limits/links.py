"""Limits on single links: the range of a link's flow, and a pump that runs only with another."""

from collections.abc import Iterator

import numpy as np

from ..numerics.arrays import Floats
from ..units import LITRE_M3
from .limit import Context, Limit, Run

LINK_FLOW, ONLY_WITH = "flow_lps", "only_with"
# A link that passes less than this carries no water.
_IDLE_LPS = 0.005
# This share of a range's larger end weighs the same as a metre, but never less than the floor.
_SHARE_PER_M, _LEAST_SCALE_LPS = 0.05, 0.05
# Two solutions of one state differ by about this much.
_NOISE_LPS = 1e-3


def link_limits(context: Context) -> Iterator[Limit]:
    yield from _flows(context)
    yield _order(context)


def _flows(context: Context) -> Iterator[Limit]:
    names = tuple(context.site.links)
    links = [context.network.link_index[name] for name in names]
    low_lps, high_lps = np.array([rules.flow_lps for rules in context.site.links.values()]).reshape(-1, 2).T
    scale_lps = np.maximum(_SHARE_PER_M * np.maximum(-low_lps, high_lps), _LEAST_SCALE_LPS)
    # An idle link stands inside its range, and near to no flow, so that the search sees little difference.
    inside_lps = np.minimum(scale_lps, (high_lps - low_lps) / 2)
    idle_lps = np.clip(0, low_lps + inside_lps, high_lps - inside_lps)

    def flow_lps(run: Run) -> Floats:
        found_lps = run.trace.flow_m3s[:, links] / LITRE_M3
        return np.where(np.abs(found_lps) < _IDLE_LPS, idle_lps, found_lps)

    wording = "link {element} carries {value:.2f} L/s, against at %s {bound:.2f} L/s"
    noise = _NOISE_LPS / scale_lps.max(initial=1.0)
    yield Limit(
        LINK_FLOW,
        names,
        lambda run: run.lowest(flow_lps(run)),
        low_lps,
        wording % "least",
        scale=scale_lps,
        noise=noise,
    )
    yield Limit(
        LINK_FLOW,
        names,
        lambda run: run.highest(flow_lps(run)),
        high_lps,
        wording % "most",
        -1,
        scale=scale_lps,
        noise=noise,
    )


def _order(context: Context) -> Limit:
    leads = context.availability.only_with
    pumps = context.network.pumps

    def alone(run: Run) -> Floats:
        running = run.running(len(pumps)).astype(np.float64)
        return running[:, list(leads)] - running[:, list(leads.values())]

    return Limit(
        ONLY_WITH,
        tuple(pumps[pump].id for pump in leads),
        alone,
        np.full(len(leads), 0.5),
        "pump {element} runs without the pump that it needs",
        sense=-1,
        scale=0.5,
    )
