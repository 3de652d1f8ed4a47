"""ODIPS (Moradi-Jalal and Karney): every set, with each period's flow split over its best running subset.

With P(n, d) the least power (kW) at which the pumps n, all running, lift the demand d (m³/s; `lagrange.py`),

    best(n, d) = min(P(n, d), min over types k of best(n less one pump of type k, d))

which gives every set's cost in `problem.py` from one split for each set and demand.
"""

from functools import partial

import numpy as np

from ...errors import InputError
from ...numerics.arrays import Floats, Ints
from ..jobs import Jobs
from .lagrange import Splits, Splitter
from .problem import RANKED, Design, StationProblem, ranked

# Time and memory grow with the number of sets. Beyond this the genetic search is the better tool.
MOST_SETS = 500_000
# Subsets times demands in one job, which bounds its memory.
_CASES_PER_JOB = 40_000


class Sets:
    """Every set of at most `most` of each type and `total` in all. Each subset of one is among them."""

    def __init__(self, most: Ints, total: int) -> None:
        counts = np.zeros((1, 0), dtype=np.int64)
        for limit in most.tolist():
            options = np.minimum(limit, total - counts.sum(axis=1)) + 1
            if options.sum() > MOST_SETS:
                raise InputError(
                    f"there are more than {MOST_SETS:,} sets to list. "
                    "Use --method ga, or lower `max_pumps` or the types' `max_count`."
                )
            last = np.arange(options.sum()) - np.repeat(np.cumsum(options) - options, options)
            counts = np.column_stack([np.repeat(counts, options, axis=0), last])
        self.counts = counts

    def best_subset(self, power_kw: Floats) -> Ints:
        """For powers by demand (rows) and set (columns): the subset of each set that draws least."""
        best = np.tile(np.arange(len(self.counts)), (len(power_kw), 1))
        least_kw = power_kw.copy()
        for kind, column in enumerate(self.counts.T):
            # In this order, each set stands just after the one with a pump fewer of this type.
            order = np.lexsort((column, *np.delete(self.counts, kind, axis=1).T))
            for count in range(1, column.max() + 1):
                places = np.flatnonzero(column[order] == count)
                sets, fewer = order[places], order[places - 1]
                best[:, sets] = np.where(
                    least_kw[:, fewer] <= least_kw[:, sets], best[:, fewer], best[:, sets]
                )
                least_kw[:, sets] = np.minimum(least_kw[:, fewer], least_kw[:, sets])
        return best


def best_designs(problem: StationProblem, jobs: Jobs) -> list[Design]:
    sets = Sets(problem.most, problem.brief.max_pumps)
    demand_m3s, of_period = np.unique(problem.demand_m3s, return_inverse=True)
    cost_per_kw = np.bincount(of_period, problem.hours * problem.price_per_kwh)
    parts = [(demand_m3s[part], cost_per_kw[part]) for part in _parts(len(demand_m3s), sets)]
    jobs.stage(f"Costing {len(sets.counts):,} sets", len(parts))
    cost = problem.investment(sets.counts) * problem.brief.capital_share
    cost += sum(jobs.map(partial(_energy_costs, problem, sets), parts, counted=True))
    cost[~problem.large_enough(sets.counts)] = np.inf
    best = [sets.counts[n] for n in np.argsort(cost, kind="stable")[:RANKED] if np.isfinite(cost[n])]
    groups = [best[n :: len(parts)] for n in range(min(len(parts), len(best)))]
    jobs.stage("Writing their rules", len(groups))
    return ranked(
        [each for some in jobs.map(partial(_rules, problem), groups, counted=True) for each in some]
    )


def _rules(problem: StationProblem, sets: list[Ints]) -> list[Design]:
    return [design for counts in sets if (design := best_rule(problem, counts))]


def best_rule(problem: StationProblem, counts: Ints) -> Design | None:
    """None if no subset of these pumps can lift exactly the demand in some period."""
    flow_m3s = rule_flows_m3s(problem, counts)
    return None if np.isnan(flow_m3s).any() else problem.design(counts, flow_m3s)


def rule_flows_m3s(problem: StationProblem, counts: Ints) -> Floats:
    """Each pump's flow in each period; NaN in a period whose demand cannot be met."""
    usable = counts * [bool(curve.stretches) for curve in problem.curves]
    subsets, splitter = Sets(usable, int(counts.sum())), Splitter(problem.curves)
    demand_m3s, of_period = np.unique(problem.demand_m3s, return_inverse=True)
    flow_m3s, first = np.zeros((len(demand_m3s), counts.sum())), np.cumsum(counts) - counts
    for part in _parts(len(demand_m3s), subsets):
        splits, best = _least_power(problem, splitter, subsets, demand_m3s[part])
        for row, case in zip(part, best[:, -1], strict=True):
            kinds, flows = (
                np.repeat(x, splits.counts[case]) for x in (splitter.type_of, splits.flow_m3s[case])
            )
            for kind, begin in enumerate(first):
                flow_m3s[row, begin : begin + (kinds == kind).sum()] = flows[kinds == kind]
            if np.isinf(splits.power_kw[case]):
                flow_m3s[row] = np.nan
    return np.asarray(flow_m3s[of_period])


def _parts(demand_count: int, sets: Sets) -> list[Ints]:
    count = -(-demand_count * len(sets.counts) // _CASES_PER_JOB)
    return np.array_split(np.arange(demand_count), min(count, demand_count))


def _energy_costs(problem: StationProblem, sets: Sets, part: tuple[Floats, Floats]) -> Floats:
    demand_m3s, cost_per_kw = part
    splits, best = _least_power(problem, Splitter(problem.curves), sets, demand_m3s)
    power_kw = splits.power_kw[best]
    return np.where(np.isinf(power_kw).any(axis=0), np.inf, cost_per_kw @ np.nan_to_num(power_kw, posinf=0))


def _least_power(
    problem: StationProblem, splitter: Splitter, sets: Sets, demand_m3s: Floats
) -> tuple[Splits, Ints]:
    """The split of each demand over each subset, all running; and the best for each demand and set."""
    running, demands = np.tile(sets.counts, (len(demand_m3s), 1)), np.repeat(demand_m3s, len(sets.counts))
    splits = splitter.usual(running, demands)

    def best() -> Ints:
        subset = sets.best_subset(splits.power_kw.reshape(len(demand_m3s), -1))
        return subset + len(sets.counts) * np.arange(len(demand_m3s))[:, None]

    case, others = splitter.better(running, demands, splits.power_kw[best().ravel()])
    order = np.argsort(others.power_kw, kind="stable")
    rows = order[np.unique(case[order], return_index=True)[1]]
    rows = rows[others.power_kw[rows] < splits.power_kw[case[rows]]]
    improved = case[rows]
    splits.counts[improved], splits.flow_m3s[improved] = others.counts[rows], others.flow_m3s[rows]
    splits.power_kw[improved] = others.power_kw[rows]
    return splits, best()
