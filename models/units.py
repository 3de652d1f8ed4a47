"""Every unit conversion. Inside, figures are SI and their names say so."""

import re
from typing import Literal

HOUR_S = 3_600
DAY_S = 86_400
WEEK_S = 7 * DAY_S
FOOT_M = 0.3048
LITRE_M3 = 1e-3
US_GALLON_M3 = 3.785411784e-3
IMPERIAL_GALLON_M3 = 4.54609e-3
HORSEPOWER_KW = 0.7457
GRAM_KG = 1e-3
POUND_KG = 0.45359237
TONNE_KG = 1_000
KWH_PER_MWH = 1_000
MM_PER_M = 1_000
GRAVITY_MPS2 = 9.80665

Dimension = Literal["length", "pressure", "flow", "power"]

_LENGTH = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": FOOT_M, "in": FOOT_M / 12}
TO_SI: dict[Dimension, dict[str, float]] = {
    "length": _LENGTH,
    "pressure": {
        "m": 1.0,
        "mH2O": 1.0,
        "ft": FOOT_M,
        "bar": 100 / GRAVITY_MPS2,
        "mbar": 0.1 / GRAVITY_MPS2,
        "hPa": 0.1 / GRAVITY_MPS2,
        "kPa": 1 / GRAVITY_MPS2,
        "MPa": 1000 / GRAVITY_MPS2,
        "psi": 6.894757293 / GRAVITY_MPS2,
    },
    "flow": {
        "m3/s": 1.0,
        "m3/min": 1 / 60,
        "m3/h": 1 / HOUR_S,
        "m3/d": 1 / DAY_S,
        "L/s": LITRE_M3,
        "L/min": LITRE_M3 / 60,
        "L/h": LITRE_M3 / HOUR_S,
        "ML/d": 1000 / DAY_S,
        "cfs": FOOT_M**3,
        "gpm": US_GALLON_M3 / 60,
        "mgd": 1e6 * US_GALLON_M3 / DAY_S,
        "imgd": 1e6 * IMPERIAL_GALLON_M3 / DAY_S,
        "afd": 43_560 * FOOT_M**3 / DAY_S,
    },
    "power": {"kW": 1.0, "W": 0.001, "MW": 1000.0, "hp": HORSEPOWER_KW},
}
_SPELLINGS = {"lps": "l/s", "lpm": "l/min", "mld": "ml/d", "cmh": "m3/h", "cmd": "m3/d", "cms": "m3/s"}
_DURATION_S = {"s": 1, "min": 60, "h": HOUR_S, "d": DAY_S}


def si_factor(unit: str, dimension: Dimension) -> float:
    """What to multiply a figure in `unit` by, for metres (of water), m³/s or kW."""
    spelt = unit.replace("³", "3").replace(" ", "").casefold()
    for known, factor in TO_SI[dimension].items():
        if known.casefold() == _SPELLINGS.get(spelt, spelt):
            return factor
    raise ValueError(f'"{unit}" is not a unit of {dimension}. Use one of: {", ".join(TO_SI[dimension])}.')


def parse_duration(text: str) -> float:
    """Seconds in `30s`, `15min`, `24h` or `7d`."""
    match = re.fullmatch(r"\s*(\d{1,9}(?:\.\d*)?|\.\d+)\s*(s|min|h|d)\s*", text, re.IGNORECASE | re.ASCII)
    if not match:
        raise ValueError(f'"{text}" is not a duration. Write it like "30s", "15min", "24h" or "7d".')
    return float(match[1]) * _DURATION_S[match[2].lower()]


def format_duration(seconds: float) -> str:
    for unit in ("d", "h", "min"):
        if seconds and seconds % _DURATION_S[unit] == 0 and (unit != "d" or seconds > DAY_S):
            return f"{seconds / _DURATION_S[unit]:.0f}{unit}"
    return f"{seconds:.6f}".rstrip("0").rstrip(".") + "s"
