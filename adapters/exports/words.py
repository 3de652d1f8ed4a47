"""The words that exports use for their columns, states and qualities, in lower case with single spaces."""

import re
import unicodedata

from ...models.records.reading import Quality
from ...models.units import TO_SI


def _words(*lines: str) -> tuple[str, ...]:
    return tuple(word for line in lines for word in line.split(", "))


# Within each list of column names, the earlier is the better.
TAG_COLUMNS = _words(
    "tag, tagname, tag name, varname, tag path, tagpath, tag id, tagid, point name, pointname, point",
    "variable, variable name, signal, sensor, sensor id, series, channel, item, item id, itemid, parameter",
    "metric, name, messstelle, datenpunkt, meter, meter id, dma, district, zone, id",
)
VALUE_COLUMNS = _words(
    "value, varvalue, val, tag value, tagvalue, realvalue, floatvalue, reading, measurement, pv, result",
    "wert, messwert, valeur, valore, valor, waarde",
)
ROW_NUMBER_COLUMNS = _words("record, recnbr, record number, record no, row, row number, index, no., nr, nr.")
UNIT_COLUMNS = _words("unit, units, uom, eng units, engunits, engineering units, einheit, unité")
# A yes in one of these says that the value is good, whoever wrote the file.
VALIDITY_COLUMNS = _words("validity, valid, is valid, good, is good, isgood, gültigkeit")
QUALITY_COLUMNS = _words(
    "opcquality, opc quality, quality, quality code, qualitycode, data quality, dataquality, dataintegrity",
    "qual, q, qc, quality flag, statuscode, status code, qualität, qualité, qualità, calidad",
    *VALIDITY_COLUMNS,
    "questionable",
)
# These hold a quality in some files and a pump's state in others.
DOUBTFUL_QUALITY_COLUMNS = _words("status, flag, flags, state")
QUALITY_NAMES = (*QUALITY_COLUMNS, *DOUBTFUL_QUALITY_COLUMNS)
TIME_COLUMN = re.compile(
    r"(?<!run)(?<!run )time|date|stamp|epoch|unix|zeit|datum|fecha|horodat"
    r"|\b(t|ts|utc|data|ora|hora|heure|tijd|start|from)\b"
)
UTC_NAME = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z])(?: ?([-+])(\d\d?):?(\d\d)?)?", re.I)
CLOCK_COLUMNS = _words("time, hour, hh, hr, he, hour ending, zeit, uhrzeit, stunde, heure, ora, hora, tijd")
# WinCC counts the time again here, which shows whether its dates are day first.
DAY_COUNT_COLUMN = "time ms"
OFFSET_COLUMNS = _words("utc offset, offset, time zone, timezone, tz")
SUMMARY_ROW = re.compile(
    r"\W*(grand |sub|daily )?(totals?|sum|summe|average|avg|mean|mittelwert|min|max|minimum|maximum"
    r"|count|rows|records|page|end of|std ?dev)\b"
)

_RUNNING, _STOPPED = _words("running, run, started, start, marche"), _words("stopped, stop, arrêt")
_ON = _words("on, true, yes, open, opened, active, ein, an, auf, wahr", *_RUNNING)
_OFF = _words("off, false, no, closed, close, shut, inactive, aus, zu, falsch", *_STOPPED)
_AVAILABLE = _words("available, ready, healthy, in service, auto, remote")
_UNAVAILABLE = _words(
    "unavailable, not available, not ready, out of service, tripped, fault, faulted, isolated"
)
STATES = dict.fromkeys(_ON, 1.0) | dict.fromkeys(_OFF, 0.0)
AVAILABILITY = dict.fromkeys(_AVAILABLE, 1.0) | dict.fromkeys(_UNAVAILABLE, 0.0)
# These describe the pump, whichever way its signal is wired. "On" or "closed" may describe a contact.
PUMP_WORDS = frozenset([*_RUNNING, *_STOPPED, *_AVAILABLE, *_UNAVAILABLE])

_QUALITIES: dict[Quality, re.Pattern[str]] = {
    "good": re.compile(r"good.*|ok|valid|normal|gut|gültig"),
    "uncertain": re.compile(r"(uncertain|question|doubt|suspect|estimat|substitut|interpolat|stale).*"),
    "bad": re.compile(r"(bad|invalid|not (good|ok|valid)|error|fail|fault|schlecht|ungültig).*"),
}
# OPC DA's quality is in two bits of its code.
OPC_GOOD = 0xC0
_OPC_QUALITIES: dict[int, Quality] = {OPC_GOOD: "good", 0x40: "uncertain"}

