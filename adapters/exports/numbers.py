"""Numbers with a decimal point or a decimal comma, and with or without marks between thousands."""

import numpy as np

from ...models.numerics.arrays import Bools, Floats, Ints
from .cells import Cells, first_of_each
from .grid import Grid, quoted
from .rules import Rules

_EXPONENT = r"(?:e[-+]?\d{1,4})?"
_PLAIN = rf"[-+]?(?:\d+\.?\d*|\.\d+){_EXPONENT}"
# Anything that may be a number in some locale.
NUMBER_LIKE = r"[-+−(]?[.,]?\d(?:[\d.,'’]|[ \x{a0}\x{202f}]\d{3})*(?:e[-+]?\d+)?[-)]?"
_SIGN = r"(?:[a-z]{0,2}\p{Sc}|eur|usd|gbp|aud|cad|nzd|chf|[nsd][oek]k|pln|czk|huf|jpy|kr\.?|zł|kč|ft|円)"
_GAP = r"[ \x{a0}]?"
MONEY = (
    rf"[-+−(]?{_SIGN}{_GAP}{NUMBER_LIKE}(?:/[km]wh)?"
    rf"|{NUMBER_LIKE}{_GAP}(?:{_SIGN}|p|c|ct|øre|öre)(?:/[km]wh)?"
)
_WRITTEN_WITH = {
    mark: rf"[-+]?(?:(?:\d+|[1-9]\d?\d?(?:[{other}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
    for mark, other in (".,", ",.")
}
_NAMES = {".": "point", ",": "comma"}


def read_numbers(cells: Cells, rows: Ints, grid: Grid, rules: Rules) -> Floats:
    """NaN for a cell that is no finite number. `rows` says where in the grid each cell stands."""
    plain = cells.match(_PLAIN)
    values = cells.floats(plain)
    odd = np.flatnonzero(~plain & cells.filled())
    usual = grid.separator == "," and rules.form.decimal != ","
    if not (usual and cells.take(odd).match(r"[^\pN]*").all()):
        written = np.flatnonzero(~cells.stored & cells.filled())
        distinct, places = cells.take(written).distinct()
        first_rows = rows[written[first_of_each(places, len(distinct))]]
        values[written] = _in_locale(distinct, first_rows, grid, rules)[places]
    return np.where(np.isfinite(values), values, np.nan)


def _in_locale(written: Cells, rows: Ints, grid: Grid, rules: Rules) -> Floats:
    cells = _tidied(written)
    fits = {mark: cells.match(pattern) for mark, pattern in _WRITTEN_WITH.items()}
    either = fits["."] & fits[","] & cells.match(r".*[.,].*")
    only = {".": fits["."] & ~fits[","], ",": fits[","] & ~fits["."]}
    if (mark := rules.form.decimal) and (against := only["," if mark == "." else "."]).any():
        at = int(against.argmax())
        problem = f"{quoted(written[at])} has no decimal {_NAMES[mark]}, as {rules.table}.decimal says."
        raise grid.error(f"{problem} Mend the key, or remove it.", rows[at])
    shown = [mark for mark, found in only.items() if found.any()]
    chosen = mark or (shown[0] if len(shown) == 1 else None if shown else _customary(cells, either, grid))
    if chosen is None and either.any():
        at = int(either.argmax())
        mend = rules.ask_for("decimal", '"." or ","', "Write it without marks between thousands.")
        problem = f"{quoted(written[at])} could have a decimal mark or a mark between thousands."
        raise grid.ambiguity(f"{problem} {mend}", rows[at])
    with_comma = fits[","] if chosen == "," else only[","]
    as_point = cells.replace(",", "").floats(fits["."] & ~with_comma)
    return np.where(with_comma, cells.replace(r"\.", "").replace(",", ".").floats(with_comma), as_point)


def _tidied(cells: Cells) -> Cells:
    if cells.match(r"[-+]?[\d.,]+|[a-z /]*").all():
        return cells
    cells = cells.replace("[²³¹]", "?").normalised().replace("[−–]", "-")
    cells = cells.replace(r"^\(([\d.,' ]+)\)$", r"-\1").replace(r"^([\d.,' ]+)-$", r"-\1")
    spaced = cells.match(r"[-+]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?")
    return cells.replaced_where(spaced, cells.replace("[ '’]", ""))


def _customary(cells: Cells, either: Bools, grid: Grid) -> str | None:
    """The decimal mark where every number that has one is like 1.234, which may also be 1234."""
    marks = [mark for mark in ".," if (either & cells.match(f".*[{mark}].*")).any()]
    if marks == ["."] and grid.separator == ",":
        return "."
    # Beside 980, 1.020 is most likely the next whole number; beside 0 and 1, it is not.
    if len(marks) != 1 or cells.match(r"[-+]?\d{3}").any():
        return None
    return marks[0] if marks == ["."] or grid.separator == ";" else None
