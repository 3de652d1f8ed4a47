"""Limits that keep stored water fresh: each tank's daily turnover, and a cap on its water's age."""

from collections.abc import Iterator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from ..network.hydraulics import Trace
from ..network.water_age import Ages, Transport
from ..numerics.arrays import Floats
from ..site.equipment import TankRules
from ..units import DAY_S, HOUR_S
from .forms import AGE, SWING, Spans, figures
from .limit import Context, Run
from .spans import SpanLimit, new_spans
from .storage import TURNOVER

MAX_AGE = "max_age"
# An age of e times the cap weighs this many metres. More would put the stalest tanks beyond the worst slack.
_M_PER_E_FOLD = 2.0
# The rounding of the solution for repeated days, in those metres.
_AGE_NOISE = 1e-3
# Only keeps a logarithm's argument above zero.
_LEAST_AGE_H = 1e-3


def water_quality_limits(context: Context) -> Iterator[SpanLimit]:
    rules = [context.site.tanks.get(tank.id, TankRules()) for tank in context.network.tanks]
    shares = [context.site.limits.min_turnover if r.min_turnover is None else r.min_turnover for r in rules]
    yield _turnover(context, {tank: share for tank, share in enumerate(shares) if share})
    yield _age(context, {tank: r.max_age_s / HOUR_S for tank, r in enumerate(rules) if r.max_age_s})


def _level_spans(form: int, context: Context, tanks: list[int], trace: Trace) -> Spans:
    spans = new_spans(form, len(tanks), context.horizon)
    spans.records["before"], spans.steps["series"] = trace.level_m[0, tanks], trace.end_level_m[:, tanks].T
    return spans


def _turnover(context: Context, shares: dict[int, float]) -> SpanLimit:
    """How far each tank's level swings in each whole day of the horizon."""
    tanks, day = context.network.tanks, context.horizon.day_of_step
    bound_m = np.full((len(day), len(shares)), -np.inf)
    bound_m[np.flatnonzero(np.diff(day, append=-1))] = [
        share * tanks[n].range_m for n, share in shares.items()
    ]

    def spans(run: Run) -> Spans:
        return _level_spans(SWING, context, list(shares), run.trace)

    return SpanLimit(
        TURNOVER,
        tuple(tanks[n].id for n in shares),
        lambda run: figures(spans(run)),
        bound_m,
        "tank {element} swings by {value:.2f} m, against at least {bound:.2f} m, in that day",
        scope="day",
        spans=spans,
        tanks=tuple(shares),
    )


def tank_ages(context: Context, trace: Trace) -> tuple[Floats, Ages]:
    """Each tank's age (h) at the start of a run, and through it. The pipes, and any tank whose age is not
    known, start as repeating the run would leave them; or its first day, if it is not a repeatable one."""
    network, known_h = context.network, context.state.ages_h if context.state else {}
    cycle = Transport(network, trace, np.inf if context.horizon.repeats else DAY_S, by_case=False)
    water = cycle.repeated(np.array([known_h.get(tank.id, np.nan) for tank in network.tanks]))
    return water.tanks_h, Transport(network, trace).carried(water)[1]


def ages_by_edge_h(context: Context, trace: Trace) -> Floats:
    """By [edge of a step, tank]."""
    if not context.network.tanks:
        return np.empty((context.horizon.step_count + 1, 0))
    first_h, ages = tank_ages(context, trace)
    return np.vstack([first_h, ages.end_h])


@dataclass(frozen=True, eq=False, kw_only=True)
class _AgeLimit(SpanLimit):
    """Ages range from hours to years, so slack goes by their logarithm."""

    @property
    def slack_per_unit(self) -> Floats:
        return np.full(len(self.elements), -_M_PER_E_FOLD)

    def slack(self, run: Run, *, with_margin: bool = True) -> Floats:
        inside = np.log(self.bound / np.maximum(self.measure(run), _LEAST_AGE_H)) * _M_PER_E_FOLD
        return np.asarray(inside - with_margin * self.margin / self.scale + self.noise)


def _age(context: Context, caps_h: dict[int, float]) -> SpanLimit:
    network, capped = context.network, list(caps_h)
    tanks = [network.tanks[n] for n in capped]
    known_h, cap_h = context.state.ages_h if context.state else {}, np.array(list(caps_h.values()))
    solved = WeakKeyDictionary[Trace, Ages]()

    def ages_in(trace: Trace) -> Ages:
        if trace not in solved:
            solved[trace] = tank_ages(context, trace)[1]
        return solved[trace]

    def spans(run: Run) -> Spans:
        found, ages = _level_spans(AGE, context, capped, run.trace), ages_in(run.trace)
        records, steps = found
        area_m2 = np.array([max(tank.area_m2, 1e-3) for tank in tanks])
        records["age_before_h"] = [known_h.get(tank.id, np.nan) for tank in tanks]
        records["floor_m"] = [tank.full_m for tank in tanks] - np.array(
            [t.volume_m3(t.full_m) for t in tanks]
        ) / area_m2
        steps["duration_h"] = context.horizon.durations_s / HOUR_S
        inflow_m, inflow_h = (ages.inflow_m3[:, capped] / area_m2).T, ages.inflow_h[:, capped].T
        # What leaves by a pipe of its own goes on leaving while the tank fills.
        rise_m = np.diff(steps["series"], prepend=records["before"][:, None])
        outflow_m = np.maximum(inflow_m - rise_m, 0)
        usual_m = np.average(outflow_m / steps["duration_h"], axis=1, weights=inflow_m + 1e-12)
        usual_m = usual_m[:, None] * steps["duration_h"] * inflow_m.any(axis=1)[:, None]
        steps["outflow_m"] = np.where(inflow_m > 0, outflow_m, np.minimum(outflow_m, usual_m))
        usual_h = np.average(inflow_h, axis=1, weights=inflow_m + 1e-12)
        steps["inflow_age_h"] = np.where(inflow_m > 0, inflow_h, usual_h[:, None])
        return found

    return _AgeLimit(
        MAX_AGE,
        tuple(tank.id for tank in tanks),
        lambda run: ages_in(run.trace).end_h[:, capped],
        cap_h,
        "the water in tank {element} is {value:.0f} h old, against at most {bound:.0f} h",
        sense=-1,
        scope="day",
        scale=cap_h / _M_PER_E_FOLD,
        noise=_AGE_NOISE,
        spans=spans,
        tanks=tuple(capped),
    )
