"""`study station`: runs it, and gives its ranking as JSON."""

import re
from typing import Any, Literal

import numpy as np

from ...models.errors import InputError, suggestion
from ...models.numerics.arrays import Ints
from ...models.studies.jobs import Jobs
from ...models.studies.station import odips
from ...models.studies.station.brief import YEAR_HOURS
from ...models.studies.station.problem import Design, StationProblem

Method = Literal["exact", "ga"]


def parse_set(problem: StationProblem, text: str) -> Ints:
    """Counts from text like `1=3,2=4`."""
    counts = dict.fromkeys((curve.name for curve in problem.curves), 0)
    for item in text.split(","):
        if not (match := re.fullmatch(r"\s*(.+?)\s*[=:]\s*([0-9]{1,3})\s*", item)):
            raise InputError(f'--set: "{item}" is not TYPE=COUNT. Write it like {next(iter(counts))}=3.')
        if match[1] not in counts:
            raise InputError(f'--set: there is no type "{match[1]}". {suggestion(match[1], counts)}')
        counts[match[1]] += int(match[2])
    return np.array(list(counts.values()))


def rank_sets(
    problem: StationProblem, method: Method, given: Ints | None, seed: int, jobs: Jobs
) -> list[Design]:
    """The best sets, or the given one with its best rule. Empty if none meets the demand."""
    if given is not None and not problem.large_enough(given):
        return []
    if method == "exact":
        designs = odips.best_designs(problem, jobs) if given is None else [odips.best_rule(problem, given)]
    else:
        from ...models.studies.station import wapirra  # pymoo is slow to import

        designs = (
            wapirra.best_designs(problem, jobs, seed)
            if given is None
            else [wapirra.bred_rule(problem, seed, given)]
        )
    return [design for design in designs if design]


def notes(problem: StationProblem) -> list[str]:
    found = [
        f"Type {curve.name} cannot run: at every flow, its head is outside its limits."
        for curve in problem.curves
        if not curve.stretches
    ]
    if (hours := problem.hours.sum()) < YEAR_HOURS - 1:
        found.append(
            f"The periods cover {hours:g} of the year's {YEAR_HOURS} hours. No pump runs in the rest."
        )
    return found


def why_none(problem: StationProblem, given: Ints | None) -> str:
    counts = given
    if counts is None:
        order = np.argsort([-curve.capacity_m3s for curve in problem.curves], kind="stable")
        room = problem.brief.max_pumps - (np.cumsum(problem.most[order]) - problem.most[order])
        counts = np.clip(room, 0, problem.most[order])[np.argsort(order)]
    which = "This set" if given is not None else f"The largest set of at most {problem.brief.max_pumps} pumps"
    if not problem.large_enough(counts):
        peak, standby = int(problem.demand_m3s.argmax()), problem.brief.standby
        return (
            f"{which} lifts {problem.firm_capacity_m3s(counts):.4g} m³/s"
            f"{f' with {standby} on standby' if standby else ''}, "
            f"and period {problem.period_names[peak]} needs {problem.demand_m3s[peak]:.4g} m³/s."
        )
    unmet = np.flatnonzero(np.isnan(odips.rule_flows_m3s(problem, counts)).any(axis=1))
    if not len(unmet):
        return "The search found no rule that meets every period's demand. Use --method exact."
    return (
        f"{'This set cannot' if given is not None else 'No set can'} meet every demand: in period "
        f"{problem.period_names[unmet[0]]}, {problem.demand_m3s[unmet[0]]:.4g} m³/s lies between the flows "
        "that the pumps can give within their limits."
    )


def as_document(problem: StationProblem, method: Method, designs: list[Design]) -> dict[str, Any]:
    names = [curve.name for curve in problem.curves]
    periods = zip(problem.period_names, problem.hours.tolist(), problem.demand_m3s.tolist(), strict=True)
    return {
        "schema": "pumphouse.station-study/1",
        "station": problem.brief.name,
        "method": method,
        "periods": [{"name": name, "hours": hours, "demand_m3s": flow} for name, hours, flow in periods],
        "notes": notes(problem),
        "ranking": [
            {
                "counts": {name: n for name, n in zip(names, design.counts.tolist(), strict=True) if n},
                "annual_cost": design.annual_cost,
                "investment": design.investment,
                "capital_cost": design.capital_cost,
                "energy_cost": design.energy_cost,
                "energy_kwh": design.energy_kwh,
                "dispatch": design.flow_m3s.tolist(),
            }
            for design in designs
        ],
    }
