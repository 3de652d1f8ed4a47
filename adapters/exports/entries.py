"""The readings in one table, each in the unit that the file has it in."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ...models.numerics.arrays import Floats, Ints
from .cells import Cells
from .grid import Grid, quoted, quoted_list
from .layout import Channel, Layout
from .local_time import SKIPPED
from .quality import BAD, GOOD, read_quality
from .rows import check_nothing_above, row_times
from .tags import TagNames
from .values import read_values
from .words import is_unit, unit_in_name

# WinCC logs its own starts and stops as tags.
_EVENT_PREFIX = "$RT_"


@dataclass(frozen=True, eq=False)
class Entries:
    grid: Grid
    names: list[str]
    # The units that the file states, with the series that each is stated for.
    units: set[tuple[str, str]]
    # One element for each reading. `series` is an index into `names`, and `grade` into GRADES.
    row: Ints
    series: Ints
    time_us: Ints
    value: Floats
    grade: Ints


@dataclass(frozen=True, eq=False)
class _ChannelRows:
    channel: Channel
    row: Ints
    series: Ints
    time_us: Ints


def series_in(layout: Layout, tags: TagNames | None) -> list[str]:
    if isinstance(column := layout.channels[0].tag, int):
        return _tall_rows(layout, column, tags)[0]
    return list(dict.fromkeys(str(channel.tag) for channel in layout.channels))


def read_entries(layout: Layout, tags: TagNames | None) -> Entries:
    heading, names = layout.heading, series_in(layout, tags)
    grid, rules = heading.grid, heading.rules
    check_nothing_above(heading, layout.channels[0].time)
    parts, cells, grades, units = [], [], [], set()
    for own in _rows_by_channel(layout, names, tags):
        channel, timed = own.channel, own.time_us != SKIPPED
        kept = timed & grid.columns[channel.value].filled()[own.row]
        grade = np.full(len(kept), GOOD)
        if channel.quality is not None:
            # In a tall file a row is a reading, even when it has a quality in place of a value.
            judged = np.flatnonzero(timed if isinstance(channel.tag, int) else kept)
            rows = own.row[judged]
            said = grid.columns[channel.quality].take(rows)
            grade[judged] = read_quality(said, rows, heading.names[channel.quality], grid, rules)
            kept |= grade != GOOD
        parts.append((own.row[kept], own.series[kept], own.time_us[kept]))
        cells.append(grid.columns[channel.value].take(own.row[kept]))
        grades.append(grade[kept])
        units |= _stated_units(layout, channel, own.row, own.series, names)
    row, series, time_us = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    value = read_values(Cells.chained(cells), row, series, names, grid, rules, tags)
    grade = np.where(np.isnan(value), BAD, np.concatenate(grades))
    return Entries(grid, names, units, row, series, time_us, value, grade)


def _rows_by_channel(layout: Layout, names: list[str], tags: TagNames | None) -> Iterator[_ChannelRows]:
    heading, first = layout.heading, layout.channels[0]
    if isinstance(first.tag, int):
        _, rows, series = _tall_rows(layout, first.tag, tags)
        yield _ChannelRows(first, rows, series, row_times(heading, first.time, [first.value], rows, series))
        return
    rows, number = heading.body, {name: place for place, name in enumerate(names)}
    for time, group in groupby(layout.channels, lambda channel: channel.time):
        channels = list(group)
        times_us = row_times(heading, time, [c.value for c in channels], rows, np.zeros_like(rows))
        for channel in channels:
            yield _ChannelRows(channel, rows, np.full_like(rows, number[str(channel.tag)]), times_us)


def _tall_rows(layout: Layout, column: int, tags: TagNames | None) -> tuple[list[str], Ints, Ints]:
    """The wanted series, their rows, and which series each of those belongs to."""
    heading = layout.heading
    distinct, places = heading.cells(column).distinct()
    written = distinct.texts()
    own = [n if n != heading.names[column] and not n.startswith(_EVENT_PREFIX) else "" for n in written]
    found = tags.find_each(own) if tags else own
    number = {name: place for place, name in enumerate(dict.fromkeys(filter(None, found)))}
    if not number:
        wanted = f"any of the site's tags, {quoted_list(list(tags.tags))}" if tags else "any name"
        problem = f"the column {quoted(heading.names[column])} does not hold {wanted}."
        raise heading.no_table(
            f"{problem} It has {quoted_list(written) or 'nothing'}. Name those in [telemetry.tags]."
        )
    series = np.array([number.get(name or "", -1) for name in found])[places]
    return list(number), heading.body[series >= 0], series[series >= 0]


def units_in(layout: Layout) -> set[tuple[str, str]]:
    """Each series with each unit that is stated for it. No time or number is read."""
    first, names, rows = layout.channels[0], series_in(layout, None), layout.heading.body
    if isinstance(first.tag, int):
        return _stated_units(layout, first, *_tall_rows(layout, first.tag, None)[1:], names)
    return set().union(
        *(_stated_units(layout, c, rows, np.zeros_like(rows), [str(c.tag)]) for c in layout.channels)
    )


def _stated_units(
    layout: Layout, channel: Channel, rows: Ints, series: Ints, names: list[str]
) -> set[tuple[str, str]]:
    heading = layout.heading
    own = names if isinstance(channel.tag, int) else [channel.tag]
    stated = {(name, heading.unit(channel.value)) for name in own}
    for column in (channel.unit, channel.tag):
        if isinstance(column, int):
            distinct, places = heading.grid.columns[column].take(rows).distinct()
            units = [text if column == channel.unit else unit_in_name(text) for text in distinct.texts()]
            if any(units):
                pairs = np.unique(series * len(units) + places).tolist()
                stated |= {(names[pair // len(units)], units[pair % len(units)]) for pair in pairs}
    stated = {(name, unit) for name, unit in stated if is_unit(unit) and unit != "-"}
    # A note above several series does not say which of them it is for.
    if not stated and heading.noted_unit and layout.has_one_series:
        return {(own[0], heading.noted_unit)}
    return stated
