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

_ON = _words("on, true, yes, running, run, started, start, open, opened, active, ein, an, auf, wahr, marche")
_OFF = _words("off, false, no, stopped, stop, closed, close, shut, inactive, aus, zu, falsch, arrêt")
STATES = dict.fromkeys(_ON, 1.0) | dict.fromkeys(_OFF, 0.0)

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

_UNIT_SPELLINGS = {"feet": "ft", "metres": "m", "meters": "m", "psig": "psi", "barg": "bar", "mws": "m"}
_UNITS = {"%", "-", *(unit.casefold() for units in TO_SI.values() for unit in units)}
_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")


def folded(text: str) -> str:
    """What two spellings of a name have in common."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


def quality_of_word(text: str) -> Quality | None:
    return next((quality for quality, words in _QUALITIES.items() if words.fullmatch(folded(text))), None)


def quality_of_opc(code: int) -> Quality:
    return _OPC_QUALITIES.get(code & OPC_GOOD, "bad")


def name_and_unit(header: str) -> tuple[str, str]:
    """`Level (m)` as `Level` and `m`."""
    found = _BRACKETED.fullmatch(header) if len(header) < 500 else None
    return (found[1], found[2].strip()) if found else (header, "")


def bare(header: str) -> str:
    return folded(name_and_unit(header)[0])


def unit_spelling(text: str) -> str:
    """A unit as exports write it, in the form that `si_factor` takes."""
    unit = folded(text).strip("()[]. ").replace("^", "").replace("/hr", "/h").replace("/sec", "/s")
    return _UNIT_SPELLINGS.get(unit, unit.replace("/day", "/d"))


def is_unit(text: str) -> bool:
    return unit_spelling(text) in _UNITS
