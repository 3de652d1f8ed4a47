"""One period of a replay, which starts from the recorded state and depends on no other."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from ...adapters.config.site_file import SiteFile
from ...adapters.epanet.model_file import ModelFile
from ...models.economics.price_window import prices_around
from ...models.estimation.assessment import Assessment
from ...models.limits.limit import Run
from ...models.limits.pressure import run_failed
from ...models.network.hydraulics import CUT_OFF_M
from ...models.records.plan import Plan, ValveValue
from ...models.records.recommendation import Recommendation
from ...models.records.state import PlanRequest, PlantState, PricePoint
from ...models.simulation.account import Account, account_of
from ...models.simulation.breaches import caused_breaches
from ...models.simulation.operation import Piece, row_by_row, utc
from ...models.simulation.plant import Plant
from ..cycle.cycle import Cycle
from ..cycle.outcome import outcome_of
from ..cycle.planner import SitePlanner
from ..cycle.playback import history_s, learn_history
from ..cycle.recording import Recording
from .alarms import AlarmLog, RaisedAlarm
from .period_result import Interval, PeriodResult, Side
from .plant_choice import PlantChoice
from .recorded_conditions import recorded_conditions


@dataclass(frozen=True, eq=False)
class ReplayPeriod:
    """All that a worker on another machine needs."""

    site_file: SiteFile
    model: ModelFile
    plant: PlantChoice
    prices: tuple[PricePoint, ...]
    recording: Recording
    # When each cycle runs, in seconds since 1970, and then the period's end.
    edges_s: list[int]
    shadow: bool
    options: PlanRequest


class PeriodRun:
    """Given the same plans it always does the same, so a list of plans is all that resuming takes.

    The cycle and the planner have the site's model, and know the simulated plant only by its readings.
    """

    def __init__(self, period: ReplayPeriod) -> None:
        with ExitStack() as stack:
            self._period = period
            self._planner = stack.enter_context(SitePlanner(period.site_file, period.model))
            plant = stack.enter_context(SitePlanner(period.site_file, period.plant.model))
            self._plant_model = plant.site_model.corrected(period.plant.corrections)
            self._begin()
            self._opened = stack.pop_all()

    def close(self) -> None:
        self._opened.close()

    def _begin(self) -> None:
        period, site_model = self._period, self._planner.site_model
        begin_s, end_s = period.edges_s[0], period.edges_s[-1]
        self._cycle = Cycle(site_model, followed=not period.shadow)
        learn_history(self._cycle, period.recording, begin_s - history_s(site_model), begin_s)
        self._assessment = self._prepare(begin_s)
        self._start = self._assessment.state
        self._recorded = recorded_conditions(self._plant_model, self._cycle, period.recording, begin_s, end_s)
        self._alarms = AlarmLog(site_model, "advice")
        self._existing, self._plant = self._plant_as_recorded(), self._plant_as_recorded()
        self._existing_pieces: list[Piece] = []
        self._pieces: list[Piece] = []
        self._advised: list[bool] = []
        self.intervals: list[Interval] = []

    @property
    def finished(self) -> bool:
        return len(self.intervals) == len(self._period.edges_s) - 1

    def plan(self) -> Plan | None:
        if (request := self._assessment.request) is None:
            return None
        return self._planner.plan(request.under(self._period.options))

    def step(self, plan: Plan | None) -> None:
        """Conclude this cycle with the plan, live through the interval, and prepare the next."""
        now_s, next_s = self._period.edges_s[len(self.intervals) : len(self.intervals) + 2]
        advice = self._cycle.conclude(utc(now_s), self._assessment, outcome_of(plan))
        self._cycle.adopt(advice)
        if not self._period.shadow:
            self._alarms.after_cycle(self._assessment, advice)
        live_through = self._shadow if self._period.shadow else self._closed_loop
        existing, recommended = live_through(advice, next_s)
        self._existing_pieces += existing
        self._pieces += recommended
        self._advised += [advice.followed is not None] * sum(len(piece.trace.case) for piece in recommended)
        self.intervals.append(
            Interval(
                time=utc(now_s),
                status=advice.plan.status,
                reasons=advice.plan.reasons,
                local_control=advice.followed is None,
                out_of_time=bool(
                    plan and plan.status == "infeasible" and plan.effort and not plan.effort.converged
                ),
                existing=self._side(existing, self._assessment.state if self._period.shadow else None),
                recommended=self._side(recommended, None),
                flags=self._recorded.flags_at(now_s),
            )
        )

    def result(self) -> PeriodResult:
        run, existing = row_by_row(self._pieces), row_by_row(self._existing_pieces)
        advised, continuous = np.array(self._advised), not self._period.shadow
        return PeriodResult(
            intervals=tuple(self.intervals),
            breaches=tuple(
                caused_breaches(self._plant_model, self._start, run, existing, advised, continuous=continuous)
            ),
            existing_failed=run_failed(self._plant_model.network, existing.trace),
            unmeasured=self._recorded.unmeasured,
            starts={"existing": self._starts(existing), "recommended": self._starts(run)},
            alarms=(*self._recorded.alarms, *self._advice_alarms()),
            compared_tags=self._recorded.compared_tags,
            disagreements=self._recorded.disagreements,
        )

    def _starts(self, run: Run) -> dict[str, int]:
        pumps = self._plant_model.network.pumps
        counts = (np.diff(run.running(len(pumps)).astype(int), axis=0) > 0).sum(axis=0)
        return {pump.id: count for pump, count in zip(pumps, counts.tolist(), strict=True)}

    def _advice_alarms(self) -> list[RaisedAlarm]:
        """The simulated tags fail when the recorded ones did, and that is told once."""
        told = {alarm.id for alarm in self._recorded.alarms if alarm.kind in ("sensor", "telemetry")}
        return [alarm for alarm in self._alarms.raised if alarm.id not in told]

    def _closed_loop(self, advice: Recommendation, next_s: int) -> tuple[list[Piece], list[Piece]]:
        """The plant's tags are read as often as the recorded ones were, and fail just when they did."""
        plant, existing, pieces, until = self._plant, [], [], utc(next_s)
        while plant.time < until:
            self._alarms.issued(advice.setpoints(plant.time, 0))
            scan = plant.time + timedelta(seconds=self._recorded.scan_s)
            pieces += plant.follow_to_next_change(min(scan, until), advice)
            existing += self._existing.advance(plant.time, None)
            time_s = int(plant.time.timestamp())
            plant.faults.dead = self._recorded.silent_at(time_s)
            plant.faults.bad = set(self._recorded.refused_at(time_s))
            self._cycle.observe(plant.readings(), plant.time)
        self._assessment = self._prepare(next_s)
        return existing, pieces

    def _shadow(self, advice: Recommendation, next_s: int) -> tuple[list[Piece], list[Piece]]:
        pieces = self._plant_as_recorded().follow(utc(next_s), advice)
        self._cycle.observe(self._period.recording.between(advice.time.timestamp(), next_s), utc(next_s))
        self._assessment = self._prepare(next_s)
        done = self._cycle.estimate.passage.pieces if self._cycle.estimate else []
        return [self._in_the_plant(piece) for piece in done], pieces

    def _in_the_plant(self, piece: Piece) -> Piece:
        """What was done, in the model and the demand that the recommendations meet."""
        factors = self._plant_model.demand_factors(self._recorded.demand, piece.stretch.begin_s)
        stretch = replace(piece.stretch, site_model=self._plant_model, factors=factors)
        return Piece(stretch, piece.schedule, stretch.run(piece.schedule))

    def _prepare(self, now_s: int) -> Assessment:
        return self._cycle.prepare(utc(now_s), prices=self._period.prices)

    def _plant_as_recorded(self) -> Plant:
        state, states = self._assessment.state, self._cycle.estimator.memory.link_states
        return Plant(
            self._plant_model,
            state.time,
            state.levels_m,
            link_states={
                link: s for link, s in states.items() if link in self._plant_model.network.link_index
            },
            seed=int(state.time.timestamp()) % 2**32,
            noise=self._period.plant.noise,
            demand=self._recorded.demand,
        )

    def _side(self, pieces: Sequence[Piece], recorded: PlantState | None) -> Side:
        network, run = self._plant_model.network, row_by_row(pieces)
        trace, actuators = run.trace, self._plant_model.hydraulics.actuators
        ran = trace.duration_s @ run.running(len(network.pumps)) / trace.duration_s.sum()
        valves: dict[str, ValveValue] = {
            actuator.id: value if actuator.kind == "prv" else "open" if value else "closed"
            for actuator, value in zip(actuators, run.values[0].tolist(), strict=True)
            if actuator.kind != "pump"
        }
        levels_m = pieces[-1].stretch.end_levels_m(pieces[-1].trace).tolist()
        start, horizon_s = pieces[0].stretch.horizon.start, self._plant_model.site.planning.horizon_s
        prices = prices_around(self._period.prices, start, horizon_s)
        pressure_m = np.nan_to_num(trace.pressure_m[:, network.customers]).min(initial=CUT_OFF_M)
        return Side(
            account=sum((account_of(piece, prices) for piece in pieces), Account()),
            peak_kw=np.nan_to_num(trace.power_kw.sum(axis=1)).max(),
            lowest_pressure_m=max(pressure_m, 0.0),
            levels_m=recorded.levels_m
            if recorded
            else dict(zip((t.id for t in network.tanks), levels_m, strict=True)),
            pumps=dict(zip((pump.id for pump in network.pumps), ran.round(4).tolist(), strict=True)),
            valves=valves,
        )
