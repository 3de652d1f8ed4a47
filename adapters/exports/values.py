"""The values of readings: numbers, and words for states."""

import numpy as np

from ...models.numerics.arrays import Floats, Ints
from .cells import Cells
from .grid import Grid, quoted
from .numbers import read_numbers
from .rules import Rules
from .state_words import state_words, words_for
from .tags import TagNames
from .words import folded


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
    if tags:
        words_of = state_words({name: tags.tags[name] for name in names}, rules.form.states)
        meanings = [words_of[name] for name in names]
    else:
        # A series with any figure but 0 and 1 is a measurement.
        measured = set(series[numeric & (values != 0) & (values != 1)].tolist())
        of_a_status = words_for("status", False, rules.form.states)
        meanings = [{} if n in measured else of_a_status for n in range(len(names))]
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
