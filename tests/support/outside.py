"""Things that tests need from outside the project."""

import atexit
import os
import random
import shutil
import socket
from pathlib import Path

import pytest

SHARED = Path(os.environ.get("PUMPHOUSE_SHARED", Path(__file__).resolve().parents[3] / "shared"))


def missing(what):
    """Skips the test. CI has everything, so there it fails."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(what)


_PORTS = range(20_000, 32_000)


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
    """A TCP port that stays free while its server is yet to start, or is stopped.

    The system hands out no port in this range by itself. Other test processes pass over this one, because
    this process holds the UDP port of the same number until it ends.
    """
    for port in random.SystemRandom().sample(_PORTS, 200):
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", port))
            with socket.socket() as listener:
                listener.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
        else:
            atexit.register(claim.close)
            return port
    raise OSError("no free port was found")
