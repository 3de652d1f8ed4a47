"""Matches the names in a file to the site's tags."""

from collections.abc import Mapping
from functools import cached_property

from ...models.site.telemetry import Tag
from .words import folded, name_and_unit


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
        for spelling in (name, name_and_unit(name)[0]):
            if tag := spelling if spelling in self.tags else self._by_folded.get(folded(spelling)):
                return tag
        return None

    def find_each(self, names: list[str]) -> list[str | None]:
        """Where the file has a tag's very name, a like one is another series."""
        exact = self.tags.keys() & set(names)
        return [
            name if name in exact else None if (tag := self.find(name)) in exact else tag for name in names
        ]
