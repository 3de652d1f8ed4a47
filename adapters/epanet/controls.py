"""The model's own controls, and the states of its links and tanks for a run that starts part-way through."""

from collections.abc import Mapping, Set
from typing import NamedTuple

from ...models.network.network import Network
from ...models.numerics.arrays import Floats
from ...models.records.plan import ValveValue
from ...models.units import DAY_S
from . import codes as en
from .project import Project


class Control(NamedTuple):
    """A simple control, as the toolkit gives it."""

    kind: int
    link: int
    setting: float
    node: int
    # For a control on a node, this is the level or pressure at which it acts.
    time_s: float


def simple_controls(project: Project) -> list[Control]:
    count = project.integer("getcount", en.CONTROLCOUNT)
    return [Control(*project.outputs("getcontrol", index + 1, kinds="iidid")) for index in range(count)]


def release(project: Project, network: Network, links: Set[int]) -> None:
    """Take these links (numbered from 1) out of the controls, rules and speed patterns."""
    for index, control in reversed(list(enumerate(simple_controls(project), 1))):
        if control.link in links:
            project.call("deletecontrol", index)
    for rule in range(project.integer("getcount", en.RULECOUNT), 0, -1):
        _, thens, elses, _ = project.outputs("getrule", rule, kinds="iiid")
        actions = {
            (branch, n): project.outputs(f"get{branch}action", rule, n, kinds="iid")[0]
            for branch, count in (("then", thens), ("else", elses))
            for n in range(1, count + 1)
        }
        if links >= set(actions.values()):
            project.call("deleterule", rule)
            continue
        for (branch, n), link in actions.items():
            if link in links:
                # An action cannot be deleted, but one that says "active", with no setting, does nothing.
                project.call(f"set{branch}action", rule, n, link, en.R_IS_ACTIVE, en.SET_CLOSED)
    for pump in network.pumps:
        if pump.link + 1 in links:
            project.call("setlinkvalue", pump.link + 1, en.LINKPATTERN, 0.0)


def timed_controls(project: Project) -> list[Control]:
    return [control for control in simple_controls(project) if control.kind in (en.TIMER, en.TIMEOFDAY)]


def timed_states(
    controls: list[Control], network: Network, since_s: float, model_time_s: int
) -> dict[str, ValveValue]:
    """Where those that fire from `since_s` until just before this time leave their links."""
    fired = []
    for kind, link, setting, _, time_s in controls if model_time_s else ():
        if kind == en.TIMEOFDAY:
            time_s = model_time_s - (model_time_s + network.timing.start_clock_s - time_s) % DAY_S
        if since_s <= time_s < model_time_s:
            fired.append((time_s, network.link_ids[link - 1], setting))
    named: dict[float, ValveValue] = {en.SET_OPEN: "open", en.SET_CLOSED: "closed"}
    return {name: named.get(setting, setting) for _, name, setting in sorted(fired)}


def set_states(
    project: Project, network: Network, states: Mapping[str, ValveValue], *, initial: bool = False
) -> None:
    """For the run in progress, or else as the `initial` states that a saved file holds."""
    status, setting = (en.INITSTATUS, en.INITSETTING) if initial else (en.STATUS, en.SETTING)
    for name, value in states.items():
        link = network.link_index[name]
        kind = network.link_kinds[link]
        if kind == "check valve":
            continue
        if isinstance(value, str) or kind in ("pipe", "GPV"):
            project.call("setlinkvalue", link + 1, status, float(value not in ("closed", 0)))
        else:
            project.call("setlinkvalue", link + 1, setting, float(value))


def set_levels(project: Project, network: Network, levels_m: Floats, inside_m: float) -> None:
    """Each is kept this far inside its tank's range. A tank with less range than that stays as it is."""
    for tank, level_m in zip(network.tanks, levels_m.tolist(), strict=True):
        if tank.range_m > 2 * inside_m:
            within_m = min(max(level_m, tank.empty_m + inside_m), tank.full_m - inside_m)
            project.call("setnodevalue", tank.node + 1, en.TANKLEVEL, float(within_m))


def read_states(project: Project, network: Network) -> dict[str, ValveValue]:
    """What each pump and controlled link has been told, whatever the hydraulics made of that."""
    states: dict[str, ValveValue] = {}
    for link in sorted(network.controlled_links.union(network.pump_links.tolist())):
        closed = project.number("getlinkvalue", link + 1, en.PUMP_STATE) == en.PUMP_CLOSED
        setting = project.number("getlinkvalue", link + 1, en.SETTING)
        name, kind = network.link_ids[link], network.link_kinds[link]
        if kind == "pump":
            states[name] = 0.0 if closed else setting
        elif kind in ("pipe", "check valve", "GPV") or setting <= 0:
            states[name] = "closed" if closed else "open"
        else:
            states[name] = setting
    return states
