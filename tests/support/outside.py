"""Things that tests need from outside the project."""

import os
import shutil
import socket
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("PUMPHOUSE_SHARED", Path(__file__).resolve().parents[3] / "shared"))


def missing(what):
    """Skips the test. CI has everything, so there it fails."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(what)


def shared(relative):
    """A file of the reference data, which is not part of the project."""
    if not (SHARED / relative).exists():
        missing(f"the reference file {relative} is not here; set PUMPHOUSE_SHARED")
    return SHARED / relative


def program(name, *folders):
    """A system program."""
    search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", *map(str, folders)])
    return shutil.which(name, path=search) or missing(f"{name} is not installed")


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]
