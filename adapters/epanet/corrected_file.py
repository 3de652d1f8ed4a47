"""Writes corrections into a model's text, in the model's own units. All else stays as the user wrote it.

Friction loss times f needs Hazen-Williams C times f^(-1/1.852), or Manning's n times √f. For Darcy-Weisbach,
the roughness ε is the one that multiplies the friction factor λ by f at 1 m/s, by Swamee and Jain (1976):
1/√λ = -2 log10(ε / 3.7 D + 5.74 / Re^0.9).

A PRV's offset moves its outlet junction's elevation, so that settings keep the values that SCADA shows.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count

from ...models.network.corrected import corrected_performance, friction_factors
from ...models.network.hazen_williams import FLOW_EXPONENT
from ...models.network.network import Network
from ...models.network.pump import Curve
from ...models.records.corrections import Corrections
from ...models.units import FOOT_M, MM_PER_M, si_factor
from .model_file import ModelFile, words_in

# The Reynolds number of water at 1 m/s, for each metre of diameter.
_REYNOLDS_PER_M = 1e6
# The least roughness that a correction leaves. EPANET refuses one of zero.
_SMOOTHEST_M = 1e-6
_ROUGHNESS_WORD = 5


def corrected_file(model: ModelFile, network: Network, by: Corrections) -> ModelFile:
    """`network` describes `model`."""
    text = _Text(model)
    _write_friction(text, network, by)
    _write_demand(text, network, by)
    _write_prv_offsets(text, network, by)
    added = _write_pumps(text, network, by)
    edited = replace(model, text="\n".join(text.lines))
    before, after = edited.text[: edited.end], edited.text[edited.end :]
    newline = "\r\n" if "\r\n" in before else "\n"
    return replace(model, text=newline.join([before, *added, after]))


class _Text:
    """A model's lines, edited one word at a time. A position counts the words of a line from 0."""

    def __init__(self, model: ModelFile) -> None:
        self.model, self.lines = model, model.text.split("\n")
        self._entries = list(model.entries("JUNC", "DEMA", "PIPE", "PUMP", "CURV"))
        self.length_m = 1.0 if model.is_metric else FOOT_M

    def rows(self, section: str) -> Iterator[tuple[int, list[str]]]:
        """Each of its entries' words, after the entry's place in `lines`."""
        return ((entry.line - 1, entry.words) for entry in self._entries if entry.section == section)

    def put(self, line: int, position: int, word: str) -> None:
        begin, end = words_in(self.lines[line])[position].span()
        self.lines[line] = self.lines[line][:begin] + word + self.lines[line][end:]

    def change(self, line: int, position: int, formula: Callable[[float], float]) -> None:
        """A figure that is left out, or that only EPANET can read, stays."""
        try:
            figure = float(words_in(self.lines[line])[position][0])
        except (IndexError, ValueError):
            return
        self.put(line, position, f"{formula(figure):.8g}")

    def scale(self, line: int, position: int, factor: float) -> None:
        """Inflows, which are negative, stay."""
        if factor != 1:
            self.change(line, position, lambda figure: figure * factor if figure > 0 else figure)


def _write_friction(text: _Text, network: Network, by: Corrections) -> None:
    factors = friction_factors(network, by).tolist()
    law = text.model.option("HEADL") or "H-W"
    for line, words in text.rows("PIPE"):
        if (link := network.link_index.get(words[0])) is None or (factor := factors[link]) == 1:
            continue
        if law.startswith("D-W"):
            formula = _rougher(float(network.diameter_m[link]), factor, text.length_m / MM_PER_M)
            text.change(line, _ROUGHNESS_WORD, formula)
        else:
            exponent = 0.5 if law.startswith("C-M") else -1 / FLOW_EXPONENT
            text.scale(line, _ROUGHNESS_WORD, factor**exponent)


def _rougher(diameter_m: float, factor: float, unit_m: float) -> Callable[[float], float]:
    viscous = 5.74 / math.pow(_REYNOLDS_PER_M * diameter_m, 0.9)

    def formula(roughness: float) -> float:
        relative = math.pow(roughness * unit_m / (3.7 * diameter_m) + viscous, factor**-0.5) - viscous
        return max(3.7 * diameter_m * relative, min(_SMOOTHEST_M, roughness * unit_m)) / unit_m

    return formula


def _write_demand(text: _Text, network: Network, by: Corrections) -> None:
    zones = network.zones
    for section, position in (("JUNC", 2), ("DEMA", 1)):
        for line, words in text.rows(section) if by.demand_by_zone or by.demand_by_junction else ():
            if (node := network.node_index.get(words[0])) is not None:
                of_zone = by.demand_by_zone.get(zones.names[zones.of_node[node]], 1.0)
                text.scale(line, position, of_zone * by.demand_by_junction.get(words[0], 1.0))


def _write_prv_offsets(text: _Text, network: Network, by: Corrections) -> None:
    rises = {
        network.node_ids[network.link_ends[link, 1]]: by.prv_offset_m[name] / text.length_m
        for link in network.links_of("PRV").tolist()
        if (name := network.link_ids[link]) in by.prv_offset_m
    }
    for line, words in text.rows("JUNC") if rises else ():
        if rise := rises.get(words[0]):
            text.change(line, 1, rise.__add__)


def _write_pumps(text: _Text, network: Network, by: Corrections) -> list[str]:
    """Returns the lines to add. EPANET takes a section twice, and the later word on a pump's efficiency."""
    flow_m3s, taken = si_factor(text.model.flow_units, "flow"), {w[0] for _, w in text.rows("CURV")}
    names = (name for n in count(1) if (name := f"learnt-{n}") not in taken)
    curves: list[str] = []
    energy: list[str] = []

    def add_curve(kind: str, pump: str, points: Curve, y_unit: float) -> str:
        name = next(names)
        curves.append(f";{kind}: as learnt for pump {pump}")
        curves.extend(f" {name} {x / flow_m3s:.10g} {y / y_unit:.10g}" for x, y in points)
        return name

    models = {pump.id: pump.performance for pump in network.pumps}
    for line, words in text.rows("PUMP"):
        if (pump := words[0]) not in by.pumps or pump not in models:
            continue
        model, learnt = models[pump], corrected_performance(models[pump], by.pumps[pump])
        for position in range(3, len(words) - 1, 2):
            keyword = words[position].upper()
            if keyword.startswith("HEAD") and learnt.head_curve != model.head_curve:
                text.put(line, position + 1, add_curve("PUMP", pump, learnt.head_curve, text.length_m))
            elif keyword.startswith("POWER"):
                text.scale(line, position + 1, by.pumps[pump].head)
        if learnt.efficiency_curve != model.efficiency_curve:
            quoted = f'"{pump}"' if " " in pump else pump
            energy.append(
                f" Pump {quoted} Efficiency {add_curve('EFFICIENCY', pump, learnt.efficiency_curve, 0.01)}"
            )
    return ["[CURVES]", *curves, "", "[ENERGY]", *energy, ""] if curves else []
