"""The annealer's random changes to the trial schedule, compiled.

A move swaps two rows of a group for a while, gives a group another option for a while, or turns one to four
stretches of rows on and off. A stretch is 1 + ⌊s · X⌋ steps long, with X exponential of mean 1 and s a share
of the horizon. Every value written is clipped to the row's `lowest` and `highest` in that step.

The odds below trade small changes, which are often accepted, against large ones, which leave a local optimum.
"""

from typing import Any

import numpy as np

from ...numerics.compiled import compiled_inline, compiled_part
from .layout import PARTNERS, SPEED, SPEED_CHOICES, Groups, Records, Rows, Schedules

Whole = int | np.int64

# One draw picks the kind of move: the first whose figure is above it, or else four turns.
_SWAP, _NEW_OPTION, _ONE_TURN, _TWO_TURNS, _THREE_TURNS = 0.05, 0.08, 0.5, 0.94, 0.98
# The odds of a short stretch, and how many short or long ones fill the horizon.
_SHORT, _SHORT_PER_HORIZON, _LONG_PER_HORIZON = 0.7, 96, 16
# One draw picks what a turn takes: a whole spell, else a spell's edge, or else a stretch anywhere.
_WHOLE_SPELL, _SPELL_EDGE = 0.12, 0.85
# A stretch away from any edge costs a start, so it is lengthened by fewer steps than this to be worth one.
_NEW_SPELL_STEPS = 3
# The odds that a change of speed is lengthened, and how many of the longest additions fill the horizon.
_LONG_SPEED_CHANGE, _SPEED_CHANGES_PER_HORIZON = 0.5, 3
# The odds that the next turn is of the same row; that a partner turns the other way; and of another time.
_SAME_ROW, _PARTNER_OPPOSES, _OTHER_TIME = 0.5, 0.7, 0.6
_EVEN_ODDS = 0.5
MOST_TURNS = 4
# As a plain 1 it would have a version of its callee compiled for that value alone.
_ONE_STEP = np.int64(1)
# Knuth's linear congruential generator. Its top 53 bits make a draw, several times sooner than NumPy's does.
_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)
_LOW_BITS, _UNIT = np.uint64(11), 2.0**-53


@compiled_part
def uniform(move: Any) -> float:
    move.random_state = move.random_state * _MULTIPLIER + _INCREMENT
    return float(np.int64(move.random_state >> _LOW_BITS)) * _UNIT


@compiled_inline
def set_cell(
    trial: Rows, rows: Records, cells: Records, move: Any, row: Whole, step: Whole, value: Whole
) -> None:
    """Changes the trial, and notes the cell and its row in the move."""
    if trial[row, step] == value:
        return
    trial[row, step] = value
    cell = cells[move.cell_count]
    cell.row, cell.step, cell.value = row, step, value
    move.cell_count += 1
    if not rows[row].touched:
        rows[row].touched, rows[row].next_touched, move.first_touched = 1, move.first_touched, row


@compiled_part
def _set_stretch(
    schedules: Schedules,
    rows: Records,
    cells: Records,
    move: Any,
    row: int,
    first: int,
    length: Whole,
    value: Whole,
    wraps: bool,
) -> None:
    steps = schedules.trial.shape[1]
    for at in range(first, first + length):
        if wraps or 0 <= at < steps:
            step = at if 0 <= at < steps else at % steps
            allowed = min(max(value, schedules.lowest[row, step]), schedules.highest[row, step])
            set_cell(schedules.trial, rows, cells, move, row, step, allowed)


@compiled_part
def _turn(on: Rows, move: Any, is_speed: bool, value: int, length: int, near: int) -> tuple[int, int, int]:
    """The first step, length and value of a stretch that turns a row on or off, or its speed up or down."""
    steps, how = len(on), uniform(move)
    way, at = 1 if uniform(move) < _EVEN_ODDS else -1, near
    if is_speed:
        value = min(max(on[near] + 2 * value - 1, 0), SPEED_CHOICES - 1)
        length += int(uniform(move) * steps / _SPEED_CHANGES_PER_HORIZON) if how < _LONG_SPEED_CHANGE else 0
    elif how < _SPELL_EDGE:
        for _ in range(steps):
            ahead = at + way
            outside = ahead < 0 or ahead >= steps
            if on[at] != value and (outside or on[ahead] == value):
                break
            at = ahead % steps if outside else ahead
        if how < _WHOLE_SPELL:
            length = 1
            while length < steps and on[(at - way * length) % steps] != value:
                length += 1
    else:
        length += int(uniform(move) * _NEW_SPELL_STEPS)
    return at if way < 0 else at - length + 1, length, value


@compiled_part
def propose(
    schedules: Schedules,
    rows: Records,
    groups: Groups,
    cells: Records,
    move: Any,
    wraps: bool,
    first_free: int,
) -> None:
    """Changes the trial, and marks the rows touched. Stretches go round the horizon's end if it `wraps`."""
    steps = schedules.trial.shape[1]
    row, near, kind = (
        int(uniform(move) * len(rows)),
        first_free + int(uniform(move) * (steps - first_free)),
        uniform(move),
    )
    stretch = (
        -np.log(1 - uniform(move))
        * steps
        / (_SHORT_PER_HORIZON if uniform(move) < _SHORT else _LONG_PER_HORIZON)
    )
    length = min(1 + int(stretch), steps)
    group = groups.records[rows[row].group]
    other = groups.members[group.first_member + int(uniform(move) * group.size)]
    if kind < _SWAP and row != other and rows[row].kind != SPEED and rows[other].kind != SPEED:
        for at in range(near, near + 1 + int(uniform(move) * steps)):
            step = at if at < steps else at - steps
            if schedules.current[row, step] != schedules.current[other, step]:
                for one, two in ((row, other), (other, row)):
                    _set_stretch(
                        schedules,
                        rows,
                        cells,
                        move,
                        one,
                        step,
                        _ONE_STEP,
                        np.int64(schedules.current[two, step]),
                        wraps,
                    )
    elif kind < _NEW_OPTION:
        first_state = group.first_state + group.size * int(uniform(move) * group.option_count)
        for n in range(group.size):
            member = groups.members[group.first_member + n]
            _set_stretch(
                schedules,
                rows,
                cells,
                move,
                member,
                near,
                length,
                groups.option_states[first_state + n],
                wraps,
            )
    else:
        # Most moves take water from one time or pump and give it to another.
        value = int(uniform(move) * 2)
        for _ in range(
            1 if kind < _ONE_TURN else 2 if kind < _TWO_TURNS else 3 if kind < _THREE_TURNS else MOST_TURNS
        ):
            first, length, turned = _turn(
                schedules.trial[row], move, rows[row].kind == SPEED, value, length, near
            )
            _set_stretch(schedules, rows, cells, move, row, first, length, turned, wraps)
            same_row = uniform(move) < _SAME_ROW
            if not same_row:
                row = rows[row].partners[int(uniform(move) * PARTNERS)]
            if same_row or uniform(move) < _PARTNER_OPPOSES:
                value = 1 - value
            if uniform(move) < _OTHER_TIME:
                near = first_free + int(uniform(move) * (steps - first_free))
