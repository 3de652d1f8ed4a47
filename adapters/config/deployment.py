"""The site keys that differ from one machine to the next, as flags or the environment give them."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ...models.errors import InputError


class Replacement(NamedTuple):
    """A value that stands in for one key of the site file."""

    key: tuple[str, ...]
    value: str | dict[str, str]
    # The flag or variable, for messages.
    given_by: str


class _Setting(NamedTuple):
    key: tuple[str, ...]
    kind: Literal["text", "path", "secret", "secret file"]


# `data_dir` is given by --data-dir or PUMPHOUSE_DATA_DIR, and so on.
SETTINGS = {
    "network": _Setting(("network",), "path"),
    "data_dir": _Setting(("service", "data_dir"), "path"),
    "http": _Setting(("service", "http"), "text"),
    "mqtt_url": _Setting(("mqtt", "url"), "text"),
    "mqtt_username": _Setting(("mqtt", "username"), "text"),
    "mqtt_password": _Setting(("mqtt", "password"), "secret"),
    "mqtt_password_file": _Setting(("mqtt", "password"), "secret file"),
    "mqtt_ca_file": _Setting(("mqtt", "ca_file"), "path"),
}
_in_force: ContextVar[tuple[Replacement, ...]] = ContextVar("replacements", default=())


def from_environment(*names: str) -> list[Replacement]:
    """Of the settings named, or of all. An empty variable is not set, since compose files pass those on."""
    variables = {name: f"PUMPHOUSE_{name.upper()}" for name in names or SETTINGS}
    found = [
        _replacement(name, text, variable)
        for name, variable in variables.items()
        if (text := os.environ.get(variable, "").strip())
    ]
    if len({each.key for each in found}) < len(found):
        raise InputError("PUMPHOUSE_MQTT_PASSWORD and PUMPHOUSE_MQTT_PASSWORD_FILE are both set. Unset one.")
    return found


def from_flags(**flags: str | None) -> list[Replacement]:
    found = []
    for name, text in flags.items():
        flag = f"--{name.replace('_', '-')}"
        if text is not None and not text.strip():
            raise InputError(f"{flag}: it is empty. Give it a value, or leave it out.")
        if text is not None:
            found.append(_replacement(name, text.strip(), flag))
    return found


@contextmanager
def replacing(*replacements: Replacement) -> Iterator[None]:
    """Site files that are opened inside the block take these. Of two for one key, the later counts.

    Only a command that was given a site does this. The demo and the Python API must not find their way to a
    live broker or audit log because a shell has the service's environment.
    """
    token = _in_force.set(tuple({each.key: each for each in replacements}.values()))
    try:
        yield
    finally:
        _in_force.reset(token)


def in_force() -> tuple[Replacement, ...]:
    return _in_force.get()


def replaced(site: Mapping[str, Any], replacements: tuple[Replacement, ...]) -> dict[str, Any]:
    whole = dict(site)
    for key, value, _ in replacements:
        if len(key) == 1:
            whole[key[0]] = value
        # Anything but a table is left for validation to refuse.
        elif isinstance(table := whole.get(key[0], {}), dict):
            whole[key[0]] = table | {key[1]: value}
            if key == ("mqtt", "url"):
                # That broker takes the place of the embedded one.
                whole["mqtt"].pop("listen", None)
    return whole


def _replacement(name: str, text: str, given_by: str) -> Replacement:
    key, kind = SETTINGS[name]
    if kind == "secret":
        return Replacement(key, {"env": given_by}, given_by)
    if kind != "text" and not text.startswith("~/"):
        # From the working directory, like any path on a command line, and not from the site's folder.
        text = Path(text).absolute().as_posix()
    return Replacement(key, {"file": text} if kind == "secret file" else text, given_by)
