"""Runs a model through recorded days that it was not fitted to, and sets its figures beside the readings.

Each day starts from the measured levels, and then runs on the model's own demand, with pumps and valves as
they were recorded.
"""

from dataclasses import dataclass

import numpy as np

from ...models.estimation.calibration.instruments import Gauge, Instruments
from ...models.network.hydraulics import CUT_OFF_M, Trace
from ...models.network.site_model import SiteModel
from ...models.numerics.arrays import Floats
from ...models.simulation.operation import Schedule, Stretch, as_number
from ...models.site.telemetry import Quantity
from ...models.units import DAY_S, HOUR_S
from .recording import Recording

# A gauge is compared at no more than one reading in this time, which also bounds the steps of a run.
_SPACING_S = 300


@dataclass(frozen=True, eq=False)
class Course:
    """One gauge's readings, and what each model gives for them."""

    gauge: Gauge
    times_s: Floats
    measured: Floats
    before: Floats
    after: Floats


def errors(courses: list[Course]) -> dict[Quantity, tuple[float, float]]:
    """For each quantity: the root mean square error before and after."""
    found = {}
    for quantity in dict.fromkeys(course.gauge.quantity for course in courses):
        alike = [course for course in courses if course.gauge.quantity == quantity]
        missed = np.hstack([np.stack([course.before, course.after]) - course.measured for course in alike])
        before, after = np.sqrt((missed**2).mean(axis=1)).tolist()
        found[quantity] = before, after
    return found


class HeldOut:
    def __init__(self, instruments: Instruments, recording: Recording, from_s: int, until_s: int) -> None:
        self._instruments, self._recording = instruments, recording
        self._days_s = [(at_s, min(at_s + DAY_S, until_s)) for at_s in range(from_s, until_s, DAY_S)]
        self._read: dict[str, tuple[Floats, Floats]] = {}

    def courses(self, corrected: SiteModel, left_out: set[str]) -> list[Course]:
        gauges = [g for g in self._instruments.gauges if g.quantity != "demand" and g.tag not in left_out]
        parts: dict[Gauge, list[Floats]] = {gauge: [] for gauge in gauges}
        for begin_s, end_s in self._days_s:
            models = corrected.uncorrected, corrected
            traces = [self._run(model, begin_s, end_s) for model in models]
            for gauge in gauges:
                times_s, values = self._readings(gauge.tag)
                rows = np.flatnonzero((times_s > begin_s) & (times_s < end_s))
                rows = rows[np.unique(times_s[rows] // _SPACING_S, return_index=True)[1]]
                modelled = [
                    _modelled(model, gauge, trace, times_s[rows] - begin_s)
                    for model, trace in zip(models, traces, strict=True)
                ]
                part = np.stack([times_s[rows], values[rows], *modelled])
                parts[gauge].append(part[:, np.isfinite(part).all(axis=0)])
        whole = {gauge: np.hstack(days) for gauge, days in parts.items() if days}
        return [Course(gauge, *figures) for gauge, figures in whole.items() if figures.size]

    def _readings(self, tag: str) -> tuple[Floats, Floats]:
        """Those that are believed."""
        if tag not in self._read:
            instruments, (times_s, values) = self._instruments, self._recording.good_of(tag)
            if instruments.site_model.site.telemetry.tags[tag].inverted:
                values = 1 - values
            sound = (values >= instruments.plausible[tag].lowest) & (
                values <= instruments.plausible[tag].highest
            )
            self._read[tag] = times_s[sound], values[sound]
        return self._read[tag]

    def _run(self, model: SiteModel, begin_s: int, end_s: int) -> Trace:
        network, instruments = model.network, self._instruments
        levels_m = np.array([tank.initial_m for tank in network.tanks])
        for gauge in instruments.gauges:
            if gauge.quantity == "level" and len(self._readings(gauge.tag)[0]):
                levels_m[gauge.elements[0]] = np.interp(begin_s, *self._readings(gauge.tag))
        stretch = Stretch(model, begin_s, end_s - begin_s, levels_m, {}, np.ones(len(network.zones.names)))
        actuators = model.hydraulics.actuators
        switches = {
            n: found for n, a in enumerate(actuators) if (found := self._switches(a.id, a.kind == "prv"))
        }
        untagged = any(actuator.kind != "prv" and n not in switches for n, actuator in enumerate(actuators))
        schedule = stretch.schedule_of(stretch.run(None)) if untagged else stretch.holding({})
        moments_s = [at_s - begin_s for times_s, _ in switches.values() for at_s in times_s.tolist()]
        schedule = schedule.with_edges([round(at_s) for at_s in moments_s if 0 < at_s < stretch.duration_s])
        values = schedule.values.copy()
        for n, (times_s, settings) in switches.items():
            rows = np.searchsorted(times_s.round(), schedule.edges_s[:-1] + begin_s, side="right") - 1
            values[:, n] = settings[np.maximum(rows, 0)]
        columns = {actuator.id: n for n, actuator in enumerate(actuators)}
        for pump, rules in model.site.pumps.items():
            if rules.bypass and columns[rules.bypass] not in switches:
                values[:, columns[rules.bypass]] = values[:, columns[pump]] == 0
        return stretch.run(Schedule(schedule.edges_s, values))

    def _switches(self, link: str, is_prv: bool) -> tuple[Floats, Floats] | None:
        """When it took each value. Between polls, a switch is put half way."""
        instruments = self._instruments
        tag, on_above = (
            (instruments.setting_tags.get(link), 0.0)
            if is_prv
            else instruments.state_tags.get(link, (None, 0.0))
        )
        if tag is None or not len(self._readings(tag)[0]):
            return None
        times_s, values = self._readings(tag)
        when_on = as_number(instruments.state_of(link, True, None, None)[0])
        if is_prv:
            values = values.round(1)
        elif instruments.site_model.site.telemetry.tags[tag].quantity == "status":
            values = np.where(values == 1, when_on, values.round(2) * (values > on_above))
        else:
            values = np.where(values > on_above, when_on, 0.0)
        changed = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
        gaps_s = np.diff(times_s, prepend=times_s[0])[changed]
        polled = (len(changed) < len(values) / 2) & (gaps_s <= HOUR_S)
        return times_s[changed] - polled * gaps_s / 2, values[changed]


def _modelled(model: SiteModel, gauge: Gauge, trace: Trace, offsets_s: Floats) -> Floats:
    """What the gauge would read. NaN where the model has nothing sound to say."""
    first, by = gauge.elements[0], model.corrections
    rows = np.searchsorted(trace.offset_s, offsets_s, side="right") - 1
    if gauge.quantity == "level":
        ends_s = np.append(trace.offset_s, trace.offset_s[-1] + trace.duration_s[-1])
        figures = np.interp(
            offsets_s, ends_s, np.append(trace.level_m[:, first], trace.end_level_m[-1, first])
        )
    elif gauge.quantity == "pressure":
        moved_m = model.network.elevation_m[first] - model.uncorrected.network.elevation_m[first]
        figures = trace.pressure_m[rows, first] + moved_m + by.gauge_offset_m.get(gauge.tag, 0.0)
        figures[np.abs(figures) > CUT_OFF_M / 3] = np.nan
    else:
        table = trace.flow_m3s if gauge.quantity == "flow" else trace.power_kw
        figures = table[rows][:, list(gauge.elements)].sum(axis=1) * by.meter_gain.get(gauge.tag, 1.0)
    return np.where(trace.balanced[rows], figures, np.nan)
