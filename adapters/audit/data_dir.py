"""The data directory, which one daemon at a time may use."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ...models.errors import InputError


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """The system frees the lock when its process ends, however that comes about."""
    lock = FileLock(folder / "daemon.lock", thread_local=False)
    try:
        folder.mkdir(mode=0o750, parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            "another pumphouse daemon is already running on this data directory. "
            "Stop it, or give this site its own service.data_dir.",
            folder,
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot be the data directory ({error.strerror}). Mend that, or change service.data_dir.", folder
        ) from None
    try:
        yield
    finally:
        lock.release()
