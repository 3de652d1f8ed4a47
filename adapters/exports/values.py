"""The values of readings: numbers, and words for states."""

import numpy as np

from ...models.numerics.arrays import Floats, Ints
from ...models.site.telemetry import STATE_QUANTITIES, Tag
from .cells import Cells
from .grid import Grid, quoted
from .numbers import read_numbers
from .rules import Rules
from .tags import TagNames
from .words import AVAILABILITY, PUMP_WORDS, STATES, folded


def read_values(
    cells: Cells, rows: Ints, series: Ints, names: list[str], grid: Grid, rules: Rules, tags: TagNames | None
) -> Floats:
    """NaN for a cell that is neither. `series` gives each cell's place in `names`."""
    values = read_numbers(cells, rows, grid, rules)
    worded = np.flatnonzero(np.isnan(values))
    if not worded.size:
        return values
    numeric, series_of_word = np.isfinite(values), series[worded]
    distinct, places = cells.take(worded).distinct()
    own_words = {folded(word): value for word, value in rules.form.states.items()}
    if tags:
        meanings = [_state_words(tags.tags[name], own_words) for name in names]
    else:
        # A series with any figure but 0 and 1 is a measurement.
        measured = set(series[numeric & (values != 0) & (values != 1)].tolist())
        meanings = [{} if n in measured else STATES | own_words for n in range(len(names))]
    words = [folded(text) for text in distinct.texts()]
    pairs, pair_of_cell = np.unique(series_of_word * len(words) + places, return_inverse=True)
    meant = [meanings[pair // len(words)].get(words[pair % len(words)], np.nan) for pair in pairs.tolist()]
    values[worded] = np.array(meant)[pair_of_cell]
    # A series in which nothing can be read is written in a form that is not understood, not faulty.
    counts = np.bincount(series[np.isfinite(values)], minlength=len(names))
    unreadable = distinct.match(r"\W{0,2}\d.*")[places] & (counts[series_of_word] == 0)
    if tags and unreadable.any():
        at = worded[unreadable.argmax()]
        problem = f"{quoted(cells[at])} is not a number, and no value of {quoted(names[series[at]])} is."
        raise grid.error(f"{problem} Export the figures without units or other text.", rows[at])
    return values


def _state_words(tag: Tag, own_words: dict[str, float]) -> dict[str, float]:
    """The value of the tag's signal for each word. To a status or a level, "Fault" is a failed reading."""
    if tag.quantity not in STATE_QUANTITIES:
        return {}
    known = STATES | AVAILABILITY if tag.quantity == "available" else STATES
    if tag.inverted:
        known = {word: 1 - value if word in PUMP_WORDS else value for word, value in known.items()}
    return known | own_words
