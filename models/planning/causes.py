"""Why no plan was found."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..limits.equipment import DELIVERY, PUMP_HEAD
from ..limits.guards import CURVE_END, DEAD_HEAD, INSTANT_GUARDS
from ..limits.limit import Limit, Run
from ..limits.pressure import BALANCE, MAX_PRESSURE, MIN_PRESSURE
from ..limits.storage import FINAL, REQUIRED, RESERVE, SHORT_OF_FULL_M, TOTAL
from ..limits.titles import title_of
from ..limits.volumes import VOLUME_GUARDS
from ..network.hydraulics import CUT_OFF_M, Trace
from ..records.plan import LimitNote
from ..simulation.survey import Survey
from ..units import format_duration
from .problem import Evaluation, Problem
from .starts import flat_out, like_existing

# These ask which pumps are told to run, and existing operation changes that within a step.
NEED_A_SCHEDULE = DELIVERY, PUMP_HEAD, CURVE_END, DEAD_HEAD
# More pumping can only help these.
_LACK_OF_WATER = RESERVE, FINAL, TOTAL, REQUIRED
# A search was still improving if the last half of its work brought the violation below this share.
_IMPROVES = 0.95
# A limit that is kept by less than this, in metres or what weighs the same, stands in the way.
_JUST_KEPT = 0.05
MOST_NAMED = 3


def worst_of_each(problem: Problem, limits: Sequence[Limit], run: Run) -> list[LimitNote]:
    worst = (next(limit.notes(run, problem.horizon), None) for limit in limits)
    return [note for note in worst if note]


@dataclass
class Progress:
    """Told the best schedule after each unit of a search's work."""

    violations: list[float] = field(default_factory=list)

    def note(self, best: Evaluation) -> None:
        self.violations.append(best.violation)

    @property
    def still_improving(self) -> bool:
        """A search that has only tried its first schedules has yet to show that it cannot."""
        seen = self.violations
        return len(seen) <= 2 or seen[-1] < _IMPROVES * seen[(len(seen) - 1) // 2]


def why_no_plan(
    problem: Problem, evaluation: Evaluation, existing: Trace, *, still_improving: bool
) -> tuple[str, ...]:
    """For the nearest schedule that was found, whole sentences on the cause and what to do about it."""
    broken = {
        (note.limit, note.element): note
        for run, limits in zip(evaluation.runs, problem.limits_at.values(), strict=True)
        for note in worst_of_each(problem, limits, run)
    }
    notes = list(broken.values())
    short = [note for note in notes if note.limit in _LACK_OF_WATER]
    all_running = problem.evaluate(flat_out(problem)).run if short else None
    beyond_reach = [
        *_too_high(problem, notes),
        *(_too_little(problem, short, all_running) if all_running else ()),
    ]
    beyond_reach += _nothing_to_deliver(problem, notes, existing)
    if beyond_reach:
        return (*beyond_reach, *_out_of_service(problem))
    barring = _broken_throughout(problem, all_running) if all_running else []
    causes = [f"Running every pump would break another limit ({note.text})." for note in barring]
    causes += [*_shared_with_existing(problem, notes, existing), *_out_of_service(problem)]
    if not causes and notes:
        causes = [_conflict(problem, evaluation, notes)]
    if guards := [title_of(note.limit) for note in (*notes, *barring) if _is_guard(problem, note.limit)]:
        causes.append(
            f"The limit on {guards[0]} is a guard against harm. If the model is right and the harm is "
            "acceptable, set limits.do_no_harm = false."
        )
    if still_improving:
        causes.append("The search was still improving when it stopped, so a longer budget may find a plan.")
    return tuple(causes)


def _is_guard(problem: Problem, name: str) -> bool:
    own_ceiling = name == MAX_PRESSURE and problem.context.site.limits.max_pressure_m is not None
    is_guard = name in (*INSTANT_GUARDS, *VOLUME_GUARDS) and not own_ceiling
    return problem.context.site.limits.do_no_harm and is_guard


def _too_high(problem: Problem, notes: list[LimitNote]) -> Iterator[str]:
    """A junction that the pumps cannot bring to its pressure."""
    network, horizon, values = problem.site_model.network, problem.horizon, flat_out(problem)
    limit_of = {limit.name: limit for limit in problem.limits}
    for note in (note for note in notes if note.limit == MIN_PRESSURE):
        limit, steps = limit_of[MIN_PRESSURE], np.searchsorted(horizon.edges_s, [note.offset_s] * 2)
        # A pump lowers the pressure on its suction side, so it is tried with none running too.
        stopped = np.where(np.arange(values.shape[1]) < len(network.pumps), 0.0, values[steps[0]])
        full_m = np.tile([tank.full_m - SHORT_OF_FULL_M for tank in network.tanks], (2, 1))
        run = problem.try_steps(steps, full_m, np.array([values[steps[0]], stopped]))
        column = limit.elements.index(note.element)
        if run.trace.balanced.all() and (limit.slack(run, with_margin=False)[:, column] < 0).all():
            best_m = limit.measure(run)[:, column].max()
            state = "is cut off" if best_m < -CUT_OFF_M else f"has only {best_m:.1f} m"
            full = " and every tank full" if network.tanks else ""
            yield (
                f"Junction {note.element} {state} even with every pump running{full}. "
                "Check it in the model, or give it a lower limit in limits.node_pressure_m."
            )


def _too_little(problem: Problem, short: list[LimitNote], all_running: Run) -> Iterator[str]:
    """A tank that the pumps cannot keep up."""
    limit_of = {limit.name: limit for limit in problem.limits}
    for note in short if all_running.trace.balanced.all() else ():
        limit = limit_of[note.limit]
        slack = limit.slack(all_running, with_margin=False)[:, limit.elements.index(note.element)]
        if slack.min() < 0 and not _feeds_a_pump(problem, note.element):
            which = "The tanks miss their" if note.limit == TOTAL else f"Tank {note.element} misses its"
            yield (
                f"{which} {title_of(note.limit)} even with every pump running throughout. "
                "Check the demand and the pumps' curves, or ease that limit."
            )
            return


def _nothing_to_deliver(problem: Problem, notes: list[LimitNote], existing: Trace) -> Iterator[str]:
    for note in notes:
        if (
            note.limit == DELIVERY
            and note.element in Survey(problem.site_model.network, existing).dead_headed
        ):
            yield (
                f"In the model, pump {note.element} at times holds up the pressure with no flow. A plan may "
                "not run a pump that delivers nothing, so give its zone some demand at every hour."
            )


def _broken_throughout(problem: Problem, run: Run) -> list[LimitNote]:
    limits = [limit for limit in problem.limits if limit.scope == "instant"]
    always = [limit for limit in limits if (limit.slack(run, with_margin=False) < 0).all(axis=0).any()]
    return worst_of_each(problem, always, run)[:MOST_NAMED]


def _feeds_a_pump(problem: Problem, tank: str) -> bool:
    """Running every pump is not the best that can be done for such a tank."""
    network = problem.site_model.network
    suction_zones = network.zones.of_node[network.link_ends[network.pump_links, 0]]
    return tank in network.node_index and network.zones.of_node[network.node_index[tank]] in suction_zones


def _out_of_service(problem: Problem) -> Iterator[str]:
    pumps, may = problem.site_model.network.pumps, problem.context.availability.may
    if names := [pump.id for n, pump in enumerate(pumps) if not may[:, n].all()]:
        yield f"For some or all of the time, these pumps may not run: {', '.join(names)}."


def _shared_with_existing(problem: Problem, notes: list[LimitNote], existing: Trace) -> Iterator[str]:
    if not existing.balanced.all():
        yield "EPANET cannot balance the model under its own controls either. Mend the model first."
        return
    run = Run(existing, like_existing(problem), np.arange(problem.horizon.step_count))
    wanted = {(note.limit, note.element) for note in notes if note.limit not in (*NEED_A_SCHEDULE, BALANCE)}
    shared = [
        note
        for limit in problem.limits
        for note in limit.notes(run, problem.horizon)
        if (note.limit, note.element) in wanted
    ]
    limits = problem.context.site.limits
    for note in shared[:MOST_NAMED]:
        mend = "Ease that limit, or check the model there."
        if note.limit in (MIN_PRESSURE, RESERVE) and not problem.context.no_worse:
            mend = 'To ask only that it gets no worse, set limits.existing_shortfalls = "no worse".'
        elif note.limit in (FINAL, TOTAL) and limits.final_level == "initial":
            mend = 'To end where they do, set limits.final_level = "existing".'
        yield f"The model's own controls break this too ({note.text}). {mend}"


def _conflict(problem: Problem, evaluation: Evaluation, notes: list[LimitNote]) -> str:
    broken = list(dict.fromkeys(note.limit for note in notes))
    pressing = [
        limit.name
        for limit in problem.limits
        if limit.name not in broken
        and limit.name != "availability"
        and _binds(problem, limit, evaluation.run)
    ]
    named = " and ".join(title_of(name) for name in broken[:MOST_NAMED])
    others = ", ".join(title_of(name) for name in dict.fromkeys(pressing))
    together = f" together with those that it only just keeps ({others})" if others else ""
    step = format_duration(problem.site_model.site.planning.step_s)
    return (
        f"No schedule was found that keeps the limits on {named}{together}. "
        f"Ease one of them, or let pumps switch more often than every {step}."
    )


def _binds(problem: Problem, limit: Limit, run: Run) -> bool:
    return next(limit.notes(run, problem.horizon, _JUST_KEPT), None) is not None
