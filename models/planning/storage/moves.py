"""Random changes to a schedule's rows, compiled."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compiled import compiled_part
from .switches import DIAL_POSITIONS, Rows


class Board(NamedTuple):
    """The rows' fixed rules and relations."""

    wraps: bool
    pump_count: int
    first_dial: int
    # For each row and step.
    least: Rows
    most: Rows
    # For each row.
    group: Ints
    stride: Ints
    step_cost: Floats
    past_wear: Floats
    # Rows that fill or drain the same tanks, as often as they should be drawn.
    partners: Ints
    # For each group; `members` and `option_rows` are padded.
    size: Ints
    members: Ints
    first_code: Ints
    first_option: Ints
    option_of_code: Ints
    option_rows: Rows


@compiled_part
def below(count: int) -> int:
    return int(np.random.random() * count)


@compiled_part
def _paint(board: Board, rows: Rows, touched: Ints, row: int, first: int, length: int, value: int) -> None:
    steps = rows.shape[1]
    touched[row] = 1
    for at in range(first, first + length):
        if board.wraps or 0 <= at < steps:
            step = at % steps
            rows[row, step] = min(max(value, board.least[row, step]), board.most[row, step])


@compiled_part
def _turn(board: Board, rows: Rows, touched: Ints, row: int, value: int, length: int, near: int) -> int:
    """Turn a stretch of a row on or off: at the edge of a spell, a whole spell, or anywhere. Returns its length."""
    steps, how = rows.shape[1], np.random.random()
    way = 2 * below(2) - 1
    if row >= board.first_dial:
        position = min(max(rows[row, near] + 2 * value - 1, 0), DIAL_POSITIONS - 1)
        length += below(steps // 3) if how < 0.5 else 0
        _paint(board, rows, touched, row, near - below(length), length, position)
        return length
    at = near
    if how < 0.85:
        # Walk to a step that is not yet `value`, next to one that is or to the horizon's end.
        for _ in range(steps):
            ahead = at + way
            outside = ahead < 0 or ahead >= steps
            if rows[row, at] != value and (outside or rows[row, ahead] == value):
                break
            at = ahead % steps
        if how < 0.12:
            length = 1
            while length < steps and rows[row, (at - way * length) % steps] != value:
                length += 1
    else:
        length += below(3)
    _paint(board, rows, touched, row, at if way < 0 else at - length + 1, length, value)
    return length


@compiled_part
def propose(board: Board, rows: Rows, touched: Ints) -> int:
    """Change `rows` in place and mark those touched. Returns the row that led."""
    steps = rows.shape[1]
    row, near, kind = below(len(rows)), below(steps), np.random.random()
    length = 1 + int(-np.log(1 - np.random.random()) * steps / (96 if np.random.random() < 0.7 else 16))
    length = min(length, steps)
    group = board.group[row]
    other = board.members[group, below(board.size[group])]
    if kind < 0.1 and row != other and max(row, other) < board.first_dial:
        # Two pumps trade duties for a while.
        touched[row] = touched[other] = 1
        for at in range(near, near + 1 + below(steps)):
            step = at % steps
            mine, theirs = rows[row, step], rows[other, step]
            _paint(board, rows, touched, row, step, 1, theirs)
            _paint(board, rows, touched, other, step, 1, mine)
    elif kind < 0.13:
        option = board.first_option[group] + below(board.first_option[group + 1] - board.first_option[group])
        for n in range(board.size[group]):
            _paint(board, rows, touched, board.members[group, n], near, length, board.option_rows[option, n])
    else:
        value, partner = below(2), row
        for _ in range(1 if kind < 0.3 else 2 if kind < 0.85 else 3 + below(2)):
            length = _turn(board, rows, touched, partner, value, length, near)
            if np.random.random() < 0.5:
                partner = board.partners[partner, below(board.partners.shape[1])]
            if partner == row or np.random.random() < 0.7:
                value = 1 - value
            if np.random.random() < 0.6:
                near = below(steps)
    return row
