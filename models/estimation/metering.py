"""Measures each area's demand, by its meters or by its balance, and adds it to the history."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from ..network.network import Tank
from ..simulation.operation import utc
from ..site.telemetry import SYSTEM
from ..units import HOUR_S
from .areas import Area
from .assessment import ZoneDemand
from .balance import Window, noise_m3
from .demand import Demand
from .levels import LevelUpdate
from .memory import Memory
from .track import Track
from .twin import Measured, Passage, Twin

# A window that will not close, because its tanks are never read together, is given up after this.
_LONGEST_S = 12 * HOUR_S
# A negative balance is carried forward up to this many times the model's demand. More is a fault, not noise.
_MOST_OWED = 3


class Metering:
    def __init__(
        self, areas: tuple[Area, ...], tanks: Sequence[Tank], memory: Memory, twin: Twin, demand: Demand
    ) -> None:
        self._areas, self._memory, self._twin, self._demand = areas, memory, twin, demand
        self._noise_m3 = {area.name: noise_m3(area, tanks) for area in areas}
        self.latest: dict[str, ZoneDemand] = {}

    def read_meters(self, view: Mapping[str, Track], gains: Mapping[str, float]) -> None:
        """`gains` are those learnt, by tag. The system's meter also covers the areas that have their own."""
        for area in self._areas:
            meters = [(view[n], gains.get(n, 1.0)) for n in area.meters if view[n].flag != "frozen"]
            self._fill_in(area, [(s, m3s / gain) for track, gain in meters for s, m3s in track.late_samples])
            samples = sorted((s, m3s / gain) for track, gain in meters for s, m3s in track.samples)
            if not samples:
                continue
            others = [other for other in self._areas if area.name == SYSTEM and other is not area]
            model_m3s = self._demand.model_m3s([time_s for time_s, _ in samples])
            for (time_s, measured_m3s), zones_m3s in zip(samples, model_m3s, strict=True):
                forecast_m3s = zones_m3s * self._twin.factors(int(time_s))
                for other in others:
                    own, gain = view[other.meters[0]], gains.get(other.meters[0], 1.0)
                    measured_m3s -= own.good / gain if own.flag == "good" else forecast_m3s[other.zones].sum()
                usual_m3s = float(zones_m3s[area.zones].sum())
                self._demand.record(area, int(time_s), int(time_s) + 1, measured_m3s, usual_m3s)
                self.latest[area.name] = ZoneDemand(
                    time=utc(time_s),
                    source="meter",
                    measured_m3s=measured_m3s,
                    forecast_m3s=forecast_m3s[area.zones].sum(),
                    model_m3s=usual_m3s,
                )

    def _fill_in(self, area: Area, late: list[tuple[float, float]]) -> None:
        """The system's meter also covers zones that have their own, whose share is taken from the model."""
        for hour, found in groupby(sorted(late), key=lambda sample: int(sample[0] // HOUR_S)):
            times_s, measured_m3s = zip(*found, strict=True)
            model_m3s = self._demand.model_m3s(list(times_s))
            covered_m3s = model_m3s if area.name == SYSTEM else model_m3s[:, area.zones]
            self._demand.fill(area, hour, sum(measured_m3s), float(covered_m3s.sum()))

    def balance(
        self,
        now_s: int,
        measured: Measured,
        passage: Passage,
        levels: LevelUpdate,
        errors_m3s: Mapping[str, float],
    ) -> None:
        duration_s = sum(piece.stretch.duration_s for piece in passage.pieces)
        windows = self._memory.windows
        for area in (area for area in self._areas if area.balances):
            window = windows.get(area.name)
            sound = passage.unbroken and not (
                passage.guessed & area.switched_links or levels.unsound & set(area.tanks)
            )
            if window is None or not sound or now_s - window.begin_s > _LONGEST_S:
                windows.pop(area.name, None)
                if levels.surplus_m3.keys() >= set(area.tanks):
                    windows[area.name] = Window(now_s)
                continue
            window.model_m3 += float(passage.model_m3[area.zones].sum())
            window.drawn_m3 += float(passage.drawn_m3[area.zones].sum())
            window.surplus_m3 += sum(levels.surplus_m3.get(tank, 0.0) for tank in area.tanks)
            window.add_flow_errors(area, errors_m3s, duration_s)
            window.add_switches(s for link in area.switched_links for s in measured.switches.get(link, ()))
            if (demand_m3 := window.demand_m3(area, now_s, levels.surplus_m3.keys())) is not None:
                volumes_m3 = np.array([max(demand_m3, 0.0), window.drawn_m3, window.model_m3])
                measured_m3s, forecast_m3s, model_m3s = (volumes_m3 / (now_s - window.begin_s)).tolist()
                self._demand.record(area, window.begin_s, now_s, measured_m3s, model_m3s)
                self.latest[area.name] = ZoneDemand(
                    time=utc(now_s),
                    source="balance",
                    measured_m3s=measured_m3s,
                    forecast_m3s=forecast_m3s,
                    model_m3s=model_m3s,
                    noise_m3s=self._noise_m3[area.name] / (now_s - window.begin_s),
                )
                owed_m3 = min(max(-demand_m3, 0.0), _MOST_OWED * window.model_m3)
                windows[area.name] = Window(now_s, owed_m3=owed_m3)

    def forget_before(self, time_s: float) -> None:
        self.latest = {name: d for name, d in self.latest.items() if d.time.timestamp() >= time_s}
