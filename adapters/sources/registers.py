"""Which Modbus registers to ask for, and what they mean. Pure."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...models.site.sources import ModbusSource
from ...models.site.telemetry import RegisterTable, Tag

# The most that the protocol allows in one request.
_MOST = {"holding": 125, "input": 125, "coil": 2_000, "discrete": 2_000}
_FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}


@dataclass(frozen=True, order=True)
class Point:
    device_id: int
    table: RegisterTable
    address: int
    count: int
    tag: str
    format: str
    low_word_first: bool
    bit: int | None

    def value(self, words: Sequence[int]) -> float:
        ordered = words[::-1] if self.low_word_first else words
        (number,) = struct.unpack(self.format, struct.pack(f">{self.count}H", *ordered))
        return float(number if self.bit is None else number >> self.bit & 1)


@dataclass
class Block:
    """Points that one request fetches."""

    points: list[Point]
    count: int

    @property
    def first(self) -> Point:
        return self.points[0]

    def values(self, words: Sequence[int]) -> list[tuple[str, float]]:
        starts = ((point, point.address - self.first.address) for point in self.points)
        return [(point.tag, point.value(words[start : start + point.count])) for point, start in starts]


def blocks_of(table: ModbusSource, tags: Mapping[str, Tag]) -> list[Block]:
    """Only neighbours share a request: many devices refuse one that spans a register they do not have."""
    blocks: list[Block] = []
    for point in sorted(_point(name, tag, table) for name, tag in tags.items()):
        if blocks and (count := _joined_count(blocks[-1], point)):
            blocks[-1].points.append(point)
            blocks[-1].count = count
        else:
            blocks.append(Block([point], point.count))
    return blocks


def _joined_count(block: Block, point: Point) -> int | None:
    first = block.first
    start = point.address - first.address
    if (first.device_id, first.table) != (point.device_id, point.table) or start > block.count:
        return None
    return max(block.count, start + point.count) if start + point.count <= _MOST[point.table] else None


def _point(name: str, tag: Tag, table: ModbusSource) -> Point:
    return Point(
        device_id=table.device_id if tag.device_id is None else tag.device_id,
        table=tag.table or "holding",
        address=tag.register_number or 0,
        count=tag.register_count,
        tag=name,
        format=_FORMATS[tag.type or "uint16"],
        low_word_first=(tag.word_order or table.word_order) == "low first",
        bit=tag.bit,
    )
