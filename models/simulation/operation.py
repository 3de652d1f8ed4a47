"""Moves the full model through a stretch of real time, under setpoints or its own controls."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..limits.limit import Run
from ..network.horizon import Horizon
from ..network.hydraulics import Conditions, DemandFactors, Trace
from ..network.model_clock import model_time_s
from ..network.site_model import SiteModel
from ..numerics.arrays import Floats, Ints
from ..records.plan import ValveValue
from ..units import HOUR_S


def utc(time_s: float) -> datetime:
    return datetime.fromtimestamp(0, UTC) + timedelta(seconds=time_s)


def hours_between(begin_s: int, end_s: int, *cuts_s: int) -> Iterator[tuple[int, int]]:
    """The stretch in pieces, cut at each whole hour and at `cuts_s`."""
    hours_s = range(begin_s - begin_s % HOUR_S, end_s, HOUR_S)
    edges_s = sorted({begin_s, end_s, *(at_s for at_s in (*hours_s, *cuts_s) if begin_s < at_s < end_s)})
    return pairwise(edges_s)


def as_number(value: ValveValue) -> float:
    return float(value == "open") if isinstance(value, str) else float(value)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Row i of `values` is in force between edges i and i + 1. Columns are the actuators."""

    edges_s: Ints
    values: Floats

    def with_edges(self, offsets_s: list[int]) -> "Schedule":
        edges_s = np.union1d(self.edges_s, np.clip(offsets_s, 0, self.edges_s[-1])).astype(np.int64)
        return Schedule(edges_s, self.values[np.searchsorted(self.edges_s, edges_s[:-1], side="right") - 1])


@dataclass(frozen=True, eq=False)
class Stretch:
    """From `begin_s` since 1970, with one demand factor for each zone throughout."""

    site_model: SiteModel
    begin_s: int
    duration_s: int
    levels_m: Floats
    link_states: Mapping[str, ValveValue]
    factors: Floats

    @cached_property
    def horizon(self) -> Horizon:
        return Horizon(utc(self.begin_s), self.site_model.site.zone, np.array([0, self.duration_s]), False)

    @cached_property
    def conditions(self) -> Conditions:
        return Conditions(
            model_time_s=model_time_s(self.site_model.network, self.horizon.start, self.horizon.zone),
            levels_m=self.levels_m,
            link_states=self.link_states,
            demand=DemandFactors(np.zeros(1, dtype=np.int64), self.factors[None]),
        )

    def run(self, schedule: Schedule | None) -> Trace:
        """Without a schedule, under the model's own controls."""
        edges_s, values = (schedule.edges_s, schedule.values) if schedule else (self.horizon.edges_s, None)
        return self.site_model.hydraulics.run(
            self.conditions, edges_s, values, min(self.site_model.existing_at)
        )

    def row_of(self, settings: Mapping[str, ValveValue]) -> Floats:
        """The actuators' values for these settings. Those not named stay as they are."""
        network, row = self.site_model.network, []
        for actuator in self.site_model.hydraulics.actuators:
            value = settings.get(actuator.id, self.link_states.get(actuator.id))
            if actuator.kind == "prv" and not isinstance(value, float | int):
                value = network.initial_setting[actuator.link]
            row.append(not network.starts_closed[actuator.link] if value is None else as_number(value))
        return np.array(row, dtype=np.float64)

    def holding(self, settings: Mapping[str, ValveValue]) -> Schedule:
        return Schedule(self.horizon.edges_s, self.row_of(settings)[None])

    def schedule_of(self, trace: Trace) -> Schedule:
        """What the model's own controls did in a run."""
        actuators = self.site_model.hydraulics.actuators
        at_the_end = self.row_of(trace.end_link_states)
        is_prv = np.array([actuator.kind == "prv" for actuator in actuators], dtype=bool)
        is_pump = np.array([actuator.kind == "pump" for actuator in actuators], dtype=bool)
        flowing = trace.flow_m3s[:, [actuator.link for actuator in actuators]] != 0
        when_on = np.where(is_pump & (at_the_end > 0), at_the_end, 1.0)
        values = np.where(is_prv, at_the_end, flowing * when_on)
        return Schedule(np.append(trace.offset_s, self.duration_s), values)

    def model_demand_m3s(self, offset_s: Ints) -> Floats:
        """For each offset (rows) and zone (columns), before the factors."""
        return self.site_model.network.zone_demand_m3s(self.conditions.pattern_time_s(offset_s))

    def states_after(self, trace: Trace, schedule: Schedule | None) -> dict[str, ValveValue]:
        states = {**self.link_states, **trace.end_link_states}
        if schedule:
            for actuator, value in zip(
                self.site_model.hydraulics.actuators, schedule.values[-1], strict=True
            ):
                gate: ValveValue = "open" if value else "closed"
                states[actuator.id] = gate if actuator.kind == "gate" else float(value)
        return states

    def end_levels_m(self, trace: Trace) -> Floats:
        """A solve that failed leaves the tanks where they were."""
        return np.where(np.isfinite(trace.end_level_m[-1]), trace.end_level_m[-1], self.levels_m)


class Piece(NamedTuple):
    """A stretch, what the actuators did in it, and its run."""

    stretch: Stretch
    schedule: Schedule
    trace: Trace


def row_by_row(pieces: Sequence[Piece]) -> Run:
    """Pieces that follow one another, as one run in which each row is a step."""
    traces, values = [], []
    for stretch, schedule, trace in pieces:
        offset_s = trace.offset_s + stretch.begin_s - pieces[0].stretch.begin_s
        traces.append(replace(trace, offset_s=offset_s, end_level_m=trace.level_after_m))
        values.append(schedule.values[np.searchsorted(schedule.edges_s, trace.offset_s, side="right") - 1])
    whole = Trace.joined(traces)
    rows = np.arange(len(whole.case))
    return Run(replace(whole, case=rows), np.vstack(values), rows)
