"""Reads the exports that are dropped into a folder, and never moves or changes one."""

import asyncio
import time
from contextlib import suppress
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from stat import S_ISREG
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ...models.records.reading import Reading
from ...models.site.sources import FolderSource
from ...models.units import DAY_S
from ..exports import read_readings
from .blocking import BATCH, in_thread
from .source import Collector

_UNFINISHED = (".*", "~*", "*~", "*.tmp", "*.part", "*.partial", "*.filepart", "*.crdownload", "*.lock")
# How many files' rows are remembered, so that one which grows gives only what is new.
_REMEMBERED = 8
# How many old files are searched for a last value. A tag that is in none would otherwise cost them all.
_MOST_OLD_FILES = 400


class Version(NamedTuple):
    changed_s: float
    size_bytes: int
    inode: int


class FolderReader:
    def __init__(self, table: FolderSource, collector: Collector):
        self._table, self._collector = table, collector
        telemetry = collector.site.telemetry.model_copy(update={"tags": collector.tags})
        self._site = collector.site.model_copy(update={"telemetry": telemetry})
        self._listed: dict[Path, Version] | None = None
        self._read: dict[Path, Version] = {}
        self._rows_of: dict[Path, Any] = {}
        # The files passed over at start-up, oldest first, and the tags whose last value may be in one.
        self._old: list[Path] = []
        self._without_value = set(collector.on_change)

    async def run(self) -> None:
        while True:
            listed = await in_thread(self._list)
            if self._listed is None:
                oldest_s = time.time() - max(DAY_S, self._site.max_age_s)
                self._read = {
                    path: version for path, version in listed.items() if version.changed_s < oldest_s
                }
                self._old = sorted(self._read, key=self._read.__getitem__)[-_MOST_OLD_FILES:]
            for path, version in sorted(listed.items(), key=lambda file: file[1]):
                # One that has changed since the last look may be half written.
                if self._read.get(path) != version and (self._listed or {}).get(path) == version:
                    await self._take(path, version)
            if self._listed is not None:
                await self._fetch_last_values()
            self._listed = listed
            self._read = {path: version for path, version in self._read.items() if path in listed}
            self._collector.health.up()
            await self._collector.pause(self._table.poll_s)

    def _list(self) -> dict[Path, Version]:
        try:
            names = [path.name for path in self._table.path.iterdir()]
        except OSError as error:
            raise OSError(f"{self._table.path} cannot be listed ({error.strerror})") from None
        pattern = self._table.pattern.lower()
        wanted = (
            self._table.path / name
            for name in names
            if fnmatch(name.lower(), pattern) and not any(fnmatch(name.lower(), p) for p in _UNFINISHED)
        )
        return {path: version for path in wanted if (version := _version(path))}

    async def _take(self, path: Path, version: Version) -> None:
        # Marked first, so that a file which cannot be read never stands in the way of the next.
        self._read[path] = version
        try:
            frame = await in_thread(partial(self._new_rows, path, version))
        except InputError as error:
            self._collector.health.refuse("bad_file", str(error))
            return
        await self._deliver(frame)

    async def _fetch_last_values(self) -> None:
        while self._old and self._without_value:
            with suppress(InputError):
                frame = await in_thread(partial(read_readings, self._site, [self._old.pop()]))
                await self._deliver(
                    frame[frame["tag"].isin(self._without_value)].groupby("tag", observed=True).tail(1)
                )

    async def _deliver(self, frame: pd.DataFrame) -> None:
        self._without_value -= set(frame["tag"].unique())
        for first in range(0, len(frame), BATCH):
            rows = frame.iloc[first : first + BATCH]
            columns = (rows[name].tolist() for name in ("tag", "value", "quality"))
            for fields in zip(rows["time"].dt.to_pydatetime(), *columns, strict=True):
                self._collector.put_reading(Reading(*fields))
            await asyncio.sleep(0)

    def _new_rows(self, path: Path, version: Version) -> pd.DataFrame:
        frame = read_readings(self._site, [path])
        if _version(path) != version:
            return frame.iloc[:0]
        rows = pd.util.hash_pandas_object(frame, index=False).to_numpy()
        is_new = ~np.isin(rows, self._rows_of.pop(path, rows[:0]))
        self._rows_of = dict([*self._rows_of.items(), (path, rows)][-_REMEMBERED:])
        return frame[is_new]


def _version(path: Path) -> Version | None:
    try:
        status = path.stat()
    except OSError:
        return None
    has_content = S_ISREG(status.st_mode) and status.st_size
    return Version(status.st_mtime, status.st_size, status.st_ino) if has_content else None
