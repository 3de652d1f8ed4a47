"""What is known of one tag. Times are seconds since 1970."""

from dataclasses import dataclass, field, replace

from . import timeline
from .assessment import Flag

NEVER_S = -1e12
_READINGS_TO_KNOW_THE_GAP = 4
# A polled tag's next reading is overdue after this many of its usual gaps.
OVERDUE_GAPS = 1.5


@dataclass(slots=True)
class Track:
    # The tag's entry in the site file. A saved track is dropped once that has changed.
    meaning: str = ""
    # The newest reading, and what was made of it.
    flag: Flag = "missing"
    seen_s: float = NEVER_S
    seen: float | None = None
    # The newest that was believed: until when it is known to have stood, and when it was really read.
    good_s: float = NEVER_S
    good: float = 0.0
    read_s: float = NEVER_S
    # Who sent it, and in a view, their last sign of life if that is recent.
    source: str | None = None
    alive_s: float = NEVER_S
    # Whether the same value has ever come twice running, which a tag that reports only changes never does.
    polled: bool = False
    # For a tag that tells on from off: its last day, and the last switch.
    states: timeline.States = ()
    last_switch: tuple[float, float, bool] | None = None
    # The newest stamp that was not in the future, how many there have been, and the usual gap between them.
    newest_s: float = NEVER_S
    count: int = 0
    gap_s: float = 0.0
    # Since when the believed value has been exactly the same, and in how many further readings.
    changed_s: float = NEVER_S
    repeats: int = 0
    # Whether a cycle has already refused the present spike.
    doubted: bool = False
    # Since the last cycle: whether any was believed, and whether one was a jump that persisted;
    new: bool = False
    jumped: bool = False
    # each change of state, as (last seen otherwise, first seen so, on); and a meter's samples.
    switches: list[tuple[float, float, bool]] = field(default_factory=list)
    samples: list[tuple[float, float]] = field(default_factory=list)
    # And from readings that came late: a meter's samples, and whether `states` has other switches.
    late_samples: list[tuple[float, float]] = field(default_factory=list)
    revised: bool = False

    @property
    def usual_gap_s(self) -> float:
        return self.gap_s if self.count >= _READINGS_TO_KNOW_THE_GAP else 0.0

    @property
    def may_stand(self) -> bool:
        """Whether the newest reading was believed, and its source has been alive since."""
        believed = self.flag in ("good", "stale") and self.seen_s == self.read_s and self.seen == self.good
        return believed and self.alive_s > self.read_s

    def stand(self) -> None:
        """In a view: take the value to be unchanged up to the source's last sign of life."""
        self.flag, self.new, self.good_s, self.seen_s = "good", True, self.alive_s, self.alive_s

    def at_rest(self) -> "Track":
        """As it is kept once a cycle has taken it in. Being frozen or stale is found anew in each."""
        rested = replace(self, flag="good" if self.flag == "frozen" else self.flag)
        if self.good_s > self.read_s:
            rested.good_s = rested.seen_s = self.read_s
        rested.start_afresh()
        return rested

    def start_afresh(self) -> None:
        self.new = self.jumped = self.revised = False
        self.switches, self.samples, self.late_samples = [], [], []
