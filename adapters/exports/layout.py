"""What each column of an export is: wide, with a column for each series, or tall, with a column of tags."""

import re
from dataclasses import dataclass, replace

from .grid import Grid, listed, quoted
from .header import Top, find_header
from .heading import Heading, NoTableError
from .numbers import NUMBER_LIKE
from .quality import GOOD, grade_of_word
from .rules import Rules
from .tags import TagNames
from .time_columns import TimeColumns, choose_time_columns, find_time_columns
from .words import (
    DOUBTFUL_QUALITY_COLUMNS,
    QUALITY_COLUMNS,
    STATES,
    TAG_COLUMNS,
    TIME_COLUMN,
    UNIT_COLUMNS,
    VALUE_COLUMNS,
    bare,
    folded,
)

_QUALITY_NAMES = (*QUALITY_COLUMNS, *DOUBTFUL_QUALITY_COLUMNS)
_QUALITY_OF = re.compile(rf"(.+?)[ .:/-]+({'|'.join(_QUALITY_NAMES)})")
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


def find_layout(grid: Grid, rules: Rules, tags: TagNames | None) -> Layout:
    """Without `tags`, every series in the file is wanted."""
    heading = _heading(grid, rules, tags)
    names = [name if tags and tags.find(name) else _VALUE_SUFFIX.sub("", name) for name in heading.names]
    found = tags.find_each(names) if tags else []
    tagged = {column: tag for column, tag in enumerate(found) if tag}
    ways = find_time_columns(heading, set(tagged))
    rest = [
        c
        for c in range(len(names))
        if not any(c in way for way in ways) and heading.bare_names[c] != "time ms"
    ]
    if (tag := _tag_column(heading, rest, tags, is_wide=bool(tagged))) is not None:
        rest.remove(tag)
        return Layout(heading, [_tall(heading, choose_time_columns(heading, ways), tag, rest)])
    qualities = _wide_qualities(heading, [c for c in rest if c not in tagged], rest, names)
    if tags is None:
        tagged = {c: names[c] for c in rest if names[c] and c not in qualities.values()}
    if not tagged:
        raise heading.no_table(_no_tags(heading, rest, tags))
    # Trend tools write a time column before each series.
    paired = len(ways) > 1 and all(max(way) + 1 in rest for way in ways)
    if not paired:
        ways = [choose_time_columns(heading, ways)]
    times = {c: max((way for way in ways if way[0] < c), default=ways[0]) for c in tagged}
    channels = [Channel(times[column], column, tag, qualities.get(column)) for column, tag in tagged.items()]
    if tags is None and len(channels) == 1:
        channels = [replace(channels[0], unit=heading.named(UNIT_COLUMNS, rest))]
    return Layout(heading, channels)


def _heading(grid: Grid, rules: Rules, tags: TagNames | None) -> Heading:
    form = rules.form
    said = [form.tag_column, form.value_column, form.quality_column]
    said += [form.time_column] if isinstance(form.time_column, str) else form.time_column
    known = {*TAG_COLUMNS, *VALUE_COLUMNS, *QUALITY_COLUMNS, *(bare(name) for name in said if name)}

    def is_known(name: str) -> bool:
        if name.endswith(":"):
            return False
        return bare(name) in known or bool(tags and tags.find(name)) or bool(TIME_COLUMN.search(bare(name)))

    top = Top.of(grid)
    if (row := find_header(grid, top, is_known)) is None:
        raise NoTableError(*grid.error("has no row of column names. Add one above the values.").args)
    heading = Heading(grid, top, row, rules)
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
    numeric = heading.mostly(heading.top.numeric)
    worded = [c for c in rest if c not in numeric or heading.bare_names[c] in TAG_COLUMNS]
    if tags is not None:
        if is_wide and not has_value:
            return None
        hits = {
            c: sum(bool(tags.find(name)) for name in heading.cells(c).distinct()[0].texts()) for c in worded
        }
        best = max(hits, key=lambda column: (hits[column], column == named), default=None)
        return best if best is not None and hits[best] else named if has_value and not is_wide else None
    if named is not None and has_value:
        return named
    labels = [c for c in worded if _holds_labels(heading, c)]
    if len([c for c in rest if c in numeric and c not in worded and not _names_quality(heading, c)]) == 1:
        return named if named in labels else labels[0] if len(labels) == 1 else None
    return None


