"""Samples of steady running, and the bounded store of them. Times are seconds since 1970."""

from collections import Counter
from dataclasses import dataclass, field

from ...records.plan import ValveValue
from ...units import DAY_S, HOUR_S

# A pump in fewer samples than this is rarely seen: its samples are kept, and its spells are cut in two.
RARE_BELOW = 8
# Multiples of the golden ratio spread evenly between 0 and 1, and so stand in for a random draw.
_GOLDEN = 0.6180339887498949
# A sample of no length weighs as this many hours. No draw is under the second, so that none is kept for ever.
_LEAST_WEIGHT_H, _LEAST_DRAW = 0.2, 0.02


@dataclass(slots=True)
class Sample:
    """A spell of up to an hour in which no pump or valve was switched. None is not known."""

    begin_s: int
    span_s: int
    # For each link, and the numbers of those whose state is a guess.
    states: list[ValveValue]
    guessed: list[int]
    # For each gauge: its median reading; and for a level, its rise in m/s and how many readings gave that.
    values: list[float | None]
    rises: dict[str, tuple[float, int]]

    def running(self, pump_count: int) -> tuple[int, ...]:
        """The pumps known to be running. Pumps are the first links."""
        return tuple(n for n in range(pump_count) if self.states[n] and n not in self.guessed)


@dataclass
class Samples:
    tags: list[str] = field(default_factory=list)
    links: list[str] = field(default_factory=list)
    kept: list[Sample] = field(default_factory=list)
    # Readings up to this time have been made into samples.
    until_s: int | None = None
    # By tag: the scatter of one reading.
    noise: dict[str, float] = field(default_factory=dict)
    # For each hour of the day in UTC: the seconds watched and, by pump, those that it ran. Old ones fade.
    watched_s: list[float] = field(default_factory=lambda: [0.0] * 24)
    ran_s: dict[str, list[float]] = field(default_factory=dict)

    def times_seen(self, pump_count: int) -> Counter[int]:
        return Counter(pump for sample in self.kept for pump in sample.running(pump_count))

    def count_hour(self, hour_s: int, ran_s: dict[str, float], watched_s: float, window_s: float) -> None:
        hour, kept = hour_s % DAY_S // HOUR_S, 1 - DAY_S / (window_s + DAY_S)
        self.watched_s[hour] = round(kept * self.watched_s[hour] + watched_s, 1)
        for pump, seconds in ran_s.items():
            by_hour = self.ran_s.setdefault(pump, [0.0] * 24)
            by_hour[hour] = round(kept * by_hour[hour] + seconds, 1)

    def thin(self, most: int, window_s: float, half_life_s: float, pump_count: int) -> None:
        """Keeps the `most` with the highest weight over a draw (priority sampling). Weights favour the new,
        the long, and unusual mixes of pumps. The draw is a function of the sample's time, so it repeats."""
        now_s = self.until_s or 0
        self.kept = [sample for sample in self.kept if now_s - window_s <= sample.begin_s <= now_s]
        if len(self.kept) <= most:
            return
        mixes = [sample.running(pump_count) for sample in self.kept]
        alike, seen = Counter(mixes), self.times_seen(pump_count)

        def priority(n: int) -> tuple[bool, float]:
            sample = self.kept[n]
            weight = 0.5 ** ((now_s - sample.begin_s) / half_life_s) * (
                _LEAST_WEIGHT_H + sample.span_s / HOUR_S
            )
            draw = _LEAST_DRAW + sample.begin_s // 60 * _GOLDEN % 1
            return any(seen[pump] <= RARE_BELOW for pump in mixes[n]), weight / alike[mixes[n]] ** 0.5 / draw

        self.kept = [self.kept[n] for n in sorted(sorted(range(len(self.kept)), key=priority)[-most:])]

    def rename(self, tags: list[str], links: list[str]) -> None:
        """Follows a changed site. Samples are lost only if it has a link whose state they do not hold."""
        if not set(links) <= set(self.links):
            self.kept = []
        tag_at, link_at = ({name: n for n, name in enumerate(old)} for old in (self.tags, self.links))
        for sample in self.kept:
            sample.values = [sample.values[tag_at[tag]] if tag in tag_at else None for tag in tags]
            sample.guessed = [n for n, link in enumerate(links) if link_at[link] in sample.guessed]
            sample.states = [sample.states[link_at[link]] for link in links]
        self.tags, self.links = tags, links
        self.noise = {tag: noise for tag, noise in self.noise.items() if tag in tags}
        self.ran_s = {pump: by_hour for pump, by_hour in self.ran_s.items() if pump in links}
