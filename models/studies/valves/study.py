"""One valve study: its periods, its limits, and the pipes that may take a valve."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from ...economics.leakage import leakage_m3s
from ...errors import InputError, SiteKeyError, suggestion
from ...limits.availability import availability
from ...limits.limit import Context, Limit, Run
from ...limits.pressure import pressure_limits
from ...limits.storage import level_bounds_m
from ...network.horizon import Horizon
from ...network.hydraulics import CUT_OFF_M, Conditions, Trace
from ...network.network import Network
from ...numerics.arrays import Bools, Floats, Ints
from ...site import Site
from ...units import DAY_S, LITRE_M3, format_duration
from .hydraulics import Span, ValveHydraulics
from .kinds import Kind

# No tank may be drawn further than this share of its range below the lowest level that it sees today.
TANK_SLACK = 0.05
# The search judges a day by this many of its periods.
_KEY_PERIODS = 3
# A day in which no pressure swings by more than this is studied as one steady state, which is far quicker.
_SAME_STATE_M = 0.01
# A junction without demand that has less than this today may lose this much. Any other must stay above zero.
_SUCTION_ALLOWANCE_M = 1
# A tank that is below its reserve today may fall this much further, for the solver's noise.
_LEVEL_NOISE_M = 0.01


@dataclass(frozen=True)
class Question:
    kind: Kind
    max_valves: int
    # Pipe IDs. None allows every pipe that can take a valve.
    candidates: tuple[str, ...] | None = None
    excluded: tuple[str, ...] = ()
    # Seconds after midnight, for one steady state. Otherwise a day, in periods of `period_s`.
    at_s: int | None = None
    period_s: int | None = None


class Study:
    def __init__(self, site: Site, question: Question, hydraulics: ValveHydraulics) -> None:
        self.site, self.question, self.kind = site, question, question.kind
        self.hydraulics, self.network = hydraulics, hydraulics.network
        self.may_stand = _ends_allowed(self.network, question)
        self.candidates: Ints = np.flatnonzero(self.may_stand.any(axis=1))
        period_s = question.period_s or site.planning.step_s
        if (DAY_S % period_s or period_s < 60) and question.at_s is None:
            length = format_duration(period_s)
            raise InputError(
                f"periods must last a minute or more and fill a day, unlike {length}. Give --period 1h."
            )
        self.step_s = min(self.network.timing.hydraulic_step_s, period_s)
        self.span = self._span(period_s)
        fine_s = self.step_s if self.steady else site.planning.verify_step_s or self.step_s
        self.existing_at = {
            s: hydraulics.run((), self.span, s)[1] for s in dict.fromkeys([self.step_s, fine_s])
        }
        self.existing = self.existing_at[self.step_s]
        self.limits_at = {s: tuple(self._pressure_limits(trace)) for s, trace in self.existing_at.items()}
        self.leakage_lps = self.mean_leakage_lps(self.network, self.existing)
        if not self.leakage_lps > 0:
            raise SiteKeyError(
                ("leakage", "coefficient"), "the network leaks nothing, so there is nothing to cut. Raise it."
            )
        self._moments: dict[int, Conditions] = {}

    def _span(self, period_s: int) -> Span:
        instant = np.zeros(2, dtype=np.int64)
        if self.question.at_s is not None:
            offset_s = (self.question.at_s - self.network.timing.start_clock_s) % DAY_S
            return Span(self.hydraulics.moment(offset_s, self.step_s), instant)
        day = Span(Conditions(), np.arange(0, DAY_S + 1, period_s))
        if (
            self.network.tanks
            or any(np.ptp(p) for p in self.network.patterns)
            or self.network.controlled_links
        ):
            swing_m = np.ptp(self.hydraulics.run((), day, self.step_s)[1].pressure_m, axis=0)
            if swing_m.max() > _SAME_STATE_M:
                return day
        return Span(Conditions(), instant)

    @property
    def steady(self) -> bool:
        return not self.span.edges_s[-1]

    @property
    def period_count(self) -> int:
        return len(self.span.edges_s) - 1

    @cached_property
    def horizon(self) -> Horizon:
        """For the times in messages."""
        clock_s = self.network.timing.start_clock_s + self.span.start.model_time_s
        return Horizon(datetime.fromtimestamp(clock_s, UTC), UTC, self.span.edges_s, repeats=True)

    def mean_leakage_lps(self, network: Network, trace: Trace) -> float:
        rates_m3s = leakage_m3s(network, self.site.leakage, trace.pressure_m)
        return float(np.average(rates_m3s, weights=np.maximum(trace.duration_s, 1))) / LITRE_M3

    def lowest_pressure_m(self, trace: Trace) -> float:
        """Among customers who have water at all."""
        pressure_m = trace.pressure_m[:, self.network.customers]
        return float(pressure_m.min(initial=CUT_OFF_M, where=pressure_m > -CUT_OFF_M))

    @cached_property
    def _peaks(self) -> tuple[Ints, Floats]:
        """The time and the size of each period's highest demand."""
        offset_s = self.existing.offset_s
        demand_m3s = self.network.zone_demand_m3s(offset_s).sum(axis=1)
        rows = np.lexsort((-demand_m3s, self.existing.case))[self.existing.first_rows]
        return offset_s[rows], demand_m3s[rows]

    def moment(self, period: int) -> Conditions:
        """A period's valves are set for its highest demand."""
        if period not in self._moments:
            offset_s = int(self._peaks[0][period])
            self._moments[period] = (
                self.span.start if self.steady else self.hydraulics.moment(offset_s, self.step_s)
            )
        return self._moments[period]

    @cached_property
    def period_groups(self) -> list[Ints]:
        """Periods of like demand, the highest first."""
        by_demand = np.argsort(-self._peaks[1], kind="stable")
        return np.array_split(by_demand, min(_KEY_PERIODS, len(by_demand)))

    @property
    def key_periods(self) -> list[int]:
        return [int(group[len(group) // 2]) for group in self.period_groups]

    def _pressure_limits(self, existing: Trace) -> Iterator[Limit]:
        site, network = self.site, self.network
        allowed = availability(site, (), self.horizon, None)
        context = Context(site, network, (), (), self.horizon, allowed, existing, None)
        yield from (limit for limit in pressure_limits(context) if limit.elements)
        # Suction stops leaks on paper, and lets dirt in through them.
        lowest_m = existing.pressure_m.min(axis=0)
        others = np.setdiff1d(network.nodes_of("junction"), network.customers)
        others = others[lowest_m[others] > -CUT_OFF_M]
        yield Limit(
            "suction",
            tuple(network.node_ids[node] for node in others),
            lambda run: run.lowest(run.trace.pressure_m[:, others]),
            np.where(lowest_m[others] > _SUCTION_ALLOWANCE_M, 0.0, lowest_m[others] - _SUCTION_ALLOWANCE_M),
            "junction {element} has {value:.2f} m, against at least {bound:.2f} m",
        )

    def tank_limit(self, existing: Trace) -> Limit:
        tanks, lowest_m = self.network.tanks, existing.level_after_m.min(axis=0)
        reserve_m = np.minimum(
            level_bounds_m(self.site, self.network, existing)[0], lowest_m - _LEVEL_NOISE_M
        )
        return Limit(
            "tank level",
            tuple(tank.id for tank in tanks),
            lambda run: run.lowest(run.trace.level_after_m),
            np.maximum(reserve_m, lowest_m - TANK_SLACK * np.array([tank.range_m for tank in tanks])),
            "tank {element} falls to {value:.3f} m, against at least {bound:.3f} m",
            scope="level",
        )

    def on_original(self, fitted: Network, trace: Trace) -> Trace:
        """A run of the model with new valves, with the columns of the model without them."""
        nodes = [fitted.node_index[name] for name in self.network.node_ids]
        links = [fitted.link_index[name] for name in self.network.link_ids]
        return replace(trace, pressure_m=trace.pressure_m[:, nodes], flow_m3s=trace.flow_m3s[:, links])


# Gives the study in whichever process calls it, and can be pickled.
OpenStudy = Callable[[], Study]


def as_run(trace: Trace) -> Run:
    cases = np.arange(len(trace.end_level_m))
    return Run(trace, np.empty((len(cases), 0)), cases)


def slacks(limits: tuple[Limit, ...], trace: Trace, *, with_margin: bool) -> Floats:
    """For each case, how far inside each limit it is, with nothing allowed for the solver's noise."""
    run = as_run(trace)
    return np.hstack([limit.slack(run, with_margin=with_margin) - limit.noise for limit in limits])


def _ends_allowed(network: Network, question: Question) -> Bools:
    """For each link and end: whether a new valve may stand there."""
    allowed = (np.array(network.node_kinds) == "junction")[network.link_ends]
    if question.kind == "prv":
        # EPANET lets no PRV discharge where another valve holds the pressure or the flow.
        held = [
            network.link_ends[network.links_of("PRV")],
            network.link_ends[network.links_of("PSV", "FCV"), 0],
        ]
        allowed &= ~np.isin(network.link_ends, np.concatenate(held, axis=None))
    plain = (np.array(network.link_kinds) == "pipe") & ~network.starts_closed
    plain[list(network.controlled_links)] = False
    allowed &= plain[:, None]
    if question.candidates is not None:
        chosen = _pipes(network, "--candidates", question.candidates)
        for pipe in chosen:
            if not allowed[pipe].any():
                raise InputError(
                    f'--candidates: pipe "{network.link_ids[pipe]}" cannot take a valve, as it is closed, '
                    "controlled or a check valve, or has no free junction at either end. Leave it out."
                )
        allowed &= np.isin(np.arange(len(allowed)), chosen)[:, None]
    allowed[_pipes(network, "--exclude", question.excluded)] = False
    if not allowed.any():
        raise InputError("no pipe is left that can take a valve. Change --candidates or --exclude.")
    return np.asarray(allowed)


def _pipes(network: Network, flag: str, names: tuple[str, ...]) -> list[int]:
    pipes = {network.link_ids[pipe]: pipe for pipe in network.pipes.tolist()}
    for name in names:
        if name not in pipes:
            raise InputError(f'{flag}: the model has no pipe "{name}". {suggestion(name, pipes)}')
    return [pipes[name] for name in names]
