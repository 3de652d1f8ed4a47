"""Reads an open project into a `Network`."""

import re
from dataclasses import astuple
from typing import get_args

import numpy as np

from ...models.errors import InputError
from ...models.network.network import Demands, LinkKind, Network, NodeKind, Tank, Timing
from ...models.network.pump import Curve, Performance, Pump
from ...models.network.zones import components
from ...models.numerics.arrays import Floats
from ...models.units import LITRE_M3, MM_PER_M
from . import codes as en
from .project import Project, ToolkitError


def describe(project: Project) -> Network:
    network = _network(project)
    _require_numbers(project, network)
    _require_rising_volumes(project, network)
    _require_sources(project, network)
    return network


def _require_numbers(project: Project, network: Network) -> None:
    """EPANET takes "nan" and "inf" for numbers, and then solves to nonsense."""
    curves = (curve for pump in network.pumps for curve in astuple(pump.performance))
    levels = ((tank.initial_m, tank.empty_m, tank.full_m, *tank.curve_volume_m3) for tank in network.tanks)
    sizes = (network.elevation_m, network.length_m, network.diameter_m, network.initial_setting)
    prices = [pump.price for pump in network.pumps]
    figures = (*sizes, network.demands.base_m3s, *network.patterns, *curves, *levels, prices)
    if not all(np.isfinite(figure).all() for figure in figures):
        odd = re.compile(r"[+-]?(nan|inf|infinity|[\d.]+e\+?\d{3,})", re.IGNORECASE)
        lines = (
            entry.line
            for entry in project.model.entries()
            if entry.section not in ("TITL", "COOR", "VERT") and any(map(odd.fullmatch, entry.words[1:]))
        )
        raise InputError("a figure is not a finite number. Write one.", project.model.path, next(lines, None))


def _require_rising_volumes(project: Project, network: Network) -> None:
    for tank in network.tanks:
        if (np.diff(tank.curve_volume_m3) < 0).any():
            index = int(project.number("getnodevalue", tank.node + 1, en.VOLCURVE))
            curve, model = project.name("getcurveid", index), project.model
            problem = f"volume curve {curve} of tank {tank.id} falls as the level rises"
            mend = "Give each point as a level, then the volume stored up to that level."
            raise InputError(f"{problem}. {mend}", model.path, model.line_of(curve, "CURV"))


def _require_sources(project: Project, network: Network) -> None:
    part = components(len(network.node_ids), network.link_ends)
    stranded = np.flatnonzero(~np.isin(part, part[network.nodes_of("reservoir", "tank")]))
    if not len(stranded):
        return
    project.call("openH")
    try:
        project.call("initH", en.INITFLOW)
        project.outputs("runH", kinds="l")
    except ToolkitError:
        name, model = network.node_ids[stranded[0]], project.model
        problem = f"junction {name} and {len(stranded) - 1} more have no path to a tank or reservoir"
        mend = "so EPANET cannot solve the model. Join them to the network, or remove them."
        raise InputError(f"{problem}, {mend}", model.path, model.line_of(name, "JUNC")) from None
    finally:
        project.call("closeH")


def _network(project: Project) -> Network:
    nodes = range(1, project.integer("getcount", en.NODECOUNT) + 1)
    links = range(1, project.integer("getcount", en.LINKCOUNT) + 1)
    node_kinds = tuple(get_args(NodeKind)[project.integer("getnodetype", node)] for node in nodes)
    link_kinds = tuple(get_args(LinkKind)[project.integer("getlinktype", link)] for link in links)
    pumps = [link for link in links if link_kinds[link - 1] == "pump"]
    patterned = [link - 1 for link in pumps if project.number("getlinkvalue", link, en.LINKPATTERN)]
    pressure_driven, _, required_m, _ = project.outputs("getdemandmodel", kinds="iddd")
    return Network(
        node_ids=tuple(project.name("getnodeid", node) for node in nodes),
        node_kinds=node_kinds,
        elevation_m=project.node_values(en.ELEVATION),
        coordinates=np.array([_coordinates(project, node) for node in nodes]),
        link_ids=tuple(project.name("getlinkid", link) for link in links),
        link_kinds=link_kinds,
        link_ends=np.array([project.outputs("getlinknodes", link, kinds="ii") for link in links]) - 1,
        length_m=project.link_values(en.LENGTH),
        diameter_m=project.link_values(en.DIAMETER) / MM_PER_M,
        starts_closed=project.link_values(en.INITSTATUS) == 0,
        initial_setting=project.link_values(en.INITSETTING),
        controlled_links=frozenset(
            [*np.flatnonzero(project.link_values(en.LINK_INCONTROL)).tolist(), *patterned]
        ),
        tanks=tuple(_tank(project, node) for node in nodes if node_kinds[node - 1] == "tank"),
        pumps=tuple(_pump(project, link) for link in pumps),
        demands=_demands(project, [node for node in nodes if node_kinds[node - 1] == "junction"]),
        patterns=tuple(read_pattern(project, i + 1) for i in range(project.integer("getcount", en.PATCOUNT))),
        timing=Timing(
            *map(project.time, (en.DURATION, en.HYDSTEP, en.PATTERNSTEP, en.PATTERNSTART, en.STARTTIME))
        ),
        required_pressure_m=required_m if pressure_driven else None,
        emitters=np.flatnonzero(project.node_values(en.EMITTER) > 0),
        has_leaks=any(project.link_values(size).any() for size in (en.LEAK_AREA, en.LEAK_EXPAN)),
    )


