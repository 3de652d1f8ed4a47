"""What each column of an export is: wide, with a column for each series, or tall, with a column of tags."""

import re
from dataclasses import dataclass

from .grid import Grid, quoted, quoted_list
from .header_row import CellKinds, find_header
from .heading import Heading, NoTableError
from .numbers import NUMBER_LIKE
from .quality_columns import tall_quality, wide_qualities
from .rules import Rules
from .tags import TagNames
from .time_columns import TimeColumns, choose_time_columns, find_time_columns, one_for_each_series, time_cells
from .words import (
    DAY_COUNT_COLUMN,
    QUALITY_NAMES,
    ROW_NUMBER_COLUMNS,
    STATES,
    TAG_COLUMNS,
    UNIT_COLUMNS,
    VALUE_COLUMNS,
    bare,
    folded,
)

# Things that are never on or off, so that their "status" is their quality.
_STATELESS = ("level", "pressure", "demand")
# A column with no telling name holds tags only if it is nearly full and the rows share their times.
# Both are shares of the rows. Looser ones would take more columns of remarks for tags.
_LEAST_FILLED, _MOST_DISTINCT_TIMES = 0.9, 0.75
_VALUE_SUFFIX = re.compile(r"[ ._:/-]+value ?y?$", re.I)


@dataclass(frozen=True)
class Channel:
    """A column of values and those that go with it."""

    time: TimeColumns
    value: int
    # The series' name, or else the column that gives it for each row.
    tag: str | int
    quality: int | None = None
    unit: int | None = None


@dataclass(frozen=True, eq=False)
class Layout:
    heading: Heading
    channels: list[Channel]

    @property
    def has_one_series(self) -> bool:
        """In the whole file, whether wanted or not."""
        heading, first = self.heading, self.channels[0]
        if isinstance(first.tag, int):
            return len(set(heading.cells(first.tag).distinct()[0].texts()) - {""}) == 1
        return set(heading.mostly(heading.kinds.numeric)) - {*first.time, first.quality} == {first.value}


def find_layout(grid: Grid, rules: Rules, tags: TagNames | None) -> Layout:
    """Without `tags`, every series in the file is wanted."""
    heading = find_heading(grid, rules, tags)
    names = [name if tags and tags.find(name) else _VALUE_SUFFIX.sub("", name) for name in heading.names]
    found = tags.find_each(names) if tags else []
    tagged = {column: tag for column, tag in enumerate(found) if tag}
    ways = find_time_columns(heading, set(tagged))
    timing = {column for way in ways for column in way}
    rest = [c for c, name in enumerate(heading.bare_names) if c not in timing and name != DAY_COUNT_COLUMN]
    if (tag := _tag_column(heading, rest, tags, is_wide=bool(tagged))) is not None:
        rest.remove(tag)
        return Layout(heading, [_tall(heading, choose_time_columns(heading, ways), tag, rest)])
    sensors = {c for c, tag in tagged.items() if tags and tags.tags[tag].quantity in _STATELESS}
    qualities = wide_qualities(heading, {c: names[c] for c in rest}, set(tagged), sensors)
    units = {c: unit for c in rest if (unit := _unit_column(heading, c)) is not None}
    if tags is None:
        describing = {*qualities.values(), *units.values()}
        rest = [c for c in rest if heading.bare_names[c] not in ROW_NUMBER_COLUMNS]
        tagged = {c: heading.names[c] for c in rest if names[c] and c not in describing}
    if not tagged:
        raise heading.no_table(_no_tags(heading, rest, tags))
    if not one_for_each_series(heading, ways):
        ways = [choose_time_columns(heading, ways)]
    times = {c: max((way for way in ways if way[0] < c), default=ways[0]) for c in tagged}
    channels = [Channel(times[c], c, tag, qualities.get(c), units.get(c)) for c, tag in tagged.items()]
    return Layout(heading, channels)


def _unit_column(heading: Heading, column: int) -> int | None:
    """In a wide file it follows its series, perhaps after a quality, as `unit` or `level_unit`."""
    names = heading.bare_names
    for other in range(column + 1, min(column + 3, len(names))):
        if (name := names[other].removeprefix(names[column]).strip(" .")) in UNIT_COLUMNS:
            return other
        if name not in QUALITY_NAMES:
            break
    return None


