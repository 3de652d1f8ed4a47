"""What a model means by its pumps' controls, beyond when to run them. Plans replace those controls, so the
site must say it again."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...adapters.epanet.model_file import ModelFile
from ...models.network.network import Network
from ...models.network.pump import Pump
from ...models.network.zones import components
from ...models.units import DAY_S
from .model_controls import Action, Trigger, actions, pump_property, speed_patterns

_MINUTE_S = 60
_FASTEST = 2.0


@dataclass(frozen=True)
class PumpIntent:
    # None where the model runs it at full speed only.
    speed: tuple[float, float] | None
    # From and to, in seconds after midnight, where its pattern is 0.
    unavailable: tuple[tuple[int, int], ...]
    # Whether its pattern is taken for today's timetable, which plans replace.
    timetabled: bool
    # Links that open when it starts, and one that opens when it stops.
    opens: tuple[str, ...]
    bypass: str | None

    @property
    def links(self) -> tuple[str, ...]:
        return (*self.opens, self.bypass) if self.bypass else self.opens

    @property
    def needs_table(self) -> bool:
        return bool(self.speed or self.unavailable or self.links)


def pump_intents(model: ModelFile, network: Network) -> dict[str, PumpIntent]:
    told: dict[str, list[Action]] = defaultdict(list)
    for action in actions(model):
        told[action.link].append(action)
    patterns, set_speeds = speed_patterns(model), pump_property(model, "SPEED")
    by_patterns_alone = all(pump.id in patterns and not told[pump.id] for pump in network.pumps)
    followers = list(_followers(network, told))
    intents = {}
    for pump in network.pumps:
        pattern = patterns.get(pump.id, -1)
        stopped = _stopped_periods(network, pattern)
        # Where patterns are a model's only way to switch pumps, they are its timetable. Even there, a
        # single spell a day may be daylight or a licence.
        one_spell = len(stopped) == 1 and stopped[0][0] != stopped[0][1]
        timetabled = by_patterns_alone and bool(stopped) and not one_spell
        if pattern < 0:
            speeds = [float(network.initial_setting[pump.link]), float(set_speeds.get(pump.id, 0))]
        else:
            speeds = network.patterns[pattern].tolist()
        moved = [(link, same) for link, same, pumps in followers if pump.id in pumps]
        intents[pump.id] = PumpIntent(
            speed=_speed_range(speeds, told[pump.id]),
            unavailable=() if timetabled else stopped,
            timetabled=timetabled,
            opens=tuple(link for link, same in moved if same),
            bypass=next((link for link, same in moved if not same), None),
        )
    return intents


def _speed_range(speeds: list[float], told: list[Action]) -> tuple[float, float] | None:
    """EPANET runs a pump that is told to OPEN at full speed, whatever its speed was."""
    speeds = speeds + [a.value if isinstance(a.value, float) else float(a.value == "OPEN") for a in told]
    running = [round(min(speed, _FASTEST), 6) for speed in speeds if speed > 1e-6]
    return (min(running), max(running)) if set(running) - {1.0} else None


def _stopped_periods(network: Network, pattern: int) -> tuple[tuple[int, int], ...]:
    """On the model's first day. A period that ends where it begins is the whole day."""
    clock_s = np.arange(0, DAY_S, _MINUTE_S)
    stopped = network.multiplier(pattern, (clock_s - network.timing.start_clock_s) % DAY_S) == 0
    if stopped.all():
        return ((0, 0),)
    begins_s, ends_s = (clock_s[now & ~np.roll(now, 1)].tolist() for now in (stopped, ~stopped))
    return tuple((begin_s, next((s for s in ends_s if s > begin_s), ends_s[0])) for begin_s in begins_s)


def _followers(network: Network, told: dict[str, list[Action]]) -> Iterator[tuple[str, bool, set[str]]]:
    """Each link that only ever opens and closes along with pumps, whether it is open while they run, and
    the pumps."""
    running = {pump.id: _running_after(pump, told[pump.id]) for pump in network.pumps}
    for link, name in enumerate(network.link_ids):
        own = told.get(name, [])
        if name in running or {action.value for action in own} != {"OPEN", "CLOSED"}:
            continue
        for same in (True, False):
            wanted = {action.trigger: (action.value == "OPEN") == same for action in own}
            pumps = {pump for pump, states in running.items() if _agree(states, wanted)}
            if pumps and all(any(trigger in running[pump] for pump in pumps) for trigger in wanted):
                yield name, same, pumps.union(_pumps_behind(network, link) if same else ())
                break


def _running_after(pump: Pump, told: list[Action]) -> dict[Trigger, bool]:
    """Whether a pump runs once each trigger has fired. A rule may also test the pump's own status."""
    states = {action.trigger: action.value not in ("CLOSED", 0.0) for action in told}
    for relation in ("IS", "NOT"):
        for status in ("OPEN", "CLOSED"):
            asked = ("LINK", pump.id, "STATUS", relation, status)
            runs = (relation == "IS") == (status == "OPEN")
            states |= {asked: runs, (*asked, "ELSE"): not runs}
    return states


def _agree(states: dict[Trigger, bool], wanted: dict[Trigger, bool]) -> bool:
    shared = states.keys() & wanted.keys()
    return any(wanted[t] for t in shared) and all(states[t] == wanted[t] for t in shared)


def _pumps_behind(network: Network, link: int) -> list[str]:
    """Those whose water has no other way in, or no other way out."""
    others = np.delete(network.link_ends, [link, *network.pump_links], axis=0)
    part = components(len(network.node_ids), others)
    if np.ptp(part[network.link_ends[link]]) == 0:
        return []
    open_parts = part[[*network.nodes_of("reservoir", "tank"), *network.demands.node]]
    shut_in = np.setdiff1d(part[network.link_ends[link]], open_parts)
    ends = part[network.link_ends[network.pump_links]]
    # Between pumps in series, water passes with the link shut.
    shut_in = np.setdiff1d(shut_in, np.intersect1d(ends[:, 0], ends[:, 1]))
    return [network.pumps[n].id for n in np.flatnonzero(np.isin(ends, shut_in).any(axis=1))]
