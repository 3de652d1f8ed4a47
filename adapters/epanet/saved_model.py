"""A project with a plan in it, as an input file that EPANET 2.2, EPANET 2.3 and WNTR read alike.

EPANET 2.3 saves words that the others refuse, even for a model that uses nothing new. Those go. What only 2.3
can solve, such as pipe leakage, stays.
"""

import re

import numpy as np

from ...models.network.network import Network
from ...models.network.pump import Pump
from ...models.numerics.arrays import Floats
from ...models.units import DAY_S, HORSEPOWER_KW, HOUR_S, LITRE_M3
from . import codes as en
from .model_file import clock_text
from .project import Project, plain_decimals
from .scratch import scratch_file

# The lines under each heading.
Sections = dict[str, list[str]]

# The heads at which a constant-power pump's curve is drawn, as multiples of the least that it works against.
# They are 4% apart, so the lines between them are within 0.04% of its rating. A curve that went on to lower
# heads would let EPANET settle on a flow backwards through the pump.
_POWER_CURVE_HEADS = np.geomspace(20, 0.95, 78)


def in_own_units(project: Project, network: Network, least_head_m: Floats) -> bytes:
    """`least_head_m` is each pump's at full speed, and infinite if it never runs. Leaves the project in those
    units."""
    _drop_false_default_pattern(project)
    drives = _ratings(network, 1.0 if project.model.is_metric else HORSEPOWER_KW)
    for pump, head_m in zip(network.pumps, least_head_m.tolist(), strict=True):
        if pump.id in drives and project.model.is_metric and 0 < head_m < np.inf:
            drives[pump.id] = f"HEAD {_power_curve(project, pump, head_m * _POWER_CURVE_HEADS)}"
    project.call("setflowunits", project.own_flow_units)
    project.call("setoption", en.PRESS_UNITS, project.own_pressure_units)
    return _joined(_sections(project, network, drives)).encode(project.model.encoding)


def for_wntr(project: Project, network: Network) -> str:
    """In L/s and metres, since WNTR takes no notice of a pressure unit."""
    _drop_false_default_pattern(project)
    sections = _sections(project, network, _ratings(network, 1.0))
    sections["OPTIONS"] = [line for line in sections["OPTIONS"] if line.split() != ["PRESSURE", "METERS"]]
    del sections["REPORT"]
    return _joined(sections)


def _drop_false_default_pattern(project: Project) -> None:
    """A file that names no default pattern gets the one called 1, so a constant one is named."""
    count = project.integer("getcount", en.PATCOUNT)
    names = {project.name("getpatternid", index + 1) for index in range(count)}
    if "1" in names and not project.number("getoption", en.DEMANDPATTERN):
        project.call("addpattern", b"pumphouse-constant")
        project.call("setoption", en.DEMANDPATTERN, float(count + 1))


def _ratings(network: Network, kw_per_unit: float) -> dict[str, str]:
    return {
        pump.id: f"POWER {pump.performance.water_power_kw / kw_per_unit:.8g}"
        for pump in network.pumps
        if not pump.performance.head_curve
    }


def _power_curve(project: Project, pump: Pump, heads_m: Floats) -> str:
    """Adds a head curve of the same power. In SI units, 2.3.5 makes 1.34 times as much of POWER as 2.2."""
    project.call("addcurve", (name := f"pumphouse-power-{pump.link + 1}").encode())
    curve = project.integer("getcount", en.CURVECOUNT)
    flows_m3s = pump.performance.flow_m3s(heads_m)
    for point, (flow_m3s, head_m) in enumerate(zip(flows_m3s, heads_m, strict=True), 1):
        project.call("setcurvevalue", curve, point, float(flow_m3s / LITRE_M3), float(head_m))
    project.call("setcurvetype", curve, en.CURVE_USES[en.PUMP_HCURVE])
    return name


def _sections(project: Project, network: Network, drives: dict[str, str]) -> Sections:
    """`drives` is what stands for each constant-power pump's POWER."""
    with plain_decimals(), scratch_file("plan.inp") as (saved, name):
        project.call("saveinpfile", name)
        text = saved.read_bytes().decode(project.model.encoding, errors="replace")
    sections: Sections = {}
    lines: list[str] = []
    for line in re.split(r"\r?\n", text):
        if heading := re.fullmatch(r"\[([A-Z]+)\]\s*", line):
            lines = sections.setdefault(heading[1], [])
        elif line.strip() and not line.startswith(";;"):
            lines.append(line.rstrip())
    sections["PUMPS"] = [_pump(line, drives) for line in sections["PUMPS"]]
    pumps = {pump.id for pump in network.pumps}
    sections["CURVES"] = _curves(project)
    sections["CONTROLS"] = [_control(line, pumps) for line in sections["CONTROLS"]]
    sections["RULES"] = [re.sub(r"\b(STATUS|SETTING)\s+=", r"\1 IS", line) for line in sections["RULES"]]
    sections["OPTIONS"] = [
        line for line in sections["OPTIONS"] if line.split() != ["BACKFLOW", "ALLOWED", "YES"]
    ]
    start = f" START CLOCKTIME {_twelve_hour(project.time(en.STARTTIME))}"
    sections["TIMES"] = [start if "CLOCKTIME" in line else line for line in sections["TIMES"]]
    if not sections.get("LEAKAGE"):
        sections.pop("LEAKAGE", None)
    return sections


def _joined(sections: Sections) -> str:
    return "\n".join("\n".join([f"[{name}]", *lines, ""]) for name, lines in sections.items())


def _curves(project: Project) -> list[str]:
    """EPANET saves four decimals, which is too few for flows in m³/s, ft³/s or MGD."""
    return [
        " {} {:.8g} {:.8g}".format(
            project.name("getcurveid", curve), *project.outputs("getcurvevalue", curve, point, kinds="dd")
        )
        for curve in range(1, project.integer("getcount", en.CURVECOUNT) + 1)
        for point in range(1, project.integer("getcurvelen", curve) + 1)
    ]


def _pump(line: str, drives: dict[str, str]) -> str:
    """It loses its speed, which the plan's controls give."""
    name, inlet, outlet, *drive = line.split()[:5]
    comment = "".join(line.partition(";")[1:])
    return f" {name} {inlet} {outlet} {drives.get(name, ' '.join(drive))} {comment}".rstrip()


def _control(line: str, pumps: set[str]) -> str:
    """WNTR does not stop a pump for a speed of 0, and EPANET's decimal hours can fall a second short."""
    words = line.split()
    if words[1] in pumps:
        words[2] = {"0.0000": "CLOSED", "1.0000": "OPEN"}.get(words[2], words[2])
    if words[3:5] == ["AT", "TIME"]:
        words[5:] = [clock_text(round(float(words[5]) * HOUR_S))]
    return " " + " ".join(words)


def _twelve_hour(clock_s: int) -> str:
    """WNTR takes 12:30 for half past midnight."""
    afternoon, since_s = divmod(clock_s, DAY_S // 2)
    shown_s = since_s + 12 * HOUR_S if since_s < HOUR_S else since_s
    return f"{clock_text(shown_s)} {'PM' if afternoon else 'AM'}"