def _holds_labels(heading: Heading, column: int) -> bool:
    """Names that take turns, as opposed to states, units or remarks."""
    cells = heading.cells(column)
    texts = cells.distinct()[0].texts()
    return (
        heading.bare_names[column] not in (*UNIT_COLUMNS, *_QUALITY_NAMES)
        and bool(cells.filled().mean() > 0.9 and cells.match(NUMBER_LIKE).mean() < 0.1)
        and not any(folded(text) in STATES for text in texts)
        and len(texts) > 1
        and _times_recur(heading)
    )


def _times_recur(heading: Heading) -> bool:
    ways = find_time_columns(heading, set())
    return bool(len(heading.cells(ways[0][0]).distinct()[0]) < 0.75 * len(heading.body) and len(ways[0]) == 1)


def _tall(heading: Heading, time: TimeColumns, tag: int, rest: list[int]) -> Channel:
    form = heading.rules.form
    if form.value_column:
        value: int | None = heading.keyed("value_column", form.value_column)
    elif (value := heading.named(VALUE_COLUMNS, rest)) is None:
        others = [c for c in rest if not _names_quality(heading, c)]
        numeric = [c for c in heading.any_of(heading.top.numeric) if c in others]
        value = next((only[0] for only in (numeric, others) if len(only) == 1), None)
    if value is None:
        mend = heading.rules.set("value_column", "the one to read")
        problem = f"any of the columns {listed([heading.names[c] for c in rest])} could hold the values."
        raise heading.grid.ambiguity(f"{problem} {mend}", heading.row)
    rest = [column for column in rest if column != value]
    if form.quality_column is not None:
        quality = heading.keyed("quality_column", form.quality_column) if form.quality_column else None
    else:
        spelt = [column for column in rest if _spells_quality(heading, column)]
        quality = heading.named(_QUALITY_NAMES, [c for c in rest if heading.cells(c).filled().any()])
        if quality is None:
            quality = next((c for c in rest if "quality" in heading.bare_names[c] or c in spelt), None)
    return Channel(time, value, tag, quality, heading.named(UNIT_COLUMNS, rest))


def _wide_qualities(heading: Heading, spare: list[int], rest: list[int], names: list[str]) -> dict[int, int]:
    """The quality column of each column of values: its namesake, its neighbour, or one for the whole row."""
    if (said := heading.rules.form.quality_column) is not None:
        return dict.fromkeys(rest, heading.keyed("quality_column", said)) if said else {}
    by_name = {bare(names[column]): column for column in rest}
    own, shared = {}, []
    for column in spare:
        name = folded(re.sub(r"[()\[\]]", " ", heading.names[column]))
        # Spreadsheet tools number a recurring name: Quality.1, Quality2.
        kind = re.sub(r"[ .]?\d+$", "", name)
        if namesake := _QUALITY_OF.fullmatch(name):
            kind = namesake[2] if namesake[1] in by_name else kind
        if kind in QUALITY_COLUMNS or (kind in DOUBTFUL_QUALITY_COLUMNS and _spells_quality(heading, column)):
            if namesake and namesake[1] in by_name:
                own[by_name[namesake[1]]] = column
            elif kind not in ("q", "qc") or _spells_quality(heading, column):
                shared.append(column)
    if len(shared) == 1:
        return dict.fromkeys(rest, shared[0]) | own
    return {column - 1: column for column in shared} | own


def _names_quality(heading: Heading, column: int) -> bool:
    return heading.bare_names[column] in _QUALITY_NAMES


def _spells_quality(heading: Heading, column: int) -> bool:
    return any(grade_of_word(text) == GOOD for text in heading.cells(column).distinct()[0].texts(100))


def _no_tags(heading: Heading, rest: list[int], tags: TagNames | None) -> str:
    if tags is None:
        return "has times but no column of values. Export it again."
    return (
        f"none of the columns {listed([heading.names[c] for c in rest])} is one of the site's tags, "
        f"{listed(list(tags.tags))}. Name them in [telemetry.tags], or mend the header."
    )
