"""What a user would otherwise write: pymoo's GA over hourly on/off schedules, beside the default planner.

The GA is judged by our own limits. It runs once through WNTR's EpanetSimulator and once on the in-memory
toolkit, at the same time on a core each, and then the planner runs alone.
"""

from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from datetime import UTC, datetime
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import ElementwiseProblem
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.optimize import minimize
from pymoo.termination.max_time import TimeBasedTermination

from pumphouse.models.limits.limit import Run
from pumphouse.models.network.hydraulics import Trace
from pumphouse.models.network.pump import KW_PER_M_M3S
from pumphouse.models.planning.problem import Problem
from pumphouse.models.records.state import PlanRequest
from pumphouse.service.cycle.planner import SitePlanner
from tests.benchmarks.planner import timed_plan, unguarded

CASE = "cases/van-zyl.toml"


def run(shared, quick):
    print("With the guards off, as in the published results:\n")
    with unguarded(shared / CASE) as site:
        _compare(site, seconds=5 if quick else 300)


def _compare(site, seconds):
    with ProcessPoolExecutor(2, get_context("spawn")) as processes:
        runs = {name: processes.submit(_evolve, site, name, seconds) for name in ("WNTR", "toolkit")}
        results = {name: future.result() for name, future in runs.items()}
    with SitePlanner.open(site) as planner:
        plan, progress = timed_plan(planner, PlanRequest(budget_s=10))
    print(
        "| method | seconds | schedules tried | cost | the planner matches it after | times sooner |\n"
        + "|---" * 6
        + "|"
    )
    for name, (tried, violation, cost) in results.items():
        after_s = next((time_s for time_s, ours in progress if ours <= cost or violation), float("inf"))
        found = f"{cost:.2f}{' (breaks a limit)' if violation else ''}"
        print(f"| GA, {name} | {seconds} | {tried:,} | {found} | {after_s:.2f} s | {seconds / after_s:.0f} |")
    print(f"| pumphouse | {plan.effort.seconds:.1f} | | {plan.predicted.cost:.2f} | | |")


class _Schedules(ElementwiseProblem):
    def __init__(self, problem, evaluate):
        self.hour = problem.horizon.edges_s[:-1] // 3600
        self.judged, self.tried = evaluate, 0
        super().__init__(
            n_var=(self.hour[-1] + 1) * len(problem.context.actuators), n_ieq_constr=1, xl=0, xu=1
        )

    def values(self, bits):
        return bits.reshape(-1, self.hour[-1] + 1).T[self.hour].astype(float)

    def _evaluate(self, bits, out):
        self.tried += 1
        out["G"], out["F"] = self.judged(self.values(bits)).rank


def _evolve(site, engine, seconds):
    # WNTR's EPANET writes a scratch file in the working folder.
    with SitePlanner.open(site) as planner, TemporaryDirectory() as folder, chdir(folder):
        planner.warm_up()
        problem = Problem.pose(planner.site_model, None, datetime.now(UTC), None, ())
        schedules = _Schedules(
            problem, problem.evaluate if engine == "toolkit" else _through_wntr(problem, folder)
        )
        ga = GA(
            100,
            BinaryRandomSampling(),
            crossover=TwoPointCrossover(),
            mutation=BitflipMutation(),
            return_least_infeasible=True,
        )
        best = minimize(schedules, ga, TimeBasedTermination(seconds), seed=0, copy_algorithm=False).X
        return schedules.tried, *problem.evaluate(schedules.values(best)).rank


def _through_wntr(problem, folder):
    """The case's pumps follow hourly speed patterns, which are rewritten for each schedule."""
    import wntr

    network, horizon = problem.site_model.network, problem.horizon
    model = wntr.network.WaterNetworkModel(str(problem.site_model.site.network))
    model.options.time.report_timestep = model.options.time.hydraulic_timestep = int(horizon.durations_s[0])
    model.options.time.duration, steps = horizon.length_s, np.arange(horizon.step_count)
    per_hour, shift = horizon.step_count // 24, network.timing.pattern_start_s // 3600

    def evaluate(values):
        for column, pump in enumerate(network.pumps):
            model.get_pattern(model.get_link(pump.id).speed_pattern_name).multipliers = np.roll(
                values[::per_hour, column], shift
            )
        results = wntr.sim.EpanetSimulator(model).run_sim(file_prefix=str(Path(folder, "run")))
        pressure_m = results.node["pressure"][list(network.node_ids)].reindex(horizon.edges_s).to_numpy(float)
        flow_m3s = (
            results.link["flowrate"][list(network.link_ids)].reindex(horizon.edges_s).to_numpy(float)[:-1]
        )
        pumped_m3s, level_m = flow_m3s[:, network.pump_links], pressure_m[:, network.tank_nodes]
        efficiency = [
            np.interp(q, *zip(*p.performance.efficiency_curve, strict=True))
            for q, p in zip(pumped_m3s.T, network.pumps, strict=True)
        ]
        power_kw = KW_PER_M_M3S * pumped_m3s * network.pump_head_m(pressure_m[:-1]) / np.transpose(efficiency)
        trace = Trace(
            steps,
            horizon.edges_s[:-1],
            horizon.durations_s,
            pressure_m[:-1],
            flow_m3s,
            level_m[:-1],
            power_kw,
            steps >= 0,
            level_m[1:],
            unstable=steps < 0,
            asked_m3s=np.zeros(len(steps)),
        )
        return problem.judge((Run(trace, values, steps),))

    return evaluate
