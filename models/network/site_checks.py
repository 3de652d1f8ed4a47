"""Checks a site against its model, and lists the links that the planner sets."""

from collections.abc import Collection

from ..errors import SiteKeyError, suggestion
from ..site import Site
from ..site.telemetry import SYSTEM
from .hydraulics import Actuator
from .network import Network

Key = tuple[str | int, ...]


def actuators(site: Site, network: Network) -> tuple[Actuator, ...]:
    check_site(site, network)
    chosen = [Actuator(pump.id, pump.link, "pump") for pump in network.pumps]
    for name, rules in site.valves.items():
        chosen.append(Actuator(name, network.link_index[name], "prv" if rules.setting_m else "gate"))
    followers = dict.fromkeys(
        name for rules in site.pumps.values() for name in (rules.bypass, *rules.opens) if name
    )
    gates = (
        Actuator(name, network.link_index[name], "gate") for name in followers if name not in site.valves
    )
    return (*chosen, *gates)


def zone_index(network: Network, name: str) -> int:
    """A zone goes by its own name, or by the ID of any node in it."""
    if name in network.zones.names:
        return network.zones.names.index(name)
    return int(network.zones.of_node[network.node_index[name]])


def metered_pumps(site: Site, network: Network, name: str) -> list[int]:
    """The pumps whose power a tag measures. A station that the site names outranks a pump of that name."""
    ids = site.stations[name].pumps if name in site.stations else (name,)
    return [n for n, pump in enumerate(network.pumps) if pump.id in ids]


def check_site(site: Site, network: Network) -> None:
    nodes = dict(zip(network.node_ids, network.node_kinds, strict=True))
    links = dict(zip(network.link_ids, network.link_kinds, strict=True))
    known: dict[str, Collection[str]] = {
        "node": nodes,
        "link": links,
        "zone": dict.fromkeys([SYSTEM, *network.zones.names, *nodes]),
        "pump or station": [*(pump.id for pump in network.pumps), *site.stations],
        "valve or pipe": {name: kind for name, kind in links.items() if kind not in ("pump", "check valve")},
        **{kind: [n for n in nodes if nodes[n] == kind] for kind in ("tank", "reservoir")},
        **{kind: [n for n in links if links[n] == kind] for kind in ("pump", "PRV")},
    }
    for key, name, wanted in _references(site):
        if name not in known[wanted]:
            actual = (nodes if wanted in ("tank", "reservoir") else links).get(name)
            fault = (
                f'"{name}" is a {actual}, not a {wanted}' if actual else f'the model has no {wanted} "{name}"'
            )
            raise SiteKeyError(key, f"{fault}. {suggestion(name, known[wanted])}")
    _check_each_has_one_master(site)
    _check_levels(site, network)


def _references(site: Site) -> list[tuple[Key, str, str]]:
    """Each key that names an element, the name, and the kind of element that it must be."""
    tagged = {
        "level": "tank",
        "flow": "link",
        "status": "link",
        "pressure": "node",
        "setting": "PRV",
        "demand": "zone",
        "power": "pump or station",
        "available": "pump",
    }
    return [
        *((("limits", "node_pressure_m", name), name, "node") for name in site.limits.node_pressure_m),
        *((("stations", name, "pumps"), p, "pump") for name, s in site.stations.items() for p in s.pumps),
        *((("pumps", name), name, "pump") for name in site.pumps),
        *(
            (("pumps", name, "bypass"), p.bypass, "valve or pipe")
            for name, p in site.pumps.items()
            if p.bypass
        ),
        *((("pumps", name, "opens"), v, "valve or pipe") for name, p in site.pumps.items() for v in p.opens),
        *(
            (("valves", name), name, "PRV" if v.setting_m else "valve or pipe")
            for name, v in site.valves.items()
        ),
        *(
            (("pumps", name, "only_with"), p.only_with, "pump")
            for name, p in site.pumps.items()
            if p.only_with
        ),
        *((("links", name), name, "link") for name in site.links),
        *((("tanks", name), name, "tank") for name in site.tanks),
        *((("sources", name), name, "reservoir") for name in site.sources),
        *(
            (("telemetry", "tags", name, tag.quantity), tag.element, tagged[tag.quantity])
            for name, tag in site.telemetry.tags.items()
        ),
    ]


def _check_each_has_one_master(site: Site) -> None:
    station_of: dict[str, str] = {}
    for name, station in site.stations.items():
        for pump in station.pumps:
            if pump in station_of:
                problem = f'pump "{pump}" is already in station "{station_of[pump]}". List it once.'
                raise SiteKeyError(("stations", name, "pumps"), problem)
            station_of[pump] = name
    bypasses = {rules.bypass for rules in site.pumps.values()}
    for name, rules in site.pumps.items():
        if rules.only_with == name:
            raise SiteKeyError(("pumps", name, "only_with"), "name another pump, or remove the key.")
        for key, link in (("bypass", rules.bypass), *(("opens", link) for link in rules.opens)):
            if link in site.valves and set(site.valves[link].states or ()) != {"open", "closed"}:
                problem = f'"{link}" follows its pump, so remove it from [valves].'
                raise SiteKeyError(("pumps", name, key), problem)
            if key == "opens" and link in bypasses:
                problem = f'"{link}" is also a bypass, which shuts when its pump runs. Keep one of the two.'
                raise SiteKeyError(("pumps", name, key), problem)


def _check_levels(site: Site, network: Network) -> None:
    for tank in network.tanks:
        if rules := site.tanks.get(tank.id):
            levels = {key: getattr(rules, key) for key in ("min_level_m", "max_level_m", "final_level_m")}
            for key, level_m in [*levels.items(), *(("required", due.level_m) for due in rules.required)]:
                if level_m is not None and not tank.empty_m - 1e-6 <= level_m <= tank.full_m + 1e-6:
                    problem = f"{level_m:g} m is outside the tank. Use {tank.empty_m:g} to {tank.full_m:g} m."
                    raise SiteKeyError(("tanks", tank.id, key), problem)
