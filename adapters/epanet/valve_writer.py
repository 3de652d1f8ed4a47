"""Writes new valves into a model's own text, in its own units, and leaves the rest of it as it is."""

import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from ...models.errors import InputError
from ...models.network.network import Network
from ...models.studies.valves.hydraulics import Valve, ValvePlace
from ...models.studies.valves.kinds import fcv_loss, fcv_stub_beta, tcv_loss
from ...models.units import DAY_S
from . import codes as en
from .model_file import LONGEST_ID, ModelFile, clock_text, words_in
from .project import Project

# Leaves room in an ID for a suffix.
_LONGEST_STEM = LONGEST_ID - 7
# An FCV that changes through the day is a pipe of this length, in the model's unit, for each setting.
_STUB_LENGTH = 0.01
# The words of a line under [PIPES], after its ID.
_FIRST_NODE, _LENGTH, _DIAMETER, _ROUGHNESS, _MINOR_LOSS, _STATUS = 1, 3, 4, 5, 6, 7


@dataclass
class _Additions:
    junctions: list[str] = field(default_factory=list)
    pipes: list[str] = field(default_factory=list)
    valves: list[str] = field(default_factory=list)
    controls: list[str] = field(default_factory=list)
    coordinates: list[str] = field(default_factory=list)


class ValveWriter:
    def __init__(self, model: ModelFile, network: Network, project: Project) -> None:
        self._model, self._network = model, network
        self._own_losses = project.link_values(en.MINORLOSS)
        by_hazen_williams = project.number("getoption", en.HEADLOSSFORM) == en.HW
        self.hazen_williams = project.link_values(en.ROUGHNESS) if by_hazen_williams else None
        self._lines = model.text.split("\n")
        # Places in `_lines`, by ID.
        self._junction_line, self._pipe_line = (
            {entry.words[0]: entry.line - 1 for entry in model.entries(section)}
            for section in ("JUNC", "PIPE")
        )
        self._end_line = model.text.count("\n", 0, model.end) if model.text[model.end :] else len(self._lines)

    def name(self, valve: Valve) -> str:
        """An ID for the valve that nothing in the model begins with."""
        pipe = re.sub(r"[^\w.-]", "_", self._network.link_ids[valve.place.pipe], flags=re.ASCII)
        name, taken = f"{valve.kind.upper()}-{pipe}", (*self._network.link_ids, *self._network.node_ids)
        while len(name) > _LONGEST_STEM or any(
            other == name or other.startswith(f"{name}~") for other in taken
        ):
            name = f"N{name}" if len(name) < _LONGEST_STEM else f"{valve.kind.upper()}#{valve.place.pipe + 1}"
        return name

    def text(self, valves: Sequence[Valve]) -> str:
        return self._text(valves, self._pressure_unit_m(valves[0].place) if valves[0].kind == "prv" else 1.0)

    def _pressure_unit_m(self, place: ValvePlace) -> float:
        """EPANET itself says what a setting of 1 means, whatever the model's units and specific gravity."""
        trial = Valve("prv", place, (1.0,))
        with closing(Project(replace(self._model, text=self._text([trial], 1.0)))) as project:
            link = project.integer("getlinkindex", self.name(trial).encode())
            return project.number("getlinkvalue", link, en.INITSETTING)

    def _text(self, valves: Sequence[Valve], pressure_unit_m: float) -> str:
        lines, added = list(self._lines), _Additions()
        for valve in valves:
            number = self._pipe_line[self._network.link_ids[valve.place.pipe]]
            cells = self._pipe_cells(valve.place.pipe, number)
            if valve.kind != "prv" and len(valve.settings) == 1:
                self._throttle(valve, cells)
            elif valve.kind == "fcv" and self.hazen_williams is not None:
                self._add_stubs(valve, self._cut(valve, cells, added), cells, added)
            else:
                self._add_valve(
                    valve, self._cut(valve, cells, added), cells[_DIAMETER], added, pressure_unit_m
                )
            comment = "".join(lines[number].partition(";")[1:])
            lines[number] = f" {'  '.join(cells)}  {comment}".rstrip()
        tables = [(name, rows) for name, rows in vars(added).items() if rows and name != "junctions"]
        lines[self._end_line : self._end_line] = [
            line for name, rows in tables for line in (f"[{name.upper()}]", ";New valves", *rows, "")
        ]
        # Nodes must be declared before the pipes that join them.
        first_pipe = min(self._pipe_line.values())
        after = 1 + max(number for number in self._junction_line.values() if number < first_pipe)
        lines[after:after] = added.junctions
        return "\n".join(lines)

    def _pipe_cells(self, pipe: int, number: int) -> list[str]:
        """ID, ends, length, diameter, roughness, minor loss and status."""
        cells = _tokens(self._lines[number])[:_MINOR_LOSS]
        if len(cells) < _MINOR_LOSS:
            raise InputError(
                "a pipe that gets a valve needs its length, diameter and roughness. Add them.",
                self._model.path,
                number + 1,
            )
        return [*cells, f"{self._own_losses[pipe]:.10g}", "Open"]

    def _loss(self, valve: Valve, setting: float) -> float:
        if valve.kind == "tcv":
            return float(tcv_loss(np.array(setting)))
        pipe = valve.place.pipe
        return fcv_loss(setting, self._network.length_m[pipe], self._network.diameter_m[pipe])

    def _throttle(self, valve: Valve, cells: list[str]) -> None:
        """One setting needs no new link: it goes into the pipe's own figures."""
        (setting,), pipe = valve.settings, valve.place.pipe
        if valve.kind == "fcv" and not setting:
            cells[_STATUS] = "Closed"
        elif valve.kind == "fcv" and self.hazen_williams is not None:
            cells[_ROUGHNESS] = f"{self.hazen_williams[pipe] * setting:.10g}"
        else:
            cells[_MINOR_LOSS] = f"{self._own_losses[pipe] + self._loss(valve, setting):.10g}"

    def _cut(self, valve: Valve, cells: list[str], added: _Additions) -> str:
        """Parts the pipe from the junction at the valve's end, and returns the gap's two nodes."""
        node, inlet = self._network.link_ends[valve.place], f"{self.name(valve)}~in"
        junction = _tokens(self._lines[self._junction_line[self._network.node_ids[node]]])
        added.junctions.append(f" {inlet}  {(junction[1:] or ['0'])[0]}  0")
        if np.isfinite(x_y := self._network.coordinates[node]).all():
            added.coordinates.append(f" {inlet}  {x_y[0]:.12g}  {x_y[1]:.12g}")
        end = _FIRST_NODE + valve.place.end
        outlet, cells[end] = cells[end], inlet
        return f"{inlet}  {outlet}"

    def _add_valve(self, valve: Valve, gap: str, diameter: str, added: _Additions, unit_m: float) -> None:
        def value(setting: float) -> str:
            if valve.kind == "prv":
                return f"{setting / unit_m:.10g}"
            return "CLOSED" if valve.kind == "fcv" and not setting else f"{self._loss(valve, setting):.10g}"

        name, values = self.name(valve), [value(setting) for setting in valve.settings]
        first = values[0].replace("CLOSED", "0")
        added.valves.append(
            f" {name}  {gap}  {diameter}  {'PRV' if valve.kind == 'prv' else 'TCV'}  {first}  0"
        )
        added.controls += self._daily(name, values)

    def _add_stubs(self, valve: Valve, gap: str, cells: list[str], added: _Additions) -> None:
        """EPANET cannot change a coefficient by the clock, but it can choose among pipes that add as much."""
        for n, beta in enumerate(sorted({beta for beta in valve.settings if beta} or {1.0}), 1):
            roughness = float(cells[_ROUGHNESS]) * fcv_stub_beta(beta, _STUB_LENGTH / float(cells[_LENGTH]))
            name = f"{self.name(valve)}~{n}"
            states = ["OPEN" if setting == beta else "CLOSED" for setting in valve.settings]
            added.pipes.append(
                f" {name}  {gap}  {_STUB_LENGTH}  {cells[_DIAMETER]}  {roughness:.10g}  0  {states[0]}"
            )
            added.controls += self._daily(name, states)

    def _daily(self, link: str, values: list[str]) -> list[str]:
        controls = []
        for period, value in enumerate(values):
            if value != values[period - 1] or (not period and value == "CLOSED"):
                clock_s = (self._network.timing.start_clock_s + period * DAY_S // len(values)) % DAY_S
                controls.append(f" LINK {link} {value} AT CLOCKTIME {clock_text(clock_s)}")
        return controls


def _tokens(line: str) -> list[str]:
    return [word[0] for word in words_in(line)]
