"""The billing period's peak power, from the power meters. The model stands in for pumps that have none."""

import math
from collections.abc import Iterable, Set
from threading import Lock

import numpy as np

from ..network.site_checks import metered_pumps
from ..network.site_model import SiteModel
from ..numerics.arrays import Floats
from ..records.reading import Reading
from ..simulation.operation import Piece, utc
from .accounts import Accounts, billing_month
from .plausible import Plausibility
from .tag_log import TagLog, believed_value
from .twin import Passage

# Bills are for the highest mean over a quarter of an hour, so a starting surge sets no peak.
PEAK_PERIOD_S, _POINT_S = 900, 60


class MeteredPeak:
    """Safe to feed from one thread while another updates."""

    def __init__(self, site_model: SiteModel) -> None:
        self._site, self._network = site, network = site_model.site, site_model.network
        self._tags = {name: tag for name, tag in site.telemetry.tags.items() if tag.power}
        pumps = {name: metered_pumps(site, network, tag.element) for name, tag in self._tags.items()}
        # A station's meter comes before those of its pumps.
        self._pumps = dict(sorted(pumps.items(), key=lambda meter: -len(meter[1])))
        plausibility = Plausibility(site_model)
        self._plausible = {name: plausibility.of(tag) for name, tag in self._tags.items()}
        self._read = {name: TagLog() for name in self._tags}
        self._period, self._sum_kw = 0, 0.0
        self._lock = Lock()

    def observe(self, readings: Iterable[Reading], now_s: float) -> None:
        with self._lock:
            for reading in (reading for reading in readings if reading.tag in self._tags):
                if (time_s := reading.time.timestamp()) <= now_s + self._site.checks.clock_tolerance_s:
                    value = believed_value(reading, self._tags[reading.tag], self._plausible[reading.tag])
                    self._read[reading.tag].add_thinly(time_s, value, None)

    def update(self, accounts: Accounts, passage: Passage, doubted: Set[str]) -> None:
        """The model stands in for the `doubted` tags too."""
        with self._lock:
            for piece in passage.pieces:
                begin_s, end_s = piece.stretch.begin_s, piece.stretch.begin_s + piece.stretch.duration_s
                times_s = np.arange(begin_s + -begin_s % _POINT_S, end_s, _POINT_S)
                total_kw = self._total_kw(piece, times_s.tolist(), passage.guessed, doubted)
                if billing_month(self._site, utc(begin_s)) == accounts.billing_month:
                    for time_s, power_kw in zip(times_s.tolist(), total_kw.tolist(), strict=True):
                        if time_s // PEAK_PERIOD_S != self._period:
                            self._period, self._sum_kw = time_s // PEAK_PERIOD_S, 0.0
                        self._sum_kw += power_kw
                        accounts.peak_kw = max(accounts.peak_kw, self._sum_kw * _POINT_S / PEAK_PERIOD_S)
                for log in self._read.values():
                    log.forget_before(end_s)

    def _total_kw(self, piece: Piece, times_s: list[int], guessed: Set[str], doubted: Set[str]) -> Floats:
        """A guess at a pump adds nothing: the planner would take that power as already paid for."""
        trace = piece.trace
        rows = np.searchsorted(trace.offset_s + piece.stretch.begin_s, times_s, side="right") - 1
        known = trace.balanced[rows, None] & [pump.id not in guessed for pump in self._network.pumps]
        modelled_kw = np.nan_to_num(trace.power_kw[rows]) * known
        metered_kw, unmetered = np.zeros(len(times_s)), np.ones(modelled_kw.shape, dtype=bool)
        for name, pumps in self._pumps.items():
            holds_s = math.inf if self._site.telemetry.on_change(name) else self._site.max_age_s
            read_kw = np.array(
                [self._read[name].held(time_s, holds_s) for time_s in times_s], dtype=np.float64
            )
            used = np.isfinite(read_kw) & unmetered[:, pumps].all(axis=1) & (name not in doubted)
            metered_kw[used] += read_kw[used]
            unmetered[:, pumps] &= ~used[:, None]
        return np.asarray(metered_kw + (modelled_kw * unmetered).sum(axis=1))
