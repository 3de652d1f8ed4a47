"""From a request to a verified plan."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

from ..limits.pressure import run_failed
from ..network.hydraulics import LANES
from ..network.site_model import SiteModel
from ..records.plan import Effort, Plan, Report
from ..records.state import PlanRequest, PricePoint
from .causes import Progress, why_no_plan
from .deadband import with_deadband
from .extra_cost import paying_for
from .hold import holding, settled
from .live_aims import with_floors_for_today, with_headroom, with_reachable_targets
from .methods import choose_method
from .pressure_margin import with_pressure_margin
from .problem import Evaluation, Problem
from .repeatable import BALANCES_BY_LUCK, EarlierBests
from .reports import leakage_by_step
from .search import Budget, Search, spend
from .spare_starts import with_spare_starts
from .standby_runs import with_standby_runs
from .starts import unless_needless
from .verdict import verdict
from .write_up import outlook_of, steps_of

# Each leaves a repeatable day as it is. The hold comes last, since it goes by all the others' margins.
_LIVE_AIMS = (
    with_floors_for_today,
    with_reachable_targets,
    with_headroom,
    with_pressure_margin,
    with_spare_starts,
    holding,
)


def make_plan(
    site_model: SiteModel,
    request: PlanRequest,
    *,
    plan_id: str,
    day: datetime,
    prices: Sequence[PricePoint],
    clock: Callable[[], float],
    watch: Callable[[Evaluation], None] | None = None,
) -> Plan:
    site = site_model.site
    method_name, objective = (
        request.method or site.planning.method,
        request.objective or site.planning.objective,
    )
    seed = site.planning.seed if request.seed is None else request.seed
    method = choose_method(site_model, method_name, objective, request.fronts)
    began = clock()
    progress, earlier = Progress(), EarlierBests()
    watchers = (progress.note, earlier.note, *filter(None, [watch]))
    budget = Budget(clock, began + (request.budget_s or site.planning.budget_s), request.work, watchers)
    problem = Problem.pose(site_model, request.state, day, request.previous, prices)
    if request.unfinished:
        problem = problem.following(request.unfinished, announced=False)
    for live_aim in _LIVE_AIMS:
        problem = live_aim(problem)
    with ThreadPoolExecutor(LANES, thread_name_prefix="search") as lanes:
        search = Search(problem, seed, lanes, request.fronts)
        work, converged = spend(budget, search, method(search))
    if (best := search.best) is None:
        raise RuntimeError(f"method {method_name} offered no schedule")
    dependable = earlier.dependable(problem, best) if objective == "cost" and not request.fronts else best
    best, change = settled(problem, unless_needless(problem, dependable or best), search.steady)
    best = with_standby_runs(problem, with_deadband(problem, best))
    if not problem.changes(best.values) and not problem.overruled:
        change = None
    # The verdict is on the problem as it was posed, whatever the method made of it meanwhile.
    found = verdict(problem, best, doubts=() if dependable else (BALANCES_BY_LUCK,))
    comparable = request.state is None and not run_failed(site_model.network, site_model.existing)
    causes: tuple[str, ...] = ()
    dearer: tuple[str, ...] = ()
    if found.status == "infeasible":
        existing = site_model.hydraulics.run(problem.conditions, problem.horizon.edges_s, None)
        causes = why_no_plan(
            problem, best, existing, still_improving=not converged and progress.still_improving
        )
    elif comparable:
        dearer = paying_for(problem, best, site_model.existing, objective)
    report = search.report()
    if request.leakage:
        report = report.model_copy(update={"leakage": leakage_by_step(problem, best)})
    return Plan(
        id=plan_id,
        site=site.name,
        start=problem.horizon.start,
        status=found.status,
        reasons=found.reasons,
        steps=steps_of(problem, best.values),
        predicted=problem.costs.totals(best.run.trace),
        currency=site.tariff.currency,
        existing=problem.costs.totals(site_model.existing) if comparable else None,
        outlook=outlook_of(problem, best),
        breaches=found.breaches,
        binding=found.binding,
        eased=found.eased,
        change=change,
        paying_for=dearer,
        causes=causes,
        report=None if report == Report() else report,
        effort=Effort(
            method=method_name,
            objective=objective,
            seed=seed,
            work=work,
            seconds=round(clock() - began, 3),
            converged=converged,
        ),
    )