_MONTHS = (
    "jan january januar jän janv janvier gen ene",
    "feb february februar févr février fev",
    "mar march mär märz mrz mars mrt",
    "apr april avr avril abr",
    "may mai mag mei",
    "jun june juni juin giu",
    "jul july juli juil juillet lug",
    "aug august août ago",
    "sep sept september septembre set",
    "oct october okt oktober octobre ott out",
    "nov november novembre",
    "dec december dez dezember déc décembre dic",
)
MONTHS = {name: number for number, names in enumerate(_MONTHS, start=1) for name in names.split()}

_UNIT_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "m": "metre, metres, meter, meters, mws, mwc, mca, mce, m h2o, m head",
        "cm": "centimetres, centimeters",
        "mm": "millimetres, millimeters",
        "ft": "feet, foot, fth2o, ft h2o",
        "in": "inch, inches",
        "psi": "psig",
        "bar": "barg, bar g, bars",
        "l/s": "lps, l s, litres/s, liters/s",
        "l/min": "lpm, l min",
        "m3/h": "m3h, m3 h, m3ph, cmh, cbm/h, kl/h",
        "m3/s": "m3s, m3 s, cms, cumecs",
        "m3/d": "m3d, m3 d, kl/d",
        "ml/d": "mld",
        "gpm": "gal/min, usgpm",
        "cfs": "ft3/s",
        "kw": "kilowatt, kilowatts",
        "w": "watt, watts",
    }.items()
    for spelling in _words(spellings)
}
# No tag takes the first few, so a file that states one holds something else, such as energy for power.
_UNITS = {"%", "kwh", "mwh", "kva", "m3", "-"} | {u.casefold() for units in TO_SI.values() for u in units}
_PER = re.compile(r"(?: per |/)(?:(s)ec(?:ond)?|(min)(?:ute)?|(h)(?:ou)?r|(d)ay)$")
_AFTER_COMMA = re.compile(r"(.+?)(?:, ?| in | / | - )([^,]{1,20})")
# As a name's last word these are as likely a district, a station's letters or a flow transmitter.
_DOUBTFUL_ENDINGS = _words("m, w, mw, hp, m3, meters, ft, cm, mm, bar")
_NO_ENDINGS = _words("in, meter, foot, cms, afd, -")
_QUANTITY_WORDS = ("level", "lvl", "depth", "head", "press", "power")
_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")


def folded(text: str) -> str:
    """What two spellings of a name have in common."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def quality_of_word(text: str) -> Quality | None:
    return next((quality for quality, words in _QUALITIES.items() if words.fullmatch(folded(text))), None)


def quality_of_opc(code: int) -> Quality:
    return _OPC_QUALITIES.get(code & OPC_GOOD, "bad")


def name_and_unit(header: str) -> tuple[str, str]:
    """`Level (m)`, `Level, m` or `Level in m` as `Level` and `m`. Brackets may also hold a remark."""
    if len(header) >= 500:
        return header, ""
    if found := _BRACKETED.fullmatch(header):
        return found[1], found[2].strip()
    found = _AFTER_COMMA.fullmatch(header)
    if found and is_unit(found[2]) and folded(found[2]) not in ("in", "meter"):
        return found[1], found[2].strip()
    return header, ""


def unit_in_name(header: str) -> str:
    """Wherever the name has it: also `Level [m] mean`, `level_ft` and `Flow m3/h`."""
    plain, last = name_and_unit(header[:500])
    if found := next(filter(is_unit, [last, *re.findall(r"[(\[]([^()\[\]]*)[)\]]", plain)]), ""):
        return found
    words = re.split(r"[ _.:]+", plain)
    for count in (3, 2, 1):
        ending = " ".join(words[-count:])
        if len(words) > count and is_unit(ending) and folded(ending) not in _NO_ENDINGS:
            measured = any(word in folded(plain) for word in _QUANTITY_WORDS)
            return ending if measured or folded(ending) not in _DOUBTFUL_ENDINGS else last
    return last


def bare(header: str) -> str:
    return folded(name_and_unit(header)[0])


def unit_spelling(text: str) -> str:
    """A unit as exports write it, in the form that `si_factor` takes."""
    unit = folded(text).strip("()[]. ").replace("^", "")
    unit = _PER.sub(lambda per: "/" + "".join(filter(None, per.groups())), unit)
    return _UNIT_SPELLINGS.get(unit, unit)


def is_unit(text: str) -> bool:
    return unit_spelling(text) in _UNITS
