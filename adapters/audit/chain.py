"""What a record is, and how each is bound to the one before."""

import hashlib
import json
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple


class Head(NamedTuple):
    """A place in the chain."""

    number: int
    hash: str

    def __str__(self) -> str:
        return f"{self.number}:{self.hash}"

    @classmethod
    def parse(cls, text: str) -> "Head | None":
        number, _, digest = text.strip().partition(":")
        well_formed = number.isascii() and number.isdigit() and len(number) < 19 and len(digest) == 64
        return cls(int(number), digest) if well_formed else None


GENESIS = Head(0, "0" * 64)


class Row(NamedTuple):
    """A record exactly as it is stored."""

    number: int
    time: str
    kind: str
    subject: str
    body: str
    parts: str
    previous: str
    hash: str

    @property
    def computed_hash(self) -> str:
        return sha256(json.dumps(self[:-1], separators=(",", ":"), default=repr).encode())


@dataclass(frozen=True)
class Entry:
    number: int
    time: datetime
    kind: str
    subject: str
    body: dict[str, Any]
    # The hashes of the large texts that belong to it, which are stored once.
    parts: dict[str, str]
    hash: str

    @classmethod
    def of(cls, row: Row) -> "Entry":
        time = datetime.fromisoformat(row.time)
        return cls(
            row.number, time, row.kind, row.subject, json.loads(row.body), json.loads(row.parts), row.hash
        )


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def stamp(time: datetime) -> str:
    """Of one width, so that stamps sort as times do."""
    return time.astimezone(UTC).isoformat(timespec="microseconds").replace("+00:00", "Z")
