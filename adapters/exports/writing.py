"""Prints a table whose first column is a time as CSV."""

from typing import TextIO

import numpy as np
import pandas as pd

from ..text.spreadsheet import inert

_ROWS_AT_ONCE = 100_000


def write_csv(frame: pd.DataFrame, out: TextIO, digits: int = 12) -> None:
    """Times are ISO 8601 in UTC, and a missing number is an empty cell."""
    out.write(",".join(_cell(str(name)) for name in frame.columns) + "\n")
    for begin in range(0, len(frame), _ROWS_AT_ONCE):
        part = frame.iloc[begin : begin + _ROWS_AT_ONCE]
        columns = [_texts(part.iloc[:, place], digits) for place in range(part.shape[1])]
        out.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def _texts(column: pd.Series, digits: int) -> list[str]:
    places, distinct = pd.factorize(column)
    if isinstance(distinct, pd.DatetimeIndex):
        stamps = np.datetime_as_string(distinct.tz_convert(None).to_numpy(), unit="us").tolist()
        texts = [f"{stamp.removesuffix('000').removesuffix('.000')}Z" for stamp in stamps]
    elif pd.api.types.is_float_dtype(distinct):
        texts = [f"{number + 0.0:.{digits}g}" for number in distinct.tolist()]
    else:
        texts = [_cell(text) for text in distinct.tolist()]
    return list(np.array([*texts, ""], dtype=object)[places])


def _cell(text: str) -> str:
    text = inert(text)
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',"\r\n') else text
