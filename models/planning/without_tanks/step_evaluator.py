"""Tries values for one step in the full model."""

from dataclasses import dataclass, replace

import numpy as np

from ...economics.leakage import excess_pressure_m
from ...limits.limit import Run
from ...network.hydraulics import Conditions, Hydraulics, Trace
from ...numerics.arrays import Floats, Ints
from ...units import HOUR_S
from ..problem import Evaluation, Problem, bounded
from ..spanning import Spanning

# Of a limit's allowance for the solver's noise. The rest lets a setting stand exactly at its bound.
_NOISE_UNSPENT = 0.99


@dataclass(frozen=True, eq=False)
class Figures:
    """One row for each case of a run."""

    run: Run
    # All that is paid for but the demand charge, and the energy's part of that.
    cost: Floats
    energy_cost: Floats
    excess_m: Floats
    peak_kw: Floats
    # The volume behind each span: one element of a limit over several steps.
    passed_m3: Floats
    # Of every limit that one step can keep or break alone.
    slack: Floats

    @property
    def violation(self) -> Floats:
        return np.asarray(-np.minimum(self.slack, 0).sum(axis=1))


class StepEvaluator:
    def __init__(self, problem: Problem, first: Evaluation) -> None:
        """`first` is any whole run; it shows when the model's remaining controls act."""
        self.problem, self.network = problem, problem.site_model.network
        self.spanning = Spanning(problem)
        self.spans = self.spanning.as_bounded(first)
        self.money = replace(problem.costs, pressure_price=0.0)
        self._first = first
        # The allowance for the solver's noise is left unspent, unless existing operation sets the bounds.
        context = problem.context
        strict = not context.no_worse and context.site.limits.min_pressure_m is not None
        self._limits = [
            (each, _NOISE_UNSPENT * each.noise * strict) for each in problem.limits if each.scope == "instant"
        ]
        self.reservoirs = self.network.nodes_of("reservoir")
        self.prvs, self.check_valves = self.network.links_of("PRV"), self.network.links_of("check valve")
        planned = {actuator.link for actuator in problem.context.actuators}
        self._has_controls = bool(self.network.controlled_links - planned)
        self._conditions = {0: problem.conditions}
        self.moments_s = [self._moments_s(step) for step in range(problem.horizon.step_count)]
        demand_m3s = problem.demand_m3s(np.concatenate(self.moments_s))
        self.demand_m3s = np.split(demand_m3s, np.cumsum([len(moments) for moments in self.moments_s])[:-1])

    def _moments_s(self, step: int) -> Ints:
        """Without tanks, nothing changes between one period of the patterns and the next."""
        timing, (begin_s, end_s) = self.network.timing, self.problem.horizon.edges_s[step : step + 2]
        into_period_s = (
            self.problem.conditions.model_time_s + timing.pattern_start_s + begin_s
        ) % timing.pattern_step_s
        return np.arange(begin_s - into_period_s, end_s, timing.pattern_step_s).clip(int(begin_s))

    def measure(self, step: int, rows: Floats) -> Figures:
        """Each row of values over the whole of the step."""
        trace = self._simulated(step, rows) if self._has_controls else self._sampled(step, rows)
        return self.figures(Run(trace, rows, np.full(len(rows), step)))

    def at_moment(
        self, step: int, rows: Floats, offset_s: int, hydraulics: Hydraulics | None = None
    ) -> Trace:
        """Steady solves, each taken to hold for the whole step."""
        count, horizon = len(rows), self.problem.horizon
        trace = (hydraulics or self.problem.site_model.hydraulics).batch(
            self._conditions_at(step),
            np.full(count, offset_s),
            np.zeros(count, np.int64),
            np.zeros((count, 0)),
            rows,
        )
        return replace(
            trace,
            offset_s=np.full(count, horizon.edges_s[step]),
            duration_s=np.full(count, horizon.durations_s[step]),
        )

    def _sampled(self, step: int, rows: Floats) -> Trace:
        moments_s, count = self.moments_s[step], len(rows)
        case, cases = np.repeat(np.arange(count), len(moments_s)), count * len(moments_s)
        trace = self.problem.site_model.hydraulics.batch(
            self.problem.conditions,
            np.tile(moments_s, count),
            np.zeros(cases, np.int64),
            np.zeros((cases, 0)),
            rows[case],
        )
        lasting_s = np.diff(moments_s, append=self.problem.horizon.edges_s[step + 1])
        return replace(
            trace, case=case, duration_s=np.tile(lasting_s, count), end_level_m=np.zeros((count, 0))
        )

    def _simulated(self, step: int, rows: Floats) -> Trace:
        """One case at a time, since a control that acts in one would carry over to the next."""
        horizon, hydraulics = self.problem.horizon, self.problem.site_model.hydraulics
        when = horizon.edges_s[[step]], horizon.durations_s[[step]]
        traces = [
            hydraulics.batch(self._conditions_at(step), *when, np.zeros((1, 0)), row[None]) for row in rows
        ]
        return Trace.joined([replace(trace, case=trace.case + n) for n, trace in enumerate(traces)])

    def _conditions_at(self, step: int) -> Conditions:
        problem = self.problem
        if not self._has_controls:
            return problem.conditions
        if step not in self._conditions:
            before = problem.site_model.hydraulics.run(
                problem.conditions, problem.horizon.edges_s[: step + 1], self._first.values[:step]
            )
            self._conditions[step] = replace(problem.conditions, link_states=before.end_link_states)
        return self._conditions[step]

    def figures(self, run: Run) -> Figures:
        trace, first_rows = run.trace, run.trace.first_rows

        def total(rates: Floats) -> Floats:
            return _finite(np.add.reduceat((rates.T * trace.duration_s).T, first_rows))

        prices = self.money.prices.with_carbon(trace.offset_s, trace.duration_s)
        excess_m = excess_pressure_m(self.network, self.money.site, trace.pressure_m)
        slacks = [limit.slack(run) - unspent for limit, unspent in self._limits]
        return Figures(
            run=run,
            cost=total(self.money.rates(trace)),
            energy_cost=total((trace.power_kw * prices).sum(axis=1)) / HOUR_S,
            excess_m=total(excess_m) / self.problem.horizon.durations_s[run.steps],
            peak_kw=_finite(run.highest(trace.power_kw.sum(axis=1))),
            passed_m3=total(self.spanning.rates_m3s(trace)),
            slack=bounded(np.hstack(slacks)),
        )


def _finite(figures: Floats) -> Floats:
    """A failed solve is marked by its breaches; its figures need only be harmless."""
    return np.where(np.isfinite(figures), figures, 0.0)
