"""The annealer's random changes to the trial schedule, compiled.

A move swaps two rows of a group for a while, gives a group another option for a while, or turns one to four
stretches of rows on and off. A stretch is 1 + ⌊s · X⌋ steps long, with X exponential of mean 1 and s a share
of the horizon. Every value written is clipped to the row's `lowest` and `highest` in that step.

The odds below trade small changes, which are often accepted, against large ones, which leave a local optimum.
"""

import numpy as np

from ...numerics.compiled import compiled_part
from .layout import PARTNERS, SPEED, SPEED_CHOICES, Groups, Records, Schedules

# One draw picks the kind of move: the first whose figure is above it, or else four turns.
_SWAP, _NEW_OPTION, _ONE_TURN, _TWO_TURNS, _THREE_TURNS = 0.1, 0.13, 0.3, 0.85, 0.93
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


@compiled_part
def uniform() -> float:
    return np.random.random()


@compiled_part
def _set_stretch(schedules: Schedules, row: int, first: int, length: int, value: int, wraps: bool) -> None:
    steps = schedules.trial.shape[1]
    for at in range(first, first + length):
        if wraps or 0 <= at < steps:
            step = at % steps
            schedules.trial[row, step] = min(
                max(value, schedules.lowest[row, step]), schedules.highest[row, step]
            )


@compiled_part
def _turn(
    schedules: Schedules, row: int, is_speed: bool, value: int, length: int, near: int, wraps: bool
) -> int:
    """Turns a stretch of a row on or off, or its speed one choice up or down. Returns its length."""
    trial = schedules.trial
    steps, how = trial.shape[1], uniform()
    way, at = 1 if uniform() < _EVEN_ODDS else -1, near
    if is_speed:
        value = min(max(trial[row, near] + 2 * value - 1, 0), SPEED_CHOICES - 1)
        length += int(uniform() * steps / _SPEED_CHANGES_PER_HORIZON) if how < _LONG_SPEED_CHANGE else 0
    elif how < _SPELL_EDGE:
        for _ in range(steps):
            ahead = at + way
            outside = ahead < 0 or ahead >= steps
            if trial[row, at] != value and (outside or trial[row, ahead] == value):
                break
            at = ahead % steps if outside else ahead
        if how < _WHOLE_SPELL:
            length = 1
            while length < steps and trial[row, (at - way * length) % steps] != value:
                length += 1
    else:
        length += int(uniform() * _NEW_SPELL_STEPS)
    _set_stretch(schedules, row, at if way < 0 else at - length + 1, length, value, wraps)
    return length


@compiled_part
def propose(schedules: Schedules, rows: Records, groups: Groups, wraps: bool, first_free: int) -> None:
    """Changes the trial, and marks the rows touched. Stretches go round the horizon's end if it `wraps`."""
    steps = schedules.trial.shape[1]
    row, near, kind = (
        int(uniform() * len(rows)),
        first_free + int(uniform() * (steps - first_free)),
        uniform(),
    )
    stretch = (
        -np.log(1 - uniform()) * steps / (_SHORT_PER_HORIZON if uniform() < _SHORT else _LONG_PER_HORIZON)
    )
    length = min(1 + int(stretch), steps)
    group = groups.records[rows[row].group]
    other = groups.members[group.first_member + int(uniform() * group.size)]
    if kind < _SWAP and row != other and rows[row].kind != SPEED and rows[other].kind != SPEED:
        rows[row].touched = rows[other].touched = 1
        for at in range(near, near + 1 + int(uniform() * steps)):
            step = at % steps
            for one, two in ((row, other), (other, row)):
                schedules.trial[one, step] = min(
                    max(schedules.current[two, step], schedules.lowest[one, step]),
                    schedules.highest[one, step],
                )
    elif kind < _NEW_OPTION:
        first_state = group.first_state + group.size * int(uniform() * group.option_count)
        for n in range(group.size):
            member = groups.members[group.first_member + n]
            rows[member].touched = 1
            _set_stretch(schedules, member, near, length, groups.option_states[first_state + n], wraps)
    else:
        # Most moves take water from one time or pump and give it to another.
        value = int(uniform() * 2)
        for _ in range(
            1 if kind < _ONE_TURN else 2 if kind < _TWO_TURNS else 3 if kind < _THREE_TURNS else 4
        ):
            rows[row].touched = 1
            length = _turn(schedules, row, rows[row].kind == SPEED, value, length, near, wraps)
            same_row = uniform() < _SAME_ROW
            if not same_row:
                row = rows[row].partners[int(uniform() * PARTNERS)]
            if same_row or uniform() < _PARTNER_OPPOSES:
                value = 1 - value
            if uniform() < _OTHER_TIME:
                near = first_free + int(uniform() * (steps - first_free))