def find_heading(grid: Grid, rules: Rules, tags: TagNames | None) -> Heading:
    form = rules.form
    said = [form.tag_column, form.value_column, form.quality_column]
    said += [form.time_column] if isinstance(form.time_column, str) else form.time_column
    keyed = {bare(name) for name in said if name}

    def is_wanted(name: str) -> bool:
        return bare(name) in keyed or bool(tags and tags.find(name))

    kinds = CellKinds.of(grid)
    if (row := find_header(grid, kinds, is_wanted)) is None:
        raise NoTableError(*grid.error("has no row of column names. Add one above the values.").args)
    heading = Heading(grid, kinds, row, rules)
    if not any(heading.cells(column).filled().any() for column in range(len(heading.names))):
        raise heading.no_table("has no rows below this one. Export it again.")
    return heading


def _tag_column(heading: Heading, rest: list[int], tags: TagNames | None, is_wide: bool) -> int | None:
    if said := heading.rules.form.tag_column:
        column = heading.keyed("tag_column", said)
        if column not in rest:
            raise heading.no_table(f"{quoted(said)} holds times. Mend {heading.rules.table}.tag_column.")
        return column
    named = heading.named(TAG_COLUMNS, rest)
    has_value = heading.named(VALUE_COLUMNS, rest) is not None or bool(heading.rules.form.value_column)
    numeric = heading.mostly(heading.kinds.numeric)
    worded = [c for c in rest if c not in numeric or heading.bare_names[c] in TAG_COLUMNS]
    if tags is None:
        values = [c for c in rest if c not in worded and heading.bare_names[c] not in QUALITY_NAMES]
        labels = [c for c in worded if (has_value or len(values) == 1) and _holds_labels(heading, c)]
        return named if named in labels else labels[0] if len(labels) == 1 else None
    if is_wide and not has_value:
        return None
    hits = {c: sum(map(bool, map(tags.find, heading.cells(c).distinct()[0].texts()))) for c in worded}
    best = max(hits, key=lambda column: (hits[column], column == named), default=None)
    return best if best is not None and hits[best] else named if has_value and not is_wide else None


def _holds_labels(heading: Heading, column: int) -> bool:
    """Names that take turns, as opposed to row numbers, states, units or remarks."""
    cells, name = heading.cells(column), heading.bare_names[column]
    texts = cells.distinct()[0].texts()
    if name in TAG_COLUMNS:
        return 2 * len(texts) <= len(cells) or bool(cells.match(NUMBER_LIKE).mean() < 0.5)
    if name in (*UNIT_COLUMNS, *QUALITY_NAMES) or len(texts) < 2 or cells.filled().mean() < _LEAST_FILLED:
        return False
    times = time_cells(heading, find_time_columns(heading, set())[0], heading.body).distinct()[0]
    return len(times) < _MOST_DISTINCT_TIMES * len(cells) and not any(
        folded(text) in STATES for text in texts
    )


def _tall(heading: Heading, time: TimeColumns, tag: int, rest: list[int]) -> Channel:
    form = heading.rules.form
    if form.value_column:
        value: int | None = heading.keyed("value_column", form.value_column)
    elif (value := heading.named(VALUE_COLUMNS, rest)) is None:
        others = [c for c in rest if heading.bare_names[c] not in QUALITY_NAMES]
        numeric = [c for c in heading.any_of(heading.kinds.numeric) if c in others]
        value = next((only[0] for only in (numeric, others) if len(only) == 1), None)
    if value is None:
        mend = heading.rules.ask_for("value_column", "the one to read")
        problem = f"any of the columns {quoted_list([heading.names[c] for c in rest])} could hold the values."
        raise heading.grid.ambiguity(f"{problem} {mend}", heading.row)
    rest = [column for column in rest if column != value]
    return Channel(time, value, tag, tall_quality(heading, rest), heading.named(UNIT_COLUMNS, rest))


def _no_tags(heading: Heading, rest: list[int], tags: TagNames | None) -> str:
    if tags is None:
        return "has times but no column of values. Export it again."
    return (
        f"none of the columns {quoted_list([heading.names[c] for c in rest])} is one of the site's tags, "
        f"{quoted_list(list(tags.tags))}. Name them in [telemetry.tags], or mend the header."
    )
