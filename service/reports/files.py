"""Writes a file that a user has asked for."""

from pathlib import Path

from ...models.errors import InputError


def write_file(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror}). Choose another path.", path) from None
