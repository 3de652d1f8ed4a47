import errno
import socket

import pytest

from pumphouse.models.errors import InputError
from pumphouse.service.daemon.http import listen


def test_a_busy_port_is_named_with_the_cause():
    with listen("127.0.0.1", 0) as taken, pytest.raises(InputError, match=r"\(Address already in use\)"):
        listen(*taken.getsockname())


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (socket.gaierror(errno.ENOEXEC, "nodename nor servname provided"), "no such host"),
        (OSError(10048, "Only one usage of each socket address"), "Only one usage of each socket address"),
    ],
    ids=["macOS", "Windows"],
)
def test_other_systems_number_their_errors_otherwise(monkeypatch, error, cause):
    def bind(*_):
        raise error

    monkeypatch.setattr(socket.socket, "bind", bind)
    with pytest.raises(InputError, match=rf"\({cause}\)"):
        listen("127.0.0.1", 0)
