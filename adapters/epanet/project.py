"""One open EPANET project, in litres per second and metres. Indices are EPANET's, from 1."""

import ctypes
import locale
import os
import re
import tempfile
import threading
from ctypes import byref, c_double, c_int, c_long, c_void_p
from pathlib import Path
from typing import Any

import numpy as np

from ...models.arrays import Floats
from ...models.errors import InputError
from ...models.units import HORSEPOWER_KW
from . import codes as en
from .library import library
from .model_file import ModelFile

_PARSING = threading.Lock()


class ToolkitError(RuntimeError):
    def __init__(self, function: str, code: int) -> None:
        text = ctypes.create_string_buffer(256)
        library().EN_geterror(code, text, 255)
        super().__init__(f"EN_{function}: {text.value.decode(errors='replace')}")
        self.code = code


class Project:
    """Not safe to share between threads."""

    def __init__(self, model: ModelFile) -> None:
        self.handle = c_void_p()
        library().EN_createproject(byref(self.handle))
        try:
            self._parse(model)
        except BaseException:
            self.close()
            raise
        self.call("setstatusreport", en.NO_REPORT)
        self.call("setreport", b"MESSAGES NO")
        self.call("setflowunits", en.LPS)
        self.call("setoption", en.PRESS_UNITS, float(en.METERS))
        if model.rated_power:
            for link, power in enumerate(self.link_values(en.PUMP_POWER).tolist(), 1):
                if power:
                    self.call("setlinkvalue", link, en.PUMP_POWER, power * HORSEPOWER_KW)

    def _parse(self, model: ModelFile) -> None:
        with _PARSING, tempfile.TemporaryDirectory(prefix="pumphouse-") as folder:
            source, report = Path(folder, "model.inp"), Path(folder, "report.txt")
            source.write_bytes(model.text.encode())
            numeric = locale.setlocale(locale.LC_NUMERIC)
            locale.setlocale(locale.LC_NUMERIC, "C")
            try:
                if self._opens(source, Path(os.devnull)):
                    return
                # Only the report says what is wrong, so it is asked for on a second reading.
                self._opens(source, report)
                library().EN_close(self.handle)
            finally:
                locale.setlocale(locale.LC_NUMERIC, numeric)
            raise _first_fault(model, report.read_text(errors="replace") if report.exists() else "")

    def _opens(self, source: Path, report: Path) -> bool:
        toolkit = library()
        if toolkit.EN_open(self.handle, os.fsencode(source), os.fsencode(report), b"") < en.FIRST_ERROR:
            solvable = toolkit.EN_openH(self.handle) < en.FIRST_ERROR
            toolkit.EN_closeH(self.handle)
            if solvable:
                return True
        toolkit.EN_close(self.handle)
        return False

    def close(self) -> None:
        if self.handle:
            library().EN_deleteproject(self.handle)
            self.handle = c_void_p()

    def call(self, function: str, *arguments: Any) -> int:
        """Call `EN_<function>`. Floats go as doubles; returns the warning code, if any."""
        passed = [c_double(a) if isinstance(a, float) else a for a in arguments]
        code: int = getattr(library(), f"EN_{function}")(self.handle, *passed)
        if code >= en.FIRST_ERROR:
            raise ToolkitError(function, code)
        return code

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
        return text.value.decode(errors="replace")

    def time(self, parameter: int) -> int:
        return int(self.outputs("gettimeparam", parameter, kinds="l")[0])

    def set_time(self, parameter: int, seconds: int) -> None:
        self.call("settimeparam", parameter, c_long(seconds))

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


def _first_fault(model: ModelFile, report: str) -> InputError:
    match = re.search(r"Error \d+: (.*?):?\s*\n(.*)", report)
    if not match:
        return InputError("EPANET cannot read this model. Check that it is an .inp file.", model.path)
    quoted = match[2].split()
    lines = (n for n, line in enumerate(model.text.splitlines(), 1) if quoted and line.split() == quoted)
    return InputError(f"{match[1]}. Mend it in the model.", model.path, next(lines, None))
