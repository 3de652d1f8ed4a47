"""The cells of a Parquet file, with its column names as the first row."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...models.errors import InputError
from .cells import Cells
from .grid import Grid
from .limits import check_extent, check_unpacked


def parquet_grid(path: Path, raw: bytes) -> Grid:
    try:
        table = _table(path, raw)
        columns = [
            Cells.chained([Cells.of(["" if name.startswith("__index_level_") else name]), _cells(column)])
            for name, column in zip(table.column_names, table.columns, strict=True)
        ]
    except (pa.ArrowException, OSError, ValueError):
        raise InputError("is not a whole Parquet file. Copy it again.", path) from None
    return Grid(path, columns, np.arange(table.num_rows + 1))


def _table(path: Path, raw: bytes) -> Any:
    file = pq.ParquetFile(pa.BufferReader(raw))
    about = file.metadata
    check_extent(path, about.num_rows, about.num_columns)
    check_unpacked(path, sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
    flat = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
    # Text stays in its dictionary until its full size is known.
    table = pq.ParquetFile(pa.BufferReader(raw), read_dictionary=flat).read(flat, use_threads=False)
    coded = [
        part for column in table.columns if pa.types.is_dictionary(column.type) for part in column.chunks
    ]
    sizes = [pc.binary_length(part.dictionary.cast(pa.binary())).take(part.indices) for part in coded]
    check_unpacked(path, sum(pc.sum(size).as_py() or 0 for size in sizes))
    return table


def _cells(column: Any) -> Cells:
    values = column.combine_chunks()
    kind = values.type
    if pa.types.is_timestamp(kind):
        encoded = values.cast(pa.timestamp(kind.unit)).dictionary_encode()
        texts = pc.binary_join_element_wise(encoded.dictionary.cast(pa.string()), "Z" if kind.tz else "", "")
        return Cells.of(texts.take(encoded.indices))
    if pa.types.is_floating(kind):
        values = pc.if_else(pc.is_nan(values), None, values)
    if pa.types.is_duration(kind):
        return Cells.of([""] * len(values))
    numeric = pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)
    return Cells.of(values.cast(pa.string()), np.full(len(values), numeric))
