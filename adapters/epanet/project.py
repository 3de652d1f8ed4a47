"""One open EPANET project, in litres per second and metres. Indices are EPANET's, from 1."""

import ctypes
import locale
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import byref, c_double, c_int, c_long, c_void_p
from typing import Any

import numpy as np

from ...models.numerics.arrays import Floats
from ...models.units import HORSEPOWER_KW
from . import codes as en
from .library import library
from .model_faults import require_sound
from .model_file import ModelFile
from .scratch import scratch_file

# Many times the size of EPANET 2.3's project structure.
_PROJECT_BYTES = 2**18
_PARSING = threading.Lock()


@contextmanager
def plain_decimals() -> Iterator[None]:
    """EPANET reads and writes files by the process's locale, and only in one thread at a time."""
    with _PARSING:
        numeric = locale.setlocale(locale.LC_NUMERIC)
        locale.setlocale(locale.LC_NUMERIC, "C")
        try:
            yield
        finally:
            locale.setlocale(locale.LC_NUMERIC, numeric)


class ToolkitError(RuntimeError):
    def __init__(self, function: str, code: int) -> None:
        text = ctypes.create_string_buffer(256)
        library().EN_geterror(code, text, 255)
        super().__init__(f"EN_{function}: {text.value.decode(errors='replace')}")


class Project:
    """Not safe to share between threads."""

    def __init__(self, model: ModelFile) -> None:
        require_sound(model)
        self.model = model
        # EN_createproject gives zeroed memory too, but makes scratch files in the working directory.
        self.handle = ctypes.cast(ctypes.create_string_buffer(_PROJECT_BYTES), c_void_p)
        try:
            self._parse()
            self.call("setstatusreport", en.NO_REPORT)
            self.call("setreport", b"MESSAGES NO")
            self._drop_disabled()
            self._convert_units()
        except BaseException:
            self.close()
            raise

    def _parse(self) -> None:
        with plain_decimals(), scratch_file("model.inp") as (source, name):
            source.write_bytes(self.model.content)
            self.call("open", name, os.fsencode(os.devnull), b"")
            self.call("openH")
            self.call("closeH")

    def _drop_disabled(self) -> None:
        """What is not there cannot be mistaken for a control in force, or be switched on by an edit."""
        for kind, count in (("control", en.CONTROLCOUNT), ("rule", en.RULECOUNT)):
            for index in range(self.integer("getcount", count), 0, -1):
                if not self.integer(f"get{kind}enabled", index):
                    self.call(f"delete{kind}", index)

    def _convert_units(self) -> None:
        self.own_flow_units = self.integer("getflowunits")
        self.own_pressure_units = self.number("getoption", en.PRESS_UNITS)
        self._separate_curves()
        self.call("setflowunits", en.LPS)
        self.call("setoption", en.PRESS_UNITS, float(en.METERS))
        if self.model.rated_power:
            self._restate_power_in_kw()

    def _restate_power_in_kw(self) -> None:
        """EPANET 2.3 holds a constant-power pump's horsepower, but in SI units solves it as kW."""
        for link, power in enumerate(self.link_values(en.PUMP_POWER).tolist(), 1):
            if power:
                self.call("setlinkvalue", link, en.PUMP_POWER, power * HORSEPOWER_KW)

    def _separate_curves(self) -> None:
        """A curve's units are converted by its one type, so each further use of it gets a copy."""
        uses = {int(curve): en.VOLUME_CURVE for curve in self.node_values(en.VOLCURVE)}
        for quantity, use in en.CURVE_USES.items():
            curves = self.link_values(quantity).astype(int)
            for link in np.flatnonzero(curves > 0).tolist():
                if uses.setdefault(curve := int(curves[link]), use) != use:
                    uses[copy := self._copy_curve(curve)] = use
                    self.call("setlinkvalue", link + 1, quantity, float(copy))
        for curve, use in uses.items():
            if curve > 0:
                self.call("setcurvetype", curve, use)

    def _copy_curve(self, curve: int) -> int:
        copy = self.integer("getcount", en.CURVECOUNT) + 1
        self.call("addcurve", f"pumphouse~{copy}".encode())
        for point in range(1, self.integer("getcurvelen", curve) + 1):
            self.call("setcurvevalue", copy, point, *self.outputs("getcurvevalue", curve, point, kinds="dd"))
        return copy

    def close(self) -> None:
        if self.handle:
            library().EN_close(self.handle)
            self.handle = c_void_p()

    def call(self, function: str, *arguments: Any) -> None:
        """Call `EN_<function>`. Floats go as doubles. An error is raised, and a warning is ignored."""
        passed = [c_double(a) if isinstance(a, float) else a for a in arguments]
        code: int = getattr(library(), f"EN_{function}")(self.handle, *passed)
        if code >= en.FIRST_ERROR:
            raise ToolkitError(function, code)

    def outputs(self, function: str, *arguments: Any, kinds: str) -> list[Any]:
        """Call a function whose last parameters are outputs: `i` int, `l` long, `d` double."""
        cells: list[Any] = [{"i": c_int, "l": c_long, "d": c_double}[kind]() for kind in kinds]
        self.call(function, *arguments, *map(byref, cells))
        return [cell.value for cell in cells]

    def integer(self, function: str, *arguments: Any) -> int:
        return int(self.outputs(function, *arguments, kinds="i")[0])

    def number(self, function: str, *arguments: Any) -> float:
        return float(self.outputs(function, *arguments, kinds="d")[0])

    def name(self, function: str, index: int) -> str:
        text = ctypes.create_string_buffer(64)
        self.call(function, index, text)
        return text.value.decode(self.model.encoding, errors="replace")

    def time(self, parameter: int) -> int:
        return int(self.outputs("gettimeparam", parameter, kinds="l")[0])

    def set_time(self, parameter: int, seconds: int) -> None:
        self.call("settimeparam", parameter, c_long(seconds))

    def continue_if_unbalanced(self) -> None:
        """In place of UNBALANCED STOP. Any further trials that the model allows are kept."""
        self.call("setoption", en.UNBALANCED, max(self.number("getoption", en.UNBALANCED), 0.0))

    def node_values(self, quantity: int) -> Floats:
        return self._values("getnodevalues", quantity, self.integer("getcount", en.NODECOUNT))

    def link_values(self, quantity: int) -> Floats:
        return self._values("getlinkvalues", quantity, self.integer("getcount", en.LINKCOUNT))

    def _values(self, function: str, quantity: int, count: int) -> Floats:
        values = np.empty(count)
        self.call(function, quantity, c_void_p(values.ctypes.data))
        return values

    def set_pattern(self, index: int, factors: Floats) -> None:
        factors = np.ascontiguousarray(factors, dtype=np.float64)
        self.call("setpattern", index, c_void_p(factors.ctypes.data), len(factors))
