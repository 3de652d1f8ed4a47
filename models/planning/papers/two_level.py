"""Jin and Wu's merged two-level method, extended with PRV settings and open-or-closed valves.

The first level solves the network with each station giving a fixed head H (m), which yields its flow Q
(m³/s). The second (`look_up.py`) finds a combination for each (H, Q). NSGA-II varies the heads to minimise

    f₁ = the step's cost, with the combinations' power (money)
    f₂ = the number of nodes and pipes outside a limit
    f₃ = the number of stations with no match + Σ_stations (|Q_c − Q| / Q) / (stations + 1)

where Q_c is the flow of the combination that was looked up.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...limits.limit import Run
from ...limits.pressure import NETWORK_LIMITS
from ...network.hydraulics import IDEAL_HEAD_M, Trace
from ...numerics.arrays import Floats, Ints
from ...numerics.genetic import Breeding, Evolution, Genes
from ...records.plan import Report
from ...site.planning import Objective
from ..search import Search
from ..without_tanks.choices import NO_FLOW_M3S
from ..without_tanks.day import Day
from ..without_tanks.trials import Trial, TrialLog
from .generations import breed_steps
from .look_up import CombinationTable

# The paper's settings.
BREEDING = Breeding(population=100, generations=100, crossover=0.6, mutation=0.1)
# A look-up is believed where each station's flow in the unmodified model is within this share of it.
LARGEST_FLOW_ERROR = 0.05
# The grid of PRV settings. A finer one comes closer to the limits, and takes more generations to search.
_SETTING_STEP_M = 0.25
# Members run in the unmodified model. More give the day more to choose from, at a full solve each.
_CHECKS_PER_GENERATION = 8
# The paper's "very large number", in steps' costs: it keeps a station with no match from looking cheap.
_NO_MATCH_PENALTY = 100


def plan_two_level(search: Search, objective: Objective) -> Iterator[None]:
    day = Day(search)
    yield
    site_model = search.problem.site_model
    if not day.trials.choices.groups and not day.trials.choices.prvs:
        return
    tables = [
        CombinationTable(*pair) for pair in zip(site_model.stations, site_model.combinations, strict=True)
    ]
    steps = [_TwoLevelStep(day.trials, step, tables, day.seed()) for step in day.trials.steps]

    def report() -> Report:
        errors = [step.flow_errors.get(trial) for step, trial in zip(steps, day.lineup.trials, strict=True)]
        by_station = {
            station.name: [None if each is None else float(each[n]) for each in errors]
            for n, station in enumerate(site_model.stations)
        }
        return day.report().model_copy(update={"flow_errors": by_station})

    search.report = report
    yield
    yield from breed_steps(day, steps, objective)


class _TwoLevelStep:
    """The genes are whole numbers: each station's head, each open-or-closed valve, and each PRV's setting.
    They are judged at the step's highest demand."""

    def __init__(self, trials: TrialLog, step: int, tables: Sequence[CombinationTable], seed: int) -> None:
        self._trials, self._step, self._tables, choices = trials, step, tables, trials.choices
        self._ideal = trials.problem.site_model.hydraulics.with_ideal_pumps()
        self._moment_s = int(trials.evaluator.moments_s[step][trials.evaluator.demand_m3s[step].argmax()])
        self._type_count = kinds = len(choices.types)
        self._in_station = choices.in_group[:, :kinds] @ (
            choices.station_of[:, None] == np.arange(len(tables))
        )
        fewest, most = choices.fewest[step], choices.most[step]
        self._allowed = [
            ((table.counts >= fewest[:kinds][own]) & (table.counts <= most[:kinds][own])).all(axis=1)
            for n, table in enumerate(tables)
            for own in [choices.station_of == n]
        ]
        self._grid = np.maximum(np.ceil((choices.highest - choices.lowest)[kinds:] / _SETTING_STEP_M), 1)
        lowest = np.concatenate([np.zeros(len(tables)), fewest[kinds:], np.zeros(len(self._grid))])
        highest = np.concatenate([[len(table.head_m) - 1 for table in tables], most[kinds:], self._grid])
        genes = Genes(lowest, highest, np.ones(len(lowest), dtype=bool))
        self._evolution = Evolution.nsga2(genes, BREEDING, 3, np.random.default_rng(seed))
        self._checked: set[bytes] = set()
        self.flow_errors: dict[Trial, Floats] = {}

    @property
    def done(self) -> bool:
        return self._evolution.done

    def breed(self) -> None:
        trials, choices, step = self._trials, self._trials.choices, self._step
        genes, count = self._evolution.ask().astype(np.int64), BREEDING.population
        heads, gates, grid = np.split(genes, [len(self._tables), genes.shape[1] - len(self._grid)], axis=1)
        settings = np.tile(choices.highest, (count, 1))
        prvs = slice(self._type_count, None)
        settings[:, prvs] = (
            choices.lowest[prvs] + (choices.highest - choices.lowest)[prvs] * grid / self._grid
        )
        settings = np.clip(settings, *choices.ranges(step))
        rows = self._first_level(heads, gates, settings)
        trace = trials.evaluator.at_moment(step, rows, self._moment_s, self._ideal)
        flow_m3s = self._station_flows(trace)
        matches = [
            t.look_up(heads[:, n], flow_m3s[:, n], self._allowed[n]) for n, t in enumerate(self._tables)
        ]
        power_kw = np.zeros_like(trace.power_kw)
        for station, match in zip(trials.problem.site_model.stations, matches, strict=True):
            power_kw[:, station.members[0]] = match.power_kw
        run = Run(replace(trace, power_kw=power_kw), rows, np.full(count, step))
        cost = np.nan_to_num(trials.evaluator.money.by_case(run.trace), posinf=0)
        slacks = [limit.slack(run) for limit in trials.problem.limits if limit.name in NETWORK_LIMITS]
        low = sum((~(slack >= 0)).sum(axis=1) for slack in slacks) + ~trace.balanced * len(
            trials.evaluator.network.node_ids
        )
        # As in the paper, the whole part counts stations with no match, and the rest is the mismatch.
        unmatched = sum((~match.found for match in matches), np.zeros(count))
        mismatch = unmatched + sum(match.error for match in matches) / (len(matches) + 1)
        objectives = np.column_stack(
            [cost + _NO_MATCH_PENALTY * trials.scale(step) * mismatch * (unmatched > 0), low, mismatch]
        )
        self._evolution.tell(objectives)
        counts = np.hstack([*(match.counts for match in matches), gates])
        sound = np.flatnonzero((unmatched == 0) & (low == 0))
        new = {
            key: n
            for n in sound[np.argsort(cost[sound], kind="stable")]
            if (key := genes[n].tobytes()) not in self._checked
        }
        if checked := list(new.values())[:_CHECKS_PER_GENERATION]:
            self._checked.update(genes[n].tobytes() for n in checked)
            self._check(
                counts[checked], choices.tidy(step, counts[checked], settings[checked]), flow_m3s[checked]
            )

    def _first_level(self, heads: Ints, gates: Ints, settings: Floats) -> Floats:
        """Values for the model with ideal pumps."""
        choices = self._trials.choices
        head_m = (
            np.array([table.head_m[heads[:, n]] for n, table in enumerate(self._tables)])
            .reshape(-1, len(heads))
            .T
        )
        on = (head_m @ self._in_station.T > 0) & choices.allowed.may[self._step]
        on |= gates @ choices.in_group[:, self._type_count :].T > 0
        speeds = np.sqrt(head_m / IDEAL_HEAD_M)[:, choices.station_of]
        return choices.values(on, np.hstack([speeds, settings[:, self._type_count :]]))

    def _station_flows(self, trace: Trace) -> Floats:
        links = self._trials.evaluator.network.pump_links
        return np.asarray(np.nan_to_num(trace.flow_m3s[:, links]) @ self._in_station[: len(links)])

    def _check(self, counts: Ints, settings: Floats, looked_up_m3s: Floats) -> None:
        """Runs the combinations in the unmodified model, and keeps those whose flows bear the look-up out."""
        trials, step, choices = self._trials, self._step, list(zip(counts, settings, strict=True))
        figures = trials.evaluator.measure(step, trials.rows(step, choices))
        trace = figures.run.trace
        at_moment = (trace.offset_s <= self._moment_s) & (self._moment_s < trace.offset_s + trace.duration_s)
        flow_m3s = self._station_flows(trace)[at_moment]
        apart_m3s = np.abs(flow_m3s - looked_up_m3s)
        errors = np.where(apart_m3s > NO_FLOW_M3S, apart_m3s / np.maximum(flow_m3s, NO_FLOW_M3S), 0.0)
        confirmed = np.flatnonzero((errors <= LARGEST_FLOW_ERROR).all(axis=1))
        for n, trial in zip(
            confirmed, trials.record(step, [choices[n] for n in confirmed], figures, confirmed), strict=True
        ):
            self.flow_errors[trial] = min(self.flow_errors.get(trial, errors[n]), errors[n], key=np.sum)