def _coordinates(project: Project, node: int) -> list[float]:
    try:
        return project.outputs("getcoord", node, kinds="dd")
    except ToolkitError:
        return [np.nan, np.nan]


def read_pattern(project: Project, index: int) -> Floats:
    periods = range(1, project.integer("getpatternlen", index) + 1)
    return np.array([project.number("getpatternvalue", index, period) for period in periods] or [1.0])


def _curve(project: Project, index: float, x_scale: float, y_scale: float) -> Curve:
    count = project.integer("getcurvelen", int(index)) if index else 0
    points = (project.outputs("getcurvevalue", int(index), n + 1, kinds="dd") for n in range(count))
    return tuple((x * x_scale, y * y_scale) for x, y in points)


def _tank(project: Project, node: int) -> Tank:
    initial_m, empty_m, full_m, diameter_m, curve = (
        project.number("getnodevalue", node, quantity)
        for quantity in (en.TANKLEVEL, en.MINLEVEL, en.MAXLEVEL, en.TANKDIAM, en.VOLCURVE)
    )
    cylinder = ((0.0, 0.0), (full_m, np.pi / 4 * diameter_m**2 * full_m))
    levels_m, volumes_m3 = zip(*(_curve(project, curve, 1, 1) or cylinder), strict=True)
    name, overflows = project.name("getnodeid", node), project.number("getnodevalue", node, en.CANOVERFLOW)
    return Tank(name, node - 1, initial_m, empty_m, full_m, levels_m, volumes_m3, bool(overflows))


def _pump(project: Project, link: int) -> Pump:
    def value(quantity: int) -> float:
        return project.number("getlinkvalue", link, quantity)

    def option(code: int) -> float:
        return project.number("getoption", code)

    head_curve = _curve(project, value(en.PUMP_HCURVE), LITRE_M3, 1)
    efficiency_curve = _curve(project, value(en.PUMP_ECURVE), LITRE_M3, 0.01)
    performance = Performance(
        head_curve=head_curve,
        water_power_kw=0.0 if head_curve else value(en.PUMP_POWER),
        efficiency_curve=efficiency_curve or ((0.0, option(en.GLOBALEFFIC) / 100),),
        specific_gravity=option(en.SP_GRAVITY),
    )
    price = value(en.PUMP_ECOST) or option(en.GLOBALPRICE)
    pattern = int(value(en.PUMP_EPAT) or option(en.GLOBALPATTERN)) - 1
    return Pump(project.name("getlinkid", link), link - 1, performance, price, pattern)


def _demands(project: Project, junctions: list[int]) -> Demands:
    default = int(project.number("getoption", en.DEMANDPATTERN))
    scale = project.number("getoption", en.DEMANDMULT) * LITRE_M3
    entries = [
        (
            node - 1,
            category,
            (project.integer("getdemandpattern", node, category) or default) - 1,
            base * scale,
        )
        for node in junctions
        for category in range(1, project.integer("getnumdemands", node) + 1)
        if (base := project.number("getbasedemand", node, category))
    ]
    table = np.array(entries).reshape(-1, 4)
    node, category, pattern = table[:, :3].astype(np.int64).T
    return Demands(node, category, pattern, table[:, 3])
