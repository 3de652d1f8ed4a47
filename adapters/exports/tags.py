"""Matches the names in a file to the site's tags."""

from collections.abc import Mapping
from functools import cached_property

from ...models.site.telemetry import Tag
from ..text.spreadsheet import TEXT_MARK
from .words import QUALITY_NAMES, folded, name_and_unit


class TagNames:
    """Letter case, stray spaces and a unit in brackets do not matter, unless two tags differ by no more."""

    def __init__(self, tags: Mapping[str, Tag]) -> None:
        self.tags = tags

    @cached_property
    def _by_folded(self) -> dict[str, str | None]:
        found: dict[str, str | None] = {}
        for tag in self.tags:
            found[folded(tag)] = None if folded(tag) in found else tag
        return found

    def find(self, name: str) -> str | None:
        plain, unit = name_and_unit(name)
        return self._spelt(name) or (None if folded(unit) in QUALITY_NAMES else self._spelt(plain))

    def find_each(self, names: list[str]) -> list[str | None]:
        """Where the file has a tag's own name, that name with a remark in brackets is another series."""
        own = [self._spelt(name) for name in names]
        taken = set(own)
        return [
            tag or (None if (like := self.find(name)) in taken else like)
            for name, tag in zip(names, own, strict=True)
        ]

    def _spelt(self, name: str) -> str | None:
        if name in self.tags:
            return name
        return self._by_folded.get(folded(name)) or self._by_folded.get(folded(name.removeprefix(TEXT_MARK)))
