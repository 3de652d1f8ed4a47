"""Keeps the samples and the corrections in force, and reviews them when that is due."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...network.site_model import SiteModel
from ...record import Record, UtcTime
from ...records.corrections import Corrections
from ...records.findings import Findings
from ...records.reading import Reading
from ...records.state import Override, PricePoint
from ...simulation.operation import Piece
from ...units import DAY_S, HOUR_S
from .health import findings_of
from .instruments import Instruments
from .review import review
from .sampler import Sampler
from .samples import RARE_BELOW, Samples

# A review's work goes as samples times nodes, and its memory as samples times gauges. These bound the two.
_NODE_SAMPLES, _GAUGE_SAMPLES = 150_000, 24_000
# Whatever the size of the model, the store has room for between these many samples.
_LEAST_ROOM, _MOST_ROOM = 96, 400
# A sample this old is half as likely to be kept as a new one. Shorter follows change; longer averages noise.
_HALF_LIFE_S = 4 * DAY_S
# Less than this cannot tell a pump's wear from the demand of the hour.
_FIRST_AFTER_S, FEWEST_SAMPLES = 12 * HOUR_S, 8
# A pump brings a review forward when its samples reach each of these counts.
_NEWLY_SEEN = (2, RARE_BELOW)


class Adoption(Record):
    """The audit record of a change of corrections."""

    time: UtcTime
    corrections: Corrections
    samples: int
    # Root mean square errors of held-out readings, in standard deviations of the gauges.
    error_before: float
    error_after: float
    suspect_tags: dict[str, str]


@dataclass
class Learnt:
    """All that outlasts a restart."""

    samples: Samples = field(default_factory=Samples)
    corrections: Corrections = field(default_factory=Corrections)
    findings: Findings | None = None
    # Adoptions that have yet to be written to the audit log.
    unaudited: list[Adoption] = field(default_factory=list)
    # Of the model that the corrections are relative to.
    model_digest: str = ""
    # At the last review: its time, and for each pump how many of `_NEWLY_SEEN` it had reached.
    reviewed_s: int | None = None
    acquaintance: dict[str, int] = field(default_factory=dict)
    # The last standby run that was asked of each pump.
    standby_runs: list[Override] = field(default_factory=list)


class Learner:
    """`observe` may be called from any thread; the rest from one at a time."""

    def __init__(self, site_model: SiteModel, *, live: bool = True) -> None:
        """`site_model` has no corrections. Unless `live`, it keeps more samples, and favours no age."""
        self.instruments, self._rules = Instruments(site_model), site_model.site.learning
        self._sampler, self._pumps = Sampler(self.instruments), site_model.network.pumps
        most = min(
            _NODE_SAMPLES // len(site_model.network.node_ids),
            _GAUGE_SAMPLES // max(len(self.instruments.gauges), 1),
        )
        self._most_samples = min(max(most, _LEAST_ROOM), _MOST_ROOM) * (1 if live else 2)
        self._half_life_s = _HALF_LIFE_S if live else np.inf
        # Rises whenever there is something new to save.
        self.revision = 0
        self.restore(Learnt(model_digest=site_model.corrected_models.digest))

    def restore(self, learnt: Learnt) -> None:
        learnt.samples.rename([gauge.tag for gauge in self.instruments.gauges], self.instruments.links)
        learnt.standby_runs = [run for run in learnt.standby_runs if run.pump in self.instruments.links]
        self.learnt = learnt

    def observe(self, readings: Iterable[Reading], now_s: float) -> None:
        self._sampler.observe(readings, now_s)

    def note_advice(self, pieces: Sequence[Piece], *, followed: bool) -> None:
        """What the pumps and valves were told in these stretches, if they were following advice."""
        for stretch, schedule, _ in pieces:
            names = [actuator.id for actuator in stretch.site_model.hydraulics.actuators] if followed else []
            for offset_s, row in zip(schedule.edges_s.tolist(), schedule.values.tolist(), strict=False):
                self._sampler.note_advice(stretch.begin_s + offset_s, dict(zip(names, row, strict=False)))

    def take_samples(self, now_s: float, *, complete: bool = False) -> None:
        """If the readings are `complete`, none up to now is still on its way."""
        if self._sampler.cut(self.learnt.samples, now_s, complete=complete):
            self.learnt.samples.thin(
                self._most_samples, self._rules.window_s, self._half_life_s, len(self._pumps)
            )
            self.revision += 1

    @property
    def has_enough(self) -> bool:
        samples = self.learnt.samples
        watched_s = (samples.until_s or 0) - samples.kept[0].begin_s if samples.kept else 0
        return len(samples.kept) >= FEWEST_SAMPLES and watched_s >= _FIRST_AFTER_S - HOUR_S

    @property
    def is_due(self) -> bool:
        learnt, now_s = self.learnt, self.learnt.samples.until_s or 0
        if not self.has_enough or learnt.reviewed_s is None:
            return self.has_enough
        if learnt.samples.kept[-1].begin_s < learnt.reviewed_s <= now_s:
            return False
        newly_seen = any(n > learnt.acquaintance.get(pump, 0) for pump, n in self._acquaintance().items())
        # At first, a review is due whenever the samples have come to span twice as long.
        wait_s = min(self._rules.refit_every_s, learnt.reviewed_s - learnt.samples.kept[0].begin_s)
        return newly_seen or not 0 <= now_s - learnt.reviewed_s < max(wait_s, HOUR_S)

    def review(self, prices: Sequence[PricePoint] = ()) -> Adoption | None:
        learnt, samples = self.learnt, self.learnt.samples
        # A review that fails is not tried again before the next is due.
        learnt.reviewed_s, learnt.acquaintance = samples.until_s, self._acquaintance()
        self.revision += 1
        found = review(self.instruments, samples.kept, learnt.corrections)
        learnt.findings = findings_of(found, samples, tuple(prices))
        if found.corrections == learnt.corrections:
            return None
        learnt.corrections = found.corrections
        return Adoption(
            time=learnt.findings.time,
            corrections=found.corrections,
            samples=len(samples.kept),
            error_before=round(found.error_before, 3),
            error_after=round(found.error_after, 3),
            suspect_tags=learnt.findings.suspect_tags,
        )

    def _acquaintance(self) -> dict[str, int]:
        seen = self.learnt.samples.times_seen(len(self._pumps))
        return {p.id: int(np.searchsorted(_NEWLY_SEEN, seen[n], "right")) for n, p in enumerate(self._pumps)}
