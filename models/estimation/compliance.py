"""Tells a pump that has failed from advice that is being ignored. Times are seconds since 1970.

A pump that is off when it should run may be either. So the plant as a whole earns trust: an order that is
carried out adds one, a pump that stays off takes one away, and a pump that runs against advice, which no
failure explains, takes two. A pump that stays off has failed only if the plant is trusted. The finding is
confirmed by the next order that another pump carries out, and is withdrawn if trust runs out before that.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

from .track import NEVER_S

# Wider bounds are steadier against coincidence, and slower to notice that a plant has changed its ways.
_LEAST_TRUST, _MOST_TRUST = -2, 3


class Seen(NamedTuple):
    """A pump as its tags show it."""

    running: bool
    time_s: float
    # Its last switch came between these two.
    before_switch_s: float
    switched_s: float


class Explanations(Protocol):
    """What else could keep a pump still just now."""

    def shut_in(self, pump: str, already: bool) -> bool:
        """Whether a cut-out or too much head does. A cut-out that has `already` acted resets later."""

    def own_controls_stop(self, pump: str) -> bool: ...

    def own_controls_start(self, pump: str) -> bool: ...


class Order(NamedTuple):
    run: bool
    since_s: float


@dataclass(slots=True)
class Failure:
    kind: Literal["stopped", "did not start"]
    since_s: float
    confirmed: bool = False


@dataclass(slots=True)
class Duty:
    """What is asked of one pump, and how it has answered."""

    asked: bool | None = None
    asked_s: float = 0.0
    running: bool | None = None
    # Whether the order asks for a switch that has yet to be made, and whether its lapse has been counted.
    awaited: bool = False
    counted: bool = False
    # Until when something other than a failure explained its standing still.
    excused_s: float = NEVER_S
    # It has run against advice, and carried out no order since.
    defiant: bool = False
    # Its stop was put down to the plant's own controls.
    doubted: bool = False


@dataclass(slots=True)
class Compliance:
    trust: int = 0
    # Whether any order has yet been ignored.
    lapsed: bool = False
    duties: dict[str, Duty] = field(default_factory=dict)
    failures: dict[str, Failure] = field(default_factory=dict)
    # Since when each pump's `available` tags have held it out.
    unavailable_s: dict[str, float] = field(default_factory=dict)

    @property
    def followed(self) -> bool:
        return self.trust >= 0

    def forgive(self, pump: str) -> bool:
        """It gets a fresh order, and the usual time to answer. Returns whether it had failed."""
        self.duties.pop(pump, None)
        return self.failures.pop(pump, None) is not None

    def credit_valve(self) -> None:
        """Valves may follow advice where pumps do not, so they count only until a pump has lapsed."""
        self.trust = min(self.trust + (not self.lapsed), _MOST_TRUST)

    def judge(
        self,
        seen: Mapping[str, Seen],
        orders: Mapping[str, Order],
        patience_s: float,
        why: Explanations,
    ) -> None:
        overdue: dict[str, float] = {}
        for pump in self.duties.keys() - orders.keys():
            del self.duties[pump]
        for pump, now in seen.items():
            if now.running and pump in self.failures and now.time_s > self.failures[pump].since_s:
                del self.failures[pump]
            if pump not in orders or pump in self.unavailable_s or pump in self.failures:
                self.duties.pop(pump, None)
                continue
            duty = self._answer(pump, now, orders[pump], patience_s)
            if now.running == duty.asked:
                continue
            if not now.running and why.shut_in(pump, duty.excused_s > now.switched_s):
                duty.excused_s, duty.awaited = now.time_s, False
            since_s = max(duty.asked_s, now.switched_s)
            if now.time_s - max(since_s, NEVER_S if now.running else duty.excused_s) >= patience_s:
                overdue[pump] = since_s
        self._count(overdue, why)

    def _answer(self, pump: str, now: Seen, order: Order, patience_s: float) -> Duty:
        duty = self.duties.setdefault(pump, Duty())
        if duty.running is None:
            duty.running = now.running != (now.switched_s > order.since_s)
        if order.run != duty.asked or order.since_s < duty.asked_s - patience_s:
            duty.asked, duty.asked_s = order
            duty.awaited, duty.counted, duty.doubted = duty.running != order.run, False, False
        duty.running = now.running
        if now.running == order.run:
            if duty.awaited and not duty.counted and now.before_switch_s - duty.asked_s < patience_s:
                self.trust, duty.defiant = min(self.trust + 1, _MOST_TRUST), False
                for failure in self.failures.values():
                    failure.confirmed = True
            duty.awaited = duty.counted = duty.doubted = False
        return duty

    def _count(self, overdue: Mapping[str, float], why: Explanations) -> None:
        duties = {pump: self.duties[pump] for pump in overdue}
        new = {pump: duty for pump, duty in duties.items() if not duty.counted}
        for duty in new.values():
            duty.counted = True
            if duty.running:
                self._lose_trust(1 if duty.defiant else 2)
                duty.defiant = True
        failed = False
        for pump, duty in duties.items():
            if duty.running or duty.defiant:
                continue
            slight = self.trust == 1 or (self.trust == 0 and not self.lapsed and not duty.awaited)
            # While trust is slight, the plant's own controls are blamed for as long as they can be.
            duty.doubted |= slight and not duty.awaited and why.own_controls_stop(pump)
            if self.trust > 1 or (self.followed and why.own_controls_start(pump) if duty.doubted else slight):
                self.failures[pump] = Failure("did not start" if duty.awaited else "stopped", overdue[pump])
                failed = True
        # Pumps that stop together have one cause.
        if any(not duty.running for duty in new.values()):
            self._lose_trust(int(not failed or self.trust > 0))

    def _lose_trust(self, amount: int) -> None:
        self.trust, self.lapsed = max(self.trust - amount, _LEAST_TRUST), True
        if not self.followed:
            self.failures = {pump: failure for pump, failure in self.failures.items() if failure.confirmed}
