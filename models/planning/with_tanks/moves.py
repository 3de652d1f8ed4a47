"""Random changes to a schedule's rows, compiled."""

import numpy as np

from ...numerics.arrays import Ints
from ...numerics.compiled import compiled_part
from .layout import DIAL, DIAL_POSITIONS, LEAST, MOST, NOW, PARTNERS, TRIAL, Records, Rows


@compiled_part
def chance() -> float:
    return np.random.random()


@compiled_part
def _paint(schedules: Rows, row: int, first: int, length: int, value: int, wraps: bool) -> None:
    steps = schedules.shape[2]
    for at in range(first, first + length):
        if wraps or 0 <= at < steps:
            step = at % steps
            schedules[TRIAL, row, step] = min(
                max(value, schedules[LEAST, row, step]), schedules[MOST, row, step]
            )


@compiled_part
def _turn(schedules: Rows, row: int, is_dial: bool, value: int, length: int, near: int, wraps: bool) -> int:
    """Turn a stretch of a row on or off: a whole spell, a spell's edge, or anywhere. Returns its length."""
    steps, how = schedules.shape[2], chance()
    way, at = 1 if chance() < 0.5 else -1, near
    if is_dial:
        value = min(max(schedules[TRIAL, row, near] + 2 * value - 1, 0), DIAL_POSITIONS - 1)
        length += int(chance() * steps / 3) if how < 0.5 else 0
    elif how < 0.85:
        for _ in range(steps):
            ahead = at + way
            outside = ahead < 0 or ahead >= steps
            if schedules[TRIAL, row, at] != value and (outside or schedules[TRIAL, row, ahead] == value):
                break
            at = ahead % steps if outside else ahead
        if how < 0.12:
            length = 1
            while length < steps and schedules[TRIAL, row, (at - way * length) % steps] != value:
                length += 1
    else:
        length += int(chance() * 3)
    _paint(schedules, row, at if way < 0 else at - length + 1, length, value, wraps)
    return length


@compiled_part
def propose(schedules: Rows, rows: Records, groups: Records, lookup: Ints, wraps: bool) -> None:
    """Change the trial rows, and mark those touched."""
    steps = schedules.shape[2]
    row, near, kind = int(chance() * len(rows)), int(chance() * steps), chance()
    length = min(1 + int(-np.log(1 - chance()) * steps / (96 if chance() < 0.7 else 16)), steps)
    group = groups[rows[row].group]
    other = lookup[group.rows + int(chance() * group.size)]
    if kind < 0.1 and row != other and rows[row].kind != DIAL and rows[other].kind != DIAL:
        # Two pumps trade duties for a while.
        rows[row].touched = rows[other].touched = 1
        for at in range(near, near + 1 + int(chance() * steps)):
            step = at % steps
            for one, two in ((row, other), (other, row)):
                schedules[TRIAL, one, step] = min(
                    max(schedules[NOW, two, step], schedules[LEAST, one, step]), schedules[MOST, one, step]
                )
    elif kind < 0.13:
        states = group.states + group.size * int(chance() * group.options)
        for n in range(group.size):
            rows[lookup[group.rows + n]].touched = 1
            _paint(schedules, lookup[group.rows + n], near, length, lookup[states + n], wraps)
    else:
        # Most moves take water from one time or pump and give it to another.
        value = int(chance() * 2)
        for _ in range(1 if kind < 0.3 else 2 if kind < 0.85 else 3 if kind < 0.93 else 4):
            rows[row].touched = 1
            length = _turn(schedules, row, rows[row].kind == DIAL, value, length, near, wraps)
            alone = chance() < 0.5
            if not alone:
                row = rows[row].partners[int(chance() * PARTNERS)]
            if alone or chance() < 0.7:
                value = 1 - value
            if chance() < 0.6:
                near = int(chance() * steps)
