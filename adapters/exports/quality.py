"""Quality columns, whose codes mean what each vendor chose."""

import re
from typing import get_args

import numpy as np

from ...models.numerics.arrays import Ints
from ...models.records.reading import Quality
from .cells import Cells
from .grid import Grid, quoted, quoted_list
from .rules import Rules
from .words import OPC_GOOD, STATES, VALIDITY_COLUMNS, bare, folded, quality_of_opc, quality_of_word

GRADES: tuple[Quality, ...] = get_args(Quality)
GOOD, UNCERTAIN, BAD = (GRADES.index(grade) for grade in ("good", "uncertain", "bad"))
_UA_UNCERTAIN, _UA_BAD = 0x4000_0000, 0x8000_0000
# Codes are taken as 32 bits without a sign. From here up they were small negative numbers, and not OPC UA's.
_SMALL_NEGATIVE = 2**32 - 0xFFFF


def grade_of_word(text: str) -> int | None:
    return GRADES.index(quality) if (quality := quality_of_word(text)) else None


def read_quality(cells: Cells, rows: Ints, header: str, grid: Grid, rules: Rules) -> Ints:
    """An index into GRADES for each cell. An empty one says nothing against its value."""
    distinct, places = cells.distinct()
    codes = [_code(text) for text in distinct.texts()]
    if rules.form.good_quality:
        said = {_code(str(code)): UNCERTAIN for code in rules.form.uncertain_quality}
        said |= {_code(str(code)): GOOD for code in rules.form.good_quality}
        grades = [said.get(code, _grade_by_name(code, BAD)) for code in codes]
    else:
        grades = _by_convention(codes, bare(header))
    if None in grades:
        unknown = [text for text, grade in zip(distinct.texts(), grades, strict=True) if grade is None]
        mend = rules.ask_for("good_quality", "the codes that mean good, such as [0] or [1]")
        problem = (
            f"the quality {quoted_list(unknown)} in {quoted(header)} is good for some vendors, "
            "bad for others."
        )
        raise grid.ambiguity(f"{problem} {mend}", rows[(places == grades.index(None)).argmax()])
    return np.array(grades, dtype=np.int64)[places]


def _code(text: str) -> int | str:
    if whole := re.fullmatch(r"(-?\d{1,12})([.,]0*)?", text, re.ASCII):
        return int(whole[1]) % 2**32
    return int(text, 16) if re.fullmatch(r"0x[0-9a-f]{1,8}", text, re.I | re.ASCII) else folded(text)


def _grade_by_name(code: int | str, otherwise: int | None) -> int | None:
    if code == "":
        return GOOD
    return otherwise if isinstance(code, int) or (grade := grade_of_word(code)) is None else grade


def _by_convention(codes: list[int | str], name: str) -> list[int | None]:
    numbers = [code for code in codes if isinstance(code, int)]
    named = [_grade_by_name(code, None) for code in codes]
    answers = [code if isinstance(code, int) else STATES.get(code) for code in codes]
    if name.endswith("questionable"):
        return [UNCERTAIN if answer else GOOD for answer in answers]
    yes_or_no = any(code in ("true", "false") for code in codes)
    if name.endswith(VALIDITY_COLUMNS) or (yes_or_no and "quality" in name and "flag" not in name):
        return [
            (GOOD if answer == 1 else BAD) if answer is not None else grade
            for answer, grade in zip(answers, named, strict=True)
        ]
    if any(_UA_UNCERTAIN <= number < _SMALL_NEGATIVE for number in numbers):
        by_number = {n: GOOD if n < _UA_UNCERTAIN else UNCERTAIN if n < _UA_BAD else BAD for n in numbers}
    elif "opcquality" in name.replace(" ", "") or OPC_GOOD in numbers:
        by_number = {n: GRADES.index(quality_of_opc(n)) for n in numbers}
    else:
        by_number = {}
    # Where good is spelt out, any other word is some kind of fault.
    other = (
        BAD if any(grade == GOOD and code != "" for code, grade in zip(codes, named, strict=True)) else None
    )
    return [by_number.get(code) if isinstance(code, int) else _grade_by_name(code, other) for code in codes]
