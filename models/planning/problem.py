"""One planning problem, and the full model's verdict on a schedule for it.

A schedule is an array of values, with a row for each step and a column for each actuator.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cache, cached_property

import numpy as np

from ..economics.costs import Costs
from ..economics.prices import Prices
from ..limits import site_limits
from ..limits.availability import availability
from ..limits.limit import Context, Limit, Run
from ..limits.pressure import MIN_PRESSURE
from ..limits.storage import FINAL, TOTAL
from ..network.horizon import Horizon
from ..network.hydraulics import Conditions
from ..network.site_model import SiteModel
from ..numerics.arrays import Bools, Floats, Ints
from ..records.plan import Plan
from ..records.state import PlantState, PricePoint
from ..units import DAY_S, HOUR_S
from . import pump_duty
from .own_controls import run_own_controls

# A failed solve shows absurd figures; no single shortfall counts for more than this.
WORST_SLACK = -20.0
# So that ties go to the lower pressure, each metre of it is charged this share of existing operation's cost.
_TIE_BREAK = 1e-6
# Smaller moves of a speed or of a PRV than this share of its range are not a change of setpoint.
_SAME_SETTING = 0.002
# A metre of missed margin weighs this share of a metre's breach. More holds margins at a breach's expense.
_AIM_WEIGHT = 0.05
# Each actuator that departs from the held steps adds this share of the cost of a change. Less lets more of
# them change once one must.
EACH_CHANGE_SHARE = 0.25
# Advice that nobody follows saves nothing by changing, so it takes this many times the saving to change it.
_WHILE_IGNORED = 20
# How far a run may go beyond the usual count of solutions, and the range of that. More lets a tank shut and
# open for longer, and lets such a run take more of the budget.
_SPARE_NODE_SOLUTIONS, _SPARE_SOLVES = 2_000_000, (1_000, 3_000)


@dataclass(frozen=True, eq=False)
class Stress:
    """Higher demand over the first steps, under which the search aims to keep the pressure limits too."""

    conditions: Conditions
    # For each of those steps and each junction with a limit: the most loss of pressure to allow for.
    most_m: Floats
    # The loss under each set of values that has been tried in those steps. A search returns to few.
    lost_m: dict[bytes, Floats] = field(default_factory=dict)

    @property
    def step_count(self) -> int:
        return len(self.most_m)


@dataclass(frozen=True, eq=False)
class Evaluation:
    values: Floats
    # One for each hydraulic step that the plan must hold at; the ordinary one first.
    runs: tuple[Run, ...]
    # For each of the problem's limits: the least slack in each step and element, over the runs.
    slacks: tuple[Floats, ...]
    step_costs: Floats
    objective: float
    violation: float

    @property
    def run(self) -> Run:
        return self.runs[0]

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.objective


@dataclass(frozen=True, eq=False)
class Problem:
    site_model: SiteModel
    context: Context
    conditions: Conditions
    costs: Costs
    # The same limits for each hydraulic step; their bounds follow existing operation at that step.
    limits_at: dict[int, tuple[Limit, ...]]
    # Existing operation over this horizon and from this state; None where that run fails.
    own_controls: Callable[[], Run | None]
    # The last plan on this horizon's steps, and what it costs to change its first ones.
    previous: Floats | None = None
    change_cost: float = 0.0
    previous_age_s: float = 0.0
    previous_cost: float = 0.0
    stress: Stress | None = None
    # False where `previous` is only the best of a search that was cut short, and so binds nothing.
    announced: bool = True
    # The pumps and valves whose announced setpoints an outage or an override has since ruled out.
    overruled: tuple[str, ...] = ()
    # Each PRV's setting as last advised, or else as measured.
    settings_in_force_m: dict[str, float] = field(default_factory=dict)
    # Whether the held steps keep enough in hand; whether prices or demand have moved enough for a change to
    # pay; and whether the availability now fixes those steps.
    hold_is_safe: bool = False
    change_may_pay: bool = False
    pinned: bool = False

    @staticmethod
    def pose(
        site_model: SiteModel,
        state: PlantState | None,
        day: datetime,
        previous: Plan | None,
        series: Sequence[PricePoint],
    ) -> "Problem":
        site, network, actuators = site_model.site, site_model.network, site_model.hydraulics.actuators
        horizon = Horizon.live(site, state.time) if state else Horizon.repeatable(site, network, day)
        conditions = site_model.conditions(horizon, state)
        allowed = availability(site, actuators, horizon, state)
        context = Context(
            site, network, site_model.stations, actuators, horizon, allowed, site_model.existing, state
        )
        prices = Prices(site, network, horizon, conditions, series)
        costs = Costs(site, network, horizon, prices, state.billing_peak_kw if state else 0.0)
        if not network.tanks or context.is_prv.any():
            usual_cost = float(
                np.clip(
                    np.nan_to_num(abs(costs.totals(site_model.existing).energy_cost)), 1.0, pump_duty.DEAREST
                )
            )
            costs = replace(costs, pressure_price=_TIE_BREAK * usual_cost * HOUR_S / horizon.length_s)
        limits_at = {
            s: site_limits(replace(context, existing=trace)) for s, trace in site_model.existing_at.items()
        }
        own_controls = cache(lambda: run_own_controls(site_model, context, conditions))
        return Problem(site_model, context, conditions, costs, limits_at, own_controls).following(previous)

    def following(self, previous: Plan | None, *, announced: bool = True) -> "Problem":
        """The problem that goes on from this plan."""
        settings = dict(self.context.state.valves) if self.context.state else {}
        if previous and announced and (step := previous.step_at(self.horizon.start - timedelta(seconds=1))):
            settings |= step.valves
        problem = replace(
            self, settings_in_force_m={v: m for v, m in settings.items() if isinstance(m, float)}
        )
        if previous is None or previous.predicted is None or not previous.steps:
            return problem
        cost = previous.predicted.cost + previous.predicted.carbon_cost
        problem = replace(
            problem,
            previous=self.values_of(previous),
            change_cost=self._worth_having(cost),
            previous_age_s=-self.horizon.offset_s(previous.start),
            previous_cost=cost,
            announced=announced,
        )
        ruled_out = np.flatnonzero(problem.moved(self._as_planned(previous)).any(axis=0))
        return replace(problem, overruled=tuple(self.context.actuators[n].id for n in ruled_out))

    def with_limit(self, name: str, change: Callable[[Limit], Limit]) -> "Problem":
        """With that limit changed at every hydraulic step."""
        limits_at = {
            step_s: tuple(change(limit) if limit.name == name else limit for limit in limits)
            for step_s, limits in self.limits_at.items()
        }
        return replace(self, limits_at=limits_at)

    def _worth_having(self, cost: float) -> float:
        """What a change to announced advice must save. It is never made only to spare a start."""
        share, state = self.site_model.site.planning.worthwhile_saving, self.context.state
        worth = share * abs(cost) + (float(self.start_costs.max(initial=0)) if share else 0.0)
        return worth if state is None or state.advice_followed else _WHILE_IGNORED * worth

    @property
    def horizon(self) -> Horizon:
        return self.context.horizon

    @property
    def limits(self) -> tuple[Limit, ...]:
        return next(iter(self.limits_at.values()))

    @cached_property
    def held_steps(self) -> Bools:
        """The near-term steps, whose setpoints change only for a saving worth having."""
        hold_s = self.site_model.site.planning.hold_s if self.previous is not None and self.announced else 0
        return self.horizon.edges_s[:-1] < hold_s

    @cached_property
    def start_costs(self) -> Floats:
        return pump_duty.start_costs(self.context, self.costs)

    def starts(self, values: Floats) -> Ints:
        return pump_duty.count_starts(self.context, values[:, : len(self.start_costs)] > 0)

    @cached_property
    def extra_run_hours(self) -> Floats:
        return pump_duty.extra_run_hours(self.context)

    @cached_property
    def hours_ahead(self) -> Floats:
        """As much of `extra_run_hours` as is weighed against cost."""
        return np.minimum(self.extra_run_hours, pump_duty.WEAR_SPREAD_H)

    def demand_m3s(self, offset_s: Ints) -> Floats:
        """What the whole network is expected to draw at each offset."""
        by_zone = self.site_model.network.zone_demand_m3s(self.conditions.pattern_time_s(offset_s))
        return np.asarray((by_zone * self.conditions.demand_factors(offset_s, by_zone.shape[1])).sum(axis=1))

    def evaluate(self, values: Floats) -> Evaluation:
        """Run a schedule in the full model. Safe to call from several threads."""
        steps = np.arange(self.horizon.step_count)
        traces = [
            self.site_model.hydraulics.run(
                self.conditions, self.horizon.edges_s, values, s, self._most_solves(s)
            )
            for s in self.limits_at
        ]
        return self.judge(tuple(Run(trace, values, steps) for trace in traces))

    def _most_solves(self, step_s: int) -> int:
        """A tank that shuts and opens again every second can make one run outlast the whole budget."""
        spare = np.clip(_SPARE_NODE_SOLUTIONS // len(self.site_model.network.node_ids), *_SPARE_SOLVES)
        return 5 * len(self.site_model.existing_at[step_s].case) + int(spare)

    def judge(self, runs: tuple[Run, ...]) -> Evaluation:
        at_each_step = [
            [bounded(limit.slack(run)) for limit in limits]
            for run, limits in zip(runs, self.limits_at.values(), strict=True)
        ]
        slacks = [np.minimum.reduce(alike) for alike in zip(*at_each_step, strict=True)]
        violation = sum(map(self._violation, self.limits, slacks))
        for limit, slack in zip(self.limits, slacks, strict=True):
            if self.stress and limit.name == MIN_PRESSURE:
                lost_m = self._lost_under_stress_m(self.stress, limit, runs[0])
                near = slack[: len(lost_m)]
                violation += float((np.minimum(near, 0) - np.minimum(near - lost_m, 0)).sum())
                near -= lost_m
        values, trace = runs[0].values, runs[0].trace
        step_costs = np.nan_to_num(self.costs.by_case(trace))
        objective = step_costs.sum() + self.costs.demand_charge(trace) + self.change_charge(values)
        wear = pump_duty.wear_share(self.context, self.hours_ahead, runs[0].running(len(self.hours_ahead)))
        objective += abs(objective) * wear + self.start_costs @ self.starts(values)
        return Evaluation(values, runs, tuple(slacks), step_costs, float(objective), violation)

    def _lost_under_stress_m(self, stress: Stress, limit: Limit, run: Run) -> Floats:
        count = stress.step_count
        values = run.values[:count]
        if (key := values.tobytes()) not in stress.lost_m:
            trace = self.site_model.hydraulics.run(
                stress.conditions, self.horizon.edges_s[: count + 1], values
            )
            stressed_m = limit.measure(Run(trace, values, run.steps[:count]))
            stress.lost_m[key] = np.nan_to_num(limit.measure(run)[:count] - stressed_m)
        return np.clip(stress.lost_m[key], 0, stress.most_m)

    def _violation(self, limit: Limit, slack: Floats) -> float:
        """Missing a margin, or a live plan's target for a day hence, matters far less than a breach."""
        shortfall = -np.minimum(slack, 0)
        if not shortfall.any():
            return 0.0
        is_target = self.context.state is not None and limit.name in (FINAL, TOTAL)
        breach = (
            0.0 if is_target else np.maximum(shortfall - np.maximum(limit.margin, 0) / limit.scale, 0).sum()
        )
        return float(_AIM_WEIGHT * shortfall.sum() + (1 - _AIM_WEIGHT) * breach)

    def try_steps(self, steps: Ints, levels_m: Floats, values: Floats, *, instant: bool = False) -> Run:
        """Run single steps as independent cases; or, if `instant`, solve only their first moments."""
        duration_s = self.horizon.durations_s[steps] * (not instant)
        trace = self.site_model.hydraulics.batch(
            self.conditions, self.horizon.edges_s[steps], duration_s, levels_m, values
        )
        return Run(trace, values, steps)

    def moved(self, values: Floats) -> Bools:
        """For each held step and actuator: whether it differs from what was announced."""
        if self.previous is None:
            return np.zeros((0, values.shape[1]), dtype=bool)
        allowed = self.context.availability
        moved = np.abs(values - self.previous)[self.held_steps]
        return np.asarray(moved > _SAME_SETTING * (allowed.highest - allowed.lowest))

    def changes(self, values: Floats) -> bool:
        return bool(self.moved(values).any())

    def change_charge(self, values: Floats) -> float:
        moved = int(self.moved(values).any(axis=0).sum())
        return self.change_cost * (bool(moved) + EACH_CHANGE_SHARE * moved)

    def values_of(self, plan: Plan) -> Floats:
        """Another plan on this horizon's steps. Beyond its end, it repeats from a day earlier."""
        return self.allowed(self._as_planned(plan))

    def _as_planned(self, plan: Plan) -> Floats:
        horizon, allowed = self.horizon, self.context.availability
        length_s = sum(step.duration_s for step in plan.steps)
        at_s = horizon.edges_s[:-1] + horizon.durations_s // 2 - horizon.offset_s(plan.start)
        at_s = np.where(at_s < length_s, at_s, length_s - 1 - (length_s - 1 - at_s) % min(length_s, DAY_S))
        rows = np.maximum(np.searchsorted([step.offset_s for step in plan.steps], at_s, side="right") - 1, 0)
        named = [{**step.pumps, **step.valves} for step in plan.steps]
        table = [
            [
                value == "open" if isinstance(value := step.get(actuator.id, top), str) else value
                for actuator, top in zip(self.context.actuators, allowed.highest, strict=True)
            ]
            for step in named
        ]
        return np.asarray(np.array(table, dtype=float)[rows])

    def allowed(self, values: Floats) -> Floats:
        """The nearest schedule that keeps to the actuators' ranges, outages and bypasses."""
        return self.context.availability.nearest(values)


def best_of(evaluations: Iterable[Evaluation]) -> Evaluation:
    return min(evaluations, key=lambda evaluation: evaluation.rank)


def bounded(slack: Floats) -> Floats:
    """Slack with a failed solve's NaNs and absurd figures brought to `WORST_SLACK`."""
    return np.fmax(slack, WORST_SLACK)
