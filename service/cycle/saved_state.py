"""Reads and writes the state that outlasts a restart: JSON documents, each with its own `format` number."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import TypeAdapter

from ...models.errors import InputError

Content = TypeVar("Content")
# Takes a document's fields in one format, without `format` itself, and gives them in the next.
Migration = Callable[[dict[str, Any]], dict[str, Any]]


class SavedDocument(Generic[Content]):
    """A field with a default can be added freely. For any other change of `content`, append a migration."""

    def __init__(self, name: str, content: type[Content], migrations: Sequence[Migration] = ()) -> None:
        """`migrations[0]` leads from format 1 to 2, and so on up to the current format."""
        self.name, self.format = name, len(migrations) + 1
        self._adapter, self._migrations = TypeAdapter(content), migrations

    def write(self, content: Content) -> str:
        return json.dumps(
            {"format": self.format} | json.loads(self._adapter.dump_json(content)), separators=(",", ":")
        )

    def read(self, text: str, source: Path | None = None) -> Content:
        """`source` is the file to name if the text is refused."""
        try:
            fields = json.loads(text)
            found = fields.pop("format")
            if type(found) is not int or found < 1:
                raise ValueError(found)
            if found <= self.format:
                for migrate in self._migrations[found - 1 :]:
                    fields = migrate(fields)
                return self._adapter.validate_json(json.dumps(fields))
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f'the saved state "{self.name}" cannot be read. Restore the data directory from a backup.',
                source,
            ) from None
        raise InputError(
            f'the saved state "{self.name}" has format {found}, from a newer release; this one reads up to '
            f"{self.format}. Upgrade pumphouse. The state has not been changed.",
            source,
        )
