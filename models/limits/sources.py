"""Limits on what is taken from each source: a daily volume, and a steady flow."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..network.hydraulics import Trace
from ..numerics.arrays import Bools, Floats
from ..site.equipment import SourceRules
from ..units import DAY_S, LITRE_M3
from .forms import CHANGE, CHANGES, Spans
from .limit import Context, Limit
from .spans import Total, flow_limit, new_spans, totals_limit

SOURCE_VOLUME, SOURCE_FLOW = "max_m3_per_day", "source_flow_lps"
FLOW_CHANGE, CHANGE_COUNT = "max_change_lps", "max_changes_per_day"
# This share of a daily volume, or of a flow, weighs the same as a metre; but never less than the floors.
_SHARE_PER_M, _LEAST_SCALE_M3, _LEAST_SCALE_LPS = 0.05, 1.0, 0.1
# Two solutions of one state differ by about this much, in those metres.
_FLOW_NOISE = 1e-3


def source_limits(context: Context) -> Iterator[Limit]:
    wording = "source {element} gives {value:.0f} m³, against at most {bound:.0f} m³, in that day"
    yield totals_limit(context.horizon, SOURCE_VOLUME, list(_quotas(context)), wording, -1)
    sources = context.site.sources
    if ranges := {name: rules.flow_lps for name, rules in sources.items() if rules.flow_lps}:
        yield from _ranges(context, ranges)
    if ramped := {name: rules for name, rules in sources.items() if rules.max_change_lps is not None}:
        yield _largest_changes(context, ramped)
    if counted := {name: rules for name, rules in sources.items() if rules.max_changes_per_day is not None}:
        yield _change_counts(context, counted)


def _drawn(context: Context, names: tuple[str, ...]) -> Callable[[Trace], Floats]:
    return lambda trace: context.network.drawn_m3s(names, trace.flow_m3s)


def _quotas(context: Context) -> Iterator[Total]:
    """A live plan keeps to what is left of each local day's volume. Every plan keeps to the daily volume
    over the horizon too, so that it does not lean on a tomorrow that it only half sees."""
    horizon = context.horizon
    local_day = horizon.wall_s[horizon.edges_s[:-1]] // DAY_S
    days = horizon.edges_s[:-1] // DAY_S if horizon.repeats else local_day - local_day[0]

    def rate_m3s(name: str, trace: Trace) -> Floats:
        return context.network.drawn_m3s([name], trace.flow_m3s)[:, 0]

    for name, source in context.site.sources.items():
        if (daily_m3 := source.max_m3_per_day) is not None:
            drawn_m3 = context.state.drawn_today_m3.get(name, 0.0) if context.state else 0.0
            windows = [(days == day, max(daily_m3 - drawn_m3 * (day == 0), 0.0)) for day in np.unique(days)]
            if len(windows) > 1:
                windows.append((days >= 0, daily_m3 * max(horizon.length_s / DAY_S, 1)))
            scale_m3 = max(_SHARE_PER_M * daily_m3, _LEAST_SCALE_M3)
            for steps, most_m3 in windows:
                yield Total(name, partial(rate_m3s, name), most_m3, scale_m3, steps)


def _own_pumps(context: Context, source: str) -> list[int]:
    """Those whose suction is piped to it."""
    network, zone = context.network, context.network.zones.of_node
    suctions = network.link_ends[network.pump_links, 0]
    return [int(n) for n in np.flatnonzero(zone[suctions] == zone[network.node_index[source]])]


def _shut_down(context: Context, source: str) -> Bools:
    """The steps in which none of its pumps may run."""
    pumps = _own_pumps(context, source)
    return np.asarray(~context.availability.may[:, pumps].any(axis=1) & bool(pumps))


def _ordered_to_change(context: Context, source: str) -> Bools:
    """The steps in which an outage or an order for one of its pumps begins or ends. It outranks the limit."""
    pumps, allowed = _own_pumps(context, source), context.availability
    orders = allowed.must[:, pumps].astype(np.int64) - ~allowed.may[:, pumps]
    ordered = (orders != np.roll(orders, 1, axis=0)).any(axis=1)
    if state := context.state:
        known = (state.pumps.get(context.network.pumps[pump].id) for pump in pumps)
        ordered[0] = any(
            p and order == (-1 if p.running else 1) for p, order in zip(known, orders[0], strict=True)
        )
    return np.asarray(ordered)


def _ranges(context: Context, ranges: dict[str, tuple[float, float]]) -> Iterator[Limit]:
    names, (low_lps, high_lps) = tuple(ranges), np.array(list(ranges.values())).T
    drawn_m3s, scale_lps = _drawn(context, names), np.maximum(_SHARE_PER_M * high_lps, _LEAST_SCALE_LPS)
    shut_down = np.column_stack([_shut_down(context, name) for name in names])
    wording = "source {element} gives {value:.1f} L/s, against at %s {bound:.1f} L/s"
    if low_lps.any():
        yield Limit(
            SOURCE_FLOW,
            names,
            lambda run: run.lowest(drawn_m3s(run.trace)) / LITRE_M3,
            np.where(shut_down | (low_lps == 0), -scale_lps, low_lps),
            wording % "least",
            scale=scale_lps,
            noise=_FLOW_NOISE,
        )
    yield Limit(
        SOURCE_FLOW,
        names,
        lambda run: run.highest(drawn_m3s(run.trace)) / LITRE_M3,
        high_lps,
        wording % "most",
        sense=-1,
        scale=scale_lps,
        noise=_FLOW_NOISE,
    )


def _mean_flows(form: int, context: Context, count: int) -> Spans:
    terms = new_spans(form, count, context.horizon)
    terms.steps["weight"] = 1 / (LITRE_M3 * np.maximum(context.horizon.durations_s, 1))
    return terms


def _largest_changes(context: Context, ramped: dict[str, SourceRules]) -> Limit:
    names, terms = tuple(ramped), _mean_flows(CHANGE, context, len(ramped))
    largest_lps = np.array([rules.max_change_lps for rules in ramped.values()], dtype=np.float64)
    ordered = np.column_stack([_ordered_to_change(context, name) for name in names])
    for n, (name, rules) in enumerate(ramped.items()):
        if history := context.state and context.state.sources.get(name):
            # A flow that stands outside its range goes straight back into it.
            low_lps, high_lps = rules.flow_lps or (0, np.inf)
            if low_lps - largest_lps[n] <= history.flow_m3s / LITRE_M3 <= high_lps + largest_lps[n]:
                terms.records["before"][n] = history.flow_m3s / LITRE_M3
    wording = "source {element} changes by {value:.1f} L/s, against at most {bound:.1f} L/s"
    bound_lps, scale_lps = np.where(ordered, np.inf, largest_lps), np.maximum(largest_lps, _LEAST_SCALE_LPS)
    return flow_limit(FLOW_CHANGE, names, _drawn(context, names), terms, bound_lps, wording, -1, scale_lps)


def _change_counts(context: Context, counted: dict[str, SourceRules]) -> Limit:
    """In any 24 hours of a live plan, with the changes already made; or in each day of a repeatable one."""
    names, terms, horizon = tuple(counted), _mean_flows(CHANGES, context, len(counted)), context.horizon
    terms.records["deadband"] = [rules.change_lps for rules in counted.values()]
    most = np.array([rules.max_changes_per_day for rules in counted.values()], dtype=np.float64)
    ordered = np.column_stack([_ordered_to_change(context, name) for name in names])
    day_before_s = horizon.edges_s[:-1] - DAY_S
    if context.state:
        terms.steps["window"] = np.searchsorted(horizon.edges_s, day_before_s, side="right")
    for n, (name, rules) in enumerate(counted.items()):
        if context.state and (history := context.state.sources.get(name)):
            made = history.changes_last_day if context.state.advice_followed else ()
            terms.records["before"][n] = history.settled_m3s / LITRE_M3
            made_s = np.array([horizon.offset_s(time) for time in made])
            terms.steps["changes_before"][n] = (made_s > day_before_s[:, None]).sum(axis=1)
            low_lps, high_lps = rules.flow_lps or (0, np.inf)
            ordered[0, n] |= not low_lps <= history.flow_m3s / LITRE_M3 <= high_lps
    wording = "source {element} makes change of flow {value:.0f} of a day, against at most {bound:.0f}"
    return flow_limit(
        CHANGE_COUNT, names, _drawn(context, names), terms, np.where(ordered, np.inf, most), wording, -1, 1.0
    )
