"""What a plan can show beside its schedule: fronts, and leakage with and without PRV control."""

import numpy as np

from ..economics.leakage import leakage_m3s
from ..network.hydraulics import CUT_OFF_M, Trace
from ..numerics.arrays import Floats
from ..numerics.fronts import peg_compromise
from ..records.plan import Front, FrontPoint, StepLeakage
from .problem import Evaluation, Problem


def front_of(offset_s: int, duration_s: int, points: Floats, chosen: Floats) -> Front:
    """Points are pairs of cost and excess pressure."""

    def point(pair: Floats) -> FrontPoint:
        return FrontPoint(cost=float(pair[0]), excess_pressure_m=float(pair[1]))

    return Front(
        offset_s=int(offset_s),
        duration_s=int(duration_s),
        points=tuple(map(point, points)),
        compromise=point(peg_compromise(points).point) if len(points) else None,
        chosen=point(chosen),
    )


def leakage_by_step(problem: Problem, evaluation: Evaluation) -> tuple[StepLeakage, ...]:
    site_model, edges_s = problem.site_model, problem.horizon.edges_s

    def lost_m3(trace: Trace) -> list[float]:
        rates = np.nan_to_num(
            leakage_m3s(site_model.network, site_model.site.leakage, trace.pressure_m), posinf=0
        )
        return list(np.add.reduceat(rates * trace.duration_s, trace.first_rows).tolist())

    # A PRV that is set above any pressure stands wide open, and still lets nothing back.
    opened = np.where(problem.context.is_prv, CUT_OFF_M, evaluation.values)
    uncontrolled = site_model.hydraulics.run(
        problem.conditions, edges_s, opened, next(iter(problem.limits_at))
    )
    return tuple(
        StepLeakage(offset_s=offset_s, controlled_m3=with_m3, uncontrolled_m3=without_m3)
        for offset_s, with_m3, without_m3 in zip(
            edges_s[:-1].tolist(), lost_m3(evaluation.run.trace), lost_m3(uncontrolled), strict=True
        )
    )
