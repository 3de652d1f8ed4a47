"""Keeps a replay's progress in the user's cache, so that the same command goes on where it was stopped."""

import json
import os
import warnings
from base64 import b64decode, b64encode
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from .jobs import JobResult
from .period_result import PeriodResult

# It is part of the file's name, so a journal of another format is never opened.
JOURNAL_FORMAT = 2


class Journal:
    """Periods go by their number. Without a path, nothing outlives the process."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.plans: defaultdict[int, list[bytes]] = defaultdict(list)
        self.results: dict[int, PeriodResult] = {}
        if path and path.exists():
            self._read(path)

    def add(self, period: int, progress: JobResult) -> None:
        self._note(period, progress)
        line = {
            "period": period,
            "plans": [b64encode(plan).decode() for plan in progress.plans],
            "result": progress.result and progress.result.model_dump(mode="json"),
        }
        if self._path:
            try:
                with self._path.open("a", encoding="utf-8") as file:
                    file.write(json.dumps(line) + "\n")
            except OSError as error:
                _warn(error)
                self._path = None

    def _note(self, period: int, progress: JobResult) -> None:
        self.plans[period] += progress.plans
        if progress.result:
            self.results[period] = progress.result
            del self.plans[period]

    def _read(self, path: Path) -> None:
        """A line that an interruption cut short is dropped."""
        sound = 0
        with path.open("r+b") as file:
            with suppress(ValueError, KeyError, TypeError):
                for text in (text for text in file if text.endswith(b"\n")):
                    line = json.loads(text)
                    result = line["result"] and PeriodResult.model_validate(line["result"])
                    self._note(line["period"], JobResult([b64decode(plan) for plan in line["plans"]], result))
                    sound += len(text)
            file.truncate(sound)


@contextmanager
def open_journal(digest: str) -> Iterator[Journal]:
    """It is removed once the replay has ended. A second run of the same replay at the same time has none."""
    with ExitStack() as stack:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pumphouse", "replay")
            folder.mkdir(parents=True, exist_ok=True)
            path = folder / f"{digest}.v{JOURNAL_FORMAT}.jsonl"
            stack.enter_context(FileLock(path.with_suffix(".lock"), timeout=0))
            journal, files = Journal(path), [path, path.with_suffix(".lock")]
        except (OSError, RuntimeError) as error:
            _warn(error)
            journal, files = Journal(None), []
        yield journal
        for file in files:
            with suppress(OSError):
                file.unlink()


def _warn(error: Exception) -> None:
    warnings.warn(f"this replay cannot be resumed if it is stopped: {error}", stacklevel=2)
