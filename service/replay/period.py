"""One period of a replay, which starts from the recorded state and depends on no other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...adapters.config.site_file import SiteFile
from ...adapters.epanet.model_file import ModelFile
from ...models.economics.price_window import prices_around
from ...models.estimation.assessment import Assessment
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
from ..cycle.recording import Recording, history_s, learn_history
from .recorded_conditions import recorded_conditions
from .results import Interval, PeriodResult, Side


@dataclass(frozen=True, eq=False)
class Period:
    """All that a worker on another machine needs."""

    site_file: SiteFile
    model: ModelFile
    prices: tuple[PricePoint, ...]
    recording: Recording
    # When each cycle runs, in seconds since 1970, and then the period's end.
    edges_s: list[int]
    shadow: bool
    options: PlanRequest


class PeriodRun:
    """Given the same plans it always does the same, so a list of plans is all that resuming takes."""

    def __init__(self, period: Period, planner: SitePlanner) -> None:
        self._period, self.planner, self._site_model = period, planner, planner.site_model
        begin_s, end_s = period.edges_s[0], period.edges_s[-1]
        self._cycle = Cycle(self._site_model, followed=not period.shadow)
        learn_history(self._cycle, period.recording, begin_s - history_s(self._site_model), begin_s)
        self._assessment = self._prepare(begin_s)
        self._start = self._assessment.state
        self._recorded = recorded_conditions(self._site_model, self._cycle, period.recording, begin_s, end_s)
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
        return self.planner.plan(request.under(self._period.options))

    def step(self, plan: Plan | None) -> None:
        """Conclude this cycle with the plan, live through the interval, and prepare the next."""
        now_s, next_s = self._period.edges_s[len(self.intervals) : len(self.intervals) + 2]
        advice = self._cycle.conclude(utc(now_s), self._assessment, outcome_of(plan))
        self._cycle.adopt(advice)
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
                caused_breaches(self._site_model, self._start, run, existing, advised, continuous=continuous)
            ),
            existing_failed=run_failed(self._site_model.network, existing.trace),
            unmeasured=self._recorded.unmeasured,
        )

    def _closed_loop(self, advice: Recommendation, next_s: int) -> tuple[list[Piece], list[Piece]]:
        """The plant's tags fail just when the recorded ones did."""
        plant, pieces, until = self._plant, [], utc(next_s)
        while plant.time < until:
            pieces += plant.follow_to_next_change(until, advice)
            time_s = int(plant.time.timestamp())
            plant.faults.dead = self._recorded.silent_at(time_s)
            plant.faults.bad = set(self._recorded.refused_at(time_s))
            self._cycle.observe(plant.readings(), plant.time)
        self._assessment = self._prepare(next_s)
        return self._existing.advance(until, None), pieces

    def _shadow(self, advice: Recommendation, next_s: int) -> tuple[list[Piece], list[Piece]]:
        pieces = self._plant_as_recorded().follow(utc(next_s), advice)
        self._cycle.observe(self._period.recording.between(advice.time.timestamp(), next_s), utc(next_s))
        self._assessment = self._prepare(next_s)
        return (self._cycle.estimate.passage.pieces if self._cycle.estimate else []), pieces

    def _prepare(self, now_s: int) -> Assessment:
        return self._cycle.prepare(utc(now_s), prices=self._period.prices)

    def _plant_as_recorded(self) -> Plant:
        state, states = self._assessment.state, self._cycle.estimator.memory.link_states
        return Plant(
            self._site_model,
            state.time,
            state.levels_m,
            link_states=states,
            noise=0.0,
            demand=self._recorded.demand,
        )

    def _side(self, pieces: Sequence[Piece], recorded: PlantState | None) -> Side:
        network, run = self._site_model.network, row_by_row(pieces)
        trace, actuators = run.trace, self._site_model.hydraulics.actuators
        ran = trace.duration_s @ run.running(len(network.pumps)) / trace.duration_s.sum()
        valves: dict[str, ValveValue] = {
            actuator.id: value if actuator.kind == "prv" else "open" if value else "closed"
            for actuator, value in zip(actuators, run.values[0].tolist(), strict=True)
            if actuator.kind != "pump"
        }
        levels_m = pieces[-1].stretch.end_levels_m(pieces[-1].trace).tolist()
        start, horizon_s = pieces[0].stretch.horizon.start, self._site_model.site.planning.horizon_s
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
