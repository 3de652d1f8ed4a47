"""Samples as arrays, with a row for each: what was measured, how well, and what is in doubt."""

from collections.abc import Sequence

import numpy as np

from ...network.model_clock import model_time_s
from ...network.steady import SteadyCases
from ...numerics.arrays import Bools, Floats
from ...simulation.operation import as_number, utc
from .instruments import Instruments
from .sampler import FULL_WITHIN_M
from .samples import Sample

# No gauge is trusted further than this, however well it fits: a share of a flow or a power, and metres.
_METER_ERROR, _PRESSURE_ERROR_M, _LEVEL_ERROR_M = 0.01, 0.08, 0.01
# The same for a level's rate of rise, as a share of its mean rate.
_RISE_ERROR = 0.02
# How far the head at a full tank may be from its level, since its inlet may be shut.
_FULL_DOUBT_M = 1.0
# A sample's demand is the mean of the model's patterns at this many moments.
_PATTERN_POINTS = 12
# A tank with no reading is taken to be this full, give or take a third of its range.
_UNREAD_FILL = 0.6
# A tank's area is taken over this much of its level.
_SLICE_M = 0.01


class Evidence:
    """A level gauge's figure in `measured` is its rise in m/s. NaN is not known, or not believed."""

    def __init__(self, instruments: Instruments, samples: Sequence[Sample]) -> None:
        self.instruments, self.network, self.gauges = instruments, instruments.network, instruments.gauges
        network, count = self.network, len(samples)
        self.begin_s = np.array([sample.begin_s for sample in samples], dtype=np.int64)
        self.span_s = np.array([sample.span_s for sample in samples], dtype=np.int64)
        self.read = np.array([sample.values for sample in samples], dtype=np.float64).reshape(count, -1)
        self.link_states = [dict(zip(instruments.links, s.states, strict=True)) for s in samples]
        self.speeds = np.array([s.states[: len(network.pumps)] for s in samples], dtype=np.float64)
        # For each of the instruments' links: whether its state, or a pump's curve, cannot be relied on.
        self.doubted = np.zeros((count, len(instruments.links)), dtype=bool)
        for row, sample in enumerate(samples):
            self.doubted[row, sample.guessed] = True
        self.measured, self.error = self.read.copy(), np.ones_like(self.read)
        for column in range(len(self.gauges)):
            self._weigh(column, samples)
        zone = instruments.site_model.site.zone
        self.model_time_s = np.array([model_time_s(network, utc(s.begin_s), zone) for s in samples])
        within_s = self.span_s[:, None] * np.arange(_PATTERN_POINTS) // _PATTERN_POINTS
        times_s = (self.model_time_s[:, None] + within_s).ravel()
        patterns = (*range(len(network.patterns)), -1)
        self.multipliers = np.stack(
            [network.multiplier(pattern, times_s).reshape(count, -1).mean(axis=1) for pattern in patterns], 1
        )
        demands, self.demand_m3s = network.demands, np.zeros((count, len(network.node_ids)))
        drawn_m3s = self.multipliers[:, demands.pattern] * np.maximum(demands.base_m3s, 0)
        np.add.at(self.demand_m3s.T, demands.node, drawn_m3s.T)
        # By tag: why it is not believed.
        self.suspects: dict[str, str] = {}
        self._find_levels()

    def disbelieve(self, column: int, rows: Bools, why: str = "") -> None:
        """A reason is reported only if it holds for the gauge's newest reading."""
        known = np.flatnonzero(np.isfinite(self.measured[:, column]))
        if why and len(known) and rows[known[-1] :].any():
            self.suspects[self.gauges[column].tag] = why
        self.measured[rows, column] = self.read[rows, column] = np.nan
        if self.gauges[column].quantity == "level":
            self._find_levels()

    def reverse(self, link: int, rows: Bools) -> None:
        """Takes this one of the instruments' links to have been on where it was off, and off where on."""
        name = self.instruments.links[link]
        for row in np.flatnonzero(rows).tolist():
            was_on = as_number(self.link_states[row][name]) > 0
            self.link_states[row][name] = state = self.instruments.state_of(name, not was_on, None, None)[0]
            if link < self.speeds.shape[1]:
                self.speeds[row, link] = as_number(state)

    def cases(self, zone_factors: Floats) -> SteadyCases:
        middle_s = self.model_time_s + self.span_s // 2
        return SteadyCases(middle_s, self.levels_m, self.link_states, self.multipliers, zone_factors)

    def _weigh(self, column: int, samples: Sequence[Sample]) -> None:
        gauge, size = self.gauges[column], np.abs(np.nan_to_num(self.read[:, column]))
        if gauge.quantity == "level":
            rise, points = np.array([s.rises.get(gauge.tag, (np.nan, 2)) for s in samples]).T
            # The standard error of a straight line's slope, through evenly spaced readings of unit error.
            of_slope = np.sqrt(12 * (points - 1) / (points * (points + 1))) / np.maximum(self.span_s, 1)
            usual = np.abs(rise[np.isfinite(rise)]).mean() if np.isfinite(rise).any() else 0.0
            self.measured[:, column] = rise
            self.error[:, column] = np.hypot(_LEVEL_ERROR_M * of_slope, _RISE_ERROR * usual)
        elif gauge.quantity == "pressure":
            self.error[:, column] = _PRESSURE_ERROR_M
        else:
            usual = np.median(size[size > 0]) if size.any() else 1.0
            self.error[:, column] = _METER_ERROR * np.maximum(size, usual / 2)

    def _find_levels(self) -> None:
        tanks = self.network.tanks
        self.levels_m, self.level_doubt_m = np.zeros((2, len(self.read), len(tanks)))
        self.nearly_full = np.zeros(self.levels_m.shape, dtype=bool)
        self.areas_m2 = np.ones_like(self.levels_m)
        for n, tank in enumerate(tanks):
            own = [k for k, g in enumerate(self.gauges) if g.quantity == "level" and g.elements == (n,)]
            known = np.isfinite(self.read[:, own]).sum(axis=1)
            read_m = np.nansum(self.read[:, own], axis=1) / np.maximum(known, 1)
            level_m = np.where(known, read_m, tank.empty_m + _UNREAD_FILL * tank.range_m)
            self.nearly_full[:, n] = level_m > tank.full_m - FULL_WITHIN_M
            # EPANET shuts the outlet of a tank that is empty, and a gauge's noise must not bring that about.
            inside_m = np.clip(level_m, tank.empty_m + _LEVEL_ERROR_M, tank.full_m - _LEVEL_ERROR_M)
            self.levels_m[:, n] = np.where(level_m > tank.full_m - _LEVEL_ERROR_M, tank.full_m, inside_m)
            self.level_doubt_m[:, n] = np.where(
                known, self.nearly_full[:, n] * _FULL_DOUBT_M, tank.range_m / 3
            )
            below_m = np.minimum(self.levels_m[:, n], tank.full_m - _SLICE_M)
            self.areas_m2[:, n] = np.maximum(
                (tank.volume_m3(below_m + _SLICE_M) - tank.volume_m3(below_m)) / _SLICE_M, 1e-3
            )
