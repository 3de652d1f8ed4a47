"""Which column, if any, gives the quality of a column of values."""

import re

from .heading import Heading
from .quality import GOOD, grade_of_word
from .words import DOUBTFUL_QUALITY_COLUMNS, OPC_GOOD, QUALITY_COLUMNS, QUALITY_NAMES, bare, folded

_KIND = f"(?P<kind>{'|'.join(QUALITY_NAMES)})"
_NAMESAKES = (re.compile(rf"(?P<of>.+?)[ .:/-]+{_KIND}"), re.compile(r"(?P<kind>quality)[ .:/-]+(?P<of>.+)"))
# Q is also the symbol for a flow.
_SHORT = ("q", "qc")


def tall_quality(heading: Heading, spare: list[int]) -> int | None:
    if (said := heading.rules.form.quality_column) is not None:
        return heading.keyed("quality_column", said) if said else None
    filled = [column for column in spare if heading.cells(column).filled().any()]
    if (named := heading.named(QUALITY_NAMES, filled)) is not None:
        return named
    return next(
        (c for c in filled if "quality" in heading.bare_names[c] or _spells_quality(heading, c)), None
    )


def wide_qualities(
    heading: Heading, names: dict[int, str], tagged: set[int], sensors: set[int]
) -> dict[int, int]:
    """For each column of values: its namesake, its neighbour, or the one for the whole row."""
    if (said := heading.rules.form.quality_column) is not None:
        return dict.fromkeys(names, heading.keyed("quality_column", said)) if said else {}
    by_name = {bare(name): column for column, name in reversed(names.items())}
    own, shared = {}, []
    for column in sorted(names.keys() - tagged):
        name = folded(re.sub(r"[()\[\]]", " ", heading.names[column]))
        found = (pattern.fullmatch(name) for pattern in _NAMESAKES)
        if namesake := next((match for match in found if match and match["of"] in by_name), None):
            judged = by_name[namesake["of"]]
            if judged != column and (judged in sensors or _is_quality(heading, column, namesake["kind"])):
                own[judged] = column
        # Spreadsheet tools number a recurring name: Quality.1, Quality2.
        elif _is_quality(heading, column, re.sub(r"[ .]?\d+$", "", name)):
            shared.append(column)
    if len(shared) == 1:
        return dict.fromkeys(names, shared[0]) | own
    return {column - 1: column for column in shared} | own


def _is_quality(heading: Heading, column: int, kind: str) -> bool:
    if kind not in (*DOUBTFUL_QUALITY_COLUMNS, *_SHORT):
        return kind in QUALITY_COLUMNS
    codes = heading.cells(column).distinct()[0].texts(100)
    return _spells_quality(heading, column) or (str(OPC_GOOD) in codes and len(codes) < 10)


def _spells_quality(heading: Heading, column: int) -> bool:
    return any(grade_of_word(text) == GOOD for text in heading.cells(column).distinct()[0].texts(100))
