"""The forms in which people write a date and time."""

import numpy as np

from ...models.numerics.arrays import Bools, Floats
from .cells import Cells
from .words import MONTHS

CLOCK = (
    r"(?P<hour>\d\d?)h?(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,12}))?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)?"
)
_MONTH = "|".join(MONTHS)
_WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|mo|di|mi|do|fr|sa|so"
_DATE = (
    rf"(?:(?:{_WEEKDAY})\.?,? )?(?P<a>\d{{1,4}}|{_MONTH})(?P<mark>[-/., ]{{1,2}})(?P<b>\d\d?|{_MONTH})"
    r"[-/., ]{1,2}(?P<c>\d{4}|\d\d?)\.?"
)
_OFFSET = r"(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?"
_STAMP = rf"{_DATE}(?:(?:[-t_]|,? | - ){CLOCK})? ?(?P<name>[a-z]{{1,5}})?(?: ?{_OFFSET}(?: [a-z]+|\[.*\])?)?"
_COMPACT = (
    r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])"
    r"(?:[t _]?([01]\d|2[0-4])(?::?([0-5]\d)(?::?([0-5]\d))?)?)?(z|[-+]\d\d:?\d\d)?$"
)
_REWRITES = (
    ("^'| (uhr|hrs?)$", ""),
    ("  +", " "),
    (r"(\d)(?:st|nd|rd|th)\b", r"\1"),
    (_COMPACT, r"\1-\2-\3 \4:\5:\6\7"),
    (r" ?:+($|[-+z])", r"\1"),
    (rf"^(\d\d)({_MONTH})(\d{{4}}|\d\d):?", r"\1-\2-\3 "),
    # A period, as markets write it, counts from its start.
    (r"(\d:\d\d)-(\d\d?[./]\d\d?[./]|\d{4}-)\d.*$", r"\1"),
    (r"(\d) ?\(([a-z]{3,5})\)", r"\1 \2"),
    (r"(\d:\d\d(?::\d\d)?(?: ?[a-z]{1,5}|[-+]\d\d:\d\d)?)(?: - | to |/)\d.*$", r"\1"),
)


def is_dated(cells: Cells) -> Bools:
    """Whether each cell looks like a date, with or without a time."""
    return _tidied(cells).match(_STAMP)


def stamp_parts(cells: Cells) -> dict[str, Cells]:
    """The date's three parts `a`, `b` and `c` in the order written, and the other groups of _STAMP."""
    return _tidied(cells).groups(_STAMP)


def figures(cells: Cells) -> Floats:
    return cells.floats(cells.match(r"\d+"))


def month_numbers(cells: Cells) -> Floats:
    names, places = cells.distinct()
    return np.array([MONTHS.get(name.lower(), np.nan) for name in names.texts()], dtype=float)[places]


def _tidied(cells: Cells) -> Cells:
    if not cells.match(r"[ -~]*").all():
        cells = cells.normalised().replace("[−–年月]", "-").replace("日", "")
    for pattern, replacement in _REWRITES:
        cells = cells.replace(pattern, replacement)
    return cells
