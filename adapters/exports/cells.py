"""Columns of text, worked on whole. The only module that knows how Arrow holds them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...models.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Cells:
    """Trimmed text, "" where a cell is empty. Patterns are RE2's, and ignore letter case."""

    array: Any
    # Which cells the file stores as numbers: their text has a decimal point, whatever the file's locale.
    stored: Bools

    @classmethod
    def of(cls, texts: Any, stored: Bools | None = None) -> "Cells":
        array = texts if isinstance(texts, pa.Array) else pa.array(texts, pa.string())
        array = pc.utf8_trim_whitespace(array.fill_null(""))
        return cls(array, np.zeros(len(array), dtype=bool) if stored is None else stored)

    @classmethod
    def chained(cls, parts: Sequence["Cells"]) -> "Cells":
        return cls(pa.concat_arrays([p.array for p in parts]), np.concatenate([p.stored for p in parts]))

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, row: int | np.integer[Any]) -> str:
        return str(self.array[int(row)].as_py())

    def texts(self, most: int | None = None) -> list[str]:
        return list(self.array[:most].to_pylist())

    def take(self, rows: Ints) -> "Cells":
        return Cells(self.array.take(pa.array(rows, pa.int64())), self.stored[rows])

    def distinct(self) -> tuple["Cells", Ints]:
        """Each text once, in order of first appearance, and where each cell is among them."""
        encoded = self.array.dictionary_encode()
        places = encoded.indices.to_numpy().astype(np.int64)
        stored = np.zeros(len(encoded.dictionary), dtype=bool)
        stored[places[self.stored]] = True
        return Cells(encoded.dictionary, stored), places

    def filled(self) -> Bools:
        return np.asarray(pc.binary_length(self.array).to_numpy() > 0)

    def match(self, pattern: str) -> Bools:
        """Whether the pattern is the whole of each cell."""
        found = pc.match_substring_regex(self.array, f"(?is)^(?:{pattern})$")
        return np.asarray(found.to_numpy(zero_copy_only=False))

    def replace(self, pattern: str, replacement: str) -> "Cells":
        return Cells(pc.replace_substring_regex(self.array, f"(?i){pattern}", replacement), self.stored)

    def replaced_where(self, where: Bools, other: "Cells") -> "Cells":
        return Cells(pc.if_else(pa.array(where), other.array, self.array), self.stored)

    def normalised(self) -> "Cells":
        """Full-width digits and no-break spaces as plain ones."""
        return Cells(pc.utf8_normalize(self.array, "NFKC"), self.stored)

    def groups(self, pattern: str) -> dict[str, "Cells"]:
        """The pattern's named groups, all empty for a cell that it does not match."""
        found = pc.extract_regex(self.array, f"(?i)^(?:{pattern})$")
        return {field.name: Cells.of(part) for field, part in zip(found.type, found.flatten(), strict=True)}

    def joined(self, other: "Cells") -> "Cells":
        return Cells.of(pc.binary_join_element_wise(self.array, other.array, " "))

    def floats(self, where: Bools) -> Floats:
        """NaN outside `where`, which holds only numbers as programs write them."""
        numbers = pc.if_else(pa.array(where), self.array, None).cast(pa.float64())
        return np.array(numbers.to_numpy(zero_copy_only=False))


def first_of_each(places: Ints, count: int) -> Ints:
    """For the result of `Cells.distinct`: the first cell that holds each of its `count` texts."""
    first = np.empty(count, dtype=np.int64)
    first[places[::-1]] = np.arange(len(places))[::-1]
    return first
