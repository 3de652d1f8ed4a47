"""Cuts the stream of readings into spells of steady running. Times are seconds since 1970.

Nothing is switched within a spell, so one steady solve stands for it, and the moment of a switch, which
polled tags leave in doubt, never matters.
"""

import math
from collections.abc import Iterable
from itertools import pairwise
from statistics import linear_regression, median
from threading import Lock

from ...records.plan import ValveValue
from ...records.reading import Reading
from ...units import DAY_S, HOUR_S
from ..tag_log import SETTLING_S, Differ, TagLog, believed_value
from .instruments import Instruments
from .samples import RARE_BELOW, Sample, Samples

# A tank within this of its top may have shut its inlet.
FULL_WITHIN_M = 0.04
# A larger change than these ends a spell. Smaller ones let a gauge's noise cut spells short.
_SAME_SETTING_M, _SAME_SPEED = 0.3, 0.02
# Over less time than this, a level's noise swamps its rise.
_SHORTEST_RISE_S = 600
# Samples taken from one hour, so that a busy hour does not fill the store.
_MOST_AN_HOUR = 3
# After a pause, no more than this much of the past is cut into samples at once.
_MOST_BACKLOG_S = 3 * DAY_S
# The median size of a second difference of noise, in standard deviations: 0.6745 √6.
_SECOND_DIFFERENCE = 1.652
# The share of a gauge's estimated noise that each sample leaves as it was. More is steadier, and slower.
_NOISE_MEMORY = 0.95


def _crosses(threshold: float) -> Differ:
    return lambda before, after: (before > threshold) != (after > threshold)


def _moves(by: float) -> Differ:
    return lambda before, after: abs(after - before) > by


class Sampler:
    """Safe to feed from one thread while another cuts."""

    def __init__(self, instruments: Instruments) -> None:
        self._instruments, self._site = instruments, instruments.site_model.site
        network, gauges = instruments.network, instruments.gauges
        self._read = {gauge.tag: TagLog() for gauge in gauges}
        self._advised = {link: TagLog([-math.inf], [math.nan]) for link in instruments.links}
        # The tags whose changes end a spell.
        self._differ = {tag: _crosses(on_above) for tag, on_above in instruments.state_tags.values()}
        statuses = [tag for tag in self._differ if self._site.telemetry.tags[tag].quantity == "status"]
        self._differ |= dict.fromkeys(statuses, _moves(_SAME_SPEED))
        self._differ |= dict.fromkeys(instruments.setting_tags.values(), _moves(_SAME_SETTING_M))
        for gauge in (gauge for gauge in gauges if len(instruments.pumps_of(gauge)) == 1):
            self._differ[gauge.tag] = _crosses(instruments.on_above(gauge))
        for gauge in (gauge for gauge in gauges if gauge.quantity == "level"):
            self._differ[gauge.tag] = _crosses(network.tanks[gauge.elements[0]].full_m - FULL_WITHIN_M)
        self._read |= {tag: TagLog() for tag in self._differ}
        # How long each gauge's last reading stands, in a spell that has none.
        self._holds_s = {
            g.tag: DAY_S if self._site.telemetry.on_change(g.tag) else HOUR_S * (g.quantity == "level")
            for g in gauges
        }
        self._first_s, self._delay_s = math.inf, 0.0
        self._lock = Lock()

    def observe(self, readings: Iterable[Reading], now_s: float) -> None:
        latest_s, oldest_s = now_s + self._site.checks.clock_tolerance_s, now_s - self._site.max_age_s
        tags, plausible = self._site.telemetry.tags, self._instruments.plausible
        with self._lock:
            for reading in readings:
                series, time_s = self._read.get(reading.tag), reading.time.timestamp()
                if series is None or time_s > latest_s:
                    continue
                value = believed_value(reading, tags[reading.tag], plausible[reading.tag])
                series.add_thinly(time_s, value, self._differ.get(reading.tag))
                self._first_s = min(self._first_s, time_s)
                self._delay_s = max(self._delay_s, now_s - time_s if time_s >= oldest_s else 0.0)

    def note_advice(self, time_s: float, values: dict[str, float]) -> None:
        """What the links were told from this time on; nothing, where `values` leaves them out."""
        for link, series in self._advised.items():
            value, last = values.get(link, math.nan), series.values[-1]
            if value != last and not (math.isnan(value) and math.isnan(last)):
                series.add(time_s, value)

    def cut(self, samples: Samples, now_s: float, *, complete: bool = False) -> bool:
        """Adds the whole hours whose readings have had time to arrive, and says whether there were any."""
        with self._lock:
            # A cycle's readings are as old as the cycle before, without any being late.
            late_s = 0.0 if complete else max(self._delay_s - self._site.service.interval_s, 0.0)
            end_s, self._delay_s = int(now_s - late_s) // HOUR_S * HOUR_S, 0.0
            if self._first_s == math.inf:
                return False
            if samples.until_s is not None and samples.until_s > now_s + HOUR_S:  # The clock was set back.
                samples.until_s = None
            first_s = max(
                int(self._first_s) // HOUR_S * HOUR_S, samples.until_s or 0, end_s - _MOST_BACKLOG_S
            )
            for hour_s in range(first_s, end_s, HOUR_S):
                self._cut_hour(samples, hour_s)
            if first_s >= end_s:
                return False
            samples.until_s = end_s
            for series in (*self._read.values(), *self._advised.values()):
                series.forget_before(end_s)
            return True

    def _cut_hour(self, samples: Samples, hour_s: int) -> None:
        end_s, pumps = hour_s + HOUR_S, self._instruments.network.pumps
        doubts = [
            d for tag, differ in self._differ.items() for d in self._read[tag].changes(hour_s, end_s, differ)
        ]
        for series in self._advised.values():
            # A reading stamped with the moment of the advice was taken before it.
            told = series.changes(hour_s - 1, end_s - 1, _moves(_SAME_SPEED))
            doubts += [(at_s, at_s + SETTLING_S) for _, at_s in told]
        spells, begin_s = [], float(hour_s)
        for from_s, to_s in sorted([*doubts, (end_s, end_s)]):
            if begin_s <= max(from_s, hour_s) and begin_s < end_s:
                spells.append((begin_s, max(from_s, begin_s)))
            begin_s = max(begin_s, to_s)
        found = [sample for spell in spells if (sample := self._sample(samples, *spell, end_s))]
        if not found:
            return
        ran_s = dict.fromkeys((pump.id for pump in pumps), 0.0)
        for sample, next_s in zip(found, [*(sample.begin_s for sample in found[1:]), end_s], strict=True):
            for n in sample.running(len(pumps)):
                ran_s[pumps[n].id] += next_s - sample.begin_s
        samples.count_hour(hour_s, ran_s, end_s - found[0].begin_s, self._site.learning.window_s)
        seen = samples.times_seen(len(pumps))

        def is_rare(sample: Sample) -> bool:
            return any(seen[n] < RARE_BELOW for n in sample.running(len(pumps)))

        chosen = sorted(found, key=lambda sample: (is_rare(sample), sample.span_s))[-_MOST_AN_HOUR:]
        for sample in sorted(chosen, key=lambda sample: sample.begin_s):
            # One half can then be held out to test what the other taught.
            halves = self._halves(samples, sample, end_s) if is_rare(sample) else []
            samples.kept += halves if len(halves) == 2 else [sample]

    def _halves(self, samples: Samples, whole: Sample, hour_end_s: int) -> list[Sample]:
        middle_s = whole.begin_s + whole.span_s / 2
        halves = (
            self._sample(samples, whole.begin_s, middle_s, middle_s),
            self._sample(samples, middle_s, whole.begin_s + whole.span_s, hour_end_s),
        )
        return [half for half in halves if half and half.span_s]

    def _sample(self, samples: Samples, begin_s: float, end_s: float, before_s: float) -> Sample | None:
        """A reading at `before_s` belongs to the next sample, but ends this one's rise in level."""
        instruments, last_s = self._instruments, min(end_s, before_s - 1e-3)
        read = {tag: series.within(begin_s, last_s) for tag, series in self._read.items()}
        # On a site with no gauges, run states alone make a sample.
        if not any(read[tag] for tag in [gauge.tag for gauge in instruments.gauges] or read):
            return None
        values: list[float | None] = []
        rises = {}
        for gauge in instruments.gauges:
            figures, series = [value for _, value in read[gauge.tag]], self._read[gauge.tag]
            _note_noise(samples, gauge.tag, figures)
            held = series.held(begin_s, self._holds_s[gauge.tag])
            values.append(float(f"{median(figures):.5g}") if figures else held)
            course = series.within(begin_s, end_s) if gauge.quantity == "level" else []
            if course and course[-1][0] - course[0][0] >= _SHORTEST_RISE_S:
                rise = linear_regression([t - begin_s for t, _ in course], [m for _, m in course]).slope
                rises[gauge.tag] = float(f"{round(rise, 12):.4g}"), len(course)
        states = [self._state(link, last_s, read) for link in instruments.links]
        guessed = [n for n, (_, sure) in enumerate(states) if not sure]
        return Sample(int(begin_s), int(end_s - begin_s), [s for s, _ in states], guessed, values, rises)

    def _state(
        self, link: str, time_s: float, read: dict[str, list[tuple[float, float]]]
    ) -> tuple[ValveValue, bool]:
        instruments, on, setting_m, advised = self._instruments, None, None, self._advised[link].held(time_s)
        if link in instruments.state_tags:
            tag, on_above = instruments.state_tags[link]
            on = None if (value := self._read[tag].held(time_s)) is None else value > on_above
            if on and value != 1 and self._site.telemetry.tags[tag].quantity == "status":
                advised = value  # The status is a speed.
        if setting := instruments.setting_tags.get(link):
            figures = [value for _, value in read[setting]]
            setting_m = round(median(figures), 2) if figures else self._read[setting].held(time_s)
        return instruments.state_of(link, on, setting_m, advised)


def _note_noise(samples: Samples, tag: str, figures: list[float]) -> None:
    if len(figures) >= 4 and any(figures):
        steps = [after - before for before, after in pairwise(figures)]
        noise = median(abs(after - before) for before, after in pairwise(steps)) / _SECOND_DIFFERENCE
        noise += _NOISE_MEMORY * (samples.noise.get(tag, noise) - noise)
        samples.noise[tag] = float(f"{noise:.4g}")
